"""Touches as a list of contacts."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...contact import FLOOR_NAME, Contact
from ...humanoid.skeleton import PART, PARTS
from ..geometry.obstacles import Floor, Obstacle, OwnBody, Partner
from ..maths.timeline import runs_of
from .touches import FEET_PARTS, FLOOR, HANDS, OWN_BODY, PAUSE_SECONDS, Touches, slots_on, touching

BRIEFEST_SECONDS = 0.1  # but for a hand's on its own body


def _names(obstacle: Obstacle) -> list[tuple[str, str]]:
    """A contact's `other` and `part` for each label."""
    if isinstance(obstacle, Floor):
        return [("", FLOOR_NAME)]
    if isinstance(obstacle, OwnBody | Partner):
        return [(obstacle.figure.name if isinstance(obstacle, Partner) else "", part) for part in PARTS]
    return [(name, "") for name in obstacle.shape.names]


def labels_of(contact: Contact, obstacles: Sequence[Obstacle]) -> list[tuple[int, int]]:
    """The obstacles and labels that it touches."""
    wanted = contact.other, contact.part
    return [
        (at, label) for at, each in enumerate(obstacles) for label, name in enumerate(_names(each)) if name == wanted
    ]


def slots_of(contact: Contact, touches: Touches, obstacles: Sequence[Obstacle]) -> Tensor:
    """[F, S] bool: where the contact's part is near what it touches, on any frame."""
    mask = torch.zeros_like(touches.gap, dtype=torch.bool)
    for number, label in labels_of(contact, obstacles):
        mask |= (touches.obstacle == number) & (touches.label == label)
    return mask & (touches.part == PART[contact.hand])


def list_contacts(touches: Touches, obstacles: Sequence[Obstacle], fps: float) -> list[Contact]:
    """Soles on the floor are left out: the feet's plan holds them all the time."""
    listed = touching(touches) & ~(slots_on(FEET_PARTS, touches) & (touches.obstacle == FLOOR))
    held, names = listed.numpy(), [_names(each) for each in obstacles]
    found: dict[tuple[str, str, str, bool, bool], set[int]] = {}
    columns = (
        held.nonzero()[0],
        *(each.numpy()[held] for each in (touches.part, touches.obstacle, touches.label, touches.intent)),
    )
    for frame, part, number, label, intent in zip(*(each.tolist() for each in columns), strict=True):
        other, touched = names[number][label]
        kind = PARTS[part], other, touched, part in HANDS and number == OWN_BODY, intent == 0
        found.setdefault(kind, set()).add(frame)
    contacts = []
    for (own, other, part, may_be_brief, incidental), each in found.items():
        for run in runs_of(np.array(sorted(each)), PAUSE_SECONDS * fps):
            if may_be_brief or len(run) >= min(BRIEFEST_SECONDS * fps, len(held)):
                span = int(run[0]), int(run[-1])
                contacts.append(
                    Contact(own, part, *span, enabled=not incidental, detected=span, other=other, incidental=incidental)
                )
    return sorted(contacts, key=lambda c: (bool(c.other), not c.is_hand_on_body, c.first, c.hand, c.other, c.part))
