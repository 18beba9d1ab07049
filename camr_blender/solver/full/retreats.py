"""What the polish settles for when a touch proves impossible: a gesture towards it, or hands that only just meet."""

from dataclasses import replace

import torch
from torch import Tensor

from ...humanoid.skeleton import JOINT, PART, both
from ..body.sampling import SLICES
from ..body.surface import pose_surface
from ..contacts.goals import PER_HAND
from ..energy.attraction import approach
from ..energy.collision import ARMS, HAND_AND_FOREARM_PROBES, deepest
from ..energy.terms import Body, Objective
from ..maths.kinematics import ROOT, corrected, forward_kinematics, full_pose
from ..maths.tensors import blur, combine, length, mean_of_runs, ramp, spread

OUT_OF_REACH = (9.0, 18.0)  # cm short of a contact, over which the effort falls to a gesture
EASY_REACH = 16.0  # cm that leaning and shrugging may move a shoulder; any more counts as falling short
GESTURE = 0.12  # of the full effort
TANGLED_DEPTH, TANGLED_SHARE = 1.5, 0.015  # cm, and the share of hands and forearms that is so deep in the other arm


def effort_of(body: Body, objective: Objective, correction: Tensor) -> Tensor:
    """[F, 2] how much of each hand's contact strength to keep: straining after a place far out of reach looks wrong."""
    goals = objective.goals
    joints = body.surface.joints
    posed = pose_surface(body.surface, full_pose(joints, corrected(objective.copy, correction)))
    upright = correction.clone()
    upright[:, JOINT["spine"] : JOINT["thigh.l"]] = 0
    moved = posed.pose.positions[:, :ROOT] - forward_kinematics(joints, corrected(objective.copy, upright)).positions
    strain = (length(moved[:, both("upper_arm")]) - EASY_REACH).clamp(min=0)
    distance = (approach(body.surface, posed, goals).distance - goals.gap).clamp(min=0)
    strength, part, shortfall = (each.unflatten(1, (2, -1))[..., 0] for each in (goals.strength, goals.part, distance))
    if objective.gestures:  # clasped hands are not after those places
        shortfall = shortfall * (1 - objective.gestures.pairing.hold[:, None])
    # One touch gets one answer.
    weights = strength * (strength > 0.1) * (part == part.roll(1, 0)).index_fill(0, part.new_zeros(1), True)
    typical = [mean_of_runs((shortfall + strain)[:, side, None], weights[:, side]) for side in range(2)]
    return 1 - (1 - GESTURE) * blur(spread(ramp(torch.cat(typical, 1), *OUT_OF_REACH), 1), 1.0)


def with_effort(objective: Objective, effort: Tensor) -> Objective:
    goals = replace(objective.goals, strength=objective.goals.strength * effort.repeat_interleave(PER_HAND, 1))
    gestures = objective.gestures and replace(
        objective.gestures,
        pairing=replace(objective.gestures.pairing, hold=objective.gestures.pairing.hold * effort.amin(1).sqrt()),
    )
    return replace(objective, goals=goals, gestures=gestures)


def tangled(body: Body, objective: Objective, correction: Tensor) -> Tensor:
    """[F] one through each clasp that leaves the arms inside each other."""
    if not (objective.gestures and objective.gestures.pairing.hold.any()):
        return torch.zeros_like(objective.floor)
    posed = pose_surface(body.surface, full_pose(body.surface.joints, corrected(objective.copy, correction)))
    shares = []
    for (distance, nearest), other in zip(deepest(body.surface, posed, ARMS), "rl", strict=True):
        in_other = (nearest >= SLICES[PART[f"forearm.{other}"]].start) & (nearest < SLICES[PART[f"hand.{other}"]].stop)
        shares.append((in_other & (distance < -TANGLED_DEPTH))[:, :HAND_AND_FOREARM_PROBES].float().mean(1))
    typical = mean_of_runs(torch.stack(shares, 1), objective.gestures.pairing.hold).mean(1)
    return spread((typical > TANGLED_SHARE).float(), 1)


def with_hands_drawn_back(objective: Objective, frames: Tensor) -> Objective:
    """On the [F] `frames` that are not zero."""

    def choose(close: Tensor, apart: Tensor) -> Tensor:
        return apart.where(frames.view(-1, *[1] * (close.dim() - 1)) > 0.01, close)

    gestures = objective.gestures
    return replace(
        objective,
        gestures=gestures and replace(gestures, pairing=combine(choose, gestures.pairing, gestures.drawn_back)),
    )
