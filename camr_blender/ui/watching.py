"""Notices when the user changes what camr has read, or is reading."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import bpy
from bpy.app.handlers import persistent

from ..common.slices import Sliced


class Watch:
    changes: ClassVar[int] = 0
    is_paused: ClassVar[bool] = False
    work: ClassVar[Sliced[Any] | None] = None  # that holds Blender's data between its slices


def changes_so_far() -> int:
    bpy.context.view_layer.update()
    return Watch.changes


@contextmanager
def unwatched() -> Iterator[None]:
    """What camr itself does meanwhile is no change."""
    changes_so_far()
    Watch.is_paused = True
    try:
        yield
    finally:
        try:
            bpy.context.view_layer.update()
        finally:
            Watch.is_paused = False


def _matters(update: bpy.types.DepsgraphUpdate) -> bool:
    """The scene holds the panel's settings, which are compared by value."""
    if isinstance(update.id, bpy.types.Object):
        return bool(update.is_updated_geometry or update.is_updated_transform)
    return isinstance(update.id, bpy.types.Action | bpy.types.Collection)


@persistent
def _updated(_: bpy.types.Scene, graph: bpy.types.Depsgraph) -> None:
    if not Watch.is_paused and any(map(_matters, graph.updates)):
        Watch.changes += 1


@persistent
def _interrupt(*_: object) -> None:
    """Undo and loading free Blender's data, and a saved file must not hold a result that is half keyed."""
    Watch.changes += 1
    if Watch.work and not Watch.is_paused:
        Watch.work.close()


HANDLERS = [("depsgraph_update_post", _updated)]
HANDLERS += [(f"{event}_pre", _interrupt) for event in ("undo", "redo", "load", "save")]
