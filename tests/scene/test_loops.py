import json

import bpy
import numpy as np
import pytest

import camr_blender
from camr_blender import RetargetError, cli
from camr_blender.exchange.exporting import export
from camr_blender.humanoid.mannequin.encounters import Box
from camr_blender.humanoid.mannequin.wardrobe import braid
from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.humanoid.skeleton import JOINT
from camr_blender.scene.showing.mannequins import add_box, add_garment, add_mannequin, add_performer
from tests.bodies import WALK, body, bulky, routine
from tests.staging import LIMB_JOINTS, snapshot, tracks

PERIOD = 20
HAIR = ["Braid.003"]


def swaying(frames, drift=0.0):
    frames = np.asarray(frames)
    motion, phase = routine(slice(1)).take(0 * frames), 2 * np.pi * frames / PERIOD
    turns = np.column_stack([0.25 * np.sin(phase) + drift * frames / PERIOD, 0.2 * np.cos(phase), 0 * phase])
    motion.rotations[:, JOINT["spine"]] = from_rotation_vector(turns)
    return add_performer(body(), motion, "Source")


@pytest.fixture
def target(scene):
    armature = add_mannequin(bulky(), "Target")
    add_garment(armature, braid(bulky()), "Braid")
    return armature


def test_a_loop_that_nearly_closes_is_closed_with_its_costume(target):
    source = swaying(range(PERIOD + 1), drift=0.03)
    assert camr_blender.retarget(source, target, costume=True).report["loop"] is True
    assert np.ptp(tracks(target, [1, PERIOD + 1], LIMB_JOINTS + HAIR), axis=0).max() < 1e-4
    for options in ({"loop": False}, {"method": "copy"}):
        assert camr_blender.retarget(source, target, **options).report["loop"] is False
        assert np.ptp(tracks(target, [1, PERIOD + 1]), axis=0).max() > 0.005


@pytest.mark.parametrize("frames", [range(PERIOD), [*range(PERIOD + 1), PERIOD]], ids=["open", "repeated"])
def test_a_cycle_gives_the_same_smooth_result_however_it_ends(target, frames):
    camr_blender.retarget(swaying(range(PERIOD + 1)), target, costume=True)
    closed = tracks(target, range(1, PERIOD + 2), LIMB_JOINTS + HAIR)
    bends = np.linalg.norm(np.diff(closed[np.arange(-1, PERIOD + 1) % PERIOD, -1], 2, axis=0), axis=1)
    assert bends[0] < 1.2 * bends[3:-3].max(), "the hair jolts at the seam"
    report = camr_blender.retarget(swaying(frames), target, costume=True).report
    assert report["loop"] and report["frames"] == [1, len(frames)]
    assert np.abs(tracks(target, range(1, len(frames) + 1), LIMB_JOINTS + HAIR) - closed[list(frames)]).max() < 0.002


@pytest.mark.parametrize("method", ["full", "copy"])
def test_any_clip_can_be_forced_to_loop_and_still_travels(target, method):
    source = add_performer(body(), routine(slice(8, 40)), "Source")
    assert camr_blender.retarget(source, target, method=method, loop=True).report["loop"]
    first, last = tracks(target, [1, 32])
    assert np.ptp(last - first, axis=0).max() < 1e-3 and np.linalg.norm(last[0] - first[0]) > 0.3


def test_what_cannot_loop_is_refused_with_its_cause(target):
    source, box = add_performer(body(), routine(WALK), "Source"), add_box("Box", Box((20, 20, 20), np.zeros((1, 3))))
    before = snapshot()
    for options, cause in (
        ({"frame_range": (1, 3)}, "more than 4 frames"),
        ({"scenery": [box]}, "do not end as they began"),
        ({"method": "paper"}, "knows no loops"),
        ({"loop": "yes"}, "loop must be"),
    ):
        with pytest.raises(RetargetError, match=cause):
            camr_blender.retarget(source, target, **{"loop": True} | options)
    assert snapshot() == before


def test_the_box_and_the_flag_force_a_loop(panel, tmp_path):
    source = add_performer(body(), routine(WALK), "Source")
    panel.source, panel.target, panel.method = source, add_mannequin(body(), "Target"), "copy"
    for panel.loop in (False, True):
        assert bpy.ops.camr.retarget() == {"FINISHED"} and json.loads(panel.report)["loop"] is panel.loop
    export(file := tmp_path / "walk.bvh", source, {"walk": source.animation_data.action})
    given = ["retarget", file, file, "-o", tmp_path / "out.bvh", "--method", "copy", "--report", tmp_path / "r.json"]
    for flags in ([], ["--loop"]):
        assert cli.main([*map(str, given), *flags]) == 0
        assert json.loads((tmp_path / "r.json").read_text())["loop"] is bool(flags)
