"""When each foot is planted. Thresholds on height and speed fail under drift, so a network tells it from the pose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.settings import FEET, Stance
from ..skeleton import JOINT, both
from ..types import Array
from .bands import heading_axes
from .network import FPS, REACH, Weights, run_network
from .quaternions import lengths
from .supports import BALLS, CENTRE, CHEST, HEELS, RESTS, body_height, lowest_height, rest_heights
from .tracks import at_times, in_windows, smoothed, smoothstep, velocities

# What each side sees: its own heel and ball, the other side's, and then more of the body.
_SEEN = np.array(
    [
        [HEELS[side], BALLS[side], HEELS[1 - side], BALLS[1 - side], CENTRE]
        + [both("shin")[side], both("hand")[side], both("thigh")[side], CHEST, JOINT["head"]]
        for side in range(2)
    ]
)
_MIRRORS = np.array([[(1, 1, 1)], [(-1, 1, 1)]], np.float32)
FEATURES, OUTPUTS = 109, 4
# Over these, a part comes to rest: its height in cm, its speed in cm/s, and that beyond the slowest one's.
ON_FLOOR, RESTING_SPEED, BEYOND_SLOWEST = (9.0, 5.0), (60.0, 30.0), (12.0, 4.0)
LEVEL_FRAMES = 10.0  # over which the floor that an estimator imagines stays about level


@dataclass(frozen=True)
class Stances:
    """Probabilities, on each frame."""

    planted: Array  # [F, 4] the heels and then the balls keep their places
    grounded: Array  # [F, 2] the foot is on the floor, where it may also slide
    supported: Array  # [F] some part of the body is
    told: Array  # [F, 4] bool: the user said whether it is planted
    resting: Array  # [F, RESTS] another part keeps its place on the floor

    @property
    def bearing(self) -> Array:
        """[F, SUPPORTS]"""
        return np.hstack([self.planted, self.resting])

    def as_marked(self, marks: Sequence[Stance]) -> "Stances":
        planted, grounded, supported, told, resting = (each.copy() for each in vars(self).values())
        for mark in marks:
            frames, side = slice(max(mark.first, 0), max(mark.last + 1, 0)), FEET.index(mark.foot)
            planted[frames, side::2], told[frames, side::2] = mark.planted, True
            grounded[frames, side] = mark.planted
            supported[frames] = 1 if mark.planted else np.minimum(supported[frames], grounded[frames, 1 - side])
        return Stances(planted, grounded, supported, told, resting)


def stance_features(points: Array, hips: Array) -> Array:
    """[F, 2, FEATURES] from a body's [F, 27, 3] points and its hips' [F, 3, 3] rotations, at 30 frames a second."""
    axes, seen, lowest = heading_axes(hips)[..., None, :, :], points[..., _SEEN, :], lowest_height(points)

    def own(vectors: Array) -> Array:
        return vectors @ axes * _MIRRORS

    places = seen - points[..., :1, None, :]
    relative, absolute = own(velocities(places))[..., :7, :], own(velocities(seen[..., :5, :]))
    apart = relative[..., [0, 1, 0, 1, 0], :] - relative[..., [2, 3, 3, 2, 1], :]
    falling = own(velocities(velocities(smoothed(seen[..., 4:5, :], 1.0))))
    moves = np.concatenate([relative, absolute, apart, 2 * falling], -2)
    heights = seen[..., 2] - lowest[..., None, None]
    lift = np.broadcast_to((lowest - smoothed(lowest, LEVEL_FRAMES))[..., None, None], heights[..., :1].shape)
    flat = [each.reshape(*heights.shape[:-1], -1) for each in (own(places) / 30, np.arcsinh(1.5 * moves))]
    speeds = np.log(lengths(np.concatenate([absolute, apart, relative[..., :4, :]], -2)) + 0.1)
    return np.concatenate([*flat, speeds, np.arcsinh(heights / 2) / 2, np.arcsinh(lift / 3)], -1, dtype=np.float32)


def detect_stances(points: Array, hips: Array, fps: float, weights: Weights) -> Stances:
    rate = fps / FPS
    times = np.arange(int((len(points) - 1) / rate) + 1) * rate

    def work(span: slice) -> Array:
        near = slice(max(int(times[span][0]) - 2, 0), int(times[span][-1]) + 3)
        sampled = (at_times(each[near], times[span] - near.start) for each in (points, hips))
        return run_network(weights, stance_features(*sampled))

    logits = in_windows(len(times), REACH + int(3 * LEVEL_FRAMES), work)
    logits = at_times(logits, (np.arange(len(points)) / rate).clip(max=len(times) - 1))
    odds = 0.5 + 0.5 * np.tanh(logits.astype(float) / 2)
    planted = np.concatenate([odds[..., 0], odds[..., 1]], 1)
    lying, resting = _rests(points, odds[..., 2], fps)
    return Stances(
        planted, odds[..., 2], np.maximum(odds[..., 3].mean(1), lying), np.zeros(planted.shape, bool), resting
    )


def _rests(points: Array, grounded: Array, fps: float) -> tuple[Array, Array]:
    """Whether some part other than the feet is on the floor, and which of them keep their places there.

    The floor is as high as the feet last stood and next stand, or else as the body's lowest flesh.
    """
    lowest, frames = lowest_height(points), np.arange(len(points))
    stands = (grounded.max(1) > 0.9) | (lowest < np.percentile(lowest, 10) + ON_FLOOR[1])
    floor = smoothed(np.interp(frames, frames[stands], lowest[stands]), 0.1 * fps)
    lying = smoothstep(body_height(points) - floor, *ON_FLOOR)
    if not lying.any():
        return lying, np.zeros((len(points), len(RESTS)))
    low = smoothstep(rest_heights(points) - lowest[:, None], *ON_FLOOR) * lying[:, None]
    speeds = fps * lengths(velocities(smoothed(points[:, RESTS], 0.07 * fps))) + RESTING_SPEED[0] * (1 - low)
    slowest = speeds.min(1, keepdims=True)
    return lying, low * smoothstep(speeds, *RESTING_SPEED) * smoothstep(speeds - slowest, *BEYOND_SLOWEST)
