"""Actions across Blender versions: slots and channel bags from 4.4 on, plain curves before."""

from collections.abc import Iterator, Sequence

import bpy
import numpy as np

from ..humanoid.types import Array

_LINEAR = 1


def curves_of(action: bpy.types.Action) -> Iterator[bpy.types.FCurve]:
    if not hasattr(action, "layers"):
        yield from action.fcurves
        return
    for layer in action.layers:
        for strip in layer.strips:
            for bag in strip.channelbags:
                yield from bag.fcurves


def animates(action: bpy.types.Action, armature: bpy.types.Object) -> bool:
    """Whether the action has keys for any of the armature's bones."""
    bones = {bone.path_from_id() for bone in armature.pose.bones}
    return any(curve.data_path.rpartition(".")[0] in bones for curve in curves_of(action))


def assign(thing: bpy.types.Object, action: bpy.types.Action | None) -> None:
    animation = thing.animation_data or thing.animation_data_create()
    animation.action = action
    if action and hasattr(animation, "action_slot") and animation.action_slot is None:
        animation.action_slot = next(iter(animation.action_suitable_slots), None)


def playing_actions(thing: bpy.types.Object) -> list[bpy.types.Action]:
    animation = thing.animation_data
    if animation is None:
        return []
    return [action for action in (animation.action, *(strip.action for strip in playing_strips(thing))) if action]


def playing_strips(thing: bpy.types.Object) -> list[bpy.types.NlaStrip]:
    animation = thing.animation_data
    tracks = list(animation.nla_tracks) if animation and animation.use_nla else []
    tracks = [track for track in tracks if track.is_solo] or [track for track in tracks if not track.mute]
    return [strip for track in tracks for strip in track.strips if not strip.mute]


def set_keys(
    thing: bpy.types.Object, path: str, group: str, frames: Sequence[int], values: Array, index: int | None = None
) -> None:
    """Replace the keys of a property in the object's action by [F, components] values, all at once."""
    action = thing.animation_data.action
    for component, column in enumerate(values.T):
        curve = _curve(action, thing, path, component if index is None else index, group)
        curve.keyframe_points.clear()
        curve.keyframe_points.add(len(frames))
        curve.keyframe_points.foreach_set("co", np.column_stack([frames, column]).astype(np.float32).ravel())
        curve.keyframe_points.foreach_set("interpolation", np.full(len(frames), _LINEAR, np.int32))
        curve.update()


def _curve(action: bpy.types.Action, thing: bpy.types.Object, path: str, index: int, group: str) -> bpy.types.FCurve:
    if not hasattr(action, "layers"):
        return action.fcurves.find(path, index=index) or action.fcurves.new(path, index=index, action_group=group)
    if not action.slots:
        thing.animation_data.action_slot = action.slots.new("OBJECT", thing.name)
        action.layers.new("Layer").strips.new(type="KEYFRAME")
    bag = action.layers[0].strips[0].channelbag(action.slots[0], ensure=True)
    curve = bag.fcurves.find(path, index=index)
    if curve is None:
        curve = bag.fcurves.new(path, index=index)
        curve.group = bag.groups.get(group) or bag.groups.new(group)
    return curve


def push_to_nla(thing: bpy.types.Object) -> None:
    """Move the object's action to a new track on top."""
    animation = thing.animation_data
    action = animation.action
    track = animation.nla_tracks.new()
    track.name = action.name
    track.strips.new(action.name, int(action.frame_range[0]), action)
    animation.action = None
