"""Legs, rests and the floor, on bodies with short legs, wide trousers and big shoes."""

from dataclasses import replace

import numpy as np
import pytest

from camr_blender.contact import Contact
from camr_blender.humanoid.mannequin.body import Build
from camr_blender.humanoid.mannequin.routine import HANGING, act_out
from camr_blender.humanoid.pose import blend_skin, copy_rotations, skinning_transforms
from camr_blender.humanoid.skeleton import JOINTS, PART, TO_PARTS
from camr_blender.humanoid.types import Motion
from camr_blender.solver.session import solve
from tests.bodies import body, bulky, positions, solve_request, solved, with_joint

STUBBY = Build(chest=1.3, belly=1.5, hips=1.4, head=1.9, leg_length=0.6, leg_girth=1.7, stance=1.35, feet=1.4)
BOOTS = Build(leg_length=0.8, leg_girth=1.7, stance=1.25, feet=1.8, hips=1.2)
FRAMES = 15


def skin(character, motion, part=None, frame=FRAMES // 2):
    posed = blend_skin(character.vertices, character.weights, skinning_transforms(character, motion)[frame])
    return posed if part is None else posed[character.weights @ TO_PARTS[:, PART[part]] > 0.6]


def gap(character, motion, part, other):
    return np.linalg.norm(skin(character, motion, part)[:, None] - skin(character, motion, other), axis=2).min()


def posed(**turns):
    """Still, with its lowest point on the floor. The arms are held out of the way."""
    motion = Motion(np.tile(np.eye(3), (FRAMES, len(JOINTS), 1, 1)), np.zeros((FRAMES, 3)), 30.0)
    motion.root[:, 0] = np.linspace(0, 0.3, FRAMES)
    for joint, turn in turns.items():
        motion = with_joint(motion, joint.replace("_", "."), turn)
    return replace(motion, root=motion.root - (0, 0, skin(body(), motion)[:, 2].min()))


def standing(left, right):
    still, hands = np.zeros((FRAMES, 3)), [[(0.0, HANGING), (2.0, HANGING)]] * 2
    return act_out(body(), body().joints[0] + still - (0, 0, 4), [still + left, still + right], hands, still[:, 0])


def contacts(solution):
    return {(each["hand"], each["part"]): each["after"]["kept"] for each in solution.figures["contacts"]}


@pytest.mark.parametrize("build", [STUBBY, BOOTS], ids=["stubby", "boots"])
def test_big_shoes_stand_side_by_side_and_do_not_slide(build):
    solution = solved(motion=standing((-4, 0, 0), (4, 0, 0)), target=(target := body(build)))
    left, right = (skin(target, solution.motion, f"foot.{side}") for side in "lr")
    assert left[:, 0].min() > right[:, 0].max() - 1.5 and abs(left[:, 2].min()) < 0.7
    assert np.ptp(positions(target, solution.motion, "foot.l"), axis=0).max() < 0.1


@pytest.mark.parametrize("front", [1, -1], ids=["left in front", "right in front"])
def test_crossed_legs_keep_the_sources_order(front):
    motion, target = standing((-16, -9 * front, 0), (16, 9 * front, 0)), body(BOOTS)
    solution = solved(motion=motion, target=target)
    left, right = (positions(target, solution.motion, f"shin.{side}")[7] for side in "lr")
    assert front * (right[1] - left[1]) > 5
    assert solution.figures["before"]["legs_deepest_cm"] > 2.5 > 1.5 > solution.figures["after"]["legs_deepest_cm"]


@pytest.mark.parametrize("stand_in", [False, True], ids=["mesh", "no mesh"])
def test_a_sleeper_lies_on_the_floor_whatever_its_thickness(stand_in):
    for target in (bulky(), body(Build(depth=0.7, feet=1.7))):
        request = solve_request(motion=posed(hips=(-1.57, 0, 0)), target=target)
        pair = replace(request.pairs[0], source=replace(body(), stand_in=stand_in))
        (solution,) = solve(replace(request, pairs=[pair]))
        assert abs(skin(target, solution.motion, "torso")[:, 2].min()) < 1.5 + 1.5 * stand_in
        assert skin(target, solution.motion)[:, 2].min() > -1.2 and contacts(solution)["torso", "floor"]


@pytest.mark.parametrize("turn", [-1.57, 1.57], ids=["on its back", "face down"])
def test_a_very_fat_body_lies_on_the_floor_and_so_do_the_feet_that_did(turn):
    target, motion = body(Build(chest=2.6, belly=3.0, hips=3.0, depth=2.0)), posed(hips=(turn, 0, 0))
    result = solved(motion=motion, target=target).motion
    assert abs(skin(target, result, "torso")[:, 2].min()) < 2
    assert turn < 0 or abs(skin(target, result, "foot.l")[:, 2].min()) < 2


def test_a_rest_is_steered_like_any_contact():
    motion, target = posed(hips=(-1.57, 0, 0), thigh_l=(-0.25, 0, 0)), body(STUBBY)
    heights = []
    for edits in ([], [Contact("shin.l", "floor", 0, FRAMES - 1, strength=3)]):
        solution = solved(motion=motion, target=target, edits=edits)
        heights.append(skin(target, solution.motion, "shin.l")[:, 2].min())
    assert heights[0] > 6 and heights[1] < heights[0] - 3 and ("shin.l", "floor") in contacts(solution)


def test_knees_that_touch_still_touch_on_wide_hips():
    motion = posed(thigh_l=(-0.9, 0, -0.2), thigh_r=(-0.9, 0, 0.2), shin_l=(1.2, 0, 0), shin_r=(1.2, 0, 0))
    target = body(Build(stance=1.45, hips=1.3))
    solution, parts = solved(motion=motion, target=target), ("shin.l", "shin.r")
    assert gap(body(), motion, *parts) < 2.5 and gap(target, copy_rotations(body(), motion, target), *parts) > 5
    assert gap(target, solution.motion, *parts) < 3.5 and list(contacts(solution).values()) == [True]


def test_a_rest_out_of_reach_is_reported_and_not_strained_after():
    motion = standing((0, 0, 0), (0, 0, 0))
    solution = solved(motion=motion, edits=[Contact("forearm.l", "foot.r", 0, FRAMES - 1)])
    head = positions(bulky(), solution.motion, "head")
    assert contacts(solution)["forearm.l", "foot.r"] is False and head[:, 2].min() > 115
