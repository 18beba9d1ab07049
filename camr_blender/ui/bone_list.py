"""Keeps each rig's corrections of the bone map with that rig, as the pickers change."""

import json

from bpy.types import PropertyGroup

_FIELDS = {"": "", "_found": "", "_doubtful": False}  # of a row, after its side; and what they are when empty


def change_rig(settings: PropertyGroup, side: str) -> None:
    armature, earlier = getattr(settings, side), getattr(settings, f"mapped_{side}")
    if not settings.bones or (armature and armature == earlier):
        return
    setattr(settings, f"mapped_{side}", armature)
    column = {row.name: [getattr(row, side + field) for field in _FIELDS] for row in settings.bones}
    for index in reversed(range(len(settings.other_rigs))):  # a row would keep a deleted armature in the file
        if not ((rig := settings.other_rigs[index].armature) and rig.users_scene):
            settings.other_rigs.remove(index)
    if earlier and earlier.users_scene:
        row = next((row for row in settings.other_rigs if row.armature == earlier), None) or settings.other_rigs.add()
        row.armature, row.column = earlier, json.dumps(column)
    stored = next((row for row in settings.other_rigs if armature and row.armature == armature), None)
    if stored:
        column = json.loads(stored.column)
    for row in settings.bones:
        values = column.get(row.name, _FIELDS.values())
        # A rig that is new to the list inherits the names that it has too.
        if not (stored or (armature and getattr(row, side) in armature.data.bones)):
            values = _FIELDS.values()
        for field, value in zip(_FIELDS, values, strict=True):
            setattr(row, side + field, value)
