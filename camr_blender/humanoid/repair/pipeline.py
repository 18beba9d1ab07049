"""The order of a repair: lost limbs, jitter, stances, the root's path, the feet, and the hands.

Each fault is measured first and mended only if it is there, so that a clean clip comes out as it went in.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.settings import Stance
from ..rotations import partway
from ..skeleton import BODY_JOINTS, JOINTS, SIDES, both
from ..types import Array, Character, Motion
from . import root_path
from .bands import RADIAN
from .hand_gaps import closing_shift
from .jitter import denoised
from .lost_limbs import bridged, lost_frames
from .mends import Mend, mends_on
from .network import shipped_weights
from .planting import planted_foot, sinking
from .quaternions import lengths, matrices_of, tracks_of, turns_between, unflipped
from .reaching import reach
from .roughness import WATCHED, hover_of, jitter_of, losses_of, skate_of
from .stances import Stances, detect_stances
from .supports import posed_points
from .tracks import in_windows

SHARPNESS = 1.0  # of the denoiser, at a strength of 1
SUSPECT = 0.5  # of a clean clip's jitter, from which it is removed if the footing shows that the clip is an estimate
NOTICED_SKATE, NOTICED_HOVER = 3.0, 1.5  # cm/s and cm, from which a frame is reported
FEWEST_FRAMES, PAUSE_SECONDS = 5, 0.5


@dataclass(frozen=True)
class Repaired:
    motion: Motion
    mends: list[Mend]
    stances: Stances | None  # None for a clip that is too short to tell
    is_regrounded: bool = False  # its path and its feet were worked out anew


def _pose(joints: Array, motion: Motion) -> tuple[Array, Array]:
    """As `posed_points` gives it, without its copies of the whole clip."""

    def work(span: slice) -> Array:
        turns, points = posed_points(joints, motion.rotations[span], motion.root[span])
        return np.concatenate([turns.reshape(len(turns), -1, 3), points], 1)

    turns, points = np.split(in_windows(len(motion), 0, work), [3 * BODY_JOINTS], axis=1)
    return turns.reshape(-1, BODY_JOINTS, 3, 3), points


def _without_losses(motion: Motion, *, jittery: bool) -> tuple[Motion, list[Mend]]:
    quaternions, fps, mends = tracks_of(motion.rotations), motion.fps, []
    losses = losses_of(quaternions, fps, jittery=jittery)
    for joint in np.flatnonzero(losses.any(1)):
        lost, track = losses[joint], quaternions[:, joint].copy()
        track[~lost] = unflipped(track[~lost])
        track = bridged(track, lost)
        motion = motion if mends else replace(motion, rotations=motion.rotations.copy())
        motion.rotations[lost, joint] = matrices_of(track[lost])
        degrees = np.degrees(lengths(turns_between(quaternions[:, joint], track)).max())
        mends += mends_on("lost_limb", lost, degrees, JOINTS[joint])
    if (lost := lost_frames(np.diff(motion.root, axis=0) / RADIAN, fps, jittery=jittery)).any():
        root = bridged(motion.root, lost)
        mends += mends_on("lost_root", lost, lengths(root - motion.root).max())
        motion = replace(motion, root=root)
    return motion, mends


def _without_jitter(motion: Motion, strength: float) -> Motion:
    quaternions, sharpness, mix = tracks_of(motion.rotations), SHARPNESS * min(2 - strength, 1), min(strength, 1)
    steady, path = denoised(quaternions, motion.root, motion.fps, sharpness, shipped_weights("denoiser"))
    rotations = np.empty_like(motion.rotations)
    for joint in range(len(JOINTS)):
        rotations[:, joint] = matrices_of(mix * steady[:, joint] + (1 - mix) * quaternions[:, joint])
    return Motion(rotations, mix * path + (1 - mix) * motion.root, motion.fps)


def _footing(joints: Array, motion: Motion, marks: Sequence[Stance]) -> tuple[Array, Stances]:
    turns, points = _pose(joints, motion)
    return points.copy(), _as_marked(detect_stances(points, turns[:, 0], motion.fps, shipped_weights("stances")), marks)


def _as_marked(stances: Stances, marks: Sequence[Stance]) -> Stances:
    planted, grounded, supported = (each.copy() for each in (stances.planted, stances.grounded, stances.supported))
    for mark in marks:
        frames, side = slice(max(mark.first, 0), max(mark.last + 1, 0)), SIDES.index(mark.foot[-1])
        planted[frames, side::2] = mark.planted
        grounded[frames, side] = mark.planted
        supported[frames] = 1 if mark.planted else np.minimum(supported[frames], grounded[frames, 1 - side])
    return Stances(planted, grounded, supported)


def _with_planted_feet(joints: Array, motion: Motion, stances: Stances, on_floor: bool, share: float) -> None:
    turns, points = _pose(joints, motion)
    feet, goals = both("foot"), []
    for side, foot in enumerate(feet):
        goals.append(planted_foot(joints, turns[:, foot], points[:, foot], side, stances, on_floor, motion.fps))
    ankles = points[:, feet] + share * (np.stack([ankle for _, ankle in goals], 1) - points[:, feet])
    drop = sinking(joints, points[:, both("thigh")], ankles, stances, motion.fps)
    motion.root[:, 2] -= drop
    points[..., 2] -= drop[:, None]
    for side, foot in enumerate(feet):
        facing = partway(turns[:, foot], goals[side][0], share)
        reach(motion.rotations, turns, points, foot, ankles[:, side], facing, motion.fps)


def _with_hands_met(character: Character, motion: Motion, share: float) -> list[Mend]:
    turns, points = _pose(character.joints, motion)
    shift = share * closing_shift(character, motion, turns, points)
    if mends := mends_on("touch", lengths(shift) > 0.5, lengths(shift).max(), pause=round(PAUSE_SECONDS * motion.fps)):
        for hand, way in zip(both("hand"), (0.5, -0.5), strict=True):
            reach(motion.rotations, turns, points, hand, points[:, hand] + way * shift, turns[:, hand], motion.fps)
    return mends


def repair_motion(
    character: Character,
    motion: Motion,
    strength: float = 1.0,
    marks: Sequence[Stance] = (),
    *,
    anchored: bool = False,
    on_floor: bool = True,
) -> Repaired:
    """`marks` count frames from zero. A body that is `anchored` has to meet things, so it stays where it performs.

    Unless it is `on_floor`, there is scenery, and the ground may be at any height.
    """
    if len(motion) < FEWEST_FRAMES or not strength:
        return Repaired(motion, [], None)
    joints, fps, tolerance = character.joints, motion.fps, 1 / max(strength, 1)
    jitter = jitter_of(tracks_of(motion.rotations[:, WATCHED]), fps)
    motion, mends = _without_losses(motion, jittery=jitter.exceeds(tolerance))
    points, stances = _footing(joints, motion, marks)
    on_floor = on_floor and not root_path.climbs(points, stances, fps)
    skate, hovers = skate_of(points, stances, fps), on_floor and hover_of(points, stances).exceeds(tolerance)
    is_rough = jitter.exceeds(tolerance) or skate.exceeds(tolerance) or hovers
    if not (is_rough or marks):
        return Repaired(motion, mends, stances)
    if is_rough and jitter.exceeds(SUSPECT * tolerance):
        motion = _without_jitter(motion, strength)
        mends += mends_on("jitter", np.ones(len(motion), bool), jitter.amount)
        points, stances = _footing(joints, motion, marks)

    share, pause = min(strength, 1), round(PAUSE_SECONDS * fps)
    shift = root_path.travel_shift(points, stances, fps, anchored=anchored)
    shift[:, 2] = (root_path.grounding_shift if on_floor else root_path.steadying_shift)(points, stances, fps)
    speeds, heights = np.nan_to_num(root_path.skate_speeds(points, stances, fps)), np.abs(shift[:, 2])
    skating = np.r_[speeds[:1], speeds] > NOTICED_SKATE
    mends += mends_on("skate", skating, speeds[speeds > NOTICED_SKATE].sum() / max(skating.sum(), 1), pause=pause)
    mends += mends_on("hover", heights > NOTICED_HOVER, heights.max(), pause=pause)
    motion = Motion(motion.rotations.copy(), motion.root + share * shift, fps)
    _with_planted_feet(joints, motion, stances, on_floor, share)
    if is_rough:
        mends += _with_hands_met(character, motion, share)
    return Repaired(motion, mends, stances, is_regrounded=True)
