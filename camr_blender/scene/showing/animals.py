"""Puts generated animals into the scene."""

from collections.abc import Sequence

import bpy
import numpy as np

from ...creature.legs import plan_of
from ...humanoid.pose import skinning_transforms
from ...humanoid.types import Character, Motion
from ..data.actions import assign
from ..data.keys import convert, key_basis
from .mannequins import add_mesh


def bone_names(animal: Character) -> list[str]:
    names = {
        joint: f"{chain.name} {at + 1}" for chain in plan_of(animal).chains for at, joint in enumerate(chain.joints)
    }
    return [names[joint] for joint in range(len(names))]


def add_animal(animal: Character, name: str, bones: Sequence[str] = ()) -> bpy.types.Object:
    """Rigged and skinned, in metres, at the origin. Returns its armature."""
    armature, bones = bpy.data.objects.new(name, bpy.data.armatures.new(name)), list(bones) or bone_names(animal)
    bpy.context.scene.collection.objects.link(armature)
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    for own, head, tail, parent in zip(bones, animal.joints, plan_of(animal).tips, animal.parents, strict=True):
        bone = armature.data.edit_bones.new(own)
        bone.head, bone.tail, bone.parent = (
            head / 100,
            tail / 100,
            armature.data.edit_bones[bones[parent]] if parent >= 0 else None,
        )
    bpy.ops.object.mode_set(mode="OBJECT")
    add_mesh(armature, f"{name} body", animal.vertices / 100, animal, bones)
    return armature


def key_animal(armature: bpy.types.Object, animal: Character, motion: Motion, bones: Sequence[str] = ()) -> None:
    """From frame 1, in a new action."""
    moves = np.tile(np.eye(4), (*motion.rotations.shape[:2], 1, 1))
    moves[:, :, :3] = skinning_transforms(animal, motion) / (1, 1, 1, 100)
    own = [armature.pose.bones[name] for name in bones or bone_names(animal)]
    poses = {bone.name: moves[:, at] @ np.array(bone.bone.matrix_local) for at, bone in enumerate(own)}
    assign(armature, bpy.data.actions.new(armature.name))
    for bone in own:
        basis = convert(bone.bone, poses[bone.name], poses[bone.parent.name] if bone.parent else None, to_basis=True)
        key_basis(armature, bone, range(1, len(motion) + 1), basis, 1e-5)
