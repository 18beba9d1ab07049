"""Cleaning up as functions of (source, target), for a scorer to call. Results: docs/results.md."""

import bpy
import numpy as np

import camr_blender
from camr_blender.humanoid.pose import forward_kinematics
from camr_blender.humanoid.skeleton import BODY_JOINTS
from camr_blender.humanoid.types import Array
from camr_blender.scene.reading.characters import read_source_clip


def copied_then_cleaned(source: bpy.types.Object, target: bpy.types.Object) -> None:
    camr_blender.retarget(source, target, method="copy")
    camr_blender.clean_up(target)


def _joints(armature: bpy.types.Object) -> Array:
    take = read_source_clip(armature)
    return forward_kinematics(take.binding.character.joints, take.motion)[1][:, :BODY_JOINTS]


def moved_by_cleaning(armature: bpy.types.Object) -> float:
    """Mean centimetres of the body's joints, on a character scaled to 180."""
    before = _joints(armature)
    camr_blender.clean_up(armature)
    return float(np.linalg.norm(_joints(armature) - before, axis=-1).mean())
