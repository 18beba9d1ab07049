"""How a creature's solve fared, for the report, and where its contacts lie, for the preview."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...contact import Contact
from ...humanoid.types import Array
from ..maths.tensors import pick
from ..maths.timeline import runs_of
from .bodies import Beast
from .performance import Performance, supports_of
from .terms import Search, Touch

KEPT, MOSTLY = 3.0, 0.8  # cm beyond the source's gap; and the share of a contact's frames that have to be within that
Judged = tuple[Contact, Touch | None]  # with the touch that it asks for, if it is on the own body


def _gaps(at: Search, contact: Contact, touch: Touch | None) -> tuple[Tensor, Tensor]:
    """On the contact's frames: the cm by which it misses, and the [n, 2, 3] spot and place."""
    frames, done = slice(contact.first, contact.last + 1), at.wishes.performance
    if touch:
        gap, *ends = at.gap_of(touch)
        return gap[frames, 0].clamp(min=0), pick(at.posed.points, torch.cat(ends, 1))[frames]
    supports = torch.tensor(supports_of(at.beast, contact.hand))
    held = supports[done.hold[:, supports].argmax(1, keepdim=True)]
    gap, spot = (at.heights - done.heights).gather(1, held), pick(at.points, at.lowest.gather(1, held))
    place = spot - at.heights.gather(1, held)[..., None] * torch.tensor([0.0, 0, 1])
    is_sunk = at.heights.gather(1, held) < 0
    return gap.clamp(min=0).where(~is_sunk, -at.heights.gather(1, held))[frames, 0], torch.cat([spot, place], 1)[frames]


def slide_of(toes: Tensor, done: Performance, feet: list[int], fps: float) -> float | None:
    """The mean cm/s of feet that are planted in the source."""
    planted = (done.hold[1:, feet] > 0.9) & (done.hold[:-1, feet] > 0.9)
    return round(float(fps * toes[..., :2].diff(dim=0).norm(dim=2)[planted].mean()), 2) if planted.any() else None


def figures_of(states: dict[str, Search], judged: list[Judged], stride: float, fps: float) -> dict[str, Any]:
    """Of the copy "before" and the result "after", as `metrics.outcomes.figures_of` gives a humanoid's."""
    after = states["after"]
    done, feet = after.wishes.performance, after.beast.parts.feet
    contacts = [{"hand": c.hand, "part": c.part, "first": c.first, "last": c.last} for c, _ in judged]
    figures: dict[str, Any] = {"contacts": contacts, "incidental": []}
    for name, at in states.items():
        gaps = [_gaps(at, *each)[0] for each in judged]
        for outcome, gap, (contact, _) in zip(contacts, gaps, judged, strict=True):
            missed = runs_of(contact.first + np.flatnonzero(gap.numpy() > KEPT))
            outcome[name] = {
                "kept": bool((gap <= KEPT).float().mean() >= MOSTLY),
                "gap_cm": round(float(gap.mean()), 1),
                "missed_frames": [[int(run[0]), int(run[-1])] for run in missed],
            }
        kinds = {"contacts_kept_pct": True, "rests_kept_pct": False}
        own = {
            key: [g for g, (_, t) in zip(gaps, judged, strict=True) if bool(t) == kind] for key, kind in kinds.items()
        }
        figures[name] = {
            key: round(100 * float((torch.cat(g) <= KEPT).float().mean()), 1) if g else None for key, g in own.items()
        } | {
            "buried_pct": None,
            "deepest_cm": None,
            "foot_slide_cm_s": slide_of(at.toes, done, feet, fps),
            "legs_deepest_cm": round(max(-float(at.depths[0].min()), 0.0), 1),
            "under_floor_cm": round(max(-float((at.heights + done.sunk).min()), 0.0), 1),
        }
    figures["marks"] = [
        {"frames": np.arange(each[0].first, each[0].last + 1)[::3], "ends": _gaps(after, *each)[1][::3].numpy()}
        for each in judged
    ]
    return figures | {"source_slide_cm_s": slide_of(max(stride, 1) * done.toes, done, feet, fps)}


def spots_of(beast: Beast, lowest: Tensor, contact: Contact) -> Array:
    """Where a contact with the ground lies on a body, as bound. `lowest` has each support's point on each frame."""
    return beast.bound[lowest[contact.first : contact.last + 1, supports_of(beast, contact.hand)[-1]].unique().numpy()]
