"""Turns bones' matrices into keys on their own channels."""

import math
from collections.abc import Sequence

import bpy
import numpy as np
from mathutils import Euler, Matrix

from ...humanoid.rotations import nearest_rotation, to_quaternions, unit
from ...humanoid.types import Array
from .actions import set_keys

_ROTATION_CHANNELS = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}
AT_REST = {
    "location": (0, 0, 0),
    "scale": (1, 1, 1),
    "rotation_quaternion": (1, 0, 0, 0),
    "rotation_axis_angle": (0, 0, 1, 0),
    "rotation_euler": (0, 0, 0),
}


def rotation_channel(bone: bpy.types.PoseBone) -> str:
    return _ROTATION_CHANNELS.get(bone.rotation_mode, "rotation_euler")


def convert(bone: bpy.types.Bone, matrices: Array, parent: Array | None, *, to_basis: bool) -> Array:
    """Between a bone's [F, 4, 4] basis and its matrix in armature space, given its parent's matrices."""
    if bone.use_inherit_rotation and bone.use_local_location:
        carried = np.array(bone.matrix_local)
        if parent is not None:
            carried = parent @ np.linalg.inv(np.array(bone.parent.matrix_local)) @ carried
        return np.linalg.inv(carried) @ matrices if to_basis else carried @ matrices
    converted = []
    for frame, matrix in enumerate(matrices):
        above = (
            {}
            if parent is None
            else {"parent_matrix": Matrix(parent[frame]), "parent_matrix_local": bone.parent.matrix_local}
        )
        converted.append(bone.convert_local_to_pose(Matrix(matrix), bone.matrix_local, invert=to_basis, **above))
    return np.array(converted)


def key_basis(
    armature: bpy.types.Object, bone: bpy.types.PoseBone, frames: Sequence[int], basis: Array, still: float
) -> None:
    """Key the rotation, and the location if it is ever further than `still` from rest."""
    set_keys(
        armature,
        bone.path_from_id(rotation_channel(bone)),
        bone.name,
        frames,
        rotation_values(bone.rotation_mode, basis),
    )
    if np.abs(basis[:, :3, 3]).max() > still:
        set_keys(armature, bone.path_from_id("location"), bone.name, frames, basis[:, :3, 3])


def rotation_values(mode: str, basis: Array) -> Array:
    matrices = nearest_rotation(basis[:, :3, :3])
    if mode == "QUATERNION":
        return to_quaternions(matrices)
    if mode == "AXIS_ANGLE":
        quaternions = to_quaternions(matrices)
        axes = np.where(quaternions[:, 1:].any(1, keepdims=True), unit(quaternions[:, 1:]), (0, 1, 0))
        # Passing through no rotation reverses the axis; a negative angle keeps it steady instead.
        signs = np.cumprod(np.r_[1, np.where((axes[1:] * axes[:-1]).sum(1) < 0, -1, 1)])[:, None]
        return signs * np.column_stack([2 * np.arccos(quaternions[:, 0].clip(-1, 1)), axes])
    angles = [Euler((0, 0, 0), mode)]
    for matrix in matrices:
        angles.append(Matrix(matrix).to_euler(mode, angles[-1]))
    return np.array(angles[1:])


def key_rest(
    armature: bpy.types.Object, bone: bpy.types.PoseBone, frame: int, animated: set[str], *, if_posed: bool = True
) -> None:
    """One key at rest on each channel that other animation would move, and on those that are posed now."""
    for channel in ("location", rotation_channel(bone), "scale"):
        path = bone.path_from_id(channel)
        if path in animated or (if_posed and not math.dist(getattr(bone, channel), AT_REST[channel]) < 2e-5):
            set_keys(armature, path, bone.name, [frame], np.array([AT_REST[channel]], float))
