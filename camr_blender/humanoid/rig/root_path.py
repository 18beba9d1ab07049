"""The part of a motion that a root carries: its travel over the ground, and its heading."""

import numpy as np

from ..rotations import about, from_rotation_vector
from ..types import Array, Motion
from .binding import FAR_START, Binding

TRAVEL_SECONDS = 0.5  # sway quicker than this stays on the hips
FAR_HEADING = np.radians(50)  # a clip that starts turned by less stands that way, as a boxer does


def steady(values: Array, sigma: float) -> Array:
    """Smooths [F, N] values over `sigma` frames, and keeps the first and the last."""
    reach = int(3 * sigma)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    padded = np.pad(values, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    return np.column_stack([np.convolve(column, kernel / kernel.sum(), "valid") for column in padded.T])


def travel_of(motion: Motion) -> Array:
    """[F, 3] the path over the ground, without the sway of each step. It starts at zero, unless that is far away."""
    path = motion.root * (1, 1, 0)
    return steady(path - path[0] * (np.linalg.norm(path[0]) <= FAR_START), TRAVEL_SECONDS * motion.fps)


def heading_of(motion: Motion) -> Array:
    """[F] radians about the vertical. The line between the hips shows it through a fall or a somersault too."""
    left = motion.rotations[:, 0, :, 0]
    level = np.hypot(left[:, 0], left[:, 1]) > 0.5  # false in a cartwheel, or when lying on one side
    if not level.any():
        return np.zeros(len(motion))
    steps = np.diff(np.unwrap(np.arctan2(left[level, 1], left[level, 0])), prepend=0)
    steps[1:] = (steps[1:] + np.pi / 2) % np.pi - np.pi / 2  # upside down, the line points the other way
    heading = np.interp(np.arange(len(motion)), np.flatnonzero(level), np.cumsum(steps))
    return steady((heading - heading[0] * (abs(heading[0]) <= FAR_HEADING))[:, None], TRAVEL_SECONDS * motion.fps)[:, 0]


def root_move(binding: Binding, motion: Motion, pivot: Array, *, turning: bool) -> Array:
    """[F, 4, 4] in the world, for a root whose head is at `pivot`."""
    axes = binding.to_standard[:3, :3]
    turns = from_rotation_vector(np.outer(heading_of(motion) * turning, (0, 0, 1)))
    return about(np.linalg.inv(axes) @ turns @ axes, pivot, pivot + travel_of(motion) @ np.linalg.inv(axes).T)
