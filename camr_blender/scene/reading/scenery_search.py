"""Distances from scenery in Blender's own process, which has no scipy, for cloth to keep off it."""

from collections.abc import Sequence

import numpy as np
from mathutils.bvhtree import BVHTree

from ...humanoid.types import Array
from ...worker.requests import Thing

DEEPEST, FAR = 7.0, 1e3  # cm; a point further behind a surface is on its other side, for that may be a mere sheet
NEAR_PATH = 200.0  # cm from the character, within which triangles count


class ScenerySearch:
    def __init__(self, things: Sequence[Thing], size: float, hips: Array, fps: float) -> None:
        """In a space whose unit is `size` in the shared one. The [F, 3] `hips` tell a mesh's outside."""
        self._size, self._fps, self._pieces, hips = size, fps, [], size * hips
        for thing in things:
            seen = ((hips - thing.path[..., 3])[:, None] @ thing.path[..., :3])[:, 0]
            corners = thing.vertices[thing.triangles]
            near = ((corners.max(1) > seen.min(0) - NEAR_PATH) & (corners.min(1) < seen.max(0) + NEAR_PATH)).all(1)
            used, triangles = np.unique(thing.triangles[near], return_inverse=True)
            if len(used):
                tree = BVHTree.FromPolygons(
                    thing.vertices[used].tolist(), triangles.reshape(-1, 3).tolist(), all_triangles=True
                )
                hits = [(point, *tree.find_nearest(point)) for point in seen[:: 1 + len(seen) // 50]]
                facing = sum(
                    np.dot(point - on, normal) / (apart + 10) ** 3 for point, on, normal, _, apart in hits if on
                )
                box = thing.vertices[used].min(0) - DEEPEST, thing.vertices[used].max(0) + DEEPEST
                self._pieces.append((tree, thing.path, box, -1 if facing < 0 else 1))

    def __call__(self, points: Array, seconds: float) -> tuple[Array, Array]:
        least, way = np.full(len(points), FAR), np.zeros((len(points), 3))
        for tree, path, (low, high), sign in self._pieces:
            frame, share = divmod(min(seconds * self._fps, len(path) - 1), 1)
            now = path[int(frame)] + share * (path[min(int(frame) + 1, len(path) - 1)] - path[int(frame)])
            local = (self._size * points - now[:, 3]) @ now[:, :3]
            rows = np.flatnonzero(((local > low) & (local < high)).all(1))
            hits = [
                (row, *hit[0], *hit[1])
                for row, point in zip(rows, local[rows].tolist(), strict=True)
                if (hit := tree.find_nearest(point, DEEPEST))[0]
            ]
            if hits:
                found = np.array(hits)
                rows, normals = found[:, 0].astype(int), sign * found[:, 4:]
                offsets = local[rows] - found[:, 1:4]
                apart, height = np.linalg.norm(offsets, axis=1), (offsets * normals).sum(1)
                inside = height < -0.7 * apart + 1e-3
                distance = np.where(inside, height, apart) / self._size
                nearer, ways = (
                    distance < least[rows],
                    np.where(inside[:, None], normals, offsets / np.maximum(apart, 1e-6)[:, None]),
                )
                least[rows[nearer]], way[rows[nearer]] = distance[nearer], ways[nearer] @ now[:, :3].T
        return least, way
