"""One animal's motion on another, through every way in."""

import json
from dataclasses import replace

import bpy
import numpy as np
import pytest

import camr_blender
from camr_blender import Contact, RetargetError
from camr_blender.creature.menagerie import BOAR, CYCLE, FRAMES, HOUND, WALKING
from camr_blender.exchange.exporting import export
from camr_blender.exchange.importing import empty_scene, open_file
from camr_blender.scene.data.actions import curves_of
from tests.animals import (
    anonymous,
    feet_of,
    muzzle_of,
    performing,
    random_breed,
    skins,
    standing,
    turned,
    with_feet_on_a_root,
)
from tests.cli.running import camr
from tests.encounters import block

EVERY, WALK, GRAZE = range(1, FRAMES + 1), slice(0, 48), slice(WALKING + 25, FRAMES)


def assert_walks_alike(source, target, breed, frames, *, slide=2.0):
    (theirs, _), (heights, places) = (
        feet_of(HOUND, skins(source, frames)),
        feet_of(breed, points := skins(target, frames)),
    )
    planted, speeds = theirs < 0.3, 30 * np.linalg.norm(np.diff(places[..., :2], axis=0), axis=2)
    assert planted.mean() > 0.3 and np.abs(heights[planted]).max() < 1.5 and (heights[theirs > 8] > 2).all()
    assert speeds[planted[1:] & planted[:-1]].mean() < slide and points[..., 2].min() > -1.5
    return points


@pytest.mark.parametrize("seed", range(6))
def test_a_random_animal_walks_on_planted_feet_and_grazes(scene, seed):
    random = np.random.default_rng(100 + seed)
    breed, source = random_breed(random), performing()
    target = standing(breed, bones=(names := anonymous(breed, random)))
    if seed % 2:
        with_feet_on_a_root(target, breed, names)
    turned(target, [(0, 0, 0), (np.pi / 2, 0, 0), (0, 0, 2.0)][seed % 3])
    report = camr_blender.retarget(source, target).report
    points = assert_walks_alike(source, target, breed, EVERY)
    assert muzzle_of(breed, points)[-1] < muzzle_of(HOUND, skins(source, [FRAMES]))[0] + 5
    assert report["body"] == "a creature with four legs" and "no network" in report["notes"][0]


def test_a_cycle_in_place_closes_and_its_planted_feet_move_together(scene):
    source, target, frames = performing(in_place=True), standing(), range(1, CYCLE + 2)
    assert camr_blender.retarget(source, target).report["loop"]
    planted, points = feet_of(HOUND, skins(source, frames))[0] < 0.3, skins(target, frames)
    steps = np.diff(feet_of(BOAR, points)[1][..., 1], axis=0)[planted[1:] & planted[:-1]]
    assert np.abs(points[0] - points[-1]).max() < 0.05 and np.median(
        np.abs(steps - np.median(steps))
    ) < 0.03 * np.median(steps)


def test_root_motion_mirroring_and_thinned_keys(scene):
    source, target, frames = performing(frames=WALK), standing(), range(1, 49, 3)
    with_feet_on_a_root(
        target,
        BOAR,
        [bone.name for bone in sorted(target.data.bones, key=lambda b: target.children[0].vertex_groups[b.name].index)],
    )
    dense, plain = camr_blender.retarget(source, target).action, skins(target, frames)
    camr_blender.retarget(source, target, root_motion="root")
    assert np.abs(skins(target, frames) - plain).max() < 0.1 and target.pose.bones["top"].head.y < -0.2
    thin = camr_blender.retarget(source, target, key_tolerance=0.3).action
    counts = [sum(len(curve.keyframe_points) for curve in curves_of(each)) for each in (thin, dense)]
    assert np.abs(skins(target, frames) - plain).max() < 1 and counts[0] < 0.6 * counts[1]
    camr_blender.retarget(source, target, mirror=True)
    assert (
        np.abs(feet_of(BOAR, skins(target, frames))[1][:, [2, 3, 0, 1]] * (-1, 1, 1) - feet_of(BOAR, plain)[1]).max()
        < 1
    )


def test_contacts_are_previewed_and_steered(scene):
    source, target = performing(frames=GRAZE), standing(replace(HOUND, height=90, neck=22))
    breed, (found,) = replace(HOUND, height=90, neck=22), camr_blender.detect_contacts(source, target)
    assert (found.hand, found.part) == ("head", "floor")
    assert {found.group, "camr Left foot 1 on floor"} <= set(target.children[0].vertex_groups.keys())
    heights = []
    for edits in ([found], [replace(found, enabled=False)]):
        report = camr_blender.retarget(source, target, contacts=edits).report
        heights.append(muzzle_of(breed, skins(target, [20]))[0])
    assert heights[1] > heights[0] + 3 and not report["contacts"]
    (touch,) = camr_blender.retarget(
        source, target, contacts=[replace(found, enabled=False), Contact("tail", "leg2.l", 5, 25)]
    ).report["contacts"]
    assert touch["after"]["gap_cm"] < 0.5 * touch["before"]["gap_cm"]
    with pytest.raises(RetargetError, match="has no 'hand.l'"):
        camr_blender.retarget(source, target, contacts=[Contact("hand.l", "head", 1, 5)])


def test_a_clean_up_lifts_a_sunken_walk_and_leaves_a_clean_one(scene):
    rig, frames = performing(frames=WALK), range(1, 49, 4)
    clean, action = skins(rig, frames), rig.animation_data.action
    camr_blender.clean_up(rig)
    assert np.linalg.norm(skins(rig, frames) - clean, axis=2).mean() < 0.7
    for curve in (
        c
        for c in curves_of(action)
        if c.data_path.endswith("location") and "trunk 1" in c.data_path and c.array_index == 2
    ):
        for key in curve.keyframe_points:
            key.co.y += 0.04 * np.sign(rig.data.bones["trunk 1"].z_axis.z) * -1
    rig.animation_data.action = action
    assert skins(rig, frames)[..., 2].min() < -3
    camr_blender.clean_up(rig)
    assert skins(rig, frames)[..., 2].min() > -1


def test_a_follower_plants_its_feet(scene):
    source, target, points = performing(frames=WALK), standing(), []
    with camr_blender.follow(source, target) as follower:
        for frame in range(1, 49):
            scene.frame_set(frame)
            follower.step()
            points.append(skins(target, [frame])[0])
    planted, (heights, places) = feet_of(HOUND, skins(source, range(1, 49)))[0] < 0.3, feet_of(BOAR, np.array(points))
    speeds = 30 * np.linalg.norm(np.diff(places[..., :2], axis=0), axis=2)
    assert np.abs(heights[planted]).max() < 1.5 and speeds[planted[1:] & planted[:-1]].mean() < 3 < speeds.max() / 10


@pytest.mark.parametrize("is_live", [False, True])
def test_feet_stand_on_scenery(scene, is_live):
    source, target, stage = performing(frames=slice(0, 24)), standing(), block("Stage", (200, 400, 30), (0, -50, 15))
    source.location.z, target.location.x = 0.3, 3
    bpy.context.view_layer.update()
    if is_live:
        with camr_blender.follow(source, target, scenery=[stage]) as follower:
            follower.step()
            points = skins(target, [1])
    else:
        camr_blender.retarget(source, target, scenery=[stage])
        points = skins(target, range(1, 25))
    assert np.abs(points[..., 2].min(1) - 30).max() < 1.5 and abs(points[..., 0].mean()) < 5


def test_what_only_humanoids_have_is_refused(scene):
    source, target = performing(frames=slice(3)), standing()
    for arguments, cause in (
        ({"method": "paper"}, "only humanoids"),
        ({"props": [block("Ball", (9, 9, 9), (0, -70, 60))]}, "no props"),
    ):
        with pytest.raises(RetargetError, match=cause):
            camr_blender.retarget(source, target, **arguments)


def test_the_buttons(panel):
    panel.source, panel.target = performing(frames=GRAZE), standing()
    bpy.ops.camr.map_bones()
    assert panel.bones["leg1.l"].target == "leg1.l 1" and "hips" not in panel.bones
    for button in (bpy.ops.camr.retarget, bpy.ops.camr.compare, bpy.ops.camr.compare, bpy.ops.camr.preview_contacts):
        assert button() == {"FINISHED"}
    assert [row.hand for row in panel.contacts] == ["head"] and json.loads(panel.report)["contacts"][0]["after"]["kept"]


def test_the_commands(scene, tmp_path):
    source = performing(frames=WALK)
    export(clip := tmp_path / "walk.glb", source, {"Walk": source.animation_data.action})
    empty_scene()
    standing()
    bpy.ops.export_scene.gltf(filepath=str(boar := tmp_path / "boar.glb"))
    assert camr("retarget", clip, boar, "-o", tmp_path / "out.fbx", "--fps", 24, "--deform-only", "--preview") == 0
    assert camr("clean", tmp_path / "out.fbx", "-o", tmp_path / "clean.glb") == 0
    assert camr("map", clip, boar, "-o", tmp_path / "map.json") == 0
    assert (
        camr("batch", clip, "--target", boar, "-o", tmp_path / "all", "--combine", "--bone-map", tmp_path / "map.json")
        == 0
    )
    for path in (tmp_path / "clean.glb", next((tmp_path / "all").rglob("*.glb"))):
        points = skins(open_file(path, for_motion=True), range(1, 36, 5))
        assert np.abs(points[..., 2].min(1)).max() < 1.5 and np.ptp(points[..., 1].mean(1)) > 20
