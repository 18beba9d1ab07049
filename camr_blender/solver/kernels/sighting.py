"""Sums up the points at which a body is near to itself or to something else, slot by slot."""

import math

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import helper, kernel
from .searching import FAR

PATCH_DEPTH = 0.8  # cm; samples this much further off than the nearest still have a say in where a touch is
SUNKEN, ENTRY = (-3.0, -6.0), 3.0  # cm: depths over which a hand has sunk in, and a length from its wrist
# The first columns of what is known of a slot. All from LIFT on are means over its points.
GAP, AREA, OBSTACLE, LABEL, LIFT, PLACE, EFFECTOR, NORMAL, COLUMNS = 0, 1, 2, 3, 4, 5, 11, 17, 20
_SHARE, _LEAST_DOUBT = COLUMNS, COLUMNS + 1
NO_SAY = 12.0  # of doubt beyond the least


@helper
def _blank(frames: int, slots: int) -> Array:
    sums = np.zeros((frames, slots, COLUMNS + 2), np.float32)
    sums[:, :, GAP], sums[:, :, _LEAST_DOUBT] = FAR, FAR
    return sums


@helper
def _say(sums: Array, frame: int, slot: int, distance: float, doubt: float, error: float) -> float:
    """Counts a point, and returns its share in the means. The larger its doubt, the less."""
    if distance - error < NO_SAY:
        sums[frame, slot, AREA] += math.exp(min((error - distance) / PATCH_DEPTH, 0.0))
    least = sums[frame, slot, _LEAST_DOUBT]
    if doubt < least:
        sums[frame, slot, _LEAST_DOUBT], fading = doubt, math.exp(doubt - least)
        for column in range(LIFT, _LEAST_DOUBT):
            sums[frame, slot, column] *= fading
    share = math.exp(min(least - doubt, 0.0)) if doubt - least < NO_SAY else 0.0
    sums[frame, slot, _SHARE] += share
    return share


@helper
def _averaged(sums: Array) -> Array:
    for frame in range(len(sums)):
        for slot in range(sums.shape[1]):
            for column in range(LIFT, COLUMNS):
                sums[frame, slot, column] /= max(sums[frame, slot, _SHARE], 1e-9)
    return sums


@kernel
def on_own_body(
    points: Array,
    normals: Array,
    places: Array,
    from_wrist: Array,
    is_ignored: Array,
    where: Array,
    distance: Array,
    nearest: Array,
    samples: Array,
    slots: Array,
    is_hand: Array,
    error: float,
) -> tuple[Array, Array, Array]:
    """From the `clearances` of [C, 8] samples, whose [C, parts] `slots` are given. Only hands touch ignored samples.

    Returns the slots' columns; and each sample's [F, N] distance from what is nearest, and how it faces that.
    """
    sums = _blank(len(points), slots.max() + 1)
    least, facing = np.full(points.shape[:2], FAR, np.float32), np.ones(points.shape[:2], np.float32)
    for summing in range(2):
        for pair in range(len(where)):
            frame, cluster, slot = where[pair, 0], where[pair, 1], slots[where[pair, 1], where[pair, 2]]
            for probe in range(samples.shape[1]):
                own, other, apart = samples[cluster, probe], nearest[pair, probe], np.float64(distance[pair, probe])
                if not is_hand[cluster] and (is_ignored[own] or is_ignored[other]):
                    continue
                if not summing:
                    sums[frame, slot, GAP] = min(sums[frame, slot, GAP], apart)
                    if apart < least[frame, own]:
                        cosine = v.dot(v.unit(v.item(normals, frame, other)), v.unit(v.item(normals, frame, own)))
                        least[frame, own], facing[frame, own] = apart, -cosine
                    continue
                # Points a little inside count more than those just touching. A sunken hand touches where it went in.
                sunk = v.smoothstep(np.float64(sums[frame, slot, GAP]), SUNKEN[0], SUNKEN[1]) * is_hand[cluster]
                share = _say(
                    sums,
                    frame,
                    slot,
                    apart,
                    np.maximum(apart, -1.0) / PATCH_DEPTH + sunk * from_wrist[own] / ENTRY,
                    error,
                )
                if share > 0:
                    normal = v.unit(v.item(normals, frame, other))
                    offset = v.minus(v.item(points, frame, own), v.item(points, frame, other))
                    sums[frame, slot, LIFT] += share * v.dot(offset, normal)
                    for axis in range(6):
                        sums[frame, slot, PLACE + axis] += share * places[other, axis]
                        sums[frame, slot, EFFECTOR + axis] += share * places[own, axis]
                    for axis in range(3):
                        sums[frame, slot, NORMAL + axis] += share * normal[axis]
    return _averaged(sums), least, facing


@kernel
def in_world(
    distance: Array,
    direction: Array,
    obstacle: Array,
    label: Array,
    place: Array,
    shares: Array,
    described: Array,
    slots: Array,
    may_touch: Array,
    wraps: Array,
    error: float,
) -> Array:
    """From what each of [F, C] clusters is nearest to. A part's nearest surface has its slot, and another the next.

    `described` is [C, 8, 6]. `may_touch` and `wraps` are [C, obstacles]; what wraps meets one thing from all sides.
    """
    sums, taken = _blank(len(distance), slots.max() + 2), np.empty(distance.shape[1], np.bool_)
    best = np.empty(sums.shape[1], np.int64)
    for frame in range(len(distance)):
        for at in range(len(taken)):
            taken[at] = distance[frame, at] >= FAR or not may_touch[at, obstacle[frame, at]]
        for turn in range(2):
            for at in range(len(taken)):
                slot = slots[at] + turn
                if not taken[at] and distance[frame, at] < sums[frame, slot, GAP]:
                    best[slot], sums[frame, slot, GAP] = at, distance[frame, at]
                    sums[frame, slot, OBSTACLE], sums[frame, slot, LABEL] = obstacle[frame, at], label[frame, at]
            for at in range(len(taken)):
                slot, apart = slots[at] + turn, np.float64(distance[frame, at])
                if (
                    taken[at]
                    or obstacle[frame, at] != sums[frame, slot, OBSTACLE]
                    or label[frame, at] != sums[frame, slot, LABEL]
                ):
                    continue
                if (
                    wraps[at, obstacle[frame, at]]
                    or v.dot(v.item(direction, frame, at), v.item(direction, frame, best[slot])) > 0.5
                ):
                    taken[at], share = (
                        True,
                        _say(sums, frame, slot, apart, np.maximum(apart, -1.0) / PATCH_DEPTH, error),
                    )
                    sums[frame, slot, LIFT] += share * apart
                    for axis in range(6):
                        sums[frame, slot, PLACE + axis] += share * place[frame, at, axis]
                        for probe in range(shares.shape[2]):
                            sums[frame, slot, EFFECTOR + axis] += (
                                share * shares[frame, at, probe] * described[at, probe, axis]
                            )
                    for axis in range(3):
                        sums[frame, slot, NORMAL + axis] += share * direction[frame, at, axis]
    return _averaged(sums)


@kernel
def bounding_spheres(points: Array) -> tuple[Array, Array]:
    """The [F, C, 3] middles and [F, C] radii of [F, C, 8, 3] clusters."""
    centres, sizes = np.empty((len(points), points.shape[1], 3), np.float32), np.zeros(points.shape[:2], np.float32)
    for frame in range(len(points)):
        own = points[frame]
        for cluster in range(len(own)):
            middle, square = (0.0, 0.0, 0.0), 0.0
            for probe in range(own.shape[1]):
                middle = v.plus(middle, v.item(own, cluster, probe), 1 / own.shape[1])
            for probe in range(own.shape[1]):
                offset = v.minus(v.item(own, cluster, probe), middle)
                square = max(square, v.dot(offset, offset))
            v.store(centres, frame, cluster, middle)
            sizes[frame, cluster] = math.sqrt(square)
    return centres, sizes


@kernel
def keep_nearer(
    best: Array,
    sample: Array,
    way: Array,
    obstacle: Array,
    best_label: Array,
    best_place: Array,
    shares: Array,
    samples: Array,
    number: int,
    rows: Array,
    distance: Array,
    direction: Array,
    label: Array,
    place: Array,
) -> None:
    """Puts an obstacle's hits, the last five, among the first seven wherever it is nearer. See `geometry.obstacles`."""
    for hit in range(len(rows)):
        frame, cluster, nearest = rows[hit] // len(samples), rows[hit] % len(samples), distance[hit].argmin()
        if distance[hit, nearest] >= best[frame, cluster]:
            continue
        best[frame, cluster], sample[frame, cluster] = distance[hit, nearest], samples[cluster, nearest]
        obstacle[frame, cluster], best_label[frame, cluster], total = number, label[hit, nearest], 0.0
        v.store(way, frame, cluster, v.item(direction, hit, nearest))
        for probe in range(samples.shape[1]):
            behind = (max(distance[hit, probe], -1.0) - max(distance[hit, nearest], -1.0)) / PATCH_DEPTH
            shares[frame, cluster, probe] = math.exp(-behind) * (label[hit, probe] == label[hit, nearest])
            total += shares[frame, cluster, probe]
        best_place[frame, cluster] = 0
        for probe in range(samples.shape[1]):
            shares[frame, cluster, probe] /= total
            for axis in range(place.shape[2]):
                best_place[frame, cluster, axis] += shares[frame, cluster, probe] * place[hit, probe, axis]
