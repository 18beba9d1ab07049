"""Saves the open file, with new actions on its armature, in any supported format."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import bpy
import numpy as np

from ..common.console import quiet
from ..common.files import staged
from ..common.settings import Contents
from ..errors import RetargetError
from ..formats.bvh import bvh_of
from ..formats.kinds import GLTF, OUTPUTS, format_of
from ..formats.vrma import write_vrma
from ..humanoid.face.types import Face
from ..scene.data.actions import assign, set_keys
from ..scene.data.keys import rotation_channel
from ..scene.data.object_root import rest_placement
from ..scene.data.rigs import poses_of, read_rig
from .fbx_layout import forget_layout, mend_export, recalled_layout
from .gltf_export import write_gltf
from .gltf_origin import forget_origin, frames_and_seconds, origin, write_into
from .props import hang_from_own_bone
from .stripping import keep_deforming_bones
from .strips import Companions, Tracks, curves_beside, lay_out, sampled
from .textures import link_textures_directly, name_images
from .vrm_animation import read_humanoid


def export(
    path: Path,
    armature: bpy.types.Object,
    actions: dict[str, bpy.types.Action],
    contents: Contents | None = None,
    props: Sequence[bpy.types.Object] = (),
    face: Face | None = None,
) -> None:
    """`actions` are by the names that the file gives them. `face` is for a .vrma, which needs no shapes to hold one.

    A .blend keeps its other actions, and so does a glTF file that is written back whole. Other formats drop them.
    """
    kind, scene, contents = format_of(path, OUTPUTS), bpy.context.scene, contents or Contents()
    *_, shown = actions.values()
    first, last = (round(frame) for frame in shown.frame_range)
    beside = {name: curves_beside(armature, action) for name, action in actions.items()}
    if kind != "blend":
        _play_only(armature, shown)
    scene.frame_start, scene.frame_end = max(first, 0), max(last, 0)
    scene.frame_set(first)
    with staged(path) as partial:
        try:
            with quiet():
                if kind == "blend":
                    _save_blend(partial)
                elif kind == "vrma":
                    write_vrma(partial, read_humanoid(armature, actions, contents.bones, face))
                elif kind in GLTF and contents == Contents() and (original := origin()):
                    write_into(original, partial, path.parent, armature, actions, props, beside)
                elif kind == "bvh":
                    _reduce(armature, actions, contents, [])
                    _write_bvh(partial, armature, range(first, last + 1))
                else:
                    tracks = [_tracks(beside[name], action, contents) for name, action in actions.items()]
                    _reduce(armature, actions, contents, [prop for prop in props if prop.animation_data])
                    _export_character(partial, path.parent, armature, list(actions.values()), tracks)
        except RuntimeError as error:
            raise RetargetError(f"Blender could not write '{path.name}': {error}. Try another format.") from error


def _tracks(beside: Companions, action: bpy.types.Action, contents: Contents) -> dict[bpy.types.ID, Tracks]:
    """Of those that stay in the file."""
    kept = (each for each in beside if contents.meshes or getattr(each, "type", "") in ("ARMATURE", "EMPTY"))
    return {owner: sampled(beside[owner], frames_and_seconds(action)[0]) for owner in kept}


def _reduce(
    armature: bpy.types.Object,
    actions: dict[str, bpy.types.Action],
    contents: Contents,
    moving_props: list[bpy.types.Object],
) -> None:
    """Leaves in the scene what the file is to hold."""
    kept = {*actions.values(), *(prop.animation_data.action for prop in moving_props)}
    bpy.data.batch_remove([action for action in bpy.data.actions if action not in kept])
    for name, action in actions.items():
        action.name = name
    if contents.deform_only:
        keep_deforming_bones(armature, list(actions.values()), contents.bones)
    for prop in moving_props:
        hang_from_own_bone(prop, armature)
    if not contents.meshes:
        bpy.data.batch_remove([each for each in bpy.data.objects if each.type not in ("ARMATURE", "EMPTY")])


def _play_only(armature: bpy.types.Object, action: bpy.types.Action) -> None:
    animation = armature.animation_data
    for track in list(animation.nla_tracks):
        animation.nla_tracks.remove(track)
    assign(armature, action)
    animation.action_blend_type, animation.action_influence = "REPLACE", 1.0


def _save_blend(path: Path) -> None:
    forget_layout()
    forget_origin()
    # The file moves to its folder afterwards, so paths relative to the staging folder would break.
    if bpy.data.filepath:
        bpy.ops.file.make_paths_absolute()
    bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, relative_remap=False)


def _write_bvh(path: Path, armature: bpy.types.Object, frames: range) -> None:
    """Blender's own exporter ignores the object's transform and writes Z up, which other tools do not expect."""
    poses, worlds = poses_of(armature, frames)
    render = bpy.context.scene.render
    bvh = bvh_of(read_rig(armature, rest_placement(armature)), worlds[:, None] @ poses, render.fps / render.fps_base)
    path.write_text(bvh.text(), encoding="utf-8")


def _export_character(
    path: Path,
    home: Path,
    armature: bpy.types.Object,
    actions: list[bpy.types.Action],
    beside: list[dict[bpy.types.ID, Tracks]],
) -> None:
    """The file will be moved to the folder `home`."""
    bpy.data.batch_remove({bone.custom_shape for bone in armature.pose.bones} - {None})
    scene, is_fbx = bpy.context.scene, format_of(path, OUTPUTS) == "fbx"
    scene.frame_start, scene.frame_end = 0, lay_out(armature, actions, beside, in_a_row=is_fbx)
    scene.frame_set(0)
    if is_fbx:
        _show_rest_pose(armature)
        _write_fbx(path, armature)
    else:
        write_gltf(path, home, armature, actions)


def _show_rest_pose(armature: bpy.types.Object) -> None:
    """Nodes get the pose of the current frame, so that frame is put where no strip plays.

    There Blender resets all that strips animate, so an action holds the object itself where it starts.
    """
    scene = bpy.context.scene
    assign(armature, bpy.data.actions.new("Rest"))
    for channel in ("location", rotation_channel(armature), "scale"):
        set_keys(armature, channel, "Rest", [0], np.array([getattr(armature, channel)[:]]))
    scene.frame_set(scene.frame_end + 2)
    armature.data.pose_position = "POSE"
    for bone in armature.pose.bones:
        bone.matrix_basis.identity()
    bpy.context.view_layer.update()


def _write_fbx(path: Path, armature: bpy.types.Object) -> None:
    layout, units = recalled_layout(), bpy.context.scene.unit_settings
    if layout.parents:  # in the target's own units
        units.system, units.scale_length = "METRIC", layout.unit / 100
    link_textures_directly()
    with tempfile.TemporaryDirectory() as folder:
        name_images(Path(folder))
        bpy.ops.export_scene.fbx(
            filepath=str(path),
            add_leaf_bones=False,
            use_mesh_modifiers=False,
            bake_anim_use_all_actions=False,
            bake_anim_simplify_factor=0,
            path_mode="COPY",
            embed_textures=True,
            axis_up=layout.up,
            axis_forward=layout.forward,
            apply_scale_options="FBX_SCALE_UNITS",
            global_scale=100 / layout.unit if layout.parents else 1,
        )
    mend_export(path, layout, armature.name)
