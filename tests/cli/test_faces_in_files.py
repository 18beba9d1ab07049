"""Faces and other objects come through the commands, into every kind of file that can hold them."""

import json

import bpy
import numpy as np
import pytest

from camr_blender.exchange.importing import actions_of, empty_scene, open_file
from camr_blender.formats.gltf import read_gltf, write_gltf
from camr_blender.humanoid.rig.vrm import ROLES
from camr_blender.scene.data.actions import assign, new_slot
from camr_blender.scene.data.skeletons import bone_name
from camr_blender.scene.showing.mannequins import add_mannequin
from tests.bodies import HIPS, body
from tests.cli.running import camr, copy
from tests.faces import ARKIT, key_shape, shape_values, with_shapes
from tests.staging import performer

PRESETS = {"aa": "a", "blinkLeft": "blink_l", "lookLeft": "lookleft"}


def as_vrm(path, version):
    gltf = read_gltf(path)
    nodes = {node["name"]: at for at, node in enumerate(gltf.document["nodes"])}
    bones = {role: nodes[bone_name(joint)] for joint, role in ROLES.items() if bone_name(joint) in nodes}
    mesh = next(at for at, node in enumerate(gltf.document["nodes"]) if "mesh" in node)
    del gltf.document["meshes"][0]["extras"]
    binds = {name: {"morphTargetBinds": [{"node": mesh, "index": at, "weight": 1}]} for at, name in enumerate(PRESETS)}
    groups = [
        {"name": name, "presetName": preset, "binds": [{"mesh": 0, "index": at, "weight": 100}]}
        for at, (name, preset) in enumerate(PRESETS.items())
    ]
    new = {"humanoid": {"humanBones": {r: {"node": n} for r, n in bones.items()}}, "expressions": {"preset": binds}}
    old = {"humanoid": {"humanBones": [{"bone": r, "node": n} for r, n in bones.items()]}}
    old["blendShapeMaster"] = {"blendShapeGroups": groups}
    gltf.document["extensions"] = {"VRMC_vrm": new} if version else {"VRM": old}
    write_gltf(path.with_name(f"avatar{version}.vrm"), gltf)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A talker whose clip also lifts a box, a listener with ARKit's shapes, and avatars."""
    folder = tmp_path_factory.mktemp("faces")
    empty_scene()
    source = performer(slice(HIPS.stop - 9, HIPS.stop))
    bpy.ops.mesh.primitive_cube_add(size=0.1, location=(2, 0, 0))
    action, box, key = source.animation_data.action, bpy.context.object, with_shapes(source, *ARKIT)
    for owner in (box, key):
        new_slot(action, owner)
        assign(owner, action)
    key_shape(key, "jawOpen", (1, 0), (5, 0.7), (9, 0))
    for name in ("eyeBlinkLeft", "eyeLookOutLeft", "eyeLookInRight"):
        key_shape(key, name, (1, 0), (9, 1))
    for frame, box.location.z in ((1, 0), (9, 1)):
        box.keyframe_insert("location", frame=frame)
    bpy.context.scene.frame_start, bpy.context.scene.frame_end = 1, 9
    bpy.context.scene.frame_set(1)
    bpy.ops.export_scene.gltf(filepath=str(folder / "talker.glb"))
    how = {"bake_anim_use_all_actions": False, "bake_anim_use_nla_strips": False, "add_leaf_bones": False}
    bpy.ops.export_scene.fbx(filepath=str(folder / "talker.fbx"), **how)
    for name, shapes in (("listener", ARKIT), ("plain", PRESETS)):
        empty_scene()
        with_shapes(add_mannequin(body(), "Listener"), *shapes)
        bpy.ops.export_scene.gltf(filepath=str(folder / f"{name}.glb"))
        bpy.ops.export_scene.fbx(filepath=str(folder / f"{name}.fbx"), add_leaf_bones=False)
    for version in (0, 1):
        as_vrm(folder / "plain.glb", version)
    return folder


def played(path, *names):
    armature = open_file(path, for_motion=True)
    first, last = map(round, armature.animation_data.action.frame_range)
    return np.array([shape_values(armature, name, range(first, last + 1)) for name in names])


@pytest.mark.parametrize(
    ("source", "target", "kind"),
    [("glb", "glb", "glb"), ("glb", "glb", "fbx"), ("fbx", "fbx", "gltf"), ("fbx", "glb", "blend")],
)
def test_a_face_arrives(files, tmp_path, source, target, kind):
    wanted = played(files / "talker.glb", "jawOpen", "eyeBlinkLeft")
    output = copy(files / f"talker.{source}", files / f"listener.{target}", tmp_path / f"out.{kind}")
    assert np.allclose(played(output, "jawOpen", "eyeBlinkLeft"), wanted, atol=0.02)


def test_another_rate_and_no_face(files, tmp_path):
    pair = files / "talker.glb", files / "listener.glb"
    (jaw,) = played(copy(*pair, tmp_path / "fast.glb", "--fps", 60), "jawOpen")
    assert (len(jaw), jaw.argmax()) == (17, 8)
    assert not played(copy(*pair, tmp_path / "still.glb", "--no-face"), "jawOpen").any()


@pytest.mark.parametrize("version", [0, 1])
def test_arkit_drives_a_vrm_and_that_drives_arkit(files, tmp_path, version):
    avatar = copy(files / "talker.glb", files / f"avatar{version}.vrm", tmp_path / "avatar.glb")
    assert played(avatar, "target_0", "target_1", "target_2").max(1) == pytest.approx([0.92, 1, 1], abs=0.02)
    back = copy(avatar, files / "listener.glb", tmp_path / "back.glb")
    shapes = "jawOpen", "eyeBlinkLeft", "eyeBlinkRight", "eyeLookInRight"
    assert played(back, *shapes).max(1) == pytest.approx([0.65, 1, 0, 1], abs=0.02)


def test_a_vrma_holds_expressions_and_a_gaze_whatever_the_target_has(files, library, tmp_path):
    clip = copy(files / "talker.glb", library / "big.glb", tmp_path / "clip.vrma")
    extension = read_gltf(clip).document["extensions"]["VRMC_vrm_animation"]
    assert {"aa", "blinkLeft"} <= set(extension["expressions"]["preset"]) and "lookAt" in extension
    assert camr("clean", clip, "-o", tmp_path / "clean.vrma", "--frame-range", 0, 4) == 0
    for each in (clip, tmp_path / "clean.vrma"):
        back = copy(each, files / "listener.glb", tmp_path / "back.glb")
        shapes = "eyeBlinkLeft", "eyeLookOutLeft", "eyeLookInLeft"
        assert played(back, *shapes).max(1) == pytest.approx([1, 1, 0], abs=0.02)


@pytest.mark.parametrize(("source", "kind"), [("glb", "glb"), ("glb", "fbx"), ("fbx", "fbx"), ("fbx", "glb")])
def test_a_clean_up_keeps_the_face_and_other_objects(files, tmp_path, source, kind):
    wanted = played(files / "talker.glb", "jawOpen")
    assert camr("clean", files / f"talker.{source}", "-o", tmp_path / f"out.{kind}") == 0
    assert np.allclose(played(tmp_path / f"out.{kind}", "jawOpen"), wanted, atol=0.02)
    assert bpy.data.objects["Cube"].matrix_world.translation[:] == pytest.approx((2, 0, 1), abs=0.01)


@pytest.mark.parametrize("kind", ["glb", "fbx"])
def test_a_combined_file_gives_each_clip_its_own_face(files, library, tmp_path, kind):
    clips, flags = (library / "clips" / "walk.bvh", files / "talker.glb"), ["--method", "copy", "--format", kind]
    assert camr("batch", *clips, "--target", files / "listener.fbx", "-o", tmp_path, "--combine", *flags) == 0
    (combined,) = tmp_path.rglob(f"listener.{kind}")
    names = [action.name for action in actions_of(open_file(combined, for_motion=True))]
    assert len(names) == 2
    for name in names:
        copy(
            combined, files / "listener.glb", tmp_path / "one.glb", "--action", name, "--report", tmp_path / "one.json"
        )
        face = json.loads((tmp_path / "one.json").read_text())["face"]
        assert ("jawOpen" in face["shapes"]) if "talker" in name else face is None
