"""How each contact fared, for the report, and where it lies, for the preview."""

from typing import Any

import numpy as np
from torch import Tensor

from ...contact import Contact
from ...humanoid.skeleton import PART
from ...humanoid.types import Array
from ...worker.requests import ContactPreview
from ..contacts.contact_list import list_contacts, slots_of
from ..contacts.touches import OWN_BODY, Touches, touching
from ..geometry.correspondence import find_places
from ..geometry.jerk import worst_jerk
from ..maths.tensors import moved
from ..maths.timeline import knot_frames, runs_of
from ..plan.scene_analysis import PairAnalysis, Timing
from ..plan.state import TargetState
from ..terms.problem import Body
from .harm import harm_of
from .measuring import BURIED_DEPTH, Measured
from .sliding import slide_of, standing_feet

MOSTLY = 0.8  # of its frames that a contact must hold on


def figures_of(
    target: TargetState, correction: Tensor, touches: Touches, timing: Timing, states: dict[str, Measured]
) -> dict[str, Any]:
    """All is on the clip's own frames. `target` has the copy, and the rest has the edits."""
    pair, harm = target.analysis, harm_of(target, correction, touches.meant())
    touches, states = moved(touches, "cpu"), {name: moved(each, "cpu") for name, each in states.items()}
    contacts = list_contacts(touches, pair.source.obstacles, timing.fps)
    incidental, contacts = [c for c in contacts if c.incidental], [c for c in contacts if not c.incidental]
    their_slide = slide_of(pair.source_body.surface, pair.source.clip, timing.fps)
    standing = standing_feet(pair, their_slide, timing.fps) & (target.hanging < 0.01)[:, None]
    wanted, masks = (touching(touches) & states["after"].judged).numpy(), []
    for contact in contacts:
        masks.append(wanted & slots_of(contact, touches, pair.source.obstacles).numpy())
        masks[-1][: contact.first] = masks[-1][contact.last + 1 :] = False
    listed, by_hand = np.any(masks, axis=0) & wanted, touches.hand_on_body.numpy()
    on_things = (touches.obstacle > OWN_BODY).numpy()
    kinds = {"contacts_kept_pct": listed & by_hand, "rests_kept_pct": listed & ~by_hand & ~on_things}
    kinds |= {"world_kept_pct": listed & on_things} if pair.source.proximity else {}
    figures: dict[str, Any] = {
        name: {
            key: round(100 * float(each.kept.numpy()[rows].mean()), 1) if rows.any() else None
            for key, rows in kinds.items()
        }
        | _faults(pair, each, standing)
        for name, each in states.items()
    }
    judged = [(contact, rows) for contact, rows in zip(contacts, masks, strict=True) if rows.any()]
    outcomes = [_outcome(*each, states, timing.frames) for each in judged]
    figures["marks"] = [_marks(rows, states["after"], timing.frames) for _, rows in judged]
    figures["worst_jerk"] = worst_jerk(states["after"].joints, states["before"].joints, timing.fps, timing.frames)
    # A cycle in place slides on purpose, and the faster for longer legs.
    figures["source_slide_cm_s"] = _mean_slide(max(target.stride, 1) * their_slide, standing)
    slides = figures["before"]["foot_slide_cm_s"] or 0.0, figures["source_slide_cm_s"] or 0.0
    figures["harm"] = harm | {"slide_cm_s": round(max((figures["after"]["foot_slide_cm_s"] or 0) - max(slides), 0), 1)}
    figures |= {"contacts": outcomes, "incidental": [_named(contact, timing.frames) for contact in incidental]}
    return figures | {"target_reused": pair.reused, "notes": []}


def _mean_slide(slide: Tensor, standing: Tensor) -> float | None:
    return round(float(slide[standing].mean()), 2) if standing.any() else None


def _faults(pair: PairAnalysis, measured: Measured, standing: Tensor) -> dict[str, float | None]:
    legs, floor, world = measured.body_depths.amax(0).tolist()
    return {
        "buried_pct": round(100 * (measured.arm_depth > BURIED_DEPTH).float().mean().item(), 2),
        "deepest_cm": round(measured.arm_depth.max().item(), 1),
        "foot_slide_cm_s": _mean_slide(measured.slide, standing),
        "legs_deepest_cm": round(legs, 1),
        "under_floor_cm": round(floor, 1),
    } | ({"world_deepest_cm": round(world, 1)} if pair.source.proximity else {})


def _named(contact: Contact, frames: list[int]) -> dict[str, Any]:
    named = {"hand": contact.hand, "part": contact.part, "first": frames[contact.first], "last": frames[contact.last]}
    return named | ({"other": contact.other} if contact.other else {})


def _outcome(contact: Contact, rows: Array, states: dict[str, Measured], frames: list[int]) -> dict[str, Any]:
    """`rows` marks the contact among the [F, S] slots."""
    outcome = _named(contact, frames)
    for name, state in states.items():
        kept = state.kept.numpy()
        outcome[name] = {
            "kept": bool(kept[rows].mean() >= MOSTLY),
            "gap_cm": round(float(state.gap.numpy()[rows].mean()), 1),
            "missed_frames": [
                [frames[run[0]], frames[run[-1]]] for run in runs_of(np.flatnonzero((rows & ~kept).any(1)))
            ],
        }
    return outcome


def _marks(rows: Array, measured: Measured, frames: list[int]) -> dict[str, Array]:
    """Where to show a contact: on every third of its frames, which is when all are measured."""
    at = np.flatnonzero(rows.any(1))
    at = at[np.isin(at, knot_frames(len(rows))) | (at == at[0])]
    slots = rows[at].argmax(1)
    return {"frames": np.array(frames)[at], "ends": measured.ends.numpy()[at, slots]}


def _points_of(body: Body, part: int, places: Tensor) -> Array:
    """Where [M, 6] described places lie on a body, as bound."""
    samples = find_places(body.surface, places.new_full([len(places)], part).long(), places, 1)[0]
    return body.surface.bound[samples.unique()].numpy()


def previews_of(pair: PairAnalysis, timing: Timing) -> list[ContactPreview]:
    """One on the own body is shown where it lands, and any other on the part that touches."""
    touches, previews = pair.source.touches, []
    for contact in list_contacts(touches, pair.source.obstacles, timing.fps):
        span = slice(contact.first, contact.last + 1)
        part, places = (
            (contact.part, touches.place) if contact.is_on_own_body else (contact.hand, touches.effector_point)
        )
        places = places[span][(slots_of(contact, touches, pair.source.obstacles) & touching(touches))[span]]
        points = (_points_of(body, PART[part], places) for body in (pair.source_body, pair.target_body))
        previews.append(ContactPreview(timing.on_clip_frames(contact), *points))
    return previews
