"""Keys a face beside a result, and has the meshes play it without losing what they played."""

import json
from collections.abc import Mapping

import bpy
import numpy as np

from ...humanoid.face.types import Shape
from ...humanoid.key_fitting import Track, fit_keys
from ...humanoid.types import Array
from ..data.actions import curve_in, curves_for, new_slot, playing_actions, set_linear_keys, set_smooth_keys
from ..data.companions import FACE_ACTIONS, named_companion, shape_keys_of
from ..data.layers import base_action, check_layers, layers_of, play
from ..data.results import RECORD

MUTED = "camr_muted_drivers"  # of shape keys: the drivers that would hide a result, as JSON
FORMAT_VERSION = 1
SHAPE_TRAVEL = 10.0  # cm that a whole shape counts as, against the tolerance of thinned keys


def writable_keys(armature: bpy.types.Object) -> dict[str, bpy.types.Key]:
    """Not those of another file, nor those that another character's meshes have too."""
    keys = shape_keys_of(armature)
    others = {
        getattr(thing.data, "shape_keys", None)
        for thing in bpy.data.objects
        if thing.name not in keys and thing.users_scene
    }
    return {mesh: key for mesh, key in keys.items() if not key.library and key not in others}


def key_face(
    armature: bpy.types.Object, action: bpy.types.Action, shapes: Mapping[Shape, Array], first: int, tolerance: float
) -> list[str]:
    """Returns notes for the report."""
    writable = writable_keys(armature)
    by_key: dict[bpy.types.Key, dict[str, Array]] = {}
    for (mesh, name), values in shapes.items():
        if mesh in writable:
            by_key.setdefault(writable[mesh], {})[writable[mesh].key_blocks[name].path_from_id("value")] = values
    for key, tracks in by_key.items():
        check_layers(key)
        holder = action
        if not hasattr(action, "slots"):
            holder = bpy.data.actions.new(f"{action.name} ({key.user.name})")
            holder.id_root, action[FACE_ACTIONS] = "KEY", dict(action.get(FACE_ACTIONS, {})) | {key.name: holder}
        slot = new_slot(holder, key)
        for path in _animated(key) - set(tracks):  # or it would stay as it was last seen
            set_linear_keys(curve_in(holder, slot, path), [first], np.zeros(1))
        for path, values in tracks.items():
            _write(curve_in(holder, slot, path), first, values, tolerance)
    shared = sorted({mesh for mesh, _ in shapes} - set(writable))
    return [
        f"The blend shapes of '{mesh}' are linked from another file or shared with another object, so they got no "
        "keys. Make its mesh local and single-user."
        for mesh in shared
    ]


def _animated(key: bpy.types.Key) -> set[str]:
    paths = {curve.data_path for action in playing_actions(key) for curve in curves_for(action, key)}
    return paths & {block.path_from_id("value") for block in key.key_blocks}


def _write(curve: bpy.types.FCurve, first: int, values: Array, tolerance: float) -> None:
    count = len(values)
    if not tolerance or count < 3:
        set_linear_keys(curve, range(first, first + count), values)
        return
    shifts = np.broadcast_to([[SHAPE_TRAVEL], [0], [0]], (count, 3, 1))
    track = Track(values[:, None], 0 * shifts, shifts, np.zeros((count, 3)), -1, 1.0, np.full(count, tolerance))
    (keys,) = fit_keys([track], np.array([0, count - 1]))
    set_smooth_keys(curve, first + keys.frames, values[keys.frames], keys.slopes[:, 0])


def play_face(
    armature: bpy.types.Object, action: bpy.types.Action, *, clip: str = "", on_track: bool = False
) -> tuple[set[bpy.types.Action], list[str]]:
    """Returns the actions that were put out of their places, and notes.

    A mesh that the result has no keys for goes on playing the user's own, but not an earlier result's.
    """
    earlier, notes = set(), []
    for mesh, key in writable_keys(armature).items():
        own = named_companion(key, armature, action)
        if own and own not in playing_actions(key):
            earlier.add(play(key, own, clip=clip, on_track=on_track))
        elif not own and RECORD in (base_action(key) or ()) and not on_track:
            earlier.add(_take_off(key))
        if muted := _mute_drivers(key, {curve.data_path for curve in curves_for(own, key)} if own else set()):
            notes.append(
                f"{muted} of the drivers on the blend shapes of '{mesh}' would hide the result, and are muted."
            )
    return earlier - {None}, notes


def _take_off(key: bpy.types.Key) -> bpy.types.Action:
    action, layers = base_action(key), layers_of(key)
    paths = {curve.data_path for curve in curves_for(action, key)}
    if layers.result_strip:
        layers.result_strip.mute = True
    else:
        key.animation_data.action = None
    for block in (block for block in key.key_blocks if block.path_from_id("value") in paths):
        block.value = 0
    return action


def _mute_drivers(key: bpy.types.Key, keyed: set[str]) -> int:
    """Those that camr muted before and no longer has to are switched on again."""
    ours, muted = json.loads(key.get(MUTED, "{}")).get("drivers", []), []
    for driver in key.animation_data.drivers if key.animation_data else ():
        if driver.data_path in ours or not driver.mute:
            driver.mute = driver.data_path in keyed
            muted += [driver.data_path] * driver.mute
    key.pop(MUTED, None)
    if muted:
        key[MUTED] = json.dumps({"format_version": FORMAT_VERSION, "drivers": muted})
    return len(muted)
