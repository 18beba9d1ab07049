"""Carries touches to a body, finds how near it comes to them, and pulls it there. Arrays start with [F, S] slots."""

import math

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import helper, kernel
from .residuals import blank
from .searching import FAR, gather, keep_least, nearest_column

FLOOR, OWN_BODY = 0, 1  # among the obstacles
BLEND_SAMPLES = 8
NORMAL_SCALE = 5.0  # cm that a unit difference of normals counts as
PATCH_RADIUS = 6.0  # cm round a hand's place on its own body within which any touch will do
EFFECTOR_POINT_PREFERENCE = 0.1  # cm further that a part's nearest point may be, for each that it is closer to that
LYING = (3.0, 1.0)  # cm from the surface, over which a place on the hand comes to lie on it
SUNK = (-1.0, -3.0)  # likewise, to have sunk in
PALM_PREFERENCE, DEEP_DISCOUNT = 0.8, 0.6

GAP, LIFT, ASIDE, SIDE, ACROSS, PULLS = range(6)  # the residuals of one touch
TOUCH_WEIGHT, LIFT_WEIGHT, SIDE_WEIGHT = 45.0, 3.0, 11.0
YIELDING = 0.45  # a rest on the floor or the own body pulls this share as hard, so that it cannot drag a limb in
LIFT_TOLERANCE, SIDE_LIFT = 1.5, 3.0  # cm; the second is the most that a part which is only near has to keep off


@kernel
def samples_round(
    known: Array, starts: Array, bulk: Array, parts: Array, places: Array, live: Array, count: int
) -> tuple[Array, Array]:
    """The `count` samples nearest to each `live` one of [M, 6] described places, and a mix of the first few.

    `known` has the [6, N] points and normals. The mix reaches zero at its last sample, so that a place glides.
    """
    samples, mix = (
        np.zeros((len(parts), count), np.int64),
        np.zeros((len(parts), min(count, BLEND_SAMPLES)), np.float32),
    )
    squares, least = np.empty(known.shape[1], np.float32), np.empty(count, np.float32)
    for at, part in enumerate(parts):
        least[:] = np.inf if live[at] else 0.0
        first, stop = np.uint64(starts[part]), np.uint64(starts[part + live[at]])
        squares[first:stop] = 0
        for axis in range(6):
            value = places[at, axis]
            value = np.float32(bulk[part, 0, axis] + bulk[part, 1, axis] * value if axis < 3 else NORMAL_SCALE * value)
            for sample in range(first, stop):
                squares[sample] += (known[axis, sample] - value) * (known[axis, sample] - value)
        for sample in range(np.int64(first), np.int64(stop)):
            if squares[sample] < least[count - 1]:
                keep_least(least, samples[at], np.float64(squares[sample]), sample)
        total = 0.0
        for rank in range(mix.shape[1]):
            mix[at, rank] = (least[mix.shape[1] - 1] - least[rank]) ** 2 + 1e-9
            total += mix[at, rank]
        for rank in range(mix.shape[1]):
            mix[at, rank] /= total
    return samples, mix


@kernel
def patches_and_influences(
    points: Array,
    weights: Array,
    effector: Array,
    effector_mix: Array,
    round_place: Array,
    mix: Array,
    obstacle: Array,
    hand_on_body: Array,
) -> tuple[Array, Array]:
    """The samples round each place, of which a hand keeps only the near ones; and the joints that move the touch."""
    patches, influence = round_place.copy(), np.zeros((len(mix), mix.shape[1], weights.shape[1]), np.float32)
    for frame in range(len(mix)):
        for slot in range(mix.shape[1]):
            patch, place, on_own = patches[frame, slot], (0.0, 0.0, 0.0), obstacle[frame, slot] == OWN_BODY
            for rank in range(mix.shape[2]):
                ours, theirs = effector_mix[frame, slot, rank], np.float32(mix[frame, slot, rank] * on_own)
                place, own = v.plus(place, v.row(points, patch[rank]), np.float64(theirs)), effector[frame, slot, rank]
                for joint in range(weights.shape[1]):
                    influence[frame, slot, joint] += ours * weights[own, joint] - theirs * weights[patch[rank], joint]
            for rank in range(len(patch) * hand_on_body[frame, slot]):
                if v.length(v.minus(v.row(points, patch[rank]), place)) > PATCH_RADIUS:
                    patch[rank] = patch[0]
    return patches, influence


@helper
def _off_disc(offset: v.Vector, normal: v.Vector, radius: float) -> v.Vector:
    """Just under it counts as on it."""
    height = v.dot(offset, normal)
    aside = v.plus(offset, normal, -height)
    aside = v.times(aside, max(1 - 0.7 * radius / v.length(aside), 0.0))
    return v.plus(aside, normal, height - min(max(height, -1.0), 0.0))


@kernel
def find_closest(
    distance: Array,
    sample: Array,
    direction: Array,
    carrier: Array,
    points: Array,
    normals: Array,
    radius: Array,
    weights: Array,
    starts: Array,
    parts: Array,
    obstacle: Array,
    strength: Array,
    patches: Array,
    spots: Array,
    places: Array,
) -> None:
    """Fills the first four where a part touches the floor under its place, or its patch of discs on the own body."""
    columns = np.empty((3, patches.shape[2]), np.float32)
    for frame in range(len(parts)):
        for slot in range(parts.shape[1]):
            first, stop, best = starts[parts[frame, slot]], starts[parts[frame, slot] + 1], np.inf
            if obstacle[frame, slot] == FLOOR and strength[frame, slot] > 0:
                for own in range(first, stop):
                    if points[frame, own, 2] < best:
                        best, sample[frame, slot] = points[frame, own, 2], own
                distance[frame, slot], carrier[frame, slot] = best - places[frame, slot, 2], 0
                v.store(direction, frame, slot, (0.0, 0.0, 1.0))
            elif obstacle[frame, slot] == OWN_BODY and strength[frame, slot] > 0.01:
                patch, other, way = patches[frame, slot], 0, (0.0, 0.0, 0.0)
                gather(columns, points, frame, patch)
                for own in range(first, stop):
                    point = v.item(points, frame, own)
                    cost = EFFECTOR_POINT_PREFERENCE * v.length(v.minus(point, v.item(spots, frame, slot)))
                    if cost < best:
                        disc = patch[nearest_column(columns, np.int64(0), len(patch), point)]
                        offset, normal = v.minus(point, v.item(points, frame, disc)), v.item(normals, frame, disc)
                        offset = _off_disc(offset, v.unit(normal), np.float64(radius[disc]))
                        if cost + v.length(offset) < best:
                            best, sample[frame, slot], other, way = cost + v.length(offset), own, disc, offset
                distance[frame, slot] = v.length(way)
                v.store(direction, frame, slot, v.unit(way))
                for joint in range(weights.shape[1]):
                    carrier[frame, slot, joint] = weights[other, joint]


@kernel
def pulls(
    points: Array,
    weights: Array,
    touches: tuple[Array, ...],
    hold: Array,
    reaching: tuple[Array, ...],
    closest: tuple[Array, ...],
    margin: float,
    urgency: float,
    sharpness: float,
    robust_scale: float,
    search_reach: float,
) -> tuple[Array, ...]:
    """[F, S · PULLS] residuals, with their robust scales last. A negative `margin` is none. See `terms.touches`."""
    strengths, nearnesses, gaps, lifts, tolerance, obstacle, is_hand = touches
    effector_points, normals, heights, asides, carriers, detour = reaching
    distance, nearest, away, carrier = closest
    point, direction, influence, value, weight, samples = blank(len(hold), PULLS * hold.shape[1], weights.shape[1])
    scale = np.full(value.shape, robust_scale, np.float32)
    for frame in range(len(hold)):
        for slot in range(hold.shape[1]):
            at, own, hand = PULLS * slot, nearest[frame, slot], is_hand[frame, slot]
            on_thing, on_own = obstacle[frame, slot] > OWN_BODY, obstacle[frame, slot] == OWN_BODY
            strength, nearness, lift = strengths[frame, slot], nearnesses[frame, slot], lifts[frame, slot]
            (play, firmness, lingering), spare = v.item(hold, frame, slot), v.item(tolerance, frame, slot)
            normal, aside = v.item(normals, frame, slot), v.item(asides, frame, slot)
            extra = 0.0 if margin < 0 else margin * hand * (1 + on_own) / 2 + detour[frame, slot]
            is_seen, excess = distance[frame, slot] < FAR, heights[frame, slot] - lift - extra
            wish, is_guided = max(strength, lingering * nearness**2), firmness > 0 and (on_thing or hand)

            v.store(point, frame, at + GAP, v.item(points, frame, own))
            v.store(direction, frame, at + GAP, v.times(v.item(away, frame, slot), -1.0))
            value[frame, at + GAP] = (gaps[frame, slot] + extra - distance[frame, slot]) * is_seen + spare[0]
            weight[frame, at + GAP] = TOUCH_WEIGHT * strength * is_seen
            scale[frame, at + GAP] *= 1.0 if on_thing or hand else YIELDING
            # Fingers close on things. On the own body they keep the source's shape, but for its contact map.
            samples[frame, at + GAP, 0] = 0 if on_own else own
            for joint in range(weights.shape[1]):
                influence[frame, at + GAP, joint] = weights[own, joint] - carrier[frame, slot, joint]
            for pull in range(at + LIFT, at + PULLS):
                v.store(point, frame, pull, v.item(effector_points, frame, slot))
                for joint in range(weights.shape[1]):
                    influence[frame, pull, joint] = carriers[frame, slot, joint]

            v.store(direction, frame, at + LIFT, v.times(normal, -np.sign(excess)))
            value[frame, at + LIFT] = LIFT_TOLERANCE - abs(excess) + spare[1]
            weight[frame, at + LIFT] = LIFT_WEIGHT * is_guided * (wish if on_own else strength)
            # Until the surface is within reach of the search, the plane at the place stands in for it.
            if on_thing and not (is_seen and excess > -2 * search_reach):
                weight[frame, at + LIFT] = urgency * TOUCH_WEIGHT / 4 * strength

            v.store(direction, frame, at + ASIDE, v.times(v.unit(aside), -1.0))
            value[frame, at + ASIDE], weight[frame, at + ASIDE] = play - v.length(aside) + spare[2], firmness * wish

            v.store(direction, frame, at + SIDE, normal)
            value[frame, at + SIDE] = heights[frame, slot] - min(lift / (1 + on_thing), SIDE_LIFT) - extra
            weight[frame, at + SIDE] = SIDE_WEIGHT * nearness * (margin >= 0 and is_guided and (on_thing or on_own))

            # A far place curves the cost across the way to it too. Without that, steps overshoot from side to side.
            beyond = max(-value[frame, at + ASIDE], 0.0)
            curving = 2 * firmness * wish * beyond / math.sqrt(1 + (beyond / robust_scale) ** 2)
            v.store(direction, frame, at + ACROSS, v.unit(v.cross(aside, normal)))
            weight[frame, at + ACROSS], scale[frame, at + ACROSS] = curving / max(v.length(aside), 1.0), FAR

            for pull in range(at, at + PULLS * (hand and on_own)):
                weight[frame, pull] *= sharpness
                scale[frame, pull] /= sharpness
    return point, direction, influence, value, weight, samples, scale


@kernel
def greatest_by_part(values: Array, parts: Array, wanted: Array) -> Array:
    """[F, wanted] the greatest of the values on each of these parts, or zero."""
    greatest = np.zeros((len(values), len(wanted)), np.float32)
    for frame in range(len(values)):
        for slot in range(values.shape[1]):
            for at, part in enumerate(wanted):
                if parts[frame, slot] == part:
                    greatest[frame, at] = max(greatest[frame, at], values[frame, slot])
    return greatest


@kernel
def lying_shares(distance: Array, facing: Array, twins: Array, palm: Array, firmness: Array) -> tuple[Array, Array]:
    """For two hands: the [F, 2, N] distances of their samples' `twins` from the body, and how far those lie on it.

    `palm` is the cosine by which each faces as the palm does, and `firmness` is [F, 2].
    """
    apart, shares = np.empty(distance.shape, np.float32), np.zeros(distance.shape, np.float32)
    for frame in range(len(distance)):
        for hand in range(2):
            deepest = FAR
            for at, twin in enumerate(twins[hand]):
                apart[frame, hand, at] = distance[frame, hand, twin]
                deepest = min(deepest, distance[frame, hand, twin])
            # A hand that has sunk in was meant to lie on the side that faces the body, or else on its palm.
            preference = PALM_PREFERENCE * v.smoothstep(deepest, *SUNK)
            for at in range(twins.shape[1] * (firmness[frame, hand] > 0)):
                depth = np.float64(apart[frame, hand, at])
                faces = v.smoothstep(facing[frame, hand, twins[hand, at]] + preference * palm[hand, at], -0.2, 0.3)
                lies = v.smoothstep(depth, *LYING) * (1 - DEEP_DISCOUNT * v.smoothstep(depth, *SUNK))
                shares[frame, hand, at] = firmness[frame, hand] * lies * faces
    return apart, shares
