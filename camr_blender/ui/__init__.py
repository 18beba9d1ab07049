"""The add-on's interface: properties, operators and panels. The work is done by `api`."""

from contextlib import ExitStack

import bpy

from ..cli import main
from ..worker import client
from . import (
    base,
    comparing,
    contact_operators,
    garment_operators,
    importing,
    installing,
    lists,
    live,
    live_operators,
    map_operators,
    panels,
    preferences,
    properties,
    retarget_operators,
    stance_operators,
    timeline,
    undo,
    updating,
    viewport,
    watching,
    widgets,
    world_operators,
)
from .session import session

_CLASSES = [
    kind
    for module in (
        properties,
        base,
        undo,
        widgets,
        comparing,
        preferences,
        retarget_operators,
        live_operators,
        contact_operators,
        stance_operators,
        garment_operators,
        importing,
        map_operators,
        world_operators,
        viewport,
        timeline,
        lists,
        panels,
    )
    for kind in module.CLASSES
]
_TIMERS = (panels.prefill, undo.push_when_released, live.tick, *updating.TIMERS)
_undo = ExitStack()


def register() -> None:
    for kind in _CLASSES:
        bpy.utils.register_class(kind)
        _undo.callback(bpy.utils.unregister_class, kind)
    bpy.types.Scene.camr = bpy.props.PointerProperty(type=properties.CamrSettings)
    _undo.callback(delattr, bpy.types.Scene, "camr")
    for event, handler in (*watching.HANDLERS, *updating.HANDLERS, *live.HANDLERS):
        getattr(bpy.app.handlers, event).append(handler)
        _undo.callback(getattr(bpy.app.handlers, event).remove, handler)
    bpy.types.STATUSBAR_HT_header.append(panels.draw_status)
    _undo.callback(bpy.types.STATUSBAR_HT_header.remove, panels.draw_status)
    bpy.types.TOPBAR_MT_file_import.append(importing.draw_menu)
    _undo.callback(bpy.types.TOPBAR_MT_file_import.remove, importing.draw_menu)
    _undo.callback(setattr, client, "configured", client.configured)
    client.configured = preferences.interpreter
    if hasattr(bpy.utils, "register_cli_command"):
        _undo.callback(bpy.utils.unregister_cli_command, bpy.utils.register_cli_command("camr", main))
    if not bpy.app.background:
        _register_overlays()


def _register_overlays() -> None:
    for space, draw in ((bpy.types.SpaceView3D, viewport.draw), (bpy.types.SpaceDopeSheetEditor, timeline.draw)):
        _undo.callback(space.draw_handler_remove, space.draw_handler_add(draw, (), "WINDOW", "POST_PIXEL"), "WINDOW")
    keymaps = bpy.context.window_manager.keyconfigs.addon.keymaps
    keys = keymaps.new(name="Dopesheet", space_type="DOPESHEET_EDITOR").keymap_items
    _undo.callback(keys.remove, keys.new(timeline.CAMR_OT_drag_contact_end.bl_idname, "LEFTMOUSE", "PRESS", head=True))


def unregister() -> None:
    base.stop_work()
    live.stop()
    installing.cancel()
    client.stop_solvers()
    session.reading = None
    for timer in filter(bpy.app.timers.is_registered, _TIMERS):
        bpy.app.timers.unregister(timer)
    _undo.close()
