"""What the operators share: errors as reports, a disabled button that says why, and work in the background."""

import textwrap
import time
from contextlib import closing
from typing import ClassVar

import bpy
from bpy.types import Context, Event, UILayout

from ..errors import RetargetError
from ..progress import Clock
from ..run import Waiting
from ..worker.install.installation import Steps
from . import choices
from .installing import redraw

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


def block_on(steps: Steps) -> None:
    with closing(steps):
        for _ in steps:
            time.sleep(TICK_SECONDS / 10)


def waiting_for(request: Waiting, text: str, done: int = 0, total: int = 1) -> Steps:
    """Closing these steps cancels the request."""
    try:
        while not request.ready():
            yield (done + request.progress()) / total, text
        request.wait()
    except BaseException:
        request.cancel()
        raise


class LongAction(Action):
    """Modal when clicked, and blocking when called from a script.

    Subclasses write `steps`, which must clean up when closed.
    """

    def act(self: bpy.types.Operator, context: Context) -> None:
        block_on(self.steps())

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
        _show(
            context, share, ", ".join(filter(None, (f"{text} {share:.0%}" if share else text, self._clock.left(share))))
        )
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
    redraw()


def paragraph(layout: UILayout, context: Context, text: str, icon: str) -> None:
    letters = (
        max(20, int(context.region.width / (6.6 * context.preferences.system.ui_scale)) - 8) if context.region else 40
    )
    column = layout.column(align=True)
    for number, line in enumerate(textwrap.wrap(text, letters)):
        column.label(text=line, icon="BLANK1" if number else icon)
