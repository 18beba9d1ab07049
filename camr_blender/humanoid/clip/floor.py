"""Where the floor is under a clip. Heights are centimetres in standard space."""

from dataclasses import dataclass

import numpy as np

from ..pose import forward_kinematics
from ..skeleton import BODY_JOINTS, FEET, both
from ..types import Array, Character, Motion
from .sampled_poses import speeds

FLESH = 5.0  # between a joint and the floor that its limb lies on
SUPPORT_SPEED = 45.0  # cm/s, after noise is filtered; a faster foot bears no weight
PLANTED_SPEED = 35.0  # of both heel and toe
NOISE_SECONDS, LEVEL_SECONDS, DRIFT_SECONDS = 0.2, 1.0, 0.5
STEP, LEAP = 9.0, 25.0  # changes of level within DRIFT_SECONDS that may be a stair, and that always are
LEAST_DRIFT, MOST_DRIFT = 2.5, 35.0  # less is left alone, and more is a slope
TREAD = 20.0  # at least, between two places where the ground has different heights
TILT, ON_THE_SPOT = 0.025, 0.3  # the most slope that is a capture's error; and the most share of a rise in one place
CAPTURE_ERROR = 12.0  # feet that stand this near to the expected floor stand on it
FLAT = np.cos(np.radians(30))
HANGING = 20.0  # of both hands above the shoulders
GRAVITY = 981.0


@dataclass(frozen=True)
class Floor:
    heights: Array  # [F]
    clearance: float  # how near the body usually gets to it, at its nearest


@dataclass(frozen=True)
class _Stances:
    """The S frames on which a foot bears the body."""

    frames: Array  # [S]
    level: Array  # [S] the height that the feet stand at about then
    footprints: Array  # [S, 3] under the ankle
    planted: Array  # [F, 2] each foot's height on every frame of the clip, or NaN while it moves
    falling: Array  # [F] bool


def find_floor(character: Character, motion: Motion, seconds: Array, expected: float, *, shown: bool) -> Floor:
    """`expected` is the floor that the rig or the file suggests, and `shown` whether the rig rests on it."""
    turns, places = forward_kinematics(character.joints, motion)
    step = float(np.median(np.diff(seconds))) if len(seconds) > 1 else 1.0
    feet = _running_median(places[:, FEET], NOISE_SECONDS / step)
    soles, pace = feet[..., 2] - character.joints[FEET, 2], speeds(feet, seconds)
    lower, rows, body = soles.argmin(1), np.arange(len(soles)), places[:, :BODY_JOINTS, 2].min(1)
    lowest = np.minimum(soles.min(1), body - FLESH * (places[:, 0, 2] < soles.min(1) + 30))
    standing = (places[:, 0, 2] - soles.min(1) > 0.4 * character.leg_length) & (body > soles.min(1) - FLESH)
    falling = _falling(places[:, 0, 2], seconds, step)
    supported = (pace[rows, lower] < SUPPORT_SPEED) & standing & ~falling

    heights = np.full(len(seconds), expected)
    if shown and not character.stand_in:
        pass  # an animator saw this body on this floor
    elif supported.mean() > 0.1:
        flat = np.median(turns[rows, np.array(both("foot"))[lower % 2], 2, 2][supported]) > FLAT
        raised = places[:, both("hand"), 2].min(1) - places[:, both("upper_arm"), 2].max(1)
        planted = np.minimum(soles[:, :2], soles[:, 2:])
        planted[pace.reshape(-1, 2, 2).max(1) > PLANTED_SPEED] = np.nan
        level = _running_median(soles.min(1)[supported], LEVEL_SECONDS / step)
        footprints = np.column_stack([feet[rows, lower % 2, :2], soles.min(1)])[supported]
        stances = _Stances(
            np.flatnonzero(supported), level, footprints, planted, falling & (pace.min(1) > SUPPORT_SPEED)
        )
        drift, terraces = _split_drift(stances, DRIFT_SECONDS / step)
        near = terraces[np.abs(terraces - expected) < CAPTURE_ERROR + np.ptp(drift) / 2]
        sunk = terraces.min() < expected and (flat or not shown)
        stands = np.median(raised[supported]) < HANGING or (flat and abs(terraces.min() - expected) < LEAST_DRIFT)
        if sunk or (stands and (len(near) or (flat and not shown))):
            base = near[np.abs(near - expected).argmin()] if len(near) else terraces.min()
            heights = base + _windows(np.interp(seconds, seconds[supported], drift), DRIFT_SECONDS / step).mean(-1)
            if drift.any():  # it also drifts while no foot is planted, but no foot goes through the floor
                through = _windows((heights - soles.min(1) - LEAST_DRIFT).clip(min=0), NOISE_SECONDS / step).max(-1)
                heights -= _windows(through, NOISE_SECONDS / step).mean(-1)
    elif not shown and np.percentile(lowest, 10) < expected - CAPTURE_ERROR:
        heights[:] = np.percentile(lowest, 10)
    return Floor(heights, float(np.percentile(lowest - heights, 5)))


def _falling(hips: Array, seconds: Array, step: float) -> Array:
    """The feet are slow at the top of a jump too."""
    if len(hips) < 3:
        return np.zeros(len(hips), bool)
    steady = _windows(hips, NOISE_SECONDS / step).mean(-1)
    return np.gradient(np.gradient(steady, seconds), seconds) < -GRAVITY / 2


def _windows(values: Array, frames: float) -> Array:
    reach = min(int(frames / 2), len(values) - 1)
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), "reflect")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)


def _running_median(values: Array, frames: float) -> Array:
    return np.median(_windows(values, frames), axis=-1)


def _is_stair(stances: _Stances, run: Array, frames: float) -> bool:
    """A capture drifts under both feet, on the spot. On a stair, one foot is on each level for a moment.

    A platform may also be reached by a hop.
    """
    ends = np.sort(stances.level[[max(run[0] - 1, 0), run[-1]]])
    first, last = stances.frames[run[[0, -1]]]
    if np.ptp(ends) > LEAP:
        return True
    around = stances.planted[max(first - round(3 * frames), 0) : last + round(frames) + 1]
    straddled = (np.abs(np.sort(around, axis=1) - ends) < 0.3 * np.ptp(ends)).all(1).any()
    prints = stances.footprints[:: 1 + len(stances.frames) // 1000]
    low, high = (prints[np.abs(prints[:, 2] - end) < 0.2 * np.ptp(ends), :2] for end in ends)
    is_elsewhere = np.linalg.norm(low[:, None] - high, axis=-1).min(initial=np.inf) > TREAD
    return bool(is_elsewhere and (straddled or stances.falling[first : last + 1].any()))


def _is_slope(places: Array, heights: Array) -> bool:
    """Ground has one height in each place. A capture's floor may be tilted, but only a little."""
    places, heights = (each[:: 1 + len(each) // 500] for each in (places, heights))
    on_the_spot = np.abs(heights[:, None] - heights)[np.linalg.norm(places[:, None] - places, axis=-1) < TREAD]
    rise, way = np.ptp(heights), np.linalg.norm(np.ptp(places, axis=0))
    is_steep = way > 3 * TREAD and rise > max(STEP, TILT * way)
    return bool(is_steep and on_the_spot.max() < (ON_THE_SPOT + TREAD / way) * rise)


def _split_drift(stances: _Stances, frames: float) -> tuple[Array, Array]:
    """The wander of the level that the feet stand at, about zero; and the heights of its stairs without that."""
    level = stances.level
    windows = _windows(level, max(frames, 2))
    stepping = np.abs(windows[:, -1] - windows[:, 0]) > STEP
    rises = np.diff(level, prepend=level[0])
    for run in _runs(stepping):
        stepping[run] = _is_stair(stances, run, frames)
    runs = [run for run in _runs(~stepping) if len(run) > min(frames / 2, len(level) / 4)] or [np.arange(len(level))]
    drift = level - np.cumsum(rises * stepping)
    drift -= np.median(drift)
    if np.ptp(drift) >= MOST_DRIFT or _is_slope(stances.footprints[:, :2], drift):
        return 0 * drift, np.percentile(level, [5])
    if np.ptp(drift) < LEAST_DRIFT:
        drift[:] = 0
    return drift, np.array([np.median((level - drift)[run]) for run in runs])


def _runs(mask: Array) -> list[Array]:
    return [run for run in np.split(np.arange(len(mask)), np.flatnonzero(np.diff(mask)) + 1) if mask[run[0]]]
