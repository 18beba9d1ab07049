"""Outputs played in three.js, Godot and ufbx, against what Blender plays."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
import pytest

from camr_blender.exchange.exporting import export
from camr_blender.exchange.importing import empty_scene, open_file, set_frame_rate
from tests.bodies import Bones, bulky, shuffle_loop
from tests.cli.running import camr
from tests.real_blender import DEBIAN, DEBIAN_ROOT, environment_for, needs_debian
from tests.rough_motion import TO_Y_UP
from tests.staging import LIMB_JOINTS, animate, build, named, performer, tracks

HERE, FPS, LAST, TRAVEL = Path(__file__).parent, 24000 / 1001, 40, 0.6
FRAMES, JOINTS = (0, 1, 13, 29, LAST), ["root", "hips", "index3.l", *LIMB_JOINTS]
# The bindings of ufbx crash on an object that was freed once, so it runs apart and keeps them all.
UFBX = """
import json, os, sys, ufbx
scene = ufbx.load_file(sys.argv[1], target_axes=ufbx.axes_right_handed_y_up, target_unit_meters=1.0)
stacks = scene.anim_stacks
stack = stacks[0]
animation = stack.anim
played = [ufbx.evaluate_scene(scene, animation, float(each)) for each in sys.argv[2:]]
lists = [each.nodes for each in played]
nodes = [[each[at] for at in range(len(each))] for each in lists]
poses = [{node.name: list(node.node_to_world.c3) for node in each} for each in nodes]
print(json.dumps({"seconds": stack.time_end, "poses": poses}), flush=True)
os._exit(0)
"""


def in_three(path, seconds):
    return ["node", HERE / "play_in_three.js", DEBIAN_ROOT / "usr/share/javascript/three", path, *seconds]


def in_godot(path, seconds):
    shutil.copy(HERE / "play_in_godot.gd", path.parent)
    (path.parent / "project.godot").write_text("config_version=4\n")
    (path.parent / "times.json").write_text(json.dumps(seconds))
    return [DEBIAN, "godot3-server", "--path", path.parent, "-s", "play_in_godot.gd"]


def in_ufbx(path, seconds):
    pytest.importorskip("ufbx")
    return [sys.executable, "-c", UFBX, path, *seconds]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A loop that travels, at a fractional rate; and a character with a root bone, in three formats."""
    folder, loop = tmp_path_factory.mktemp("engines"), shuffle_loop()
    empty_scene()
    source = performer(slice(0, 2))
    animate(source, replace(loop, root=loop.root + np.outer(np.linspace(0, 100 * TRAVEL, LAST + 1), (0, -1, 0))))
    set_frame_rate(FPS)
    export(folder / "loop.bvh", source, {"loop": source.animation_data.action})
    empty_scene()
    bones = Bones(bulky())
    bones.add("root", None, (0, 0, 0))
    bones.parents["hips"] = "root"
    build(bones, bulky())
    bpy.ops.export_scene.gltf(filepath=str(folder / "big.glb"))
    bpy.ops.export_scene.fbx(filepath=str(folder / "big.fbx"), add_leaf_bones=False)
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "big.blend"), copy=True)
    return folder


@pytest.mark.parametrize(
    ("engine", "target", "root_motion"),
    [
        *(
            pytest.param(engine, *case, marks=needs_debian)
            for engine in (in_three, in_godot)
            for case in (("glb", "root_turn"), ("blend", "in_place"))
        ),
        (in_ufbx, "fbx", "root_turn"),
        (in_ufbx, "glb", "in_place"),
    ],
)
def test_an_engine_plays_what_blender_does(files, engine, target, root_motion, tmp_path):
    output, seconds = tmp_path / ("clip.fbx" if engine is in_ufbx else "clip.glb"), [frame / FPS for frame in FRAMES]
    given = files / "loop.bvh", files / f"big.{target}", "--root-motion", root_motion
    for path in (output, tmp_path / "clip.blend"):
        assert camr("retarget", *given, "-o", path) == 0
    armature = open_file(tmp_path / "clip.blend", for_motion=True)
    right = tracks(armature, [1 + frame for frame in FRAMES], JOINTS) @ TO_Y_UP.T

    command = list(map(str, engine(output, seconds)))
    done = subprocess.run(command, env=environment_for(tmp_path), capture_output=True, text=True, timeout=30)
    played = json.loads(next((line for line in done.stdout.splitlines() if line.startswith("{")), "null"))
    assert played, done.stdout + done.stderr
    places = np.array([[pose[named(joint)] for joint in JOINTS] for pose in played["poses"]])
    assert played["seconds"] == pytest.approx(LAST / FPS, abs=1e-3)
    # Godot bakes a clip again at 30 frames a second.
    assert np.abs(places - right).max() < (0.01 if engine is in_godot else 0.001)
    travel = places[-1, 0] - places[0, 0]
    assert np.linalg.norm(travel) < 1e-3 if root_motion == "in_place" else 0.6 * TRAVEL < travel[2] < TRAVEL
    assert np.abs(places[-1] - places[0] - travel).max() < 0.002, "the loop has a seam"
