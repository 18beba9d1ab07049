"""Turns an action's dense keys into a few Bézier keys, which a person can edit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import bpy
import numpy as np

from ...common.slices import Sliced, aside, in_pieces, pause
from ...humanoid.key_fitting import Keys, Track, fit_keys
from ...humanoid.parts import parts_of
from ...humanoid.rig.binding import Binding
from ...humanoid.rotations import from_quaternions, from_rotation_vector, transposed, unit
from ...humanoid.types import Array
from ..data.actions import curves_for, keys_of, set_smooth_keys
from ..data.rigs import poses_of

PLANTED_SHARE, MOST_PLANTED, TOUCHING_SHARE = 0.15, 0.05, 0.6  # of the tolerance; the second in cm
PLANTED_SPEED = 36.0  # cm/s
# Cm round a bone's head that must keep their place: at least, at most, and for what carries a whole body or a prop.
LEAST_REACH, MOST_REACH, BODY_REACH, PROP_REACH = 2.0, 25.0, 220.0, 60.0
OBJECT_SHARE = 0.12  # of the tolerance, for root motion on the object
NUDGE = 1e-4
MOST_TRIES = 6
Channels = list[bpy.types.FCurve]


@dataclass(frozen=True)
class Thinning:
    tolerance: float  # cm
    fps: float
    touching: Sequence[tuple[str, int, int]] = ()  # a part, and the first and last frame on which it touches


def thinning_of(tolerance: float, fps: float, contacts: Sequence[dict[str, Any]], shift: int) -> Thinning | None:
    """For a report's `contacts`, whose frames are `shift` short of the scene's. None keeps the keys dense."""
    touching = [(each["hand"], each["first"] + shift, each["last"] + shift) for each in contacts]
    return Thinning(tolerance, fps, touching) if tolerance else None


def _dense_channels(thing: bpy.types.Object, frames: range) -> dict[str, Channels]:
    """By the path of their bone, which is empty for the object's own."""
    found: dict[str, Channels] = {}
    for curve in curves_for(thing.animation_data.action, thing):
        owner, _, name = curve.data_path.rpartition(".")
        is_ours = name.removeprefix("delta_").startswith(("location", "rotation_"))
        if is_ours and np.array_equal(keys_of(curve)[:, 0], frames):
            found.setdefault(owner, []).append(curve)
    return found


def _rotations(mode: str, values: Array) -> Array:
    if mode == "AXIS_ANGLE":
        return from_rotation_vector(values[:, :1] * unit(values[:, 1:]))
    if values.shape[1] == 4:
        return from_quaternions(values)
    first, second, third = (from_rotation_vector(values * np.eye(3)["XYZ".index(axis)]) for axis in mode)
    return third @ second @ first


def _track(owner: bpy.types.PoseBone, curves: Channels, poses: Array | None, size: float) -> Track:
    """With no parent, reach or tolerance yet. Without [F, 4, 4] `poses`, it is in its parent's space."""
    values = np.column_stack([keys_of(curve)[:, 1] for curve in curves]).astype(float)
    turning = sorted((c.array_index, at) for at, c in enumerate(curves) if not c.data_path.endswith("location"))
    columns, (turns, shifts) = [at for _, at in turning], np.zeros((2, len(values), 3, len(curves)))
    own = _rotations(owner.rotation_mode, values[:, columns]) if len(columns) > 2 else np.eye(3)[None]
    for nudge, column in zip(NUDGE * np.eye(len(columns)), columns if len(columns) > 2 else (), strict=False):
        change = _rotations(owner.rotation_mode, values[:, columns] + nudge) @ transposed(own)
        turns[..., column] = (change - transposed(change))[:, [2, 0, 1], [1, 2, 0]] / (2 * NUDGE)
    for column in set(range(len(curves))) - set(columns):
        shifts[:, curves[column].array_index, column] = size
    if poses is None:
        return Track(values, turns, shifts, np.zeros((len(values), 3)), -1, 1.0, np.ones(len(values)))
    carrier = poses[:, :3, :3] @ transposed(own)
    return Track(values, carrier @ turns, carrier @ shifts, size * poses[:, :3, 3], -1, 1.0, np.ones(len(values)))


def _write(curves: Channels, values: Array, keys: Keys, first_frame: int) -> None:
    for column, curve in enumerate(curves):
        count = 1 if keys.constant[column] else len(keys.frames)
        frames = keys.frames[:count]
        set_smooth_keys(curve, first_frame + frames, values[frames, column], keys.slopes[:count, column])


def thin_object(thing: bpy.types.Object, frames: range, tolerance: float, reach: float, centimetre: float) -> None:
    """The object's own transform. `centimetre` is in the units of its location."""
    if len(frames) > 2 and (curves := _dense_channels(thing, frames).get("")):
        track = _track(thing, curves, None, 1 / centimetre)
        track = replace(track, reach=reach, tolerance=tolerance * track.tolerance)
        _write(curves, track.values, fit_keys([track], np.array([0, len(frames) - 1]))[0], frames[0])


def _tolerances(binding: Binding, heads: Array, frames: range, thinning: Thinning) -> Array:
    """[F, bones] from the bones' [F, bones, 3] heads in cm."""
    allowed = np.full(heads.shape[:2], thinning.tolerance, float)
    character, parts = binding.character, parts_of(binding.character)
    for part, first, last in thinning.touching:
        rows = slice(max(first - frames[0], 0), max(last + 1 - frames[0], 0))
        own = parts.joints[parts.names.index(part)]
        bones = binding.bones[[j for j, parent in enumerate(character.parents) if own and own in (j, parent)]]
        allowed[rows, bones[bones >= 0]] = TOUCHING_SHARE * thinning.tolerance
    for bone in binding.bones[character.feet][binding.bones[character.feet] >= 0]:
        slow = np.linalg.norm(np.diff(heads[:, bone], axis=0), axis=1) * thinning.fps < PLANTED_SPEED
        allowed[np.convolve(slow, [1, 1]) > 0, bone] = min(PLANTED_SHARE * thinning.tolerance, MOST_PLANTED)
    return allowed


def _reach(bone: bpy.types.PoseBone, is_end: bool, centimetre: float) -> float:
    """A bone with no keyed child answers for its tip. Others show their faults in their children."""
    return float(np.clip(bone.bone.length / centimetre * is_end, LEAST_REACH, MOST_REACH))


def thin_bones(
    armature: bpy.types.Object, binding: Binding, frames: range, thinning: Thinning, centimetre: float
) -> Sliced[None]:
    """Of the action that the armature plays. What constraints make of the curves is checked in Blender."""
    everything, dense = list(armature.pose.bones), _dense_channels(armature, frames)
    bones = [bone for bone in everything if bone.path_from_id() in dense]
    if len(frames) < 3 or not bones:
        return
    poses, worlds = yield from in_pieces(frames, lambda some: poses_of(armature, some))
    in_scene = (np.linalg.inv(worlds[0]) @ worlds)[:, None] @ poses[..., 3:] if "" in dense else poses[..., 3:]
    allowed = _tolerances(binding, in_scene[..., :3, 0] / centimetre, frames, thinning)
    allowed *= 1 - OBJECT_SHARE * ("" in dense)
    parents = [next((bones.index(up) for up in bone.parent_recursive if up in bones), -1) for bone in bones]
    tracks = []
    for number, (bone, parent) in enumerate(zip(bones, parents, strict=True)):
        column = everything.index(bone)
        track = _track(bone, dense[bone.path_from_id()], poses[:, column].astype(float), 1 / centimetre)
        reach = _reach(bone, number not in parents, centimetre)
        tracks.append(replace(track, parent=parent, reach=reach, tolerance=allowed[:, column]))
        yield from pause()
    judged = [bone for bone in binding.bones.tolist() if 0 <= bone < len(everything)]
    tips = np.array([[(0, 0), (0, everything[bone].bone.length), (0, 0), (1, 1)] for bone in judged])
    required = np.array([0, len(frames) - 1])
    for tries in range(MOST_TRIES + 1):
        fitted = yield from aside(fit_keys, tracks, required)
        for bone, track, keys in zip(bones, tracks, fitted, strict=True):
            _write(dense[bone.path_from_id()], track.values, keys, frames[0])
            yield from pause()
        if not any(bone.constraints for bone in everything):
            break
        shown = (yield from in_pieces(frames, lambda some: poses_of(armature, some)))[0]
        errors = np.linalg.norm((shown - poses)[:, judged] @ tips, axis=2) / centimetre
        excess = np.maximum(errors[..., 0] / allowed[:, judged], errors[..., 1] / thinning.tolerance).max(1)
        if excess.max() <= 1:
            break
        tracks = [replace(track, tolerance=track.tolerance / np.maximum(1.3 * excess, 1)) for track in tracks]
        required = np.arange(len(frames)) if tries == MOST_TRIES - 1 else required
    if all(keys.constant.all() for keys in fitted):  # or the action would be one frame long
        set_smooth_keys(
            dense[bones[0].path_from_id()][0], np.array(frames)[[0, -1]], tracks[0].values[[0, 0], 0], np.zeros(2)
        )
