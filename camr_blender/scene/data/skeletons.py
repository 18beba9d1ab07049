"""Makes an armature of the standard skeleton."""

import bpy
from mathutils import Vector

from ...humanoid.skeleton import JOINT, JOINTS, PARENTS
from ...humanoid.types import Array

_MIXAMO = {
    "shoulder": "Shoulder", "upper_arm": "Arm", "forearm": "ForeArm", "hand": "Hand",
    "thigh": "UpLeg", "shin": "Leg", "foot": "Foot", "toe": "ToeBase",
}  # fmt: skip


def bone_name(joint: str) -> str:
    """As Mixamo names it, which other tools recognise too."""
    name, _, side = joint.partition(".")
    return {"l": "Left", "r": "Right"}[side] + _MIXAMO.get(name, f"Hand{name.title()}") if side else name.title()


def add_skeleton(name: str, joints: Array, present: Array) -> bpy.types.Object:
    """In metres, from [52, 3] joints in centimetres. It becomes the active object."""
    armature = bpy.data.objects.new(name, bpy.data.armatures.new(name))
    bpy.context.scene.collection.objects.link(armature)
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    heads = joints / 100
    for joint, parent in enumerate(PARENTS):
        if present[joint]:
            bone = armature.data.edit_bones.new(bone_name(JOINTS[joint]))
            bone.head, bone.tail = Vector(heads[joint]), Vector(_tail(heads, joint))
            bone.length = max(bone.length, 1e-3)  # Blender drops a bone of no length
            if parent >= 0:
                bone.parent = armature.data.edit_bones[bone_name(JOINTS[parent])]
    bpy.ops.object.mode_set(mode="OBJECT")
    return armature


def _tail(heads: Array, joint: int) -> Array:
    if JOINTS[joint].startswith("hand"):
        return heads[JOINT[f"middle1{JOINTS[joint][-2:]}"]]
    if JOINTS[joint].startswith("toe"):
        return heads[joint] - (0, 0.06, 0)
    if joint in PARENTS:
        return heads[PARENTS.index(joint)]
    return heads[joint] + ((0, 0, 0.18) if JOINTS[joint] == "head" else 0.7 * (heads[joint] - heads[PARENTS[joint]]))
