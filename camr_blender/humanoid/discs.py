"""A body's samples on one frame as oriented discs, and signed distances from its parts.

Costumes need these without the solver, because the method `copy` works where that cannot be installed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .sampling import SLICES
from .types import Array
from .vectors import dot

_STARTS = np.array([part.start for part in SLICES])


@dataclass(frozen=True)
class Distances:
    """M pairs of a probe and a part, in the order of the parts."""

    probe: Array  # its place among the probes
    part: Array
    distance: Array  # cm, negative inside
    nearest: Array  # sample of the part

    def least(self, count: int) -> Array:
        """For each of so many probes, the pair in which it is nearest or deepest; or -1."""
        order, pairs = np.argsort(-self.distance), np.full(count, -1)
        pairs[self.probe[order]] = order
        return pairs


@dataclass(frozen=True)
class Discs:
    points: Array  # [N, 3] grouped by part, as in SLICES
    normals: Array  # [N, 3]
    radius: Array  # [N]
    thickness: Array  # [N] how far the body extends behind each

    @cached_property
    def _boxes(self) -> tuple[Array, Array]:
        """[3, parts, 1] lowest and highest corners."""
        columns = np.ascontiguousarray(self.points.T)
        return np.minimum.reduceat(columns, _STARTS, 1)[..., None], np.maximum.reduceat(columns, _STARTS, 1)[..., None]

    @cached_property
    def _columns(self) -> Array:
        """[4, N] whose product with a probe's row is least for the nearest sample."""
        offsets = self.points - self.points[0]
        return np.vstack([-2 * offsets.T, dot(offsets, offsets)])

    def beyond_boxes(self, points: Array) -> Array:
        """[parts, P] cm by which points lie outside each part's box."""
        (low, high), columns = self._boxes, np.ascontiguousarray(points.T)[:, None]
        return np.maximum(low - columns, columns - high).max(0)

    def nearest(self, points: Array, parts: Array) -> Array:
        """For [M, 3] points, the nearest sample of each one's part. The parts rise."""
        rows, nearest = np.ones((len(points), 4), np.float32), np.zeros(len(points), int)
        rows[:, :3], ends = points - self.points[0], np.searchsorted(parts, range(len(SLICES) + 1)).tolist()
        for own, first, stop in zip(SLICES, ends, ends[1:], strict=False):
            if stop > first:
                nearest[first:stop] = own.start + (rows[first:stop] @ self._columns[:, own]).argmin(1)
        return nearest

    def distances(self, points: Array, wanted: Array, beyond: Array) -> Distances:
        """Of the [parts, P] `wanted` pairs, by the rules of the solver's `kernels.searching`."""
        parts, probes = wanted.nonzero()
        nearest = self.nearest(points := points.take(probes, 0), parts)
        offsets = points - self.points.take(nearest, 0)
        height = dot(offsets, self.normals.take(nearest, 0))
        aside = np.maximum(np.sqrt(np.abs(dot(offsets, offsets) - height**2)) - self.radius[nearest], 0)
        inside = (beyond[wanted] < 1) & (aside <= -0.8 * height) & (-height < 0.65 * self.thickness[nearest] + 1)
        return Distances(probes, parts, np.where(inside, height, np.hypot(height, aside)), nearest)
