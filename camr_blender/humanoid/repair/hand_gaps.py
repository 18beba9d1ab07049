"""Closes the gap between two hands that were meant to meet, as in a clap."""

import numpy as np

from ..pose import blend_skin, skinning_transforms
from ..rotations import unit
from ..skeleton import PART, TO_PARTS, both
from ..types import Array, Character, Motion
from .quaternions import lengths
from .tracks import in_windows, neighbours, smoothed, smoothstep

SAMPLES, SPACING = 60, 1.2  # of each hand, and the cm between them on hands that touch
WRISTS_APART = 40.0  # cm, beyond which hands do not meet
MISSED = (9.0, 6.0)  # cm, over which a gap comes to be taken for a missed touch
APPROACH = 12.0  # cm before the touch, from which the hands are drawn together
TOUCH_SECONDS, REBOUND_SECONDS = 0.15, 0.35
REBOUND = (3.0, 6.0)  # cm by which hands are further apart, both before and after


def _gaps(character: Character, motion: Motion, near: Array) -> Array:
    """[F] cm."""
    on_hands = (character.weights @ TO_PARTS[:, [PART["hand.l"], PART["hand.r"]]] > 0.9).T
    gaps = np.full(len(motion), WRISTS_APART)
    if not (near.any() and on_hands.any(1).all()):
        return gaps
    chosen = np.concatenate([np.random.default_rng(0).choice(np.flatnonzero(each), SAMPLES) for each in on_hands])
    vertices, weights, frames = character.vertices[chosen], character.weights[chosen], np.flatnonzero(near)

    def work(span: slice) -> Array:
        posed = (
            blend_skin(vertices, weights, each) for each in skinning_transforms(character, motion.take(frames[span]))
        )
        return np.array([lengths(points[:SAMPLES, None] - points[SAMPLES:]).min() for points in posed])

    gaps[frames] = (in_windows(len(frames), 0, work) - SPACING).clip(min=0)
    return gaps


def closing_shift(character: Character, motion: Motion, turns: Array, places: Array) -> Array:
    """[F, 3] by which the left hand should come to the right one. `turns` and `places` are the motion's pose."""
    wrists, hands = places[:, both("hand")], turns[:, both("hand")]
    gaps = _gaps(character, motion, lengths(wrists[:, 0] - wrists[:, 1]) < WRISTS_APART)
    palms = wrists + 8 * hands[..., 0] * [[1], [-1]]
    towards = unit(palms[:, 1] - palms[:, 0])
    # Hands that pass each other, or lie side by side, do not turn their palms to each other.
    facing = np.minimum(-(hands[:, 0, :, 2] * towards).sum(1), (hands[:, 1, :, 2] * towards).sum(1))
    least = neighbours(gaps, round(TOUCH_SECONDS * motion.fps)).min(-1)
    share = smoothstep(least, *MISSED) * smoothstep(gaps - least, APPROACH, 0.0) * smoothstep(facing, 0.1, 0.5)
    # A clap comes and goes. Hands that keep their distance hold something.
    around, reach = neighbours(gaps, round(REBOUND_SECONDS * motion.fps)), round(REBOUND_SECONDS * motion.fps)
    share *= smoothstep(np.minimum(around[:, : reach + 1].max(1), around[:, reach:].max(1)) - least, *REBOUND)
    return smoothed(towards * (share * least)[:, None], 0.03 * motion.fps)
