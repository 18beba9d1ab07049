import bpy
import numpy as np
import pytest

import camr_blender
from camr_blender import RetargetError
from camr_blender.humanoid.mannequin.encounters import Box
from camr_blender.scene.showing.mannequins import add_box
from camr_blender.worker import client
from tests.staging import LIMB_JOINTS, named, snapshot, tracks, twin_of

FRAMES = range(1, 25)


def joints(armature):
    bpy.context.view_layer.update()
    return np.array([armature.matrix_world @ armature.pose.bones[named(joint)].head for joint in LIMB_JOINTS])


def followed(source, target, frames=FRAMES, **options):
    with camr_blender.follow(source, target, **options) as follower:
        shown = []
        for frame in frames:
            bpy.context.scene.frame_set(frame)
            follower.step()
            shown.append(joints(target))
    return np.array(shown)


def test_following_comes_near_the_full_solve_and_leaves_no_trace(pair):
    source, target = pair
    target.pose.bones["Head"].rotation_quaternion = (0.9, 0.1, 0.4, 0)
    bpy.context.scene.frame_set(FRAMES[-1])
    before, live = snapshot(), followed(source, target)
    assert snapshot() == before
    apart = []
    for method in ("copy", "full"):
        camr_blender.retarget(source, target, method=method)
        apart.append(tracks(target, FRAMES))
    assert np.abs(live - apart[1]).mean() < 0.8 * np.abs(apart[0] - apart[1]).mean()


def test_whatever_drives_the_source_and_whatever_the_target_plays(pair):
    source, target = pair
    keyed, driven = followed(source, target), twin_of(source)
    driven.animation_data_clear()
    for bone in driven.pose.bones:
        copying = bone.constraints.new("COPY_TRANSFORMS")
        copying.target, copying.subtarget = source, bone.name
        copying.target_space = copying.owner_space = "LOCAL"
    bpy.context.scene.frame_set(FRAMES[0])
    camr_blender.retarget(source, target, method="copy", mirror=True)
    assert np.abs(followed(driven, target) - keyed).max() < 0.01


def test_a_jump_in_time_starts_afresh(pair):
    assert np.abs(followed(*pair, [1, 2, 3, 22])[-1] - followed(*pair, [22])[0]).max() < 1e-3


def test_a_dead_solver_leaves_copied_rotations(pair):
    source, target = pair
    bpy.context.scene.frame_set(20)
    with camr_blender.follow(source, target) as follower:
        follower.step()
        client._reserved[0].process.kill()
        with pytest.warns(RuntimeWarning, match="copies rotations"):
            follower.step()
        shown = joints(target)
    camr_blender.retarget(source, target, method="copy")
    assert np.abs(shown - tracks(target, [20])[0]).max() < 1e-3


def test_a_retarget_meanwhile_does_not_end_the_stream(pair):
    source, target = pair
    with camr_blender.follow(source, target) as follower:
        follower.step()
        camr_blender.detect_contacts(source, twin_of(target))
        follower.step()
        assert not follower._following.failure


def test_scenery_that_moves_is_followed_and_bears_the_feet(pair):
    source, target = pair
    lift = add_box("Lift", Box((200, 200, 20), np.outer(np.arange(24.0), (0, 0, 1)) - (0, 0, 10)))
    source.parent, source.location.z = lift, 0.1
    shown = followed(source, target, scenery=[lift])[:, LIMB_JOINTS.index("foot.l")]
    assert abs(shown[-1, 0]) < 0.5 and shown[-1, 2] - shown[0, 2] == pytest.approx(0.23, abs=0.015)


def test_bad_input_names_its_cause(pair):
    source, target = pair
    for arguments, options, cause in (
        ((source, source), {}, "both the source and the target"),
        (pair, {"floor_height": "low"}, "floor_height must be a number"),
        (pair, {"scenery": [source]}, "cannot be scenery"),
    ):
        with pytest.raises(RetargetError, match=cause):
            camr_blender.follow(*arguments, **options)
    with camr_blender.follow(source, target) as follower:
        bpy.data.objects.remove(target)
        with pytest.raises(RetargetError, match="target armature was deleted"):
            follower.step()
    with pytest.raises(RetargetError, match="closed"):
        follower.step()
    assert not client._reserved
