"""Keys a recording of a live source, in an action of its own that nothing plays yet."""

import bpy
import numpy as np

from ...common.slices import Sliced, at_once, pause
from ...humanoid.types import Array
from ..data.keys import convert, key_basis
from ..data.results import TAKE, keep
from .keying import filling_action

FORMAT_VERSION = 1


def bone_poses(armature: bpy.types.Object, graph: bpy.types.Depsgraph) -> Array:
    """[bones, 4, 4] in the world, as Blender shows them now."""
    evaluated, flat = armature.evaluated_get(graph), np.empty(16 * len(armature.pose.bones), np.float32)
    evaluated.pose.bones.foreach_get("matrix", flat)
    return np.array(evaluated.matrix_world) @ flat.reshape(-1, 4, 4).transpose(0, 2, 1)


def key_take(armature: bpy.types.Object, frames: list[int], poses: Array, name: str) -> bpy.types.Action:
    """From [F, bones, 4, 4] `bone_poses`. Whatever moved the object goes into its bones' keys."""
    bones, poses = armature.pose.bones, np.linalg.inv(np.array(armature.matrix_world)) @ poses

    def fill() -> Sliced[list[str]]:
        for at, bone in enumerate(bones):
            parent = poses[:, bones.find(bone.parent.name)] if bone.parent else None
            key_basis(
                armature, bone, frames, convert(bone.bone, poses[:, at], parent, to_basis=True), 1e-4 * bone.length
            )
            yield from pause()
        return []

    action, _ = at_once(filling_action(armature, name, fill()))
    action[TAKE] = FORMAT_VERSION
    keep(action)
    return action
