"""Finds the place at rest of the posed skin that a ray meets."""

from collections.abc import Collection
from dataclasses import dataclass

import bpy
import numpy as np
from mathutils import Vector
from mathutils.bvhtree import BVHTree
from mathutils.geometry import barycentric_transform

from ...humanoid.pose import blend_skin
from ...humanoid.rig.binding import Binding, moved
from ...humanoid.skeleton import JOINTS, PARTS, TO_PARTS, lineage


@dataclass(frozen=True)
class SkinPoint:
    in_scene: Vector
    at_rest: tuple[float, float, float]  # in the armature's space
    part: str


class PosedSkin:
    """Only of some parts, so that a hand does not hide the place under it."""

    def __init__(self, armature: bpy.types.Object, binding: Binding, parts: Collection[str]) -> None:
        character, moves = binding.character, []
        for joint in range(len(JOINTS)):
            name = binding.anatomy.rig.bones[next(b for b in binding.bones[lineage(joint)] if b >= 0)]
            bone, world = armature.pose.bones.get(name), armature.matrix_world
            moves.append(np.array(world @ bone.matrix @ bone.bone.matrix_local.inverted() if bone else world)[:3])
        self._rest = moved(np.linalg.inv(binding.from_armature), character.vertices)
        self._posed = blend_skin(self._rest, character.weights, np.array(moves))
        of_triangles = np.array(PARTS)[(character.weights @ TO_PARTS)[character.triangles].sum(1).argmax(1)]
        chosen = np.isin(of_triangles, list(parts))
        self._triangles, self._parts = character.triangles[chosen], of_triangles[chosen]
        self._tree = BVHTree.FromPolygons(self._posed.tolist(), self._triangles.tolist(), all_triangles=True)

    def pick(self, origin: Vector, direction: Vector) -> SkinPoint | None:
        point, _, index, _ = self._tree.ray_cast(origin, direction)
        if point is None:
            return None
        corners = (Vector(each) for shape in (self._posed, self._rest) for each in shape[self._triangles[index]])
        return SkinPoint(point, barycentric_transform(point, *corners)[:], str(self._parts[index]))
