"""The Retarget and Clean Up buttons, and the operators of their report."""

import bpy
from bpy.types import Context, Operator

from ..scene.data.actions import playing_actions
from ..scene.data.layers import add_fix_layer
from ..scene.data.naming import character_name
from ..scene.writing.keying import check_writable
from ..worker.install.installation import Steps
from . import choices
from .base import Action, LongAction
from .comparing import stop_comparing
from .retargeting import retarget_steps, updating_steps


class CAMR_OT_retarget(LongAction, Operator):
    """Give the target a new action with the source's motion, keeping contacts and avoiding penetration"""

    bl_idname = "camr.retarget"
    bl_label = "Retarget with contacts"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=context.scene.camr.method != "copy")

    def steps(self) -> Steps:
        return retarget_steps(lambda text: self.report({"INFO"}, text))


class CAMR_OT_clean_up(LongAction, Operator):
    """Give the target a copy of its own action in which its limbs stay out of its body"""

    bl_idname = "camr.clean_up"
    bl_label = "Clean Up"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=True, alone=True)

    def steps(self) -> Steps:
        return retarget_steps(lambda text: self.report({"INFO"}, text), cleaning=True)


class CAMR_OT_update(LongAction, Operator):
    """Make the last result again, with the contacts as they are listed now"""

    bl_idname = "camr.update"
    bl_label = "Update Result"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        reason = choices.obstacle(context, needs_solver=True, alone=True)
        return reason or ("" if choices.has_result(context.scene.camr) else "Retarget these characters first")

    def steps(self) -> Steps:
        return updating_steps(lambda text: self.report({"INFO"}, text))


class CAMR_OT_swap(Action, Operator):
    """Make the source the target, and the target the source"""

    bl_idname = "camr.swap"
    bl_label = "Swap"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "" if any(choices.pair(context)) else "Pick an armature"

    def act(self, context: Context) -> None:
        settings, (source, target) = context.scene.camr, choices.settle_pair(context)
        settings.target = None  # so that its bone map is put by before the other picker asks for it
        settings.source, settings.target = target, source


def _fixed_character(context: Context) -> bpy.types.Object | None:
    """A partner's target if that is active, or else the target."""
    active = context.view_layer.objects.active
    is_partner = active and any(row.target == active for row in context.scene.camr.partners)
    return active if is_partner else choices.character(context)


class CAMR_OT_add_fix_layer(Action, Operator):
    """Add a Combine layer above the target's motion, for your own keys. It plays on above every later retarget"""

    bl_idname = "camr.add_fix_layer"
    bl_label = "Add Fix Layer"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        armature = _fixed_character(context)
        reason = choices.obstacle(context, needs_solver=False, alone=True)
        return reason or ("" if armature and playing_actions(armature) else "Retarget first")

    def act(self, context: Context) -> None:
        armature = _fixed_character(context)
        check_writable(armature)
        stop_comparing(context.scene.camr)
        layer = add_fix_layer(armature, f"Fixes of {character_name(armature)}")
        self.report({"INFO"}, f"Keys that you set now go to '{layer.name}'")


class CAMR_OT_jump(Operator):
    """Go to the first frame on which this contact is missed"""

    bl_idname = "camr.jump"
    bl_label = "Jump to Frame"
    bl_options = {"INTERNAL"}

    frame: bpy.props.IntProperty(name="Frame", description="The frame to go to")

    def execute(self, context: Context) -> set[str]:
        context.scene.frame_set(self.frame)
        return {"FINISHED"}


CLASSES = (CAMR_OT_retarget, CAMR_OT_clean_up, CAMR_OT_update, CAMR_OT_swap, CAMR_OT_add_fix_layer, CAMR_OT_jump)
