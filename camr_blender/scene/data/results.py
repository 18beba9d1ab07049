"""Marks the actions that camr made, so that it can tell an untouched try from a user's work."""

import hashlib
import json
from typing import Any

import bpy
import numpy as np

from .actions import LINEAR, curves_of, keys_of

RECORD = "camr_result"
ORIGIN = "camr_cleaned_from"  # the action that a cleaned one was made from
IMPORT_NOTES = "camr_import"  # of an action from an estimator's file: how that was read
SOLVED = "_camr_solved"  # of a button's result: its curves as they were solved
TAKE = "camr_take"  # marks a recording of a live source, and holds its format's version
FORMAT_VERSION = 2  # in version 1, `clip` depended on the machine that made it


def fingerprint(action: bpy.types.Action) -> str:
    """Changes with anything that a user can do to an action, but for renaming it."""
    marks = [(marker.name, marker.frame) for marker in action.pose_markers]
    settings = (
        action.use_frame_range,
        action.use_cyclic,
        bool(action.asset_data),
        sorted({*action.keys()} - {RECORD, SOLVED}),
    )
    digest = hashlib.sha256(repr((marks, settings)).encode())
    for curve in curves_of(action):
        state = curve.data_path, curve.array_index, curve.mute, curve.extrapolation, len(curve.modifiers)
        digest.update(repr(state).encode())
        numbers = np.empty((2, len(curve.keyframe_points)), np.int32)
        for field, values in zip(("interpolation", "type"), numbers, strict=True):
            curve.keyframe_points.foreach_get(field, values)
        digest.update(numbers.data)
        for field in ("co", *("handle_left", "handle_right") * bool((numbers[0] != LINEAR).any())):
            digest.update(keys_of(curve, field).data)
    return digest.hexdigest()[:16]


def mark(action: bpy.types.Action, clip: str, armature: bpy.types.Object) -> None:
    """`clip` is the same for every try at one motion."""
    record = {"format_version": FORMAT_VERSION, "clip": clip, "target": armature.name, "keys": fingerprint(action)}
    action[RECORD] = json.dumps(record | {"name": action.name})


def record_of(action: bpy.types.Action | None) -> dict[str, Any]:
    """Empty for an action that camr did not make."""
    return json.loads(action.get(RECORD, "{}")) if action else {}


def import_notes(action: bpy.types.Action | None) -> list[str]:
    return list(json.loads(action.get(IMPORT_NOTES, "{}")).get("notes", ())) if action else []


def is_untouched(action: bpy.types.Action) -> bool:
    record = record_of(action)
    return record.get("name") == action.name and record["keys"] == fingerprint(action)


def origin_of(action: bpy.types.Action | None) -> bpy.types.Action | None:
    """What a cleaned action was made from; or else the action itself."""
    return (action and action.get(ORIGIN)) or action


def keep(action: bpy.types.Action | None) -> None:
    """Blender does not save an action that nothing uses. Its count of users is no guide, for settings count too."""
    if action and not action.library:
        action.use_fake_user = True


def keep_unless_let_go(action: bpy.types.Action | None) -> None:
    if action and not (record_of(action).get("let_go") and is_untouched(action)):
        keep(action)


def keep_unused_results() -> None:
    """Those that the user took off a character."""
    for action in bpy.data.actions:
        if RECORD in action and not action.users:
            keep_unless_let_go(action)


def let_go(action: bpy.types.Action) -> None:
    """It frees its name, and stays within reach until the file is closed."""
    action.name = f"{action.name} (earlier try)"
    action[RECORD] = json.dumps(record_of(action) | {"name": action.name, "let_go": True})
