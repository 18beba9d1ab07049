"""Live: the target follows on every change of frame or pose. The window never waits for the solver."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import bpy
import numpy as np
from bpy.app.handlers import persistent
from bpy.types import PropertyGroup

from .. import api
from ..errors import RetargetError, explain
from ..retargeting.following import Following
from ..retargeting.recording import Recording
from ..scene.data.rigs import identity
from . import choices
from .installing import redraw
from .session import Live, session

TICK_SECONDS = 0.008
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
    """The target is put back as it was, unless it has just been recorded."""
    live, session.live = session.live, None
    if live:
        live.following.close()
        live.following.put_back()
        if live.recording and len(live.recording) > 1:
            settings = bpy.context.scene.camr
            settings.take = live.recording.write(live.following, settings.root_motion)
            if not bpy.app.background:
                bpy.ops.ed.undo_push(message="Record")
        redraw()


@contextmanager
def _stopping_on_error() -> Iterator[None]:
    """A timer or a handler has nobody to raise to, so the panel tells it."""
    try:
        yield
    except Exception as error:
        if session.live and isinstance(error, RetargetError):  # an armature is gone, and a take cannot be keyed
            session.live.recording = None
        session.live_error = f"Live stopped. {explain(error)}"
        stop()


def is_paused() -> bool:
    """A render evaluates the scene on a thread of its own, and shows keys only."""
    return bpy.app.is_job_running("RENDER") or session.is_rendering or bpy.context.mode == "EDIT_ARMATURE"


def is_playing() -> bool:
    return any(window.screen.is_animation_playing for window in bpy.context.window_manager.windows)


def _shown(live: Live) -> object:
    """Differs when undo or the target's own action has put it into another pose."""
    bones = live.following.armatures[1].pose.bones
    flat = np.empty(16 * len(bones), np.float32)
    bones.foreach_get("matrix_basis", flat)
    return flat.tobytes()


def _follow(live: Live, graph: bpy.types.Depsgraph, *, settling: bool) -> None:
    following, now, was = live.following, time.monotonic(), (live.following.is_open, live.following.failure)
    answered, moved = following.exchange(), following.has_moved(graph)
    render, waited = bpy.context.scene.render, now - live.looked
    is_settling = now < live.moved + SETTLING_SECONDS and waited > render.fps_base / render.fps and not is_playing()
    if moved or is_settling:
        following.look(graph, min(waited, 0.1))
        answered |= following.exchange()
        live.looked, live.moved = now, now if moved else live.moved
    if moved or answered or _shown(live) != live.shown:
        following.show(settling=settling)
        live.shown = _shown(live)
    if live.recording is not None:
        if live.recording.takes(bpy.context.scene.frame_current) and not live.has_ended:
            live.recording.add(following, graph)
        else:
            live.has_ended = True
    if was != (following.is_open, following.failure):
        redraw()


def tick() -> float | None:
    if (live := session.live) and not is_paused():
        with (
            _stopping_on_error(),
            bpy.context.temp_override(window=next(iter(bpy.context.window_manager.windows), None)),
        ):
            if live.recording is not None and (live.has_ended or not (is_playing() or bpy.app.background)):
                stop_recording()
            elif live.following.armatures and _chosen(bpy.context.scene.camr) != live.chosen:
                stop()
                start()
            else:
                _follow(live, bpy.context.evaluated_depsgraph_get(), settling=True)
    return TICK_SECONDS if session.live else None


def start_recording() -> None:
    assert (live := session.live)
    live.recording = Recording()
    _follow(live, bpy.context.evaluated_depsgraph_get(), settling=True)
    if not (is_playing() or bpy.app.background):
        bpy.ops.screen.animation_play()


def stop_recording() -> None:
    if is_playing():
        bpy.ops.screen.animation_cancel(restore_frame=False)
    stop()


@persistent
def _frame_changed(scene: bpy.types.Scene, graph: bpy.types.Depsgraph) -> None:
    """The target's own action has just overwritten its pose, which must not be drawn. Sandboxes come here too."""
    if (live := session.live) and graph.mode == "VIEWPORT" and not is_paused() and scene == bpy.context.scene:
        try:
            _follow(live, graph, settling=False)
        except RetargetError:
            return  # the next tick meets it too, where it is safe to stop


@persistent
def _put_back(*_: object) -> None:
    """A saved file has the target's own pose. The next tick shows the live one again."""
    if session.live:
        session.live.following.put_back()


@persistent
def _drop(*_: object) -> None:
    live, session.live, session.live_error = session.live, None, ""
    if live:
        live.following.close()


def _rendering(is_on: bool) -> object:
    return persistent(lambda *_: setattr(session, "is_rendering", is_on))


HANDLERS = [("frame_change_post", _frame_changed), ("save_pre", _put_back), ("load_pre", _drop)]
HANDLERS += [(f"render_{event}", _rendering(event == "init")) for event in ("init", "complete", "cancel")]
