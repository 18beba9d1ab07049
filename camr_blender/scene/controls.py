"""Finds the controls of a constraint-driven rig, and where they must go to give a pose."""

import re

import bpy
import numpy as np

from ..humanoid.rotations import frame_of, transposed, unit
from ..humanoid.types import Array

Moves = dict[str, Array]  # by bone name: [F, 4, 4] moves from rest, in armature space

_COPYING = ("COPY_TRANSFORMS", "COPY_ROTATION")
_FK = 1.0  # Rigify's IK_FK switch


def is_rigify(armature: bpy.types.Object) -> bool:
    return "rig_id" in armature.data and "DEF-spine" in armature.pose.bones


def _own_target(armature: bpy.types.Object, constraint: bpy.types.Constraint, prefix: str = "") -> str:
    """The name of the constraint's target, if that is a bone of this armature."""
    if getattr(constraint, f"{prefix}target", None) != armature:
        return ""
    name = getattr(constraint, f"{prefix}subtarget", "")
    return name if name in armature.pose.bones else ""


def influences_on(armature: bpy.types.Object, names: list[str]) -> set[str]:
    """These bones and all that can move them: parents and the targets of constraints."""
    found, waiting = set(), list(names)
    while waiting:
        if (name := waiting.pop()) and name not in found:
            found.add(name)
            bone = armature.pose.bones[name]
            waiting += [_own_target(armature, c, prefix) for c in bone.constraints for prefix in ("", "pole_")]
            waiting.append(bone.parent.name if bone.parent else "")
    return found


def control_moves(armature: bpy.types.Object, moves: Moves, carried: dict[str, str]) -> Moves:
    """The moves of the bones to key. `carried` names, for each deforming bone, the posed bone that it rides on."""
    controls = _rigify_controls(armature, moves, carried) if is_rigify(armature) else _copied_controls(armature, moves)
    return controls | _pole_moves(armature, controls)


def switches(armature: bpy.types.Object) -> list[tuple[str, str, float]]:
    """Bone, property and value of the switches that make the rig follow the keyed controls exactly."""
    return [(bone.name, "IK_FK", _FK) for bone in armature.pose.bones if "IK_FK" in bone] if is_rigify(armature) else []


def _rigify_controls(armature: bpy.types.Object, moves: Moves, carried: dict[str, str]) -> Moves:
    bones = armature.pose.bones
    controls = {name: move for name, move in moves.items() if not name.startswith("DEF-")}
    for name, rider in carried.items():
        limb = re.fullmatch(r"DEF-(.+)(\.[LR])", name)
        spine = re.fullmatch(r"DEF-spine(\.\d+)?", name)
        if limb and name in moves:
            names = [f"{limb[1]}{kind}{limb[2]}" for kind in ("", "_fk", "_ik")]
        elif spine:
            names = [f"spine_fk{spine[1] or ''}", f"tweak_spine{spine[1] or ''}"]
            names = names if names[0] in bones else []
            names += [
                c
                for c in ("neck", "head")
                if c in bones and (bones[c].bone.head_local - bones[name].bone.head_local).length < 1e-4
            ]
            names += ["torso"] * (spine[1] == ".001")
        else:
            continue
        controls |= {control: moves[rider] for control in names if control in bones}
    for upper, lower in (("upper_arm", "forearm"), ("thigh", "shin")):
        for side in "LR":
            if (name := f"{upper}_ik.{side}") in controls and (below := f"DEF-{lower}.{side}") in moves:
                controls[name] = _rolled_into_plane(bones[name].bone, controls[name], bones[below].bone, moves[below])
    return controls


def _rolled_into_plane(upper: bpy.types.Bone, upper_move: Array, lower: bpy.types.Bone, lower_move: Array) -> Array:
    """Rigify's IK bends only about the lower bone's X axis, so the upper bone is rolled until that fits the pose."""
    upper_rest, lower_rest = np.array(upper.matrix_local), np.array(lower.matrix_local)
    posed = upper_move @ upper_rest
    along, hinge = posed[:, :3, 1], upper_move[:, :3, :3] @ lower_rest[:3, 0]
    normal = np.cross(along, lower_move[:, :3, :3] @ lower_rest[:3, 1]) + 0.05 * hinge
    posed[:, :3, :3] = frame_of(along, normal) @ transposed(frame_of(along, hinge)) @ posed[:, :3, :3]
    return posed @ np.linalg.inv(upper_rest)


def _copied_controls(armature: bpy.types.Object, moves: Moves) -> Moves:
    """Follow copy constraints back to free bones, and IK constraints to their targets."""
    bones, controls = armature.pose.bones, {}
    for name, move in moves.items():
        seen = {name}
        while leaders := [
            t for c in bones[name].constraints if c.type in _COPYING and c.enabled and (t := _own_target(armature, c))
        ]:
            if leaders[-1] in seen:
                break
            name = leaders[-1]
            seen.add(name)
        controls[name] = move
    for name, move in list(controls.items()):
        # A handle that only carries this bone is what the animator grabs.
        parent = bones[name].parent
        if parent and parent.custom_shape and len(parent.children) == 1 and parent.parent and not parent.constraints:
            controls.setdefault(parent.name, move)
    for name, move in list(controls.items()):
        for constraint in bones[name].constraints:
            if constraint.type == "IK" and (goal := _own_target(armature, constraint)):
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
            pole = _own_target(armature, constraint, "pole_") if constraint.type == "IK" else ""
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
