"""Lays clips out as NLA strips, with their faces and other objects, so that Blender's exporters keep each whole."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import bpy
import numpy as np

from ..humanoid.types import Array
from ..scene.data.actions import curve_in, curves_for, new_slot, put_on_track, set_linear_keys, shift_keys
from ..scene.data.companions import companions

Companions = dict[bpy.types.ID, list[bpy.types.FCurve]]
Tracks = dict[tuple[str, int], Array]  # [F] by the path and the index of a curve
GAP = 2  # frames between strips


def curves_beside(armature: bpy.types.Object, action: bpy.types.Action) -> Companions:
    found = {owner: curves_for(each, owner) for owner, each in companions(armature, action).items()}
    return {owner: curves for owner, curves in found.items() if curves}


def sampled(curves: Sequence[bpy.types.FCurve], frames: range) -> Tracks:
    return {(c.data_path, c.array_index): np.array([c.evaluate(f) for f in frames]) for c in curves if not c.mute}


def lay_out(
    armature: bpy.types.Object,
    actions: Sequence[bpy.types.Action],
    beside: Sequence[Mapping[bpy.types.ID, Tracks]],
    *,
    in_a_row: bool,
) -> int:
    """Returns the last frame.

    The glTF exporter joins tracks of one name, and gets none of the armature's.
    The FBX exporter makes a take of each strip of each object in the file, with whatever else moves on its frames.
    So for that one the clips are `in_a_row`, and other objects follow doubles.
    """
    lengths = [round(action.frame_range[1] - action.frame_range[0]) for action in actions]
    starts = [0, *accumulate((length + GAP) * in_a_row for length in lengths)]
    for owner in (*bpy.data.objects, *bpy.data.shape_keys):
        _silence(owner)
    doubles = {owner: _double(owner) for each in beside for owner in each if in_a_row and owner.id_type == "OBJECT"}
    for action, own, start in zip(actions, beside, starts, strict=False):
        if in_a_row:
            shift_keys(action, start - action.frame_range[0])
            _add_strip(armature, action, action.name).extrapolation = "NOTHING"
        for owner, tracks in own.items():
            player, made = doubles.get(owner, owner), bpy.data.actions.new(f"{action.name} {owner.name}")
            slot = new_slot(made, player)
            for (path, index), values in tracks.items():
                set_linear_keys(curve_in(made, slot, path, index), range(start, start + len(values)), values)
            _add_strip(player, made, action.name).extrapolation = "NOTHING" if owner.id_type == "KEY" else "HOLD"
    return max(start + length for start, length in zip(starts, lengths, strict=False))


def _silence(owner: bpy.types.ID) -> None:
    if animation := owner.animation_data:
        animation.use_tweak_mode = False
        animation.action, animation.use_nla = None, True
        for track in list(animation.nla_tracks):
            animation.nla_tracks.remove(track)


def _add_strip(owner: bpy.types.ID, action: bpy.types.Action, name: str) -> bpy.types.NlaStrip:
    track = (owner.animation_data or owner.animation_data_create()).nla_tracks.new()
    strip = put_on_track(owner, action, track)
    track.name = name
    return strip


def _double(thing: bpy.types.Object) -> bpy.types.Object:
    """In no scene, and so in no file."""
    double = thing.copy()
    for bone in (None, *(thing.pose.bones if thing.pose else ())):
        constraint = (bone or thing).constraints.new("COPY_TRANSFORMS")
        constraint.target, constraint.subtarget = double, bone.name if bone else ""
    return double
