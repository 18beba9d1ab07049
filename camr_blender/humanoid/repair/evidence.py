"""Whether a clip's faults are an estimator's. An animator's snaps, sloppy feet and flights look rough too.

A clip that is not known to be an estimate has to show a fault that nobody makes on purpose.
"""

import numpy as np

from ..loops import CLOSED, find_period
from ..types import Array, Motion
from .jitter import coarser
from .quaternions import lengths
from .root_path import planted_velocities
from .roughness import Measure
from .stances import Stances
from .supports import lowest_height
from .tracks import smoothed

PLAIN_JITTER, WHITE = 1.3, 1.8  # times a clean clip's; fourth differences over second ones, which is 3.4 for noise
TELLING_SECONDS = 1.0  # in less, one quick move cannot be told from noise
STANDING_SECONDS = 2.4  # that it takes to tell a drift from a shuffle
DRIFT, GLIDE, BOBBING = 8.0, 60.0, 3.2  # cm/s: of a root that errs, of one that glides on purpose, and up and down
ON_FLOOR = 10.0  # cm


def may_be_estimated(motion: Motion) -> bool:
    """No estimate ends in the very pose and at the very height that it began with."""
    return len(motion) >= TELLING_SECONDS * motion.fps and not find_period(motion, widest_seam=CLOSED)


def is_noise(quaternions: Array, jitter: Measure, fps: float) -> bool:
    """Of the [F, 8, 4] `WATCHED` joints. Quick motion has its share of fine detail, but noise is mostly that."""
    if not jitter.exceeds(PLAIN_JITTER):
        return False
    fine, coarse = (np.median(lengths(np.diff(coarser(quaternions, fps), order, axis=0)), 0) for order in (4, 2))
    return bool(np.median(fine / (coarse + 1e-9)) > WHITE)


def drifts(points: Array, stances: Stances, fps: float) -> bool:
    """Whether the root drags planted feet about. In a cycle in place they move without it; on a ramp, one way."""
    velocities, is_known = planted_velocities(points, stances, fps)
    if is_known.sum() < STANDING_SECONDS * fps:
        return False
    own = fps * np.diff(smoothed(points[:, 0], 0.2 * fps), axis=0)[is_known]
    velocities = velocities[is_known]
    dragged = np.median(np.minimum(lengths(velocities[:, :2]), lengths(own[:, :2])))
    rising = np.where(velocities[:, 2] * own[:, 2] > 0, velocities[:, 2], 0)
    bobbing = 2 * min(rising.clip(min=0).mean(), -rising.clip(max=0).mean())
    is_afloat = np.median(lowest_height(points)) > ON_FLOOR
    return bool(not is_afloat and (DRIFT < dragged < GLIDE or bobbing > BOBBING))
