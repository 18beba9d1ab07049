"""The steps of a retarget, a clean-up or an update, from the panel's settings to its report."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import bpy
from bpy.types import PropertyGroup

from .. import api
from ..bone_map import BoneMap
from ..common.settings import Repair
from ..common.slices import Sliced
from ..contact import Contact
from ..errors import RetargetError
from ..humanoid.rig.binding import Binding
from ..retargeting.run import Retargeting, drafting
from ..scene.data.layers import plays
from ..scene.data.results import fingerprint
from ..scene.data.rigs import find, identity
from ..scene.data.skins import PROP_COPY, meshes_of
from ..scene.reading.characters import read_target
from ..scene.showing.marks import store_marks
from ..scene.writing.handover import Draft, Handover, take_as_try_at
from ..worker.install.installation import Steps
from . import choices, live
from .base import in_slices, waiting_for
from .comparing import remember_results, stop_comparing
from .contact_list import list_contacts
from .installing import solver_ready
from .session import Reading, session
from .watching import changes_so_far, unwatched

READ, SOLVED = 0.1, 0.9  # shares of the progress bar


def _chosen_actions(settings: PropertyGroup) -> list[str]:
    """Names; an empty one stands for whatever the source plays."""
    if not settings.use_actions:
        return [settings.action.name if settings.action else ""]
    names = [row.action.name for row in settings.actions if row.use and row.action]
    if not names:
        raise RetargetError("No action is ticked. Tick some under Motion, or switch off Several Actions.")
    return names


def _settings_state(settings: PropertyGroup, name: str) -> str:
    """All that a reading depends on and that Blender may not report: it evaluates only what is in sight."""
    render, world, graph = (
        bpy.context.scene.render,
        choices.surroundings(settings),
        bpy.context.evaluated_depsgraph_get(),
    )
    armatures = [each for row in choices.pair_rows(settings) for each in (row.performer, row.subject) if each]
    meshes = (mesh for each in armatures for mesh in meshes_of(each) if PROP_COPY not in mesh)
    things, action = (
        {*armatures, *choices.others(settings), *meshes},
        choices.played(settings, bpy.data.actions.get(name)),
    )
    if any(thing.hide_viewport or not thing.evaluated_get(graph).is_evaluated for thing in things):
        return str(time.perf_counter())
    is_watched = settings.performer != settings.subject and plays(settings.performer, action)
    keys, reading = action and (action.name, is_watched or fingerprint(action)), choices.reading_arguments(settings)
    chosen = armatures, keys, world, reading, settings.root_motion, choices.repair(settings, action)
    return repr((chosen, sorted(thing.name for thing in things), render.fps, render.fps_base))


def _unchanged_run(name: str) -> Retargeting | None:
    last, changes = session.reading, changes_so_far()
    is_same = last and (last.changes, last.settings) == (changes, _settings_state(bpy.context.scene.camr, name))
    return last.run if last and is_same else None


def binding_of(settings: PropertyGroup, target: bpy.types.Object) -> Binding:
    given: dict[str, Any] = (
        choices.reading_arguments(settings) if target == settings.subject else {"bone_map": BoneMap()}
    )
    with unwatched():
        return read_target(target, given.get("target_meshes"), given["bone_map"].target)


def _edits(name: str) -> list[Contact]:
    return [contact for contact in choices.contacts(bpy.context.scene.camr, _action(name)) if contact.edited]


def retarget_steps(announce: Callable[[str], None], *, cleaning: bool = False, update: str | None = None) -> Steps:
    """An `update` names the action whose result is made again."""
    # Blender's data may change between steps, so none of it is held across a yield.
    live.stop()
    source, target = map(identity, choices.settle_character(bpy.context))
    if update is None:
        choices.drop_stale_take(bpy.context.scene.camr)
    if cleaning:
        stop_comparing(bpy.context.scene.camr)
    if update is not None:
        names = [update]
    else:  # with a source beside it, a target is cleaned up as it plays: the settings under Motion are the source's
        names = [""] if cleaning and source != target else _chosen_actions(bpy.context.scene.camr)
    if bpy.context.scene.camr.method != "copy":
        yield from solver_ready()
    partners = () if cleaning else choices.surroundings(bpy.context.scene.camr).partners
    targets = [target, *(identity(pair.target) for pair in partners)]
    start, doing = (_start_clean_up, "Cleaning up") if cleaning else (_start, "Retargeting")
    earlier = None if update is None else _unchanged_run(update)
    read_with = session.reading.settings if session.reading else ""

    def begin(name: str) -> Sliced[Retargeting]:
        nonlocal read_with
        pair, before = (find(source, "source"), find(target, "target")), read_with
        read_with = _settings_state(bpy.context.scene.camr, name)
        return start(*pair, name, earlier if (read_at, before) == (changes_so_far(), read_with) else None)

    def key() -> Sliced[None]:
        if solved != [_edits(name) for name in names]:
            return
        stop_comparing(bpy.context.scene.camr)
        armatures = [find(each, "target") for each in targets]
        drafts = yield from drafting(runs, armatures, earlier=earlier if read_at == session.changes else None)
        _finish(runs, drafts, names[-1], updating=update is not None)

    read_at, solved = changes_so_far(), None
    while solved != (edits := [_edits(name) for name in names]):  # an edit during a solve replaces it
        solved, runs = edits, []
        for done, name in enumerate(names):
            began, read, ended = (SOLVED * (done + share) / len(names) for share in (0, READ, 1))
            runs.append((yield from in_slices(partial(begin, name), (began, read), "Reading")))
            if earlier is None or runs[-1].source_clip is not earlier.source_clip:
                earlier, read_at = None, changes_so_far()
            yield from waiting_for(runs[-1], doing, (read, ended))
        yield from in_slices(key, (SOLVED, 1.0), "Keying")
    if not cleaning or source == target:
        session.reading = Reading(runs[-1], read_at, read_with)
    announce(f"Made '{bpy.context.scene.camr.result.name}'" if len(runs) == 1 else f"Made {len(runs)} actions")


def updating_steps(announce: Callable[[str], None]) -> Steps:
    settings = bpy.context.scene.camr
    name = getattr(settings.result_source, "name", "")
    return retarget_steps(announce, cleaning=settings.performer == settings.subject, update=name)


def starting_update() -> Sliced[Retargeting]:
    """Sets the solver going on the last result, with the contacts as they are listed now."""
    settings = bpy.context.scene.camr
    name = getattr(settings.result_source, "name", "")
    start, earlier = _start_clean_up if settings.performer == settings.subject else _start, _unchanged_run(name)
    read_with = _settings_state(settings, name)
    run = yield from start(settings.performer, settings.subject, name, earlier)
    session.reading = Reading(run, changes_so_far(), read_with) if earlier is None else session.reading
    return run


def _action(name: str) -> bpy.types.Action | None:
    if name and name not in bpy.data.actions:
        raise RetargetError(f"Action '{name}' was deleted or renamed while camr ran. Nothing was changed.")
    return bpy.data.actions.get(name)


def _start_clean_up(
    source: bpy.types.Object, target: bpy.types.Object, name: str, earlier: Retargeting | None
) -> Sliced[Retargeting]:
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
    options = replace(choices.options(settings, action), mirror=False)
    if source != target and options.repair:  # the strength and the stances are the source's too
        options = replace(options, repair=Repair())
    return api.starting_clean_up(target, options, earlier=earlier, **arguments)


def _start(
    source: bpy.types.Object, target: bpy.types.Object, name: str, earlier: Retargeting | None
) -> Sliced[Retargeting]:
    settings, action = bpy.context.scene.camr, _action(name)
    action = None if plays(source, action) and action != settings.action and not settings.use_actions else action
    contacts = choices.contacts(settings, action)
    return api.starting(
        source,
        target,
        choices.options(settings, action),
        action=action,
        contacts=contacts,
        earlier=earlier,
        world=choices.surroundings(settings),
        **choices.reading_arguments(settings),
    )


def _finish(runs: list[Retargeting], drafts: list[list[Draft]], last_name: str, *, updating: bool) -> None:
    settings = bpy.context.scene.camr
    for run, own in zip(runs, drafts, strict=True):
        if (
            settings.result_from == settings.performer
            and getattr(settings.result_source, "name", "") == run.source_clip.name
        ):
            for row, draft in zip(choices.pair_rows(settings), own, strict=False):
                take_as_try_at(draft, row.result)
        reports = [
            result.report
            for result in run.hand_over(own, Handover(settings.push_to_nla, by_button=True, is_update=updating))
        ]
        settings.report, settings.partner_reports = json.dumps(reports[0]), json.dumps(reports[1:])
        remember_results(settings, {draft.armature: draft.action for draft in own}, updating=updating)
    settings.marks = store_marks([mark for each in enumerate(reports) for mark in run.marks(*each)])
    settings.awaits_update = False
    settings.result_from = bpy.data.objects.get(reports[0]["source"])
    settings.result_source = bpy.data.actions.get(last_name or run.source_clip.name)
    list_contacts(settings, reports, afresh=not updating)
