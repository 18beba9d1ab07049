"""A glTF or VRM target comes back whole, and a .vrma plays on it. The reader here shares no code with the writer."""

import base64
import copy as copying
import json
import shutil
import struct
from urllib.parse import unquote

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from camr_blender.exchange.importing import empty_scene, open_file
from camr_blender.formats.gltf import Gltf, read_gltf, write_gltf
from camr_blender.formats.gltf_package import merge
from camr_blender.humanoid.rig.vrm import ROLES
from camr_blender.scene.data.skeletons import bone_name
from tests.cli.running import camr, copy, played
from tests.staging import LIMB_JOINTS, performer

TO_Y_UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])


class File:
    def __init__(self, path):
        self.path, data = path, path.read_bytes()
        end = 20 + struct.unpack_from("<I", data, 12)[0]
        self.document = json.loads(data[20:end] if data.startswith(b"glTF") else data)
        self.buffers = [
            self.read(each["uri"]) if "uri" in each else data[end + 8 :] for each in self.document["buffers"]
        ]
        self.nodes = self.document["nodes"]
        self.by_name = {node.get("name"): index for index, node in enumerate(self.nodes)}

    def read(self, uri):
        if uri.startswith("data:"):
            return base64.b64decode(uri.partition(",")[2])
        return (self.path.parent / unquote(uri)).read_bytes()

    def view(self, index):
        view = self.document["bufferViews"][index]
        return self.buffers[view["buffer"]][view.get("byteOffset", 0) :][: view["byteLength"]]

    def values(self, index):
        accessor = self.document["accessors"][index]
        return np.frombuffer(self.view(accessor["bufferView"]), "<f4").reshape(accessor["count"], -1)

    def posed(self, key):
        nodes, animation = copying.deepcopy(self.nodes), self.document["animations"][0]
        for channel in animation["channels"]:
            values = self.values(animation["samplers"][channel["sampler"]]["output"])
            assert "matrix" not in nodes[channel["target"]["node"]]
            nodes[channel["target"]["node"]][channel["target"]["path"]] = values[min(key, len(values) - 1)]
        return nodes

    def worlds(self, nodes):
        found, waiting = {}, [(top, np.eye(4)) for top in self.document["scenes"][0]["nodes"]]
        for index, above in waiting:
            node, local = nodes[index], np.eye(4)
            local[:3, :3] = Rotation.from_quat(node.get("rotation", (0, 0, 0, 1))).as_matrix() * node.get("scale", 1)
            local[:3, 3] = node.get("translation", 0)
            found[index] = above @ np.reshape(node.get("matrix", local.T), (4, 4)).T
            waiting += [(child, found[index]) for child in node.get("children", [])]
        return found

    def limbs(self, nodes):
        worlds = self.worlds(nodes)
        return np.array([worlds[self.by_name[bone_name(joint)]][:3, 3] for joint in LIMB_JOINTS])


@pytest.fixture
def treasured(library):
    """The character, with much that Blender would drop."""
    gltf = read_gltf(library / "big.glb")
    document = gltf.document
    document["nodes"][0]["extras"] = {"team": ["red", 1]}
    document["nodes"] += [{"name": "A name that is much longer than Blender allows " * 2, "camera": 0}]
    document["scenes"][0]["nodes"].append(len(document["nodes"]) - 1)
    document["cameras"] = [{"type": "perspective", "perspective": {"yfov": 0.7, "znear": 0.1}}]
    document["extensions"], document["extensionsUsed"] = {"STUDIO_rights": {"owner": "us"}}, ["STUDIO_rights"]
    return gltf


def separate(gltf, folder):
    (folder / "data/maps").mkdir(parents=True)
    (folder / "data/my body.bin").write_bytes(gltf.binary)
    (folder / "data/maps/skin.png").write_bytes(b"\x89PNG skin")
    gltf.document["buffers"][0]["uri"] = "data/my%20body.bin"
    gltf.document["images"] = [{"uri": "data/maps/skin.png"}]
    write_gltf(folder / "target.gltf", Gltf(gltf.document, None))
    return folder / "target.gltf"


@pytest.mark.parametrize("kind", ["glb", "gltf"])
@pytest.mark.parametrize("packed", [True, False])
def test_the_output_less_its_animation_is_the_targets_file(library, treasured, tmp_path, packed, kind):
    write_gltf(target := tmp_path / "target.glb", treasured)
    theirs = File(target if packed else separate(treasured, tmp_path / "in"))
    ours = File(copy(library / "clips/walk.bvh", theirs.path, tmp_path / f"out/walk.{kind}"))
    assert set(ours.document) == {*theirs.document, "animations"}
    for key, value in theirs.document.items():
        if key in ("accessors", "bufferViews"):
            assert ours.document[key][: len(value)] == value
        elif key == "images":
            image = ours.document[key][0]
            assert (ours.read(image["uri"]) if kind == "gltf" else ours.view(image["bufferView"])) == b"\x89PNG skin"
        elif key != "buffers":
            assert ours.document[key] == value
    assert all(ours.view(view) == theirs.view(view) for view in range(len(theirs.document["bufferViews"])))
    in_blender = played(copy(library / "clips/walk.bvh", theirs.path, tmp_path / "out.blend"))[1]
    assert np.abs(ours.limbs(ours.posed(7)) - in_blender[7] @ TO_Y_UP.T).max() < 1e-4


def test_a_side_file_of_another_character_is_not_overwritten(library, treasured, tmp_path):
    target = separate(treasured, tmp_path / "in")
    shutil.copytree(tmp_path / "in/data", tmp_path / "out/data")
    (other := tmp_path / "out/data/maps/skin.png").write_bytes(b"another")
    ours = File(copy(library / "clips/walk.bvh", target, tmp_path / "out/walk.gltf"))
    assert other.read_bytes() == b"another" and ours.read(ours.document["images"][0]["uri"]) == b"\x89PNG skin"


def test_matrices_scaled_nodes_and_earlier_animations(library, treasured, tmp_path):
    nodes = treasured.document["nodes"]
    next(node for node in nodes if node["name"] == "Big")["scale"] = [0.5] * 3
    write_gltf(target := tmp_path / "target.glb", treasured)
    worlds = File(target).worlds(nodes)
    for parent, node in enumerate(nodes):
        for child in node.get("children", []):
            nodes[child] = {k: v for k, v in nodes[child].items() if k not in ("translation", "rotation", "scale")}
            nodes[child]["matrix"] = (np.linalg.inv(worlds[parent]) @ worlds[child]).T.ravel().tolist()
    write_gltf(target, treasured)
    first = copy(library / "clips/hips.bvh", target, tmp_path / "first.glb")
    ours = File(copy(library / "clips/walk.bvh", first, tmp_path / "second.glb"))
    assert [each["name"] for each in ours.document["animations"]] == ["walk", "hips"]
    in_blender = played(copy(library / "clips/walk.bvh", target, tmp_path / "out.blend"))[1]
    assert np.abs(ours.limbs(ours.posed(11)) - in_blender[11] @ TO_Y_UP.T).max() < 1e-4


@pytest.mark.parametrize("held", [True, False])
def test_a_prop_joins_the_document_and_moves_as_in_blender(library, tmp_path, held):
    empty_scene()
    source = performer(slice(0, 6))
    bpy.ops.mesh.primitive_cube_add(size=0.1, location=(0, 0, 0) if held else (1, -1, 1))
    (ball := bpy.context.object).name = "Ball"
    ball.data.materials.append(bpy.data.materials.new("Leather"))
    if held:
        ball.parent, ball.parent_type, ball.parent_bone = source, "BONE", bone_name("hand.r")
    else:
        for frame in (1, 6):
            ball.location.z = frame / 3
            ball.keyframe_insert("location", frame=frame)
    bpy.ops.wm.save_as_mainfile(filepath=str(clip := tmp_path / "clip.blend"), copy=True)
    ours = File(copy(clip, library / "big.glb", tmp_path / "out.glb", "--prop", "Ball"))
    primitive = ours.document["meshes"][ours.nodes[ours.by_name["Ball"]]["mesh"]]["primitives"][0]
    assert ours.document["materials"][primitive["material"]]["name"] == "Leather"
    corners = ours.values(primitive["attributes"]["POSITION"])
    matrix = ours.worlds(ours.posed(5))[ours.by_name["Ball"]]
    open_file(copy(clip, library / "big.glb", tmp_path / "out.blend", "--prop", "Ball"), for_motion=True)
    bpy.context.scene.frame_set(6)
    ball = next(thing for thing in bpy.data.objects if thing.name.startswith("Ball"))
    expected = np.array([ball.matrix_world @ vertex.co for vertex in ball.data.vertices]) @ TO_Y_UP.T
    assert np.linalg.norm((corners @ matrix[:3, :3].T + matrix[:3, 3])[:, None] - expected, axis=-1).min(1).max() < 1e-4


def as_vrm(library, version, path):
    gltf = read_gltf(library / "big.glb")
    nodes = {node["name"]: index for index, node in enumerate(gltf.document["nodes"])}
    bones = {role: nodes[bone_name(joint)] for joint, role in ROLES.items()}
    if version:
        table = {"VRMC_vrm": {"humanoid": {"humanBones": {role: {"node": node} for role, node in bones.items()}}}}
    else:
        old = {r: r.replace("ThumbProximal", "ThumbIntermediate").replace("Metacarpal", "Proximal") for r in bones}
        table = {"VRM": {"humanoid": {"humanBones": [{"bone": old[r], "node": node} for r, node in bones.items()]}}}
        gltf.document["nodes"][nodes["Big"]]["rotation"] = [0, 1, 0, 0]
    gltf.document |= {"extensions": table, "extensionsUsed": list(table)}
    write_gltf(path, gltf)
    return path


@pytest.mark.parametrize("version", [0, 1, None])
def test_a_vrma_follows_its_specification_and_plays_as_in_blender(library, tmp_path, version):
    target = library / "big.fbx" if version is None else as_vrm(library, version, tmp_path / "avatar.vrm")
    flags = ["-o", tmp_path / "out", "--format", "vrma", "--method", "copy"]
    assert camr("batch", library / "clips/walk.bvh", "--target", target, *flags) == 0
    ours = File(next((tmp_path / "out").rglob("walk.vrma")))
    extension = ours.document["extensions"]["VRMC_vrm_animation"]
    bones = {role: bone["node"] for role, bone in extension["humanoid"]["humanBones"].items()}
    assert extension["specVersion"] == "1.0" and ours.document["extensionsUsed"] == ["VRMC_vrm_animation"]
    assert set(bones) == set(ROLES.values()) and "meshes" not in ours.document
    targets = {(c["target"]["node"], c["target"]["path"]) for c in ours.document["animations"][0]["channels"]}
    assert {each for each in targets if each[1] != "rotation"} == {(bones["hips"], "translation")}
    rest = {role: ours.worlds(ours.nodes)[node][:3, 3] for role, node in bones.items()}
    arm = rest["leftHand"] - rest["leftUpperArm"]
    assert arm[0] > 0.99 * np.linalg.norm(arm) and rest["leftToes"][2] > rest["leftFoot"][2]
    worlds = ours.worlds(ours.posed(9))
    joints = np.array([worlds[bones[ROLES[joint]]][:3, 3] for joint in LIMB_JOINTS])
    in_blender = played(copy(library / "clips/walk.bvh", library / "big.glb", tmp_path / "out.blend"))[1]
    assert np.abs(joints - in_blender[9] @ TO_Y_UP.T).max() < (0.01 if version is None else 1e-4)


def with_scaled_joint(library, path, name, scale, *, undone):
    """If `undone`, the joints below and the bind matrices make up for the scale, as in a rig built in centimetres."""
    gltf, file = read_gltf(library / "big.glb"), File(library / "big.glb")
    nodes, skin, below = gltf.document["nodes"], gltf.document["skins"][0], [file.by_name[name]]
    nodes[below[0]]["scale"] = [scale] * 3
    for node in below if undone else ():
        below += nodes[node].get("children", [])
    for node in below[1:]:
        nodes[node]["translation"] = [each / scale for each in nodes[node]["translation"]]
    binds = file.values(skin["inverseBindMatrices"]).reshape(-1, 4, 4)
    scaled = binds.copy()
    scaled[np.isin(skin["joints"], below), :, :3] /= scale if undone else 1
    write_gltf(path, Gltf(gltf.document, gltf.binary.replace(binds.tobytes(), scaled.tobytes())))
    return path


def test_a_joint_keeps_its_own_scale(library, tmp_path):
    target = with_scaled_joint(library, tmp_path / "target.glb", "Head", 1.4, undone=False)
    ours = File(copy(library / "clips/walk.bvh", target, tmp_path / "out.glb"))
    assert np.allclose(ours.posed(7)[ours.by_name["Head"]]["scale"], 1.4)


def test_a_rig_in_centimetres_below_its_hips_is_the_same_character(library, tmp_path):
    target = with_scaled_joint(library, tmp_path / "target.glb", "Hips", 0.01, undone=True)
    plain, ours = (
        File(copy(library / "clips/walk.bvh", each, tmp_path / f"{each.stem}.out.glb"))
        for each in (library / "big.glb", target)
    )
    assert np.abs(ours.limbs(ours.posed(7)) - plain.limbs(plain.posed(7))).max() < 1e-4
    as_source = [played(copy(each.path, library / "big.glb", tmp_path / "again.blend"))[1] for each in (plain, ours)]
    assert np.abs(np.subtract(*as_source)).max() < 1e-3


def test_bind_matrices_that_also_unpack_the_vertices(library, tmp_path):
    gltf, file = read_gltf(library / "big.glb"), File(library / "big.glb")
    points = file.values(gltf.document["meshes"][0]["primitives"][0]["attributes"]["POSITION"])
    binds = file.values(gltf.document["skins"][0]["inverseBindMatrices"]).reshape(-1, 4, 4)
    unpack = np.array([[2, 0, 0, 0], [0, 2, 0, 0], [0, 0, 2, 0], [0, 1, 0, 1]], "<f4")
    binary = gltf.binary.replace(binds.tobytes(), (unpack @ binds).tobytes())
    binary = binary.replace(points.tobytes(), ((points - unpack[3, :3]) / 2).tobytes())
    gltf.document["skins"][0]["skeleton"] = file.by_name["Hips"]
    write_gltf(target := tmp_path / "target.glb", Gltf(gltf.document, binary))
    plain, ours = (File(copy(library / "clips/walk.bvh", e, tmp_path / f"o{e.name}")) for e in (file.path, target))
    assert np.abs(ours.limbs(ours.posed(7)) - plain.limbs(plain.posed(7))).max() < 1e-4


def test_a_merged_prop_keeps_its_sparse_accessors_and_extras():
    sparse = {"count": 1, "indices": {"bufferView": 0, "componentType": 5121}, "values": {"bufferView": 0}}
    primitive = {"indices": 0, "attributes": {"POSITION": 0}, "targets": [{"POSITION": 0}], "extras": {"mesh": 0}}
    lists = {"nodes": [{"mesh": 0}], "meshes": [{"primitives": [primitive]}], "accessors": [{"sparse": sparse}]}
    prop = Gltf(lists | {"bufferViews": [{}], "scenes": [{"nodes": [0]}]}, b"")
    merge(ours := Gltf({"accessors": [{}] * 3, "bufferViews": [{}] * 2}, b""), prop, 0, bytearray())
    assert ours.document["accessors"][3]["sparse"]["indices"] == {"bufferView": 2, "componentType": 5121}
    assert list(ours.document["meshes"][0]["primitives"][0].values()) == [
        3,
        {"POSITION": 3},
        [{"POSITION": 3}],
        {"mesh": 0},
    ]


def test_thumbs_in_a_vrma_rest_as_vrm_has_them_and_move_as_the_targets(library, tmp_path):
    def thumbs(file, nodes, names):
        worlds = file.worlds(nodes)
        steps = np.diff([worlds[file.by_name[name]][:3, 3] for name in names], axis=0)
        return steps / np.linalg.norm(steps, axis=1, keepdims=True)

    vrma, glb = (File(copy(library / "clips/hips.bvh", library / "big.glb", tmp_path / n)) for n in ("a.vrma", "a.glb"))
    for side, way in (("l", 1), ("r", -1)):
        joints = [f"thumb{number}.{side}" for number in (1, 2, 3)]
        roles = [ROLES[joint] for joint in joints]
        assert np.allclose(thumbs(vrma, vrma.nodes, roles), np.array([way, 0, 1]) / 2**0.5, atol=1e-3)
        assert np.allclose(
            thumbs(vrma, vrma.posed(3), roles), thumbs(glb, glb.posed(3), map(bone_name, joints)), atol=1e-3
        )
