"""Gives one face's performance to another: by the user's pairs, then by name, and last by what the shapes mean."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..loops import CLOSING_SECONDS, cycle_frames
from ..rig.side_bones import SideMotion
from ..types import Array
from ..vectors import smoothstep
from .expressions import FAINT, as_expressions, as_shapes, best_weights
from .gaze import EYES, GAZE, JAW, JAW_OPEN, bone_turns, bone_units
from .names import Meaning, ShapeName, shape_names
from .types import Expression, Face, FaceRig, Shape

NARROW_SEAM = 0.15  # of a shape's range; one that ends further from its start is no cycle
SHOWN = 0.3  # the cosine between a mix and the controls that play it, from which it counts as matched


@dataclass(frozen=True)
class Carried:
    shapes: dict[Shape, Array]  # [F] each
    expressions: dict[str, Array]  # the weights that went into those
    bones: dict[str, SideMotion]  # by plain name
    units: Array  # [F, halves of units] all that the face does, as far as it is known
    unmatched: list[str]


@dataclass(frozen=True)
class _Track:
    name: ShapeName
    values: Array
    origins: tuple[str, ...]  # the names of the source's shapes that it stands for


def _names(shapes: Iterable[Shape]) -> dict[Shape, ShapeName]:
    by_mesh: dict[str, list[str]] = {}
    for mesh, shape in dict.fromkeys(shapes):
        by_mesh.setdefault(mesh, []).append(shape)
    return {(mesh, name.text): name for mesh, own in by_mesh.items() for name in shape_names(own, mesh)}


def _expression_name(name: str) -> ShapeName:
    return shape_names([name], "")[0]


def _as_expressions(tracks: list[_Track], expressions: Sequence[Expression]) -> list[_Track]:
    """Tracks of shapes give way to those of the expressions that they make up."""
    weights, explained = as_expressions(expressions, {(t.name.mesh, t.name.text): t.values for t in tracks})
    origins = {each.name: tuple(bind[1] for bind in each.binds if bind[:2] in explained) for each in expressions}
    found = [_Track(_expression_name(name), values, origins[name]) for name, values in weights.items()]
    return found + [track for track in tracks if (track.name.mesh, track.name.text) not in explained]


def _distance(source: ShapeName, target: ShapeName) -> tuple[int, bool, bool] | None:
    """The less was stripped for them to be spelt alike, the nearer. None if they are not."""
    if source.is_number and source.mesh != target.mesh:
        return None
    steps = [at + target.spellings.index(each) for at, each in enumerate(source.spellings) if each in target.spellings]
    if not steps or (min(steps) and source.meaning != target.meaning):
        return None
    return min(steps), source.text != target.text, source.mesh != target.mesh


def _by_name(tracks: list[_Track], controls: Iterable[ShapeName]) -> tuple[dict[Shape, Array], list[_Track]]:
    """Each track plays at most one control of each mesh. Also returns those that play none."""
    spelt: dict[object, list[int]] = {}
    for number, track in enumerate(tracks):
        for spelling in track.name.spellings:
            spelt.setdefault(spelling, []).append(number)
    near = sorted(
        (distance, number, control.mesh, control.text)
        for control in controls
        for number in {number for spelling in control.spellings for number in spelt.get(spelling, ())}
        if (distance := _distance(tracks[number].name, control))
    )
    played: dict[Shape, Array] = {}
    taken, matched = set(), set()
    for _, number, mesh, shape in near:
        if (mesh, shape) not in played and (number, mesh) not in taken:
            played[mesh, shape] = tracks[number].values
            taken.add((number, mesh))
        matched.add(number)
    return played, [track for number, track in enumerate(tracks) if number not in matched]


def _units(tracks: list[_Track], frames: int, width: int) -> Array:
    """A shape that is on several meshes counts once."""
    by_meaning: dict[Meaning, Array] = {}
    for track in (track for track in tracks if track.name.meaning):
        by_meaning[track.name.meaning] = np.maximum(by_meaning.get(track.name.meaning, 0), track.values)
    return sum((np.outer(values, meaning) for meaning, values in by_meaning.items()), np.zeros((frames, width)))


def _by_meaning(tracks: list[_Track], extra: Array, meanings: list[Meaning]) -> dict[Meaning, Array]:
    """A control of the very same meaning takes a track as it is. Fine controls take the rest before mixed ones do."""
    played: dict[Meaning, Array] = {}
    for track in (track for track in tracks if track.name.meaning in meanings):
        played[track.name.meaning] = np.maximum(played.get(track.name.meaning, 0), track.values)
    left = np.maximum(_units([track for track in tracks if track.name.meaning not in played], *extra.shape), extra)

    def tier(meaning: Meaning) -> int:
        return int(np.count_nonzero(meaning)) if set(meaning) <= {0, 1} else len(meaning)

    for size in sorted(set(map(tier, meanings))):
        mixes = np.array(own := [meaning for meaning in meanings if tier(meaning) == size])
        weights = best_weights(mixes, left)
        left = (left - weights @ mixes).clip(min=0)
        for meaning, weight in zip(own, weights.T, strict=True):
            if weight.max() > FAINT:
                played[meaning] = (played.get(meaning, 0) + weight).clip(max=1)
    return played


def _controls_by_meaning(shapes: Iterable[ShapeName], expressions: Iterable[ShapeName]) -> dict[Meaning, list[Shape]]:
    """An expression, or else one shape of each mesh."""
    found: dict[Meaning, dict[str, str]] = {}
    for name in (*expressions, *shapes):
        if name.meaning and "" not in found.setdefault(name.meaning, {}):
            found[name.meaning].setdefault(name.mesh, name.text)
    return {meaning: list(own.items()) for meaning, own in found.items()}


def _paired(face: Face, tracks: list[_Track], controls: Iterable[Shape]) -> tuple[dict[Shape, Array], list[_Track]]:
    """A pair whose second shape the target lacks is passed over, so that one map serves several characters."""
    given = {_expression_name(name).spellings[0]: other for name, other in face.pairs.items()}
    played: dict[Shape, Array] = {}
    left = []
    for track in tracks:
        other = given.get(track.name.spellings[0])
        chosen = {control: track.values for control in controls if control[1] == other}
        played |= chosen
        left += [track] * (not chosen and other != "")
    return played, left


def carry(face: Face, rig: FaceRig) -> Carried:
    theirs, shapes = _names([*face.rig.shapes, *face.shapes]), _names(rig.shapes)
    expressions = {("", each.name): _expression_name(each.name) for each in rig.expressions}
    tracks = [_Track(theirs[shape], own, shape[1:]) for shape, own in zip(face.shapes, face.values.T, strict=True)]
    known = {name.spellings[0] for name in expressions.values()}
    names = {each.name: _expression_name(each.name) for each in face.rig.expressions}
    telling = [
        each for each in face.rig.expressions if names[each.name].meaning or names[each.name].spellings[0] in known
    ]
    from_bones = bone_units(face, rig)
    units = np.maximum(_units(_seen(_as_expressions(tracks, telling), face), *from_bones.shape), from_bones)
    if face.mirrored:  # only its expression may say that a shape is of one side
        sided = [each for each in telling if names[each.name].spellings[0][1]]
        tracks = _seen(_as_expressions(tracks, sided), face)

    paired, tracks = _paired(face, tracks, [*shapes, *expressions])
    played, tracks = _by_name(tracks, [name for shape, name in shapes.items() if shape not in paired])
    tracks = _as_expressions(tracks, [each for each in telling if not (face.mirrored and each in sided)])
    named, tracks = _by_name(tracks, expressions.values())
    played |= named | paired

    # What the source's bones add to its shapes goes to the target's shapes, unless the target has those bones.
    extra = np.where(from_bones > _units(_seen_all(face, theirs), *from_bones.shape), from_bones, 0)
    has_eyes = EYES[0] in rig.bones and not (rig.look_at and not rig.look_at.turns_bones)
    extra[:, GAZE] *= not has_eyes
    extra[:, JAW_OPEN] *= JAW not in rig.bones
    controls = _controls_by_meaning(shapes.values(), expressions.values())
    controls = {meaning: own for meaning, own in controls.items() if played.keys().isdisjoint(own)}
    meant = _by_meaning(tracks, extra, list(controls))
    played |= {control: values for meaning, values in meant.items() for control in controls[meaning]}

    weights = {name: played.pop((mesh, name)) for mesh, name in list(played) if not mesh}
    for shape, values in as_shapes(rig.expressions, weights).items():
        played[shape] = np.maximum(played.get(shape, 0), values.clip(max=1))
    turns = bone_turns(units, rig)
    turns = {part: each for part, each in turns.items() if played.keys().isdisjoint(rig.turned.get(part, ()))}
    shown = [*meant, *(_bone_meaning(part, units.shape[1]) for part in turns)]
    return Carried(
        {shape: values for shape, values in played.items() if shape in shapes and shape not in rig.followers},
        weights,
        {rig.bones[part]: SideMotion(each, np.zeros((len(each), 3)), False) for part, each in turns.items()},
        units,
        sorted({name for track in tracks if not _is_shown(track.name.meaning, shown) for name in track.origins}),
    )


def _seen(tracks: list[_Track], face: Face) -> list[_Track]:
    return [replace(track, name=track.name.mirrored()) for track in tracks] if face.mirrored else tracks


def _seen_all(face: Face, names: dict[Shape, ShapeName]) -> list[_Track]:
    return _seen([_Track(names[shape], own, ()) for shape, own in zip(face.shapes, face.values.T, strict=True)], face)


def _bone_meaning(part: str, width: int) -> Meaning:
    return tuple(np.isin(np.arange(width), JAW_OPEN if part == JAW else GAZE[EYES.index(part)]) * 1.0)


def _is_shown(meaning: Meaning, controls: list[Meaning]) -> bool:
    overlaps = (np.dot(meaning, each) / np.linalg.norm(each) / np.linalg.norm(meaning) for each in controls if meaning)
    return bool(max(overlaps, default=0) > SHOWN)


def with_tracks(face: Face, change: Callable[[Array], Array]) -> Face:
    """`change` is given each of its arrays, whose first axis is the frames."""
    gaze, jaw = (None if each is None else change(each) for each in (face.gaze, face.jaw))
    return replace(face, values=change(face.values), gaze=gaze, jaw=jaw)


def closed_face(face: Face, period: int, fps: float, *, forced: bool) -> Face:
    """Unless it is `forced`, only what nearly closes is closed: a line may be spoken over a cycle."""

    def close(values: Array) -> Array:
        frames, seam = cycle_frames(len(values), period), values[0] - values[period]
        share = smoothstep(frames.astype(float), max(period - CLOSING_SECONDS * fps, 0), period)
        is_cycle = forced | (np.abs(seam) <= NARROW_SEAM * np.maximum(np.abs(values).max(0), 1))
        closed = (values[frames] + np.multiply.outer(share, seam)).clip(values.min(0), values.max(0))
        return np.where(is_cycle, closed, values)

    return with_tracks(face, close) if 0 < period < len(face.values) else face
