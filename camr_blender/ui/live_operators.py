"""The Live, Record and Solve Take buttons."""

from typing import ClassVar

import bpy
from bpy.types import Context, Operator

from ..scene.data.layers import base_action
from ..worker.install.installation import Steps
from . import choices, live
from .base import Action, LongAction
from .comparing import stop_comparing
from .retargeting import retarget_steps
from .session import session


class _LiveAction(Action):
    bl_options: ClassVar[set[str]] = set()

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "" if session.live else choices.obstacle(context, needs_solver=True)

    def switch_on(self, context: Context) -> None:
        choices.settle_pair(context)
        stop_comparing(context.scene.camr)
        live.start()


class CAMR_OT_live(_LiveAction, Operator):
    """Let the target follow the source's pose as you play, scrub, pose or stream it. No keys are written"""

    bl_idname = "camr.live"
    bl_label = "Live"

    def act(self, context: Context) -> None:
        if session.live:
            live.stop()
        else:
            self.switch_on(context)


class CAMR_OT_record(_LiveAction, Operator):
    """Play from this frame, and key what the source and the target do until playback stops or comes to its end"""

    bl_idname = "camr.record"
    bl_label = "Record"

    def act(self, context: Context) -> None:
        if session.live and session.live.is_recording:
            live.stop_recording()
            return
        if not session.live:
            self.switch_on(context)
        live.start_recording()


class CAMR_OT_solve_take(LongAction, Operator):
    """Retarget the recorded take as a whole clip, which keeps more contacts and can be edited"""

    bl_idname = "camr.solve_take"
    bl_label = "Solve Take"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=True) or (
            "" if context.scene.camr.take else "Record a take first"
        )

    def steps(self) -> Steps:
        settings = bpy.context.scene.camr
        settings.action, settings.use_actions, settings.use_frame_range = settings.take, False, False
        settings.played_at_take = getattr(base_action(settings.source), "name", "")
        settings.solved_take = settings.take
        yield from retarget_steps(lambda text: self.report({"INFO"}, text))
        bpy.context.scene.camr.take = None


CLASSES = (CAMR_OT_live, CAMR_OT_record, CAMR_OT_solve_take)
