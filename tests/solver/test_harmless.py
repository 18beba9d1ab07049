"""A result is never worse than copied rotations: touches that were not meant, joint bounds, and gait."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from camr_blender.common.files import weights_path
from camr_blender.common.settings import Tuning
from camr_blender.contact import Contact
from camr_blender.humanoid.mannequin.body import SLIM, Build
from camr_blender.humanoid.mannequin.routine import HANGING, act_out, hand_pose
from camr_blender.humanoid.pose import copy_rotations
from camr_blender.humanoid.rotations import from_rotation_vector, to_quaternions, transposed
from camr_blender.humanoid.skeleton import JOINT, both
from camr_blender.solver.geometry.kinematics import ROOT, MotionTensors, corrected, rebased, twists_of, within_bounds
from camr_blender.solver.metrics.harm import harm_of
from camr_blender.solver.plan.scene_analysis import analyse_scene
from camr_blender.solver.plan.source_analysis import feet_of, tracked
from camr_blender.solver.plan.state import copied_state
from camr_blender.solver.session import preview, solve
from camr_blender.worker.requests import alone
from tests.bodies import (
    CLAP,
    HEAD,
    HIPS,
    ROUND,
    arms_against_the_belly,
    body,
    bulky,
    positions,
    prepared,
    random_motion,
    routine,
    solve_request,
    solved,
)

LONG_FEET = Build(leg_length=0.55, feet=1.9)
STILL = np.zeros((20, 3))


def request_for(source, motion, target, edits=()):
    return alone(source, motion, target, "full", "cpu", Tuning(), str(weights_path()), edits)


def listed(request):
    return [each.contact for each in preview(request)[0]]


def test_an_arm_that_hangs_against_a_belly_just_hangs_until_the_user_asks_for_the_touch():
    given = body(ROUND), arms_against_the_belly(), body()
    touches = [each for each in listed(request_for(*given)) if each.hand == "hand.l"]
    assert touches and all(each.incidental and not each.enabled and not each.edited for each in touches)
    copied, free = positions(body(), copy_rotations(*given), "hand.l"), solve(request_for(*given))[0]
    assert np.abs(positions(body(), free.motion, "hand.l") - copied).max() < 1.5
    assert not free.figures["contacts"] and len(free.figures["incidental"]) >= 2

    held = solve(request_for(*given, [replace(touches[0], enabled=True)]))[0]
    assert [(each["hand"], each["after"]["gap_cm"] < 2) for each in held.figures["contacts"]] == [("hand.l", True)]
    assert np.abs(positions(body(), held.motion, "hand.l") - copied).max() > 10


@pytest.mark.parametrize("frames", [CLAP, HIPS, HEAD], ids=["clap", "hips", "head"])
def test_claps_and_hands_that_are_put_somewhere_are_meant(frames):
    contacts = listed(solve_request(frames))
    assert contacts and not any(each.incidental for each in contacts)


def test_a_hand_that_brushes_the_thigh_keeps_its_swing():
    close = hand_pose((17.5, -1, 84), *HANGING[1:])
    swing = 28 * np.sin(np.linspace(0, 2 * np.pi, 33))
    still = np.zeros((len(swing), 3))
    motion = act_out(
        body(), body().joints[0] + still - (0, 0, 1), [still] * 2, [[(0.0, close), (2.0, close)]] * 2, swing
    )
    target = body(Build(shoulders=1.5))
    assert listed(request := solve_request(motion=motion, target=target))
    ours, copied = (positions(target, each, "hand.l") for each in (solve(request)[0].motion, request.pairs[0].copy))
    assert np.abs(np.diff(ours - copied, axis=0))[:, 1].max() < 0.25 * np.abs(np.diff(copied[:, 1])).max()
    assert np.ptp(ours[:, 1]) > 0.9 * np.ptp(copied[:, 1]) and np.abs(ours - copied).max() < 10


def test_legs_side_by_side_are_not_drawn_together_on_a_wide_body():
    inwards = STILL + (5.5, 0, 0)
    hands = [[(0.0, HANGING), (2.0, HANGING)]] * 2
    motion = act_out(body(), body().joints[0] + STILL - (0, 0, 0.5), [-inwards, inwards], hands, STILL[:, 0])
    target = body(Build(stance=2.6, hips=1.8))
    request = solve_request(motion=motion, target=target)
    of_legs = [each for each in listed(request) if "hand" not in each.hand]
    assert of_legs and all(each.incidental for each in of_legs)
    ours, copied = (positions(target, each, "shin.l") for each in (solve(request)[0].motion, request.pairs[0].copy))
    assert np.abs(ours - copied).max() < 1


def twist_degrees(copy, result, joint):
    change = to_quaternions(transposed(copy.rotations[:, JOINT[joint]]) @ result.rotations[:, JOINT[joint]])
    return np.degrees(2 * np.arctan2(np.abs(change[:, 1]), np.abs(change[:, 0])))


@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_any_correction_and_leave_a_small_one_alone(seed):
    copy = MotionTensors.of(random_motion(seed))
    wild = torch.randn(4, ROOT + 1, 3, generator=torch.Generator().manual_seed(seed)) * 0.8
    held = within_bounds(copy, wild)
    degrees = twist_degrees(copy.as_motion(30), corrected(copy, held).as_motion(30), "forearm.l")
    assert degrees.max() < 50.01 and held[:, both("shoulder")].norm(dim=2).rad2deg().max() < 30.01
    assert np.allclose(twists_of(copy, held)[:, JOINT["forearm.l"]].abs().rad2deg(), degrees, atol=0.01)
    assert torch.allclose(within_bounds(copy, wild / 20), wild / 20)


def test_the_strongest_pull_cannot_outbid_a_bound():
    target, behind = body(Build(arm_length=0.6, belly=2.0)), Contact("hand.l", "upper_arm.r", 0, 23, strength=10)
    request = solve_request(HIPS, target, edits=[behind], keep_contacts=10)
    harm = (solution := solve(request)[0]).figures["harm"]
    assert 25 < harm["shrug_deg"] < 31 and harm["twist_deg"] < 51
    assert twist_degrees(request.pairs[0].copy, solution.motion, "forearm.l").max() < 51


@pytest.mark.parametrize("seed", range(3))
def test_a_rebased_correction_gives_the_same_poses(seed):
    clip, other = (MotionTensors.of(random_motion(seed + offset, size=0.3)) for offset in (0, 9))
    other.rotations[:, 0], other.rotations[:, ROOT:] = clip.rotations[:, 0], clip.rotations[:, ROOT:]
    correction = torch.randn(4, ROOT + 5, 3, generator=torch.Generator().manual_seed(seed)) * 0.2
    ours, theirs = corrected(clip, correction), corrected(other, rebased(correction, clip, other))
    assert torch.allclose(ours.rotations, theirs.rotations, atol=1e-4) and torch.allclose(
        ours.root, theirs.root, atol=1e-4
    )


def in_place(build, lift, flight=0.0):
    """Two steps on the spot. A swinging foot points its toes down, and the body is in the air for part of each step."""
    character, phase = body(build), np.linspace(0, 2 * np.pi, 25)
    scale, rise = character.leg_length / 85, flight * np.cos(phase) ** 2
    swings = [np.sin(phase + half).clip(min=0) for half in (0, np.pi)]
    feet = [
        np.column_stack([0 * phase, scale * 25 * np.cos(phase + half), lift * up + rise])
        for half, up in zip((0, np.pi), swings, strict=True)
    ]
    root = character.joints[0] + np.outer(rise - 7 * scale, (0, 0, 1))
    wide = hand_pose((60, -3, character.joints[0, 2] + 10), *HANGING[1:])
    motion = act_out(character, root, feet, [[(0.0, wide), (2.0, wide)]] * 2, 0 * phase)
    for foot, up in zip(both("foot"), swings, strict=True):
        motion.rotations[:, foot] = motion.rotations[:, foot] @ from_rotation_vector(np.outer(0.9 * up, (1, 0, 0)))
    return motion


def soles(character, motion):
    return tracked(feet_of, prepared(character).surface, MotionTensors.of(motion)).soles.numpy()


def test_long_legs_do_not_kneel_to_drag_their_toes_as_a_short_legged_source_does():
    motion = in_place(LONG_FEET, lift=19)
    assert soles(body(LONG_FEET), motion).max() < 6
    request = request_for(body(LONG_FEET), motion, body())
    result = solve(request)[0].motion
    assert np.ptp((result.root - request.pairs[0].copy.root)[:, 2]) < 3
    assert np.abs(soles(body(), result).min(1)).max() < 2.5


def test_a_run_on_long_feet_keeps_its_rise_and_fall_and_its_frames_in_the_air():
    motion, target = in_place(SLIM, lift=22, flight=14), body(LONG_FEET)
    request, flying = solve_request(motion=motion, target=target), soles(body(), motion).min(1) > 6
    assert flying.sum() > 8 and soles(target, request.pairs[0].copy)[flying].min() < 0
    result = solve(request)[0].motion
    assert soles(target, result)[flying].min() > 1.5
    assert np.ptp((result.root - request.pairs[0].copy.root)[:, 2]) < 3


def test_each_harm_is_seen_and_the_copy_has_none():
    target = copied_state(analyse_scene(solve_request(slice(0, 60), body()))).targets[0]
    touches, nothing = target.problem.goals.touches.weakened(0.0), 0 * target.correction
    assert not any(harm_of(target, nothing, touches).values())

    def harm(row, axis, amount, frames=slice(None)):
        correction = nothing.clone()
        correction[frames, JOINT.get(row, row), axis] = amount
        return harm_of(target, correction, touches)

    assert harm(ROOT, 2, -12, slice(20, 30))["bob_cm"] == 12 and harm(ROOT, 2, -12)["bob_cm"] == 0
    assert harm("shoulder.l", 1, 0.5)["shrug_deg"] == harm("spine", 0, 0.5)["spine_deg"] == 28.6
    assert harm("forearm.l", 0, 1.2)["twist_deg"] > 45 and harm("thigh.l", 1, 0.2)["knock_pct"] > 50
    assert harm("upper_arm.l", 1, -0.3, 30)["pop_cm"] > 20


def test_foot_slide_is_the_feets_real_speed():
    motion = routine(slice(1)).take(np.zeros(20, int))
    motion.root[:, 0] = 25 * np.arange(20) / 30
    figures = solved(motion=motion, target=body()).figures
    assert figures["after"]["foot_slide_cm_s"] == pytest.approx(25, abs=1) == figures["source_slide_cm_s"]
    assert solved(slice(0, 60), bulky()).figures["after"]["foot_slide_cm_s"] < 1
