"""Finds the controls of a rig that Rigify generated, by how its bones are linked and where they lie."""

from itertools import product

import bpy

from .influences import Moves, carriers_of, own_target

_FK = 1.0  # of the IK_FK switch


def is_rigify(armature: bpy.types.Object) -> bool:
    marked = "rig_id" in armature.data or any("IK_FK" in bone for bone in armature.pose.bones)
    return marked and any(bone.bone.use_deform and bone.constraints for bone in armature.pose.bones)


def switches(armature: bpy.types.Object) -> list[tuple[str, str, float]]:
    """Bone, property and value of the switches that make the rig follow the keyed controls exactly."""
    return [(bone.name, "IK_FK", _FK) for bone in armature.pose.bones if "IK_FK" in bone] if is_rigify(armature) else []


def _is_control(bone: bpy.types.PoseBone) -> bool:
    """Not one that also turns with another, as a tail's do: its keys would not say where it is."""
    is_led = any(each.type == "COPY_ROTATION" and each.enabled for each in bone.constraints)
    return bool(bone.custom_shape) and not bone.bone.use_deform and not is_led


def rigify_controls(armature: bpy.types.Object, moves: Moves, trunk: list[str]) -> Moves:
    """A control moves as the deforming bone that it carries and sits at an end of.

    `moves` has parents first, and `trunk` names the hips, the bone above them and the head.
    """
    bones = armature.pose.bones
    controls = {name: move for name, move in moves.items() if _is_control(bones[name])}
    carriers = {name: [bones[each] for each in carriers_of(armature, name)] for name in moves if name not in controls}
    tolerance = 1e-3 * (bones[trunk[0]].bone.head_local - bones[trunk[-1]].bone.head_local).length
    tweaks: set[str] = set()
    # Where two bones meet, a control is of the one that starts there.
    for end, (name, above) in product(("head_local", "tail_local"), carriers.items()):
        place = getattr(bones[name].bone, end)
        own = [b for b in above if _is_control(b) and (b.bone.head_local - place).length <= tolerance]
        own = [b for b in own if not all(b.lock_rotation) and b.name not in tweaks]
        # A limb's tweak, which the bone copies directly, is left for the rig to share out the twist.
        if len(own) > 1 and own[0] == above[0] and name not in trunk:
            tweaks.add(own.pop(0).name)
        for control in own:
            controls.setdefault(control.name, moves[name])
    below_hips, below_head = (carriers.get(trunk[end], []) for end in (0, -1))
    if torsos := [bone for bone in below_hips if _is_control(bone) and bone in below_head and bone.parent]:
        controls.setdefault(torsos[-1].name, moves[trunk[:2][-1]])
    for name, above in carriers.items():  # a tweak at the end of a chain carries nothing, and is only pointed at
        for tip in _stretched_to(armature, [bones[name], *above[:1]]):
            is_left_behind = (
                not any(tip in each for each in carriers.values()) and tip.parent and tip.parent.constraints
            )
            if (
                is_left_behind
                and _is_control(tip)
                and (tip.bone.head_local - bones[name].bone.tail_local).length <= tolerance
            ):
                controls.setdefault(tip.name, moves[name])
    return controls


def _stretched_to(armature: bpy.types.Object, bones: list[bpy.types.PoseBone]) -> list[bpy.types.PoseBone]:
    names = (own_target(armature, each) for bone in bones for each in bone.constraints if each.type == "STRETCH_TO")
    return [armature.pose.bones[name] for name in names if name]
