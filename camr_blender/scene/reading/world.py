"""Checks what was chosen as scenery, props and partners, and reads the sources together with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

import bpy
import numpy as np

from ...bone_map import BoneMap
from ...common.size_limits import MOST_PAIRS, MOST_PROPS, check_size
from ...common.slices import Sliced, blocking
from ...errors import RetargetError
from ...humanoid.clip.location import as_performed
from ...humanoid.clip.source_scene import SceneThing, SourceScene
from ...humanoid.rig.binding import moved
from ..data.skins import PREVIEW_BODY, PROP_COPY, is_skinned, meshes_of
from .characters import Meshes, frames_of, reading_source_clip
from .things import deforms, reading_props, reading_scenery

NEAR = 200.0  # cm from a source's hips, at the standard height, within which scenery is read
Scenery = Sequence[bpy.types.Object | bpy.types.Collection]


@dataclass(frozen=True)
class Pair:
    source: bpy.types.Object
    target: bpy.types.Object | None  # None while its file is not open
    action: bpy.types.Action | None = None
    bones: BoneMap = field(default_factory=BoneMap)
    source_meshes: Meshes = None
    target_meshes: Meshes = None


@dataclass(frozen=True)
class Surroundings:
    scenery: Scenery = ()
    props: Sequence[bpy.types.Object] = ()
    prop_scale: float | None = None
    partners: Sequence[Pair] = ()


def _listed(things: object, kinds: tuple[type, ...], what: str) -> list[bpy.types.ID]:
    """One thing on its own will do for a list."""
    try:
        listed = [things] if isinstance(things, (*kinds, str)) else list(things or ())  # type: ignore[call-overload]
        strangers = [each for each in listed if not (isinstance(each, kinds) and hasattr(each, "name"))]
    except ReferenceError:
        raise RetargetError(f"One of the {what} was deleted. Take it off the list.") from None
    except TypeError:
        strangers = [things]
    if strangers:
        allowed = " or ".join(f"{kind.__name__.lower()}s" for kind in kinds)
        raise RetargetError(f"The {what} must be {allowed}, not {getattr(strangers[0], 'name', strangers[0])!r}.")
    return listed


def _check_pairs(pairs: Sequence[Pair]) -> None:
    check_size("The scene", len(pairs), MOST_PAIRS, "pairs", "Solve those that do not touch apart.")
    armatures = [each for pair in pairs for each in (pair.source, pair.target) if each]
    for armature in armatures if len(pairs) > 1 else ():
        if armatures.count(armature) > 1:
            raise RetargetError(f"'{armature.name}' is given twice. Each pair needs a source and a target of its own.")


def _checked_props(world: Surroundings, pairs: Sequence[Pair]) -> list[bpy.types.Object]:
    props = _listed(world.props, (bpy.types.Object,), "props")
    check_size("The scene", len(props), MOST_PROPS, "props", "Join some, or leave out those that nobody holds.")
    scale = world.prop_scale
    if scale is not None and not (isinstance(scale, Real) and 0 < float(scale) < math.inf):
        raise RetargetError(f"prop_scale must be a number above zero, not {scale!r}.")
    pieces = [each for prop in props for each in (prop, *prop.children_recursive)]
    for piece in pieces:
        if pieces.count(piece) > 1:
            raise RetargetError(f"The prop '{piece.name}' is given twice, or with its parent. Give it once.")
        if piece.type == "ARMATURE" or any(is_skinned(piece, pair.source) for pair in pairs):
            raise RetargetError(
                f"'{piece.name}' is rigged, and a prop must be rigid. Parent its mesh to a bone instead."
            )
        if owner := next((pair.target for pair in pairs if pair.target and piece in meshes_of(pair.target)), None):
            raise RetargetError(f"'{piece.name}' belongs to the target '{owner.name}'. Give the source's prop.")
    return props


def checked_scenery(
    world: Surroundings, pairs: Sequence[Pair], props: Sequence[bpy.types.Object]
) -> list[bpy.types.Object]:
    """A collection may hold the characters and the props too, which are then passed over."""
    armatures = [each for pair in pairs for each in (pair.source, pair.target) if each]
    taken = {
        each: f"belongs to '{armature.name}'" for armature in armatures for each in (armature, *meshes_of(armature))
    }
    taken |= dict.fromkeys(props, "is a prop")
    things: dict[bpy.types.Object, None] = {}
    for each in _listed(world.scenery, (bpy.types.Object, bpy.types.Collection), "scenery"):
        if each in taken:
            raise RetargetError(f"'{each.name}' {taken[each]}, so it cannot be scenery. Take it off that list.")
        members = each.all_objects if isinstance(each, bpy.types.Collection) else (each, *each.children_recursive)
        found = [m for m in members if m == each or not (m in taken or PROP_COPY in m or PREVIEW_BODY in m)]
        if not found:
            raise RetargetError(f"The collection '{each.name}' holds no scenery. Put some in, or leave it out.")
        things |= dict.fromkeys(found)
    for thing in (*things, *props):
        if thing.mode == "EDIT":
            raise RetargetError(f"'{thing.name}' is in Edit Mode. Switch to Object Mode.")
    return list(things)


def _common_frames(pairs: Sequence[Pair], frame_range: tuple[float, float] | None) -> tuple[float, float] | None:
    if len(pairs) == 1:
        return frame_range
    spans = [frames_of(pair.source, pair.action, frame_range)[0] for pair in pairs]
    first, last = max(span[0] for span in spans), min(span[-1] for span in spans)
    if first > last:
        listed = ", ".join(f"'{p.source.name}' {s[0]} to {s[-1]}" for p, s in zip(pairs, spans, strict=True))
        raise RetargetError(f"The sources have no frames in common ({listed}). Move their keys so that they overlap.")
    return frame_range or (first, last)


def reading_sources(
    first: Pair, world: Surroundings, frame_range: tuple[float, float] | None, floor_height: float | None
) -> Sliced[SourceScene]:
    pairs = [first, *world.partners]
    _check_pairs(pairs)
    props = _checked_props(world, pairs)
    pieces = [each for prop in props for each in (prop, *prop.children_recursive)]
    scenery, span = checked_scenery(world, pairs, pieces), _common_frames(pairs, frame_range)
    # Among scenery, a step up is no drift of the capture, so no floor is looked for.
    floor = 0.0 if scenery and floor_height is None else floor_height
    clips = []
    for pair in pairs:
        clip = yield from reading_source_clip(
            pair.source,
            pair.action,
            span,
            pair.source_meshes,
            pair.bones.source,
            floor,
            pieces,
            is_alone=len(pairs) == 1 and not (scenery or props),
        )
        clips.append(replace(clip, face=clip.face and replace(clip.face, pairs=dict(pair.bones.shapes))))
    frames = range(clips[0].first_frame, clips[0].first_frame + len(clips[0].motion))
    items: list[SceneThing] = []
    held: list[SceneThing] = []
    if scenery:
        from_standard = [np.linalg.inv(source_clip.binding.to_standard) for source_clip in clips]
        paths = np.array(
            [
                moved(back, as_performed(source_clip).root)
                for source_clip, back in zip(clips, from_standard, strict=True)
            ]
        )
        margin = NEAR * max(float(np.linalg.norm(back[:3, 0])) for back in from_standard)
        items = yield from reading_scenery(scenery, frames, paths, margin)
    if props:
        held = yield from reading_props(props, {pair.source: pair.action for pair in pairs}, frames)
    notes = [
        f"'{each.name}' changes its shape, and is taken as it is on frame {frames[0]}."
        for each in (*scenery, *pieces)
        if deforms(each)
    ]
    notes += ["No scenery comes near the source."] * bool(scenery and not items)
    return SourceScene(clips, items, held, bool(scenery), floor_height is not None, world.prop_scale, tuple(notes))


read_sources = blocking(reading_sources)
