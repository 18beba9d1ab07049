"""A face arrives with its body, and what the target's meshes played is kept."""

import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.scene.data.actions import curves_for, playing_actions
from camr_blender.scene.data.layers import base_action
from tests.faces import key_shape, shape_values, with_shapes
from tests.staging import reopened, snapshot

FRAMES = range(1, 12)


@pytest.fixture
def talking(pair):
    source, target = pair
    key = with_shapes(source, "jawOpen", "eyeBlinkLeft", "Gulp", "Heavy")
    key_shape(key, "jawOpen", (1, 0), (6, 1), (11, 0))
    key_shape(key, "eyeBlinkLeft", (1, 0), (11, 1))
    key_shape(key, "Gulp", (1, 0), (11, 0.5))
    key_shape(key, "Heavy", (1, 1))
    with_shapes(target, "Jaw_Open", "Eye_Blink_L", "Eye_Blink_R", "Throat", "Heavy")
    return pair


def copied(pair, **options):
    return camr.retarget(*pair, method="copy", **{"frame_range": (1, 11)} | options)


def key_of(armature):
    return armature.children[0].data.shape_keys


def test_a_face_is_carried_by_default_and_stays_in_the_file(talking, tmp_path):
    wanted = shape_values(talking[0], "jawOpen", FRAMES)
    before = snapshot(ignore=talking[1:])
    report = copied(talking).report
    assert {**snapshot(ignore=talking[1:]), "actions": 0} == {**before, "actions": 0}
    assert report["face"] == {"shapes": ["Eye_Blink_L", "Jaw_Open"], "bones": [], "unmatched": ["Gulp"]}
    assert any("Gulp" in note for note in report["notes"])
    target = reopened(tmp_path).objects["Target"]
    assert np.allclose(shape_values(target, "Jaw_Open", FRAMES), wanted, atol=1e-5)
    assert not shape_values(target, "Heavy", FRAMES).any()


def test_it_obeys_the_range_the_mirror_the_tolerance_and_the_map(talking):
    wanted, bones = shape_values(talking[0], "eyeBlinkLeft", FRAMES), camr.BoneMap(shapes={"Gulp": "Throat"})
    report = copied(talking, frame_range=(3, 11), mirror=True, key_tolerance=0.3, bone_map=bones).report
    assert report["face"]["shapes"] == ["Eye_Blink_R", "Jaw_Open", "Throat"] and not report["face"]["unmatched"]
    assert np.allclose(shape_values(talking[1], "Eye_Blink_R", FRAMES), wanted.clip(min=wanted[2]), atol=0.03)
    key = key_of(talking[1])
    assert max(len(curve.keyframe_points) for curve in curves_for(base_action(key), key)) < 7


def test_without_the_face_the_meshes_are_left_alone(talking):
    assert copied(talking, face=False).report["face"] is None
    assert key_of(talking[1]).animation_data is None


def test_the_targets_own_animation_and_drivers_are_kept(talking):
    key = key_of(talking[1])
    key_shape(key, "Throat", (1, 1), (11, 0.5))
    own, driver = key.animation_data.action, key.key_blocks["Jaw_Open"].driver_add("value")
    driver.driver.expression = "0.25"
    assert any("muted" in note for note in copied(talking).report["notes"])
    assert own.use_fake_user and driver.mute
    assert shape_values(talking[1], "Jaw_Open", [6]) == 1 and shape_values(talking[1], "Throat", [6]) == 0

    key_of(talking[0]).animation_data_clear()
    copied(talking)
    assert not (driver.mute or playing_actions(key) or shape_values(talking[1], "Eye_Blink_L", [11]))


def test_a_driven_source_is_read_and_a_follower_keeps_its_driver(talking):
    def follow(key, name, leader):
        driver = key.key_blocks[name].driver_add("value")
        driver.driver.type, target = "SUM", driver.driver.variables.new().targets[0]
        target.id_type, target.id, target.data_path = "KEY", key, f'key_blocks["{leader}"].value'
        return driver

    key_of(talking[0]).key_blocks["Heavy"].name = "eyeBlinkRight"
    follow(key_of(talking[0]), "eyeBlinkRight", "jawOpen")
    follower = follow(key_of(talking[1]), "Eye_Blink_L", "Eye_Blink_R")
    copied(talking)
    assert not follower.mute
    assert list(shape_values(talking[1], "Eye_Blink_L", [1, 6, 11])) == [0, 1, 0]


def test_a_face_alone_is_a_clip(talking):
    talking[0].animation_data_clear()
    assert copied(talking, frame_range=None).report["frames"] == [1, 11]
    assert shape_values(talking[1], "Jaw_Open", [6]) == 1


def test_eye_bones_follow_the_shapes_of_a_gaze(pair):
    source, target = pair
    key_shape(with_shapes(source, "eyeLookOutLeft"), "eyeLookOutLeft", (1, 0), (11, 1))
    bpy.ops.object.mode_set(mode="EDIT")
    head = next(bone for bone in target.data.edit_bones if bone.name.lower().endswith("head"))
    for name, side in (("EyeL", 1), ("EyeR", -1)):
        eye = target.data.edit_bones.new(name)
        eye.parent, eye.head = head, np.add(head.head, (0.03 * side, -0.08, 0.08))
        eye.tail = np.add(eye.head, (0, -0.02, 0))
    bpy.ops.object.mode_set(mode="OBJECT")
    copied(pair)
    bpy.context.scene.frame_set(11)
    turns = [target.pose.bones[name].matrix_basis.to_quaternion() for name in ("EyeL", "EyeR")]
    assert np.degrees([turn.angle for turn in turns]) == pytest.approx([30, 0], abs=0.5)
    assert (target.data.bones["EyeL"].matrix_local.to_quaternion() @ turns[0].axis).z > 0.9


def test_the_button_replaces_its_own_try_and_an_update_keeps_the_face(talking, panel):
    panel.source, panel.target = talking
    panel.use_frame_range, panel.frame_start, panel.frame_end = True, 1, 11
    for press in (bpy.ops.camr.retarget, bpy.ops.camr.retarget, bpy.ops.camr.update):
        press()
        assert shape_values(talking[1], "Jaw_Open", [6]) == 1
    assert not any(action.use_fake_user for action in bpy.data.actions if "camr_result" in action)


def test_frames_beyond_the_clip_are_left_out_or_refused(pair):
    last = round(pair[0].animation_data.action.frame_range[1])
    report = copied(pair, frame_range=(-20, last + 50)).report
    assert report["frames"] == [1, last] and any("left out" in note for note in report["notes"])
    with pytest.raises(camr.RetargetError, match="Choose frames of the clip"):
        copied(pair, frame_range=(last + 5, last + 50))
