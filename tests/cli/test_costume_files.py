"""Costumes from the command line, as they arrive in exported files."""

import json

import bpy
import numpy as np
import pytest

from camr_blender.exchange.importing import empty_scene, open_file
from camr_blender.humanoid.mannequin.wardrobe import braid, cape
from camr_blender.scene.showing.mannequins import add_garment, add_mannequin
from tests.bodies import body
from tests.cli.running import camr


@pytest.fixture
def dressed(tmp_path):
    empty_scene()
    target = add_mannequin(body(), "Dressed")
    add_garment(target, cape(body()), "Cape")
    add_garment(target, braid(body()), "Braid")
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "dressed.glb"))
    return tmp_path / "dressed.glb"


def swings(path):
    """How far the first bones of the cape and of the braid turn."""
    open_file(path, for_motion=True)
    armature, turns = next(each for each in bpy.data.objects if each.type == "ARMATURE"), []
    armature.animation_data.action = next(each for each in bpy.data.actions if "walk" in each.name)
    for frame in (1, 10):
        bpy.context.scene.frame_set(frame)
        turns.append([armature.pose.bones[name].matrix_basis.to_quaternion()[:] for name in ("Cape", "Braid")])
    return np.abs(np.subtract(*turns)).max(1)


def test_the_command_moves_what_is_not_switched_off(library, dressed, tmp_path, capsys):
    out, report = tmp_path / "walk.glb", tmp_path / "report.json"
    command = "retarget", library / "clips/walk.bvh", dressed, "-o", out, "--method", "copy", "--costume"
    assert camr(*command, "--garment", "Braid", "off", "--report", report) == 0
    of_cape, of_braid = swings(out)
    assert of_cape > 1e-3 > 100 * of_braid
    assert [each["name"] for each in json.loads(report.read_text())["costume"] if each["moved"]] == ["Cape"]
    assert camr(*command, "--garment", "Braid", "silk") == 1 and "cloth" in capsys.readouterr().err


@pytest.mark.parametrize("combining", [[], ["--combine"]])
def test_a_batch_moves_the_costume(library, dressed, tmp_path, combining):
    flags = "--target", dressed, "-o", tmp_path / "out", "--method", "copy", *combining
    assert camr("batch", library / "clips/walk.bvh", *flags) == 0
    assert camr("batch", library / "clips/walk.bvh", *flags, "--costume") == 0
    assert swings(next((tmp_path / "out/dressed").glob("*.glb"))).min() > 1e-3
