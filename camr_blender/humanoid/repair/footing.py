"""Works out anew where a body stands: its path from its stances, and then its legs from its path."""

from dataclasses import replace

import numpy as np

from ..rotations import partway
from ..skeleton import both
from ..types import Array, Motion
from . import root_path
from .mends import Mend, mends_on
from .planting import planted_foot, sinking
from .quaternions import lengths
from .reaching import reach
from .stances import Stances
from .supports import SOLES, pose_of, sole_heights
from .tracks import smoothstep, velocities

NOTICED_SKATE, NOTICED_HOVER = 3.0, 1.5  # cm/s and cm, from which a frame is reported
# Over these, a point comes to bear the body: its speed in cm/s, that beyond the slowest one's, and its height in cm.
BEARING_SPEED, BEYOND_SLOWEST, BEARING_HEIGHT = (70.0, 40.0), (20.0, 8.0), (4.0, 2.0)


def _with_bearing(stances: Stances, points: Array, fps: float) -> Stances:
    """Something bears a body that stands, even if a generator slides it faster than any training clip does."""
    soles = points[:, SOLES]
    low = smoothstep(soles[..., 2] - sole_heights(points).min(1, keepdims=True), *BEARING_HEIGHT)
    low *= np.tile(smoothstep(stances.grounded, 0.5, 0.8), 2)
    speeds = fps * lengths(velocities(soles)) + BEARING_SPEED[0] * (1 - low)
    bears = smoothstep(speeds, *BEARING_SPEED) * smoothstep(speeds - speeds.min(1, keepdims=True), *BEYOND_SLOWEST)
    return replace(stances, planted=np.maximum(stances.planted, bears * ~stances.told))


def _plant_feet(joints: Array, motion: Motion, stances: Stances, on_floor: bool, share: float) -> None:
    (turns, points), feet, fps = pose_of(joints, motion), both("foot"), motion.fps
    goals = [planted_foot(joints, turns[:, f], points[:, f], at, stances, on_floor, fps) for at, f in enumerate(feet)]
    ankles = points[:, feet] + share * (np.stack([ankle for _, ankle in goals], 1) - points[:, feet])
    drop = sinking(joints, points[:, both("thigh")], ankles, stances, fps)
    motion.root[:, 2] -= drop
    points[..., 2] -= drop[:, None]
    for side, foot in enumerate(feet):
        facing = partway(turns[:, foot], goals[side][0], share)
        reach(motion.rotations, turns, points, foot, ankles[:, side], facing, fps)


def regrounded(
    joints: Array, motion: Motion, points: Array, stances: Stances, share: float, *, anchored: bool, on_floor: bool
) -> tuple[Motion, Stances, list[Mend]]:
    """By a `share` of the whole change. `points` are the motion's, whose rotations are changed in place."""
    fps = motion.fps
    shift = root_path.travel_shift(points, stances, fps, anchored=anchored)
    shift[:, 2] = (root_path.grounding_shift if on_floor else root_path.steadying_shift)(points, stances, fps)
    speeds, heights = np.nan_to_num(root_path.skate_speeds(points, stances, fps)), np.abs(shift[:, 2])
    speeds = np.r_[speeds[:1], speeds]
    skating = speeds > NOTICED_SKATE
    mends = mends_on("skate", skating, speeds[skating].sum() / max(skating.sum(), 1), fps=fps)
    mends += mends_on("hover", heights > NOTICED_HOVER, heights.max(), fps=fps)
    stances = _with_bearing(stances, points + shift[:, None], fps)
    motion = Motion(motion.rotations, motion.root + share * shift, fps)
    _plant_feet(joints, motion, stances, on_floor, share)
    return motion, stances, mends
