"""Finds the controls of a rig that Rigify generated, by how its bones are linked and where they lie."""

import bpy
import numpy as np

from .influences import Moves, carriers_of

_FK = 1.0  # of the IK_FK switch


def is_rigify(armature: bpy.types.Object) -> bool:
    marked = "rig_id" in armature.data or any("IK_FK" in bone for bone in armature.pose.bones)
    return marked and any(bone.bone.use_deform and bone.constraints for bone in armature.pose.bones)


def switches(armature: bpy.types.Object) -> list[tuple[str, str, float]]:
    """Bone, property and value of the switches that make the rig follow the keyed controls exactly."""
    return [(bone.name, "IK_FK", _FK) for bone in armature.pose.bones if "IK_FK" in bone] if is_rigify(armature) else []


def _is_control(bone: bpy.types.PoseBone) -> bool:
    return bool(bone.custom_shape) and not bone.bone.use_deform


def rigify_controls(armature: bpy.types.Object, moves: Moves, trunk: list[str]) -> Moves:
    """A control moves as the deforming bone that it carries and sits at an end of.

    `moves` has parents first, and `trunk` names the hips, the bone above them and the head.
    """
    bones = armature.pose.bones
    controls = {name: move for name, move in moves.items() if _is_control(bones[name])}
    carriers = {name: [bones[each] for each in carriers_of(armature, name)] for name in moves if name not in controls}
    tolerance = 1e-3 * (bones[trunk[0]].bone.head_local - bones[trunk[-1]].bone.head_local).length
    for name, above in carriers.items():
        own = [b for b in above if _is_control(b) and not all(b.lock_rotation) and _sits_on(b, bones[name], tolerance)]
        # A limb's tweak, which the bone copies directly, is left for the rig to share out the twist.
        if len(own) > 1 and own[0] == above[0] and name not in trunk:
            own = own[1:]
        for control in own:
            controls.setdefault(control.name, moves[name])
    below_hips, below_head = (carriers.get(trunk[end], []) for end in (0, -1))
    if torsos := [bone for bone in below_hips if _is_control(bone) and bone in below_head and bone.parent]:
        controls.setdefault(torsos[-1].name, moves[trunk[1]])
    return controls


def _sits_on(control: bpy.types.PoseBone, bone: bpy.types.PoseBone, tolerance: float) -> bool:
    ends = np.array([bone.bone.head_local, bone.bone.tail_local])
    return bool(np.linalg.norm(ends - control.bone.head_local, axis=1).min() <= tolerance)
