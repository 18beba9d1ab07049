"""The add-on's interface: properties, operators and panels. The work is done by `api`."""

import bpy

from ..cli import main
from ..worker import client
from . import (
    base,
    comparing,
    contact_operators,
    installing,
    lists,
    map_operators,
    panels,
    preferences,
    properties,
    retarget_operators,
    undo,
    widgets,
    world_operators,
)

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
        contact_operators,
        map_operators,
        world_operators,
        lists,
        panels,
    )
    for kind in module.CLASSES
]
_without_preferences = client.configured
_commands: list[object] = []


def register() -> None:
    for kind in _CLASSES:
        bpy.utils.register_class(kind)
    bpy.types.Scene.camr = bpy.props.PointerProperty(type=properties.CamrSettings)
    bpy.types.STATUSBAR_HT_header.append(panels.draw_status)
    client.configured = preferences.interpreter
    if hasattr(bpy.utils, "register_cli_command"):
        _commands.append(bpy.utils.register_cli_command("camr", main))


def unregister() -> None:
    base.stop_work()
    installing.cancel()
    client.stop_solvers()
    client.configured = _without_preferences
    while _commands:
        bpy.utils.unregister_cli_command(_commands.pop())
    bpy.types.STATUSBAR_HT_header.remove(panels.draw_status)
    for timer in filter(bpy.app.timers.is_registered, (panels.prefill, undo.push_when_released)):
        bpy.app.timers.unregister(timer)
    del bpy.types.Scene.camr
    for kind in reversed(_CLASSES):
        bpy.utils.unregister_class(kind)
