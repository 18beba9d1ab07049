"""Reads an armature's bones and evaluated poses."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import bpy
import numpy as np

from ..humanoid.types import Array, Rig


def ordered_bones(armature: bpy.types.Object) -> list[bpy.types.Bone]:
    return sorted(armature.data.bones, key=lambda bone: len(bone.parent_recursive))


def read_rig(armature: bpy.types.Object) -> Rig:
    bones = ordered_bones(armature)
    index = {bone.name: number for number, bone in enumerate(bones)}
    parents = tuple(index[bone.parent.name] if bone.parent else -1 for bone in bones)
    rest = np.array(armature.matrix_world) @ np.array([bone.matrix_local for bone in bones]).reshape(-1, 4, 4)
    return Rig(armature.name, tuple(index), parents, rest)


def read_poses(armature: bpy.types.Object, rig: Rig, frames: Sequence[int]) -> Array:
    scene = bpy.context.scene
    order = [armature.pose.bones.find(name) for name in rig.bones]
    flat = np.empty(16 * len(order), np.float32)
    poses = np.empty((len(frames), len(order), 4, 4))
    for row, frame in enumerate(frames):
        scene.frame_set(frame)
        armature.pose.bones.foreach_get("matrix", flat)
        poses[row] = np.array(armature.matrix_world) @ flat.reshape(-1, 4, 4)[order].transpose(0, 2, 1)
    return poses
