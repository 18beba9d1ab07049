"""What dragging in the viewport and in the timeline share: the contacts on show, and updating after an edit."""

from collections.abc import Callable

import bpy
from bpy.types import Context, Event, PropertyGroup

from ..errors import explain
from ..scene.data.actions import curves_of, playing_actions
from ..scene.data.results import fingerprint, record_of
from ..worker.install.installation import Steps
from . import choices
from .base import TICK_SECONDS, LongAction
from .drag_preview import DragPreview
from .installing import redraw
from .retargeting import updating_steps
from .session import session
from .undo import one_step

KEPT, MISSED, UNSOLVED, HELD = (0.1, 0.8, 0.75, 1), (1, 0.4, 0.1, 1), (0.55, 0.55, 0.55, 1), (1, 1, 1, 1)


def is_result_edited(settings: PropertyGroup) -> bool:
    """Then it is not known how its contacts fare. This is asked on every redraw, so the answer is kept."""
    if session.is_result_edited[0] != (state := (session.changes, settings.marks)):
        rows = [row for row in choices.pair_rows(settings) if row.result]
        fixes = (fix for row in rows for fix in playing_actions(row.subject) if fix != row.result)
        has_keys = any(next(curves_of(fix), None) for fix in fixes if not record_of(fix))
        session.is_result_edited = (
            state,
            has_keys or any(record_of(r.result).get("keys") != fingerprint(r.result) for r in rows),
        )
    return session.is_result_edited[1]


class Drag(LongAction):
    """Subclasses write `follow`, `drop` and `let_go`. The edit and the new result are one undo step."""

    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012
    alone = True
    follow: Callable[[Context, Event], None]
    drop: Callable[[PropertyGroup], bool]  # returns whether anything changed
    let_go: Callable[[], None]

    @classmethod
    def why_not(cls, context: Context) -> str:
        return "Leave Edit Mode" if context.mode.startswith("EDIT") else ""

    def steps(self) -> Steps:
        return updating_steps(lambda text: None)

    def grab(self: bpy.types.Operator, context: Context, preview: DragPreview | None = None) -> set[str]:
        self._is_held, self._preview = True, preview
        self._ticks = preview and context.window_manager.event_timer_add(TICK_SECONDS, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self: bpy.types.Operator, context: Context, event: Event) -> set[str]:
        outcome: set[str] = self._handle(context, event)
        if self._preview and not (self._is_held and "RUNNING_MODAL" in outcome):
            self._end_preview(context, is_over=not outcome.isdisjoint({"FINISHED", "CANCELLED"}))
        return outcome

    def _end_preview(self: bpy.types.Operator, context: Context, *, is_over: bool) -> None:
        """Its last pose stays on show until the new result is there."""
        if self._ticks:
            context.window_manager.event_timer_remove(self._ticks)
            self._ticks = None
        self._preview.stop()
        if is_over:
            self._preview.put_back()

    def _handle(self: bpy.types.Operator, context: Context, event: Event) -> set[str]:
        if not self._is_held:
            outcome = LongAction.modal(self, context, event)
            # Without its result the edit still stands, and needs its step.
            return outcome - {"CANCELLED"} | {"FINISHED"} if "CANCELLED" in outcome else outcome
        if event.type == "MOUSEMOVE":
            self.follow(context, event)
        elif event.type == "TIMER" and self._preview:
            self._preview.advance()
        elif event.type in ("ESC", "RIGHTMOUSE"):
            self.let_go()
            redraw()
            return {"CANCELLED"}
        elif (event.type, event.value) == ("LEFTMOUSE", "RELEASE"):
            return self._release(context)  # type: ignore[no-any-return]
        return {"RUNNING_MODAL"}

    def _release(self: bpy.types.Operator, context: Context) -> set[str]:
        self._is_held, settings = False, context.scene.camr
        try:
            with one_step():
                changed = self.drop(settings)
        except Exception as error:
            self.report({"ERROR"}, explain(error))
            changed = False
        self.let_go()
        redraw()
        if not changed:
            return {"CANCELLED"}
        if session.job or not choices.has_result(settings):  # a solve that is under way takes the edit up itself
            return {"FINISHED"}
        self.begin(context)
        return {"RUNNING_MODAL"}

    def cancel(self: bpy.types.Operator, context: Context) -> None:
        self.let_go()
        if self._preview:
            self._end_preview(context, is_over=False)
        if not self._is_held:
            LongAction.cancel(self, context)
