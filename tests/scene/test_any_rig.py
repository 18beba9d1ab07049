"""Bones between the joints, and bodies that are built otherwise."""

import numpy as np
import pytest

import camr_blender as camr
from tests.bodies import WALK, Bones, routine, with_joint
from tests.rig_variations import outcome
from tests.staging import animate, build, limb_angles, performer, tracks

FRAMES = range(1, 41, 3)


@pytest.mark.parametrize("seed", [*range(6), 224, 276])
def test_a_varied_rig_moves_as_the_plain_one(seed):
    verdict, details = outcome(seed)
    assert verdict == "right", details


def test_an_eye_that_moves_below_a_still_face_bone(scene):
    def with_face():
        return build(Bones().add("face", "head", (0, -0.02, 1.65)).add("eye", "face", (0.03, -0.08, 1.7)))

    source, target = with_face(), with_face()
    animate(source, routine(WALK))
    for frame in (1, 40):
        source.pose.bones["eye"].rotation_quaternion.z = frame / 200
        source.pose.bones["eye"].keyframe_insert("rotation_quaternion", frame=frame)
    camr.retarget(source, target, method="copy")
    scene.frame_set(40)
    assert target.pose.bones["eye"].rotation_quaternion.z == pytest.approx(0.196, abs=0.01)


def test_legs_of_three_segments_keep_their_stance_and_take_the_stride(scene):
    bones = Bones()
    for side in "lr":
        bones.insert(f"hock_{side}", f"foot.{side}")
        bones.heads[f"shin.{side}"] = bones.heads[f"shin.{side}"] + (0, -0.16, 0.1)
        bones.heads[f"hock_{side}"] = bones.heads[f"hock_{side}"] + (0, 0.16, 0.05)
    source, beast, plain = performer(WALK), build(bones), build(Bones())
    for target in (beast, plain):
        camr.retarget(source, target, method="copy")
    hip, knee, hock, foot = tracks(beast, FRAMES, ["thigh.l", "shin.l", "hock_l", "foot.l"]).swapaxes(0, 1)
    assert np.abs(foot - tracks(plain, FRAMES, ["foot.l"])[:, 0]).max() < 0.01
    assert (np.cross(knee - hip, hock - knee)[:, 0] > 0).all() and (np.cross(hock - knee, foot - hock)[:, 0] < 0).all()
    assert np.ptp(np.linalg.norm(foot - hock, axis=1)) < 1e-4


def test_hips_that_became_the_armature_object(scene):
    bones = Bones()
    del bones.heads["hips"], bones.parents["hips"]
    bones.reparent(None, "spine", "thigh.l", "thigh.r")
    hipless, again = build(bones, skinned=False), build(Bones())
    source = build(Bones())
    animate(source, with_joint(routine(WALK), "spine", (0.6, 0, 0)))
    camr.retarget(source, hipless, method="copy")
    camr.retarget(hipless, again, method="copy")
    assert limb_angles(tracks(source, FRAMES), tracks(again, FRAMES)).max() < 1
    ours, theirs = (each.pose.bones["Hips"].matrix.to_quaternion() for each in (again, source))
    assert ours.rotation_difference(theirs).angle < 0.03
