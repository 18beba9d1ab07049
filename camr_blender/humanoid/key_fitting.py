"""Chooses few keys for densely keyed bones, such that smooth curves through them keep every joint near its place."""

from dataclasses import dataclass

import numpy as np

from .rotations import rotate
from .types import Array

CONSTANT = 2e-5  # a channel that changes by less has one key; in radians or, for a location, in bones' reaches
MARGIN = 0.96  # of the tolerance, since errors are added up as if they were small
SETTLING_PASSES = 3


@dataclass(frozen=True)
class Track:
    """One bone, with a value on every frame for each of its C channels."""

    values: Array  # [F, C]
    turns: Array  # [F, 3, C] the turn in common space that a small change of each channel causes
    shifts: Array  # [F, 3, C] likewise, its shift
    heads: Array  # [F, 3]
    parent: int  # among the tracks, where it comes earlier; or -1
    reach: float  # round its head, within which all that it carries must keep its place
    tolerance: Array  # [F]


@dataclass(frozen=True)
class Keys:
    frames: Array  # [K] from zero
    slopes: Array  # [K, C] for each frame
    constant: Array  # [C] bool


def _basis(keys: Array, frames: int) -> tuple[Array, Array]:
    """Each frame's segment, and the [F, 4] weights of that segment's two values and two slopes."""
    segment = (np.searchsorted(keys, np.arange(frames), "right") - 1).clip(max=len(keys) - 2)
    length = np.diff(keys)[segment]
    along = (np.arange(frames) - keys[segment]) / length
    rest, late = 1 - along, along * along * (3 - 2 * along)
    return segment, np.column_stack([1 - late, late, length * along * rest * rest, -length * along * along * rest])


def _fit(values: Array, keys: Array, natural: Array) -> tuple[Array, Array]:
    """The slopes that bring a curve through the keys nearest to the values, and its [F, C] errors."""
    segment, weights = _basis(keys, len(values))
    errors = weights[:, :1] * values[keys[segment]] + weights[:, 1:2] * values[keys[segment + 1]] - values
    slopes, (leaving, arriving) = natural[keys], weights[:, 2:].T
    errors += leaving[:, None] * slopes[segment] + arriving[:, None] * slopes[segment + 1]
    # A frame depends on one even and one odd key, so each half of the slopes has an exact answer given the other.
    for parity in (0, 1) * SETTLING_PASSES:
        is_own = segment % 2 == parity
        key, weight = segment + ~is_own, np.where(is_own, leaving, arriving)[:, None]
        starts = np.flatnonzero(np.diff(key, prepend=-1))
        steps = np.zeros_like(slopes)
        steps[key[starts]] = -np.add.reduceat(weight * errors, starts) / (np.add.reduceat(weight**2, starts) + 0.05)
        slopes, errors = slopes + steps, errors + weight * steps[key]
    return slopes, errors


def _norm(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _blame(tracks: list[Track], turns: Array, shifts: Array) -> Array:
    """[B, F] for the bone that is most at fault where a joint strays too far, by what factor it does."""
    blame, lineages = np.zeros(turns.shape[:2]), [[0]] * len(tracks)
    heads = np.array([track.heads for track in tracks])
    turned, shifted = turns.copy(), shifts.copy()
    for bone, track in enumerate(tracks):
        above = track.parent
        lineages[bone] = line = [bone, *(lineages[above] if above >= 0 else ())]
        if above >= 0:
            shifted[bone] += shifted[above] + np.cross(turned[above], heads[bone] - heads[above])
            turned[bone] += turned[above]
        excess = (_norm(shifted[bone]) + track.reach * _norm(turned[bone])) / (MARGIN * track.tolerance)
        if len(frames := np.flatnonzero(excess > 1)):
            at = np.array(line)[:, None], frames
            own = _norm(shifts[at] + np.cross(turns[at], heads[bone, frames] - heads[at]))
            culprits = np.array(line)[(own + track.reach * _norm(turns[at])).argmax(0)]
            blame[culprits, frames] = np.maximum(blame[culprits, frames], excess[frames])
    return blame


def _with_worst(keys: Array, blame: Array) -> Array:
    """A further key in each segment that has any blame, at the worst frame but rather near the middle."""
    frames = np.setdiff1d(np.flatnonzero(blame), keys)
    segment = np.searchsorted(keys, frames) - 1
    centrality = (frames - keys[segment]) * (keys[segment + 1] - frames)
    order = np.lexsort((-blame[frames] * centrality, segment))
    return np.union1d(keys, frames[order][np.unique(segment[order], return_index=True)[1]])


def fit_keys(tracks: list[Track], required: Array) -> list[Keys]:
    """Every bone has keys on the `required` frames, which include the first and the last."""
    constant = [
        np.ptp(t.values, axis=0) * (np.abs(t.turns) + np.abs(t.shifts) / t.reach).max((0, 1)) < CONSTANT for t in tracks
    ]
    values = [np.where(still, t.values[:1], t.values) for t, still in zip(tracks, constant, strict=True)]
    natural = [np.gradient(each, axis=0) for each in values]
    keys, slopes = [required] * len(tracks), list(natural)
    turns, shifts = np.zeros((2, len(tracks), len(values[0]), 3))
    changed = list(range(len(tracks)))
    while changed:
        for bone in changed:
            slopes[bone], errors = _fit(values[bone], keys[bone], natural[bone])
            turns[bone], shifts[bone] = rotate(tracks[bone].turns, errors), rotate(tracks[bone].shifts, errors)
        blame, earlier = _blame(tracks, turns, shifts), keys
        keys = [_with_worst(own, row) if row.any() else own for own, row in zip(keys, blame, strict=True)]
        changed = [bone for bone in range(len(tracks)) if len(keys[bone]) > len(earlier[bone])]
    return [Keys(*each) for each in zip(keys, slopes, constant, strict=True)]
