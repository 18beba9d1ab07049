import signal
import time
from types import SimpleNamespace

import bpy
import numpy as np
import pytest

from camr_blender.ui import choices, live, panels
from camr_blender.ui.drag_preview import DragPreview
from camr_blender.ui.session import session
from camr_blender.worker import client
from tests.bodies import CLAP, routine
from tests.scene.test_follow import joints
from tests.staging import animate, reopened, snapshot, tracks


@pytest.fixture
def chosen(panel, pair):
    panel.source, panel.target = pair
    bpy.context.scene.frame_set(20)
    return panel


def tick_until(condition, tick=live.tick):
    """The bpy module runs no timers."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, session.live_error
        tick()
        time.sleep(0.005)


def solved():
    following = session.live.following
    return following.solved and following.solved[0].frame == bpy.context.scene.frame_current


def test_live_shows_the_copy_at_once_then_contacts_and_puts_the_target_back(chosen):
    before, rest = snapshot(), joints(chosen.target)
    bpy.ops.camr.live()
    (solver := client._reserved[0].process).send_signal(signal.SIGSTOP)  # or it might answer within the tick
    live.tick()
    copied = joints(chosen.target)
    solver.send_signal(signal.SIGCONT)
    tick_until(solved)
    assert np.abs(copied - rest).max() > 0.2 and np.abs(joints(chosen.target) - copied).max() > 0.03
    shown = joints(chosen.target)
    bpy.context.scene.frame_set(1)
    live.tick()
    assert np.abs(joints(chosen.target) - shown).max() > 0.03
    bpy.context.scene.frame_set(20)
    bpy.ops.camr.live()
    assert snapshot() == before and not client._reserved


def test_an_answer_that_comes_while_the_next_pose_is_sent_is_shown(chosen, monkeypatch):
    bpy.ops.camr.live()
    following = session.live.following
    look = following.look

    def look_until_answered(*given):
        look(*given)
        while following._worker.busy and not following._worker.ready():
            time.sleep(0.005)

    monkeypatch.setattr(following, "look", look_until_answered)
    tick_until(solved)
    shown = joints(chosen.target)
    following.show()
    assert np.allclose(joints(chosen.target), shown, atol=1e-4)


def test_a_saved_file_has_the_targets_own_pose_and_loading_ends_live(chosen, tmp_path):
    rest = joints(chosen.target)
    bpy.ops.camr.live()
    live.tick()
    assert np.allclose(joints(reopened(tmp_path).camr.target), rest) and not (session.live or client._reserved)


@pytest.mark.parametrize("role", ["source", "target"])
def test_deleting_an_armature_stops_live(chosen, role):
    bpy.ops.camr.live()
    live.tick()
    bpy.data.objects.remove(getattr(chosen, role))
    bpy.context.scene.frame_set(3)
    assert live.tick() is None and f"{role} armature was deleted" in session.live_error


def test_a_changed_setting_is_taken_up(chosen):
    bpy.ops.camr.live()
    first, chosen.mirror = session.live, True
    live.tick()
    assert session.live not in (None, first)


def test_a_take_of_a_constrained_source_is_keyed_and_solved(chosen, monkeypatch):
    monkeypatch.setattr(live, "SETTLING_SECONDS", 0)  # as in playback, each frame is solved once
    source, leader = chosen.source, bpy.data.objects.new("Leader", None)
    bpy.context.scene.collection.objects.link(leader)
    source.pose.bones["LeftArm"].constraints.new("DAMPED_TRACK").target = leader
    leader.location = 1, 0, 1.05  # or a quick solver meets a jump within the first frame
    bpy.context.scene.frame_set(1)
    bpy.ops.camr.record()
    tick_until(lambda: session.live.recording)
    shown = []
    for frame in (1, 2, 3, 5, 6, 8):  # playback drops frames
        leader.location = 1, 0, 1 + frame / 20
        bpy.context.scene.frame_set(frame)
        live.tick()
        tick_until(solved)
        shown.append(joints(chosen.target))
    bpy.context.scene.frame_set(1)  # the end of the playback range
    live.tick()
    assert not session.live and chosen.take.use_fake_user
    assert np.abs(tracks(chosen.target, (1, 2, 3, 5, 6, 8)) - shown).max() < 0.005
    leader.location = 0, 0, 5
    bpy.ops.camr.solve_take()
    elbows = tracks(chosen.target, (1, 8), ["forearm.l"])[:, 0, 2]
    assert elbows - [shown[0][2, 2], shown[-1][2, 2]] == pytest.approx([0, 0], abs=0.04) and not chosen.take


def channels(armature):
    return [np.array(bone.matrix_basis).tolist() for bone in armature.pose.bones]


@pytest.mark.parametrize("keyed", [False, True])
def test_the_live_pose_is_in_no_data_and_in_no_frame_that_a_script_sets(chosen, keyed):
    if keyed:
        chosen.method = "copy"
        bpy.ops.camr.retarget()
    own = tracks(chosen.target, (3, 20))
    before = channels(chosen.target)
    bpy.ops.camr.live()
    tick_until(solved)
    assert np.abs(joints(chosen.target) - own[1]).max() > 0.03 and channels(chosen.target) == before
    assert np.allclose(tracks(chosen.target, (3, 20)), own, atol=1e-5)


def record(frames):
    bpy.context.scene.frame_set(frames[0])
    bpy.ops.camr.record()
    assert session.live.recording is None
    tick_until(lambda: session.live.recording)
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        live.tick()


def test_live_plays_under_the_fix_layer_and_takes_replace_each_other(chosen):
    def lean():
        bpy.context.view_layer.update()
        return np.array(chosen.target.pose.bones["Head"].y_axis)

    chosen.method = "copy"
    bpy.ops.camr.retarget()
    bpy.ops.camr.add_fix_layer()
    plain, head = lean(), chosen.target.pose.bones["Head"]
    head.rotation_quaternion = (0.92, 0.39, 0, 0)
    head.keyframe_insert("rotation_quaternion")
    bpy.context.scene.frame_set(20)
    fixed = lean()
    bpy.ops.camr.live()
    tick_until(solved)
    assert np.abs(lean() - fixed).max() < 0.1 < np.abs(plain - fixed).max()
    bpy.ops.camr.live()
    for _ in range(2):
        record(range(1, 5))
        bpy.ops.camr.record()
    assert len(chosen.target.animation_data.nla_tracks) == 1


def test_a_take_outlasts_a_changed_setting_and_a_deleted_target(chosen):
    record(range(1, 4))
    chosen.keep_contacts = 2
    for frame in (4, 5):
        bpy.context.scene.frame_set(frame)
        live.tick()
    bpy.data.objects.remove(chosen.target)
    live.tick()
    assert not session.live and tuple(chosen.take.frame_range) == (1, 5)


def test_a_stream_is_recorded_by_the_clock(chosen, monkeypatch):
    chosen.source.animation_data_clear()
    now = [1000.0]
    monkeypatch.setattr("camr_blender.retargeting.recording.time", SimpleNamespace(monotonic=lambda: now[0]))
    record([1])
    for frame in range(2, 6):  # a viewport that draws two frames a second
        now[0] += 0.5
        chosen.source.pose.bones["LeftArm"].rotation_quaternion = (1, 0.1 * frame, 0, 0)
        bpy.context.scene.frame_set(frame)
        live.tick()
    bpy.ops.camr.record()
    assert tuple(chosen.take.frame_range) == tuple(chosen.target.animation_data.action.frame_range) == (1, 61)


def test_a_solved_take_gives_way_to_what_the_source_plays_next(chosen):
    record(range(1, 4))
    bpy.ops.camr.record()
    chosen.method = "copy"
    bpy.ops.camr.solve_take()
    bpy.ops.camr.retarget()
    assert chosen.result.name.startswith("Take of Source on")
    animate(chosen.source, routine(CLAP), name="Clap")
    bpy.ops.camr.retarget()
    assert chosen.result.name == "Clap on Target"


def test_the_body_follows_a_drag_and_hardly_moves_on_release(chosen):
    bpy.ops.camr.retarget()
    bpy.ops.camr.preview_contacts()
    bpy.context.scene.frame_set(20)
    row = next(row for row in chosen.contacts if row.hand == "hand.l" and row.first <= 20 <= row.last)
    start, preview = joints(chosen.target), DragPreview(choices.contact_of(row, chosen), chosen.target, 0)
    preview.place = (0.12, -0.25, 1.15)
    tick_until(lambda: np.abs(joints(chosen.target) - start).max() > 0.05, preview.advance)
    dragged = joints(chosen.target)
    preview.put_back()
    assert np.allclose(joints(chosen.target), start, atol=1e-4)
    row.moved, row.place = True, preview.place
    bpy.ops.camr.update()
    assert np.abs(tracks(chosen.target, [20])[0] - dragged).max() < 0.03


def test_live_says_when_it_waits_for_the_compiler(chosen, monkeypatch, tmp_path):
    said = []
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(panels, "paragraph", lambda layout, context, text, icon: said.append(text))
    monkeypatch.setattr(client, "_workers", [])  # none that is warm
    bpy.ops.camr.live()
    tick_until(lambda: session.live.following.is_compiling)
    panels._live_status(None, bpy.context, chosen)
    bpy.ops.camr.live()
    client._workers.pop().stop()
    assert "Compiling" in said[0]
