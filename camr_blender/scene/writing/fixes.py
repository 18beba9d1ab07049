"""Lays an armature's fix layers over another pose than that of its base layer."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy
import numpy as np
from mathutils import Quaternion

from ..data.actions import curves_for
from ..data.keys import AT_REST
from ..data.layers import layers_of


def _fixed_paths(armature: bpy.types.Object) -> dict[str, bool]:
    """The bones' channels that fixes have keys on, and whether these replace the base."""
    animation, layers = armature.animation_data, layers_of(armature)
    fixes = [(strip.action, strip.blend_type) for track in layers.fix_tracks for strip in track.strips]
    fixes += [(animation.action, animation.action_blend_type)] if layers.active_is_fix else []
    curves = ((curve, blend) for action, blend in fixes if action for curve in curves_for(action, armature))
    return {
        curve.data_path: blend == "REPLACE"
        for curve, blend in curves
        if curve.data_path.startswith("pose.bones") and curve.data_path.rpartition(".")[2] in AT_REST
    }


def _base_values(armature: bpy.types.Object, paths: list[str], frame: float) -> dict[str, list[float]]:
    values = {path: list(map(float, AT_REST[path.rpartition(".")[2]])) for path in paths}
    track = layers_of(armature).base_track
    strips = [strip for strip in track.strips if strip.action] if track else []
    if strip := next((each for each in reversed(strips) if each.frame_start <= frame), strips[0] if strips else None):
        time = (
            strip.action_frame_start
            + (np.clip(frame, strip.frame_start, strip.frame_end) - strip.frame_start) / strip.scale
        )
        for curve in (curve for curve in curves_for(strip.action, armature) if curve.data_path in values):
            values[curve.data_path][curve.array_index] = curve.evaluate(time)
    return values


@contextmanager
def under_fixes(armature: bpy.types.Object, frame: float) -> Iterator[None]:
    """What Blender's own evaluation has beyond the base is added to the pose that is set meanwhile."""
    fixed = _fixed_paths(armature)
    channels = {path: armature.path_resolve(path) for path in fixed if _resolves(armature, path)}
    own = {path: np.array(channel) for path, channel in channels.items()}
    bases = _base_values(armature, list(own), frame) if own else {}
    yield
    for path, channel in channels.items():
        if fixed[path] or np.array_equal(channel, own[path]):  # or the new pose has left the bone alone
            channel[:] = own[path]
        elif path.endswith("quaternion"):
            channel[:] = channel @ Quaternion(bases[path]).normalized().inverted() @ Quaternion(own[path])
        else:
            channel[:] = np.array(channel) + own[path] - bases[path]


def _resolves(armature: bpy.types.Object, path: str) -> bool:
    try:
        armature.path_resolve(path)
    except ValueError:  # the bone is gone
        return False
    return True
