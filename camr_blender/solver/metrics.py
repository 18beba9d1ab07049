"""The figures of the report, measured on the solver's own surface samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..contact import HANDS, Contact
from ..humanoid.skeleton import FEET, PART
from ..humanoid.types import Array
from .body.hands import USUAL_LENGTH, hand_length, hand_shapes
from .body.surface import pose_surface
from .contacts.foot_contacts import detect_foot_contacts
from .contacts.gestures import Gestures
from .contacts.goals import PER_HAND
from .contacts.pairing import relation
from .contacts.touches import TOUCHING
from .energy.attraction import approach
from .energy.collision import ARMS, HAND_AND_FOREARM_PROBES, HAND_PROBES, deepest
from .energy.source_study import SourceStudy
from .energy.terms import Body, Objective
from .maths.cores import by_frames
from .maths.kinematics import Pose, corrected, full_pose, rotate, to_vector
from .maths.tensors import dot, indices, length, take
from .maths.timeline import runs_of

KEPT_GAP = 2.0  # cm from the matching place
BURIED_DEPTH = 1.5  # cm
SUNK_SHARE = 0.05  # a hand with more of it buried has not kept its contact
TOUCHED_PLACE, LIFTED = 1.5, 2.5  # cm: places of a hand that were this near may be this much further off, on average
TURNED, SHIFTED = math.radians(30), 5.0  # from the source's relation of two hands, in cm on a hand of the usual length


@dataclass(frozen=True)
class Measured:
    gap: Tensor  # [F, 6] cm from each slot's hand to its patch
    kept: Tensor  # [F, 6] bool
    depth: Tensor  # [F, 2, probes] cm, of hands and forearms
    feet: Tensor  # [F, 4, 3]


@torch.no_grad()
def measure(body: Body, objective: Objective, correction: Tensor) -> Measured:
    return by_frames(lambda span: _measure(body, take(objective, span), correction[span]), len(correction))


def _measure(body: Body, objective: Objective, correction: Tensor) -> Measured:
    posed = pose_surface(body.surface, full_pose(body.surface.joints, corrected(objective.copy, correction)))
    signed = -torch.stack([each[:, :HAND_AND_FOREARM_PROBES] for each, _ in deepest(body.surface, posed, ARMS)], 1)
    depth = signed.clamp(min=0)
    sunk = (depth[..., :HAND_PROBES] > BURIED_DEPTH).float().mean(2).repeat_interleave(PER_HAND, 1) > SUNK_SHARE
    gap = approach(body.surface, posed, objective.goals).distance
    kept = (gap <= KEPT_GAP) & ~sunk
    if objective.gestures:
        lying = _lies_alike(body, objective.gestures, -signed[..., :HAND_PROBES]).repeat_interleave(PER_HAND, 1)
        clasping = _clasps_alike(body, objective.gestures, posed.pose)[:, None]
        # Anywhere on the other hand will do, if the hands are in the right relation.
        touching = (-signed[..., :HAND_PROBES]).amin(2).repeat_interleave(PER_HAND, 1) <= KEPT_GAP
        kept = torch.where(
            objective.goals.on_hand & (objective.gestures.pairing.hold[:, None] > 0),
            clasping & touching & ~sunk,
            kept & lying,
        )
    return Measured(gap, kept, depth, posed.pose.positions[:, indices(FEET, gap)])


def _lies_alike(body: Body, gestures: Gestures, distance: Tensor) -> Tensor:
    """[F, 2] whether the places of each hand that touched in the source are still near to the body."""
    theirs = gestures.distance[..., :HAND_PROBES].abs()
    touched = theirs <= TOUCHED_PLACE
    ours = distance.abs().clamp(max=4 * LIFTED) * (USUAL_LENGTH / hand_length(body.surface)).clamp(max=1)
    return ((ours - theirs) * touched).sum(2) <= LIFTED * touched.sum(2)


def _clasps_alike(body: Body, gestures: Gestures, pose: Pose) -> Tensor:
    """[F] whether the hands are in the source's relation. Thicker ones may lie further apart through their palms."""
    turn, offset = relation(hand_shapes(body.surface, pose))
    wanted, scale = gestures.pairing.turn, USUAL_LENGTH / hand_length(body.surface)
    changes = torch.stack([offset - gestures.offset, rotate(turn.mT, offset) - rotate(wanted.mT, gestures.offset)])
    shifted = scale * changes[..., :2].norm(dim=-1).mean(0)
    same_side = scale * dot(offset, gestures.pairing.parting) > -SHIFTED / 2
    return (length(to_vector(wanted.mT @ turn)) <= TURNED) & (shifted <= SHIFTED) & same_side


def _wanted(objective: Objective) -> Tensor:
    return (objective.goals.gap <= TOUCHING) & (objective.goals.strength > 0.5)


def summarise(
    measured: Measured,
    objective: Objective,
    performance: SourceStudy,
    source_joints: Tensor,
    fps: float,
    grounded: Array | bool = True,
) -> dict[str, float | None]:
    """Feet are judged only on the [F − 1, 1] steps that are `grounded`."""
    wanted = _wanted(objective)
    planted = (
        detect_foot_contacts(performance.pose.positions.cpu().numpy(), source_joints.cpu().numpy(), fps)[1:] & grounded
    )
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
    contact: Contact, objective: Objective, before: Measured, after: Measured, frames: list[int]
) -> dict[str, Any] | None:
    """How one contact fared, from tensors on the CPU. `frames` gives the clip's frame for each of the task's."""
    slots = slice(HANDS[contact.hand] * PER_HAND, (HANDS[contact.hand] + 1) * PER_HAND)
    rows = (_wanted(objective) & (objective.goals.part == PART[contact.part]))[:, slots].numpy()
    rows[: contact.first] = rows[contact.last + 1 :] = False
    states = {"before": before, "after": after}
    return outcome_of(
        contact, rows, {name: (m.kept[:, slots].numpy(), m.gap[:, slots].numpy()) for name, m in states.items()}, frames
    )


def outcome_of(
    contact: Contact, rows: Array, states: dict[str, tuple[Array, Array]], frames: list[int]
) -> dict[str, Any] | None:
    """`rows` marks the contact among [F, S] slots. Each state has whether those are kept, and their gaps."""
    if not rows.any():
        return None
    outcome: dict[str, Any] = {"hand": contact.hand, "part": contact.part}
    outcome |= {"first": frames[contact.first], "last": frames[contact.last]} | (
        {"other": contact.other} if contact.other else {}
    )
    for name, (kept, gap) in states.items():
        runs = runs_of(np.flatnonzero((rows & ~kept).any(1)))
        outcome[name] = {
            "kept": bool(kept[rows].mean() >= 0.8),
            "gap_cm": round(float(gap[rows].mean()), 1),
            "missed_frames": [[frames[run[0]], frames[run[-1]]] for run in runs],
        }
    return outcome
