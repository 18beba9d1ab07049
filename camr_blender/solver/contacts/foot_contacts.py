"""The paper's test for heels and toes on the ground."""

import numpy as np

from ...humanoid.skeleton import FEET
from ...humanoid.types import Array

STILL_SPEED = 30.0  # cm/s: the paper's 1 cm a frame at 30 frames a second
TOE_HEIGHT = 3.0  # cm above its height at rest
GAP_SECONDS = 5 / 30


def foot_speeds(positions: Array, fps: float) -> Array:
    """[F, 4] in cm/s from [F, J, 3] joint positions. The first frame takes the second's speed."""
    steps = np.linalg.norm(np.diff(positions[:, FEET], axis=0), axis=-1) * fps
    return np.concatenate([steps[:1], steps]) if len(steps) else np.zeros((1, len(FEET)))


def detect_foot_contacts(positions: Array, joints: Array, fps: float) -> Array:
    """[F, 4] bool, given the reference pose's `joints`."""
    down = foot_speeds(positions, fps) <= STILL_SPEED
    down[:, 2:] &= positions[:, FEET[2:], 2] - joints[FEET[2:], 2] <= TOE_HEIGHT
    reach = int(GAP_SECONDS * fps / 2)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(down, ((reach, reach), (0, 0))), 2 * reach + 1, axis=0)
    return down | (windows.mean(-1) > 0.5)
