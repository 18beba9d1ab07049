"""Writes a motion to a new action on the target, and checks that Blender then shows that motion."""

from collections.abc import Mapping
from dataclasses import replace

import bpy
import numpy as np

from ...common.slices import Sliced, aside, at_once, pause
from ...humanoid.rig.binding import Binding
from ...humanoid.rig.bone_poses import bone_moves
from ...humanoid.rig.root_path import root_move, travel_of
from ...humanoid.rig.side_bones import SideMotion, side_moves
from ...humanoid.skeleton import HEIGHT
from ...humanoid.types import Array, Motion
from ..data.actions import curves_for, keys_of, playing_actions
from ..data.keys import key_rest
from ..data.layers import base_action, play
from ..data.object_root import CARRIES_ROOT, is_root, key_object
from ..data.results import keep, record_of
from .checking import check_pose
from .controls import control_moves
from .costumes import key_costume
from .influences import Moves, influences_on
from .keying import filling_action, key_controls, key_switches, with_free_parents
from .thinning import BODY_REACH, OBJECT_SHARE, Thinning, thin_bones, thin_object


def keying_motion(
    armature: bpy.types.Object,
    binding: Binding,
    motion: Motion,
    first_frame: int,
    name: str,
    root_motion: str,
    side_bones: Mapping[str, SideMotion] | None = None,
    thinning: Thinning | None = None,
) -> Sliced[tuple[bpy.types.Action, list[str]]]:
    """A new action, which nothing plays yet, and notes for the report."""
    rig, bones = binding.anatomy.rig, armature.pose.bones
    frames = range(first_frame, first_frame + len(motion))
    if root_motion == "in_place":
        motion = replace(motion, root=motion.root - travel_of(motion))
    in_world = yield from aside(bone_moves, binding, motion)
    root, object_move, notes = _root_moves(armature, binding, motion, root_motion, in_world)
    from_world = np.linalg.inv(rig.placement)
    centimetre = np.cbrt(abs(np.linalg.det(from_world) / np.linalg.det(binding.to_standard)))

    def in_armature(by_bone: Mapping[int, Array]) -> Moves:
        back = from_world if object_move is None else from_world @ np.linalg.inv(object_move)
        return {
            rig.bones[b]: back @ by_bone[b] @ rig.rest[b] @ np.linalg.inv(np.array(bones[b].bone.matrix_local))
            for b in sorted(by_bone, key=lambda bone: len(rig.lineage(bone)))
            if b != binding.anatomy.object_bone
        }

    moves = in_armature(in_world)
    controls = control_moves(armature, moves, binding.trunk) | in_armature(root)
    controls = with_free_parents(armature, controls, [rig.bones[bone] for bone in root])
    involved = influences_on(armature, list(moves)) | set(controls)
    beside = in_armature(side_moves(binding, side_bones or {}, in_world))
    beside = {name: move for name, move in beside.items() if name not in involved and not bones[name].constraints}
    involved |= influences_on(armature, list(beside))
    resting = involved | {motion.bone for motion in (side_bones or {}).values()}
    animated = {curve.data_path for action in playing_actions(armature) for curve in curves_for(action, armature)}
    swinging = _would_freeze(armature)

    def fill() -> Sliced[list[str]]:
        for bone in bones:
            is_resting = bone.name in resting
            key_rest(armature, bone, first_frame, animated if is_resting else swinging, if_posed=is_resting)
        key_switches(armature, first_frame)
        yield from key_controls(armature, controls | beside, involved, frames, 1e-5 * HEIGHT * centimetre)
        shown = moves | beside | in_armature(root)
        remarks = yield from check_pose(armature, binding, shown, frames, centimetre)
        yield from key_costume(armature, binding, side_bones or {}, frames)
        if object_move is not None:
            key_object(armature, frames, from_world @ object_move @ rig.placement)
        elif CARRIES_ROOT in armature:
            key_object(armature, [first_frame], np.eye(4)[None])
        if thinning:
            yield from thin_bones(armature, binding, frames, thinning, centimetre)
            tolerance = OBJECT_SHARE * thinning.tolerance
            thin_object(armature, frames, tolerance, BODY_REACH, centimetre * abs(armature.scale.x))
        if object_move is not None:
            armature[CARRIES_ROOT] = True
        return remarks

    yield from pause()
    action, remarks = yield from filling_action(armature, name, fill())
    notes += remarks
    if armature.data.pose_position == "REST":
        notes.append(f"'{armature.name}' shows its rest position. Switch it to Pose Position to see the result.")
    return action, notes


def _would_freeze(armature: bpy.types.Object) -> set[str]:
    """The channels that the base layer moves, and that would stay as they were last seen. A mere pose may stay."""
    base = base_action(armature)
    curves = curves_for(base, armature) if base else []
    return {c.data_path for c in curves if record_of(base) or (len(keys := keys_of(c)) and np.ptp(keys[:, 1]) > 0)}


def write_action(
    armature: bpy.types.Object,
    binding: Binding,
    motion: Motion,
    first_frame: int,
    name: str,
    root_motion: str,
    side_bones: Mapping[str, SideMotion] | None = None,
    thinning: Thinning | None = None,
) -> tuple[bpy.types.Action, list[str]]:
    """As `keying_motion`, and the armature plays the action."""
    action, notes = at_once(
        keying_motion(armature, binding, motion, first_frame, name, root_motion, side_bones, thinning)
    )
    keep(play(armature, action))
    return action, notes


def _root_moves(
    armature: bpy.types.Object, binding: Binding, motion: Motion, root_motion: str, posed: Mapping[int, Array]
) -> tuple[dict[int, Array], Array | None, list[str]]:
    """The world move of the root bone, or else of the armature object; and notes."""
    wants_root = root_motion in ("root", "root_turn")
    no_root = [f"'{armature.name}' has no root bone above its hips, so the travel is on the hips."] * wants_root
    if binding.anatomy.object_bone >= 0 or not wants_root:
        return {}, posed.get(binding.anatomy.object_bone), no_root
    rig, turning = binding.anatomy.rig, root_motion == "root_turn"
    hips = armature.pose.bones[int(binding.bones[0])]
    top = int(armature.pose.bones.find([hips, *hips.parent_recursive][-1].name))
    if top not in posed:
        return {top: root_move(binding, motion, rig.heads[top], turning=turning)}, None, []
    if is_root(armature):
        return {}, root_move(binding, motion, rig.placement[:3, 3], turning=turning), []
    return {}, None, no_root
