"""Choosing scenery, props and partners."""

from typing import ClassVar

import bpy
from bpy.types import Context, Operator, PropertyGroup

from ..scene.data.results import keep
from ..scene.data.skins import meshes_of
from ..scene.reading.things import hanging_from
from ..scene.reading.touched import find_touched
from . import choices
from .base import Action
from .comparing import stop_comparing


def _add(settings: PropertyGroup, thing: bpy.types.Object | None, kind: str) -> None:
    row = settings.things.add()
    row.thing, row.kind, settings.thing_index = thing, kind, len(settings.things) - 1


class CAMR_OT_suggest_world(Action, Operator):
    """Add the objects and the animated characters that the source comes close to"""

    bl_idname = "camr.suggest_world"
    bl_label = "Suggest"

    def act(self, context: Context) -> None:
        settings, (source, target) = context.scene.camr, choices.settle_pair(context)
        found = find_touched(source, settings.action, choices.reading_arguments(settings)["frame_range"])
        known = choices.others(settings) | {target, *(row.target for row in settings.partners)}
        for kind, things in (("scenery", found.scenery), ("prop", found.props)):
            for thing in (thing for thing in things if thing not in known):
                _add(settings, thing, kind)
        for partner in (partner for partner in found.partners if partner not in known):
            settings.partners.add().source = partner
        count = len({*found.scenery, *found.props, *found.partners} - known)
        self.report({"INFO"}, f"Added {count}" if count else "The source touches nothing more")


class CAMR_OT_add_thing(Action, Operator):
    """Add the selected objects as scenery or props, or else an empty row"""

    bl_idname = "camr.add_thing"
    bl_label = "Add Scenery or Prop"

    def act(self, context: Context) -> None:
        settings, (source, target) = context.scene.camr, choices.settle_pair(context)
        known = choices.others(settings) | set(meshes_of(target))
        selected = [
            t for t in context.view_layer.objects.selected if t not in known and t.type in ("MESH", "EMPTY", "CURVE")
        ]
        for thing in [each for each in selected if not each.find_armature() or hanging_from(each, source)] or [None]:
            _add(settings, thing, "prop" if thing and hanging_from(thing, source) else "scenery")


class _RemoveRow(Action):
    noun: ClassVar[str]

    @classmethod
    def obstacle(cls, context: Context) -> str:
        rows, index = (getattr(context.scene.camr, cls.noun + ending) for ending in ("s", "_index"))
        return "" if 0 <= index < len(rows) else "Click a row first"

    def act(self, context: Context) -> None:
        rows, index = (getattr(context.scene.camr, self.noun + ending) for ending in ("s", "_index"))
        rows.remove(index)
        setattr(context.scene.camr, f"{self.noun}_index", max(index - 1, 0))


class CAMR_OT_remove_thing(_RemoveRow, Operator):
    """Take the highlighted scenery or prop off the list"""

    bl_idname = "camr.remove_thing"
    bl_label = "Remove Scenery or Prop"
    noun = "thing"


class CAMR_OT_add_partner(Action, Operator):
    """Add a further source and target, to be solved together with the first"""

    bl_idname = "camr.add_partner"
    bl_label = "Add Partner"

    def act(self, context: Context) -> None:
        settings = context.scene.camr
        settings.partners.add()
        settings.partner_index = len(settings.partners) - 1


class CAMR_OT_remove_partner(_RemoveRow, Operator):
    """Take the highlighted pair off the list"""

    bl_idname = "camr.remove_partner"
    bl_label = "Remove Partner"
    noun = "partner"

    def act(self, context: Context) -> None:
        stop_comparing(context.scene.camr)
        keep(context.scene.camr.partners[context.scene.camr.partner_index].result)
        super().act(context)


CLASSES = (CAMR_OT_suggest_world, CAMR_OT_add_thing, CAMR_OT_remove_thing, CAMR_OT_add_partner, CAMR_OT_remove_partner)
