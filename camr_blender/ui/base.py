"""What the operators share: errors as reports, a disabled button that says why, and work in the background."""

import time
from collections.abc import Generator
from typing import ClassVar

import bpy
from bpy.types import Context, Event

from ..errors import RetargetError
from ..progress import Clock
from . import choices

Steps = Generator[tuple[float, str], None, None]  # yields the share that is done, and what is going on
TICK_SECONDS = 0.05


class Status:
    """The background work, for the panel to show. Empty text when there is none."""

    text: ClassVar[str] = ""
    share: ClassVar[float] = 0.0


class Action:
    """An operator on the chosen pair of armatures. Subclasses write `act`."""

    bl_options: ClassVar[set[str]] = {"UNDO"}
    alone: ClassVar[bool] = False  # whether it also works with one armature in both pickers

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=False, alone=cls.alone and None not in choices.pair(context))

    @classmethod
    def poll(cls: type[bpy.types.Operator], context: Context) -> bool:
        reason = "Wait for camr to finish, or press Esc" if Status.text else cls.obstacle(context)
        if reason:
            cls.poll_message_set(reason)
        return not reason

    def execute(self: bpy.types.Operator, context: Context) -> set[str]:
        try:
            self.act(context)
        except RetargetError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"FINISHED"}


class LongAction(Action):
    """Modal when clicked, and blocking when called from a script.

    Subclasses write `steps`, which must clean up when closed.
    """

    def act(self: bpy.types.Operator, context: Context) -> None:
        steps = self.steps()
        try:
            for _ in steps:
                time.sleep(TICK_SECONDS / 5)
        finally:
            steps.close()

    def invoke(self: bpy.types.Operator, context: Context, _: Event) -> set[str]:
        self._steps, self._clock = self.steps(), Clock()
        self._timer = context.window_manager.event_timer_add(TICK_SECONDS, window=context.window)
        context.window_manager.modal_handler_add(self)
        _show(context, 0.0, "Starting")
        return {"RUNNING_MODAL"}

    def modal(self: bpy.types.Operator, context: Context, event: Event) -> set[str]:
        if event.type == "ESC" and event.value == "PRESS":
            self.cancel(context)
            self.report({"INFO"}, "Cancelled. Nothing was changed")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        try:
            share, text = next(self._steps)
        except StopIteration:
            self.cancel(context)
            return {"FINISHED"}
        except Exception as error:
            self.cancel(context)
            if not isinstance(error, RetargetError):
                raise
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        _show(context, share, ", ".join(filter(None, (f"{text} {share:.0%}", self._clock.left(share)))))
        return {"PASS_THROUGH"}

    def cancel(self: bpy.types.Operator, context: Context) -> None:
        """Blender also calls this when another file is opened or the window closes."""
        self._steps.close()
        context.window_manager.event_timer_remove(self._timer)
        _show(context, 0.0, "")


def _show(context: Context, share: float, text: str) -> None:
    if text == Status.text:
        return
    Status.share, Status.text = share, text
    if context.workspace:
        context.workspace.status_text_set(f"camr: {text}. Esc to cancel" if text else None)
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            if area.type in ("VIEW_3D", "PREFERENCES"):
                area.tag_redraw()
