"""Puts a finished result on its character, and what it replaces out of the way without losing any of it."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import bpy
from mathutils import Matrix

from ..data.actions import playing_actions, push_to_nla
from ..data.companions import FACE_ACTIONS, shape_keys_of
from ..data.layers import play
from ..data.naming import character_name
from ..data.results import RECORD, SOLVED, fingerprint, is_untouched, keep, keep_unused_results, let_go, mark, record_of
from ..data.skins import PROP_COPY
from .faces import play_face
from .key_edits import carry_edits, remember_solved
from .props import PROP_OWNER

PROP_CLIP, PROP_STATE = "camr_prop_clip", "camr_prop_state"
_ANIMATED = ("location", "rotation_quaternion", "matrix_basis")
_NOT_THE_USERS = ("matrix_world", "matrix_local", "dimensions", "tag", "use_extra_user", "is_runtime_data")


@dataclass(frozen=True)
class Draft:
    """A keyed result that its armature does not play yet."""

    armature: bpy.types.Object
    action: bpy.types.Action
    name: str  # that the action should have; an earlier try may still hold it
    clip: str  # the same for every try at one motion
    props: tuple[bpy.types.Object, ...] | None  # None leaves the earlier ones in place
    notes: list[str]
    with_face: bool = False  # otherwise the meshes go on as they are


@dataclass(frozen=True)
class Handover:
    on_track: bool = False  # push it to the NLA
    by_button: bool = False  # then an untouched earlier try goes: a script may want all its tries, but these pile up
    is_update: bool = False  # of the result that plays, whose edited keys are carried over


KEEP_ALL = Handover()


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """After an error, new objects and actions are gone."""
    before = {*bpy.data.objects, *bpy.data.actions}
    try:
        yield
    except BaseException:
        bpy.data.batch_remove({*bpy.data.objects, *bpy.data.actions} - before)
        raise


def hand_over(draft: Draft, handover: Handover) -> list[str]:
    """Returns notes for the report."""
    armature, action = draft.armature, draft.action
    keep_unused_results()
    action.use_fake_user = False
    earlier = play(armature, action, clip=draft.clip, on_track=handover.on_track)
    faces, notes = (
        play_face(armature, action, clip=draft.clip, on_track=handover.on_track) if draft.with_face else (set(), [])
    )
    record, dropped = record_of(earlier), False
    for each in filter(None, {earlier, *faces}):
        if handover.by_button and record_of(each).get("clip") == draft.clip and _is_spare(each):
            let_go(each)
            dropped |= each == earlier
        else:
            keep(each)
    if dropped:
        _rename(armature, action, draft.name)
    for each in (action, *(face for face in action.get(FACE_ACTIONS, {}).values() if face and RECORD not in face)):
        mark(each, draft.clip, armature)
    action.pop(SOLVED, None)
    if handover.by_button:
        remember_solved(action, armature)
        if handover.is_update and record and not dropped and carry_edits(earlier, action, armature):
            action.update_tag()
    if draft.props is None:
        return notes
    notes += _shelve_props(draft, {armature.name, record.get("target", armature.name)}, dropped=dropped)
    for prop in draft.props:
        _adopt_prop(prop, draft, handover)
    return notes


def take_as_try_at(draft: Draft, earlier: bpy.types.Action | None) -> None:
    """For a result that is known to be of the draft's source and action, but whose record is too old to show it."""
    record = record_of(earlier)
    if (
        earlier
        and record.get("format_version") == 1
        and re.fullmatch(rf"{re.escape(draft.name)}(\.\d+)?", record["name"])
    ):
        earlier[RECORD] = json.dumps(record | {"clip": draft.clip})
        for prop in bpy.data.objects:
            if prop.get(PROP_CLIP) == record["clip"] and not prop.library:
                prop[PROP_CLIP] = draft.clip


def _is_spare(action: bpy.types.Action) -> bool:
    is_played = any(action in playing_actions(thing) for thing in (*bpy.data.objects, *bpy.data.shape_keys))
    return not (action.use_fake_user or is_played) and is_untouched(action)


def _rename(armature: bpy.types.Object, action: bpy.types.Action, name: str) -> None:
    owners = (armature, *shape_keys_of(armature).values())
    tracks = [track for owner in owners if owner.animation_data for track in owner.animation_data.nla_tracks]
    namesakes = [each for track in tracks for each in (track, *track.strips) if each.name == action.name]
    action.name = name
    for each in namesakes:
        each.name = action.name


def _adopt_prop(prop: bpy.types.Object, draft: Draft, handover: Handover) -> None:
    for piece in (prop, *prop.children_recursive):
        piece.name = f"{piece[PROP_COPY]} of {character_name(draft.armature)}"
    if prop.animation_data:
        prop.animation_data.action.name = prop.name
        if handover.on_track:
            push_to_nla(prop)
    prop[PROP_CLIP] = draft.clip
    prop[PROP_STATE] = _state_of(prop)


def _is_untouched_prop(prop: bpy.types.Object) -> bool:
    return prop.get(PROP_STATE) in (_state_of(prop), _state_of(prop, derived=()))  # as camr 0.4 stored it


def _state_of(prop: bpy.types.Object, derived: tuple[str, ...] = ("matrix_basis",)) -> str:
    """Changes when the user edits a prop's copy. What is `derived` may differ from machine to machine."""
    state: list[object] = []
    for each in (prop, *prop.children_recursive):
        skipped = _NOT_THE_USERS + derived + _ANIMATED * bool(each.animation_data)
        for field in each.bl_rna.properties:
            value = getattr(each, field.identifier)
            if field.type == "COLLECTION":
                state.append(len(value))
            elif not field.is_readonly and field.identifier not in skipped:
                state.append(getattr(value, "name", None) if field.type == "POINTER" else _plain(value))
        state += [sorted({*each.keys()} - {PROP_STATE}), *map(fingerprint, playing_actions(each))]
    return hashlib.sha256(repr(state).encode()).hexdigest()[:16]


def _plain(value: object) -> object:
    return [_plain(each) for each in value] if hasattr(value, "__getitem__") and not isinstance(value, str) else value  # type: ignore[attr-defined]


def _shelve_props(draft: Draft, owners: set[str], *, dropped: bool) -> list[str]:
    """Earlier copies go to a collection outside the scene, where no exporter finds them."""
    armature, new = draft.armature, draft.props or ()
    on_tracks = {record_of(action).get("clip") for action in playing_actions(armature)} - {draft.clip, None}
    earlier = [
        thing
        for thing in bpy.data.objects
        if PROP_OWNER in thing and thing.users_scene and thing not in new and not thing.library
        if thing[PROP_OWNER] in owners or thing.parent == armature
        if thing.get(PROP_CLIP) not in on_tracks or thing[PROP_COPY] in {prop[PROP_COPY] for prop in new}
    ]
    spare = [p for p in earlier if dropped and p.get(PROP_CLIP) == draft.clip and _is_untouched_prop(p)]
    shelf = _shelf(f"Earlier props of {character_name(armature)}") if len(spare) < len(earlier) else None
    for prop in earlier:
        _unparent(prop)
        if prop in spare:
            prop.animation_data_clear()
        for piece in (prop, *prop.children_recursive):
            for collection in piece.users_collection:
                collection.objects.unlink(piece)
            if PROP_COPY in piece and piece.name.startswith(f"{piece[PROP_COPY]} of "):
                piece.name = f"{piece.name} (earlier)"
            piece.hide_viewport = piece.hide_render = True
            if shelf and prop not in spare:
                shelf.objects.link(piece)
    return [f"Earlier copies of props are kept in the collection '{shelf.name}', outside the scene."] if shelf else []


def _shelf(name: str) -> bpy.types.Collection:
    shelf = bpy.data.collections.get(name)
    if shelf is None or shelf.users > shelf.use_fake_user:  # the user has brought that one into a scene
        shelf = bpy.data.collections.new(name)
    shelf.use_fake_user = True
    return shelf


def _unparent(prop: bpy.types.Object) -> None:
    """The glTF exporter takes an armature's children even from outside the scene. A constraint holds it as before."""
    armature, bone = prop.parent, prop.parent_bone if prop.parent_type == "BONE" else ""
    if armature is None:
        return
    to_tail = Matrix.Translation(
        (0, armature.data.bones[bone].length if bone and bone in armature.data.bones else 0, 0)
    )
    constraint = prop.constraints.new("CHILD_OF")
    constraint.target, constraint.subtarget, constraint.set_inverse_pending = armature, bone, False
    constraint.inverse_matrix = to_tail @ prop.matrix_parent_inverse
    prop.constraints.move(len(prop.constraints) - 1, 0)
    prop.parent = None
