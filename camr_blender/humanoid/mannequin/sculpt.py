"""Turns blended signed distance shapes into a smooth closed mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..types import Array


@dataclass(frozen=True)
class Blob:
    """An ellipsoid swept from `start` to `end` while its radii change. Lengths are in centimetres."""

    joint: int  # the joint that moves it
    start: Array
    end: Array
    start_radii: Array
    end_radii: Array
    blend: float  # width of the fillet where it meets the blobs before it
    branch: str = ""  # blobs blend with the trunk ("") and within a branch, never across branches

    def bounds(self, margin: float) -> tuple[Array, Array]:
        low = np.minimum(self.start - self.start_radii, self.end - self.end_radii)
        high = np.maximum(self.start + self.start_radii, self.end + self.end_radii)
        return low - self.blend - margin, high + self.blend + margin

    def distance(self, points: Array) -> Array:
        axis = self.end - self.start
        along = ((points - self.start) @ axis / max(axis @ axis, 1e-9)).clip(0, 1)[..., None]
        radii = self.start_radii + along * (self.end_radii - self.start_radii)
        scaled = (points - self.start - along * axis) / radii + 1e-6
        level = np.linalg.norm(scaled, axis=-1)
        return level * (level - 1) / np.linalg.norm(scaled / radii, axis=-1)


def sculpt(blobs: Sequence[Blob], cell: float, floor: float = -np.inf) -> tuple[Array, Array]:
    """Vertices and outward triangles of the blobs' union, cut flat at `floor`."""
    lows, highs = zip(*(blob.bounds(2 * cell) for blob in blobs), strict=True)
    origin = np.floor(np.min(lows, axis=0) / cell) * cell
    shape = np.ceil((np.max(highs, axis=0) - origin) / cell).astype(int) + 1
    points = origin + cell * np.moveaxis(np.indices(shape, np.float32), 0, -1)

    def blended(field: Array, branch: str) -> Array:
        field = field.copy()
        for blob, low, high in zip(blobs, lows, highs, strict=True):
            if blob.branch == branch:
                box = tuple(
                    slice(int(a), int(b) + 1)
                    for a, b in zip((low - origin) / cell, (high - origin) / cell, strict=True)
                )
                field[box] = _smooth_minimum(field[box], blob.distance(points[box]), blob.blend)
        return field

    trunk = blended(np.full(shape, 1e3, np.float32), "")
    field = np.min([trunk, *(blended(trunk, branch) for branch in {blob.branch for blob in blobs} - {""})], axis=0)
    vertices, triangles = surface_nets(np.maximum(field, floor - points[..., 2]))
    return origin + cell * vertices, triangles


def _smooth_minimum(first: Array, second: Array, width: float) -> Array:
    overlap = np.maximum(width - np.abs(first - second), 0) / width
    return np.minimum(first, second) - overlap**3 * width / 6


def surface_nets(field: Array) -> tuple[Array, Array]:
    """The zero level of a grid, in grid units: a vertex in every cut cell and a quad across every cut edge."""
    corners, crossings = [], []
    steps = np.eye(3, dtype=int)
    for axis in range(3):
        starts = np.argwhere(np.diff(field < 0, axis=axis))
        near, far = field[tuple(starts.T)], field[tuple((starts + steps[axis]).T)]
        crossings.append(starts + steps[axis] * (near / (near - far))[:, None])
        u, v = steps[(axis + 1) % 3], steps[(axis + 2) % 3]
        cells = np.stack(
            [np.ravel_multi_index((starts - back).T, field.shape) for back in (u + v, v, 0 * u, u)], axis=1
        )
        corners.append(np.where((near < 0)[:, None], cells, cells[:, ::-1]))
    _, index, counts = np.unique(np.concatenate(corners).ravel(), return_inverse=True, return_counts=True)
    vertices = np.column_stack([np.bincount(index, np.repeat(column, 4)) for column in np.concatenate(crossings).T])
    return vertices / counts[:, None], index.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
