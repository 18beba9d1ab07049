"""Live: the target follows on every change of frame or pose. The window never waits for the solver.

The live pose is on the screen only (`screen_pose`), and only until the next change of frame. It is
put there only when nothing but the window is at work, so exporters, bakes and renders evaluate the target's own pose.
"""

import inspect
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import bpy
from bpy.app.handlers import persistent
from bpy.types import PropertyGroup

from .. import api
from ..errors import RetargetError, explain
from ..retargeting.following import Following
from ..retargeting.recording import Recording
from ..scene.data.rigs import identity
from ..scene.reading.characters import follows_timeline
from ..scene.writing.fixes import under_fixes
from ..scene.writing.screen_pose import on_screen_only, pose_on_screen, take_off_screen
from . import choices
from .installing import redraw
from .session import Live, session

TICK_SECONDS = 0.004
STARTING_SECONDS = 5  # that a solver usually takes
SETTLING_SECONDS = 1.5  # for which a source that has stopped is still solved, while the target comes to rest


def _chosen(settings: PropertyGroup) -> str:
    """All of the panel that following depends on."""
    options, scenery = choices.options(settings), choices.surroundings(settings).scenery
    armatures = [each and identity(each) for each in (settings.source, settings.target)]
    reading = choices.reading_arguments(settings) if all(armatures) else {}
    return repr((armatures, options.tuning, options.mirror, options.repair, scenery, reading | {"frame_range": None}))


def _following(settings: PropertyGroup) -> Following:
    arguments = choices.reading_arguments(settings)
    del arguments["frame_range"]
    scenery = choices.surroundings(settings).scenery
    return api.start_following(
        settings.source, settings.target, choices.options(settings), scenery=scenery, **arguments
    )


def start() -> None:
    settings = bpy.context.scene.camr
    session.live, session.live_error = Live(_following(settings), _chosen(settings)), ""
    if not bpy.app.timers.is_registered(tick):
        bpy.app.timers.register(tick)


def stop() -> None:
    """A take that was being recorded is keyed."""
    live, session.live = session.live, None
    if live:
        live.following.close()
        _withdraw(live)
        redraw()
        settings = bpy.context.scene.camr
        if live.recording and (take := live.recording.write(live.following, settings.root_motion)):
            settings.take = take
            choices.drop_stale_take(settings)
            if not bpy.app.background:
                bpy.ops.ed.undo_push(message="Record")


@contextmanager
def _stopping_on_error() -> Iterator[None]:
    """A timer or a handler has nobody to raise to, so the panel tells it."""
    try:
        yield
    except Exception as error:
        session.live_error = f"Live stopped. {explain(error)}"
        stop()


def _is_free() -> bool:
    """A bake locks the interface, and evaluates the scene on a thread of its own."""
    return threading.current_thread() is threading.main_thread() and not bpy.context.window_manager.is_interface_locked


def _is_paused() -> bool:
    """Whatever a file browser is open for takes the scene as it is on the screen."""
    areas = (area for window in bpy.context.window_manager.windows for area in window.screen.areas)
    is_browsing = any(getattr(area.spaces.active, "active_operator", None) for area in areas)
    return is_browsing or bpy.app.is_job_running("RENDER") or bpy.context.mode == "EDIT_ARMATURE"


def is_playing() -> bool:
    return any(window.screen.is_animation_playing for window in bpy.context.window_manager.windows)


def _withdraw(live: Live) -> None:
    if live.shown and (target := live.following.survivors[1]):
        take_off_screen(target)
    live.shown = b""


def _follow(live: Live, graph: bpy.types.Depsgraph) -> None:
    following, now, was = live.following, time.monotonic(), _status(live)
    answered, moved, target = following.exchange(), following.has_moved(graph), following.armatures[1]
    scene, waited = bpy.context.scene, now - live.looked
    is_due = waited > scene.render.fps_base / scene.render.fps and not is_playing()
    if moved or (is_due and now < live.moved + SETTLING_SECONDS):
        following.look(graph, min(waited, 0.1))
        answered |= following.exchange()
        live.looked, live.moved = now, now if moved else live.moved
    if moved or answered or pose_on_screen(target, graph) != live.shown:
        with on_screen_only(target, graph), under_fixes(target, scene.frame_current):
            following.show()
        live.shown = pose_on_screen(target, graph)
    if live.recording:
        live.has_ended |= not live.recording.takes(scene.frame_current)
        if not live.has_ended:
            live.recording.add(following, graph)
    if was != _status(live) or live.asked_to_record or following.is_compiling:
        redraw()


def _status(live: Live) -> tuple[bool, bool, str]:
    return live.following.is_open, bool(live.following.solved), live.following.failure


def _has_ended(live: Live) -> bool:
    is_over = live.has_ended or not (live.recording and live.recording.takes(bpy.context.scene.frame_current))
    return is_over or not (is_playing() or bpy.app.background)


def tick() -> float | None:
    if (live := session.live) and _is_free():
        window = next(iter(bpy.context.window_manager.windows), None)
        with _stopping_on_error(), bpy.context.temp_override(window=window):
            if _is_paused():
                _withdraw(live)
            elif live.recording and _has_ended(live):
                stop_recording()
            elif not live.recording and live.following.armatures and _chosen(bpy.context.scene.camr) != live.chosen:
                stop()  # a take keeps the settings that it began with
                start()
                assert session.live
                session.live.asked_to_record = live.asked_to_record
            else:
                _follow(live, bpy.context.evaluated_depsgraph_get())
                _record_when_ready(live)
    return TICK_SECONDS if session.live else None


def start_recording() -> None:
    assert (live := session.live)
    live.asked_to_record = time.monotonic()
    _record_when_ready(live)


def countdown(live: Live) -> int:
    return max(math.ceil(live.asked_to_record + STARTING_SECONDS - time.monotonic()), 1)


def _record_when_ready(live: Live) -> None:
    """Before its first answer the target only copies rotations, and a take would pop."""
    if live.asked_to_record and (live.following.solved or live.following.failure):
        render, is_streamed = bpy.context.scene.render, not follows_timeline(live.following.armatures[0])
        live.recording, live.asked_to_record = Recording(render.fps / render.fps_base, is_streamed=is_streamed), 0.0
        _follow(live, bpy.context.evaluated_depsgraph_get())
        if not (is_playing() or bpy.app.background):
            bpy.ops.screen.animation_play()
        redraw()


def stop_recording() -> None:
    if is_playing():
        bpy.ops.screen.animation_cancel(restore_frame=False)
    stop()


@persistent
def _frame_changes(*_: object) -> None:
    if session.live:
        _withdraw(session.live)


@persistent
def _frame_changed(scene: bpy.types.Scene, graph: bpy.types.Depsgraph) -> None:
    """The window draws the new frame before the next tick. A script that has set the frame is a caller."""
    is_scripted = (frame := inspect.currentframe()) is None or frame.f_back is not None
    if is_scripted or not (session.live and _is_free()) or _is_paused():
        return
    if scene == bpy.context.scene and graph == bpy.context.view_layer.depsgraph:
        with suppress(RetargetError):  # the next tick meets it too, where it is safe to stop
            _follow(session.live, graph)


@persistent
def _drop(*_: object) -> None:
    live, session.live, session.live_error = session.live, None, ""
    if live:
        live.following.close()


HANDLERS = [("frame_change_pre", _frame_changes), ("frame_change_post", _frame_changed), ("load_pre", _drop)]
