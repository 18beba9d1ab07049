"""Carries what an animator has changed in a result's own keys over to its update."""

import json
from collections.abc import Iterable

import bpy
import numpy as np

from ...humanoid.types import Array
from ..data.actions import LINEAR, curve_in, curves_for, keys_of, slot_for
from ..data.results import SOLVED

FORMAT_VERSION = 1
SAME = 1e-4
Channel = tuple[str, int]
_KEY_FIELDS = ("interpolation", "easing", "type", "handle_left_type", "handle_right_type")


def _curves(action: bpy.types.Action, armature: bpy.types.Object) -> dict[Channel, bpy.types.FCurve]:
    return {(curve.data_path, curve.array_index): curve for curve in curves_for(action, armature) if not curve.is_empty}


def _numbers(curve: bpy.types.FCurve, field: str) -> Array:
    curve.keyframe_points.foreach_get(field, numbers := np.empty(len(curve.keyframe_points), np.int32))
    return numbers


def _sampled(curve: bpy.types.FCurve, frames: range) -> Array:
    keys = keys_of(curve)
    if np.array_equal(keys[:, 0], frames) or (_numbers(curve, "interpolation") == LINEAR).all():
        return np.interp(frames, *keys.T)
    return np.array([curve.evaluate(frame) for frame in frames])


def remember_solved(action: bpy.types.Action, armature: bpy.types.Object) -> None:
    """Its values on every frame, as a line of JSON and then single-precision numbers."""
    curves, (first, last) = _curves(action, armature), map(round, action.frame_range)
    head = json.dumps({"format_version": FORMAT_VERSION, "frames": [first, last + 1], "channels": list(curves)})
    values = np.array([_sampled(curve, range(first, last + 1)) for curve in curves.values()], "<f4")
    action[SOLVED] = head.encode() + b"\n" + values.tobytes()


def _solved(action: bpy.types.Action) -> tuple[range, dict[Channel, Array]]:
    line, _, data = bytes(action[SOLVED]).partition(b"\n")
    head = json.loads(line)
    rows = np.frombuffer(data, "<f4").reshape(len(head["channels"]), -1)
    return range(*head["frames"]), {
        (path, index): row for (path, index), row in zip(head["channels"], rows, strict=True)
    }


def carry_edits(edited: bpy.types.Action, update: bpy.types.Action, armature: bpy.types.Object) -> bool:
    """Where the solver has changed nothing, the animator's keys stay as they are. Elsewhere the changes add up.

    Returns whether it could be done, which needs both to have been remembered for the same frames.
    """
    if SOLVED not in edited or _solved(edited)[0] != _solved(update)[0]:
        return False
    (frames, old), new, theirs = _solved(edited), _solved(update)[1], _curves(edited, armature)
    slot = slot_for(update, armature) if hasattr(update, "slots") else None
    values = {channel: _sampled(curve, frames) for channel, curve in theirs.items()}
    touched = {
        path for (path, index), own in values.items() if np.abs(own - old.get((path, index), np.inf)).max() > SAME
    }
    for (path, index), curve in (each for each in theirs.items() if each[0][0] in touched):
        change = np.zeros(len(frames))
        if (path, index) in old and (path, index) in new:
            change = _sign(path, old, new) * new[path, index] - old[path, index]
        ours = curve_in(update, slot, path, index, getattr(curve.group, "name", ""))
        _copy_keys(curve, ours)
        changed = np.flatnonzero(np.convolve(np.abs(change) > SAME, (1, 1, 1))[1:-1])
        _insert(ours, ((frames[at], values[path, index][at] + change[at]) for at in changed))
    return True


def _sign(path: str, old: dict[Channel, Array], new: dict[Channel, Array]) -> Array:
    """A quaternion and its negative are one turn."""
    parts = [old[path, at] * new[path, at] for at in range(4) if (path, at) in old and (path, at) in new]
    return np.where(path.endswith("quaternion") & (np.sum(parts, axis=0) < 0), -1, 1)


def _copy_keys(curve: bpy.types.FCurve, onto: bpy.types.FCurve) -> None:
    onto.keyframe_points.clear()
    onto.keyframe_points.add(len(curve.keyframe_points))
    for field in _KEY_FIELDS:
        onto.keyframe_points.foreach_set(field, _numbers(curve, field))
    for field in ("co", "handle_left", "handle_right"):
        onto.keyframe_points.foreach_set(field, keys_of(curve, field).ravel())


def _insert(curve: bpy.types.FCurve, keys: Iterable[tuple[int, float]]) -> None:
    for frame, value in keys:
        curve.keyframe_points.insert(frame, value, options={"FAST"})
    curve.update()
