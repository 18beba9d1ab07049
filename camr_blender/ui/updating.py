"""Auto Update: an edit in the list of contacts is followed by a new result."""

import bpy
from bpy.app.handlers import persistent
from bpy.types import Context, PropertyGroup

from .session import session
from .undo import is_in_operator, is_released

WAIT_SECONDS = 0.03


def contact_edited(owner: PropertyGroup, _: Context) -> None:
    if not is_in_operator():
        ask_for_update(owner.id_data.camr)


def ask_for_update(settings: PropertyGroup) -> None:
    if settings.auto_update and settings.result and not bpy.app.background:
        session.edits = max(session.edits, settings.edit_number) + 1
        settings.awaits_update, settings.edit_number = True, session.edits
        if not bpy.app.timers.is_registered(_update_when_released):
            bpy.app.timers.register(_update_when_released, first_interval=WAIT_SECONDS)


def give_up_update() -> None:
    if (settings := getattr(bpy.context.scene, "camr", None)) and settings.awaits_update:
        session.unsolved_edits.add(settings.edit_number)
        settings.awaits_update = False


def _update_when_released() -> float | None:
    """A solve that is under way takes the edit up itself, and any other work is waited for."""
    with bpy.context.temp_override(window=bpy.context.window_manager.windows[0]):
        if (session.job and bpy.context.scene.camr.awaits_update) or not is_released():
            return WAIT_SECONDS
        if bpy.context.scene.camr.awaits_update and bpy.ops.camr.update.poll():
            bpy.ops.camr.update("INVOKE_DEFAULT", True)
        else:
            give_up_update()
    return None


def _step_on() -> None:
    with bpy.context.temp_override(window=bpy.context.window_manager.windows[0]):
        if (step := getattr(bpy.ops.ed, session.stepping)).poll():
            step()


def _passing_over(operator: str) -> object:
    @persistent
    def after_step(*_: object) -> None:
        """Blender makes a step of the edit and another of its result. To the user they are one."""
        settings = bpy.context.scene.camr
        if settings.awaits_update and settings.edit_number not in session.unsolved_edits:
            session.stepping = operator
            bpy.app.timers.register(_step_on)
        settings.awaits_update = False

    return after_step


HANDLERS = [(f"{operator}_post", _passing_over(operator)) for operator in ("undo", "redo")]
TIMERS = (_update_when_released, _step_on)
