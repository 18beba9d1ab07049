"""The figures of the report, measured on the solver's own surface samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..contact import HANDS, Contact
from ..humanoid.skeleton import PART
from .body.surface import pose_surface
from .contacts.foot_contacts import FEET, detect_foot_contacts
from .contacts.goals import PER_HAND
from .contacts.touches import FRAMES_AT_ONCE, TOUCHING
from .energy.attraction import approach
from .energy.collision import ARMS, HAND_AND_FOREARM_PROBES, HAND_PROBES, deepest
from .energy.source_study import Performance
from .energy.terms import Body, Task
from .maths.kinematics import corrected, full_pose
from .maths.tensors import concatenate, take

KEPT_GAP = 2.0  # cm from the matching place
BURIED_DEPTH = 1.5  # cm
SUNK_SHARE = 0.05  # a hand with more of it buried has not kept its contact


@dataclass(frozen=True)
class Measured:
    gap: Tensor  # [F, 6] cm from each slot's hand to its patch
    kept: Tensor  # [F, 6] bool
    depth: Tensor  # [F, 2, probes] cm, of hands and forearms
    feet: Tensor  # [F, 4, 3]


@torch.no_grad()
def measure(body: Body, task: Task, correction: Tensor) -> Measured:
    spans = (slice(at, at + FRAMES_AT_ONCE) for at in range(0, len(correction), FRAMES_AT_ONCE))
    return concatenate([_measure(body, take(task, span), correction[span]) for span in spans])


def _measure(body: Body, task: Task, correction: Tensor) -> Measured:
    posed = pose_surface(body.surface, full_pose(body.surface.joints, corrected(task.copy, correction)))
    depth = torch.stack(
        [-distance[:, :HAND_AND_FOREARM_PROBES] for distance, _ in deepest(body.surface, posed, ARMS)], 1
    ).clamp(min=0)
    sunk = (depth[..., :HAND_PROBES] > BURIED_DEPTH).float().mean(2).repeat_interleave(PER_HAND, 1) > SUNK_SHARE
    gap = approach(body.surface, posed, task.goals).distance
    return Measured(gap, (gap <= KEPT_GAP) & ~sunk, depth, posed.pose.positions[:, FEET])


def _wanted(task: Task) -> Tensor:
    return (task.goals.gap <= TOUCHING) & (task.goals.strength > 0.5)


def summarise(
    measured: Measured, task: Task, performance: Performance, source_joints: Tensor, fps: float
) -> dict[str, float | None]:
    wanted = _wanted(task)
    planted = detect_foot_contacts(performance.pose.positions.cpu().numpy(), source_joints.cpu().numpy(), fps)[1:]
    ours, theirs = (
        fps * feet[..., :2].diff(dim=0).norm(dim=-1).cpu().numpy() for feet in (measured.feet, performance.feet.joints)
    )
    return {
        "contacts_kept_pct": round(100 * measured.kept[wanted].float().mean().item(), 1) if wanted.any() else None,
        "buried_pct": round(100 * (measured.depth > BURIED_DEPTH).float().mean().item(), 2),
        "deepest_cm": round(measured.depth.max().item(), 1),
        "foot_slide_cm_s": round(float(np.maximum(ours - theirs, 0)[planted].mean()), 2) if planted.any() else None,
    }


def contact_outcome(
    contact: Contact, task: Task, before: Measured, after: Measured, frames: list[int]
) -> dict[str, Any] | None:
    """How one contact fared. `frames` gives the clip's frame for each of the task's."""
    slots = slice(HANDS[contact.hand] * PER_HAND, (HANDS[contact.hand] + 1) * PER_HAND)
    span = slice(contact.first, contact.last + 1)
    rows = (_wanted(task) & (task.goals.part == PART[contact.part]))[span, slots]
    if not rows.any():
        return None
    outcome: dict[str, Any] = {
        "hand": contact.hand,
        "part": contact.part,
        "first": frames[contact.first],
        "last": frames[contact.last],
    }
    for name, measured in (("before", before), ("after", after)):
        kept = measured.kept[span, slots]
        missed = (rows & ~kept).any(1).nonzero()[:, 0].cpu().numpy() + contact.first
        runs = np.split(missed, np.flatnonzero(np.diff(missed) > 1) + 1) if len(missed) else []
        outcome[name] = {
            "kept": kept[rows].float().mean().item() >= 0.8,
            "gap_cm": round(measured.gap[span, slots][rows].mean().item(), 1),
            "missed_frames": [[frames[run[0]], frames[run[-1]]] for run in runs],
        }
    return outcome
