"""Files as people bring them."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import bpy
import numpy as np
import pytest

from camr_blender.exchange.importing import empty_scene, open_file
from camr_blender.formats.bvh import read_bvh
from camr_blender.formats.gltf import Gltf, read_gltf, write_gltf
from camr_blender.humanoid.rig.vrm import joints_of_humanoid
from camr_blender.humanoid.skeleton import JOINTS
from camr_blender.scene.data.skeletons import bone_name
from tests.bodies import CLAP, ROOT, routine
from tests.cli.running import camr, copy, played
from tests.staging import LIMB_JOINTS, animate, limb_angles, performer

ROLES = ["hips", "spine", "chest", "upperChest", "neck", "head"] + [
    side + role
    for side in ("left", "right")
    for role in ("Shoulder", "UpperArm", "LowerArm", "Hand", "UpperLeg", "LowerLeg", "Foot", "Toes")
]


@pytest.fixture(scope="module")
def walk(library):
    return played(library / "clips/walk.bvh")[1]


@pytest.fixture(scope="module")
def clip(library, tmp_path_factory):
    return copy(library / "clips/walk.bvh", library / "big.glb", tmp_path_factory.mktemp("clip") / "walk.glb")


def with_table(gltf, extension):
    """With a humanoid table, and names that would put the arms on the wrong sides."""
    nodes = {node["name"]: index for index, node in enumerate(gltf.document["nodes"])}
    joints = joints_of_humanoid({role: role for role in ROLES})
    table = {joints[joint]: {"node": nodes[bone_name(joint)]} for joint in JOINTS if joints[joint]}
    for node in gltf.document["nodes"]:
        node["name"] = misnamed(node["name"])
    bones = [{"bone": role, **bone} for role, bone in table.items()] if extension == "VRM" else table
    gltf.document["extensions"] = {extension: {"humanoid": {"humanBones": bones}}}
    return gltf


def misnamed(name):
    swapped = name.replace("Left", "?").replace("Right", "Left").replace("?", "Right")
    return swapped if "Arm" in name or "Hand" in name else name


def without_skin(gltf):
    for holder in (gltf.document, *gltf.document["nodes"]):
        for key in ("skins", "meshes", "materials", "skin", "mesh"):
            holder.pop(key, None)
    return gltf


@pytest.mark.parametrize("extension", ["VRM", "VRMC_vrm"])
def test_a_vrms_table_outranks_its_names(library, walk, tmp_path, extension):
    write_gltf(target := tmp_path / "big.vrm", with_table(read_gltf(library / "big.glb"), extension))
    output = copy(library / "clips/walk.bvh", target, tmp_path / "out.blend")
    assert limb_angles(walk, played(output, rename=lambda joint: misnamed(bone_name(joint)))[1]).max() < 0.1


@pytest.mark.parametrize("kind", ["vrma", "glb", "gltf"])
def test_animated_nodes_without_a_skin(library, clip, walk, tmp_path, kind):
    gltf = without_skin(with_table(read_gltf(clip), "VRMC_vrm_animation") if kind == "vrma" else read_gltf(clip))
    if kind == "gltf":
        (tmp_path / "its data.bin").write_bytes(gltf.binary)
        gltf.document["buffers"][0]["uri"] = "its%20data.bin"
        gltf = Gltf(gltf.document, None)
    write_gltf(source := tmp_path / f"walk.{kind}", gltf)
    assert limb_angles(walk, played(copy(source, library / "big.glb", tmp_path / "out.blend"))[1]).max() < 0.2


@pytest.mark.parametrize("kind", ["usdc", "usdz"])
def test_usd_keeps_its_frame_rate(tmp_path, kind):
    empty_scene(60)
    performer(slice(0, 12))
    bpy.context.scene.frame_end = 12
    bpy.ops.wm.usd_export(filepath=str(path := tmp_path / f"walk.{kind}"), export_animation=True)
    theirs = played(path)[1]
    assert limb_angles(theirs, played(copy(path, path, tmp_path / "out.blend"))[1]).max() < 0.1
    assert bpy.context.scene.render.fps == 60


@pytest.mark.parametrize("codes_per_second", [1, 1000])
def test_usd_time_codes_need_not_be_frames(tmp_path, codes_per_second):
    empty_scene()
    performer(slice(0, 12))
    bpy.context.scene.frame_end = 12
    bpy.ops.wm.usd_export(filepath=str(tmp_path / "frames.usdc"), export_animation=True)
    theirs = played(tmp_path / "frames.usdc")[1]
    from pxr import Usd

    stage = Usd.Stage.Open(str(tmp_path / "frames.usdc"))
    for attribute in (each for prim in stage.Traverse() for each in prim.GetAttributes()):
        if samples := {time: attribute.Get(time) for time in attribute.GetTimeSamples()}:
            attribute.Clear()
            for time, value in samples.items():
                attribute.Set(value, time * codes_per_second / 30)
    stage.SetTimeCodesPerSecond(codes_per_second)
    stage.GetRootLayer().Export(str(tmp_path / "seconds.usdc"))
    assert np.abs(played(tmp_path / "seconds.usdc")[1] - theirs).max() < 1e-3 and bpy.context.scene.render.fps == 30


def test_bvh_joints_with_one_or_two_channels(library, tmp_path):
    bvh = read_bvh(library / "clips/walk.bvh")
    knee, elbow = (bvh.names.index(bone_name(joint)) for joint in ("shin.l", "forearm.r"))
    dropped = {(knee, "zrotation"), (knee, "yrotation"), (elbow, "xrotation"), (0, "xposition")}
    kept = [column for column, channel in enumerate(bvh.channels) if channel not in dropped]
    hinged = replace(bvh, channels=tuple(bvh.channels[column] for column in kept), values=bvh.values[:, kept])
    (tmp_path / "hinged.bvh").write_text(hinged.text())
    expected = hinged.poses()[..., :3, 3][:, [bvh.names.index(bone_name(joint)) for joint in LIMB_JOINTS]]
    assert np.abs(played(tmp_path / "hinged.bvh")[1] - expected).max() < 1e-3


def test_sound_files_that_cannot_be_read_get_their_true_cause(library, tmp_path, capsys):
    gltf = read_gltf(library / "big.glb")
    gltf.document["extensionsRequired"] = gltf.document["extensionsUsed"] = ["EXT_meshopt_compression"]
    write_gltf(tmp_path / "packed.glb", gltf)
    write_gltf(
        tmp_path / "alone.gltf",
        Gltf(read_gltf(library / "big.glb").document | {"buffers": [{"uri": "big.bin", "byteLength": 9}]}, None),
    )
    (tmp_path / "pointer.fbx").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n")
    (tmp_path / "page.bvh").write_text("<!DOCTYPE html><html></html>")
    causes = {
        "packed.glb": "gltf-transform",
        "alone.gltf": "big.bin",
        "pointer.fbx": "git lfs pull",
        "page.bvh": "web page",
    }
    if bpy.app.version >= (5, 2):  # which reads meshopt
        del causes["packed.glb"]
    for name, cause in causes.items():
        assert (
            camr(
                "retarget", library / "clips/walk.bvh", tmp_path / name, "-o", tmp_path / "out.glb", "--method", "copy"
            )
            == 1
        )
        message = capsys.readouterr().err
        assert cause in message and "damaged" not in message


def test_an_ascii_fbx_is_read(tmp_path):
    (path := tmp_path / "text.fbx").write_text(
        "; FBX 7.4.0 project file\nFBXHeaderExtension: {\nFBXVersion: 7400\n}\nObjects: {\n"
        'Model: 1, "Model::Hips", "LimbNode" {\n}\nNodeAttribute: 2, "NodeAttribute::", "LimbNode" {\n'
        'TypeFlags: "Skeleton"\n}\n}\nConnections: {\nC: "OO",1,0\nC: "OO",2,1\n}\n'
    )
    assert open_file(path, for_motion=False).data.bones.keys() == ["Hips"]


def test_the_clip_that_was_taken_is_named(library, tmp_path, capsys):
    empty_scene()
    animate(performer(), routine(CLAP), name="Clap")
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "two.blend"), copy=True)
    copy(tmp_path / "two.blend", library / "big.glb", tmp_path / "out.bvh", "--report", tmp_path / "report.json")
    note = json.loads((tmp_path / "report.json").read_text())["notes"][0]
    assert "'Clap' was taken" in note and "Routine" in note and note in capsys.readouterr().out


def test_locale_startup_file_and_foreign_python_variables_change_nothing(library, walk, tmp_path):
    text = (library / "clips/walk.bvh").read_text().replace("LeftToeBase", "左つま先")
    (tmp_path / "walk.bvh").write_text(text, encoding="cp932")
    (tmp_path / "other/numpy").mkdir(parents=True)
    (tmp_path / "other/numpy/__init__.py").write_text("raise ImportError")
    foreign = {"PYTHONHOME": str(tmp_path / "other"), "PYTHONPATH": str(tmp_path / "other"), "CAMR_PYTHON": ""}
    script = (
        "import bpy, sys; bpy.context.scene.unit_settings.scale_length = 0.01; bpy.ops.wm.save_homefile();"
        "sys.path.insert(0, sys.argv.pop(1)); from camr_blender.cli import console; console()"
    )
    words = ["retarget", tmp_path / "walk.bvh", library / "big.glb", "-o", tmp_path / "out.fbx", "--method", "network"]
    environment = os.environ | foreign | {"BLENDER_USER_RESOURCES": str(tmp_path), "LC_ALL": "C"}
    subprocess.run(
        [sys.executable, "-I", "-X", "utf8=0", "-c", script, ROOT, *words], env=environment, check=True, timeout=300
    )
    assert np.abs(played(tmp_path / "out.fbx")[1] - walk).max() < 0.5
