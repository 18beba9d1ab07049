"""The order of a repair: lost limbs, jitter, stances, the root's path, the feet, and the hands.

Each fault is mended only once it is shown to be an error, so that a clean clip comes out as it went in.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.settings import Stance
from ..clip.source_clip import frame_times
from ..rotations import to_quaternions
from ..skeleton import JOINTS, both
from ..types import Array, Character, Motion
from .bands import RADIAN
from .evidence import drifts, is_noise, may_be_estimated
from .footing import regrounded
from .hand_gaps import closing_shift
from .jitter import denoised, pieces_of
from .lost_limbs import LEAST_JUMP, bridged, lost_frames
from .mends import Mend, RepairRecord, mends_on
from .network import shipped_weights
from .quaternions import lengths, matrices_of, tracks_of, turns_between, unflipped
from .reaching import reach
from .root_path import climbs
from .roughness import WATCHED, hover_of, jitter_of, losses_of, skate_of
from .stances import Stances, detect_stances
from .supports import pose_of
from .tracks import at_times, smoothstep

SHARPNESS, HOPELESS = 0.5, (2.2, 0.8)  # of the denoiser; degrees of jitter, in which sharp moves drown
ROUGH = 1.1  # times what a clean clip has, of all faults together
SUSPECT = 0.5  # of a clean clip's jitter, from which it is removed if the clip is rough in other ways
ESTIMATE = 1.6  # times as much, the faults count in a clip that is known to be an estimate
FEWEST_FRAMES = 5


@dataclass(frozen=True)
class Repaired:
    motion: Motion
    mends: list[Mend]
    stances: Stances | None  # None for a clip that is too short to tell
    is_regrounded: bool = False  # its path and its feet were worked out anew


def _without_losses(motion: Motion, *, jittery: bool) -> tuple[Motion, list[Mend]]:
    mends: list[Mend] = []
    cosines = (np.einsum("fjab,fjab->fj", motion.rotations[1:], motion.rotations[:-1]).min(0) - 1) / 2
    for joint in np.flatnonzero(cosines < np.cos(LEAST_JUMP / 2)):
        track, name = to_quaternions(motion.rotations[:, joint]), JOINTS[joint]
        if (lost := losses_of(track[:, None], motion.fps, jittery=jittery)[0]).any():
            track[~lost] = unflipped(track[~lost])
            mended = bridged(track, lost)
            motion = motion if mends else replace(motion, rotations=motion.rotations.copy())
            motion.rotations[lost, joint] = matrices_of(mended[lost])
            mends += mends_on("lost_limb", lost, np.degrees(lengths(turns_between(track, mended)).max()), name)
    if (lost := lost_frames(np.diff(motion.root, axis=0) / RADIAN, motion.fps, jittery=jittery)).any():
        root = bridged(motion.root, lost)
        mends += mends_on("lost_root", lost, lengths(root - motion.root).max())
        motion = replace(motion, root=root)
    return motion, mends


def _without_jitter(motion: Motion, degrees: float, strength: float) -> Motion:
    sharpness, mix = SHARPNESS * min(2 - strength, 1) * float(smoothstep(degrees, *HOPELESS)), min(strength, 1)
    rotations, root = np.empty_like(motion.rotations), np.empty_like(motion.root)
    for seen, kept in pieces_of(len(motion), motion.fps):
        quaternions, own = tracks_of(motion.rotations[seen]), slice(kept.start - seen.start, kept.stop - seen.start)
        steady, path = denoised(quaternions, motion.root[seen], motion.fps, sharpness, shipped_weights("denoiser"))
        rotations[kept] = matrices_of((mix * steady + (1 - mix) * quaternions)[own])
        root[kept] = mix * path[own] + (1 - mix) * motion.root[kept]
    return Motion(rotations, root, motion.fps)


def _at_rate(motion: Motion, fps: float) -> Motion:
    """On curves, for straight lines between the frames would bring back some jerk."""
    times = frame_times(len(motion), motion.fps, fps)
    rotations = np.empty((len(times), len(JOINTS), 3, 3))
    for joint in range(len(JOINTS)):
        rotations[:, joint] = matrices_of(at_times(to_quaternions(motion.rotations[:, joint]), times))
    return Motion(rotations, at_times(motion.root, times), fps)


def _footing(joints: Array, motion: Motion, marks: Sequence[Stance]) -> tuple[Array, Stances]:
    turns, points = pose_of(joints, motion)
    stances = detect_stances(points, turns[:, 0], motion.fps, shipped_weights("stances"))
    return points, stances.as_marked(marks)


def _with_hands_met(character: Character, motion: Motion, share: float) -> list[Mend]:
    turns, points = pose_of(character.joints, motion)
    shift = share * closing_shift(character, motion, turns, points)
    if mends := mends_on("touch", lengths(shift) > 0.5, lengths(shift).max(), fps=motion.fps):
        for hand, way in zip(both("hand"), (0.5, -0.5), strict=True):
            reach(motion.rotations, turns, points, hand, points[:, hand] + way * shift, turns[:, hand], motion.fps)
    return mends


def repair_motion(
    character: Character,
    motion: Motion,
    strength: float = 1.0,
    marks: Sequence[Stance] = (),
    *,
    fps: float | None = None,
    is_estimate: bool = False,
    anchored: bool = False,
    on_floor: bool = True,
) -> Repaired:
    """`marks` count frames from zero. A rough motion comes out at `fps`, so that its feet are planted on those frames.

    A body that is `anchored` has to meet things, so it stays where it performs. Unless it is `on_floor`, there is
    scenery, and the ground may be at any height.
    """
    if len(motion) < FEWEST_FRAMES or not strength:
        return Repaired(motion, [], None)
    given, joints, tolerance = motion, character.joints, 1 / (max(strength, 1) * (ESTIMATE if is_estimate else 1))
    watched = tracks_of(motion.rotations[:, WATCHED])
    jitter, is_suspect = jitter_of(watched, motion.fps), is_estimate or strength > 1
    may_err = is_suspect or may_be_estimated(motion)
    is_noisy = may_err and (jitter.exceeds(1) if is_suspect else is_noise(watched, jitter, motion.fps))
    motion, mends = _without_losses(motion, jittery=is_noisy) if may_err else (motion, [])
    points, stances = _footing(joints, motion, marks)
    is_suspect = is_suspect or is_noisy or (may_err and drifts(points, stances, motion.fps))
    if not (is_suspect or marks):
        return Repaired(motion, mends, stances)
    on_floor = on_floor and not climbs(points, stances, motion.fps)
    faults = [jitter, skate_of(points, stances, motion.fps), *[hover_of(points, stances)] * on_floor]
    is_rough = is_suspect and math.hypot(*(each.amount / each.clean for each in faults)) > ROUGH * tolerance
    if not (is_rough or marks):
        return Repaired(motion, mends, stances)

    if is_rough and jitter.exceeds(SUSPECT * tolerance):
        motion = _without_jitter(motion, jitter.amount, strength)
        mends += mends_on("jitter", np.ones(len(motion), bool), jitter.amount)
    if fps and abs((rate := fps / motion.fps) - 1) > 1e-4 and len(motion) * rate >= FEWEST_FRAMES:
        motion, mends = _at_rate(motion, fps), RepairRecord(mends, []).at_rate(rate).mends
        marks = [replace(mark, first=round(mark.first * rate), last=round(mark.last * rate)) for mark in marks]
    points, stances = _footing(joints, motion, marks)
    share, motion = (
        min(strength, 1),
        replace(motion, rotations=motion.rotations.copy()) if motion.rotations is given.rotations else motion,
    )
    motion, stances, more = regrounded(joints, motion, points, stances, share, anchored=anchored, on_floor=on_floor)
    more += _with_hands_met(character, motion, share) if is_rough else []
    return Repaired(motion, mends + more, stances, is_regrounded=True)
