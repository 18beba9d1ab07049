"""Undo steps for edits in the panel during Weight Paint, where Blender makes none for a change of a setting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar

import bpy
from bpy.types import Context, Event, PropertyGroup

WAIT_SECONDS = 0.02
Settings = TypeVar("Settings", bound=type)


class _Edits:
    in_operator: ClassVar[bool] = False
    name: ClassVar[str] = ""


@contextmanager
def one_step() -> Iterator[None]:
    """For operators, which make a step of their own."""
    outer, _Edits.in_operator = _Edits.in_operator, True
    try:
        yield
    finally:
        _Edits.in_operator = outer


def is_in_operator() -> bool:
    return _Edits.in_operator


def is_released() -> bool:
    """A slider changes its value many times in one drag."""
    return bool(bpy.ops.camr.when_released("INVOKE_DEFAULT") == {"FINISHED"})


def undoable(kind: Settings) -> Settings:
    """Every property that has a name is one that users edit."""
    for declared in kind.__annotations__.values():
        if "name" in (keywords := declared.keywords):
            keywords["update"] = _with_step(keywords["name"], keywords.get("update"))
    return kind


def _with_step(name: str, update: Callable[[Any, Context], None] | None) -> Callable[[Any, Context], None]:
    def changed(owner: PropertyGroup, context: Context) -> None:
        was_painting = context.mode.startswith("PAINT")  # Blender decides before the update
        if update:
            update(owner, context)
        if was_painting and not (_Edits.in_operator or bpy.app.background):
            _Edits.name = name
            if not bpy.app.timers.is_registered(push_when_released):
                bpy.app.timers.register(push_when_released)

    return changed


def push_when_released() -> float | None:
    with bpy.context.temp_override(window=bpy.context.window_manager.windows[0]):
        if not is_released():
            return WAIT_SECONDS
        bpy.ops.ed.undo_push(message=_Edits.name)
    return None


class CAMR_OT_when_released(bpy.types.Operator):
    """Finishes unless the mouse button is held. Only an operator is told that"""

    bl_idname = "camr.when_released"
    bl_label = "When Released"
    bl_options = {"INTERNAL"}

    def invoke(self, _: Context, event: Event) -> set[str]:
        return {"CANCELLED"} if (event.type, event.value) == ("LEFTMOUSE", "PRESS") else {"FINISHED"}


CLASSES = (CAMR_OT_when_released,)
