"""Actions across Blender versions: slots and channel bags from 4.4 on, plain curves before."""

from collections.abc import Iterator, Sequence
from typing import Any

import bpy
import numpy as np

from ...humanoid.types import Array

LINEAR, _BEZIER, _ALIGNED = 1, 2, 3


def _curve_owners(action: bpy.types.Action) -> list[Any]:
    if not hasattr(action, "layers"):
        return [action]
    return [bag for layer in action.layers for strip in layer.strips for bag in strip.channelbags]


def curves_of(action: bpy.types.Action) -> Iterator[bpy.types.FCurve]:
    return (curve for owner in _curve_owners(action) for curve in owner.fcurves)


def animates(action: bpy.types.Action, armature: bpy.types.Object) -> bool:
    """Whether the action has keys for any of the armature's bones."""
    bones = {bone.path_from_id() for bone in armature.pose.bones}
    return any(curve.data_path.rpartition(".")[0] in bones for curve in curves_of(action))


def _curves_by_slot(action: bpy.types.Action, kind: str) -> dict[Any, list[bpy.types.FCurve]]:
    bags = _curve_owners(action)
    return {bag.slot: list(bag.fcurves) for bag in bags if bag.slot.target_id_type in (kind, "UNSPECIFIED")}


def own_slot(action: bpy.types.Action, owner: bpy.types.ID) -> Any:
    """The slot that an object or a mesh's shape keys play or have stashed, or else the one that is named after them."""
    animation = owner.animation_data
    users = [animation, *(strip for track in animation.nla_tracks for strip in track.strips)] if animation else []
    used = (user.action_slot for user in users if user.action == action and user.action_slot)
    slots = (slot for slot in action.slots if slot.target_id_type == owner.id_type)
    return next(used, None) or next((slot for slot in slots if slot.name_display == owner.name), None)


def slot_for(action: bpy.types.Action, thing: bpy.types.ID) -> Any:
    """The slot that is assigned, if it moves the object's bones; else the one that moves most of them."""
    if not getattr(thing, "pose", None) and (own := own_slot(action, thing)):
        return own
    if thing.id_type == "KEY":
        return None
    animation, by_slot = thing.animation_data, _curves_by_slot(action, "OBJECT")
    bones = {bone.path_from_id() for bone in thing.pose.bones} if thing.pose else set()
    moved = {slot: len(bones & {c.data_path.rpartition(".")[0] for c in curves}) for slot, curves in by_slot.items()}
    assigned = animation.action_slot if animation and animation.action == action else None
    if assigned in moved and (moved[assigned] or not any(moved.values())):
        return assigned
    return max(moved, key=lambda slot: (moved[slot], slot.name_display == thing.name), default=None)


def curves_for(action: bpy.types.Action, thing: bpy.types.Object) -> list[bpy.types.FCurve]:
    """The curves of the action that are meant for this object."""
    if not hasattr(action, "slots"):
        return list(action.fcurves)
    return _curves_by_slot(action, thing.id_type).get(slot_for(action, thing), [])


def key_range(action: bpy.types.Action, thing: bpy.types.Object) -> tuple[float, float] | None:
    """The action's manual range, or else that of its keys for this object."""
    curves = curves_for(action, thing)
    if not curves:
        return None
    if action.use_frame_range or any(curve.modifiers for curve in curves):
        return action.frame_range[0], action.frame_range[1]
    ranges = [curve.range() for curve in curves if not curve.is_empty] or [action.frame_range]
    return min(each[0] for each in ranges), max(each[1] for each in ranges)


def keys_of(curve: bpy.types.FCurve, field: str = "co") -> Array:
    """[keys, 2] frames and values."""
    keys = np.empty((len(curve.keyframe_points), 2), np.float32)
    curve.keyframe_points.foreach_get(field, keys.ravel())
    return keys


def varies(curve: bpy.types.FCurve) -> bool:
    """Whether a bone's curve ever leaves the rest pose."""
    at_rest = curve.data_path.endswith("scale") or (curve.data_path.endswith("quaternion") and not curve.array_index)
    return bool(np.abs(keys_of(curve)[:, 1] - at_rest).max(initial=0) > 1e-4)


def plays_right_slot(thing: bpy.types.Object) -> bool:
    animation = thing.animation_data
    if not (animation and animation.action and hasattr(animation, "action_slot")):
        return True
    return bool(slot_for(animation.action, thing) in (None, animation.action_slot))


def assign(thing: bpy.types.Object, action: bpy.types.Action | None) -> None:
    animation = thing.animation_data or thing.animation_data_create()
    slot = slot_for(action, thing) if hasattr(action, "slots") and thing.id_type == "KEY" else None
    animation.action = action
    if slot or not plays_right_slot(thing):
        animation.action_slot = slot or slot_for(action, thing)


def playing_actions(thing: bpy.types.Object) -> list[bpy.types.Action]:
    animation = thing.animation_data
    if animation is None:
        return []
    return [action for action in (animation.action, *(strip.action for strip in playing_strips(thing))) if action]


def playing_tracks(thing: bpy.types.Object) -> list[bpy.types.NlaTrack]:
    animation = thing.animation_data
    tracks = list(animation.nla_tracks) if animation and animation.use_nla else []
    return [track for track in tracks if track.is_solo] or [track for track in tracks if not track.mute]


def playing_strips(thing: bpy.types.Object) -> list[bpy.types.NlaStrip]:
    return [strip for track in playing_tracks(thing) for strip in track.strips if not strip.mute]


def is_still(thing: bpy.types.Object) -> bool:
    """Whether all that it plays is at most a pose. Mixamo's characters come with one, two frames long."""
    curves = (curve for action in playing_actions(thing) for curve in curves_for(action, thing) if not curve.is_empty)
    return not any((np.ptp(keys_of(curve), axis=0) > (1.5, 1e-3)).all() for curve in curves)


def set_keys(
    thing: bpy.types.Object, path: str, group: str, frames: Sequence[float], values: Array, index: int | None = None
) -> None:
    """Replace the keys of a property in the object's action by [F, components] values, all at once."""
    animation = thing.animation_data
    if hasattr(animation, "action_slot") and animation.action_slot is None:
        animation.action_slot = new_slot(animation.action, thing)
    slot = getattr(animation, "action_slot", None)
    for component, column in enumerate(values.T):
        curve = curve_in(animation.action, slot, path, component if index is None else index, group)
        set_linear_keys(curve, frames, column)


def set_linear_keys(curve: bpy.types.FCurve, frames: Sequence[float], values: Array) -> None:
    curve.keyframe_points.clear()
    curve.keyframe_points.add(len(frames))
    curve.keyframe_points.foreach_set("co", np.column_stack([frames, values]).astype(np.float32).ravel())
    curve.keyframe_points.foreach_set("interpolation", np.full(len(frames), LINEAR, np.int32))
    curve.update()


def set_smooth_keys(curve: bpy.types.FCurve, frames: Array, values: Array, slopes: Array) -> None:
    """Handles reach a third of the way to the next key, which makes each segment the cubic with these slopes."""
    keys, gaps = curve.keyframe_points, np.diff(frames) if len(frames) > 1 else np.ones(1)
    keys.clear()
    keys.add(len(frames))
    for field, number in (("interpolation", _BEZIER), ("handle_left_type", _ALIGNED), ("handle_right_type", _ALIGNED)):
        keys.foreach_set(field, np.full(len(frames), number, np.int32))
    before, after = np.r_[gaps[0], gaps][: len(frames)], np.r_[gaps, gaps[-1]][: len(frames)]
    for field, offsets in (("co", 0), ("handle_left", -before / 3), ("handle_right", after / 3)):
        keys.foreach_set(
            field, np.column_stack([frames + offsets, values + slopes * offsets]).astype(np.float32).ravel()
        )
    curve.id_data.update_tag()


def new_slot(action: bpy.types.Action, owner: bpy.types.ID) -> Any:
    """None before Blender 4.4."""
    return action.slots.new(owner.id_type, owner.name) if hasattr(action, "slots") else None


def curve_in(action: bpy.types.Action, slot: Any, path: str, index: int = 0, group: str = "") -> bpy.types.FCurve:
    """It is made if it is not there."""
    if not hasattr(action, "layers"):
        return action.fcurves.find(path, index=index) or action.fcurves.new(path, index=index, action_group=group)
    if not action.layers:
        action.layers.new("Layer").strips.new(type="KEYFRAME")
    bag = action.layers[0].strips[0].channelbag(slot, ensure=True)
    curve = bag.fcurves.find(path, index=index)
    if curve is None:
        curve = bag.fcurves.new(path, index=index)
        if group:
            curve.group = bag.groups.get(group) or bag.groups.new(group)
    return curve


def remove_bone_curves(action: bpy.types.Action) -> None:
    for owner in _curve_owners(action):
        for curve in [curve for curve in owner.fcurves if curve.data_path.startswith("pose.")]:
            owner.fcurves.remove(curve)


def shift_keys(action: bpy.types.Action, frames: float) -> None:
    action.use_frame_range = False
    for curve in curves_of(action):
        for field in ("co", "handle_left", "handle_right"):
            points = keys_of(curve, field)
            points[:, 0] += frames
            curve.keyframe_points.foreach_set(field, points.ravel())
        curve.update()


def put_on_track(thing: bpy.types.ID, action: bpy.types.Action, track: bpy.types.NlaTrack) -> bpy.types.NlaStrip:
    track.name = action.name
    slot = slot_for(action, thing) if hasattr(action, "slots") else None
    strip = track.strips.new(action.name, int(action.frame_range[0]), action)
    if hasattr(strip, "action_slot"):
        strip.action_slot = slot
    return strip


def push_to_nla(thing: bpy.types.Object) -> None:
    """Move the object's action to a new track on top, where it plays as it did."""
    animation = thing.animation_data
    strip = put_on_track(thing, animation.action, animation.nla_tracks.new())
    strip.blend_type, strip.extrapolation = animation.action_blend_type, animation.action_extrapolation
    if animation.action_influence < 1:
        strip.influence, strip.use_animated_influence = animation.action_influence, True
    animation.action, animation.action_blend_type, animation.action_influence = None, "REPLACE", 1.0
