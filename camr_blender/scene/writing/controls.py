"""Finds the controls of a constraint-driven rig, and where they must go to give a pose."""

import bpy
import numpy as np

from ...humanoid.rotations import about, frame_of, from_rotation_vector, transposed, unit
from ...humanoid.types import Array
from .influences import Moves, own_target
from .rigify import is_rigify, rigify_controls

_COPYING = ("COPY_TRANSFORMS", "COPY_ROTATION")
STRAIGHT = 0.08  # sine of the bend below which a limb keeps its own roll
LEAST_PLAY = np.radians(2)  # between IK limits that leave an axis free


def control_moves(armature: bpy.types.Object, moves: Moves, trunk: list[str]) -> Moves:
    """The moves of the bones to key. `moves` has parents first; `trunk` names the hips, the next bone and the head."""
    controls = rigify_controls(armature, moves, trunk) if is_rigify(armature) else _copied_controls(armature, moves)
    controls |= _hinged_moves(armature, controls, moves)
    return controls | _pole_moves(armature, controls)


def _hinged_moves(armature: bpy.types.Object, controls: Moves, moves: Moves) -> Moves:
    """An IK limb that bends about one axis only is rolled until that hinge gives the wanted joint positions."""
    found: Moves = {}
    for lower in armature.pose.bones:
        free = [axis for axis, letter in enumerate("xyz") if not _is_locked(lower, letter)]
        solved = any(c.type == "IK" and c.use_tail and c.chain_count != 1 for c in lower.constraints)
        if not (solved and len(free) == 1 and lower.parent and lower.parent.name in controls):
            continue
        twins = (move for name, move in moves.items() if _starts_with(armature.data.bones[name], lower.bone))
        if (lower_move := controls.get(lower.name, next(twins, None))) is not None:
            upper_move, lower_move = _hinged(lower.bone, free[0], controls[lower.parent.name], lower_move)
            found |= {lower.parent.name: upper_move} | ({lower.name: lower_move} if lower.name in controls else {})
    return found


def _is_locked(bone: bpy.types.PoseBone, axis: str) -> bool:
    play = getattr(bone, f"ik_max_{axis}") - getattr(bone, f"ik_min_{axis}")
    return bool(getattr(bone, f"lock_ik_{axis}") or (getattr(bone, f"use_ik_limit_{axis}") and play < LEAST_PLAY))


def _starts_with(bone: bpy.types.Bone, other: bpy.types.Bone) -> bool:
    return bool((bone.head_local - other.head_local).length < 0.01 * other.length)


def _hinged(lower: bpy.types.Bone, axis: int, upper_move: Array, lower_move: Array) -> tuple[Array, Array]:
    hip, knee, ankle = (np.array(point) for point in (lower.parent.head_local, lower.head_local, lower.tail_local))
    hinge, thigh, shin = np.array(lower.matrix_local)[:3, axis], knee - hip, ankle - knee
    posed_thigh, posed_shin = upper_move[:, :3, :3] @ thigh, lower_move[:, :3, :3] @ shin
    # The angle about the hinge at which the two bones enclose what they do in the pose: a cos + b sin = c.
    fixed = (thigh @ hinge) * (shin @ hinge)
    a, b, c = thigh @ shin - fixed, thigh @ np.cross(hinge, shin), (posed_thigh * posed_shin).sum(1) - fixed
    opening = np.arccos((c / max(np.hypot(a, b), 1e-12)).clip(-1, 1))
    normal, carried = np.cross(unit(posed_thigh), unit(posed_shin)), upper_move[:, :3, :3] @ hinge
    way = np.sign((normal * carried).sum() + 1e-9)
    bend = from_rotation_vector(np.outer(np.arctan2(b, a) + way * opening, hinge))
    own_normal = np.cross(unit(thigh), unit(bend @ shin))
    steadying = way * (STRAIGHT - np.linalg.norm(normal, axis=1, keepdims=True)).clip(min=0)
    turn = frame_of(posed_thigh, normal + steadying * carried) @ transposed(
        frame_of(np.broadcast_to(thigh, normal.shape), own_normal + steadying * hinge)
    )
    upper = about(turn, hip, upper_move[:, :3, :3] @ hip + upper_move[:, :3, 3])
    return upper, upper @ about(bend, knee, knee)


def _copied_controls(armature: bpy.types.Object, moves: Moves) -> Moves:
    """Follow copy constraints back to free bones, and IK constraints to their targets."""
    bones, controls = armature.pose.bones, {}
    for name, move in moves.items():
        seen = {name}
        while leaders := [
            t for c in bones[name].constraints if c.type in _COPYING and c.enabled and (t := own_target(armature, c))
        ]:
            if leaders[-1] in seen:
                break
            name = leaders[-1]
            seen.add(name)
        controls[name] = move
    for name, move in list(controls.items()):
        # Where constraints lead to a bone, a handle that only carries it is what the animator grabs.
        parent = None if name in moves else bones[name].parent
        if (
            parent
            and parent.parent
            and len(parent.children) == 1
            and not (parent.constraints or parent.bone.use_deform)
        ):
            controls.setdefault(parent.name, move)
    for name, move in list(controls.items()):
        for constraint in bones[name].constraints:
            if constraint.type == "IK" and (goal := own_target(armature, constraint)):
                tip = bones[name].bone.tail_local if constraint.use_tail else bones[name].bone.head_local
                ends = (
                    m
                    for other, m in moves.items()
                    if (bones[other].bone.head_local - tip).length < 0.02 * bones[name].bone.length
                )
                controls.setdefault(goal, next(ends, move))
    return controls


def _pole_moves(armature: bpy.types.Object, controls: Moves) -> Moves:
    """Put each pole where Blender's IK solver will roll the limb exactly as it is posed."""
    poles = {}
    for bone in armature.pose.bones:
        for constraint in bone.constraints:
            pole = own_target(armature, constraint, "pole_") if constraint.type == "IK" else ""
            chain = [bone, *bone.parent_recursive][0 if getattr(constraint, "use_tail", True) else 1 :]
            top = chain[: constraint.chain_count or None][-1] if pole and chain else None
            if top is not None and top.name in controls:
                rest, home = np.array(top.bone.matrix_local), np.array(armature.data.bones[pole].head_local)
                aim = np.cos(constraint.pole_angle) * rest[:3, 0] + np.sin(constraint.pole_angle) * rest[:3, 2]
                place = rest[:3, 3] + np.linalg.norm(home - rest[:3, 3]) * unit(aim)
                move = np.tile(np.eye(4), (len(controls[top.name]), 1, 1))
                move[:, :3, 3] = (controls[top.name] @ np.append(place, 1))[:, :3] - home
                poles[pole] = move
    return poles
