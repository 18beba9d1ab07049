import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.humanoid.mannequin.encounters import Box
from camr_blender.humanoid.types import Motion
from camr_blender.scene.data.skins import meshes_of
from camr_blender.scene.showing.mannequins import add_box, add_performer
from tests.bodies import body, bulky, routine
from tests.encounters import block, from_box, sitter, skin_of, standing_aside
from tests.staging import snapshot, tracks


def test_a_short_body_sits_on_the_seat_and_its_legs_dangle(scene):
    (source, *chair), target = sitter(), standing_aside(bulky(), 1.3)
    before = snapshot(ignore=[target])
    report = camr.retarget(source, target, scenery=chair).report
    assert snapshot(ignore=[target]) | {"actions": 0} == before | {"actions": 0}
    skin = skin_of(target, bulky(), 8)
    assert abs(from_box(skin, chair[0]).min()) < 1.2 and from_box(skin, chair[1]).min() > -1.2 and skin[:, 2].min() > 5
    assert any(c.get("other") == "Seat" and c["after"]["kept"] for c in report["contacts"])
    assert report["after"]["world_deepest_cm"] < 1.5 < report["before"]["world_deepest_cm"]


def test_a_source_without_a_mesh_sits_on_an_instanced_seat_with_flipped_normals(scene):
    (source, seat, _), target = sitter(), standing_aside(body(), 1.6)
    bpy.data.batch_remove(meshes_of(source))
    seat.data.flip_normals()
    instancer, library = bpy.data.objects.new("Chairs", None), bpy.data.collections.new("Chair")
    library.objects.link(seat)
    instancer.instance_type, instancer.instance_collection = "COLLECTION", library
    scene.collection.objects.link(instancer)
    contacts = camr.retarget(source, target, scenery=[instancer]).report["contacts"]
    assert abs(from_box(skin_of(target, body(), 8), seat).min()) < 1.5 and any(
        c.get("other") == "Chairs" for c in contacts
    )


def test_feet_ride_a_rising_platform(scene):
    rise = np.outer(30 + np.arange(10.0), (0, 0, 1))
    standing = routine(np.zeros(10, int))
    source, target = (
        add_performer(body(), Motion(standing.rotations, standing.root + rise, 30), "Rider"),
        standing_aside(bulky(), 1.2),
    )
    lift = add_box("Lift", Box((120, 120, 10), rise - (0, 0, 5)))
    camr.retarget(source, target, scenery=[lift])
    for frame in (2, 9):
        assert abs(from_box(skin_of(target, bulky(), frame), lift).min()) < 0.8


def test_a_wall_that_the_source_never_touches_keeps_a_belly_out(scene):
    source, target = add_performer(body(), routine(np.zeros(4, int)), "Source"), standing_aside(bulky(), 2.0)
    wall = block("Wall", (300, 10, 250), (0, -27, 125))
    camr.retarget(source, target, scenery=[wall], method="copy")
    assert from_box(skin_of(target, bulky(), 2), wall).min() < -3
    camr.retarget(source, target, scenery=[wall])
    assert from_box(skin_of(target, bulky(), 2), wall).min() > -1.2


def test_world_contacts_can_be_switched_off_and_added(scene):
    source, target = add_performer(body(), routine(np.zeros(8, int)), "Source"), standing_aside(body(), 1.8)
    wall = block("Wall", (10, 200, 250), (45, 0, 125))
    assert not [each for each in camr.detect_contacts(source, target, scenery=[wall]) if each.other]
    added = camr.Contact("hand.l", "", 1, 8, other="Wall")
    gaps = []
    for added.enabled in (False, True):
        camr.retarget(source, target, scenery=[wall], contacts=[added])
        gaps.append(from_box(skin_of(target, body(), 4, "hand.l"), wall).min())
    assert gaps[0] > 8 and abs(gaps[1]) < 1.5
    with pytest.raises(camr.RetargetError, match="needs 'Wall'"):
        camr.retarget(source, target, contacts=[added])


def test_an_edit_among_scenery_is_local_and_the_feet_stay(scene):
    source, target = add_performer(body(), routine(np.r_[120:150, 150:120:-1]), "Source"), standing_aside(body(), 1.6)
    wall, frames, results = block("Wall", (10, 300, 250), (55, 0, 125)), range(1, 61), []
    for contacts in ([], [camr.Contact("hand.l", "", 48, 55, other="Wall")]):
        camr.retarget(source, target, scenery=[wall], contacts=contacts)
        results.append(tracks(target, frames))
    moved = 100 * np.linalg.norm(results[1] - results[0], axis=-1)
    assert moved[:18].max() < 0.01 and moved[:, -2:].max() < 0.2
    assert abs(from_box(skin_of(target, body(), 52, "hand.l"), wall).min()) < 2
