"""Finds the place at rest of the posed skin that a ray meets."""

from collections.abc import Collection
from dataclasses import dataclass

import bpy
import numpy as np
from mathutils import Vector
from mathutils.bvhtree import BVHTree
from mathutils.geometry import barycentric_transform

from ...humanoid.parts import parts_of
from ...humanoid.pose import blend_skin
from ...humanoid.rig.binding import Binding, moved
from ...humanoid.sampling import triangle_parts


@dataclass(frozen=True)
class SkinPoint:
    in_scene: Vector
    at_rest: tuple[float, float, float]  # in the armature's space
    part: str


class PosedSkin:
    """Only of some parts, so that a hand does not hide the place under it."""

    def __init__(self, armature: bpy.types.Object, binding: Binding, parts: Collection[str]) -> None:
        character, moves, bones, every = binding.character, [], binding.bones.copy(), parts_of(binding.character)
        for joint, parent in enumerate(character.parents):
            bones[joint] = bones[joint] if bones[joint] >= 0 else bones[parent]
            name = binding.anatomy.rig.bones[bones[joint]]
            bone, world = armature.pose.bones.get(name), armature.matrix_world
            moves.append(np.array(world @ bone.matrix @ bone.bone.matrix_local.inverted() if bone else world)[:3])
        self._rest = moved(np.linalg.inv(binding.from_armature), character.vertices)
        self._posed = blend_skin(self._rest, character.weights, np.array(moves))
        of_triangles = np.array(every.names)[triangle_parts(character)]
        chosen = np.isin(of_triangles, list(parts))
        self._triangles, self._parts = character.triangles[chosen], of_triangles[chosen]
        self._tree = BVHTree.FromPolygons(self._posed.tolist(), self._triangles.tolist(), all_triangles=True)

    def pick(self, origin: Vector, direction: Vector) -> SkinPoint | None:
        point, _, index, _ = self._tree.ray_cast(origin, direction)
        if point is None:
            return None
        corners = (Vector(each) for shape in (self._posed, self._rest) for each in shape[self._triangles[index]])
        return SkinPoint(point, barycentric_transform(point, *corners)[:], str(self._parts[index]))
