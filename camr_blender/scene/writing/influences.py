"""Which bones of an armature move which others."""

import bpy

from ...humanoid.types import Array

Moves = dict[str, Array]  # by bone name: [F, 4, 4] moves from rest, in armature space

_CARRYING = ("COPY_TRANSFORMS", "COPY_LOCATION")


def own_target(armature: bpy.types.Object, constraint: bpy.types.Constraint, prefix: str = "") -> str:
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
            waiting += [own_target(armature, c, prefix) for c in bone.constraints for prefix in ("", "pole_")]
            waiting += [own_target(armature, each) for c in bone.constraints for each in getattr(c, "targets", ())]
            waiting.append(bone.parent.name if bone.parent else "")
    return found


def carriers_of(armature: bpy.types.Object, name: str) -> list[str]:
    """The bones that take this one along when they move, nearest first."""
    found = [name]
    for each in found:
        bone = armature.pose.bones[each]
        copied = [
            own_target(armature, c) for c in bone.constraints if c.type in _CARRYING and c.target_space != "LOCAL"
        ]
        found += [
            above
            for above in dict.fromkeys([*copied, bone.parent and bone.parent.name])
            if above and above not in found
        ]
    return found[1:]
