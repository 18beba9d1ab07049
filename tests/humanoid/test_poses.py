from dataclasses import replace

import numpy as np
import pytest

from camr_blender.humanoid import rotations
from camr_blender.humanoid.clip.source_clip import motion_at_rate
from camr_blender.humanoid.mannequin.body import BULKY, SLIM, Build
from camr_blender.humanoid.pose import copy_rotations, to_local, to_world
from camr_blender.humanoid.rig.root_path import travel_of
from camr_blender.humanoid.skeleton import BODY_JOINTS, JOINT, JOINTS, PARENTS
from camr_blender.humanoid.types import Motion
from tests.bodies import WALK, Bones, body, bulky, clip_from, matrices, positions, random_motion, routine, with_joint


@pytest.mark.parametrize("seed", range(5))
def test_quaternions_match_their_matrices_and_never_flip(seed):
    axis = rotations.unit(np.random.default_rng(seed).normal(size=3))
    angles = np.linspace(0, 14, 100)
    quaternions = rotations.to_quaternions(rotations.from_rotation_vector(np.outer(angles, axis)))
    assert np.allclose(quaternions, np.column_stack([np.cos(angles / 2), np.outer(np.sin(angles / 2), axis)]))


@pytest.mark.parametrize("seed", range(5))
def test_between_takes_one_direction_to_another(seed):
    start, end = rotations.unit(np.random.default_rng(seed).normal(size=(2, 3)))
    for goal in (end, start, -start):
        assert np.allclose(rotations.between(start, goal) @ start, goal)


def test_absent_joints_leave_their_children_oriented():
    world = to_world(random_motion(0).rotations)
    present = np.arange(len(JOINTS)) % 5 != 4
    assert np.allclose(to_world(to_local(world, present))[:, present], world[:, present])


def test_travel_is_scaled_by_leg_length():
    copied = copy_rotations(body(), routine(WALK), bulky())
    assert np.allclose(copied.root[:, :2], routine(WALK).root[:, :2] * bulky().leg_length / body().leg_length)


def test_a_straight_walk_is_all_travel():
    walk = replace(routine(WALK), root=np.outer(np.arange(40), (1.0, -3.0, 0.0)))
    assert np.allclose(travel_of(walk), walk.root)


def test_resampling_keeps_real_time():
    faster = motion_at_rate(routine(WALK), 120)
    assert len(faster) == 157 and np.allclose(faster.rotations[::4], routine(WALK).rotations)


@pytest.mark.parametrize("build", [SLIM, BULKY, Build(head=2.5, leg_length=0.6, arm_length=1.3)])
def test_mannequins_are_closed_and_stand_on_the_floor(build):
    character = body(build)
    edges = character.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    assert set(map(tuple, edges)) == set(map(tuple, edges[:, ::-1]))
    assert np.allclose([character.vertices[:, 2].min(), character.vertices[:, 2].max()], (0, 180), atol=0.05)
    assert np.allclose(character.weights.sum(1), 1, atol=1e-5)


def at_rest():
    return Motion(np.tile(np.eye(3), (1, len(JOINTS), 1, 1)), body().joints[:1], 30.0)


def take_of(rest, motion):
    rig = replace(Bones().rig(), rest=matrices(rest)[0])
    return clip_from(rig, matrices(motion))


def assert_performs(take, motion, degrees):
    ours, theirs = (to_world(each.rotations)[:, :BODY_JOINTS] for each in (take.motion, motion))
    cosines = (np.trace(ours @ rotations.transposed(theirs), axis1=-1, axis2=-2) - 1) / 2
    assert np.degrees(np.arccos(cosines.clip(-1, 1))).max() < degrees


REST_POSES = {
    "T": {},
    "A": {"upper_arm.l": (0, 0.8, 0), "upper_arm.r": (0, -0.8, 0), "forearm.l": (0, 0, -0.3), "forearm.r": (0, 0, 0.3)},
    "arms down": {"upper_arm.l": (0, 1.5, 0), "upper_arm.r": (0, -1.5, 0)},
    "jump": {
        "hips": (0.1, 0.2, 0),
        "thigh.l": (-0.9, 0, 0),
        "shin.l": (1.3, 0, 0),
        "foot.l": (0.4, 0, 0),
        "foot.r": (0.5, 0, 0),
    },
}


@pytest.mark.parametrize("name", REST_POSES)
def test_the_rest_pose_does_not_change_the_motion(name):
    rest = at_rest()
    for joint, turn in REST_POSES[name].items():
        rest = with_joint(rest, joint, turn)
    assert_performs(take_of(rest, routine(WALK)), routine(WALK), 9 if name == "jump" else 1.5)


def test_a_rest_pose_along_one_axis_is_replaced_by_a_frame():
    rest = at_rest()
    for joint, turn in {
        "thigh.l": (np.pi, 0, 0),
        "thigh.r": (np.pi, 0, 0),
        "upper_arm.l": (0, -1.57, 0),
        "upper_arm.r": (0, 1.57, 0),
    }.items():
        rest = with_joint(rest, joint, turn)
    take = take_of(rest, routine(WALK))
    assert "not a body's pose" in take.notes[0]
    limbs = [JOINT[name] for name in ("forearm.l", "hand.r", "shin.l", "foot.r")]
    ours, theirs = (positions(c, m) for c, m in ((take.binding.character, take.motion), (body(), routine(WALK))))
    directions = [rotations.unit(each[:, limbs] - each[:, [PARENTS[j] for j in limbs]]) for each in (ours, theirs)]
    assert np.allclose(*directions, atol=0.02)


def test_a_calibration_frame_is_dropped():
    clip = routine(WALK)
    clip = Motion(
        np.concatenate([at_rest().rotations, clip.rotations]), np.concatenate([[[300, 0, 90]], clip.root]), 30.0
    )
    take = take_of(at_rest(), clip)
    assert "calibration" in take.notes[0] and len(take.motion) == 41
    assert np.allclose(take.motion.rotations[0], take.motion.rotations[1])
    assert np.abs(take.motion.root[0, :2]).max() < 5


@pytest.mark.parametrize("scale", [0.01, 1, 39.37])
def test_a_skeleton_that_hangs_below_the_origin_stands_on_its_floor(scale):
    hanging = replace(at_rest(), root=np.zeros((1, 3)))
    rig = replace(Bones().rig(), rest=matrices(hanging, scale)[0])
    take = clip_from(rig, matrices(routine(WALK), scale))
    character = take.binding.character
    assert abs(positions(character, take.motion, "foot.r")[0, 2] - character.joints[JOINT["foot.r"], 2]) < 0.5
