"""The inner loops of the terms that every round has. Each fills the fields of `Residuals`, in their order."""

import math

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import helper, kernel
from .searching import FAR, keep_least

BEYOND = (14.0, 8.0)  # cm; a place of a hand that is this far off is not lying on what is nearest to it


@helper
def _between(influence: Array, samples: Array, weights: Array, frame: int, at: int, own: int, other: int) -> None:
    samples[frame, at, 0], samples[frame, at, 1] = own, other
    for joint in range(weights.shape[1]):
        influence[frame, at, joint] = weights[own, joint] - weights[other, joint]


@helper
def blank(frames: int, count: int, joints: int) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Points, directions, influences, values, weights and samples."""
    vectors, numbers = np.zeros((2, frames, count, 3), np.float32), np.zeros((2, frames, count), np.float32)
    influence, samples = np.zeros((frames, count, joints), np.float32), np.zeros((frames, count, 2), np.int64)
    return vectors[0], vectors[1], influence, numbers[0], numbers[1], samples


@kernel
def collisions(
    points: Array,
    normals: Array,
    weights: Array,
    give: Array,
    landmark: Array,
    geodesic: Array,
    distance: Array,
    nearest: Array,
    probes: Array,
    allowed: Array,
    openness: Array,
    firmness: Array,
    limbs: Array,
    fold: tuple[float, float],
) -> tuple[Array, ...]:
    """r = distance + allowed + the skin's give, for the deepest few of each limb's [F, P] probes.

    `limbs` has each one's first probe, its end, and how many push back. A probe that is not in the open weighs less
    where the two samples are within a `fold` along the skin.
    """
    point, direction, influence, value, weight, samples = blank(len(points), limbs[:, 2].sum(), weights.shape[1])
    ranks, chosen = np.empty(limbs[:, 2].max(), np.float32), np.empty(limbs[:, 2].max(), np.int64)
    gaps, shares = np.empty(len(probes)), np.empty(len(probes))
    for frame in range(len(points)):
        done = 0
        for limb in range(len(limbs)):
            kept = ranks[: limbs[limb, 2]]
            kept[:] = FAR / 2
            for at in range(limbs[limb, 0], limbs[limb, 1]):
                if distance[frame, at] < FAR:
                    own, other = probes[at], nearest[frame, at]
                    gaps[at] = distance[frame, at] + allowed[frame % len(allowed), at] + max(give[own], give[other])
                    shares[at] = max(
                        v.smoothstep(np.float64(geodesic[landmark[other], own]), fold[0], fold[1]), openness[at]
                    )
                    rank = gaps[at] * shares[at] if gaps[at] < 0 else gaps[at]
                    if rank < kept[-1]:
                        keep_least(kept, chosen, rank, at)
            for place in range(len(kept)):
                if kept[place] < FAR / 2:
                    at = chosen[place]
                    v.store(point, frame, done, v.item(points, frame, probes[at]))
                    v.store(direction, frame, done, v.unit(v.item(normals, frame, nearest[frame, at])))
                    _between(influence, samples, weights, frame, done, probes[at], nearest[frame, at])
                    value[frame, done], weight[frame, done] = gaps[at], firmness[at] * shares[at]
                    done += 1
    return point, direction, influence, value, weight, samples


@kernel
def lying(
    points: Array,
    normals: Array,
    weights: Array,
    first: int,
    distance: Array,
    nearest: Array,
    wanted: Array,
    wishes: Array,
    slack: float,
    count: int,
) -> tuple[Array, ...]:
    """The `count` most pressing of the [F, P] samples from the `first` on come to within their `wanted` distance."""
    point, direction, influence, value, weight, samples = blank(len(points), count, weights.shape[1])
    kept, chosen = np.empty(count, np.float32), np.empty(count, np.int64)
    gaps, shares = np.empty(wishes.shape[1]), np.empty(wishes.shape[1])
    for frame in range(len(points)):
        kept[:], total = np.inf, min(max(wishes[frame].sum(), 3.0), count)
        for at in range(len(gaps)):
            gaps[at] = max(wanted[frame, at], 0.0) + slack - distance[frame, at]
            shares[at] = wishes[frame, at] * v.smoothstep(np.float64(distance[frame, at]), *BEYOND) / total
            rank = shares[at] * (gaps[at] - 1)
            if rank < kept[-1]:
                keep_least(kept, chosen, rank, at)
        for place in range(count):
            at = chosen[place]
            own, other = v.item(points, frame, first + at), nearest[frame, at]
            away = v.plus(v.unit(v.item(normals, frame, other)), v.minus(own, v.item(points, frame, other)), 1 / 3)
            v.store(point, frame, place, own)
            v.store(direction, frame, place, v.times(v.unit(away), -1.0))
            _between(influence, samples, weights, frame, place, first + at, other)
            value[frame, place], weight[frame, place] = max(gaps[at], -BEYOND[0]), shares[at]
    return point, direction, influence, value, weight, samples


@kernel
def bone_bounds(
    parents: Array,
    copied: Array,
    rotations: Array,
    positions: Array,
    joints: Array,
    along: Array,
    axes: Array,
    least: Array,
    lever: float,
) -> tuple[Array, Array, Array]:
    """r = lever · (a bone's component along an axis of its parent − the `least`, or the copy's if that is less).

    Returns the points, the directions and the values. `copied` are the copy's turns against the parents.
    """
    point, direction, _, value, _, _ = blank(len(positions), len(joints), np.int64(0))
    for frame in range(len(positions)):
        for at, joint in enumerate(joints):
            axis, rest = v.item(axes, frame, at), v.row(along, at)
            bone = v.rotated(v.matrix(rotations, frame, joint), rest)
            way = v.rotated(v.matrix(rotations, frame, parents[joint]), axis)
            bound = min(v.dot(v.rotated(v.matrix(copied, frame, joint), rest), axis), least[at])
            v.store(point, frame, at, v.plus(v.item(positions, frame, joint), bone, lever))
            v.store(direction, frame, at, way)
            value[frame, at] = lever * (v.dot(bone, way) - bound)
    return point, direction, value


@kernel
def mixed_places(points: Array, normals: Array, samples: Array, mix: Array) -> tuple[Array, Array]:
    """[F, S, 3] points and unit normals, from [F, S, K] samples and their shares."""
    point, normal, _, _, _, _ = blank(len(mix), mix.shape[1], np.int64(0))
    for frame in range(len(mix)):
        for slot in range(mix.shape[1]):
            place, facing = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
            for at in range(mix.shape[2]):
                share, sample = np.float64(mix[frame, slot, at]), samples[frame, slot, at]
                place = v.plus(place, v.item(points, frame, sample), share)
                facing = v.plus(facing, v.item(normals, frame, sample), share)
            v.store(point, frame, slot, place)
            v.store(normal, frame, slot, v.unit(facing))
    return point, normal


@kernel
def soft_offsets(first: Array, second: Array, softness: float) -> tuple[Array, Array]:
    """Between two sets of [F, P, n, 3] points: the [F, P, 3] way where they are nearest, and how near that is."""
    way, _, _, least, _, _ = blank(len(first), first.shape[1], np.int64(0))
    for frame in range(len(first)):
        ours, theirs = first[frame], second[frame]
        for pair in range(len(ours)):
            mean, nearest = (0.0, 0.0, 0.0), FAR
            for one in range(ours.shape[1]):
                for two in range(theirs.shape[1]):
                    offset = v.minus(v.item(ours, pair, one), v.item(theirs, pair, two))
                    apart = v.length(offset)
                    if apart < nearest:
                        mean, nearest = v.times(mean, math.exp((apart - nearest) / softness)), apart
                    mean = v.plus(mean, offset, math.exp((nearest - apart) / softness))
            v.store(way, frame, pair, v.unit(mean))
            least[frame, pair] = nearest
    return way, least
