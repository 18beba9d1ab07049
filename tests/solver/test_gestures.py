"""Hands from close up, and bodies that are hard to fit."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from camr_blender.humanoid.mannequin.body import Build
from camr_blender.humanoid.pose import copy_rotations, forward_kinematics
from camr_blender.humanoid.sampling import SLICES
from camr_blender.humanoid.skeleton import BODY_JOINTS, JOINT, JOINTS, PART, both
from camr_blender.solver.geometry.kinematics import FINGER_ROWS, MotionTensors, corrected, full_pose
from camr_blender.solver.geometry.proximity import clearance
from camr_blender.solver.geometry.surface import pose_surface
from camr_blender.solver.kernels.stepping import curl_slopes
from camr_blender.solver.optimise.residuals import Table, make_residuals
from tests.bodies import (
    CLAP,
    WALK,
    body,
    bulky,
    positions,
    prepared,
    random_motion,
    routine,
    solved,
    with_joint,
)

HEAVY = Build(
    chest=1.75, belly=2.3, hips=1.9, shoulders=1.45, arm_length=0.88, arm_girth=2.2, hands=1.4, neck_length=0.5,
    head=1.4, leg_length=0.75, leg_girth=1.7, stance=1.6,
)  # fmt: skip
SHOES = Build(leg_length=0.5, feet=2.0, leg_girth=1.3, head=1.6, stance=1.1)


def hands_apart(character, motion):
    return np.linalg.norm(np.subtract(*positions(character, motion)[:, both("hand")].swapaxes(0, 1)), axis=1)


def prayer(frames=3):
    """The moment of a clap, held."""
    return routine(CLAP).take(np.full(frames, hands_apart(body(), routine(CLAP)).argmin()))


def turn_between_hands(character, motion):
    left, right = forward_kinematics(character.joints, motion)[0][:, both("hand")].swapaxes(0, 1)
    return left.swapaxes(1, 2) @ right


def distances(character, motion, part, other):
    """[F, samples] from one part to another, negative inside."""
    surface = prepared(character).surface
    posed = pose_surface(surface, full_pose(surface.joints, MotionTensors.of(motion)))
    return clearance(surface, posed, posed.points[:, SLICES[PART[part]]], PART[other])[0].numpy()


def mittens(character):
    """Without finger bones."""
    weights = character.weights.copy()
    for hand, fingers in zip(both("hand"), np.split(np.arange(BODY_JOINTS, len(JOINTS)), 2), strict=True):
        weights[:, hand] += weights[:, fingers].sum(1)
    weights[:, BODY_JOINTS:] = 0
    return replace(character, weights=weights, present=np.arange(len(JOINTS)) < BODY_JOINTS)


@pytest.mark.parametrize("overlap", [0.0, 0.05])
@pytest.mark.parametrize("target", [lambda: body(HEAVY), lambda: mittens(bulky())], ids=["heavy", "mittens"])
def test_a_prayer_stays_palm_to_palm(target, overlap):
    motion, character = with_joint(prayer(), "upper_arm.l", (0, 0, -overlap)), target()
    solution = solved(motion=motion, target=character)
    ours, theirs = turn_between_hands(character, solution.motion), turn_between_hands(body(), motion)
    assert np.trace(ours[1].T @ theirs[1]) > 1 + 2 * np.cos(np.radians(15))
    assert -0.7 < distances(character, solution.motion, "hand.l", "hand.r").min() < 1.5
    assert solution.figures["after"]["buried_pct"] < 0.5 and solution.figures["after"]["contacts_kept_pct"] == 100
    copied = positions(character, copy_rotations(body(), motion, character), "hand.l")
    assert (positions(character, solution.motion, "hand.l") - copied)[:, 2].max() < 7


def test_hands_open_between_two_claps():
    result = solved(CLAP).motion
    assert np.ptp(hands_apart(bulky(), result)) > 0.7 * np.ptp(hands_apart(body(), routine(CLAP)))


def test_a_hand_lies_on_the_hip_as_the_sources_did_and_stays_still():
    motion = routine(np.full(24, 132))
    motion = replace(motion, root=motion.root + np.outer(np.sin(np.arange(24) / 4), (0.3, 0, 0)))
    solution = solved(motion=motion, target=body(HEAVY))
    theirs, ours = (
        distances(body(), motion, "hand.l", "torso"),
        distances(body(HEAVY), solution.motion, "hand.l", "torso"),
    )
    assert (ours < 3).mean() > 0.6 * (theirs < 2).mean() > 0 and ours.min() > -0.7
    elbow = positions(body(HEAVY), solution.motion, "forearm.l") - positions(
        body(HEAVY), solution.motion, "upper_arm.l"
    )
    assert 30 * np.linalg.norm(np.diff(elbow, axis=0), axis=1).mean() < 0.5
    assert np.percentile(distances(body(HEAVY), solution.motion, "forearm.l", "torso"), 1) > -1.5


def test_curled_fingers_open_on_the_other_hand_and_free_ones_keep_their_shape():
    curled = prayer()
    for finger in ("index", "middle", "ring", "pinky"):
        for joint in (1, 2):
            curled = with_joint(curled, f"{finger}{joint}.l", (0, 0.45, 0))
    result = solved(motion=curled, target=body()).motion
    assert (
        distances(body(), curled, "hand.l", "hand.r").min() < -0.7 < distances(body(), result, "hand.l", "hand.r").min()
    )
    assert -result.rotations[1, JOINT["middle1.l"], 2, 0] < -curled.rotations[1, JOINT["middle1.l"], 2, 0] - 0.04
    free = routine(slice(60, 63))
    free = with_joint(with_joint(free, "upper_arm.l", (0, -0.7, 0)), "upper_arm.r", (0, 0.7, 0))
    assert np.allclose(
        solved(motion=free).motion.rotations[:, BODY_JOINTS:], free.rotations[:, BODY_JOINTS:], atol=1e-3
    )


def test_the_report_lists_a_wrong_gesture_as_missed():
    # Without wrists, the hands can touch but cannot turn to each other.
    twisted = with_joint(prayer(), "hand.r", (0, 1.0, 0))
    present = body().present.copy()
    present[both("hand")] = False
    figures = solved(motion=twisted, target=replace(body(), present=present), method="network").figures
    pairs = [contact for contact in figures["contacts"] if contact["part"].startswith("hand")]
    assert pairs and not any(contact["after"]["kept"] for contact in pairs)


def test_short_legs_in_big_shoes_do_not_slide():
    figures = solved(WALK, target=body(SHOES)).figures
    assert figures["after"]["foot_slide_cm_s"] < 0.5


@pytest.mark.parametrize("seed", range(2))
def test_the_fingers_jacobian_matches_finite_differences(seed):
    surface, clip = prepared(body()).surface, MotionTensors.of(random_motion(seed, frames=1))
    own = torch.cat(
        [torch.arange(SLICES[PART[hand]].start, SLICES[PART[hand]].start + 40) for hand in ("hand.l", "hand.r")]
    )
    direction, change = torch.tensor([0.6, 0.0, 0.8]), torch.zeros(1, FINGER_ROWS[-1] + 1, 3)
    change[:, FINGER_ROWS] = 0.01 * torch.randn(4, 3, generator=torch.Generator().manual_seed(seed))
    before, after = (pose_surface(surface, full_pose(surface.joints, corrected(clip, c))) for c in (0 * change, change))
    residuals = make_residuals(
        before.points[:, own],
        direction,
        surface.weights[own],
        torch.zeros(1, 80),
        1,
        1,
        samples=(own[None], 0 * own[None]),
    )
    table, skeleton, pose = Table.of([(residuals, 1.0)], 1, BODY_JOINTS), surface.skeleton, before.pose
    slopes = curl_slopes(
        table.rows, table.counts, surface.curl_weights, skeleton.parents, skeleton.curls, pose.rotations, pose.positions
    )
    predicted = slopes @ change[0, FINGER_ROWS].flatten()
    assert (
        torch.allclose(predicted, (after.points - before.points)[:, own] @ direction, atol=0.005)
        and predicted.abs().max() > 0.04
    )
