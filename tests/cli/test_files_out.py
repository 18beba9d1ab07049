"""Outputs as a reader that is not Blender sees them: Assimp."""

import json
import shutil
import subprocess

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from camr_blender.exchange import fbx_layout
from camr_blender.exchange.importing import empty_scene, open_file
from camr_blender.formats.gltf import read_gltf
from camr_blender.scene.data.skeletons import bone_name
from tests.bodies import Bones
from tests.cli.running import camr, copy, played
from tests.staging import LIMB_JOINTS, build

needs_assimp = pytest.mark.skipif(not shutil.which("assimp"), reason="needs Debian's assimp-utils")


def read(path):
    subprocess.run(
        ["assimp", "export", path, text := path.with_suffix(".json"), "-fassjson"], check=True, capture_output=True
    )
    return json.loads(text.read_text(errors="replace"))


def nodes(scene, key=None):
    """World matrices by path: at rest, or at one key of the animation."""
    channels = {} if key is None else {each["name"]: each for each in scene["animations"][0]["channels"]}
    found, waiting = {}, [("", np.eye(4), scene["rootnode"])]
    for above, parent, node in waiting:
        local = np.reshape(node["transformation"], (4, 4))
        if channel := channels.get(node["name"]):
            place, (w, *xyz), size = (
                channel[f"{kind}keys"][min(key, len(channel[f"{kind}keys"]) - 1)][1]
                for kind in ("position", "rotation", "scaling")
            )
            local = np.vstack(
                [np.column_stack([Rotation.from_quat([*xyz, w]).as_matrix() * size, place]), (0, 0, 0, 1)]
            )
        found[path := f"{above}/{node['name']}"] = parent @ local
        waiting += [(path, found[path], child) for child in node.get("children", [])]
    return found


def limbs(scene, key):
    by_name = {path.rpartition("/")[2]: matrix[:3, 3] for path, matrix in nodes(scene, key).items()}
    return np.array([by_name[bone_name(joint)] for joint in LIMB_JOINTS])


def textured(armature):
    """Two materials: one tinted and one unlit, with images that have no file."""
    for width in (8, 16):
        material = bpy.data.materials.new("Cloth")
        material.use_nodes = True
        tree = material.node_tree
        image = tree.nodes.new("ShaderNodeTexImage")
        image.image = bpy.data.images.new("Cloth", width, width)
        between = tree.nodes.new("ShaderNodeMixRGB" if width == 8 else "ShaderNodeEmission")
        tree.links.new(image.outputs[0], between.inputs[1 if width == 8 else 0])
        tree.links.new(between.outputs[0], tree.nodes["Principled BSDF" if width == 8 else "Material Output"].inputs[0])
        if width == 16:
            tree.nodes.remove(tree.nodes["Principled BSDF"])
        image.image.pixels[0] = 0.5
        image.image.pack()
        armature.children[0].data.materials.append(material)
    armature.children[0].data.polygons[0].material_index = 1


@pytest.fixture(scope="module")
def characters(tmp_path_factory):
    """A textured .blend; an FBX whose top node is a bone, as Mixamo's is; and one in Unreal's layout and axes."""
    folder = tmp_path_factory.mktemp("characters")
    empty_scene()
    armature = build(Bones().add("spare", "head", (0, 0, 1.9)), space=np.diag([0.01, 0.01, 0.01, 1]), name="root")
    bpy.ops.export_scene.fbx(filepath=str(folder / "unreal.fbx"), add_leaf_bones=False, axis_up="Z", axis_forward="Y")
    bpy.ops.export_scene.fbx(filepath=str(folder / "mixamo.fbx"), add_leaf_bones=False, axis_up="Z", axis_forward="Y")
    fbx_layout.mend_export(folder / "mixamo.fbx", fbx_layout.Layout(parents={"Hips": ""}), "root")
    textured(armature)
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "textured.blend"), copy=True)
    return folder


@needs_assimp
@pytest.mark.parametrize(("name", "root_motion"), [("mixamo", "hips"), ("unreal", "root_turn")])
def test_an_fbx_keeps_node_paths_and_rest_pose_and_plays(library, characters, tmp_path, name, root_motion):
    target = shutil.copy(characters / f"{name}.fbx", tmp_path / "target.fbx")
    output = copy(library / "clips/walk.bvh", target, tmp_path / "out.fbx", "--root-motion", root_motion)
    theirs, scene = nodes(read(target)), read(output)
    assert ("/RootNode/Hips" if name == "mixamo" else "/RootNode/root/Hips") in theirs
    assert nodes(scene).keys() == theirs.keys()
    assert all(np.allclose(matrix, theirs[path], atol=0.01) for path, matrix in nodes(scene).items())
    assert scene["animations"][0]["channels"][0]["positionkeys"][0][0] == 0
    expected = played(library / "clips/walk.bvh")[1]
    assert np.abs(limbs(scene, 11) / 100 - expected[11]).max() < 0.02
    if name == "unreal":
        assert np.linalg.norm(nodes(scene, 11)["/RootNode/root"][:3, 3]) > 0.5


@needs_assimp
@pytest.mark.parametrize(("kind", "fps"), [("glb", 29.97), ("gltf", 12.5)])
def test_a_gltf_starts_at_zero_at_the_exact_rate(library, tmp_path, kind, fps):
    flags = ["--fps", fps, "--frame-range", 4, 12]
    scene = read(copy(library / "clips/walk.bvh", library / "big.glb", tmp_path / f"out.{kind}", *flags))
    animation = scene["animations"][0]
    times = np.array([key[0] for key in max((c["rotationkeys"] for c in animation["channels"]), key=len)])
    assert times / animation["tickspersecond"] == pytest.approx(np.arange(len(times)) / fps, abs=1e-5)
    assert nodes(scene).keys() == nodes(read(shutil.copy(library / "big.glb", tmp_path / "big.glb"))).keys()
    expected = played(copy(library / "clips/walk.bvh", library / "big.glb", tmp_path / "out.blend"))[1]
    assert np.abs(limbs(scene, 0) - expected[3][:, [0, 2, 1]] * (1, 1, -1)).max() < 1e-3


@needs_assimp
def test_an_fbx_embeds_tinted_and_unlit_textures(library, characters, tmp_path):
    output = copy(library / "clips/walk.bvh", characters / "textured.blend", tmp_path / "out.fbx")
    assert len(read(output)["textures"]) == 2
    again = copy(library / "clips/walk.bvh", output, tmp_path / "again.fbx")
    open_file(again, for_motion=False)
    assert sorted(image.size[0] for image in bpy.data.images) == [8, 16]


@pytest.mark.parametrize("kind", ["glb", "fbx", "bvh"])
def test_deforming_bones_without_a_mesh(library, tmp_path, kind):
    empty_scene()
    bones = Bones().insert("mechanism", "spine1").add("root", None, (0, 0, 0)).add("handle", "root", (1, 0, 0))
    armature = build(bones.reparent("root", "hips"))
    bpy.ops.object.mode_set(mode="EDIT")
    armature.data.edit_bones["root"].tail = (0, 0.2, 0)
    bpy.ops.object.mode_set(mode="OBJECT")
    for name in ("mechanism", "handle", "root"):
        armature.data.bones[name].use_deform = False
    bpy.ops.wm.save_as_mainfile(filepath=str(target := tmp_path / "rig.blend"), copy=True)
    flags = ["--deform-only", "--no-mesh", "--root-motion", "root"]
    armature, joints = played(copy(library / "clips/walk.bvh", target, tmp_path / f"out.{kind}", *flags))
    assert set(armature.data.bones.keys()) == {bone_name(joint) for joint in Bones().heads} | {"root"}
    assert not armature.children and (kind != "glb" or "meshes" not in read_gltf(tmp_path / "out.glb").document)
    assert np.abs(joints - played(library / "clips/walk.bvh")[1]).max() < 0.02


def test_a_blend_cannot_be_stripped(library, tmp_path, capsys):
    assert (
        camr("retarget", library / "clips/walk.bvh", library / "big.glb", "-o", tmp_path / "o.blend", "--no-mesh") == 1
    )
    assert "keeps the whole character" in capsys.readouterr().err


def test_an_fbx_file_has_no_scaled_nodes_and_leaves_blend_shapes_alone(library, tmp_path):
    from io_scene_fbx import parse_fbx

    skin = open_file(library / "big.blend", for_motion=False).children[0]
    skin.shape_key_add(name="Basis")
    skin.shape_key_add(name="Smile").data[3].co.z += 0.02
    bpy.ops.wm.save_as_mainfile(filepath=str(target := tmp_path / "smiling.blend"))
    output = copy(library / "clips/walk.bvh", target, tmp_path / "out.fbx")
    sections = {section.id: section.elems for section in parse_fbx.parse(str(output))[0].elems}
    rows = (row.props for each in sections[b"Objects"] for table in each.elems for row in table.elems)
    assert np.allclose([row[4:] for row in rows if row[:1] == [b"Lcl Scaling"]] or 1, 1, atol=1e-3)
    assert not any("DeformPercent" in str(link.props) for link in sections[b"Connections"])
    assert "Smile" in played(output)[0].children[0].data.shape_keys.key_blocks
