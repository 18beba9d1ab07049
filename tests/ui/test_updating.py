"""Updating a result after an edit, and working in slices."""

import json
import time

import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.common import slices
from camr_blender.scene.data.actions import curves_of
from camr_blender.scene.data.layers import base_action
from camr_blender.scene.reading import characters
from camr_blender.scene.showing.marks import ends_in_scene
from camr_blender.ui import base, choices
from camr_blender.ui.contact_list import row_for, shown_contacts
from camr_blender.ui.retargeting import retarget_steps
from camr_blender.ui.session import Job, session
from camr_blender.ui.steering import is_result_edited
from tests.bodies import routine
from tests.staging import animate, snapshot, tracks

FRAMES = range(1, 101)


@pytest.fixture
def settings(settings):
    animate(settings.source, routine(slice(100, 200)), name="Long")
    return settings


def on_head(settings):
    return next(each for each in shown_contacts(settings) if each.contact.part == "head")


@pytest.fixture
def readings(monkeypatch):
    counted, real = [], characters.make_source_clip
    monkeypatch.setattr(characters, "make_source_clip", lambda *given: counted.append(1) or real(*given))
    return counted


def test_an_update_reads_nothing_and_gives_what_a_script_gives(settings, readings):
    bpy.ops.camr.retarget()
    actions, row = len(bpy.data.actions), row_for(settings, on_head(settings))
    for row.strength in (0.5, 0.0):
        bpy.ops.camr.update()
    assert len(readings) == 1 and len(bpy.data.actions) == actions and settings.result.name == "Long on Target"
    updated = tracks(settings.target, FRAMES)
    camr.retarget(settings.source, settings.target, contacts=choices.contacts(settings, None))
    assert np.abs(tracks(settings.target, FRAMES) - updated).max() < 1e-5


def raise_keys(settings):
    curve = next(each for each in curves_of(settings.source.animation_data.action) if "LeftArm" in each.data_path)
    for key in curve.keyframe_points:
        key.co.y += 0.1


def widen_mesh(settings):
    mesh = settings.target.children[0].data
    mesh.vertices[0].co.x += 0.01
    mesh.update()


@pytest.mark.parametrize("change", [raise_keys, widen_mesh, lambda each: setattr(each, "use_floor_height", True)])
def test_an_update_sees_what_has_changed(settings, readings, change):
    settings.use_frame_range, settings.frame_start, settings.frame_end = True, 30, 33
    bpy.ops.camr.retarget()
    change(settings)
    bpy.ops.camr.update()
    assert len(readings) == 2


def test_an_update_keeps_edited_keys_and_fix_layers(settings):
    bpy.ops.camr.retarget()
    edited = settings.result
    next(curves_of(edited)).keyframe_points[3].co.y += 0.1
    bpy.ops.camr.add_fix_layer()
    fixes = settings.target.animation_data.action
    for strength in (0.5, 0.2):
        row_for(settings, on_head(settings)).strength = strength
        bpy.ops.camr.update()
    assert edited.use_fake_user and settings.target.animation_data.action == fixes
    assert base_action(settings.target) == settings.result != edited
    assert sum(choices.contact_of(row, settings).edited for row in settings.contacts) == 1


@pytest.mark.parametrize("tolerance", [0, 0.3])
def test_edited_keys_play_on_after_an_update(settings, tolerance):
    settings.key_tolerance = tolerance
    bpy.ops.camr.retarget()
    solved, mark = tracks(settings.target, FRAMES), on_head(settings).mark
    for name, frames in (("LeftUpLeg", (5, 15)), ("RightForeArm", (5, 15)), ("LeftLeg", (mark.first, mark.last))):
        curve = next(c for c in curves_of(settings.result) if f'"{name}"' in c.data_path and c.array_index == 1)
        for frame, value in [(frame, curve.evaluate(frame)) for frame in range(frames[0], frames[1] + 1)]:
            curve.keyframe_points.insert(frame, value + 0.2)
    edited = tracks(settings.target, FRAMES)
    row = row_for(settings, on_head(settings))
    for row.strength in (0.5, 0.0):
        bpy.ops.camr.update()
        apart = np.abs(tracks(settings.target, FRAMES) - edited)
        assert apart[:20].max() < 0.006 and apart[:, 6:].max() < 0.01 and np.abs(edited - solved)[:20].max() > 0.1
    assert apart.max() > 0.02


def test_a_scene_that_never_keeps_still_is_read_all_the_same(settings, clicked):
    for count, _ in enumerate(clicked):
        time.sleep(0.001)
        settings.source.location.x += 1e-6
        assert count < 100_000
    assert settings.result


def test_progress_moves_from_the_first_step_to_the_last(settings, clicked):
    settings.plant_feet = 1.7  # or a kept solve would answer at once
    steps = [step for step in clicked if not time.sleep(0.002)]
    assert [share for share, _ in steps] == sorted(share for share, _ in steps)
    for phase in ("Reading", "Retargeting", "Keying"):
        assert len({share for share, doing in steps if doing == phase}) > 2


def test_handles_do_not_vouch_for_keys_that_the_user_has_edited(settings):
    settings.use_frame_range, settings.frame_start, settings.frame_end = True, 30, 33
    bpy.ops.camr.retarget()
    assert not is_result_edited(settings)
    next(curves_of(settings.result)).keyframe_points[1].co.y += 0.1
    settings.result.update_tag()
    bpy.context.view_layer.update()
    assert is_result_edited(settings)


def test_a_setting_changed_during_a_solve_is_seen_by_the_next_update(settings, clicked, readings):
    run_until(clicked, "Retargeting")
    settings.use_frame_range, settings.frame_start, settings.frame_end = True, 30, 33
    run_until(clicked)
    base.stop_work()
    bpy.ops.camr.update()
    assert tuple(settings.result.frame_range) == (30, 33)


def test_a_clean_up_is_updated_from_the_original(settings):
    settings.target = settings.source
    bpy.ops.camr.clean_up()
    before = tracks(settings.target, FRAMES)
    row = row_for(settings, on_head(settings))
    row.moved, row.place = True, (0, -0.12, 1.35)
    for _ in range(2):
        bpy.ops.camr.update()
    moved = np.abs(tracks(settings.target, FRAMES) - before).max((1, 2))
    assert moved[:30].max() < 1e-5 and moved.max() > 0.1 and settings.result.name == "Long cleaned"


@pytest.mark.parametrize("root_motion", ["hips", "in_place"])
def test_marks_lie_on_the_target(settings, scene, root_motion):
    settings.root_motion = root_motion
    bpy.ops.camr.retarget()
    mark = on_head(settings).mark
    frame = (mark.first + mark.last) // 2
    head, wrist = tracks(settings.target, [frame], ["head", "hand.r"])[0]
    spot, place = map(np.array, ends_in_scene(mark, settings.target, frame))
    assert np.linalg.norm(spot - place) < 0.06 and max(map(np.linalg.norm, (place - head, spot - wrist))) < 0.3


@pytest.fixture
def clicked(settings, monkeypatch):
    """The steps of a click, with the shortest slices."""
    monkeypatch.setattr(slices, "SLICE_SECONDS", 1e-6)
    monkeypatch.setattr(base, "SLICE_SECONDS", 1e-6)
    session.job = Job(retarget_steps(lambda text: None), None)
    yield session.job.steps
    base.stop_work()


def run_until(steps, text=None, count=1):
    for _, doing in steps:
        time.sleep(0.001)
        assert len(bpy.data.scenes) == 1, "the user could meet a sandbox"
        if not (count := count - (doing == text)):
            return
    assert text is None


@pytest.mark.parametrize("phase", ["Reading", "Keying"])
def test_cancelling_between_slices_changes_nothing(settings, clicked, phase):
    before = snapshot()
    run_until(clicked, phase, 5)
    base.stop_work()
    assert snapshot() == before


def test_a_change_while_reading_and_an_edit_while_solving_are_taken_up(settings, clicked, tmp_path):
    run_until(clicked, "Reading", 4)
    raise_keys(settings)
    run_until(clicked, "Retargeting")
    choices.store_contact(settings.contacts.add(), camr.Contact("hand.l", "head", 5, 12), settings)
    run_until(clicked, "Keying", 8)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "meanwhile.blend"), copy=True)
    run_until(clicked)
    assert ("hand.l", "head") in {(each["hand"], each["part"]) for each in json.loads(settings.report)["contacts"]}
    sliced, names = tracks(settings.target, FRAMES), bpy.data.actions.keys()
    camr.retarget(settings.source, settings.target, contacts=choices.contacts(settings, None))
    assert np.abs(tracks(settings.target, FRAMES) - sliced).max() < 1e-5 and len(names) == 3
