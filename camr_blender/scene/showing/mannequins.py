"""Puts generated bodies into the scene."""

from dataclasses import replace
from itertools import product

import bpy
import numpy as np

from ...humanoid.mannequin.encounters import Box
from ...humanoid.mannequin.wardrobe import Pattern
from ...humanoid.rig.binding import Binding, moved
from ...humanoid.skeleton import JOINTS
from ...humanoid.types import Array, Character, Motion
from ..data.actions import assign, set_keys
from ..data.skeletons import add_skeleton, bone_name
from ..reading.characters import read_target
from ..writing.motions import write_action

_BOX_FACES = ((0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3))


def add_mannequin(character: Character, name: str) -> bpy.types.Object:
    """A rigged and skinned character, 1.8 m tall, at the origin. Returns its armature."""
    armature = add_skeleton(name, character.joints, np.ones(len(JOINTS), bool))
    add_mesh(armature, f"{name} body", character.vertices / 100, character, [bone_name(joint) for joint in JOINTS])
    return armature


def add_skin(armature: bpy.types.Object, binding: Binding, name: str) -> bpy.types.Object:
    """The mannequin that was fitted to a bare armature, as a mesh that it deforms."""
    character, rig = binding.character, binding.anatomy.rig
    bones = binding.bones.copy()
    for joint in np.flatnonzero(bones < 0):
        bones[joint] = bones[character.parents[joint]]
    # The rig's true rest pose may not be the one that the mannequin was bound in.
    rests = np.array([armature.pose.bones[int(bone)].bone.matrix_local for bone in bones])
    to_rest = rests @ np.linalg.inv(rig.rest[bones]) @ np.linalg.inv(binding.to_standard)
    vertices = sum(
        weight[:, None] * moved(matrix, character.vertices)
        for weight, matrix in zip(character.weights.T, to_rest, strict=True)
    )
    return add_mesh(armature, name, np.asarray(vertices), character, [rig.bones[bone] for bone in bones])


def add_mesh(
    armature: bpy.types.Object, name: str, vertices: Array, character: Character | Pattern, bones: list[str]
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


def add_garment(armature: bpy.types.Object, pattern: Pattern, name: str) -> bpy.types.Object:
    """Its bones and its mesh, on a mannequin that `add_mannequin` made."""
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    bones, names = armature.data.edit_bones, []
    for chain in pattern.chains / 100:
        parent = bones[bone_name(pattern.joint)]
        for head, tail in zip(chain, chain[1:], strict=False):
            bone = bones.new(name)
            bone.head, bone.tail, bone.parent, parent = head, tail, parent, bone
            names.append(bone.name)
    bpy.ops.object.mode_set(mode="OBJECT")
    weights = np.column_stack([pattern.weights, (1 - pattern.weights.sum(1)).clip(0)])
    return add_mesh(
        armature, name, pattern.vertices / 100, replace(pattern, weights=weights), [*names, bone_name(pattern.joint)]
    )


def add_box(name: str, box: Box, origin: tuple[float, float, float] = (0, 0, 0)) -> bpy.types.Object:
    """It is keyed from frame 1 if it moves. `origin` is in metres."""
    corners = np.array(list(product((-0.5, 0.5), repeat=3))) * box.size / 100
    data = bpy.data.meshes.new(name)
    data.from_pydata(corners.tolist(), [], _BOX_FACES)
    thing, path = bpy.data.objects.new(name, data), box.centres / 100 + origin
    bpy.context.scene.collection.objects.link(thing)
    thing.location = path[0]
    if len(path) > 1:
        assign(thing, bpy.data.actions.new(name))
        set_keys(thing, "location", "Path", range(1, len(path) + 1), path)
    return thing


def add_performer(
    character: Character, motion: Motion, name: str, origin: tuple[float, float, float] = (0, 0, 0)
) -> bpy.types.Object:
    """A mannequin that plays `motion` from frame 1."""
    armature = add_mannequin(character, name)
    armature.location = origin
    bpy.context.view_layer.update()
    write_action(armature, read_target(armature), motion, 1, name, "hips")
    return armature
