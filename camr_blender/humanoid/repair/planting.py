"""Holds each foot still and flat while it is planted. The swing between two stances takes up the difference."""

import numpy as np

from ..rotations import between, from_rotation_vector, rotate, to_rotation_vector, transposed
from ..skeleton import both
from ..types import Array
from .network import FPS
from .quaternions import lengths
from .stances import Stances
from .supports import sole_offsets
from .tracks import fitted, neighbours, smoothed, smoothstep

# Weights beside that of the foot's own place, at 30 frames a second.
HELD, ON_FLOOR, LEVEL, BENDS = 20_000.0, 10.0, 20.0, 15.0
SURE = (0.25, 0.9)  # of the stance, over which a point comes to be held
# A foot that would be held further than this from where it is, is sliding or turning on purpose.
MOST_SHIFT, MOST_TURN = 6.0, np.radians(10)
ON_TOES = np.radians((24, 12))
_UP = np.array([0.0, 0.0, 1.0])


def _held(steps: Array, firmness: Array, values: tuple[Array, Array], limit: float, rate: float) -> Array:
    """[F, 3] a change that undoes the [F − 1, 3] `steps`, and follows `values` where they have a weight."""
    own = np.ones((len(steps) + 1, 1))
    for _ in range(3):
        weights = own + values[0]
        wishes = (weights, values[0] * values[1] / weights), (firmness[:, None] * rate**2, -steps)
        change = fitted(*wishes, (BENDS * rate**4, 0), shape=weights.shape)
        beyond = lengths(change - values[1] * (values[0] > 1))[:, None] / limit
        own = np.maximum(own, 1 + np.minimum(beyond, 3) ** 6)
    return change


def _firmness(planted: Array) -> Array:
    """For each step. It rises by factors, so that a doubtful frame is held loosely."""
    return np.asarray((1 + HELD) ** smoothstep((planted[1:] + planted[:-1]) / 2, *SURE) - 1)


def planted_foot(
    joints: Array, turn: Array, ankle: Array, side: int, stances: Stances, on_floor: bool, fps: float
) -> tuple[Array, Array]:
    """The foot's [F, 3, 3] rotation and its ankle's [F, 3] place."""
    rate, planted, offsets = fps / FPS, stances.planted[:, side::2], sole_offsets(joints)[side::2]
    grounded = smoothstep(stances.grounded[:, side], *SURE)
    tilts = to_rotation_vector(between(turn[..., 2], _UP))
    lies_flat = smoothstep(planted.min(1), *SURE) * grounded * smoothstep(lengths(smoothed(tilts, 3 * rate)), *ON_TOES)
    spins = to_rotation_vector(turn[1:] @ transposed(turn[:-1]))
    levelling = np.outer(LEVEL * lies_flat, (1, 1, 0)), tilts
    turn = from_rotation_vector(_held(spins, _firmness(planted.min(1)), levelling, MOST_TURN, rate)) @ turn

    points, firmness = ankle[:, None] + rotate(turn[:, None], offsets), _firmness(planted)
    steps = (firmness[..., None] * np.diff(points, axis=0)).sum(1) / (firmness.sum(1, keepdims=True) + 1e-9)
    heights = points[..., 2].min(1)
    weights = ON_FLOOR * np.maximum(grounded * planted.max(1), smoothstep(heights, 0.0, -1.5)) * on_floor
    landing = np.outer(weights, _UP), np.outer(-heights, _UP)
    return turn, ankle + _held(steps, firmness.max(1), landing, MOST_SHIFT, rate)


def sinking(joints: Array, hips: Array, ankles: Array, stances: Stances, fps: float) -> Array:
    """[F] how far the root has to come down for the [F, 2, 3] hip joints to reach the planted ankles."""
    legs = lengths(np.diff(joints[[both("thigh"), both("shin"), both("foot")]], axis=0)).sum(0)
    short = (lengths(hips - ankles) - legs).clip(min=0) * smoothstep(stances.planted.reshape(-1, 2, 2).max(1), *SURE)
    return smoothed(neighbours(short.max(1), round(0.1 * fps)).max(-1), 0.08 * fps)
