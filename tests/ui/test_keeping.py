"""Nothing that the animator made is lost to a later click."""

import json
from dataclasses import replace

import bpy
import numpy as np
import pytest
from mathutils import Quaternion

import camr_blender as camr
from camr_blender.humanoid.clip import source_clip
from camr_blender.scene.data.actions import assign, curves_of, playing_actions, push_to_nla
from camr_blender.scene.data.skins import vertex_positions
from camr_blender.scene.showing.groups import painted_groups
from camr_blender.ui import choices
from tests.bodies import CLAP, routine
from tests.encounters import staff_in_hand
from tests.staging import animate, keys_of, reopened, snapshot, tracks, twin_of


@pytest.fixture
def settings(settings):
    settings.method = "copy"
    return settings


def edit(action):
    next(curves_of(action)).keyframe_points[0].co.y = 0.123


def head_turn(armature, frame=5):
    bpy.context.scene.frame_set(frame)
    return armature.pose.bones["Head"].matrix_basis.to_quaternion()


def key_head(armature, radians=0.5):
    head = armature.pose.bones["Head"]
    head.rotation_quaternion = head_turn(armature) @ Quaternion((0, 1, 0), radians)
    head.keyframe_insert("rotation_quaternion", frame=5)


@pytest.mark.parametrize("on_track", [False, True])
@pytest.mark.parametrize(
    "touch",
    [
        edit,
        lambda action: setattr(action, "name", "Mine"),
        lambda action: setattr(action, "use_fake_user", True),
        lambda action: setattr(next(curves_of(action)).keyframe_points[0], "interpolation", "CONSTANT"),
        lambda action: action.pose_markers.new("Hit"),
    ],
)
def test_a_result_that_was_touched_survives(settings, tmp_path, touch, on_track):
    settings.push_to_nla = on_track
    bpy.ops.camr.retarget()
    touch(settings.result)
    name, keys = settings.result.name, keys_of(settings.result)
    bpy.ops.camr.retarget()
    assert settings.result.name != name
    reopened(tmp_path)
    assert keys_of(bpy.data.actions[name]) == keys and len(bpy.data.actions) == 3


def test_only_an_untouched_try_at_the_same_clip_goes(settings, tmp_path):
    animate(settings.target, routine(CLAP), name="Own")
    for _ in range(3):
        bpy.ops.camr.retarget()
    assert settings.result.name == json.loads(settings.report)["action"] == "Routine on Target"
    assign(settings.target, None)
    settings.target = twin_of(settings.target)
    bpy.ops.camr.retarget()
    animate(settings.source, routine(CLAP), name="Clap")
    bpy.ops.camr.retarget()
    reopened(tmp_path)
    results = ["Routine on Target", "Routine on Target.001", "Clap on Target.001"]
    assert set(bpy.data.actions.keys()) == {"Routine", "Clap", "Own", *results}


def test_a_script_keeps_all_its_tries(pair, tmp_path):
    names = [camr.retarget(*pair, method="copy").action.name for _ in range(2)]
    reopened(tmp_path)
    assert set(names) < set(bpy.data.actions.keys())


@pytest.mark.parametrize("blend", ["COMBINE", "ADD", "REPLACE"])
@pytest.mark.parametrize("pushed", [False, True])
def test_a_fix_layer_plays_on_above_every_later_result(settings, blend, pushed):
    target = settings.target
    bpy.ops.camr.retarget()
    plain = head_turn(target)
    bpy.ops.camr.add_fix_layer()
    target.animation_data.action_blend_type = blend
    key_head(target)
    fix = target.animation_data.action
    if pushed:
        push_to_nla(target)
    fixed, keys = head_turn(target), keys_of(fix)
    assert plain.rotation_difference(fixed).angle == pytest.approx(0.5, abs=0.01)
    for press in (bpy.ops.camr.retarget, bpy.ops.camr.compare, bpy.ops.camr.compare):
        press()
        assert head_turn(target).rotation_difference(fixed).angle < 0.01
    hands = tracks(target, [5], ["hand.l"])
    animate(settings.source, routine(CLAP), name="Clap")
    bpy.ops.camr.retarget()
    assert set(playing_actions(target)) == {fix, settings.result} and keys_of(fix) == keys
    assert np.linalg.norm(tracks(target, [5], ["hand.l"]) - hands) > 0.05


def test_a_result_goes_under_a_fix_on_the_lowest_track(settings):
    target = settings.target
    bpy.ops.camr.retarget()
    bpy.ops.camr.add_fix_layer()
    key_head(target)
    target.animation_data.action_influence = 0.5
    push_to_nla(target)
    fixed, nla = head_turn(target), target.animation_data.nla_tracks
    nla.remove(nla[0])
    bpy.ops.camr.retarget()
    assert [track.strips[0].blend_type for track in nla] == ["REPLACE", "COMBINE"]
    assert head_turn(target).rotation_difference(fixed).angle < 0.01


def test_clean_up_and_a_further_retarget_see_the_whole_clip_under_a_fix(settings):
    target = settings.target
    settings.use_frame_range, settings.frame_start, settings.frame_end = True, 3, 8
    bpy.ops.camr.retarget()
    bpy.ops.camr.add_fix_layer()
    key_head(target)
    fixed, settings.method = head_turn(target), "full"
    bpy.ops.camr.compare()
    bpy.ops.camr.clean_up()
    assert [action.name for action in playing_actions(target)] == ["Fixes of Target", "Routine on Target cleaned"]
    assert head_turn(target).rotation_difference(fixed).angle < 0.1
    assert camr.retarget(target, settings.source, method="copy").report["frames"] == [3, 8]


def test_a_soloed_track_of_the_users_is_named(pair):
    animate(pair[1], routine(CLAP), name="Own")
    push_to_nla(pair[1])
    pair[1].animation_data.nla_tracks[0].is_solo = True
    before = snapshot()
    with pytest.raises(camr.RetargetError, match="'Own' of 'Target' is soloed"):
        camr.retarget(*pair, method="copy")
    assert snapshot() == before


def test_an_edited_copy_of_a_prop_is_kept_but_not_exported(settings, tmp_path):
    row = settings.things.add()
    row.kind, row.thing = "prop", staff_in_hand(settings.source)
    for _ in range(2):
        bpy.ops.camr.retarget()
    moved = bpy.data.objects["Staff of Target"]
    moved.location.x += 0.1
    bpy.context.scene.frame_set(5)
    place = np.array(moved.matrix_world)
    bpy.ops.camr.retarget()
    bpy.ops.export_scene.gltf(
        filepath=str(tmp_path / "all.gltf"), export_format="GLTF_SEPARATE", export_animations=False
    )
    nodes = json.loads((tmp_path / "all.gltf").read_text())["nodes"]
    assert [node["name"] for node in nodes if node["name"].startswith("Staff of")] == ["Staff of Target"]
    reopened(tmp_path)
    (kept,) = (shelf := bpy.data.collections["Earlier props of Target"]).objects
    assert sum(thing.name.startswith("Staff of") for thing in bpy.data.objects) == 2
    bpy.context.scene.collection.children.link(shelf)
    kept.hide_viewport = False
    bpy.context.scene.frame_set(5)
    assert np.allclose(kept.matrix_world, place, atol=1e-4)


def paint_spot(mesh, name, towards):
    points = vertex_positions(mesh.data)
    spot = points[np.linalg.norm(points - towards, axis=1).argmin()]
    mesh.vertex_groups[name].add(np.flatnonzero(np.linalg.norm(points - spot, axis=1) < 0.05).tolist(), 1, "REPLACE")
    return spot


def test_paint_in_a_second_spot_wins_and_outlasts_other_previews(settings, tmp_path):
    first, other = settings.target, twin_of(settings.target)
    bpy.ops.camr.preview_contacts()
    name = settings.contacts[0].group
    spot = paint_spot(first.children[0], name, (0, -0.6, 1.2))
    paint = painted_groups(first.children[0])[name][0].tolist()
    settings.target = other
    bpy.ops.camr.preview_contacts()
    assert not any(contact.place for contact in choices.contacts(settings, None))
    bpy.ops.camr.clear_preview()
    settings = reopened(tmp_path).camr
    settings.target = bpy.data.objects["Target"]
    bpy.ops.camr.preview_contacts()
    (painted,) = [contact for contact in choices.contacts(settings, None) if contact.place]
    assert np.linalg.norm(painted.place - spot) < 0.02
    assert painted_groups(settings.target.children[0])[painted.group][0].tolist() == paint
    settings.contact_index = [row.group for row in settings.contacts].index(painted.group)
    bpy.ops.camr.remove_contact()
    assert painted.group not in settings.target.children[0].vertex_groups


def test_the_brush_has_a_group_for_a_contact_that_was_just_added(settings):
    bpy.ops.camr.preview_contacts()
    settings.contact_index = 0
    bpy.ops.camr.add_contact()
    assert bpy.context.object.vertex_groups.active.name == settings.contacts[-1].group != settings.contacts[0].group


def test_corrections_of_the_bone_map_stay_with_their_rig(settings):
    bpy.ops.camr.map_bones()
    settings.bones["neck"].target = ""
    bpy.ops.camr.swap()
    assert (settings.source.name, settings.bones["neck"].source, settings.bones["neck"].target) == (
        "Target",
        "",
        "Neck",
    )
    bpy.ops.camr.swap()
    assert choices.bone_map(settings, corrections_only=True).target == {"neck": ""}


def test_a_try_from_another_machine_is_still_the_same_clips(settings, monkeypatch):
    settings.method = "copy"
    bpy.ops.camr.retarget()
    name, read = settings.result.name, source_clip.standard_motion

    def with_other_last_digits(*given):
        motion = read(*given)
        return replace(motion, rotations=motion.rotations * (1 + 1e-15))

    monkeypatch.setattr(source_clip, "standard_motion", with_other_last_digits)
    bpy.ops.camr.retarget()
    assert settings.result.name == name


def test_a_try_with_a_record_of_version_1_is_replaced_too(settings):
    settings.method = "copy"
    bpy.ops.camr.retarget()
    name, record = settings.result.name, json.loads(settings.result["camr_result"])
    settings.result["camr_result"] = json.dumps(record | {"format_version": 1, "clip": "0123456789abcdef"})
    bpy.ops.camr.retarget()
    assert settings.result.name == name
