"""Auto Update: an edit in the list of contacts is followed by a new result."""

from typing import ClassVar

import bpy
from bpy.app.handlers import persistent
from bpy.types import Context, PropertyGroup

from .undo import is_in_operator, is_released

WAIT_SECONDS = 0.03


class _Undoing:
    operator: ClassVar[str] = ""


def contact_edited(owner: PropertyGroup, _: Context) -> None:
    if not is_in_operator():
        ask_for_update(owner.id_data.camr)


def ask_for_update(settings: PropertyGroup) -> None:
    if settings.auto_update and settings.result and not bpy.app.background:
        settings.awaits_update = True
        if not bpy.app.timers.is_registered(_update_when_released):
            bpy.app.timers.register(_update_when_released, first_interval=WAIT_SECONDS)


def _update_when_released() -> float | None:
    """A solve that is under way takes the edit up itself."""
    with bpy.context.temp_override(window=bpy.context.window_manager.windows[0]):
        if not is_released():
            return WAIT_SECONDS
        if bpy.context.scene.camr.awaits_update and bpy.ops.camr.update.poll():
            bpy.ops.camr.update("INVOKE_DEFAULT", True)
        bpy.context.scene.camr.awaits_update = False
    return None


def _step_on() -> None:
    with bpy.context.temp_override(window=bpy.context.window_manager.windows[0]):
        if (step := getattr(bpy.ops.ed, _Undoing.operator)).poll():
            step()


def _passing_over(operator: str) -> object:
    @persistent
    def after_step(*_: object) -> None:
        """Blender makes a step of the edit and another of its result. To the user they are one."""
        if bpy.context.scene.camr.awaits_update:
            bpy.context.scene.camr.awaits_update, _Undoing.operator = False, operator
            bpy.app.timers.register(_step_on)

    return after_step


HANDLERS = [(f"{operator}_post", _passing_over(operator)) for operator in ("undo", "redo")]
TIMERS = (_update_when_released, _step_on)
