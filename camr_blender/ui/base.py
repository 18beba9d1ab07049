"""What the operators share: errors as reports, a disabled button that says why, and work in the background."""

import math
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from typing import ClassVar

import bpy
from bpy.types import Context, Event

from ..common.progress import Clock
from ..common.slices import SLICE_SECONDS, Outcome, Sliced, at_once, one_slice
from ..errors import explain
from ..retargeting.solver_call import SolverCall
from ..worker.install.installation import Steps
from ..worker.process import COMPILING_TEXT
from . import choices
from .installing import redraw
from .session import Job, session
from .undo import one_step
from .updating import give_up_update
from .watching import changes_so_far, unwatched

TICK_SECONDS, USUAL_SECONDS = 0.015, 3.0
PREPARING_SHARE, MOST_TRIES = 0.35, 3
Span = tuple[float, float]  # of the progress bar
CANCELLED = "Cancelled. Nothing was changed"
_helper = ThreadPoolExecutor(1)


class Action:
    """An operator on the chosen pair of armatures. Subclasses write `act`."""

    bl_options: ClassVar[set[str]] = {"UNDO"}
    alone: ClassVar[bool] = False  # whether it also works with one armature

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=False, alone=cls.alone and any(choices.pair(context)))

    @classmethod
    def why_not(cls, context: Context) -> str:
        return "Wait for camr to finish, or press Cancel" if session.job else cls.obstacle(context)

    @classmethod
    def poll(cls: type[bpy.types.Operator], context: Context) -> bool:
        if reason := cls.why_not(context):
            cls.poll_message_set(reason)
        return not reason

    def execute(self: bpy.types.Operator, context: Context) -> set[str]:
        try:
            with one_step():
                self.act(context)
        except Exception as error:
            self.report({"ERROR"}, explain(error))
            return {"CANCELLED"}
        return {"FINISHED"}


def block_on(steps: Steps) -> None:
    with closing(steps):
        for _ in steps:
            time.sleep(TICK_SECONDS / 3)


def _creeping(span: Span, since: float) -> float:
    """For work that cannot tell how far it is."""
    return span[1] - (span[1] - span[0]) * math.exp((since - time.perf_counter()) / USUAL_SECONDS)


def waiting_for(request: SolverCall, text: str, span: Span = (0.1, 1.0)) -> Steps:
    """Closing these steps cancels the request. The solver tells nothing while it loads and finds the contacts."""
    started, prepared = time.perf_counter(), span[0] + PREPARING_SHARE * (span[1] - span[0])
    try:
        while not request.ready():
            share = request.progress()
            share = prepared + share * (span[1] - prepared) if share else _creeping((span[0], prepared), started)
            yield share, COMPILING_TEXT if request.is_compiling else text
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
        self.begin(context)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def begin(self: bpy.types.Operator, context: Context) -> None:
        self._clock, timer = Clock(), context.window_manager.event_timer_add(TICK_SECONDS, window=context.window)
        self._job = session.job = Job(self.steps(), timer)
        _show(0.0, "Starting")

    def modal(self: bpy.types.Operator, context: Context, event: Event) -> set[str]:
        if session.job is None or session.job is not self._job:
            return {"CANCELLED", "PASS_THROUGH"}
        playing = any(window.screen.is_animation_playing for window in context.window_manager.windows)
        if event.type == "ESC" and event.value == "PRESS" and not (playing or event.is_repeat):
            stop_work()
            self.report({"INFO"}, CANCELLED)
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        try:
            with one_step():
                share, text = next(self._job.steps)
        except StopIteration:
            stop_work(is_done=True)
            return {"FINISHED"}
        except Exception as error:
            stop_work()
            self.report({"ERROR"}, explain(error))
            return {"CANCELLED"}
        _show(share, ", ".join(filter(None, (text, self._clock.left(share)))))
        return {"PASS_THROUGH"}

    def cancel(self: bpy.types.Operator, _: Context) -> None:
        """Blender calls this when another file is opened or the window closes, but not when camr is disabled."""
        if session.job is self._job:
            stop_work()


def stop_work(*, is_done: bool = False) -> None:
    job, session.job = session.job, None
    if job:
        if job.timer:
            bpy.context.window_manager.event_timer_remove(job.timer)
        _redraw_status()
        job.steps.close()
        if not is_done:  # or Auto Update would start again at once
            give_up_update()


def _show(share: float, text: str) -> None:
    if (job := session.job) and (round(share, 2), text) != (round(job.share, 2), job.text):
        job.share, job.text = share, text
        _redraw_status()


def _redraw_status() -> None:
    redraw()
    if bpy.context.workspace:
        bpy.context.workspace.status_text_set(None)  # the only way to have the status bar redrawn


def until_posing() -> Steps:
    """A finished solve waits for a user who has gone into Edit Mode meanwhile, and is not thrown away."""
    while bpy.context.mode.startswith("EDIT") or bpy.context.scene.is_nla_tweakmode:
        if session.job is None:  # a script, which nobody can interrupt
            return
        yield 0.0, "Leave Edit or Tweak Mode"


def in_slices(
    begin: Callable[[], Sliced[Outcome]], span: Span, text: str
) -> Generator[tuple[float, str], None, Outcome]:
    """Work on Blender's data, which is begun anew if anything changes meanwhile.

    A scene that never keeps still, as under a stream, gets it in one piece, and so does a script.
    """
    started = time.perf_counter()
    for _ in range(MOST_TRIES if session.job else 0):
        yield from until_posing()
        seen, reply, shown = changes_so_far(), None, time.perf_counter()
        with closing(begin()) as session.work:
            while changes_so_far() == seen and not bpy.context.mode.startswith("EDIT"):
                try:
                    with unwatched(), one_slice():
                        asked = session.work.send(reply)
                except StopIteration as stop:
                    outcome: Outcome = stop.value
                    return outcome
                helping = _helper.submit(asked or (lambda: None))
                while wait([helping], SLICE_SECONDS).not_done or time.perf_counter() > shown + SLICE_SECONDS:
                    yield _creeping(span, started), text
                    shown = time.perf_counter()
                    if helping.done():
                        break
                reply = helping.result()
    yield from until_posing()
    with unwatched():
        return at_once(begin())


class CAMR_OT_cancel(bpy.types.Operator):
    """Stop what camr is working on. Nothing is changed"""

    bl_idname = "camr.cancel"
    bl_label = "Cancel"
    bl_options = {"INTERNAL"}

    def execute(self, _: Context) -> set[str]:
        stop_work()
        self.report({"INFO"}, CANCELLED)
        return {"FINISHED"}


CLASSES = (CAMR_OT_cancel,)
