"""What the interface shows in the scene and in its lists when a setting changes."""

import contextlib
import json

import bpy
from bpy.types import Context, PropertyGroup

from ..errors import RetargetError
from ..exchange.importing import actions_of
from ..scene.data.skins import meshes_of
from ..scene.reading.characters import read_anatomy
from ..scene.showing.groups import painted_groups
from ..scene.showing.preview import add_empty_group, previewed_meshes
from . import choices


def list_actions(settings: PropertyGroup, _: Context) -> None:
    ticked = {row.action for row in settings.actions if row.use} or {choices.played(settings, settings.action)}
    settings.actions.clear()
    for action in actions_of(settings.performer) if settings.performer else ():
        row = settings.actions.add()
        row.name, row.action, row.use = action.name, action, action in ticked


def list_meshes(settings: PropertyGroup, _: Context) -> None:
    """New rows start from the automatic choice."""
    earlier = {row.mesh: row.use for row in settings.meshes}
    settings.meshes.clear()
    for armature in filter(None, dict.fromkeys((settings.performer, settings.subject))):
        meshes = meshes_of(armature)
        counted = [mesh.name for mesh in meshes]
        with contextlib.suppress(RetargetError):  # retargeting will say what is wrong with the rig
            flesh = read_anatomy(armature).flesh
            counted = list(flesh.meshes) if flesh else []
        for mesh in meshes:
            row = settings.meshes.add()
            row.name, row.mesh, row.use = mesh.name, mesh, earlier.get(mesh, mesh.name in counted)


def remove_markers(settings: PropertyGroup) -> None:
    markers = settings.id_data.timeline_markers
    for name in json.loads(settings.markers or "[]"):
        if name in markers:
            markers.remove(markers[name])
    settings.markers = ""


def update_markers(settings: PropertyGroup, _: Context) -> None:
    remove_markers(settings)
    if settings.use_markers:
        markers = settings.id_data.timeline_markers
        added = [
            markers.new(c.group or f"camr {c.title}", frame=c.first)
            for c in choices.contacts(settings, settings.action)
        ]
        settings.markers = json.dumps([marker.name for marker in added])


def chosen_contact(settings: PropertyGroup) -> PropertyGroup | None:
    """The highlighted row, unless it is out of sight."""
    row = settings.contacts[settings.contact_index] if 0 <= settings.contact_index < len(settings.contacts) else None
    return row if row and choices.belongs(row, settings, settings.action) else None


class _Highlighting:
    quietly = False


def highlight(settings: PropertyGroup, index: int) -> None:
    """Without going to the contact."""
    _Highlighting.quietly = True
    try:
        settings.contact_index = index
    finally:
        _Highlighting.quietly = False


def show_contact(settings: PropertyGroup, context: Context) -> None:
    if _Highlighting.quietly or context.mode.startswith("EDIT") or not (row := chosen_contact(settings)):
        return
    context.scene.frame_set(row.first)
    amounts, target = {}, choices.target_of(settings, row.by)
    if target is None or row.target != target:
        stop_painting(settings, context)
        return
    if context.mode == "PAINT_WEIGHT" and not any(row.group in mesh.vertex_groups for mesh in previewed_meshes(target)):
        row.group = add_empty_group(target, choices.contact_of(row, settings))  # or the brush would paint another's
    for armature in filter(None, (row.by or settings.performer, target)):
        for mesh in previewed_meshes(armature):
            if row.group in mesh.vertex_groups and row.group in (groups := painted_groups(mesh)):
                mesh.vertex_groups.active_index = mesh.vertex_groups[row.group].index
                amounts[mesh] = armature == target, groups[row.group][1].sum(), mesh == context.object
    visible = [mesh for mesh in amounts if mesh.visible_get()]
    if visible:
        paint(settings, context, max(visible, key=amounts.__getitem__), row.group)


def paint(settings: PropertyGroup, context: Context, mesh: bpy.types.Object, group: str) -> None:
    """Weight Paint mode shows the group in colours, ready to be repainted."""
    objects = context.view_layer.objects
    if objects.active != mesh or mesh.mode != "WEIGHT_PAINT":
        if objects.active and objects.active.mode != "OBJECT":
            bpy.ops.object.mode_set(mode="OBJECT")
        settings.painted_from = settings.painted_from or (objects.active or mesh).name
        objects.active = mesh
        bpy.ops.object.mode_set(mode="WEIGHT_PAINT")
    # Last, because entering the mode makes the active bone's group active.
    mesh.vertex_groups.active_index = mesh.vertex_groups[group].index
    mesh.data.update_tag()


def stop_painting(settings: PropertyGroup, context: Context) -> None:
    objects = context.view_layer.objects
    if settings.painted_from and objects.active and objects.active.mode == "WEIGHT_PAINT":
        bpy.ops.object.mode_set(mode="OBJECT")
        objects.active = objects.get(settings.painted_from, objects.active)
    settings.painted_from = ""
