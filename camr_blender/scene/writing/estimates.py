"""Puts the performances of an estimator's file into the scene: one skeleton, with an action for each."""

import json

import bpy
import numpy as np

from ...formats.estimates.standardising import Performance
from ...humanoid.rotations import to_quaternions
from ...humanoid.skeleton import JOINTS
from ..data.actions import assign, set_keys
from ..data.results import IMPORT_NOTES, keep
from ..data.skeletons import add_skeleton, bone_name


def add_performances(name: str, performances: dict[str, Performance]) -> bpy.types.Object:
    """They start on frame 1, and keep their real time at the scene's rate. The first one plays."""
    first, render = next(iter(performances.values())), bpy.context.scene.render
    armature, actions = add_skeleton(name, first.joints, first.present), []
    for label, performance in performances.items():
        actions.append(action := bpy.data.actions.new(label or name))
        action[IMPORT_NOTES] = json.dumps({"format_version": 1, "notes": performance.notes})
        assign(armature, action)
        keep(action)
        motion, rate = performance.motion, render.fps / render.fps_base / performance.motion.fps
        frames = (1 + np.arange(len(motion)) * (1 if abs(rate - 1) < 1e-3 else rate)).tolist()
        for joint in np.flatnonzero(first.present):
            bone = armature.pose.bones[bone_name(JOINTS[joint])]
            axes = np.array(bone.bone.matrix_local)[:3, :3]
            turns = to_quaternions(axes.T @ motion.rotations[:, joint] @ axes)
            set_keys(armature, bone.path_from_id("rotation_quaternion"), bone.name, frames, turns)
            if not joint:  # other people in the file may have other legs
                root = motion.root * first.joints[0, 2] / performance.joints[0, 2]
                set_keys(
                    armature, bone.path_from_id("location"), bone.name, frames, (root - first.joints[0]) / 100 @ axes
                )
    assign(armature, actions[0])
    return armature
