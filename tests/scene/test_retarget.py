"""The whole call, on plain rigs."""

import json

import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.api import start
from camr_blender.common.settings import Options
from camr_blender.humanoid.pose import blend_skin, skinning_transforms
from camr_blender.humanoid.rig.binding import moved
from camr_blender.scene.data.actions import assign, push_to_nla
from camr_blender.scene.data.skins import meshes_of
from camr_blender.scene.showing.mannequins import add_mannequin
from tests.bodies import CLAP, WALK, Bones, body, routine
from tests.staging import animate, build, keys_of, limb_angles, performer, stage_pair, tracks, world_vertices


def test_blenders_mesh_matches_the_solved_pose(pair):
    source, target = pair
    run = start(source, target, Options())
    report = run.finish(target).report
    character, transforms = run.target.character, skinning_transforms(run.target.character, run.solution().motion)
    for frame in (0, 11, 23):
        ours = blend_skin(character.vertices, character.weights, transforms[frame])
        assert np.abs(moved(run.target.to_standard, world_vertices(target, frame + 1)) - ours).max() < 0.01
    assert json.loads(json.dumps(report)) == report and report["frames"] == [1, 24]
    assert report["after"]["contacts_kept_pct"] > 90 > report["before"]["contacts_kept_pct"]


def test_a_source_without_a_mesh_still_has_contacts(pair):
    source, target = pair
    bpy.data.batch_remove(meshes_of(source))
    report = camr.retarget(source, target).report
    assert {c["hand"] for c in report["contacts"] if c["after"]["kept"]} == {"hand.l", "hand.r"}
    assert report["after"]["buried_pct"] < 0.4 and "mannequin" in report["notes"][0]


def test_a_target_without_a_mesh_gets_a_mannequin(scene):
    source, target = performer(slice(130, 133)), build(Bones(), skinned=False)
    assert camr.retarget(source, target).report["after"]["contacts_kept_pct"] == 100


def test_the_target_performs_where_it_stands_and_faces(scene):
    source, target = performer(WALK), add_mannequin(body(), "Target")
    source.location, source.rotation_euler.z = (5, 5, 0), 1.0
    target.location, target.rotation_euler.z = (-3, 2, 0.5), -2.0
    camr.retarget(source, target, method="copy")
    theirs, ours = tracks(source, (1, 40)), tracks(target, (1, 40))
    assert np.allclose(moved(np.array(target.matrix_world @ source.matrix_world.inverted()), theirs), ours, atol=1e-4)


def test_the_earlier_action_survives_saving(pair, tmp_path):
    source, target = pair
    keys = keys_of(animate(target, routine(CLAP), name="Earlier"))
    result = camr.retarget(source, target, method="copy")
    assert target.animation_data.action == result.action
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    assert keys_of(bpy.data.actions["Earlier"]) == keys


def follows(source, target, frames, **arguments):
    result = camr.retarget(source, target, method="copy", **arguments)
    assert result.report["frames"] == [frames[0], frames[-1]]
    assert limb_angles(tracks(source, frames), tracks(target, frames)).max() < 0.1
    return result


def test_motion_in_nla_strips(pair):
    push_to_nla(pair[0])
    follows(*pair, (1, 12, 24))


def test_motion_from_constraints(pair):
    leader, target = pair
    follower = add_mannequin(body(), "Follower")
    for bone in follower.pose.bones:
        constraint = bone.constraints.new("COPY_TRANSFORMS")
        constraint.target, constraint.subtarget = leader, bone.name
    follows(follower, target, (1, 12, 24))


def test_motion_from_drivers(pair, scene):
    source, target = pair
    source.animation_data_clear()
    bone = source.pose.bones["LeftArm"]
    bone.rotation_mode = "XYZ"
    bone.driver_add("rotation_euler", 0).driver.expression = "frame / 20"
    scene.frame_end = 10
    follows(source, target, (1, 10))


def test_negative_and_fractional_frames(scene):
    source, target = performer(first=-10), add_mannequin(body(), "Target")
    follows(source, target, (-10, 0, 13))
    follows(source, target, (-4, 3), frame_range=(-4.3, 2.6))


@pytest.mark.parametrize("frames", [(5, 5), (5, 6)])
def test_one_and_two_frames(pair, frames):
    follows(*pair, frames, frame_range=frames)


def test_hidden_armatures(pair, scene):
    source, target = pair
    source.hide_viewport = target.hide_viewport = True
    camr.retarget(source, target, method="copy")
    assert source.hide_viewport and target.hide_viewport
    source.hide_viewport = target.hide_viewport = False
    assert limb_angles(tracks(source, (1, 24)), tracks(target, (1, 24))).max() < 0.1


def test_an_action_that_is_not_playing(pair):
    source, target = pair
    first = source.animation_data.action
    playing = animate(source, routine(CLAP), name="Clap")
    camr.retarget(source, target, method="copy", action=first)
    assert source.animation_data.action == playing
    assign(source, first)
    assert limb_angles(tracks(source, (1, 24)), tracks(target, (1, 24))).max() < 0.1


@pytest.mark.parametrize("carrier", ["object", "root"])
def test_travel_on_the_object_or_a_root_bone(scene, carrier):
    source = build(Bones().add("root", None, (0, 0, 0)).reparent("root", "hips"))
    animate(source, routine(WALK))
    owner = source if carrier == "object" else source.pose.bones["root"]
    for frame, x in ((1, 0), (40, 1.5)):
        owner.location.x = x
        owner.keyframe_insert("location", frame=frame)
    target = add_mannequin(body(), "Target")
    camr.retarget(source, target, method="copy")
    assert np.abs(tracks(source, (1, 20, 40)) - tracks(target, (1, 20, 40))).max() < 0.003


def test_an_object_that_carries_the_hips_tilt(scene):
    source, target = performer(WALK), add_mannequin(body(), "Target")
    for frame, tilt in ((1, 0.15), (40, -0.1)):
        source.rotation_euler.x = tilt
        source.keyframe_insert("rotation_euler", frame=frame)
    follows(source, target, (1, 20, 40))


@pytest.mark.parametrize(
    ("root_motion", "root_travels", "hips_travel"),
    [("hips", False, True), ("root", True, True), ("in_place", False, False)],
)
def test_root_motion(scene, root_motion, root_travels, hips_travel):
    target = build(Bones().add("root", None, (0, 0, 0)).reparent("root", "hips"))
    camr.retarget(performer(WALK), target, method="copy", root_motion=root_motion)
    start_at, end_at = tracks(target, (1, 40), ["root", "hips"])
    assert (np.linalg.norm((end_at - start_at)[:, :2], axis=1) > 0.02).tolist() == [root_travels, hips_travel]


def test_a_bone_map_is_saved_loaded_and_obeyed(scene, tmp_path):
    source, target = stage_pair(CLAP)
    bones = camr.map_bones(source, target)
    assert bones.target["forearm.l"] == "LeftForeArm" and not bones.target_doubts
    bones.target["neck"] = ""
    bones.save(tmp_path / "map.json")
    paths = {
        path for path, _ in keys_of(camr.retarget(source, target, method="copy", bone_map=tmp_path / "map.json").action)
    }
    assert any('"Head"' in path for path in paths) and not any('"Neck"' in path for path in paths)
