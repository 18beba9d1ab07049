"""Pictures and videos that compare motions side by side."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

import bpy
import numpy as np

from ..common.console import quiet
from ..common.files import staged
from ..errors import RetargetError
from ..humanoid.pose import blend_skin, skinning_transforms
from ..humanoid.rotations import from_rotation_vector
from ..humanoid.types import Array, Character, Motion
from ..worker.requests import Thing

CELL = (145.0, 205.0)  # cm across and up
PIXELS_PER_CM = 1.6
VIEW = from_rotation_vector(np.array([0, 0, np.radians(20)]))
SIDE_VIEW = from_rotation_vector(np.array([0, 0, np.radians(78)]))
VIDEO_SECONDS = 10
STUDIO, STAMPS = "camr studio", 2048  # Blender writes the scene's name within so many bytes of a picture's start
_THING_COLOUR = (0.85, 0.7, 0.35, 1)
_COLOURS = ((0.62, 0.66, 0.72, 1), (0.92, 0.48, 0.36, 1), (0.36, 0.72, 0.62, 1))


@dataclass(frozen=True)
class PicturedBody:
    label: str
    character: Character
    motion: Motion
    size: float = 1.0
    partners: Sequence["PicturedBody"] = ()
    things: Sequence[Thing] = ()

    def _skin(self, frame: int) -> Array:
        transforms = skinning_transforms(self.character, self.motion.take(slice(frame, frame + 1)))[0]
        return self.size * blend_skin(self.character.vertices, self.character.weights, transforms)

    def meshes(self, frame: int) -> list[tuple[Array, Array]]:
        """The vertices and triangles of the characters, then of the things, as the camera sees them."""
        bodies = [self, *self.partners]
        centre = np.mean([each.size * each.motion.root[frame] for each in bodies], 0) * (1, 1, 0)
        view = SIDE_VIEW if self.partners or self.things or self.character.plan else VIEW
        if self.character.plan:  # a creature is longer than a cell is wide
            view = view * min(0.9 * CELL[0] / (self.size * np.ptp(self.character.vertices, axis=0).max()), 1)
            centre = np.append(self._skin(frame)[:, :2].mean(0), 0)
        meshes = [((each._skin(frame) - centre) @ view.T, each.character.triangles) for each in bodies]
        for thing in self.things:
            path = thing.path[min(frame, len(thing.path) - 1)]
            meshes.append(((thing.vertices @ path[:, :3].T + path[:, 3] - centre) @ view.T, thing.triangles))
        return meshes


def check_preview_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".mp4"):
        raise RetargetError(f"A preview must be a .png picture or an .mp4 video, not '{path.name}'.")


def picture_beside(output: Path) -> Path:
    """A name of its own, unless that is free or an earlier preview's. A texture is often named as its character is."""
    names = chain([output.with_suffix(".png")], (output.with_suffix(f".preview{number}.png") for number in count(1)))
    return next(path for path in names if not path.exists() or STUDIO.encode() in path.read_bytes()[:STAMPS])


def render_picture(path: Path, columns: Sequence[tuple[Sequence[PicturedBody], int]]) -> None:
    """Each column has a frame, and a performer for each row."""
    labels = [performer.label for performer in columns[0][0]]
    with _studio(len(columns) + 0.5, len(labels)) as scene, staged(path) as partial, quiet():
        for row, label in enumerate(labels):
            level = (len(labels) - 1 - row) * CELL[1]
            _add_label(scene, label.replace(" ", "\n"), (0.3 * CELL[0], level + 95))
            for column, (performers, frame) in enumerate(columns):
                _add_bodies(scene, performers[row], frame, ((column + 1) * CELL[0], level + 8), _COLOURS[row])
        scene.render.filepath, scene.render.use_file_extension = str(partial), False
        scene.render.image_settings.color_mode, scene.render.image_settings.compression = "RGB", 90
        bpy.ops.render.render(write_still=True, scene=scene.name)


def render_video(path: Path, performers: Sequence[PicturedBody]) -> None:
    """The first seconds, at no more than 30 frames a second."""
    motion = performers[0].motion
    step = max(1, round(motion.fps / 30))
    with _studio(len(performers), 1.08) as scene, staged(path) as partial, quiet():
        bodies = [
            _add_bodies(scene, p, 0, ((column + 0.5) * CELL[0], 8), _COLOURS[column])
            for column, p in enumerate(performers)
        ]
        for column, performer in enumerate(performers):
            _add_label(scene, performer.label, ((column + 0.5) * CELL[0], CELL[1]))

        def pose(*unused: object) -> None:
            for own, performer in zip(bodies, performers, strict=True):
                for body, (vertices, _) in zip(own, performer.meshes(scene.frame_current * step), strict=True):
                    body.data.vertices.foreach_set("co", vertices.ravel())
                    body.data.update()

        scene.frame_start, scene.frame_end = 0, min(len(motion) - 1, int(VIDEO_SECONDS * motion.fps)) // step
        scene.frame_current, scene.render.fps = 0, round(motion.fps / step)
        if hasattr(scene.render.image_settings, "media_type"):
            scene.render.image_settings.media_type = "VIDEO"
        scene.render.image_settings.file_format, scene.render.ffmpeg.format, scene.render.ffmpeg.codec = (
            "FFMPEG",
            "MPEG4",
            "H264",
        )
        scene.render.filepath, scene.render.use_file_extension = str(partial), False
        bpy.app.handlers.frame_change_pre.append(pose)
        try:
            bpy.ops.render.render(animation=True, scene=scene.name)
        finally:
            bpy.app.handlers.frame_change_pre.remove(pose)


@contextmanager
def _studio(columns: float, rows: float) -> Iterator[bpy.types.Scene]:
    scene = bpy.data.scenes.new(STUDIO)
    width, height = columns * CELL[0], rows * CELL[1]
    scene.world = bpy.data.worlds.new(STUDIO)
    scene.world.color = (0.035, 0.04, 0.05)
    scene.camera = bpy.data.objects.new("camera", bpy.data.cameras.new("camera"))
    scene.collection.objects.link(scene.camera)
    scene.camera.location, scene.camera.rotation_euler = (width / 2, -600, height / 2), (np.pi / 2, 0, 0)
    camera = scene.camera.data
    camera.type, camera.ortho_scale, camera.clip_start, camera.clip_end = "ORTHO", max(width, height), 100, 1200
    scene.render.engine, scene.display.render_aa, scene.view_settings.view_transform = (
        "BLENDER_WORKBENCH",
        "FXAA",
        "Standard",
    )
    scene.view_settings.exposure, scene.render.dither_intensity = 0.7, 0
    scene.display.shading.color_type, scene.display.shading.show_object_outline = "OBJECT", True
    scene.render.resolution_x, scene.render.resolution_y = (
        2 * round(size * PIXELS_PER_CM / 2) for size in (width, height)
    )
    try:
        yield scene
    finally:
        bpy.data.batch_remove([scene, scene.world, *scene.objects, *(thing.data for thing in scene.objects)])


def _add_bodies(
    scene: bpy.types.Scene, performer: PicturedBody, frame: int, at: tuple[float, float], colour: Sequence[float]
) -> list[bpy.types.Object]:
    bodies = []
    for number, (vertices, triangles) in enumerate(performer.meshes(frame)):
        is_thing = number > len(performer.partners)
        if is_thing:  # a wall would hide the character, or reach into the next cell
            triangles = triangles[(np.abs(vertices - (0, 0, CELL[1] / 2)).max(1) < 0.6 * CELL[1])[triangles].all(1)]
        data = bpy.data.meshes.new(performer.label)
        data.from_pydata(vertices.tolist(), [], triangles.tolist())
        data.polygons.foreach_set("use_smooth", np.full(len(data.polygons), not is_thing))
        bodies.append(body := bpy.data.objects.new(performer.label, data))
        body.location, body.color = (at[0], 0, at[1]), _THING_COLOUR if is_thing else colour
        scene.collection.objects.link(body)
    return bodies


def _add_label(scene: bpy.types.Scene, text: str, at: tuple[float, float]) -> None:
    data = bpy.data.curves.new("label", "FONT")
    data.body, data.size, data.align_x = text, 17, "CENTER"
    label = bpy.data.objects.new("label", data)
    label.location, label.rotation_euler = (at[0], -200, at[1]), (np.pi / 2, 0, 0)
    scene.collection.objects.link(label)
