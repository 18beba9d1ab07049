"""Writes a glTF file of a character that came from no such file.

Blender's exporter writes all but the armature's own animation, which would take it longer than the solve.
"""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import bpy
import numpy as np

from ..formats.gltf import Gltf, parents_of, read_gltf, stretch_time
from ..formats.gltf_animation import NodeClip, add_clips, world_matrix
from ..formats.gltf_package import open_buffer, write_packed, write_separate
from ..humanoid.types import Array
from ..scene.data.actions import assign
from ..scene.data.rigs import read_poses
from ..scene.data.sandbox import sandbox
from .gltf_origin import TO_FILE, frames_and_seconds

ITSELF = -1  # in place of a bone's number


def write_gltf(path: Path, home: Path, armature: bpy.types.Object, actions: Sequence[bpy.types.Action]) -> None:
    """All else that moves is laid out as strips. The file will be moved to the folder `home`."""
    is_packed = path.suffix.lower() == ".glb"
    with tempfile.TemporaryDirectory() as folder:
        _export_rest(written := Path(folder, "written.glb" if is_packed else "written.gltf"))
        gltf, placed = read_gltf(written), np.array(armature.matrix_world)
        buffer, data = open_buffer(gltf, written.parent, packed=True)
        add_clips(gltf, [_clip(gltf, armature, placed, action) for action in actions], buffer, data)
        if is_packed:
            write_packed(path, gltf, written.parent, buffer, data)
        else:
            write_separate(path, gltf, written.parent, buffer, data, home)


def _export_rest(path: Path) -> None:
    """The exporter gets a fractional frame rate wrong, so it is given a whole one, and its times are corrected."""
    render = bpy.context.scene.render
    base, render.fps_base = render.fps_base, 1
    how = {"export_merge_animation": "NLA_TRACK"} if bpy.app.version >= (4, 4) else {}
    try:
        kind = "GLB" if path.suffix == ".glb" else "GLTF_SEPARATE"
        bpy.ops.export_scene.gltf(filepath=str(path), export_format=kind, export_anim_single_armature=False, **how)
    finally:
        render.fps_base = base
    if base != 1:
        stretch_time(path, base)


def _nodes(gltf: Gltf, armature: bpy.types.Object) -> Iterator[tuple[int, int]]:
    """The armature's node and each bone's, with its number. An object may have a bone's name."""
    nodes, numbers = gltf.document["nodes"], {bone.name: at for at, bone in enumerate(armature.pose.bones)}

    def below(node: int, bones: Sequence[bpy.types.Bone]) -> Iterator[tuple[int, int]]:
        named = {nodes[child].get("name"): child for child in nodes[node].get("children", ())[::-1]}
        for bone in (bone for bone in bones if bone.name in named):
            yield named[bone.name], numbers[bone.name]
            yield from below(named[bone.name], bone.children)

    roots = [bone for bone in armature.data.bones if not bone.parent]
    found = ([(at, ITSELF), *below(at, roots)] for at, node in enumerate(nodes) if node.get("name") == armature.name)
    yield from max(found, key=len)


def _clip(gltf: Gltf, armature: bpy.types.Object, placed: Array, action: bpy.types.Action) -> NodeClip:
    """`placed` is where the armature stood when the file was written. Each node moves as its bone does."""
    assign(armature, action)
    (frames, seconds), parents, worlds = frames_and_seconds(action), parents_of(gltf), {}
    with sandbox() as box:
        poses, places = read_poses(box, box.add(armature), range(len(armature.pose.bones)), frames, as_stretched=True)
    for node, bone in _nodes(gltf, armature):
        move = (
            np.eye(4) if bone == ITSELF else poses[:, bone] @ np.linalg.inv(armature.pose.bones[bone].bone.matrix_local)
        )
        worlds[node] = TO_FILE @ places @ move @ np.linalg.inv(TO_FILE @ placed) @ world_matrix(gltf, node, {}, parents)
    names = [each.get("name") for each in gltf.document.get("animations", [])]
    return NodeClip(action.name, seconds, worlds, amends=names.index(action.name) if action.name in names else None)
