"""Scenery and props as oriented discs in a KD-tree. Only what lies near a path is sampled, however large the mesh."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ...humanoid.rotations import unit
from ...humanoid.sampling import CLUSTER, clustered, farthest_points
from ...humanoid.types import Array

DEEPEST = 7.0  # cm; a point further behind a surface is on its other side, since the surface may be a mere sheet
NEAR_PATH = 70.0  # cm from a source's joints, within which a target may meet something
COARSE = 40.0  # cm; triangles are only tested against the path while they are longer than this
MOST_DISCS = 1_000_000
TRIANGLES_AT_ONCE = 250_000
PROBES = 256

Discs = tuple[Array, Array]  # [N, 3] centres and normals


def _norm(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _one_to_a_cell(points: Array, normals: Array, cell: float) -> Array:
    """Indices. Discs that face different ways share a cell, so that both sides of a thin thing stay."""
    cells = np.floor(points / cell).astype(np.int64)
    facing = np.rint(1.3 * normals).astype(np.int64) @ (1, 3, 9)
    return np.unique(cells @ (27, 27 << 19, 27 << 38) + facing, return_index=True)[1]


def _near_triangles(vertices: Array, triangles: Array, path: Array | None) -> Array:
    """Without those that lie wholly beyond one side of the path's box."""
    if path is None:
        return triangles
    sides = np.packbits(np.hstack([vertices < path.min(0) - NEAR_PATH, vertices > path.max(0) + NEAR_PATH]), 1)[:, 0]
    return triangles[sides[triangles[:, 0]] & sides[triangles[:, 1]] & sides[triangles[:, 2]] == 0]


def _discs_of(corners: Array, spacing: float, path: KDTree | None) -> Discs:
    """Halves [T, 3, 3] triangles across their longest edges until each is as small as a disc."""
    spans = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = _norm(spans)
    corners, normals = corners[areas > 1e-10], spans[areas > 1e-10] / areas[areas > 1e-10, None]
    found = [(corners[:0, 0], normals[:0])]
    while len(corners):
        edges, centres = _norm(corners - np.roll(corners, -1, 1)), np.einsum("tkd->td", corners) / 3
        longest = np.maximum(np.maximum(edges[:, 0], edges[:, 1]), edges[:, 2])
        small = longest <= 1.6 * spacing
        found.append((centres[small], normals[small]))
        wanted, large = ~small, longest > COARSE
        if path is not None and large.any():
            wanted[large] = path.query(centres[large])[0] < NEAR_PATH + longest[large]
        rows = np.flatnonzero(wanted)
        if len(rows) > 4 * MOST_DISCS:
            raise MemoryError
        first = edges[rows].argmax(1)
        a, b, c = (corners[rows, (first + step) % 3] for step in range(3))
        corners = np.concatenate([np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)])
        normals = np.tile(normals[rows], (2, 1))
    points, normals = (np.concatenate(column) for column in zip(*found, strict=True))
    kept = _one_to_a_cell(points, normals, 0.7 * spacing)
    return points[kept], normals[kept]


def sample_mesh(vertices: Array, triangles: Array, spacing: float, path: Array | None = None) -> Discs:
    """With a [P, 3] `path`, only near that."""
    triangles, vertices = _near_triangles(vertices, triangles, path), vertices.astype(np.float32)
    tree = None if path is None else KDTree(path)
    pieces = [
        _discs_of(vertices.take(triangles[at : at + TRIANGLES_AT_ONCE], 0), spacing, tree)
        for at in range(0, max(len(triangles), 1), TRIANGLES_AT_ONCE)
    ]
    points, normals = (np.concatenate(column) for column in zip(*pieces, strict=True))
    if tree is not None and len(points) > MOST_DISCS / 10:  # a winding path leaves most of its box empty
        near = np.isfinite(tree.query(points, eps=0.5, distance_upper_bound=2 * NEAR_PATH)[0])
        return points[near], normals[near]
    return points, normals


def facing_out(discs: Discs, outside: Array) -> Discs:
    """Turns all normals round if most of the [P, 3] points that should be `outside` lie squarely behind them."""
    points, normals = discs
    if not len(points):
        return discs
    some = np.random.default_rng(0).permutation(len(points))[:3000]  # a stride could meet only a wall's far side
    distance, nearest = KDTree(points[some]).query(outside[:: 1 + len(outside) // 1000])
    cosines = np.einsum(
        "pd,pd->p", unit(outside[:: 1 + len(outside) // 1000] - points[some][nearest]), normals[some][nearest]
    )
    return (points, -normals) if (cosines**3 / (distance + 10) ** 2).sum() < 0 else discs


class Shape:
    """The discs of some named meshes that move as one."""

    def __init__(self, names: Sequence[str], discs: Sequence[Discs], spacing: float) -> None:
        self.names, self._radius = list(names), 1.3 * spacing
        self.points, self.normals = (np.concatenate(column) for column in zip(*discs, strict=True))
        self.labels = np.repeat(np.arange(len(discs)), [len(points) for points, _ in discs])
        self.low, self.high = self.points.min(0), self.points.max(0)
        self._tree = KDTree(self.points, leafsize=24, balanced_tree=False)

    def probes(self) -> Array:
        """[C, 8, 3] points all over it, which find a thin thing inside a thick body."""
        points = self.points[farthest_points(self.points, PROBES)]
        return points[np.array(clustered(points, np.arange(PROBES)))].reshape(-1, CLUSTER, 3)

    def nearest(self, points: Array, reach: float, *, roughly: bool = False) -> tuple[Array, Array, Array]:
        """For [..., 3] points: signed distance (infinite beyond `reach`), the direction that leads away, and label."""
        found, index = self._tree.query(points, eps=0.5 if roughly else 0.15, distance_upper_bound=reach + self._radius)
        index = index.clip(max=len(self.points) - 1)
        normals, offsets = self.normals.take(index, 0), points - self.points.take(index, 0)
        height = np.einsum("...d,...d", offsets, normals)
        beside = offsets - height[..., None] * normals
        across = _norm(beside) + 1e-9
        aside = (across - self._radius).clip(min=0)
        inside = (aside <= -0.5 * height) & (-height < DEEPEST)
        away = height[..., None] * normals + (aside / across)[..., None] * beside
        distance = np.where(inside, height, np.hypot(height, aside))
        direction = np.where(
            (inside | (distance < 1e-3))[..., None], normals, away / np.maximum(distance, 1e-3)[..., None]
        )
        return np.where(np.isfinite(found), distance, np.inf), direction, self.labels[index]
