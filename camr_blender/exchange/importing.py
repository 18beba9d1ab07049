"""Opens a character or a clip as the only thing in Blender. For the command line, where no user's scene is open."""

import importlib.util
import json
import os
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

import bpy
import numpy as np

from ..common.console import quiet
from ..errors import RetargetError
from ..formats.bvh import read_bvh
from ..formats.diagnosis import OLDEST_FBX, diagnose, fbx_version, start_of
from ..formats.estimates.conventions import Conventions
from ..formats.estimates.reading import read_performances
from ..formats.gltf import add_skeleton, anchor_files, humanoid_nodes, read_gltf, spring_nodes, write_gltf
from ..formats.gltf_animation import name_animations
from ..formats.gltf_skins import binds_show_a_pose, unscale_joints
from ..formats.kinds import ESTIMATES, GLTF, USD, format_of
from ..formats.usd import in_frames
from ..formats.vrm_faces import loosen_face_nodes, name_targets, read_expressions, read_look_at
from ..humanoid.rig.hierarchy import FEWEST_BONES
from ..scene.data.actions import animates, curves_of, playing_actions
from ..scene.data.skins import meshes_of
from ..scene.reading.faces import EXPRESSION
from ..scene.reading.humanoid_table import FACE, GRAVITY, MESH, ROLE, SPRING
from ..scene.writing.estimates import add_performances
from .fbx_layout import remember_layout
from .gltf_origin import NODE, SCALE, remember_origin

USUAL_FPS = 30
AS_IN_FILE = Conventions()


def set_frame_rate(fps: float) -> None:
    render = bpy.context.scene.render
    render.fps = max(1, round(fps))
    render.fps_base = 1.0 if abs(render.fps / fps - 1) < 5e-4 else render.fps / fps


def empty_scene(fps: float = USUAL_FPS) -> None:
    with quiet():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    set_frame_rate(fps)


def open_file(
    path: Path, armature: str | None = None, *, for_motion: bool, conventions: Conventions = AS_IN_FILE
) -> bpy.types.Object:
    """Returns the named armature, or else the file's main one."""
    kind = format_of(path)
    if not path.is_file():
        raise RetargetError(f"'{path}' does not exist. Check the path.")
    if kind in ESTIMATES:
        performances = read_performances(path, conventions)
        empty_scene(next(iter(performances.values())).motion.fps)
        return add_performances(os.fsencode(path.stem).decode(errors="replace"), performances)
    if conventions != AS_IN_FILE:
        raise RetargetError(
            f"'{path.name}' gives its own axes, units and frame rate. Drop --source-up, --source-units, "
            f"--source-handedness and --source-fps, which are for .{', .'.join(ESTIMATES)}."
        )
    try:
        _load(path.resolve(), kind, for_motion)
    except OSError as error:
        raise RetargetError(f"Cannot read '{path}': {error.strerror}. Check its permissions.") from error
    except RuntimeError as error:
        lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith("Location")]
        raise RetargetError(diagnose(path, kind, " ".join(lines[-1:]).strip())) from error
    if bpy.context.object and bpy.context.object.mode == "EDIT":
        bpy.ops.object.mode_set(mode="OBJECT")
    armatures = {thing.name: thing for thing in bpy.context.scene.objects if thing.type == "ARMATURE"}
    if not armatures:
        raise RetargetError(f"'{path.name}' has no armature. Use a file with a rigged character.")
    if armature is None:
        return max(
            armatures.values(),
            key=lambda a: (for_motion and bool(playing_actions(a)), bool(meshes_of(a)), len(a.data.bones)),
        )
    if armature not in armatures:
        raise RetargetError(f"'{path.name}' has no armature named '{armature}'. Choose one of: {', '.join(armatures)}.")
    return armatures[armature]


def actions_of(armature: bpy.types.Object) -> list[bpy.types.Action]:
    return [action for action in bpy.data.actions if animates(action, armature)]


def _load(path: Path, kind: str, for_motion: bool) -> None:
    if kind == "blend":
        with quiet():
            bpy.ops.wm.open_mainfile(filepath=str(path), load_ui=False, use_scripts=False)
        return
    empty_scene()
    with quiet(), tempfile.TemporaryDirectory() as folder:
        if kind == "bvh":
            _load_bvh(path, Path(folder))
        elif kind == "fbx":
            _load_fbx(path)
        elif kind in USD:
            _load_usd(path, Path(folder))
        elif kind in GLTF:
            _load_gltf(path, Path(folder), for_motion)


def _load_bvh(path: Path, folder: Path) -> None:
    """Blender's importer reads in the locale's encoding and needs unique names, so it gets numbers for names."""
    if not path.stat().st_size or start_of(path).lstrip().startswith((b"version https", b"<")):
        raise RuntimeError("it is no BVH file")
    bvh = read_bvh(path)
    numbered = replace(bvh.with_whole_channels(), names=tuple(f"camr{joint}" for joint in range(len(bvh.names))))
    (clean := folder / "clip.bvh").write_text(numbered.text(), encoding="ascii")
    bpy.ops.import_anim.bvh(filepath=str(clean))
    armature = bpy.context.view_layer.objects.active
    for number, name in zip(numbered.names, bvh.names, strict=True):
        armature.data.bones[number].name = name
    armature.name = armature.animation_data.action.name = os.fsencode(path.stem).decode(errors="replace")
    set_frame_rate(1 / bvh.frame_time)


def _load_fbx(path: Path) -> None:
    version = fbx_version(path)
    try:
        bpy.ops.import_scene.fbx(filepath=str(path))
    except RuntimeError:
        # The newer importer reads ASCII and old files. It also reads lights, on which the older one fails in 5.0.
        sound = version is not None and (version < OLDEST_FBX or bpy.app.version >= (5, 0))
        if not sound or bpy.app.version < (4, 5):
            raise
        empty_scene()
        bpy.ops.wm.fbx_import(filepath=str(path))
    if version is not None and version >= OLDEST_FBX:
        remember_layout(path)


def _load_usd(path: Path, folder: Path) -> None:
    """The importer makes a frame of each time code, so a stage in other units is seen through one that rescales it."""
    if importlib.util.find_spec("pxr") is None and hasattr(bpy.utils, "expose_bundled_modules"):
        bpy.utils.expose_bundled_modules()
    fps = None
    if importlib.util.find_spec("pxr"):
        path, fps = in_frames(path, folder)
    if "FINISHED" not in bpy.ops.wm.usd_import(filepath=str(path)):
        raise RuntimeError("its stage does not open")
    if fps is None and bpy.data.actions:
        raise RetargetError(
            f"This Blender cannot tell the frame rate of '{path.name}'. Use Blender 4.4 or later, or install usd-core."
        )
    set_frame_rate(fps or USUAL_FPS)


def _load_gltf(path: Path, folder: Path, for_motion: bool) -> None:
    try:
        gltf = read_gltf(path)
        roles = {node: role for role, node in humanoid_nodes(gltf).items()}
        springs = spring_nodes(gltf)
        of_face = loosen_face_nodes(gltf)
        add_skeleton(gltf, FEWEST_BONES, of_face)
        name_targets(gltf)
        look_at = read_look_at(gltf)
        face = {"format_version": 1, "expressions": list(map(asdict, read_expressions(gltf)))}
        face["look_at"] = look_at and asdict(look_at)
        animations = name_animations(gltf)
        scales = unscale_joints(gltf, path.parent)
        how = {"bone_heuristic": "BLENDER", "guess_original_bind_pose": binds_show_a_pose(gltf, path.parent)}
        for index, node in enumerate(gltf.document.get("nodes", [])):
            extras = node["extras"] if isinstance(node.get("extras"), dict) else {}
            node["extras"] = extras | {NODE: index} | ({ROLE: roles[index]} if index in roles else {})
            node["extras"] |= (
                {SPRING: springs[index].stiffness, GRAVITY: springs[index].gravity} if index in springs else {}
            )
            node["extras"] |= {SCALE: scales[index].ravel().tolist()} if index in scales else {}
            node["extras"] |= {EXPRESSION: of_face[index]} if index in of_face else {}
            node["extras"] |= {FACE: json.dumps(face)} if roles.get(index) == "hips" else {}
        for index, mesh in enumerate(gltf.document.get("meshes", [])):
            if isinstance(mesh.get("extras"), dict) and "targetNames" in mesh["extras"]:
                mesh["extras"] |= {MESH: index}
        anchor_files(gltf, path.parent)
        write_gltf(copy := folder / ("copy.gltf" if gltf.binary is None else "copy.glb"), gltf)
    except (ValueError, TypeError, FileNotFoundError, KeyError, AttributeError, IndexError) as error:
        raise RuntimeError(str(error)) from error
    bpy.ops.import_scene.gltf(filepath=str(copy), **how)
    # glTF keys are in seconds, so only their spacing shows the rate that they were made at.
    if for_motion and (fps := _key_rate()) != USUAL_FPS:
        empty_scene(fps)
        bpy.ops.import_scene.gltf(filepath=str(copy), **how)
    armature = next((thing for thing in bpy.data.objects if thing.type == "ARMATURE"), None)
    for empty in (thing for thing in bpy.data.objects if EXPRESSION in thing):
        empty.parent = armature
    remember_origin(path, animations)


def _key_rate() -> int:
    longest = max(
        (c for action in bpy.data.actions for c in curves_of(action)),
        key=lambda c: len(c.keyframe_points),
        default=None,
    )
    if longest is None or len(longest.keyframe_points) < 3:
        return USUAL_FPS
    fps = round(USUAL_FPS / np.median(np.diff([key.co.x for key in longest.keyframe_points])))
    return fps if 20 <= fps <= 240 else USUAL_FPS
