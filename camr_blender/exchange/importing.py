"""Opens a character or a clip as the only thing in Blender. For the command line, where no user's scene is open."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import bpy
import numpy as np

from ..errors import RetargetError
from ..formats.bvh import read_bvh
from ..formats.kinds import format_of
from ..scene.actions import animates, curves_of, playing_actions
from ..scene.skins import meshes_of

USUAL_FPS = 30


@contextmanager
def quiet() -> Iterator[None]:
    """Silences importers, exporters and the renderer, which print from C."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = os.dup(1), os.dup(2)
    with Path(os.devnull).open("w") as sink:
        os.dup2(sink.fileno(), 1)
        os.dup2(sink.fileno(), 2)
    try:
        yield
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        for stream, original in enumerate(saved, 1):
            os.dup2(original, stream)
            os.close(original)


def set_frame_rate(fps: float) -> None:
    render = bpy.context.scene.render
    render.fps = max(1, round(fps))
    render.fps_base = 1.0 if abs(render.fps / fps - 1) < 5e-4 else render.fps / fps


def empty_scene(fps: float = USUAL_FPS) -> None:
    with quiet():
        bpy.ops.wm.read_homefile(use_empty=True)
    set_frame_rate(fps)


def open_file(path: Path, armature: str | None = None, *, for_motion: bool) -> bpy.types.Object:
    """Returns the named armature, or else the file's main one."""
    kind = format_of(path)
    if not path.is_file():
        raise RetargetError(f"'{path}' does not exist. Check the path.")
    try:
        _load(path.resolve(), kind, for_motion)
    except RuntimeError as error:
        lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith("Location")]
        raise RetargetError(
            f"Blender cannot read '{path.name}' ({' '.join(lines[-1:]).strip()}). "
            "It may be truncated or damaged: export or copy it again."
        ) from error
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
    with quiet():
        if kind == "bvh":
            _load_bvh(path)
        elif kind == "fbx":
            _load_fbx(path)
        else:
            bpy.ops.import_scene.gltf(filepath=str(path))
    # glTF keys are in seconds, so only their spacing shows the rate that they were made at.
    if kind in ("glb", "gltf") and for_motion and (fps := _key_rate()) != USUAL_FPS:
        empty_scene(fps)
        with quiet():
            bpy.ops.import_scene.gltf(filepath=str(path))


def _load_bvh(path: Path) -> None:
    bvh = read_bvh(path)
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder) / f"{path.stem}.bvh"
        clean.write_text(bvh.text(), encoding="utf-8")
        bpy.ops.import_anim.bvh(filepath=str(clean))
    set_frame_rate(1 / bvh.frame_time)


def _load_fbx(path: Path) -> None:
    try:
        bpy.ops.import_scene.fbx(filepath=str(path))
    except RuntimeError:
        if bpy.app.version < (5, 0):
            raise
        empty_scene()  # in 5.0 that importer fails on lights, and the newer one does not
        bpy.ops.wm.fbx_import(filepath=str(path))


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
