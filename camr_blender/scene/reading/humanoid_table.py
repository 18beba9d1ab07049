"""The humanoid table and the springs of a character that came from a VRM file."""

import re
from contextlib import suppress

import bpy

from ...humanoid.rig.mapping import REQUIRED
from ...humanoid.rig.vrm import joints_of_humanoid

ROLE = "camr_vrm_role"  # a custom property of bones, which the command line's importer sets
SPRING = "camr_vrm_spring"  # likewise: the stiffness of a bone that swings


def declared_bones(armature: bpy.types.Object) -> dict[str, str]:
    """Bone names by joint; empty unless the rig has a complete table."""
    table = _table_of_addon(armature) or {bone[ROLE]: bone.name for bone in armature.data.bones if ROLE in bone}
    joints = joints_of_humanoid({role: name for role, name in table.items() if name in armature.data.bones})
    return joints if all(joints[joint] for joint in REQUIRED) else {}


def _table_of_addon(armature: bpy.types.Object) -> dict[str, str]:
    """What the VRM add-on keeps on the armature, if it is enabled."""
    extension = getattr(armature.data, "vrm_addon_extension", None)
    try:
        if extension is None:
            return {}
        if str(extension.spec_version).startswith("0"):
            table = {bone.bone: bone.node.bone_name for bone in extension.vrm0.humanoid.human_bones}
        else:
            bones = extension.vrm1.humanoid.human_bones
            roles = [name for name in bones.bl_rna.properties.keys() if hasattr(getattr(bones, name), "node")]  # noqa: SIM118
            table = {re.sub("_(.)", lambda m: m[1].upper(), r): getattr(bones, r).node.bone_name for r in roles}
    except AttributeError:  # a version of the add-on that keeps it elsewhere
        return {}
    return {role: name for role, name in table.items() if name}


def declared_springs(armature: bpy.types.Object) -> dict[str, float]:
    """Stiffness by bone name. What hangs from such a bone swings too."""
    springs = {bone.name: float(bone[SPRING]) for bone in armature.data.bones if SPRING in bone}
    extension = getattr(armature.data, "vrm_addon_extension", None)
    with suppress(AttributeError):  # no VRM add-on, or a version that keeps them elsewhere
        if extension and str(extension.spec_version).startswith("0"):
            groups = extension.vrm0.secondary_animation.bone_groups
            springs |= {bone.bone_name: group.stiffiness for group in groups for bone in group.bones}
        elif extension:
            springs |= {
                j.node.bone_name: j.stiffness for spring in extension.spring_bone1.springs for j in spring.joints
            }
    return {name: stiffness for name, stiffness in springs.items() if name in armature.data.bones}
