"""Up, the floor and the rest pose of bare skeletons."""

from dataclasses import replace

import numpy as np
import pytest

from camr_blender.humanoid.pose import copy_rotations
from camr_blender.humanoid.rotations import about, from_rotation_vector, nearest_rotation, unit
from camr_blender.humanoid.skeleton import BODY_JOINTS, FEET, JOINT, JOINTS
from camr_blender.humanoid.types import Motion
from tests.bodies import WALK, Bones, body, clip_from, matrices, positions, routine, with_joint

STANDING = slice(76, 136)


def shown(take):
    """[F, 22, 3] joints of the slim body, performing the take."""
    return positions(body(), copy_rotations(take.binding.character, take.motion, body()))[:, :BODY_JOINTS]


def turned(vector, shift=(0, 0, 0)):
    return about(from_rotation_vector(np.array(vector, float)), np.zeros(3), np.array(shift, float))


def resting_in(pose):
    return replace(Bones().rig(), rest=pose)


def hanging_rig():
    """As most BVH files have it: the hips rest at the origin, so nothing shows a floor."""
    rig = Bones().rig()
    return replace(rig, rest=turned((0, 0, 0), -rig.heads[0]) @ rig.rest)


def lift(take):
    """[F] cm of the lower ankle above its height when standing."""
    return shown(take)[:, [JOINT["foot.l"], JOINT["foot.r"]], 2].min(1) - body().joints[JOINT["foot.l"], 2]


def lifted(motion, heights):
    return matrices(replace(motion, root=motion.root + np.outer(heights, (0, 0, 1))))


def still(frames):
    return routine(STANDING).take(np.zeros(frames, int))


@pytest.mark.parametrize("seed", range(6))
def test_any_frame_as_the_rest_pose_gives_the_same_result(seed):
    random = np.random.default_rng(seed)
    motion = with_joint(routine(slice(0, 180, 2)), "head", (0, 0, 0.1))
    own_axes = np.tile(np.eye(4), (len(JOINTS), 1, 1))
    if seed % 2:
        own_axes[:, :3, :3] = nearest_rotation(random.normal(size=(len(JOINTS), 3, 3)))
    poses = matrices(motion) @ own_axes
    first, second = (shown(clip_from(resting_in(poses[frame]), poses)) for frame in random.integers(0, 90, 2))
    assert np.abs(first - second).max() < 0.01
    assert np.linalg.norm(first - positions(body(), motion)[:, :BODY_JOINTS], axis=-1).max() < 8


@pytest.mark.parametrize("pitch", [-np.pi / 2, np.pi / 2, 0.9], ids=["on its back", "face down", "leaning"])
def test_a_clip_that_never_stands_is_not_stood_up(pitch):
    poses = turned((pitch, 0, 0)) @ matrices(routine(STANDING))
    poses[..., 2, 3] += 0.04 - poses[:, :BODY_JOINTS, 2, 3].min(1, keepdims=True)
    joints = shown(clip_from(resting_in(poses[0]), poses))
    assert np.allclose(unit(joints[:, JOINT["head"]] - joints[:, 0])[:, 2], np.cos(pitch), atol=0.12)


def test_a_seated_clip_stays_seated():
    seated = still(20)
    for side in "lr":
        seated = with_joint(with_joint(seated, f"thigh.{side}", (-1.5, 0, 0)), f"shin.{side}", (1.5, 0, 0))
    poses = lifted(seated, np.full(20, -40.0))
    assert np.abs(shown(clip_from(resting_in(poses[5]), poses)) - 100 * poses[:, :BODY_JOINTS, :3, 3]).max() < 6


@pytest.mark.parametrize("rest_too", [False, True])
def test_a_clip_whose_file_has_another_up_is_stood_up(rest_too):
    over = turned((np.pi / 2, 0, 0))
    rig, poses = Bones().rig(), over @ matrices(routine(WALK))
    take = clip_from(replace(rig, rest=over @ rig.rest) if rest_too else rig, poses)
    assert np.abs(shown(take)[..., 2] - positions(body(), routine(WALK))[:, :BODY_JOINTS, 2]).max() < 2
    assert any("taken as up" in note for note in take.notes)


@pytest.mark.parametrize("heights", [np.full(60, 70.0), np.linspace(300, 0, 60), 50 + 5 * np.sin(np.arange(60) / 9)])
def test_a_rig_that_shows_its_floor_keeps_its_height(heights):
    assert np.abs(lift(clip_from(Bones().rig(), lifted(still(60), heights))) - heights).max() < 2


@pytest.mark.parametrize("seed", range(4))
def test_noise_and_drift_do_not_decide_the_floor(seed):
    random, time = np.random.default_rng(seed), np.arange(360) / 30
    drift = 9 * np.sin(0.5 * time + random.uniform(0, 6)) + 12 * (time > 8) * (seed % 2)
    noise = random.normal(0, 0.8, 360) - 20 * (random.random(360) < 0.06)
    take = clip_from(hanging_rig(), lifted(still(360), random.uniform(-100, 100) + drift + noise))
    assert np.percentile(np.abs(lift(take) - noise), 90) < 2.5


def test_stairs_and_jumps_are_not_drift():
    frames = np.arange(180)
    climbing = still(180)
    rotations = climbing.rotations.copy()
    raised = with_joint(with_joint(climbing, "thigh.l", (-0.9, 0, 0)), "shin.l", (0.9, 0, 0))
    rotations[40:60] = raised.rotations[40:60]
    heights = 16.0 * (frames >= 60) + (40 - 490 * ((frames - 140) / 30) ** 2).clip(min=0)
    root = climbing.root - np.outer(frames >= 60, (0, 33, 0))
    take = clip_from(hanging_rig(), lifted(Motion(rotations, root, 30.0), heights + 55))
    assert np.abs(lift(take) - heights).max() < 2


def test_a_ramp_is_not_drift():
    walk = routine(slice(0, 70))
    heights = 25 * walk.root[:, 1] / walk.root[-1, 1]
    take = clip_from(hanging_rig(), lifted(walk, heights + 55))
    assert lift(take)[-1] - lift(take)[0] == pytest.approx(25, abs=3)


def test_a_hop_onto_a_platform_ends_on_it():
    share = ((np.arange(90) - 40) / 14).clip(0, 1)
    heights, hopping = 20 * share + 106 * share * (1 - share), still(90)
    take = clip_from(hanging_rig(), lifted(replace(hopping, root=hopping.root - np.outer(share, (0, 60, 0))), heights))
    assert lift(take)[-1] - lift(take)[0] == pytest.approx(20, abs=2)


def test_the_user_can_give_the_floor():
    assert np.allclose(lift(clip_from(hanging_rig(), lifted(still(9), np.full(9, 80)), floor_height=0.5)), 30, atol=2)


@pytest.mark.parametrize("frames", [range(1, 4), range(30, 41)])
def test_a_range_is_a_part_of_the_whole_clip(frames):
    poses = turned((0, 0, 0.4), (3, 0, 0.3)) @ lifted(routine(WALK), np.linspace(0, 8, 40))
    part, whole = (shown(clip_from(resting_in(poses[7]), poses, each)) for each in (frames, None))
    assert np.allclose(part, whole[frames.start - 1 : frames.stop - 1], atol=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.04])
def test_feet_that_stand_in_a_capture_stand_flat_however_they_rest(noise):
    """The rig rests with its toes as high as its ankles, so standing takes a turn of the feet."""
    motion, rest = routine(STANDING), Bones().rig().rest.copy()
    for foot in (JOINT["foot.l"], JOINT["foot.r"]):
        ankle = rest[foot, :3, 3].copy()
        rest[foot : foot + 2] = (
            about(from_rotation_vector(np.array([-0.5, 0, 0])), ankle, ankle) @ rest[foot : foot + 2]
        )
    jitter = from_rotation_vector(np.random.default_rng(0).normal(0, noise, (*motion.rotations.shape[:2], 3)))
    take = clip_from(resting_in(rest), matrices(replace(motion, rotations=jitter @ motion.rotations)))
    heights = np.median(shown(take)[:, FEET, 2] - body().joints[FEET, 2], axis=0)
    assert np.abs(heights).max() < 1.5


def test_real_tiptoe_is_kept():
    motion = routine(STANDING)
    for side in "lr":
        motion = with_joint(with_joint(motion, f"foot.{side}", (0.6, 0, 0)), f"toe.{side}", (-0.6, 0, 0))
    assert np.median(lift(clip_from(Bones().rig(), lifted(motion, np.full(len(motion), 6.0))))) > 4


@pytest.mark.parametrize("seed", range(8))
def test_left_is_left_in_any_resting_pose(seed):
    random, motion = np.random.default_rng(seed), routine(STANDING)
    lying = with_joint(motion.take(slice(0, 1)), "hips", random.normal(0, 2, 3))
    for side in "lr":
        for joint, most in (("thigh", -1.5), ("shin", 2.2), ("foot", 0.9)):
            lying = with_joint(lying, f"{joint}.{side}", (most * random.random(), 0, 0))
    anatomy = clip_from(resting_in(matrices(lying)[0]), matrices(motion)).binding.anatomy
    assert anatomy.bones.tolist() == list(range(len(JOINTS))) and not anatomy.misnamed
