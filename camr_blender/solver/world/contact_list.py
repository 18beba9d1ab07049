"""Touches of the world as a list of contacts, and the user's edits of that list."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...contact import Contact
from ...errors import RetargetError
from ...humanoid.skeleton import PART, PARTS
from ..body.correspondence import describe_places
from ..body.obstacles import Obstacle, Partner, Rigid, placed
from ..body.sampling import SLICES
from ..body.surface import Surface, pose_surface
from ..contacts.contact_list import PAUSE_SECONDS, faded, with_approach
from ..contacts.touches import TOUCHING
from ..contacts.world_touches import SLOT_PARTS, SLOTS_PER_PART, WorldTouches, slots_on
from ..maths.kinematics import MotionTensors, full_pose
from ..maths.tensors import combine, length, take, tensor
from ..maths.timeline import runs_of

BRIEFEST_SECONDS = 0.1


def _names(obstacle: Obstacle) -> list[tuple[str, str]]:
    """A contact's `other` and `part` for each label. The floor has none, and is not listed."""
    if isinstance(obstacle, Partner):
        return [(obstacle.figure.name, part) for part in PARTS]
    return [(name, "") for name in obstacle.shape.names] if isinstance(obstacle, Rigid) else []


def _labels(contact: Contact, obstacles: Sequence[Obstacle]) -> list[tuple[int, int]]:
    wanted = contact.other, contact.part
    return [
        (at, label) for at, each in enumerate(obstacles) for label, name in enumerate(_names(each)) if name == wanted
    ]


def slots_of(contact: Contact, touches: WorldTouches, obstacles: Sequence[Obstacle]) -> Tensor:
    """[F, S] bool: where the contact's part is near its other, on any frame."""
    mask = torch.zeros_like(touches.gap, dtype=torch.bool)
    for number, label in _labels(contact, obstacles):
        mask |= (touches.obstacle == number) & (touches.label == label)
    return mask & slots_on([PART[contact.hand]], mask)


def touching(touches: WorldTouches) -> Tensor:
    return (touches.gap <= TOUCHING) & (touches.strength > 0.5)


def list_contacts(touches: WorldTouches, obstacles: Sequence[Obstacle], fps: float) -> list[Contact]:
    held, names = touching(touches).cpu().numpy(), [_names(each) for each in obstacles]
    found: dict[tuple[str, str, str], set[int]] = {}
    columns = (*held.nonzero(), *(each.cpu().numpy()[held] for each in (touches.obstacle, touches.label)))
    for frame, slot, number, label in zip(*(each.tolist() for each in columns), strict=True):
        if names[number]:
            found.setdefault((PARTS[SLOT_PARTS[slot]], *names[number][label]), set()).add(frame)
    contacts = []
    for (own, other, part), each in found.items():
        for run in runs_of(np.array(sorted(each)), PAUSE_SECONDS * fps):
            if len(run) >= min(BRIEFEST_SECONDS * fps, len(held)):
                span = int(run[0]), int(run[-1])
                contacts.append(Contact(own, part, *span, detected=span, other=other))
    return sorted(contacts, key=lambda contact: (contact.first, contact.hand, contact.other))


def apply_edits(
    touches: WorldTouches,
    edits: list[Contact],
    source: Surface,
    clip: MotionTensors,
    obstacles: Sequence[Obstacle],
    target: Surface,
    fps: float,
) -> WorldTouches:
    original, touches, count = touches, combine(torch.clone, touches), len(clip.root)
    for edit in edits:
        if edit.detected:
            span = with_approach(edit.detected, fps)
            for values in (touches.strength, touches.nearness):
                values[span] *= ~slots_of(edit, original, obstacles)[span]
    for edit in edits:
        first, last = max(edit.first, 0), min(edit.last, count - 1)
        if not (edit.enabled and edit.strength > 0 and first <= last):
            continue
        frames, ease = faded(first, last, clip, fps)
        state = _as_detected(edit, original, obstacles, frames) or _nearest(
            edit, source, clip, obstacles, (first + last) // 2
        )
        if edit.place is not None:  # repainted on the part that touches
            own = SLICES[PART[edit.hand]]
            sample = length(target.bound[own] - ease.new_tensor(edit.place)).argmin()
            state = replace(state, spot=describe_places(target)[own][sample])
        rows, start = tensor(frames, ease.device), SLOT_PARTS.index(PART[edit.hand])
        weakest = start + touches.strength[rows, start : start + SLOTS_PER_PART].argmin(1)
        edited = (edit.strength * ease * state.strength, min(edit.strength, 1) * ease, *list(vars(state).values())[2:])
        for values, value in zip(vars(touches).values(), edited, strict=True):
            values[rows, weakest] = value
    return touches


def _as_detected(
    edit: Contact, touches: WorldTouches, obstacles: Sequence[Obstacle], frames: np.ndarray
) -> WorldTouches | None:
    """Within the detected frames the touch is the source's; beyond them it holds its first or last state."""
    mask = (slots_of(edit, touches, obstacles) & touching(touches)).cpu().numpy()
    known = np.flatnonzero(mask.any(1))
    known = known[(known >= edit.detected[0]) & (known <= edit.detected[1])] if edit.detected else known[:0]
    if not len(known):
        return None
    nearest = known[np.searchsorted(known, frames).clip(max=len(known) - 1)]
    at = tuple(tensor(each, touches.gap.device) for each in (nearest, mask[nearest].argmax(1)))
    return combine(lambda values: values[at], touches)


def _nearest(
    edit: Contact, source: Surface, clip: MotionTensors, obstacles: Sequence[Obstacle], frame: int
) -> WorldTouches:
    """A touch between the nearest points of the part and the other, on one frame."""
    own, span = SLICES[PART[edit.hand]], slice(frame, frame + 1)
    points = pose_surface(source, full_pose(source.joints, take(clip, span))).points[0, own]
    choices = []
    for number, label in _labels(edit, obstacles):
        obstacle = take(obstacles[number], span)
        if isinstance(obstacle, Rigid):
            discs = np.column_stack([obstacle.shape.points, obstacle.shape.normals])[obstacle.shape.labels == label]
            places = tensor(discs[:: 1 + len(discs) // 20_000], points.device)
            surface = placed(obstacle.path, places[:, :3])[0]
        elif isinstance(obstacle, Partner):
            places = obstacle.figure.places[SLICES[label]]
            surface = obstacle.size * pose_surface(obstacle.figure.surface, obstacle.pose).points[0, SLICES[label]]
        distances = torch.cdist(points, surface)
        ours, theirs = divmod(int(distances.argmin()), len(surface))
        choices.append((float(distances.min()), number, label, places[theirs], describe_places(source)[own][ours]))
    if not choices:
        raise RetargetError(
            f"'{edit.label}': '{edit.other}' is not among the scenery, props and partners, or lies far from the path. "
            "Add it to them, or remove this contact."
        )
    _, number, label, place, spot = min(choices, key=lambda choice: choice[0])
    one = points.new_ones(())
    return WorldTouches(one, one, 0 * one, one / 2, (number * one).long(), (label * one).long(), place, spot, 0 * one)
