"""The preview, and each way of steering the result."""

import bpy
import numpy as np
import pytest

from camr_blender.scene.data.skins import SOFT_GROUP, meshes_of, vertex_positions
from camr_blender.scene.showing.groups import painted_groups
from tests.staging import snapshot, tracks, world_vertices


def left_contacts(settings):
    return [row for row in settings.contacts if row.hand == "hand.l"]


def left_wrist(settings, frame=22):
    bpy.ops.camr.retarget()
    return tracks(settings.target, [frame], ["hand.l"])[0, 0]


def test_the_preview_adds_groups_and_clearing_removes_exactly_those(settings, scene):
    mesh = settings.target.children[0]
    mesh.vertex_groups.new(name="camr my own")
    scene.timeline_markers.new("camr mine")
    before, shape = snapshot(), world_vertices(settings.source, 1)
    settings.use_markers = True
    bpy.ops.camr.preview_contacts()
    bpy.ops.camr.preview_contacts()
    assert len(scene.timeline_markers) == 1 + len(settings.contacts) >= 3
    assert np.allclose(world_vertices(settings.source, 1), shape, atol=1e-6)
    for armature in (settings.source, settings.target):
        body = armature.children[0]
        groups, points = painted_groups(body), vertex_positions(body.data)
        hip, sole = (
            points[groups[name][0]].mean(0) for name in (left_contacts(settings)[0].group, "camr Right foot on floor")
        )
        assert hip[0] > 0.1 and 0.6 < hip[2] < 1.1 and sole[0] < 0 and sole[2] < 0.04

    settings.contact_index = 1
    assert scene.frame_current == settings.contacts[1].first and bpy.context.mode == "PAINT_WEIGHT"
    assert bpy.context.object == mesh and mesh.vertex_groups.active.name == settings.contacts[1].group
    bpy.ops.camr.clear_preview()
    scene.frame_set(1)
    assert snapshot() == before and not settings.contacts


def test_a_source_without_a_mesh_shows_its_mannequin(settings):
    bpy.data.batch_remove(meshes_of(settings.source))
    before = snapshot()
    bpy.ops.camr.preview_contacts()
    assert settings.contacts[0].group in settings.source.children[0].vertex_groups
    bpy.ops.camr.clear_preview()
    assert snapshot() == before


@pytest.fixture
def usual(settings):
    """Where the left wrist ends up without steering, with the preview shown."""
    wrist = left_wrist(settings)
    bpy.ops.camr.preview_contacts()
    return wrist


def test_switching_off_strength_and_frames(settings, usual):
    def moved_by(**edits):
        for row in left_contacts(settings):
            row.enabled, row.strength, (row.first, row.last) = True, 1, row.detected
            for name, value in edits.items():
                setattr(row, name, value)
        return np.linalg.norm(left_wrist(settings) - usual)

    free = moved_by(enabled=False)
    assert free > 0.02
    assert 0.002 < moved_by(strength=0.4) < free
    assert moved_by(first=1, last=3) > 0.5 * free


def test_an_added_contact_is_made(settings):
    bpy.ops.camr.add_contact()
    row = settings.contacts[0]
    row.hand, row.part, row.first, row.last = "hand.l", "head", 14, 24
    assert left_wrist(settings)[2] > 1.3


def test_repainting_moves_the_hand_and_survives_saving_and_a_new_preview(settings, usual, tmp_path):
    mesh, row = settings.target.children[0], left_contacts(settings)[0]
    points = vertex_positions(mesh.data)
    belly = points[np.linalg.norm(points - (0.15, -0.6, 1.15), axis=1).argmin()]
    group = mesh.vertex_groups[row.group]
    group.remove(list(range(len(points))))
    group.add(np.flatnonzero(np.linalg.norm(points - belly, axis=1) < 0.05).tolist(), 1, "REPLACE")
    settings.contacts[-1].strength = 1.5
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    settings = bpy.context.scene.camr
    bpy.ops.camr.preview_contacts()
    assert settings.contacts[-1].strength == 1.5
    goal = belly + (2, 0, 0)
    assert np.linalg.norm(left_wrist(settings) - goal) < 0.2 < np.linalg.norm(usual - goal)


def test_soft_skin_lets_the_hand_sink_in(settings):
    settings.keep_contacts = 0
    firm = left_wrist(settings)
    bpy.ops.camr.paint_soft()
    bpy.ops.object.mode_set(mode="OBJECT")
    mesh = settings.target.children[0]
    mesh.vertex_groups[SOFT_GROUP].add(list(range(len(mesh.data.vertices))), 1, "REPLACE")
    soft = left_wrist(settings)
    settings.method = "copy"
    copied = left_wrist(settings)
    assert np.linalg.norm(soft - copied) < np.linalg.norm(firm - copied) - 0.03
