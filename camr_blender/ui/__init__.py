"""The add-on's interface: properties, operators and panels. The work is done by `api`."""

import bpy

from ..cli import main
from ..worker import client
from . import (
    contact_operators,
    installing,
    lists,
    map_operators,
    panels,
    preferences,
    properties,
    retarget_operators,
    world_operators,
)

_CLASSES = [
    kind
    for module in (
        properties,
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
    client.configured = preferences.interpreter
    if hasattr(bpy.utils, "register_cli_command"):
        _commands.append(bpy.utils.register_cli_command("camr", main))


def unregister() -> None:
    installing.cancel()
    client.stop_solvers()
    client.configured = _without_preferences
    while _commands:
        bpy.utils.unregister_cli_command(_commands.pop())
    if bpy.app.timers.is_registered(panels.prefill):
        bpy.app.timers.unregister(panels.prefill)
    del bpy.types.Scene.camr
    for kind in reversed(_CLASSES):
        bpy.utils.unregister_class(kind)
