"""Notices when the user changes what camr has read, or is reading."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy
from bpy.app.handlers import persistent

from .session import session


def changes_so_far() -> int:
    bpy.context.view_layer.update()
    return session.changes


@contextmanager
def unwatched() -> Iterator[None]:
    """What camr itself does meanwhile is no change."""
    changes_so_far()
    session.is_working = True
    try:
        yield
    finally:
        try:
            bpy.context.view_layer.update()
        finally:
            session.is_working = False


def _matters(update: bpy.types.DepsgraphUpdate) -> bool:
    """The scene holds the panel's settings, which are compared by value."""
    if isinstance(update.id, bpy.types.Object):
        return update.id.type not in ("CAMERA", "LIGHT") and (update.is_updated_geometry or update.is_updated_transform)
    return isinstance(update.id, bpy.types.Action | bpy.types.Collection)


@persistent
def _updated(_: bpy.types.Scene, graph: bpy.types.Depsgraph) -> None:
    if not session.is_working and any(map(_matters, graph.updates)):
        session.changes += 1


@persistent
def _interrupt(*_: object) -> None:
    """Undo and loading free Blender's data, and a saved file must not hold a result that is half keyed."""
    session.changes += 1
    if session.work and not session.is_working:
        session.work.close()


HANDLERS = [("depsgraph_update_post", _updated)]
HANDLERS += [(f"{event}_pre", _interrupt) for event in ("undo", "redo", "load", "save")]
