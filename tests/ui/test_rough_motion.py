"""File > Import, and the panel's repair."""

import json

import bpy
import numpy as np
import pytest

from camr_blender.scene.showing.mannequins import add_mannequin
from tests.bodies import body, routine
from tests.rough_motion import joint_positions, rough
from tests.staging import reopened, snapshot


@pytest.fixture
def imported(panel, tmp_path):
    np.save(path := tmp_path / "take.npy", np.array([joint_positions(rough(routine(slice(0, 61))))] * 2))
    assert bpy.ops.camr.import_motion(filepath=str(path), fps=30) == {"FINISHED"}
    panel.target, panel.method = add_mannequin(body(), "Target"), "copy"
    return panel


def report_of(settings):
    assert bpy.ops.camr.retarget() == {"FINISHED"}
    return json.loads(settings.report)


def test_an_import_becomes_the_source_and_is_repaired(imported):
    report = report_of(imported)
    assert imported.repair and {"take 1", "take 2"} <= set(bpy.data.actions.keys()) and report["frames"] == [1, 61]
    assert "30 frames a second (given)" in report["notes"][0] and report["repair"]["mended"]


def test_an_import_keeps_real_time_and_the_scene_its_rate(panel, tmp_path):
    np.save(path := tmp_path / "take.npy", joint_positions(routine(slice(0, 21))))
    bpy.ops.camr.import_motion(filepath=str(path))
    assert bpy.context.scene.render.fps == 30 and panel.source.animation_data.action.frame_range[:] == (1, 31)


def test_a_refused_file_changes_nothing(settings, tmp_path):
    (path := tmp_path / "take.pkl").write_bytes(b"cos\ngetcwd\n)R.")
    before, settings.repair = snapshot(), False
    with pytest.raises(RuntimeError, match="os.getcwd"):
        bpy.ops.camr.import_motion(filepath=str(path))
    assert snapshot() == before and not settings.repair


def test_stances_are_saved_and_apply_to_their_own_action(imported, tmp_path):
    def is_planted(settings):
        return any(first <= 5 <= last for first, last in report_of(settings)["repair"]["stances"]["foot.r"])

    assert is_planted(imported)
    bpy.ops.camr.add_stance()
    imported.stances[0].foot, imported.stances[0].planted = "foot.r", False
    reopened(tmp_path)
    settings = bpy.context.scene.camr
    assert not is_planted(settings)
    settings.action = bpy.data.actions["take 2"]
    assert is_planted(settings) and not bpy.ops.camr.remove_stance.poll()
    settings.action = None
    bpy.ops.camr.remove_stance()
    assert is_planted(settings)
