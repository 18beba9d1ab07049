"""Finds and reads the meshes of an armature."""

import re
from collections.abc import Sequence

import bpy
import numpy as np

from ...common.size_limits import MOST_VERTICES, check_size
from ...errors import RetargetError
from ...humanoid.rig.binding import moved
from ...humanoid.types import Array, Skin
from .sandbox import Sandbox

SOFT_GROUP = "camr soft"
PREVIEW_BODY = "camr_mannequin"  # marks the mannequin that a preview shows on a bare skeleton
PROP_COPY = "camr_prop"  # marks a target's copy of a prop, which is no part of its body
# These depend on the pose or on time, so they have no place in a rest shape.
_MOVING_MODIFIERS = {
    "ARMATURE",
    "CLOTH",
    "SOFT_BODY",
    "PARTICLE_SYSTEM",
    "CORRECTIVE_SMOOTH",
    "SURFACE_DEFORM",
    "MESH_DEFORM",
}


def is_skinned(mesh: bpy.types.Object, armature: bpy.types.Object) -> bool:
    by_modifier = any(modifier.type == "ARMATURE" and modifier.object == armature for modifier in mesh.modifiers)
    return by_modifier or (mesh.parent == armature and mesh.parent_type == "ARMATURE")


def parent_bone(thing: bpy.types.Object, armature: bpy.types.Object) -> str:
    """The bone that an object hangs from, directly or through other objects; or an empty string."""
    while thing.parent and thing.parent != armature:
        thing = thing.parent
    return (
        thing.parent_bone
        if thing.parent and thing.parent_type == "BONE" and thing.parent_bone in armature.data.bones
        else ""
    )


def meshes_of(armature: bpy.types.Object) -> list[bpy.types.Object]:
    """Every mesh that the armature moves."""
    meshes = (
        thing
        for thing in bpy.data.objects
        if thing.type == "MESH" and PREVIEW_BODY not in thing and PROP_COPY not in thing
    )
    own = (mesh for mesh in meshes if is_skinned(mesh, armature) or parent_bone(mesh, armature))
    return sorted((mesh for mesh in own if mesh.users_scene), key=lambda mesh: mesh.name)


def usual_meshes(armature: bpy.types.Object) -> list[bpy.types.Object]:
    """Without lower levels of detail, and without spare outfits that are switched off for rendering."""
    meshes = meshes_of(armature)
    for unwanted in (lambda m: re.search(r"(?i)lod[ _]?0*[1-9]", m.name), lambda m: m.hide_render):
        meshes = [mesh for mesh in meshes if not unwanted(mesh)] or meshes
    return meshes


def can_be_worn(mesh: bpy.types.Object) -> bool:
    """A mesh that is no part of the body is still read as costume, unless it was left out for its size."""
    return bool(mesh.mode != "EDIT" and _expected_vertices(mesh) < MOST_VERTICES / 20)


def to_armature_rest(mesh: bpy.types.Object, armature: bpy.types.Object, graph: bpy.types.Depsgraph) -> Array:
    """[4, 4] from the mesh's own space to the armature's, with the bones at rest."""
    evaluated = armature.evaluated_get(graph)
    matrix = np.linalg.inv(np.array(evaluated.matrix_world)) @ np.array(mesh.evaluated_get(graph).matrix_world)
    if bone := parent_bone(mesh, armature):
        matrix = (
            np.array(armature.data.bones[bone].matrix_local)
            @ np.linalg.pinv(np.array(evaluated.pose.bones[bone].matrix))
            @ matrix
        )
    return matrix


def vertex_positions(data: bpy.types.Mesh) -> Array:
    flat = np.empty(3 * len(data.vertices), np.float32)
    data.vertices.foreach_get("co", flat)
    return flat.reshape(-1, 3)


def triangles_of(data: bpy.types.Mesh) -> Array:
    data.calc_loop_triangles()
    triangles = np.empty((len(data.loop_triangles), 3), np.int32)
    data.loop_triangles.foreach_get("vertices", triangles.ravel())
    return triangles


def edges_of(data: bpy.types.Mesh) -> Array:
    edges = np.empty((len(data.edges), 2), np.int32)
    data.edges.foreach_get("vertices", edges.ravel())
    return edges


def group_weights(data: bpy.types.Mesh) -> tuple[Array, Array, Array]:
    """Vertex, group and weight of every entry. Blender has no bulk access to these."""
    entries = [
        value
        for number, vertex in enumerate(data.vertices)
        for e in vertex.groups
        for value in (number, e.group, e.weight)
    ]
    table = np.array(entries).reshape(-1, 3)
    return table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2].astype(np.float32)


def read_skins(
    box: Sandbox, armature: bpy.types.Object, meshes: Sequence[bpy.types.Object], world: Array, frame: float
) -> list[Skin]:
    """The meshes with their shape keys and modifiers, but not their armature's deformation."""
    fix = "Leave out some meshes, or lower their subdivision."
    check_size(armature.name, sum(_expected_vertices(mesh) for mesh in meshes), MOST_VERTICES, "vertices", fix)
    copies = []
    for mesh in meshes:
        if mesh.mode == "EDIT":
            raise RetargetError(f"'{mesh.name}' is in Edit Mode. Switch to Object Mode.")
        copy = box.add_copy(mesh)
        for modifier in copy.modifiers:
            modifier.show_viewport &= modifier.type not in _MOVING_MODIFIERS
        if copy.parent_type == "ARMATURE":
            copy.parent_type = "OBJECT"
        copies.append(copy)
    # At rest, the same character reads the same to the last bit whatever it plays, so its solve is found again.
    box.override(armature.data, "pose_position", "REST")
    graph = box.evaluate(frame)
    check_size(
        armature.name, sum(len(c.evaluated_get(graph).data.vertices) for c in copies), MOST_VERTICES, "vertices", fix
    )
    skins = [_read_skin(mesh, copy, armature, world, graph) for mesh, copy in zip(meshes, copies, strict=True)]
    for copy in copies:
        box.remove(copy)
    return skins


def _expected_vertices(mesh: bpy.types.Object) -> int:
    levels = sum(m.levels for m in mesh.modifiers if m.type in ("SUBSURF", "MULTIRES") and m.show_viewport)
    return int(len(mesh.data.vertices) * 4**levels)


def _read_skin(
    mesh: bpy.types.Object, copy: bpy.types.Object, armature: bpy.types.Object, world: Array, graph: bpy.types.Depsgraph
) -> Skin:
    data = copy.evaluated_get(graph).data
    matrix = world @ to_armature_rest(copy, armature, graph)
    points = moved(matrix, vertex_positions(data))
    triangles = triangles_of(data)
    if np.linalg.det(matrix) < 0:
        triangles = triangles[:, ::-1]

    vertices, groups, values = group_weights(data)
    names = [group.name for group in mesh.vertex_groups]
    softness = np.zeros(len(points), np.float32)
    if SOFT_GROUP in names:
        soft = groups == names.index(SOFT_GROUP)
        softness[vertices[soft]] = values[soft]
    bones = armature.pose.bones
    if not is_skinned(mesh, armature):
        everything = np.arange(len(points))
        bone = np.full(len(points), bones.find(parent_bone(mesh, armature)))
        return Skin(
            mesh.name, points, triangles, everything, bone, np.ones(len(points), np.float32), softness, rigid=True
        )
    bone_of_group = np.array(
        [bones.find(name) if name in bones and bones[name].bone.use_deform else -1 for name in names] + [-1]
    )
    bone = bone_of_group[groups.clip(max=len(names))]
    keep = (bone >= 0) & ~(values <= 0)
    return Skin(mesh.name, points, triangles, vertices[keep], bone[keep], values[keep], softness)
