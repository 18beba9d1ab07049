"""The Retarget and Clean Up buttons, and the operators of their report."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import bpy
from bpy.types import Context, Operator, PropertyGroup

from .. import api
from ..bone_map import BoneMap
from ..errors import RetargetError
from ..run import Run
from ..scene.actions import assign, push_to_nla
from ..worker.install.installation import Steps
from . import choices
from .base import Action, LongAction, waiting_for
from .installing import solver_ready


def _chosen_actions(settings: PropertyGroup) -> list[str]:
    """Names; an empty one stands for whatever the source plays."""
    if not settings.use_actions:
        return [settings.action.name if settings.action else ""]
    names = [row.action.name for row in settings.actions if row.use and row.action]
    if not names:
        raise RetargetError("No action is ticked. Tick some under Motion, or switch off Several Actions.")
    return names


def _drop_copied(settings: PropertyGroup) -> None:
    if settings.copied:
        animation = settings.target.animation_data if settings.target else None
        if animation and animation.action == settings.copied:
            in_nla = any(strip.action == settings.result for track in animation.nla_tracks for strip in track.strips)
            assign(settings.target, None if in_nla else settings.result)
        bpy.data.actions.remove(settings.copied)


def retarget_steps(announce: Callable[[str], None], *, cleaning: bool = False) -> Steps:
    # Blender's data may change between steps, so none of it is held across a yield.
    source, target = map(choices.identity, choices.settle_pair(bpy.context))
    # With a source beside it, a target is cleaned up as it plays: the settings under Motion are the source's.
    names = [""] if cleaning and source != target else _chosen_actions(bpy.context.scene.camr)
    if bpy.context.scene.camr.method != "copy":
        yield from solver_ready()
    partners = () if cleaning else choices.surroundings(bpy.context.scene.camr).partners
    targets, runs = [target, *(choices.identity(pair.target) for pair in partners)], []
    for done, name in enumerate(names):
        start = _start_clean_up if cleaning else _start
        runs.append(start(choices.find(source, "source"), choices.find(target, "target"), name))
        yield from waiting_for(runs[-1], "Cleaning up" if cleaning else "Retargeting", done, len(names))
    _finish(runs, [choices.find(each, "target") for each in targets], names[-1])
    announce(f"Made '{bpy.context.scene.camr.result.name}'" if len(runs) == 1 else f"Made {len(runs)} actions")


def _action(name: str) -> bpy.types.Action | None:
    if name and name not in bpy.data.actions:
        raise RetargetError(f"Action '{name}' was deleted or renamed while camr ran. Nothing was changed.")
    return bpy.data.actions.get(name)


def _start_clean_up(source: bpy.types.Object, target: bpy.types.Object, name: str) -> Run:
    settings, action = bpy.context.scene.camr, _action(name)
    given = choices.reading_arguments(settings)
    arguments: dict[str, Any] = {
        "bone_map": BoneMap(target=given["bone_map"].target),
        "meshes": given.get("target_meshes"),
    }
    if source == target:
        arguments |= {key: given[key] for key in ("bone_map", "frame_range", "floor_height")}
        arguments |= {
            "action": action,
            "contacts": [c for c in choices.contacts(settings, action) if not (c.other or c.by)],
        }
    return api.start_clean_up(target, choices.options(settings), **arguments)


def _start(source: bpy.types.Object, target: bpy.types.Object, name: str) -> Run:
    settings, action = bpy.context.scene.camr, _action(name)
    contacts = choices.contacts(settings, action)
    return api.start(
        source,
        target,
        choices.options(settings),
        action=action,
        contacts=contacts,
        world=choices.surroundings(settings),
        **choices.reading_arguments(settings),
    )


def _finish(runs: list[Run], targets: list[bpy.types.Object], last_name: str) -> None:
    settings = bpy.context.scene.camr
    _drop_copied(settings)
    for run in runs:
        result, *others = results = run.finish_all(targets)
        moved = (*targets, *(prop for each in results for prop in each.props if prop.animation_data))
        for each in moved if settings.push_to_nla else ():
            push_to_nla(each)
        settings.partner_reports = json.dumps([each.report for each in others])
        settings.report, settings.result = json.dumps(result.report), result.action
    settings.result_source = bpy.data.actions.get(last_name)


class CAMR_OT_retarget(LongAction, Operator):
    """Give the target a new action with the source's motion, keeping contacts and avoiding penetration"""

    bl_idname = "camr.retarget"
    bl_label = "Retarget with contacts"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=context.scene.camr.method != "copy")

    def steps(self) -> Steps:
        return retarget_steps(lambda text: self.report({"INFO"}, text))


class CAMR_OT_clean_up(LongAction, Operator):
    """Give the target a copy of its own action in which its limbs stay out of its body"""

    bl_idname = "camr.clean_up"
    bl_label = "Clean Up"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=True, alone=True)

    def steps(self) -> Steps:
        choices.settle_character(bpy.context)
        return retarget_steps(lambda text: self.report({"INFO"}, text), cleaning=True)


class CAMR_OT_compare(Action, Operator):
    """Switch the target between plain copied rotations and the result"""

    bl_idname = "camr.compare"
    bl_label = "Show Copied Rotations"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=False) or ("" if context.scene.camr.result else "Retarget first")

    def act(self, context: Context) -> None:
        settings = context.scene.camr
        if settings.copied:
            _drop_copied(settings)
            return
        arguments = choices.reading_arguments(settings)
        arguments["frame_range"] = tuple(json.loads(settings.report)["frames"])
        run = api.start(
            settings.source,
            settings.target,
            replace(choices.options(settings), method="copy"),
            action=settings.result_source,
            world=replace(choices.surroundings(settings), props=()),
            **arguments,
        )
        settings.copied = run.finish(settings.target, f"{settings.result.name} (copied rotations)").action


class CAMR_OT_jump(Operator):
    """Go to the first frame on which this contact is missed"""

    bl_idname = "camr.jump"
    bl_label = "Jump to Frame"
    bl_options = {"INTERNAL"}

    frame: bpy.props.IntProperty(name="Frame", description="The frame to go to")

    def execute(self, context: Context) -> set[str]:
        context.scene.frame_set(self.frame)
        return {"FINISHED"}


CLASSES = (CAMR_OT_retarget, CAMR_OT_clean_up, CAMR_OT_compare, CAMR_OT_jump)
