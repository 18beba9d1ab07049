"""Writes animation into the glTF or VRM file that the open scene came from, so that all else in it stays as it is."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np

from ..formats.bvh import Y_UP_TO_Z_UP
from ..formats.gltf import Gltf, parents_of, read_gltf
from ..formats.gltf_animation import NodeClip, add_clips, split, world_matrix
from ..formats.gltf_package import merge, open_buffer, write_packed, write_separate
from ..formats.vrm_faces import name_targets
from ..humanoid.types import Array
from ..scene.data.actions import assign
from ..scene.data.companions import LONGEST_NAME
from ..scene.data.results import ORIGIN
from ..scene.data.sandbox import sandbox
from ..scene.data.skins import PROP_COPY
from ..scene.reading.humanoid_table import MESH
from .strips import Companions, sampled

NODE = "camr_gltf_node"  # a custom property of bones and objects: the node that each was made of
SCALE = "camr_gltf_scale"  # of bones: the matrix that `unscale_joints` took out of the node
_ORIGIN, _ANIMATIONS = "camr_gltf_origin", "camr_gltf_animations"
TO_FILE = Y_UP_TO_Z_UP.T


def remember_origin(path: Path, animations: list[str]) -> None:
    """The importer names an NLA track after each of the `animations`."""
    bpy.context.scene[_ORIGIN] = os.fsencode(path)
    tracks = (track for thing in bpy.data.objects if thing.animation_data for track in thing.animation_data.nla_tracks)
    numbers = {name.encode()[:LONGEST_NAME].decode(errors="ignore"): at for at, name in enumerate(animations)}
    bpy.context.scene[_ANIMATIONS] = json.dumps(
        {strip.action.name: numbers.get(track.name) for track in tracks for strip in track.strips}
    )


def origin() -> Path | None:
    return Path(os.fsdecode(bpy.context.scene[_ORIGIN])) if _ORIGIN in bpy.context.scene else None


def forget_origin() -> None:
    for name in (_ORIGIN, _ANIMATIONS):
        bpy.context.scene.pop(name, None)
    for thing in bpy.data.objects:
        bones = [*thing.pose.bones, *thing.data.bones] if thing.pose else []
        for owner in (thing, *bones):
            for name in {NODE, SCALE} & {*owner.keys()}:
                del owner[name]


def frames_and_seconds(action: bpy.types.Action) -> tuple[range, Array]:
    first, last = (round(frame) for frame in action.frame_range)
    render = bpy.context.scene.render
    return range(first, last + 1), np.arange(last + 1 - first) * render.fps_base / render.fps


def node_clips(
    armature: bpy.types.Object, actions: Mapping[str, bpy.types.Action], props: Mapping[int, bpy.types.Object]
) -> list[NodeClip]:
    """The importer gives a bone its node's own axes, and an object those axes turned to Z up."""
    bones = {bone.bone[NODE]: number for number, bone in enumerate(armature.pose.bones) if NODE in bone.bone}
    things, clips = dict(props) | ({armature[NODE]: armature} if NODE in armature else {}), []
    scales = np.array([np.reshape(armature.pose.bones[at].bone.get(SCALE, np.eye(4)), (4, 4)) for at in bones.values()])
    flat = np.empty(16 * len(armature.pose.bones), np.float32)
    for name, action in actions.items():
        assign(armature, action)
        frames, seconds = frames_and_seconds(action)
        worlds = np.empty((len(bones) + len(things), len(frames), 4, 4))
        with sandbox() as box:
            for thing in (armature, *things.values()):
                box.add(thing)
            for column, frame in enumerate(frames):
                evaluated = armature.evaluated_get(graph := box.evaluate(frame))
                evaluated.pose.bones.foreach_get("matrix", flat)
                poses = flat.reshape(-1, 4, 4)[list(bones.values())].transpose(0, 2, 1)
                worlds[: len(bones), column] = np.array(evaluated.matrix_world) @ poses @ scales.reshape(-1, 4, 4)
                for row, thing in enumerate(things.values(), len(bones)):
                    worlds[row, column] = np.array(thing.evaluated_get(graph).matrix_world) @ Y_UP_TO_Z_UP
        clips.append(NodeClip(name, seconds, dict(zip([*bones, *things], TO_FILE @ worlds, strict=True))))
    return clips


def write_into(
    original: Path,
    path: Path,
    home: Path,
    armature: bpy.types.Object,
    actions: Mapping[str, bpy.types.Action],
    props: Sequence[bpy.types.Object],
    beside: Mapping[str, Companions],
) -> None:
    """`path` is a .glb or a .gltf, which will be moved to the folder `home`."""
    gltf, packed = read_gltf(original), path.suffix.lower() == ".glb"
    buffer, data = open_buffer(gltf, original.parent, packed=packed)
    added = {merge(gltf, _exported(prop), buffer, data): prop for prop in props}
    clips = node_clips(armature, actions, added)
    for node, prop in added.items():
        _attach(gltf, node, prop, clips[0])
    still = {node for node, prop in added.items() if not prop.animation_data}
    clips = [replace(clip, worlds={n: w for n, w in clip.worlds.items() if n not in still}) for clip in clips]
    add_clips(gltf, [_completed(gltf, clip, actions[clip.name], beside[clip.name]) for clip in clips], buffer, data)
    if packed:
        write_packed(path, gltf, original.parent, buffer, data)
    else:
        write_separate(path, gltf, original.parent, buffer, data, home)


def _completed(gltf: Gltf, clip: NodeClip, action: bpy.types.Action, beside: Companions) -> NodeClip:
    """A cleaned clip keeps its time and all else that it moved. A retarget gets its face."""
    frames, render = frames_and_seconds(action)[0], bpy.context.scene.render
    if ORIGIN in action and (number := json.loads(bpy.context.scene[_ANIMATIONS]).get(action[ORIGIN].name)) is not None:
        return replace(clip, seconds=clip.seconds + frames[0] * render.fps_base / render.fps, amends=number)
    name_targets(named := Gltf(deepcopy({part: gltf.document.get(part, []) for part in ("meshes", "accessors")}), None))
    nodes = gltf.document["nodes"]
    weights: dict[int, Array] = {}
    for thing in bpy.data.objects:
        key = getattr(thing.data, "shape_keys", None)
        if key and key in beside and MESH in thing.data:
            played = {path: values for (path, _), values in sampled(beside[key], frames).items()}
            blocks = map(key.key_blocks.get, named.document["meshes"][thing.data[MESH]]["extras"]["targetNames"])
            columns = [played.get(block.path_from_id("value"), block.value) if block else 0.0 for block in blocks]
            own = [at for at, node in enumerate(nodes) if node.get("mesh") == thing.data[MESH]]
            values = np.column_stack(np.broadcast_arrays(*columns, frames)[:-1])
            weights |= dict.fromkeys([thing[NODE]] if thing.get(NODE) in own else own, values)
    return replace(clip, weights=weights)


def _exported(prop: bpy.types.Object) -> Gltf:
    """The prop and its children alone."""
    holder, prop.parent = (prop.parent, prop.parent_bone, prop.parent_type), None
    pieces = {prop, *prop.children_recursive}
    for thing in bpy.context.view_layer.objects:
        thing.select_set(thing in pieces)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "prop.glb")
        bpy.ops.export_scene.gltf(filepath=str(path), use_selection=True, export_animations=False, export_skins=False)
        prop.parent, prop.parent_bone, prop.parent_type = holder
        return read_gltf(path)


def _attach(gltf: Gltf, node: int, prop: bpy.types.Object, clip: NodeClip) -> None:
    """Under what holds it, where it is on the clip's first frame."""
    document = gltf.document
    holder = prop.parent.data.bones.get(prop.parent_bone, prop.parent) if prop.parent else {}
    if (parent := holder.get(NODE, -1)) >= 0:
        document["nodes"][parent].setdefault("children", []).append(node)
    else:
        document.setdefault("scenes", [{}])[document.get("scene", 0)].setdefault("nodes", []).append(node)
    local = np.linalg.inv(world_matrix(gltf, parent, clip.worlds, parents_of(gltf))) @ clip.worlds[node]
    placed = {path: values[0].tolist() for path, values in split(local[:1], {}).items()}
    document["nodes"][node] |= {"name": prop[PROP_COPY]} | placed
