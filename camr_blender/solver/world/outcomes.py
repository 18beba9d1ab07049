"""How the contacts with the world fared, for the report, and where they lie, for the preview."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...humanoid.skeleton import PART
from ...worker.requests import ContactPreview
from ..body.proximity import FAR
from ..body.surface import Surface, pose_surface
from ..contacts.world_touches import CLUSTERS, SLOT_PARTS
from ..energy.surroundings import GHOST, World, reaching, survey
from ..energy.terms import EVERY_PART
from ..maths.cores import by_frames
from ..maths.kinematics import MotionTensors, full_pose
from ..maths.tensors import indices, length, take
from ..maths.timeline import knot_frames
from ..metrics import BURIED_DEPTH, KEPT_GAP, outcome_of
from ..setting import points_of
from .contact_list import list_contacts, slots_of, touching
from .study import Studied

ROOM = 10.0  # cm beyond its play that a part may lie from its place


def _measure(surface: Surface, world: World, clip: MotionTensors) -> tuple[Tensor, Tensor]:
    """[F, S] cm from each slot's part to its place, and [F, parts] how much deeper each part is than the source's."""
    return by_frames(lambda span: _measure_some(surface, *take((world, clip), span)), len(clip.root))


def _measure_some(surface: Surface, world: World, clip: MotionTensors) -> tuple[Tensor, Tensor]:
    posed = pose_surface(surface, full_pose(surface.joints, clip))
    found = survey(surface, posed, world, EVERY_PART)
    at, goals = reaching(surface, posed, world.goals, found), world.goals
    astray = (length(at.aside) - goals.play - ROOM).clamp(min=0) * (goals.firmness > 0)
    gap = at.distance.clamp(min=0).where(at.distance < FAR, at.height.abs().clamp(min=KEPT_GAP + 0.1)).hypot(astray)
    depth = (-found.near.distance).masked_fill(world.source.distance < -GHOST, 0)
    depths = [depth[:, own].amax(1) + world.source.distance[:, own].amin(1).clamp(max=0) for own in CLUSTERS]
    return gap, torch.stack(depths, 1).clamp(min=0)


def world_figures(figures: dict[str, Any], studied: Studied, *states: tuple[World, MotionTensors]) -> dict[str, Any]:
    """Adds to a role's `figures`, from the copy's state and the result's, measured on every third frame."""
    setting, touches = studied.setting, states[0][0].goals.touches
    knots = knot_frames(len(touches.gap), touches.gap.device)
    nearest = torch.linspace(0, len(knots) - 1, len(touches.gap), device=knots.device).round().long()
    wanted, measured = (touching(touches) & touching(take(touches, knots[nearest]))).cpu().numpy(), {}
    figures, every = dict(figures), np.zeros_like(wanted)
    contacts = list_contacts(touches, studied.obstacles, setting.motion.fps)
    masks = []
    for contact in contacts:
        masks.append(wanted & slots_of(contact, touches, studied.obstacles).cpu().numpy())
        masks[-1][: contact.first] = masks[-1][contact.last + 1 :] = False
        every |= masks[-1]
    for name, state in zip(("before", "after"), states, strict=True):
        gap, depth = take(_measure(setting.target.surface, *take(state, knots)), nearest)
        kept = ((gap <= KEPT_GAP) & (depth[:, indices(SLOT_PARTS, depth)] <= BURIED_DEPTH)).cpu().numpy()
        measured[name] = kept, gap.cpu().numpy()
        figures[name] = figures[name] | {
            "world_kept_pct": round(100 * float(kept[every].mean()), 1) if every.any() else None,
            "world_deepest_cm": round(depth.max().item(), 1),
        }
    outcomes = [
        outcome_of(contact, mask, measured, setting.frames) for contact, mask in zip(contacts, masks, strict=True)
    ]
    return figures | {"contacts": figures["contacts"] + [outcome for outcome in outcomes if outcome]}


def world_sightings(studied: Studied) -> list[ContactPreview]:
    """Each contact is shown on the part that touches."""
    setting, touches, previews = studied.setting, studied.touches, []
    for contact in list_contacts(touches, studied.obstacles, setting.motion.fps):
        span = slice(contact.first, contact.last + 1)
        spots = touches.spot[span][(slots_of(contact, touches, studied.obstacles) & touching(touches))[span]]
        points = (points_of(body, PART[contact.hand], spots) for body in (setting.source, setting.target))
        previews.append(ContactPreview(setting.on_clip_frames(contact), *points))
    return previews
