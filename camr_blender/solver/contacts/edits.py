"""The user's edits of the list of contacts, applied to touches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...contact import Contact
from ...errors import RetargetError
from ...humanoid.sampling import CLUSTERS, PART_OF_SAMPLE, SLICES
from ...humanoid.skeleton import PART, limb_of
from ...humanoid.types import Array
from ..geometry.correspondence import describe_places
from ..geometry.kinematics import MotionTensors, full_pose
from ..geometry.obstacles import UP, Floor, Obstacle, OwnBody, Partner, Places, Rigid, placed
from ..geometry.proximity import FAR
from ..geometry.surface import Surface, pose_surface
from ..maths.tensors import combine, concatenate, constant, length, take, tensor
from .contact_list import labels_of, slots_of
from .searches import Proximity
from .touches import HANDS, NEARBY, PAUSE_SECONDS, Touches, touching

FADE_SECONDS = 0.2
PALM = (0.0, 0.0, -0.8, 0.0, 0.0, -1.0)  # as a described place on the hand


@dataclass(frozen=True)
class Editing:
    """What edits refer to. Its frames are theirs."""

    source: Surface
    clip: MotionTensors
    obstacles: Sequence[Obstacle]
    target: Surface
    fps: float


def apply_edits(original: Touches, edits: list[Contact], on: Editing) -> Touches:
    """What an edit changes is released, and what it asks for gets a new slot."""
    touches = combine(torch.clone, original)
    # Two hands that touch are one contact, which is listed from both sides.
    joined = [edit for edit in edits if edit.is_hand_on_body and PART[edit.part] in HANDS]
    twins = [replace(edit, hand=edit.part, part=edit.hand, place=None) for edit in joined]
    edits = edits + [twin for twin in twins if not any(_overlap(edit, twin) for edit in joined)]
    for edit in edits:
        if edit.detected:
            _release(touches, edit, edit.detected, on)
    for edit in edits:
        first, last = max(edit.first, 0), min(edit.last, len(original.gap) - 1)
        if edit.enabled and edit.strength > 0 and first <= last:
            touches = _held(touches, original, edit, first, last, on)
    return touches


def with_added_sides(proximity: Proximity, added: Touches, obstacles: Sequence[Obstacle]) -> Proximity:
    """The source never came near what a user adds, so it is taken to have been on that place's side of it."""
    proximity, places = (
        combine(torch.clone, proximity),
        Places(added.place, 0 * added.label[..., None], added.gap[..., None]),
    )
    for number, obstacle in enumerate(obstacles):
        here = (added.obstacle == number) & (added.nearness > 0)
        if not isinstance(obstacle, Rigid):
            continue
        for slot in here.any(0).nonzero()[:, 0].tolist():
            own = CLUSTERS[int(added.part[0, slot])]
            unknown = here[:, slot, None] & (proximity.distance[:, own] >= FAR / 2)
            proximity.direction[:, own][unknown] = obstacle.locate(places)[1][unknown.nonzero()[:, 0], slot]
            proximity.label[:, own][unknown] = added.label[unknown.nonzero()[:, 0], slot]
            proximity.obstacle[:, own][unknown], proximity.distance[:, own][unknown] = number, NEARBY
    return proximity


def _overlap(first: Contact, second: Contact) -> bool:
    return first.title == second.title and first.first <= second.last and second.first <= first.last


def _release(touches: Touches, edit: Contact, detected: tuple[int, int], on: Editing) -> None:
    """Removes a detected contact with its approach, and the lesser touches of a hand that came with it."""
    reach = round(PAUSE_SECONDS * on.fps / 2)
    frames = slice(max(detected[0] - reach, 0), max(detected[1] + reach + 1, 0))
    kept = ~slots_of(edit, touches, on.obstacles)[frames]
    lesser = (touches.part == PART[edit.hand]) & touches.hand_on_body & edit.is_hand_on_body
    kept &= ~lesser[frames] | (touches.strength[frames] > 0.5).any(0)
    for values in (touches.strength, touches.nearness):
        values[frames] *= kept


def _held(touches: Touches, original: Touches, edit: Contact, first: int, last: int, on: Editing) -> Touches:
    fade = max(1, round(FADE_SECONDS * on.fps))
    frames = np.arange(max(first - fade, 0), min(last + fade + 1, len(touches.gap)))
    rows = tensor(frames)
    ease = tensor(1 - np.abs(frames - frames.clip(first, last)) / (fade + 1)) ** 2
    known = _as_detected(edit, original, on.obstacles, frames)
    state = known or _nearest(edit, (first + last) // 2, on)
    if edit.place is not None:
        state = _at_place(state, edit, on.target)
    if not known or (edit.place is not None and edit.is_on_own_body):  # this outranks what else a hand was near
        own = (touches.part == PART[edit.hand]) & touches.hand_on_body
        for values in (touches.strength, touches.nearness):
            values[rows] *= 1 - ease[:, None] * own[rows]
    nearness = min(edit.strength, 1) * ease * (state.nearness if edit.is_hand_on_body else 1)
    state = replace(state, strength=edit.strength * ease * state.strength, nearness=nearness, intent=1 + 0 * ease)
    slot = combine(lambda values: torch.zeros_like(values[:, :1]), touches)
    slot = replace(slot, part=slot.part + PART[edit.hand], gap=slot.gap + FAR)
    for values, value in zip(vars(slot).values(), vars(state).values(), strict=True):
        values[rows, 0] = value
    return concatenate([touches, slot], 1)


def _at_place(state: Touches, edit: Contact, target: Surface) -> Touches:
    """A place on the own body may be on any other limb. Otherwise it says where the part itself touches."""
    own = [PART[each] for each in limb_of(edit.hand)]
    allowed = ~np.isin(PART_OF_SAMPLE, own) if edit.is_on_own_body else PART[edit.hand] == PART_OF_SAMPLE
    distances = length(target.bound - target.bound.new_tensor(edit.place))
    sample = int(distances.masked_fill(~tensor(allowed), torch.inf).argmin())
    place = describe_places(target)[sample]
    state = replace(state, tolerance=0 * state.tolerance, imposed=torch.ones_like(state.imposed))
    if edit.is_on_own_body:
        return replace(state, place=place, label=0 * state.label + int(PART_OF_SAMPLE[sample]))
    return replace(state, effector_point=place)


def _as_detected(edit: Contact, touches: Touches, obstacles: Sequence[Obstacle], frames: Array) -> Touches | None:
    """Within the detected frames the touch is the source's; beyond them it holds its first or last state."""
    slots = slots_of(edit, touches, obstacles)
    mask = (slots & touching(touches)).numpy()
    known = np.flatnonzero(mask.any(1))
    known = known[(known >= edit.detected[0]) & (known <= edit.detected[1])] if edit.detected else known[:0]
    if not len(known):
        return None
    nearest = known[np.searchsorted(known, frames).clip(max=len(known) - 1)]
    # Between two claps the hands part, as the source's do.
    rows = frames.clip(known[0], known[-1]) if edit.is_hand_on_body else nearest
    at = tuple(tensor(each) for each in (rows, mask[nearest].argmax(1)))
    return combine(lambda values: values[at], touches)


def _surface_of(obstacle: Obstacle, label: int, own: Tensor, part: slice, source: Surface) -> tuple[Tensor, Tensor]:
    """Points of an obstacle on its one frame, and their places. `own` has all of the source's points."""
    if isinstance(obstacle, Floor):
        points = torch.cat([own[part, :2], obstacle.level.expand(len(own[part]), 1)], 1)
        return points, torch.cat([points, constant(UP, points).expand_as(points)], 1)
    if isinstance(obstacle, OwnBody):
        return own[SLICES[label]], describe_places(source)[SLICES[label]]
    if isinstance(obstacle, Partner):
        points = obstacle.size * pose_surface(obstacle.figure.surface, obstacle.pose).points[0]
        return points[SLICES[label]], obstacle.figure.places[SLICES[label]]
    discs = np.column_stack([obstacle.shape.points, obstacle.shape.normals])[obstacle.shape.labels == label]
    places = tensor(discs[:: 1 + len(discs) // 20_000])
    return placed(obstacle.path, places[:, :3])[0], places


def _nearest(edit: Contact, frame: int, on: Editing) -> Touches:
    """A touch between the nearest points of the part and what it should touch, on one frame."""
    part, span, choices = PART[edit.hand], slice(frame, frame + 1), []
    points = pose_surface(on.source, full_pose(on.source.joints, take(on.clip, span))).points[0]
    for number, label in labels_of(edit, on.obstacles):
        surface, places = _surface_of(take(on.obstacles[number], span), label, points, SLICES[part], on.source)
        with_palm = part in HANDS
        distances = torch.cdist(
            points[SLICES[part]].mean(0, keepdim=True) if with_palm else points[SLICES[part]], surface
        )
        ours, theirs = divmod(int(distances.argmin()), len(surface))
        effector_point = constant(PALM, points) if with_palm else describe_places(on.source)[SLICES[part]][ours]
        choices.append((float(distances.min()), places[theirs], effector_point, (part, number, label)))
    if not choices:
        raise RetargetError(
            f"'{edit.label}': '{edit.other}' is not among the scenery, props and partners, or lies far from the path. "
            "Add it to them, or remove this contact."
        )
    _, place, effector_point, numbers = min(choices, key=lambda choice: choice[0])
    one, (own, obstacle, label_of) = points.new_ones(()), tensor(numbers)
    return Touches(
        one, one, 0 * one, one / 2, place, effector_point, own, obstacle, label_of, 0 * one, 0 * one, one > 0, one
    )
