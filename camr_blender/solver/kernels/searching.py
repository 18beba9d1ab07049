"""The nearest discs of a posed skin."""

import math

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import helper, kernel

FAR = 1e3  # cm
SAMPLES_PER_ANCHOR = 5
MOST_CANDIDATES = 1024  # their index has to fit in ten bits
_NONE = 2**31 - 1


@helper
def gather(columns: Array, points: Array, frame: int, samples: Array) -> None:
    for at in range(len(samples)):
        for axis in range(3):
            columns[axis, at] = points[frame, samples[at], axis]


@helper
def nearest_column(columns: Array, first: int, count: int, point: v.Vector) -> int:
    """Among `count` of the [3, N] columns. With the index in a distance's lowest bits, a minimum does for an argmin."""
    x, y, z, start = np.float32(point[0]), np.float32(point[1]), np.float32(point[2]), np.uint64(first)
    least = np.int32(_NONE)
    for at in range(np.uint64(count)):
        a, b, c = columns[0, start + at] - x, columns[1, start + at] - y, columns[2, start + at] - z
        least = min(least, np.int32(np.float32(a * a + b * b + c * c).view(np.int32) & -1024 | np.int32(at)))
    return int(least) & 1023


@helper
def _disc_distance(offset: v.Vector, normal: v.Vector, radius: float, thickness: float, is_boxed: bool) -> float:
    height = v.dot(offset, v.unit(normal))
    aside = max(math.sqrt(max(v.dot(offset, offset) - height**2, 0.0)) - radius, 0.0)
    # A point far to the side of its nearest disc lies beyond the part's open end, not inside the part. And one much
    # past the middle of the body would be nearer to the other side, if it were inside.
    is_inside = is_boxed and aside <= -0.8 * height and -height < 0.65 * thickness + 1
    return height if is_inside else math.sqrt(height**2 + aside**2)


@kernel
def near_boxes(boxes: Array, others: Array, margin: float) -> Array:
    """[F, C, parts] whether the [F, C, 2, 3] other boxes come within `margin` of each part's."""
    near = np.empty((len(boxes), others.shape[1], boxes.shape[1]), np.bool_)
    for frame in range(len(boxes)):
        for other in range(others.shape[1]):
            for part in range(boxes.shape[1]):
                apart = -FAR
                for axis in range(3):
                    apart = max(apart, boxes[frame, part, 0, axis] - others[frame, other, 1, axis])
                    apart = max(apart, others[frame, other, 0, axis] - boxes[frame, part, 1, axis])
                near[frame, other, part] = apart < margin
    return near


@kernel
def clearances(
    points: Array,
    normals: Array,
    boxes: Array,
    starts: Array,
    is_supple: Array,
    radius: Array,
    thickness: Array,
    around: Array,
    probes: Array,
    near: Array,
    reach: Array,
    rivals: float,
    always: float,
) -> tuple[Array, Array, Array]:
    """Signed distances of [F, C, 8, 3] clustered probes from the [F, C, parts] that are `near`.

    A cluster's middle finds its anchor on a part, and then each probe looks round that anchor, or on all of a supple
    part. A part counts if it is within `always`, or within the cluster's [F, C] `reach` and `rivals` cm of the nearest.
    Returns the [M, 3] frames, clusters and parts that counted, with their [M, 8] distances and nearest samples.
    """
    size, parts, most, found = probes.shape[2], len(starts) - 1, np.count_nonzero(near), 0
    where, distance = np.empty((most, 3), np.int64), np.empty((most, size), np.float32)
    nearest = np.empty((most, size), np.int64)
    laid_out, columns = np.empty((3, starts[-1]), np.float32), np.empty((3, MOST_CANDIDATES), np.float32)
    anchors, least, laid_on = np.empty(parts, np.int64), np.empty(parts), np.full(parts, -1)
    for frame in range(len(probes)):
        own, gathered = probes[frame], -1
        for cluster in range(len(own)):
            middle, spread, closest = (0.0, 0.0, 0.0), -1.0, FAR
            for part in range(parts):
                least[part] = FAR
                if not near[frame, cluster, part]:
                    continue
                if spread < 0:
                    for probe in range(size):
                        middle = v.plus(middle, v.item(own, cluster, probe), 1 / size)
                    for probe in range(size):
                        spread = max(spread, v.length(v.minus(v.item(own, cluster, probe), middle)))
                first, count = starts[part], starts[part + 1] - starts[part]
                if laid_on[part] != frame:
                    laid_on[part] = frame
                    for sample in range(first, first + (count if is_supple[part] else count // SAMPLES_PER_ANCHOR)):
                        for axis in range(3):
                            laid_out[axis, sample] = points[frame, sample, axis]
                anchor = anchors[part] = first + nearest_column(laid_out, first, count // SAMPLES_PER_ANCHOR, middle)
                offset = v.minus(middle, v.item(points, frame, anchor))
                apart = v.length(offset)
                is_behind = v.dot(offset, v.item(normals, frame, anchor)) < 0 and apart < thickness[anchor] + 2
                least[part] = (0.0 if is_behind else apart) - spread - 1.5 * radius[anchor]
                closest = min(closest, least[part])
            limit = max(min(max(closest, -rivals / 2) + rivals, reach[frame, cluster]), always)
            for part in range(parts):
                if least[part] >= min(limit, FAR):
                    continue
                first, count = starts[part], starts[part + 1] - starts[part]
                if not is_supple[part] and gathered != anchors[part]:
                    gathered = anchors[part]
                    gather(columns, points, frame, around[gathered])
                where[found, 0], where[found, 1], where[found, 2] = frame, cluster, part
                for probe in range(size):
                    point, beyond = v.item(own, cluster, probe), 0.0
                    if is_supple[part]:
                        sample = first + nearest_column(laid_out, first, count, point)
                    else:
                        sample = around[gathered, nearest_column(columns, np.int64(0), around.shape[1], point)]
                    for axis in range(3):
                        low, high = boxes[frame, part, 0, axis], boxes[frame, part, 1, axis]
                        beyond += max(low - point[axis], point[axis] - high, 0.0) ** 2
                    offset, normal = v.minus(point, v.item(points, frame, sample)), v.item(normals, frame, sample)
                    nearest[found, probe] = sample
                    distance[found, probe] = _disc_distance(
                        offset, normal, radius[sample], thickness[sample], beyond < 1
                    )
                found += 1
    return where[:found], distance[:found], nearest[:found]


@kernel
def deepest(where: Array, distance: Array, nearest: Array, columns: Array, frames: int) -> tuple[Array, Array]:
    """[F, 8C] of `clearances`, each probe's least. [C, 8] `columns` order the result."""
    least, samples = np.full((frames, columns.size), FAR, np.float32), np.zeros((frames, columns.size), np.int64)
    for pair in range(len(where)):
        for probe in range(columns.shape[1]):
            frame, column = where[pair, 0], columns[where[pair, 1], probe]
            if distance[pair, probe] < least[frame, column]:
                least[frame, column], samples[frame, column] = distance[pair, probe], nearest[pair, probe]
    return least, samples


@helper
def keep_least(values: Array, items: Array, value: float, item: int) -> None:
    """Puts it among the rising values, in the place of the greatest."""
    at = len(values) - 1
    while at > 0 and value < values[at - 1]:
        values[at], items[at] = values[at - 1], items[at - 1]
        at -= 1
    values[at], items[at] = value, item


@kernel
def least_in_runs(values: Array, starts: Array, counts: Array) -> Array:
    """[F, Σ counts] the columns of so many of the least [F, N] values between each two `starts`."""
    chosen, least = np.zeros((len(values), counts.sum()), np.int64), np.empty(counts.max(), np.float32)
    for frame in range(len(values)):
        done = 0
        for run in range(len(counts)):
            kept, columns = least[: counts[run]], chosen[frame, done : done + counts[run]]
            kept[:], done = np.inf, done + counts[run]
            for column in range(starts[run], starts[run + 1] if counts[run] else 0):
                if values[frame, column] < kept[-1]:
                    keep_least(kept, columns, np.float64(values[frame, column]), column)
    return chosen


@kernel
def thicknesses(points: Array, normals: Array, radius: Array) -> Array:
    """How far behind each of [3, N] samples the body's far side lies. Stops an ear or a fingertip casting a shadow."""
    result, per_cm = radius.copy(), np.float32(1e5)  # only a minimum of integers is taken many at once
    for at in range(len(radius)):
        x, y, z, least = normals[0, at], normals[1, at], normals[2, at], np.int32(_NONE)
        for other in range(np.uint64(len(radius))):
            a, b, c = (
                points[0, at] - points[0, other],
                points[1, at] - points[1, other],
                points[2, at] - points[2, other],
            )
            depth, facing = a * x + b * y + c * z, normals[0, other] * x + normals[1, other] * y + normals[2, other] * z
            is_hit = a * a + b * b + c * c - depth * depth < np.float32(1.44) * radius[other] * radius[other]
            least = min(least, np.int32(per_cm * depth) if is_hit & (depth > 0) & (facing < 0) else np.int32(_NONE))
        if least < _NONE:
            result[at] = max(least / per_cm, radius[at])
    return result
