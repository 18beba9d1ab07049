"""How rough a clip is. Fast motion looks a little rough to any measure, so the limits rise with its pace."""

from dataclasses import dataclass

import numpy as np

from ..skeleton import both
from ..types import Array
from .jitter import coarser
from .lost_limbs import lost_frames
from .quaternions import lengths, turns_between
from .root_path import skate_speeds
from .stances import Stances
from .supports import SOLES, sole_heights
from .tracks import smoothed

WATCHED = both("upper_arm") + both("forearm") + both("thigh") + both("shin")
# What a clean clip may have when it is still, and for each unit of its pace.
CLEAN_JITTER, CLEAN_SKATE = (0.13, 0.05), (3.0, 0.035)  # degrees, and cm/s
CLEAN_HOVER = 2.0  # cm
_CALM_SHARE = 30  # per cent of the frames, on which what is left is noise and not motion
_WHITE_NOISE = 70**0.5 * 1.19  # that percentile of the fourth difference's length, for noise of unit spread


@dataclass(frozen=True)
class Measure:
    amount: float
    clean: float  # the most that a clean clip has

    def exceeds(self, share: float) -> bool:
        return self.amount > share * self.clean


def jitter_of(quaternions: Array, fps: float) -> Measure:
    """Degrees about each axis, as white noise at about 30 frames a second, of the limbs' [F, 8, 4] `WATCHED` joints."""
    coarse = coarser(quaternions, fps)
    if len(coarse) < 10:
        return Measure(0.0, CLEAN_JITTER[0])
    noise, pace = (
        float(np.degrees(2 * np.median(np.percentile(lengths(each), _CALM_SHARE, axis=0))))
        for each in (np.diff(coarse, 4, axis=0), np.diff(smoothed(coarse, 1.0), axis=0))
    )
    return Measure(noise / _WHITE_NOISE, CLEAN_JITTER[0] + CLEAN_JITTER[1] * pace)


def losses_of(quaternions: Array, fps: float, *, jittery: bool) -> Array:
    """[J, F] bool: the frames on which each joint was lost."""
    steps = (turns_between(track[:-1], track[1:]) for track in quaternions.swapaxes(0, 1))
    return np.array([lost_frames(each, fps, jittery=jittery) for each in steps])


def skate_of(points: Array, stances: Stances, fps: float) -> Measure:
    speeds = skate_speeds(points, stances, fps)
    pace = fps * lengths(np.diff(smoothed(points[:, SOLES] - points[:, :1], fps / 30), axis=0)).mean()
    usual = float(np.nanmedian(speeds)) if np.isfinite(speeds).any() else 0.0
    return Measure(usual, CLEAN_SKATE[0] + CLEAN_SKATE[1] * float(pace))


def hover_of(points: Array, stances: Stances) -> Measure:
    heights = sole_heights(points).min(1)[stances.grounded.max(1) > 0.9]
    return Measure(float(np.abs(heights).mean()) if len(heights) else 0.0, CLEAN_HOVER)
