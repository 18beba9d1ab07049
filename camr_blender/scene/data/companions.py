"""What belongs to a clip besides its armature's action: the animation of shape keys, and of other objects.

From Blender 4.4 on that is a slot of the same action. Before, and from an FBX file, it is an action of its own.
"""

from collections.abc import Iterable

import bpy

from .actions import animates, own_slot, playing_actions
from .results import ORIGIN, RECORD, origin_of
from .skins import meshes_of

FACE_ACTIONS = "camr_face"  # of a result before Blender 4.4: its actions for shape keys, by the names of these
LONGEST_NAME = 63  # bytes


def shape_keys_of(armature: bpy.types.Object) -> dict[str, bpy.types.Key]:
    """By the names of its meshes."""
    return {mesh.name: mesh.data.shape_keys for mesh in meshes_of(armature) if mesh.data.shape_keys}


def _stashed(owner: bpy.types.ID) -> dict[str, bpy.types.Action]:
    tracks = owner.animation_data.nla_tracks if owner.animation_data else ()
    return {track.name: track.strips[0].action for track in tracks if len(track.strips) == 1}


def named_companion(
    owner: bpy.types.ID, armature: bpy.types.Object, action: bpy.types.Action
) -> bpy.types.Action | None:
    """One that camr or an importer made together with the action."""
    if hasattr(action, "slots") and own_slot(action, owner):
        return action
    if owner.id_type == "KEY" and (made := action.get(FACE_ACTIONS, {}).get(owner.name)):
        return made
    theirs = _stashed(owner)
    on_same_track = (theirs.get(track) for track, each in _stashed(armature).items() if each == action)
    _, separator, take = action.name.partition("|")
    of_same_take = f"{owner.name}|{take}".encode()[:LONGEST_NAME].decode(errors="ignore")
    return next(filter(None, on_same_track), None) or (bpy.data.actions.get(of_same_take) if separator else None)


def plays_along(owner: bpy.types.ID, armature: bpy.types.Object, action: bpy.types.Action | None) -> bool:
    """Whether what it plays goes with the action, which it does unless it is known to be another clip's."""
    playing = set(playing_actions(owner))
    others = (each for each in bpy.data.actions if each not in (action, origin_of(action)))
    return bool(playing) and not any(
        named_companion(owner, armature, other) in playing and animates(other, armature) for other in others
    )


def companions(armature: bpy.types.Object, action: bpy.types.Action) -> dict[bpy.types.ID, bpy.types.Action]:
    """A retarget has only its face. A cleaned action has all that its origin had."""
    is_retarget, found = RECORD in action and ORIGIN not in action, {}
    others = [each for each in bpy.context.scene.objects if each != armature] * (not is_retarget)
    for owner in (*bpy.data.shape_keys, *others):
        playing = owner.animation_data and owner.animation_data.action
        if own := named_companion(owner, armature, origin_of(action)):
            found[owner] = own
        elif playing and not is_retarget and plays_along(owner, armature, action):
            found[owner] = playing
    return found


def discard(actions: Iterable[bpy.types.Action]) -> None:
    """Results that were never played, with their actions for shape keys."""
    actions = list(actions)
    faces = {each for action in actions for each in action.get(FACE_ACTIONS, {}).values() if each}
    bpy.data.batch_remove(actions)
    bpy.data.batch_remove([each for each in faces if not each.users])
