"""Shows a pose that is in none of the user's data.

Blender draws an evaluated copy of each object. It makes files and undo steps of the original, and makes the copy anew
from that whenever it is tagged. `foreach_set` tags nothing, so the original can have its own values back at once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy
import numpy as np

from ...humanoid.types import Array
from .rigify import switches

_OF_BONES = {"location": 3, "rotation_quaternion": 4, "rotation_euler": 3, "rotation_axis_angle": 4, "scale": 3}
_OF_OBJECTS = {"delta_location": 3, "delta_rotation_euler": 3, "delta_rotation_quaternion": 4}


def _read(collection: Any, name: str, width: int) -> Array:
    collection.foreach_get(name, flat := np.empty(width * len(collection), np.float32))
    return flat


@contextmanager
def on_screen_only(armature: bpy.types.Object, graph: bpy.types.Depsgraph) -> Iterator[None]:
    """The armature may be posed meanwhile."""
    bones = armature.pose.bones
    tables = ((bones, _OF_BONES), (bpy.data.objects, _OF_OBJECTS))
    own = [(each, name, _read(each, name, width)) for each, table in tables for name, width in table.items()]
    own_switches = [(bone, name, bones[bone][name]) for bone, name, _ in switches(armature)]
    try:
        yield
        graph.update()
    finally:
        for collection, name, values in own:
            collection.foreach_set(name, values)
        for bone, name, value in own_switches:
            bones[bone][name] = value


def take_off_screen(armature: bpy.types.Object) -> None:
    """From its next evaluation on. On a bake's thread, a tag of its data too would crash Blender."""
    armature.update_tag(refresh={"OBJECT"})


def pose_on_screen(armature: bpy.types.Object, graph: bpy.types.Depsgraph) -> bytes:
    return _read(armature.evaluated_get(graph).pose.bones, "matrix", 16).tobytes()
