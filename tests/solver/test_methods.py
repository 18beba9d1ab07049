from dataclasses import replace

import numpy as np
import pytest

from camr_blender.contact import Contact
from camr_blender.humanoid.clip.source_clip import motion_at_rate
from camr_blender.humanoid.mannequin.body import Build
from camr_blender.humanoid.pose import blend_skin, copy_rotations, skinning_transforms
from camr_blender.humanoid.sampling import SLICES
from camr_blender.humanoid.skeleton import BODY_JOINTS, JOINT, JOINTS, PART, SIDE_SIGN, SIDES, TO_PARTS, both
from camr_blender.humanoid.types import Motion
from camr_blender.retargeting.report import added_slide
from camr_blender.solver.geometry.kinematics import MotionTensors, full_pose
from camr_blender.solver.geometry.proximity import clearance
from camr_blender.solver.geometry.surface import pose_surface
from tests.bodies import (
    CLAP,
    HEAD,
    HIPS,
    WALK,
    body,
    bulky,
    positions,
    prepared,
    routine,
    shuffle_loop,
    solved,
    with_joint,
)


def vertices(character, motion, frame):
    return blend_skin(character.vertices, character.weights, skinning_transforms(character, motion)[frame])


@pytest.mark.parametrize("frames", [CLAP, HIPS, HEAD], ids=["clap", "hips", "head"])
def test_full_keeps_contacts_on_a_bulky_body(frames):
    solution = solved(frames)
    before, after = solution.figures["before"], solution.figures["after"]
    assert before["contacts_kept_pct"] < 50 and after["contacts_kept_pct"] >= 90
    assert before["buried_pct"] > 3 and after["buried_pct"] < 0.3
    copied = copy_rotations(body(), routine(frames), bulky())
    jerks = [np.sqrt(np.square(np.diff(positions(bulky(), m), 3, axis=0)).mean()) for m in (solution.motion, copied)]
    assert jerks[0] < 1.3 * jerks[1] + 0.02


def test_elbows_stay_hinged_and_wrists_within_range():
    rotations = solved(HIPS).motion.rotations
    forearm, hand = rotations[:, JOINT["forearm.l"], :, 0], rotations[:, JOINT["hand.l"], :, 0]
    assert forearm[:, 1].max() < 0 and np.abs(forearm[:, 2]).max() < 0.1
    assert hand[:, 0].min() > min(
        np.cos(np.radians(65)), routine(HIPS).rotations[:, JOINT["hand.l"], 0, 0].min() - 0.05
    )


def test_the_network_alone_halves_penetration():
    figures = solved(slice(70, 140), method="network").figures
    assert figures["after"]["buried_pct"] < 0.5 * figures["before"]["buried_pct"]


def test_the_papers_method_improves_on_its_network_without_shaking():
    network, paper = (solved(slice(124, 152), method=method) for method in ("network", "paper"))
    gaps = [np.mean([each["after"]["gap_cm"] for each in one.figures["contacts"]]) for one in (network, paper)]
    jerks = [np.abs(np.diff(positions(bulky(), one.motion), 3, axis=0)).mean() for one in (network, paper)]
    assert paper.figures["after"]["buried_pct"] < 0.5 * paper.figures["before"]["buried_pct"]
    assert gaps[1] <= gaps[0] and jerks[1] < 1.3 * jerks[0] + 0.01


def test_a_character_keeps_its_own_motion():
    motion = routine(slice(60, 136))
    moved = np.linalg.norm(
        positions(body(), solved(motion=motion, target=body()).motion) - positions(body(), motion), axis=-1
    )
    assert moved[:, :BODY_JOINTS].mean() < 0.3 and moved[:, :BODY_JOINTS].max() < 3


def test_feet_stay_planted_on_other_legs():
    # A target with a long shin and a short thigh slides under copied rotations.
    joints = body().joints.copy()
    joints[both("shin"), 2] += 12
    target = replace(body(), joints=joints)
    solution = solved(WALK, target=target)
    assert added_slide(solution.figures, "before") > 1 and added_slide(solution.figures, "after") < 0.2
    assert max(abs(vertices(target, solution.motion, frame)[:, 2].min()) for frame in range(0, 40, 5)) < 0.3


def test_a_body_lying_down_does_not_sink_into_the_floor():
    prone = with_joint(routine(slice(0, 1)), "hips", (np.pi / 2, 0, 0)).take(np.zeros(3, int))
    prone = replace(prone, root=prone.root * (1, 1, 0) + (0, 0, 19))
    assert vertices(bulky(), copy_rotations(body(), prone, bulky()), 1)[:, 2].min() < -10
    assert vertices(bulky(), solved(motion=prone).motion, 1)[:, 2].min() > -2.5


def still(frames):
    """The reference pose, standing."""
    return Motion(np.tile(np.eye(3), (frames, len(JOINTS), 1, 1)), np.tile(body().joints[0], (frames, 1)), 30.0)


def with_arm(motion, side, upper_arm, forearm):
    """Point an arm's bones along two directions, which are given as for the left arm."""
    upper, lower = (np.divide(direction, np.linalg.norm(direction)) for direction in (upper_arm, forearm))
    bend = np.arccos(upper @ lower)
    back = (upper * np.cos(bend) - lower) / np.sin(bend)
    mirror = np.diag([SIDE_SIGN[side], 1, 1])
    rotations = motion.rotations.copy()
    rotations[:, JOINT[f"upper_arm.{side}"]] = mirror @ np.column_stack([upper, back, np.cross(upper, back)]) @ mirror
    return with_joint(replace(motion, rotations=rotations), f"forearm.{side}", (0, 0, -SIDE_SIGN[side] * bend))


@pytest.mark.parametrize("outer", ["l", "r"])
def test_crossed_forearms_come_apart_in_the_sources_order(outer):
    inner, target = {"l": "r", "r": "l"}[outer], body(Build(arm_girth=1.9, shoulders=1.1))
    motion = with_arm(still(3), outer, (-0.2, -0.65, -0.8), (-1, -0.1, 0.9))
    motion = with_arm(motion, inner, (-0.2, -0.55, -0.8), (-1, -0.1, 0.9))
    solution = solved(motion=motion, target=target)
    assert solution.figures["before"]["buried_pct"] > 3 and solution.figures["after"]["buried_pct"] < 0.5
    wrists = [positions(target, solution.motion, f"hand.{side}")[1] for side in (outer, inner)]
    assert wrists[0][1] < wrists[1][1] - 3


def test_hands_that_rest_on_the_floor_stay_there_on_shorter_arms():
    # On all fours, rocking forwards over hands that stay where they are.
    motion = with_joint(still(12), "hips", (np.pi / 2, 0, 0))
    for side in SIDES:
        motion = with_joint(motion, f"thigh.{side}", (-1.0, 0, 0))
        motion = with_joint(motion, f"shin.{side}", (1.4, 0, 0))
    frames = [motion.take([frame]) for frame in range(12)]
    for side in SIDES:
        frames = [with_arm(f, side, (0.4, -1, -0.5 - 0.02 * n), (0, -1, 0.4 - 0.02 * n)) for n, f in enumerate(frames)]
    motion = replace(motion, rotations=np.concatenate([frame.rotations for frame in frames]))
    root = motion.root - positions(body(), motion, "hand.l") * (0, 1, 0)
    motion = replace(motion, root=root - np.outer(lowest_of_hands(body(), motion), (0, 0, 1)))

    target = body(Build(arm_length=0.8))
    copied, result = copy_rotations(body(), motion, target), solved(motion=motion, target=target).motion
    assert lowest_of_hands(target, copied).min() > 5 and np.abs(lowest_of_hands(target, result)).max() < 1.5
    slides = [np.ptp(positions(target, each, "hand.l")[:, 1]) for each in (copied, result)]
    assert slides[1] < 0.3 * slides[0]


def test_a_raised_knee_stays_out_of_a_belly():
    motion = with_joint(with_joint(still(3), "thigh.l", (-2.2, 0, 0)), "shin.l", (1.6, 0, 0))
    surface = prepared(bulky()).surface

    def shin_in_belly(result):
        posed = pose_surface(surface, full_pose(surface.joints, MotionTensors.of(result)))
        shin = posed.points[:, SLICES[PART["shin.l"]]]
        return -clearance(surface, posed, shin, PART["torso"])[0].min()

    assert shin_in_belly(copy_rotations(body(), motion, bulky())) > 6
    assert shin_in_belly(solved(motion=motion).motion) < 2.5


def lowest_of_hands(character, motion):
    hand = character.weights @ TO_PARTS[:, PART["hand.l"]] > 0.5
    return np.array([vertices(character, motion, frame)[hand, 2].min() for frame in range(len(motion))])


def test_a_loop_still_loops():
    there = np.arange(112, 130)
    result = solved(np.concatenate([there, there[-2::-1]])).motion
    assert np.allclose(result.rotations[0], result.rotations[-1], atol=1e-4) and np.allclose(
        result.root[0], result.root[-1], atol=1e-3
    )


def test_closing_a_loop_does_not_slide_the_standing_foot():
    short = body(Build(leg_length=0.45))
    result = solved(motion=shuffle_loop(), target=short).motion
    assert np.ptp(positions(short, result, "foot.l")[-5:], axis=0).max() < 0.1


def test_the_frame_rate_does_not_change_the_result():
    results = [solved(motion=motion_at_rate(routine(slice(112, 133)), fps)).motion for fps in (30, 24, 120)]
    hands = [positions(bulky(), motion, "hand.l")[:: (len(motion) - 1) // 4] for motion in results]
    assert np.abs(hands[2] - hands[0]).max() < 0.3 and np.abs(hands[1] - hands[0]).max() < 2.5


def test_a_contact_that_the_source_does_not_make_is_closed():
    added = Contact("hand.l", "torso", 0, 5)
    contacts = solved(motion=routine(np.zeros(6, int)), edits=[added]).figures["contacts"]
    (outcome,) = (c for c in contacts if (c["hand"], c["part"]) == (added.hand, added.part))
    assert outcome["after"]["kept"] and outcome["after"]["gap_cm"] < 1


def test_a_contact_out_of_reach_is_reported_and_not_strained_after():
    target = body(Build(arm_length=0.3, head=2.6, neck_length=1.5))
    solution = solved(slice(168, 180), target=target)
    missed = [c for c in solution.figures["contacts"] if c["part"] == "head" and not c["after"]["kept"]]
    assert missed and missed[0]["after"]["missed_frames"]
    assert solution.motion.rotations[:, 1:4, 2, 2].min() > np.cos(np.radians(12))


@pytest.mark.parametrize("frames", [slice(130, 131), slice(130, 132)])
@pytest.mark.parametrize("method", ["network", "full"])
def test_one_and_two_frames(frames, method):
    solution = solved(frames, method=method)
    assert len(solution.motion) == frames.stop - frames.start
    assert solution.figures["after"]["buried_pct"] < solution.figures["before"]["buried_pct"]


def test_a_second_clip_reuses_the_character():
    target = body(Build(belly=1.31))
    assert [solved(slice(n, n + 1), target, "network").figures["target_reused"] for n in (0, 9)] == [False, True]
