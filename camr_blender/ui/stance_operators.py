"""Saying on which frames a foot is planted, where the repair has it wrong."""

from bpy.types import Context, Operator

from . import choices
from .base import Action

ADDED_FRAMES = 10


class CAMR_OT_add_stance(Action, Operator):
    """Say that a foot is or is not planted, starting at the current frame"""

    bl_idname = "camr.add_stance"
    bl_label = "Add Stance"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "" if choices.character(context) else "Pick a source armature"

    def act(self, context: Context) -> None:
        choices.settle_character(context)
        settings, frame = context.scene.camr, context.scene.frame_current
        row = settings.stances.add()
        row.first, row.last = frame, frame + ADDED_FRAMES
        row.source, row.action = settings.performer, choices.played(settings, settings.action)
        settings.stance_index = len(settings.stances) - 1


class CAMR_OT_remove_stance(Action, Operator):
    """Leave these frames to the repair again"""

    bl_idname = "camr.remove_stance"
    bl_label = "Remove Stance"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "" if choices.chosen_stance(context.scene.camr) else "Click a stance first"

    def act(self, context: Context) -> None:
        settings = context.scene.camr
        settings.stances.remove(settings.stance_index)
        settings.stance_index = min(settings.stance_index, len(settings.stances) - 1)


CLASSES = (CAMR_OT_add_stance, CAMR_OT_remove_stance)
