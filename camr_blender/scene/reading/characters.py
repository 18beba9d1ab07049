"""Reads whole characters and performances from the scene, changing nothing."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from numbers import Real

import bpy
import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size
from ...common.slices import Sliced, aside, blocking, in_pieces, pause
from ...creature.clips import make_source_clip
from ...creature.kinds import any_anatomy
from ...errors import RetargetError
from ...humanoid.clip.rest_pose import is_pose
from ...humanoid.clip.sampled_poses import SampledPoses, opening_frames, survey_frames
from ...humanoid.clip.source_clip import SourceClip
from ...humanoid.costume.trimming import without_hanging_skin
from ...humanoid.rig.anatomy import Anatomy
from ...humanoid.rig.binding import Binding, bind
from ...humanoid.rig.side_bones import anchor_of, read_side_bones, side_bones
from ...humanoid.types import Array
from ..data.actions import (
    animates,
    assign,
    curves_for,
    is_still,
    key_range,
    keys_of,
    playing_actions,
    playing_strips,
    plays_right_slot,
    varies,
)
from ..data.layers import base_action, layers_of
from ..data.object_root import rest_placement
from ..data.results import TAKE, import_notes
from ..data.rigs import driven_bones, read_body_poses, read_poses, read_rig
from ..data.sandbox import Sandbox, sandbox
from ..data.skins import can_be_worn, meshes_of, read_skins, usual_meshes
from .faces import face_span, reading_face
from .humanoid_table import declared_bones, declared_springs

Meshes = Sequence[bpy.types.Object] | None
STANCE_FRAMES = 150  # that show how a creature stands, if its rest pose does not
FROZEN = 1e-6  # of the size of a pose's numbers


def _anatomy(
    box: Sandbox,
    armature: bpy.types.Object,
    frame: float,
    meshes: Meshes,
    given: Mapping[str, str],
    props: Sequence[bpy.types.Object] = (),
    action: bpy.types.Action | None = None,
) -> Anatomy:
    if meshes is not None and (strangers := [mesh for mesh in meshes if mesh not in meshes_of(armature)]):
        raise RetargetError(
            f"{getattr(strangers[0], 'name', strangers[0])!r} is not a mesh that '{armature.name}' moves. Leave it out."
        )
    world = rest_placement(box.add(armature).evaluated_get(box.evaluate(frame)))
    usual = [mesh for mesh in usual_meshes(armature) if mesh not in props]
    counted = usual if meshes is None else [mesh for mesh in meshes if mesh not in props]
    skins = read_skins(
        box, armature, [*counted, *(mesh for mesh in usual if mesh not in counted and can_be_worn(mesh))], world, frame
    )
    declared = {
        joint: name for joint, name in declared_bones(armature).items() if name not in given.values() or not name
    }

    @cache
    def survey() -> Array | None:
        span = key_range(action, armature) if action else _animated_span(armature, set())
        if span is None:
            return None
        frames = np.unique(np.linspace(*span, STANCE_FRAMES).round()).tolist()
        poses, worlds = read_poses(box, playing_copy(box, armature, action), range(len(armature.pose.bones)), frames)
        return worlds[:, None] @ poses if np.isfinite(poses).all() else None

    rig, given = read_rig(armature, world), declared | dict(given)
    anatomy = any_anatomy(rig, skins[: len(counted)], given, survey, chosen=meshes is not None)
    worn = (skin for skin in skins if np.isfinite(skin.vertices).all() and np.isfinite(skin.weight_values).all())
    return replace(anatomy, skins=tuple(worn), springs=declared_springs(armature), driven=driven_bones(armature))


def read_anatomy(armature: bpy.types.Object, meshes: Meshes = None, given: Mapping[str, str] | None = None) -> Anatomy:
    with sandbox() as box:
        return _anatomy(box, armature, box.home_frame, meshes, given or {})


def read_target(armature: bpy.types.Object, meshes: Meshes = None, given: Mapping[str, str] | None = None) -> Binding:
    anatomy = read_anatomy(armature, meshes, given)
    if not (anatomy.flesh or anatomy.creature or is_pose(anatomy)):
        if not playing_actions(armature):
            raise RetargetError(
                f"The rest pose of '{armature.name}' is not a body's pose. "
                "Pose it standing and apply that as its rest pose."
            )
        return read_source_clip(armature, meshes=meshes, given=given).binding
    return without_hanging_skin(bind(anatomy))


def check_floor_height(floor_height: float | None) -> None:
    if floor_height is not None and not (isinstance(floor_height, Real) and np.isfinite(floor_height)):
        raise RetargetError(f"floor_height must be a number, a height in the source's scene, not {floor_height!r}.")


def reading_source_clip(
    armature: bpy.types.Object,
    action: bpy.types.Action | None = None,
    frame_range: tuple[float, float] | None = None,
    meshes: Meshes = None,
    given: Mapping[str, str] | None = None,
    floor_height: float | None = None,
    props: Sequence[bpy.types.Object] = (),
    *,
    is_alone: bool = True,
) -> Sliced[SourceClip]:
    """What the armature does in the scene, or would do if it played `action`. `props` are no part of its body.

    If it `is_alone`, frames beyond the clip on which nothing moves are left out.
    """
    own = armature.animation_data.action if armature.animation_data else None
    if action is not None and not (
        isinstance(action, bpy.types.Action) and (action == own or animates(action, armature))
    ):
        raise RetargetError(
            f"{getattr(action, 'name', action)!r} is not an action for the bones of '{armature.name}'. "
            "Pick one of its own."
        )
    check_floor_height(floor_height)
    span, frames = frames_of(armature, action, frame_range)
    for each in [action] if action else playing_actions(armature):
        _check_keys(each, armature)
    render = bpy.context.scene.render
    fps = render.fps / render.fps_base
    read = np.unique(np.concatenate([frames, survey_frames(span), opening_frames(span, fps)]))
    with sandbox() as box:
        anatomy = _anatomy(box, armature, span[0], meshes, given or {}, props, action)
    others = _moving_side_bones(armature, anatomy, [action] if action else playing_actions(armature))
    yield from pause()

    def sample(some: Sequence[int]) -> tuple[Array, Array]:
        with sandbox() as box:
            return read_body_poses(box, playing_copy(box, armature, action), anatomy, [*anatomy.bones, *others], some)

    poses, worlds = yield from in_pieces(read.tolist(), sample)
    poses, others_poses = np.split(worlds[:, None] @ poses, [len(anatomy.bones)], axis=1)
    sound, wanted = np.isfinite(poses).all((1, 2, 3)), np.isin(read, frames)
    if not sound[wanted].all():
        raise RetargetError(
            f"The pose of '{armature.name}' is not a number (NaN) at frame {read[wanted & ~sound][0]}. "
            "Repair its keys or drivers."
        )
    moving = _without_frozen_ends(frames, span, read, poses, face_span(armature, action))
    beyond = _beyond_notes(frames, moving, span, is_alone=is_alone)
    frames = moving if is_alone else frames
    wanted = np.isin(read, frames)
    sampled = SampledPoses(read[sound], poses[sound], worlds[sound], fps)
    played = action or base_action(armature) or own
    imported = import_notes(played)
    source_clip = yield from aside(
        make_source_clip,
        (played or armature).name,
        anatomy,
        sampled,
        span,
        frames,
        floor_height,
    )
    by_bone = dict(zip(others, others_poses[wanted].swapaxes(0, 1), strict=True))
    beside = read_side_bones(source_clip.binding, by_bone, absolute=not source_clip.rest_trusted)
    posed = partial(playing_copy, armature=armature, action=action)
    return replace(
        source_clip,
        face=(yield from reading_face(armature, action, source_clip.binding, beside, frames, posed)),
        binding=(yield from aside(without_hanging_skin, source_clip.binding)),
        side_bones=beside,
        notes=(*imported, *beyond, *source_clip.notes),
        is_estimate=bool(imported),
        keys_digest=_keys_digest(armature, action),
    )


read_source_clip = blocking(reading_source_clip)


def _without_frozen_ends(
    frames: range, span: range, read: Array, poses: Array, of_face: tuple[float, float] | None
) -> range:
    """A cyclic curve or a constraint may move a body beyond its keys. A single pose is meant to be held."""
    if len(span) <= 2:
        return frames
    changes = np.flatnonzero(np.abs(np.diff(poses, axis=0)).max((1, 2, 3)) > FROZEN * np.abs(poses[0]).max())
    ends = [span[0], span[-1], *read[changes], *read[changes + 1], *map(round, of_face or ())]
    return range(max(frames[0], min(ends)), min(frames[-1], max(ends)) + 1)


def _beyond_notes(frames: range, moving: range, span: range, *, is_alone: bool) -> list[str]:
    problem = f"The clip has frames {span[0]} to {span[-1]}, and the frame range is {frames[0]} to {frames[-1]}."
    if is_alone and not moving:
        raise RetargetError(f"{problem} Choose frames of the clip.")
    outcome = "The frames beyond it were left out." if is_alone else "Beyond the clip, the source stands frozen."
    return [f"{problem} {outcome}"] * (moving != frames)


def _moving_side_bones(armature: bpy.types.Object, anatomy: Anatomy, actions: list[bpy.types.Action]) -> list[int]:
    """Those with keys or constraints of their own, and the bones that they are measured against."""
    bones = armature.pose.bones
    paths = {bones[bone].path_from_id() for bone in side_bones(anatomy)}
    curves = ((c.data_path.rpartition(".")[0], c) for action in actions for c in curves_for(action, armature))
    keyed = {path for path, curve in curves if path in paths and varies(curve)}
    moving = [b for b in side_bones(anatomy) if bones[b].path_from_id() in keyed or bones[b].constraints]
    return sorted({*moving, *(anchor_of(anatomy, bone) for bone in moving)})


def playing_copy(box: Sandbox, armature: bpy.types.Object, action: bpy.types.Action | None) -> bpy.types.Object:
    """The armature if it plays this action already; else a copy that plays only that, from the rest pose."""
    own = armature.animation_data.action if armature.animation_data else None
    is_take = TAKE in (action or own or ())
    if action in (None, own) and plays_right_slot(armature) and not is_take:
        return box.add(armature)
    copy = box.add_copy(armature)
    if is_take:
        _cut_loose(copy)
    copy.animation_data_create().use_tweak_mode = False
    assign(copy, action or own)
    copy.animation_data.use_nla = False
    for bone in copy.pose.bones:
        bone.matrix_basis = np.eye(4).tolist()
    return copy


def _cut_loose(copy: bpy.types.Object) -> None:
    """A recorded take already holds all that drove the rig."""
    for owner in (copy, *copy.pose.bones):
        for constraint in owner.constraints:
            constraint.enabled = False
    copy.animation_data_clear()
    copy.parent, copy.matrix_basis = None, copy.matrix_world.copy()


def frames_of(
    armature: bpy.types.Object, action: bpy.types.Action | None, frame_range: tuple[float, float] | None
) -> tuple[range, range]:
    """The whole clip's frames, and the wanted ones."""
    span = key_range(action, armature) if action else _animated_span(armature, set())
    if span is None or (span[1] - span[0] < 2 and is_still(armature)):  # only its face may move
        span = face_span(armature, action) or span
    if span is None:
        raise RetargetError(
            f"'{armature.name}' has no animation: no action, NLA strip, constraint or driver moves it. "
            "Give it an action, or check that source and target are not swapped."
        )
    try:
        first, last = (round(frame) for frame in (span if frame_range is None else frame_range))
    except (TypeError, ValueError, OverflowError):
        raise RetargetError(
            f"The frame range must be two numbers, the first and the last frame, not {frame_range!r}."
        ) from None
    if last < first:
        raise RetargetError(f"The frame range ends ({last}) before it starts ({first}). Swap the two.")
    check_size(armature.name, last - first + 1, MOST_FRAMES, "frames", "Retarget it in parts by giving a frame range.")
    return range(round(span[0]), round(span[1]) + 1), range(first, last + 1)


def follows_timeline(armature: bpy.types.Object) -> bool:
    span = _animated_span(armature, set())
    return span is not None and span[1] - span[0] >= 2


def _leaders(thing: bpy.types.Object) -> set[bpy.types.Object]:
    bones = thing.pose.bones if thing.pose else ()
    constraints = [*thing.constraints, *(each for bone in bones for each in bone.constraints)]
    return {thing.parent, *(getattr(constraint, "target", None) for constraint in constraints)} - {None}


def _keys_digest(armature: bpy.types.Object, action: bpy.types.Action | None) -> str:
    """Of the stored keys that move it. Poses would not do, for their last digits differ from machine to machine."""
    things, digests = [armature], set()
    for thing in things:
        things += _leaders(thing) - set(things)
        for each in [action] if action and thing == armature else playing_actions(thing):
            digests.add(hashlib.sha256(b"".join(keys_of(c).tobytes() for c in curves_for(each, thing))).hexdigest())
    return " ".join(sorted(digests))


def _animated_span(thing: bpy.types.Object, seen: set[bpy.types.Object]) -> tuple[float, float] | None:
    """The object's own keys; else those of whatever drives it; else, with drivers, the scene's range."""
    seen.add(thing)
    animation = thing.animation_data
    keyed = key_range(animation.action, thing) if animation and animation.action else None
    layers = layers_of(thing)
    if keyed and not (layers.active_is_fix and layers.base_track):
        return keyed
    fixes = [strip for track in layers.fix_tracks if layers.base_track for strip in track.strips]
    spans = [(strip.frame_start, strip.frame_end) for strip in playing_strips(thing) if strip not in fixes]
    if not spans:
        spans = [span for leader in _leaders(thing) if leader not in seen and (span := _animated_span(leader, seen))]
    if spans:
        return min(span[0] for span in spans), max(span[1] for span in spans)
    # A control rig's drivers switch constraints; only drivers on transforms make motion.
    channels = ("location", "rotation_euler", "rotation_quaternion", "rotation_axis_angle")
    if (
        animation
        and "rig_id" not in (thing.data or {})
        and any(driver.data_path.endswith(channels) for driver in animation.drivers)
    ):
        return bpy.context.scene.frame_start, bpy.context.scene.frame_end
    return None


def _check_keys(action: bpy.types.Action, armature: bpy.types.Object) -> None:
    for curve in curves_for(action, armature):
        if not np.isfinite(keys := keys_of(curve)).all():
            frame = keys[np.isfinite(keys).all(1).argmin(), 0]
            raise RetargetError(
                f"Action '{action.name}' has a key that is not a number (NaN) on {curve.data_path} at frame "
                f"{frame:g}. Delete that key."
            )
