"""Saves the open file, with new actions on its armature, in any supported format."""

from pathlib import Path

import bpy
import numpy as np

from ..errors import RetargetError
from ..files import staged
from ..formats.bvh import bvh_of
from ..formats.kinds import format_of
from ..scene.actions import assign, push_to_nla
from ..scene.rigs import read_poses, read_rig
from ..scene.sandbox import sandbox
from .importing import quiet


def export(path: Path, armature: bpy.types.Object, actions: dict[str, bpy.types.Action]) -> None:
    """`actions` are by the names that the file gives them.

    A .blend keeps its other actions; other formats drop them.
    """
    kind, scene = format_of(path), bpy.context.scene
    first, last = (round(frame) for frame in armature.animation_data.action.frame_range)
    scene.frame_start, scene.frame_end = max(first, 0), max(last, 0)
    scene.frame_set(first)
    if kind != "blend":
        bpy.data.batch_remove([action for action in bpy.data.actions if action not in actions.values()])
        for name, action in actions.items():
            action.name = name
    with staged(path) as partial:
        try:
            with quiet():
                if kind == "blend":
                    _save_blend(partial)
                elif kind == "bvh":
                    _write_bvh(partial, armature, range(first, last + 1))
                else:
                    _export_character(partial, kind, armature, list(actions.values()))
        except RuntimeError as error:
            raise RetargetError(f"Blender could not write '{path.name}': {error}. Try another format.") from error


def _save_blend(path: Path) -> None:
    # The file moves to its folder afterwards, so paths relative to the staging folder would break.
    if bpy.data.filepath:
        bpy.ops.file.make_paths_absolute()
    bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, relative_remap=False)


def _write_bvh(path: Path, armature: bpy.types.Object, frames: range) -> None:
    """Blender's own exporter ignores the object's transform and writes Z up, which other tools do not expect."""
    with sandbox() as box:
        poses, worlds = read_poses(box, box.add(armature), np.arange(len(armature.pose.bones)), frames)
    render = bpy.context.scene.render
    bvh = bvh_of(read_rig(armature, worlds[0]), worlds[:, None] @ poses, render.fps / render.fps_base)
    path.write_text(bvh.text(), encoding="utf-8")


def _export_character(path: Path, kind: str, armature: bpy.types.Object, actions: list[bpy.types.Action]) -> None:
    bpy.data.batch_remove({bone.custom_shape for bone in armature.pose.bones} - {None})
    tracks = armature.animation_data.nla_tracks
    for track in list(tracks):
        tracks.remove(track)
    for action in actions:  # both exporters make a named animation of each NLA track
        assign(armature, action)
        push_to_nla(armature)
    if kind == "fbx":
        bpy.ops.export_scene.fbx(
            filepath=str(path),
            add_leaf_bones=False,
            use_mesh_modifiers=False,
            bake_anim_use_all_actions=False,
            bake_anim_simplify_factor=0,
        )
    else:
        bpy.ops.export_scene.gltf(filepath=str(path), export_format="GLB" if kind == "glb" else "GLTF_SEPARATE")
