"""Translates between the panel's settings and the arguments of `api`."""

import json
from dataclasses import replace
from typing import Any

import bpy
from bpy.types import Context, PropertyGroup

from ..bone_map import BoneMap
from ..common.settings import OFF, Costume, Options, Repair, Stance, Tuning
from ..contact import Contact
from ..errors import RetargetError
from ..scene.data.actions import is_still, playing_actions
from ..scene.data.layers import base_action, plays
from ..scene.data.results import origin_of, record_of
from ..scene.data.skins import meshes_of
from ..scene.reading.world import Pair, Surroundings
from ..scene.showing.preview import same_contact
from ..worker.client import solver_available, unused_bundle
from ..worker.install.machine import unsupported

SIDES = ("source", "target")


def selected_pair(context: Context) -> tuple[bpy.types.Object, bpy.types.Object] | None:
    """Of two selected characters, the target is the still one, or else one with a result, or else the active one."""
    owners = {
        thing: thing if thing.type == "ARMATURE" else thing.find_armature()
        for thing in context.view_layer.objects.selected
    }
    armatures = set(owners.values()) - {None}
    if len(armatures) != 2:
        return None
    active = owners.get(context.view_layer.objects.active)
    source, target = sorted(
        armatures,
        key=lambda each: (
            is_still(each),
            not playing_actions(each),
            bool(record_of(base_action(each))),
            each == active,
            each.name,
        ),
    )
    return source, target


def pair(context: Context) -> tuple[bpy.types.Object | None, bpy.types.Object | None]:
    settings = context.scene.camr
    # The pickers keep a deleted object alive, but it is in no scene.
    source, target = (thing if thing and thing.users_scene else None for thing in (settings.source, settings.target))
    return (selected_pair(context) or (None, None)) if source is None and target is None else (source, target)


def settle_pair(context: Context) -> tuple[bpy.types.Object, bpy.types.Object]:
    """Writes a pair that came from the selection into the pickers."""
    settings, chosen = context.scene.camr, pair(context)
    if (settings.source, settings.target) != chosen:
        settings.source, settings.target = chosen
    return settings.source, settings.target


def obstacle(context: Context, *, needs_solver: bool, alone: bool = False) -> str:
    """Why nothing can be run, or an empty string. With `alone`, one character is enough."""
    source, target = (character(context),) * 2 if alone else pair(context)
    if source is None or target is None:
        return f"Pick a {'source' if source is None else 'target'} armature"
    if source == target and not alone:
        return "Pick two different armatures"
    if context.mode.startswith("EDIT"):
        return "Leave Edit Mode"
    return missing_solver() if needs_solver else ""


def missing_solver() -> str:
    """Why there is no solver, or an empty string."""
    if solver_available() and not (unused_bundle() and unsupported()):
        return ""
    bundle = unused_bundle()
    return unsupported() or (bundle.misfit if bundle else "") or "Install the solver first"


def character(context: Context) -> bpy.types.Object | None:
    """What Clean Up works on: the target, or else the only armature that is picked or active."""
    source, target = pair(context)
    active = context.view_layer.objects.active
    return target or source or (active and (active if active.type == "ARMATURE" else active.find_armature()))


def settle_character(context: Context) -> tuple[bpy.types.Object, bpy.types.Object]:
    """The performer and the subject. If nothing is picked, the active character becomes the target."""
    if not any(settle_pair(context)):
        context.scene.camr.target = character(context)
    return context.scene.camr.performer, context.scene.camr.subject


def is_take_stale(settings: PropertyGroup) -> bool:
    """Solve Take picks its take as the action, until there is a newer take or the source plays something else."""
    if not (settings.source and settings.action and settings.action == settings.solved_take):
        return False
    playing = getattr(base_action(settings.source), "name", "")
    return settings.take not in (None, settings.action) or playing != settings.played_at_take


def drop_stale_take(settings: PropertyGroup) -> None:
    if is_take_stale(settings):
        settings.action = settings.solved_take = None


def options(settings: PropertyGroup, action: bpy.types.Action | None = None) -> Options:
    """For a run on `action`, or on whatever the source plays."""
    tuning = Tuning(settings.keep_contacts, settings.avoid_penetration, settings.plant_feet)
    how = settings.method, settings.device, settings.root_motion, tuning, settings.key_tolerance
    return Options(
        *how, is_mirrored(settings), repair(settings, action), costume(settings), settings.loop or None, settings.face
    )


def garments(settings: PropertyGroup) -> list[PropertyGroup]:
    """The rows of the target, but for those whose bone has gone."""
    target = settings.subject
    return [row for row in settings.garments if target and row.target == target and row.name in target.data.bones]


def material_of(row: PropertyGroup) -> str:
    return str(row.material) if row.use else OFF


def costume(settings: PropertyGroup) -> Costume | None:
    chosen = tuple((row.name, material_of(row)) for row in garments(settings) if material_of(row) != row.found)
    is_kept_out = settings.keep_garments_out and settings.method != "copy"
    return Costume(chosen, settings.costume) if settings.costume or is_kept_out else None


def repair(settings: PropertyGroup, action: bpy.types.Action | None) -> Repair | None:
    if not settings.repair or (settings.method == "copy" and not settings.is_property_set("repair")):
        return None
    rows = (row for row in settings.stances if is_said_of(row, settings, action))
    stances = (Stance(row.foot, min(row.first, row.last), max(row.first, row.last), row.planted) for row in rows)
    return Repair(settings.repair_strength, tuple(stances))


def is_said_of(row: PropertyGroup, settings: PropertyGroup, action: bpy.types.Action | None) -> bool:
    return row.source in (None, settings.performer) and row.action in (None, played(settings, action))


def chosen_stance(settings: PropertyGroup) -> PropertyGroup | None:
    row = settings.stances[settings.stance_index] if 0 <= settings.stance_index < len(settings.stances) else None
    return row if row and is_said_of(row, settings, settings.action) else None


def is_mirrored(settings: PropertyGroup) -> bool:
    """A clean-up is not."""
    return bool(settings.mirror and settings.performer != settings.subject)


def bone_map(settings: PropertyGroup, *, corrections_only: bool) -> BoneMap:
    source, target = (
        {
            row.name: getattr(row, side)
            for row in settings.bones
            if getattr(row, side) != getattr(row, f"{side}_found") or not corrections_only
        }
        for side in SIDES
    )
    return BoneMap(source, target, shapes=json.loads(settings.shape_pairs or "{}"))


def reading_arguments(settings: PropertyGroup) -> dict[str, Any]:
    arguments: dict[str, Any] = {
        "frame_range": (settings.frame_start, settings.frame_end) if settings.use_frame_range else None,
        "bone_map": bone_map(settings, corrections_only=True),
        "floor_height": settings.floor_height if settings.use_floor_height else None,
    }
    for side, armature in (
        zip(SIDES, (settings.performer, settings.subject), strict=True) if settings.use_meshes else ()
    ):
        own = meshes_of(armature)
        rows = [row for row in settings.meshes if row.mesh in own]
        arguments[f"{side}_meshes"] = [row.mesh for row in rows if row.use] if rows else None
    return arguments


def _present(thing: bpy.types.Object | None) -> bool:
    return bool(thing and thing.users_scene)


def surroundings(settings: PropertyGroup) -> Surroundings:
    """Rows that are empty, or whose object was deleted, are passed over."""
    scenery, props = (
        [r.thing for r in settings.things if r.kind == kind and _present(r.thing)] for kind in ("scenery", "prop")
    )
    scenery += [row.collection for row in settings.things if row.kind == "collection" and row.collection]
    rows = [row for row in settings.partners if _present(row.source) or _present(row.target)]
    if not all(_present(row.source) and _present(row.target) for row in rows):
        raise RetargetError("A partner lacks its source or its target. Pick both under World, or remove that row.")
    scale = settings.prop_scale if settings.use_prop_scale else None
    return Surroundings(scenery, props, scale, [Pair(row.source, row.target) for row in rows])


def others(settings: PropertyGroup) -> set[bpy.types.Object]:
    """All that a contact may name."""
    found = {row.source for row in settings.partners} | ({settings.performer} if settings.partners else set())
    for row in settings.things:
        if row.kind == "collection":
            found |= set(row.collection.all_objects if row.collection else ())
        elif row.thing:
            found |= {row.thing, *(row.thing.children_recursive if row.kind == "scenery" else ())}
    return set(filter(_present, found))


def target_of(settings: PropertyGroup, by: bpy.types.Object | None) -> bpy.types.Object | None:
    return next((row.target for row in settings.partners if by and row.source == by), settings.subject)


def played(settings: PropertyGroup, action: bpy.types.Action | None) -> bpy.types.Action | None:
    """The action that a retarget of `action` reads; or that a character on its own played before its clean-up."""
    playing = action or (base_action(settings.performer) if settings.performer else None)
    return origin_of(playing) if settings.performer == settings.subject and playing == settings.result else playing


def pair_rows(settings: PropertyGroup) -> list[PropertyGroup]:
    """Whatever has a `performer` and a `subject`, in the order of a solve."""
    return [settings, *(row for row in settings.partners if _present(row.target))]


def has_result(settings: PropertyGroup) -> bool:
    """Whether the target plays a result that the listed contacts can steer."""
    if not (_present(settings.performer) and _present(settings.subject) and settings.result_from == settings.performer):
        return False
    same_motion = origin_of(settings.result_source) in (None, origin_of(played(settings, settings.action)))
    return same_motion and plays(settings.subject, settings.copied or settings.result)


def belongs(row: PropertyGroup, settings: PropertyGroup, action: bpy.types.Action | None) -> bool:
    return not row.parked and of_motion(row, settings, action)


def of_motion(row: PropertyGroup, settings: PropertyGroup, action: bpy.types.Action | None) -> bool:
    """Edits apply only to the motion that they were made for, and while what they name is in its world."""
    named = {row.other, row.by} - {None, settings.performer}
    same_motion = is_said_of(row, settings, action) and row.mirrored == is_mirrored(settings)
    return same_motion and row.named <= bool(row.other) + bool(row.by) and (not named or named <= others(settings))


def contact_of(row: PropertyGroup, settings: PropertyGroup) -> Contact:
    same_target = row.target == target_of(settings, row.by)
    return Contact(
        hand=row.hand,
        part=row.part if not row.other or row.other.type == "ARMATURE" else "",
        first=row.first,
        last=row.last,
        strength=row.strength,
        enabled=row.enabled,
        place=tuple(row.place) if row.moved and same_target else None,
        detected=None if row.added else tuple(row.detected),
        group=row.group if same_target else "",
        other=row.other.name if row.other else "",
        by=row.by.name if row.by and row.by != settings.performer else "",
        incidental=row.incidental,
    )


def contacts(settings: PropertyGroup, action: bpy.types.Action | None) -> list[Contact]:
    """Each with the place that was painted for it on this target, even if another has been previewed since."""
    rows = [(row, contact_of(row, settings)) for row in settings.contacts if of_motion(row, settings, action)]
    parked = [contact for row, contact in rows if row.parked and contact.place]
    listed = []
    for contact in (contact for row, contact in rows if not row.parked):
        twins = (each for each in parked if each.by == contact.by and _same_touch(each, contact))
        twin = contact if contact.group or contact.place else next(twins, contact)
        listed.append(replace(contact, place=twin.place, group=twin.group))
    return listed + [each for each in parked if not any(each.place == other.place for other in listed)]


def _same_touch(first: Contact, second: Contact) -> bool:
    return same_contact(first, second) if first.detected else first.label == second.label


def store_contact(row: PropertyGroup, contact: Contact, settings: PropertyGroup) -> None:
    for name in ("hand", "first", "last", "strength", "enabled", "group", "incidental"):
        setattr(row, name, getattr(contact, name))
    row.part, row.other, row.by = contact.part or "torso", *map(bpy.data.objects.get, (contact.other, contact.by))
    row.added, row.detected = contact.detected is None, contact.detected or (0, 0)
    row.moved, row.place = contact.place is not None, contact.place or (0, 0, 0)
    row.source, row.target, row.action = (
        settings.performer,
        target_of(settings, row.by),
        played(settings, settings.action),
    )
    row.mirrored = is_mirrored(settings)
