"""Show Copied Rotations. The settings and each partner's row hold a `result`, and the `copied` in its place."""

import json
from dataclasses import replace

import bpy
from bpy.types import Context, Operator, PropertyGroup

from .. import api
from ..common.slices import Sliced
from ..errors import RetargetError
from ..retargeting.run import drafting
from ..scene.data.layers import exchange, plays
from ..scene.data.results import RECORD, is_untouched, keep, keep_unless_let_go, mark, record_of
from ..worker.install.installation import Steps
from . import choices
from .base import LongAction, in_slices


def remember_results(
    settings: PropertyGroup, results: dict[bpy.types.Object, bpy.types.Action], *, updating: bool
) -> None:
    """When `updating`, an untouched try goes at once, or a day's drags would fill the memory. Undo still has it."""
    first, *_ = results.values()
    for row in (settings, *settings.partners):
        earlier, row.result = row.result, first if row == settings else results.get(row.target)
        if updating and earlier and not earlier.users and record_of(earlier).get("let_go"):
            bpy.data.actions.remove(earlier)
        elif earlier and not any(plays(thing, earlier) for thing in bpy.data.objects):
            keep_unless_let_go(earlier)


def stop_comparing(settings: PropertyGroup) -> None:
    """Whoever plays copied rotations gets their own result back, whatever the pickers say by now."""
    for row in (settings, *settings.partners):
        if not (copied := row.copied):
            continue
        row.copied = None
        for thing in bpy.data.objects if row.result else ():
            if thing.animation_data:
                exchange(thing, copied, row.result)
        if RECORD in copied and not is_untouched(copied):
            keep(copied)
        elif not copied.users:
            bpy.data.actions.remove(copied)


def _showing_copies(settings: PropertyGroup) -> Sliced[None]:
    rows = choices.pair_rows(settings)
    if not all(plays(row.target, row.result) for row in rows):
        raise RetargetError("A result was taken off its character while camr ran. Retarget again.")
    arguments = choices.reading_arguments(settings)
    arguments["frame_range"] = tuple(json.loads(settings.report)["frames"])
    run = yield from api.starting(
        settings.performer,
        settings.subject,
        replace(choices.options(settings), method="copy", key_tolerance=0.0, repair=None, costume=None, face=False),
        action=None if plays(settings.performer, settings.result_source) else settings.result_source,
        world=replace(choices.surroundings(settings), props=()),
        **arguments,
    )
    (drafts,) = yield from drafting([run], [row.target for row in rows])
    for row, draft in zip(rows, drafts, strict=True):
        draft.action.name = f"{row.result.name} (copied rotations)"
        mark(draft.action, record_of(row.result).get("clip", ""), row.target)
        exchange(row.target, row.result, draft.action)
        row.copied = draft.action


class CAMR_OT_compare(LongAction, Operator):
    """Switch the targets between plain copied rotations and their results"""

    bl_idname = "camr.compare"
    bl_label = "Show Copied Rotations"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        settings = context.scene.camr
        if settings.copied:
            return ""
        if reason := choices.obstacle(context, needs_solver=False):
            return reason
        same_source = settings.result_from in (None, settings.performer)
        if same_source and all(plays(row.target, row.result) for row in choices.pair_rows(settings)):
            return ""
        return "Retarget these characters first"

    def steps(self) -> Steps:
        if bpy.context.scene.camr.copied:
            stop_comparing(bpy.context.scene.camr)
        else:
            yield from in_slices(lambda: _showing_copies(bpy.context.scene.camr), (0.0, 1.0), "Copying rotations")


CLASSES = (CAMR_OT_compare,)
