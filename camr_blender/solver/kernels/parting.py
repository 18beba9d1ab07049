"""How two clouds of points lie along a direction, and in which direction they best leave each other."""

import math

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import helper, kernel

SOFTNESS = 0.7  # cm; samples and directions this much worse than the best still have a say
REORDERING = 14.0  # cm of parting that are worth a right angle away from the source's direction
TURNS, TURN_RATE = 3, 0.015  # refinements of a direction, and their radians for each cm between the outermost points
NO_SAY = 9.0  # times the softness
HEIGHTS = 512.0  # cm, within which all heights lie


@helper
def _reach(points: Array, frame: int, piece: Array, direction: v.Vector) -> float:
    furthest = -np.inf
    for sample in piece:
        furthest = max(furthest, v.dot(v.item(points, frame, sample), direction))
    return furthest


@helper
def _outermost(points: Array, frame: int, piece: Array, direction: v.Vector, shares: Array) -> v.Vector:
    """The mean of the piece's samples that reach furthest, each of which gets its share."""
    furthest, total, mean = _reach(points, frame, piece, direction), 0.0, (0.0, 0.0, 0.0)
    for at in range(len(piece)):
        point = v.item(points, frame, piece[at])
        behind = (furthest - v.dot(point, direction)) / SOFTNESS
        shares[at] = math.exp(-behind) if behind < NO_SAY else 0.0
        total, mean = total + shares[at], v.plus(mean, point, shares[at])
    for at in range(len(piece)):
        shares[at] /= total
    return v.times(mean, 1 / total)


@helper
def _lay_out(points: Array, frame: int, piece: Array, tried: Array, extents: Array) -> None:
    """The [2, D] least and greatest heights of the piece along the [3, D] directions."""
    extents[0], extents[1] = np.inf, -np.inf
    for sample in piece:
        x, y, z = points[frame, sample, 0], points[frame, sample, 1], points[frame, sample, 2]
        for way in range(tried.shape[1]):
            height = x * tried[0, way] + y * tried[1, way] + z * tried[2, way]
            extents[0, way] = height if height < extents[0, way] else extents[0, way]
            extents[1, way] = height if height > extents[1, way] else extents[1, way]


@kernel
def partings(
    points: Array, weights: Array, pieces: Array, pairs: Array, order: Array, tried: Array, reach: float
) -> tuple[Array, ...]:
    """For [P, 2] pairs of convex [pieces, K] of samples, the way near to the [F, P, 3] `order` in which they part.

    Returns the [F, P] gaps along it, infinite beyond `reach`; the ways; the points between them; and their influences.
    """
    gaps, ways = np.full((len(points), len(pairs)), np.inf, np.float32), order.copy()
    middles, influence = np.zeros_like(order), np.zeros((len(points), len(pairs), weights.shape[1]), np.float32)
    centres, radii, laid_on = np.empty((1, len(pieces), 3), np.float32), np.empty(len(pieces)), np.full(len(pieces), -1)
    extents, shares = np.empty((len(pieces), 2, tried.shape[1]), np.float32), np.empty((2, pieces.shape[1]))
    scores = np.empty(tried.shape[1])
    for frame in range(len(points)):
        for piece in range(len(pieces)):
            centre, radii[piece] = (0.0, 0.0, 0.0), 0.0
            for at in range(pieces.shape[1]):
                centre = v.plus(centre, v.item(points, frame, pieces[piece, at]), 1 / pieces.shape[1])
            for at in range(pieces.shape[1]):
                offset = v.minus(v.item(points, frame, pieces[piece, at]), centre)
                radii[piece] = max(radii[piece], v.dot(offset, offset))
            v.store(centres, np.int64(0), piece, centre)
            radii[piece] = math.sqrt(radii[piece])
        for pair in range(len(pairs)):
            one, two, wanted = pairs[pair, 0], pairs[pair, 1], v.item(order, frame, pair)
            if v.length(v.minus(v.row(centres[0], one), v.row(centres[0], two))) - radii[one] - radii[two] >= reach:
                continue
            first, second = pieces[one], pieces[two]
            if -_reach(points, frame, first, v.times(wanted, -1.0)) - _reach(points, frame, second, wanted) >= reach:
                continue
            for piece in (one, two):
                if laid_on[piece] != frame:
                    laid_on[piece] = frame
                    _lay_out(points, frame, pieces[piece], tried, extents[piece])
            best, way = -np.inf, (0.0, 0.0, 0.0)
            for at in range(len(scores)):
                along = wanted[0] * tried[0, at] + wanted[1] * tried[1, at] + wanted[2] * tried[2, at]
                scores[at] = (extents[one, 0, at] - extents[two, 1, at] + REORDERING * along) / (2 * SOFTNESS)
                best = max(best, scores[at])
            for at in range(len(scores)):
                if best - scores[at] < NO_SAY:
                    each = np.float64(tried[0, at]), np.float64(tried[1, at]), np.float64(tried[2, at])
                    way = v.plus(way, each, math.exp(scores[at] - best))
            way = v.unit(way)
            for turn in range(TURNS + 1):
                ours = _outermost(points, frame, first, v.times(way, -1.0), shares[0])
                theirs = _outermost(points, frame, second, way, shares[1])
                if turn < TURNS:
                    slope = v.plus(v.minus(ours, theirs), wanted, REORDERING)
                    way = v.unit(v.plus(way, v.plus(slope, way, -v.dot(slope, way)), TURN_RATE))
            gaps[frame, pair] = -_reach(points, frame, first, v.times(way, -1.0)) - _reach(points, frame, second, way)
            v.store(ways, frame, pair, way)
            v.store(middles, frame, pair, v.times(v.plus(ours, theirs, 1.0), 0.5))
            for side in range(2):
                for at in range(pieces.shape[1]):
                    sample, share = pieces[pairs[pair, side], at], np.float32((1 - 2 * side) * shares[side, at])
                    for joint in range(weights.shape[1] if share else 0):
                        influence[frame, pair, joint] += share * weights[sample, joint]
    return gaps, ways, middles, influence


@kernel
def overlaps_along(first: Array, second: Array, slack: Array, directions: Array, beside: float) -> tuple[Array, Array]:
    """[F, D, n] how far each of the first's points is ahead of one of the second's that lies within `beside` across.

    The second's [F, m] `slack` is taken off. Also returns which point that is. With none, it is far behind.
    """
    shape = len(first), directions.shape[1], first.shape[1]
    depths, others = np.empty(shape, np.float32), np.empty(shape, np.int64)
    count = second.shape[1]
    columns, outside, heights = (
        np.empty((3, count), np.float32),
        np.empty(count, np.float32),
        np.empty(count, np.float32),
    )
    along = np.empty((shape[1], count), np.float32)
    for frame in range(shape[0]):
        origin = v.item(first, frame, np.int64(0))
        for at in range(count):
            offset, heights[at] = v.minus(v.item(second, frame, at), origin), HEIGHTS - slack[frame, at]
            columns[0, at], columns[1, at], columns[2, at] = offset
            for way in range(shape[1]):
                along[way, at] = v.dot(offset, v.item(directions, frame, way))
        for own in range(shape[2]):
            point = v.minus(v.item(first, frame, own), origin)
            x, y, z, width = np.float32(point[0]), np.float32(point[1]), np.float32(point[2]), np.float32(beside**2)
            for at in range(count):
                a, b, c = columns[0, at] - x, columns[1, at] - y, columns[2, at] - z
                outside[at] = a * a + b * b + c * c - width
            for way in range(shape[1]):
                ours, best = np.float32(v.dot(point, v.item(directions, frame, way))), np.int32(0)
                for at in range(count):
                    ahead = ours - along[way, at]
                    tagged = np.int32(np.float32(ahead + heights[at]).view(np.int32) & -256 | np.int32(at))
                    best = max(best, tagged if outside[at] < ahead * ahead else np.int32(0))
                other = others[frame, way, own] = best & 255
                depths[frame, way, own] = ours - along[way, other] - slack[frame, other] if best else -HEIGHTS
    return depths, others
