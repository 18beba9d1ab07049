"""A temporary scene to evaluate objects in.

Blender writes animated values back to objects only in the scene on screen. Here, frames can be stepped through without
moving the user's frame or losing an unkeyed pose, and without paying for the rest of their scene.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import bpy


class Sandbox:
    def __init__(self, undo: ExitStack) -> None:
        self._undo = undo
        self._members: set[bpy.types.Object] = set()
        shown = bpy.context.scene
        self.scene = bpy.data.scenes.new("camr sandbox")
        undo.callback(bpy.data.scenes.remove, self.scene)
        self.scene.render.fps, self.scene.render.fps_base = shown.render.fps, shown.render.fps_base
        self.home_frame = shown.frame_current + shown.frame_subframe

    def add(self, thing: bpy.types.Object) -> bpy.types.Object:
        if thing not in self._members:
            self._members.add(thing)
            self.scene.collection.objects.link(thing)
        self.override(thing, "hide_viewport", False)
        if thing.type == "ARMATURE":
            self.override(thing.data, "pose_position", "POSE")
        return thing

    def remove(self, thing: bpy.types.Object) -> None:
        self._members.remove(thing)
        self.scene.collection.objects.unlink(thing)

    def add_copy(self, thing: bpy.types.Object, *, with_data: bool = False) -> bpy.types.Object:
        """A copy that may be changed freely. It shares its data with the original, unless a mesh is copied with it."""
        copy = thing.copy()
        if with_data and thing.type == "MESH":
            copy.data = thing.data.copy()
            self._undo.callback(bpy.data.meshes.remove, copy.data)
        self._undo.callback(bpy.data.objects.remove, copy)
        return self.add(copy)

    def override(self, owner: Any, name: str, value: object) -> None:
        if getattr(owner, name) != value:
            self._undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)

    def evaluate(self, frame: float) -> bpy.types.Depsgraph:
        self.scene.frame_set(int(frame // 1), subframe=frame % 1)
        return self.scene.view_layers[0].depsgraph


@contextmanager
def sandbox() -> Iterator[Sandbox]:
    with ExitStack() as undo:
        yield Sandbox(undo)
