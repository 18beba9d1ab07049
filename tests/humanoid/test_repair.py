"""Repairing rough motion, without Blender."""

from dataclasses import replace

import numpy as np
import pytest

from camr_blender import Stance
from camr_blender.humanoid.clip.source_clip import motion_at_rate
from camr_blender.humanoid.mannequin.routine import HANGING, act_out
from camr_blender.humanoid.pose import blend_skin, skinning_transforms
from camr_blender.humanoid.repair import jitter, quaternions, tracks
from camr_blender.humanoid.repair.pipeline import repair_motion
from camr_blender.humanoid.repair.reaching import reach
from camr_blender.humanoid.repair.sources import roughness_notes
from camr_blender.humanoid.repair.supports import lowest_height, pose_of
from camr_blender.humanoid.rotations import from_rotation_vector, rotate
from camr_blender.humanoid.skeleton import JOINT, PART, TO_PARTS
from camr_blender.humanoid.types import Motion
from tests.bodies import body, random_motion, routine
from tests.rough_motion import drifting, jerk, jittered, losing, places, rough, slide

STEPS = slice(0, 110)


def repaired(motion, *arguments, **keywords):
    return repair_motion(body(), motion, *arguments, **keywords)


def heights(motion):
    return lowest_height(pose_of(body().joints, motion)[1])


def acted(root, left, right):
    """From offsets of the hips and of each foot."""
    hands = [[(0.0, HANGING), (99.0, HANGING)]] * 2
    return act_out(body(), body().joints[0] + root, [left, right], hands, np.zeros(len(root)))


def jump(height=35.0):
    flight = 2 * np.sqrt(2 * height / 981)
    seconds = np.arange(-45, 45 + 30 * flight) / 30
    air = np.outer((981 / 2 * seconds * (flight - seconds)).clip(min=0), (0, 0, 1))
    dip = sum(25 * np.sin(np.pi * (each / 0.35).clip(0, 1)) for each in (-seconds, seconds - flight))
    return acted(air - np.outer(2 + dip, (0, 0, 1)), air, air)


def test_a_clean_clip_comes_out_as_it_went_in():
    for clean in (routine(), jump()):
        done = repaired(clean)
        assert done.motion is clean and not done.mends and not roughness_notes(clean)


def rolling():
    """Curled up, a whole turn forwards along the floor."""
    motion = acted(np.zeros((45, 3)) - (0, 0, 55), *np.zeros((2, 45, 3)))
    share = tracks.smoothstep(np.arange(45), 8, 36)
    motion.rotations[:, 0] = from_rotation_vector(np.outer(share, (2 * np.pi, 0, 0))) @ motion.rotations[:, 0]
    motion.root[:, 1] -= 200 * share
    motion.root[:, 2] -= heights(motion)
    return motion


def snapping():
    """A hand-keyed twitch, which ends where it began."""
    return losing(routine(slice(1)).take(np.zeros(40, int)), "forearm.l", [20, 21])


MEANT = {
    "in place": lambda: replace(walk := routine(slice(0, 70)), root=walk.root * (0, 0, 1)),
    "fall": lambda: replace(idle := routine(slice(76, 176)), root=idle.root + np.linspace((0, 0, 300), 0, 100)),
    "afloat": lambda: replace(idle := routine(slice(76, 176)), root=drifting(idle).root + (0, 0, 60)),
    "roll": rolling,
    "snap": snapping,
}


@pytest.mark.parametrize("name", MEANT)
def test_what_an_animator_meant_is_no_error(name):
    assert repaired(clean := MEANT[name]()).motion is clean


def test_a_smooth_pose_with_a_wandering_depth_is_rough():
    clean = routine(slice(170))
    spoilt = replace(clean, root=clean.root + np.outer(12 * np.sin(np.arange(len(clean)) / 16), (0, 1, 0)))
    assert slide(repaired(spoilt).motion, clean) < 3 < slide(spoilt, clean) / 4


def test_a_rough_roll_stays_on_the_floor():
    assert np.abs(heights(repaired(jittered(rolling()), is_estimate=True).motion)).max() < 10


def test_hands_that_hold_a_box_are_not_brought_together():
    holding = routine(slice(96, 97)).take(np.zeros(60, int))
    for side, way in (("l", 1), ("r", -1)):
        holding = losing(holding, f"shoulder.{side}", slice(None), (0, 0, 0.085 * way))
    faults = {mend.fault for mend in repaired(jittered(holding, 0.5), is_estimate=True).mends}
    assert "jitter" in faults and "touch" not in faults


@pytest.mark.parametrize("fps", [20, 30, 60])
def test_a_rough_clip_comes_near_the_clean_one(fps):
    clean = motion_at_rate(routine(STEPS), fps)
    spoilt = rough(clean)
    done = repaired(spoilt)
    assert slide(done.motion, clean) < 3 and slide(spoilt, clean) > 40
    assert jerk(done.motion) < 1.2 * jerk(clean) + 0.08 * jerk(spoilt)
    assert np.abs(heights(done.motion)).mean() < 0.5
    path = done.motion.root - done.motion.root[0] - clean.root + clean.root[0]
    assert np.linalg.norm(path, axis=1).mean() < 8
    assert {"jitter", "lost_limb", "skate", "hover"} <= {mend.fault for mend in done.mends}
    assert "jitters" in roughness_notes(spoilt)[0]


def test_a_brief_quick_clip_is_not_called_rough():
    assert roughness_notes(routine(slice(30, 100, 3))) == []


def test_a_lost_limb_is_bridged_and_nothing_else_changes():
    clean = routine(STEPS)
    done = repaired(losing(losing(clean, "thigh.r", [30]), "upper_arm.l", [70, 71]))
    assert [(mend.part, mend.frames) for mend in done.mends] == [("upper_arm.l", [[70, 71]]), ("thigh.r", [[30, 30]])]
    errors = np.linalg.norm(places(done.motion) - places(clean), axis=-1).max(1)
    assert errors.max() < 4 and np.flatnonzero(errors > 1e-9).tolist() == [30, 70, 71]


def test_a_quick_blow_is_no_lost_limb():
    blow = routine(STEPS)
    for frame, share in enumerate((0.1, 0.5, 1.0, 1.0, 0.6, 0.3, 0.1), 20):
        blow = losing(blow, "forearm.r", [frame], (0, 0, 1.4 * share))
    assert not repaired(blow).mends


def test_hips_that_do_not_travel_get_their_path_from_the_feet():
    clean = routine(STEPS)
    done = repaired(jittered(replace(clean, root=0 * clean.root + clean.root[0]), 0.5))
    assert np.linalg.norm(done.motion.root[-1] - clean.root[-1]) < 0.12 * np.linalg.norm(clean.root[-1, :2])


def test_a_jump_stays_in_the_air():
    clean = jump()
    done = repaired(drifting(jittered(clean)))
    assert np.abs(heights(done.motion) - heights(clean)).max() < 6 and heights(done.motion).max() > 30


def test_stairs_are_not_flattened():
    steps = np.arange(150) / 20 - 1
    left, right = (sum(2 * tracks.smoothstep(steps - at, 0.1, 0.9) for at in starts) for starts in ((0, 2, 4), (1, 3)))
    feet = [np.outer(each, (0, -26, 17)) for each in (left - tracks.smoothstep(steps, 0.1, 0.9), right)]
    root = (feet[0] + feet[1]) / 2 - (0, 0, 14)
    done = repaired(jittered(acted(root, *feet), 0.5))
    assert abs(np.ptp(done.motion.root[:, 2]) - np.ptp(root[:, 2])) < 8


def test_a_pivot_stays():
    still = routine(slice(0, 1)).take(np.zeros(90, int))
    turns = from_rotation_vector(np.outer(tracks.smoothstep(np.arange(90), 35, 55), (0, 0, np.pi / 2)))
    rotations, ball = still.rotations.copy(), places(still)[0, JOINT["toe.l"]]
    rotations[:, 0] = turns @ rotations[:, 0]
    done = repaired(drifting(jittered(Motion(rotations, ball + rotate(turns, still.root - ball), 30), 0.5), 1))
    ankle, toe = places(done.motion)[[10, 80]][:, [JOINT["foot.l"], JOINT["toe.l"]], :2].swapaxes(0, 1)
    before, after = np.arctan2(*(toe - ankle).T[::-1])
    assert abs(np.degrees(after - before) - 90) < 10 and np.linalg.norm(toe[1] - toe[0]) < 8


def test_a_clap_that_missed_closes():
    def gap(motion):
        hands = [(body().weights @ TO_PARTS)[:, PART[f"hand.{side}"]] > 0.9 for side in "lr"]
        poses = skinning_transforms(body(), motion.take(slice(93, 101)))
        posed = (blend_skin(body().vertices, body().weights, each) for each in poses)
        return min(np.linalg.norm(each[hands[0]][::4, None] - each[hands[1]][::4], axis=-1).min() for each in posed)

    apart = routine(STEPS)
    for side, way in (("l", 1), ("r", -1)):
        apart = losing(apart, f"shoulder.{side}", slice(None), (0, 0, 0.085 * way))
    assert gap(apart) > 4
    done = repaired(jittered(apart, 0.4))
    assert gap(done.motion) < 1.5 and "touch" in {mend.fault for mend in done.mends}


def test_the_user_has_the_last_word_on_a_foot():
    def speed(motion, frames):
        return np.linalg.norm(np.diff(places(motion)[frames, JOINT["foot.l"], :2], axis=0), axis=1).mean() * 30

    creep = np.outer(np.arange(60).clip(20, 40) - 20, (0.25, 0, 0))
    spoilt, sliding = jittered(acted(0 * creep - (0, 0, 4), creep, 0 * creep), 0.4), slice(22, 38)
    assert speed(repaired(spoilt, 1, [Stance("foot.l", 0, 59)]).motion, sliding) < 1.5
    assert speed(repaired(spoilt, 1, [Stance("foot.l", 15, 45, planted=False)]).motion, sliding) > 5


def test_strength_goes_from_nothing_to_smoother():
    spoilt = rough(routine(STEPS))
    jerks = [jerk(repaired(spoilt, strength).motion) for strength in (0, 0.5, 1, 2)]
    assert jerks[0] == jerk(spoilt) and jerks == sorted(jerks, reverse=True)


def test_a_body_that_has_to_meet_something_stays_in_its_place():
    spoilt = rough(routine())
    moved = repaired(spoilt, anchored=True).motion.root - spoilt.root
    assert np.linalg.norm(moved[:, :2], axis=1).max() < 15 > np.abs(moved.mean(0)).max()


@pytest.mark.parametrize("frames", [1, 4, 5, 6, 11, 97, 300])
@pytest.mark.parametrize("fps", [8, 30, 120])
def test_any_motion_gives_rotations(frames, fps):
    done = repaired(replace(random_motion(frames, frames, 1.0), fps=fps)).motion
    assert len(done) == frames and np.isfinite(done.root).all()
    assert np.allclose(done.rotations @ done.rotations.swapaxes(-1, -2), np.eye(3), atol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 3, 17])
def test_the_banded_fit_is_least_squares(count):
    random = np.random.default_rng(count)
    wishes = [(random.uniform(0.1, 5, max(count - n, 0)), random.normal(size=max(count - n, 0))) for n in range(3)]
    rows = np.vstack([np.diff(np.eye(count), n, axis=0) for n in range(3)])
    weights, targets = (np.concatenate(each) for each in zip(*wishes, strict=True))
    right = np.linalg.lstsq(rows * weights[:, None] ** 0.5, targets * weights**0.5, rcond=None)[0]
    assert np.allclose(tracks.fitted(*wishes, shape=(count,)), right)


def test_smoothing_and_resampling_keep_steady_motion_across_windows():
    line, times = np.outer(np.arange(700.0), (1, -2)), np.linspace(-0.5, 699.5, 99)
    assert np.allclose(tracks.smoothed(line, 3.0), line, atol=1e-4)
    assert np.allclose(tracks.at_times(line, times), np.outer(times, (1, -2)))


def test_quaternions_agree_with_matrices():
    start, turns = random_motion(1, 9).rotations, np.random.default_rng(2).normal(0, 0.7, (9, 52, 3))
    end = quaternions.turned(first := quaternions.tracks_of(start), turns)
    assert np.allclose(quaternions.matrices_of(end), start @ from_rotation_vector(turns))
    short = np.linalg.norm(turns, axis=-1) < np.pi
    assert np.allclose(quaternions.turns_between(first, -end)[short], turns[short])


@pytest.mark.parametrize("end", ["foot.l", "foot.r", "hand.l", "hand.r"])
def test_a_limb_reaches_its_goal(end):
    motion, joint = acted(*np.zeros((3, 20, 3)) + np.array([[(0, 0, -20)], [(0, 0, 0)], [(0, 0, 0)]])), JOINT[end]
    turns, points = pose_of(body().joints, motion)
    goal = points[:, joint] + (3, -4, 6)
    reach(motion.rotations, turns, points, joint, goal, turns[:, joint], 30)
    new_turns, new_points = pose_of(body().joints, motion)
    assert np.abs(new_points[:, joint] - goal).max() < 0.4 and np.allclose(new_turns[:, joint], turns[:, joint])


def test_a_long_clip_is_the_same_in_pieces(monkeypatch):
    spoilt = jittered(routine(np.abs(np.arange(400) - 200)))
    whole = repaired(spoilt).motion
    monkeypatch.setattr(jitter, "PIECE_WINDOWS", 1)
    assert np.abs(places(repaired(spoilt).motion) - places(whole)).max() < 0.01
