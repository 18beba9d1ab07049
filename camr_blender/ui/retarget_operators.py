"""The Retarget and Clean Up buttons, and the operators of their report."""

import json
from collections.abc import Callable
from typing import Any

import bpy
from bpy.types import Context, Operator, PropertyGroup

from .. import api
from ..bone_map import BoneMap
from ..errors import RetargetError
from ..retargeting.run import Retargeting
from ..scene.data.actions import playing_actions
from ..scene.data.layers import add_fix_layer
from ..scene.data.naming import character_name
from ..scene.writing.handover import Handover
from ..scene.writing.keying import check_writable
from ..worker.install.installation import Steps
from . import choices
from .base import Action, LongAction, until_posing, waiting_for
from .comparing import remember_results, stop_comparing
from .installing import solver_ready


def _chosen_actions(settings: PropertyGroup) -> list[str]:
    """Names; an empty one stands for whatever the source plays."""
    if not settings.use_actions:
        return [settings.action.name if settings.action else ""]
    names = [row.action.name for row in settings.actions if row.use and row.action]
    if not names:
        raise RetargetError("No action is ticked. Tick some under Motion, or switch off Several Actions.")
    return names


def retarget_steps(announce: Callable[[str], None], *, cleaning: bool = False) -> Steps:
    # Blender's data may change between steps, so none of it is held across a yield.
    source, target = map(choices.identity, choices.settle_pair(bpy.context))
    if cleaning:
        stop_comparing(bpy.context.scene.camr)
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
    yield from until_posing()
    _finish(runs, [choices.find(each, "target") for each in targets], names[-1])
    announce(f"Made '{bpy.context.scene.camr.result.name}'" if len(runs) == 1 else f"Made {len(runs)} actions")


def _action(name: str) -> bpy.types.Action | None:
    if name and name not in bpy.data.actions:
        raise RetargetError(f"Action '{name}' was deleted or renamed while camr ran. Nothing was changed.")
    return bpy.data.actions.get(name)


def _start_clean_up(source: bpy.types.Object, target: bpy.types.Object, name: str) -> Retargeting:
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


def _start(source: bpy.types.Object, target: bpy.types.Object, name: str) -> Retargeting:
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


def _finish(runs: list[Retargeting], targets: list[bpy.types.Object], last_name: str) -> None:
    settings = bpy.context.scene.camr
    stop_comparing(settings)
    for run in runs:
        results = run.finish_all(targets, handover=Handover(settings.push_to_nla, drop_earlier_try=True))
        reports = [result.report for result in results]
        settings.report, settings.partner_reports = json.dumps(reports[0]), json.dumps(reports[1:])
        remember_results(settings, dict(zip(targets, (result.action for result in results), strict=True)))
    settings.result_from = bpy.data.objects.get(reports[0]["source"])
    settings.result_source = bpy.data.actions.get(last_name or run.source_clip.name)
    settings.show_report = True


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


class CAMR_OT_swap(Action, Operator):
    """Make the source the target, and the target the source"""

    bl_idname = "camr.swap"
    bl_label = "Swap"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "" if any(choices.pair(context)) else "Pick an armature"

    def act(self, context: Context) -> None:
        settings, (source, target) = context.scene.camr, choices.settle_pair(context)
        settings.target = None  # so that its bone map is put by before the other picker asks for it
        settings.source, settings.target = target, source


def _fixed_character(context: Context) -> bpy.types.Object | None:
    """A partner's target if that is active, or else the target."""
    active = context.view_layer.objects.active
    is_partner = active and any(row.target == active for row in context.scene.camr.partners)
    return active if is_partner else choices.character(context)


class CAMR_OT_add_fix_layer(Action, Operator):
    """Add a Combine layer above the target's motion, for your own keys. It plays on above every later retarget"""

    bl_idname = "camr.add_fix_layer"
    bl_label = "Add Fix Layer"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        armature = _fixed_character(context)
        reason = choices.obstacle(context, needs_solver=False, alone=True)
        return reason or ("" if armature and playing_actions(armature) else "Retarget first")

    def act(self, context: Context) -> None:
        armature = _fixed_character(context)
        check_writable(armature)
        stop_comparing(context.scene.camr)
        layer = add_fix_layer(armature, f"Fixes of {character_name(armature)}")
        self.report({"INFO"}, f"Keys that you set now go to '{layer.name}'")


class CAMR_OT_jump(Operator):
    """Go to the first frame on which this contact is missed"""

    bl_idname = "camr.jump"
    bl_label = "Jump to Frame"
    bl_options = {"INTERNAL"}

    frame: bpy.props.IntProperty(name="Frame", description="The frame to go to")

    def execute(self, context: Context) -> set[str]:
        context.scene.frame_set(self.frame)
        return {"FINISHED"}


CLASSES = (CAMR_OT_retarget, CAMR_OT_clean_up, CAMR_OT_swap, CAMR_OT_add_fix_layer, CAMR_OT_jump)
