"""Cleaning up an animation on its own character."""

import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.scene.data.actions import push_to_nla
from tests.bodies import HIPS, WALK, Bones, bulky
from tests.staging import build, keys_of, performer, snapshot, tracks

FRAMES = (1, 12, 24)


@pytest.fixture
def buried(scene):
    """A bulky character far from the origin, with root motion, a keyed hat, and its hands in its belly."""
    bones = Bones(bulky()).add("root", None, (0, 0, 0)).reparent("root", "hips").add("hat", "head", (0, 0, 1.9))
    armature = build(bones, bulky())
    camr.retarget(performer(HIPS), armature, method="copy")
    for frame in (1, 24):
        for name in ("root", "hat"):
            armature.pose.bones[name].location.x = 3 + frame / 100
            armature.pose.bones[name].keyframe_insert("location", frame=frame)
    return armature


def test_arms_leave_the_belly_and_everything_else_stays(buried):
    original, before = buried.animation_data.action, tracks(buried, FRAMES, ["foot.l", "foot.r", "hand.l"])
    keys = keys_of(original)
    result = camr.clean_up(buried)
    assert result.report["before"]["buried_pct"] > 3 and result.report["after"]["buried_pct"] < 0.3
    assert buried.animation_data.action == result.action != original and keys_of(original) == keys
    assert all(keys_of(result.action)[path] == keys[path] for path in keys if "hat" in path[0] or "root" in path[0])
    moved = np.linalg.norm(tracks(buried, FRAMES, ["foot.l", "foot.r", "hand.l"]) - before, axis=-1)
    assert moved[:, :2].max() < 0.01 and moved[-1, 2] > 0.05


def test_frames_outside_the_range_stay(buried):
    before = tracks(buried, (1, 8, 24))
    camr.clean_up(buried, frame_range=(20, 24))
    moved = np.abs(tracks(buried, (1, 8, 24)) - before).max((1, 2))
    assert moved[:2].max() < 1e-4 and moved[2] > 0.05


def test_a_clean_clip_in_the_nla_is_left_alone(scene):
    armature = performer(WALK)
    push_to_nla(armature)
    before = tracks(armature, range(1, 41, 3))
    camr.clean_up(armature)
    assert np.linalg.norm(tracks(armature, range(1, 41, 3)) - before, axis=-1).mean() < 0.005


def test_its_contacts_can_be_previewed_and_switched_off(buried):
    contacts = camr.detect_contacts(buried, buried, frame_range=(21, 24))
    for contact in contacts:
        contact.enabled = contact.hand == "hand.l"
    report = camr.clean_up(buried, frame_range=(21, 24), contacts=contacts).report
    assert {contact["hand"] for contact in report["contacts"]} == {"hand.l"} != {contact.hand for contact in contacts}


def test_bad_input_changes_nothing(pair):
    before = snapshot()
    for armature, method, message in ((pair[1], "full", "no animation"), (pair[0], "copy", "cleans nothing")):
        with pytest.raises(camr.RetargetError, match=message):
            camr.clean_up(armature, method=method)
    assert snapshot() == before and len(bpy.data.actions) == 1
