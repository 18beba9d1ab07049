"""Puts generated bodies into the scene."""

import bpy
import numpy as np
from mathutils import Vector

from ..humanoid.rig.binding import Binding, moved
from ..humanoid.skeleton import JOINT, JOINTS, PARENTS
from ..humanoid.types import Array, Character

_MIXAMO = {
    "shoulder": "Shoulder", "upper_arm": "Arm", "forearm": "ForeArm", "hand": "Hand",
    "thigh": "UpLeg", "shin": "Leg", "foot": "Foot", "toe": "ToeBase",
}  # fmt: skip


def bone_name(joint: str) -> str:
    """As Mixamo names it, which other tools recognise too."""
    name, _, side = joint.partition(".")
    return {"l": "Left", "r": "Right"}[side] + _MIXAMO.get(name, f"Hand{name.title()}") if side else name.title()


def add_mannequin(character: Character, name: str) -> bpy.types.Object:
    """A rigged and skinned character, 1.8 m tall, at the origin. Returns its armature."""
    armature = bpy.data.objects.new(name, bpy.data.armatures.new(name))
    bpy.context.scene.collection.objects.link(armature)
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    heads = character.joints / 100
    for joint, parent in enumerate(PARENTS):
        bone = armature.data.edit_bones.new(bone_name(JOINTS[joint]))
        bone.head, bone.tail = Vector(heads[joint]), Vector(_tail(heads, joint))
        if parent >= 0:
            bone.parent = armature.data.edit_bones[bone_name(JOINTS[parent])]
    bpy.ops.object.mode_set(mode="OBJECT")
    add_mesh(armature, f"{name} body", character.vertices / 100, character, [bone_name(joint) for joint in JOINTS])
    return armature


def _tail(heads: Array, joint: int) -> Array:
    if JOINTS[joint].startswith("hand"):
        return heads[JOINT[f"middle1{JOINTS[joint][-2:]}"]]
    if JOINTS[joint].startswith("toe"):
        return heads[joint] - (0, 0.06, 0)
    if joint in PARENTS:
        return heads[PARENTS.index(joint)]
    return heads[joint] + ((0, 0, 0.18) if JOINTS[joint] == "head" else 0.7 * (heads[joint] - heads[PARENTS[joint]]))


def add_skin(armature: bpy.types.Object, binding: Binding, name: str) -> bpy.types.Object:
    """The mannequin that was fitted to a bare armature, as a mesh that it deforms."""
    character, rig = binding.character, binding.anatomy.rig
    bones = binding.bones.copy()
    for joint in np.flatnonzero(bones < 0):
        bones[joint] = bones[PARENTS[joint]]
    # The rig's true rest pose may not be the one that the mannequin was bound in.
    rests = np.array([armature.pose.bones[int(bone)].bone.matrix_local for bone in bones])
    to_rest = rests @ np.linalg.inv(rig.rest[bones]) @ np.linalg.inv(binding.to_standard)
    vertices = sum(
        weight[:, None] * moved(matrix, character.vertices)
        for weight, matrix in zip(character.weights.T, to_rest, strict=True)
    )
    return add_mesh(armature, name, np.asarray(vertices), character, [rig.bones[bone] for bone in bones])


def add_mesh(
    armature: bpy.types.Object, name: str, vertices: Array, character: Character, bones: list[str]
) -> bpy.types.Object:
    data = bpy.data.meshes.new(name)
    data.from_pydata(vertices.tolist(), [], character.triangles.tolist())
    data.polygons.foreach_set("use_smooth", np.ones(len(data.polygons), bool))
    mesh = bpy.data.objects.new(name, data)
    next(iter(armature.users_collection), bpy.context.scene.collection).objects.link(mesh)
    mesh.parent = armature
    mesh.modifiers.new("Armature", "ARMATURE").object = armature
    for bone, weights in zip(bones, character.weights.T.round(3), strict=True):
        group = mesh.vertex_groups.get(bone) or mesh.vertex_groups.new(name=bone)
        used = np.flatnonzero(weights)
        for weight in np.unique(weights[used]):
            group.add(used[weights[used] == weight].tolist(), weight, "ADD")
    return mesh
