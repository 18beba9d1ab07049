"""What a solve settles for when a touch proves impossible: a gesture towards it, or hands that only just meet."""

from dataclasses import replace

import torch
from torch import Tensor

from ...humanoid.sampling import SLICES
from ...humanoid.skeleton import JOINT, PART, both
from ..contacts.goals import PER_HAND
from ..geometry.kinematics import ROOT, corrected, forward_kinematics, full_pose
from ..geometry.surface import pose_surface
from ..maths.tensors import combine, dilate, gaussian_filter, length, mean_of_runs, smoothstep
from ..maths.timeline import through_knots
from ..terms.hand_contacts import approach
from ..terms.penetration import ARMS, HAND_AND_FOREARM_PROBES, deepest
from ..terms.problem import Body, Problem
from .state import TargetState

OUT_OF_REACH = (9.0, 18.0)  # cm short of a contact, over which the effort falls to a gesture
EASY_REACH = 16.0  # cm that leaning and shrugging may move a shoulder; any more counts as falling short
GESTURE = 0.12  # of the full effort
TANGLED_DEPTH, TANGLED_SHARE = 1.5, 0.015  # cm, and the share of hands and forearms that is so deep in the other arm


def effort_of(body: Body, problem: Problem, correction: Tensor) -> Tensor:
    """[F, 2] how much of each hand's contact strength to keep: straining after a place far out of reach looks wrong."""
    goals = problem.goals
    joints = body.surface.joints
    posed = pose_surface(body.surface, full_pose(joints, corrected(problem.copy, correction)))
    upright = correction.clone()
    upright[:, JOINT["spine"] : JOINT["thigh.l"]] = 0
    moved = posed.pose.positions[:, :ROOT] - forward_kinematics(joints, corrected(problem.copy, upright)).positions
    strain = (length(moved[:, both("upper_arm")]) - EASY_REACH).clamp(min=0)
    distance = (approach(body.surface, posed, goals).distance - goals.gap).clamp(min=0)
    strength, part, shortfall = (each.unflatten(1, (2, -1))[..., 0] for each in (goals.strength, goals.part, distance))
    if problem.gestures:  # clasped hands are not after those places
        shortfall = shortfall * (1 - problem.gestures.hand_pose.hold[:, None])
    # One touch gets one answer.
    weights = strength * (strength > 0.1) * (part == part.roll(1, 0)).index_fill(0, part.new_zeros(1), True)
    typical = [mean_of_runs((shortfall + strain)[:, side, None], weights[:, side]) for side in range(2)]
    return 1 - (1 - GESTURE) * gaussian_filter(dilate(smoothstep(torch.cat(typical, 1), *OUT_OF_REACH), 1), 1.0)


def with_effort(problem: Problem, effort: Tensor) -> Problem:
    goals = replace(problem.goals, strength=problem.goals.strength * effort.repeat_interleave(PER_HAND, 1))
    gestures = problem.gestures and replace(
        problem.gestures,
        hand_pose=replace(problem.gestures.hand_pose, hold=problem.gestures.hand_pose.hold * effort.amin(1).sqrt()),
    )
    return replace(problem, goals=goals, gestures=gestures)


def tangled(body: Body, problem: Problem, correction: Tensor) -> Tensor:
    """[F] one through each clasp that leaves the arms inside each other."""
    if not (problem.gestures and problem.gestures.hand_pose.hold.any()):
        return torch.zeros_like(problem.floor)
    posed = pose_surface(body.surface, full_pose(body.surface.joints, corrected(problem.copy, correction)))
    shares = []
    for (distance, nearest), other in zip(deepest(body.surface, posed, ARMS), "rl", strict=True):
        in_other = (nearest >= SLICES[PART[f"forearm.{other}"]].start) & (nearest < SLICES[PART[f"hand.{other}"]].stop)
        shares.append((in_other & (distance < -TANGLED_DEPTH))[:, :HAND_AND_FOREARM_PROBES].float().mean(1))
    typical = mean_of_runs(torch.stack(shares, 1), problem.gestures.hand_pose.hold).mean(1)
    return dilate((typical > TANGLED_SHARE).float(), 1)


def with_hands_drawn_back(problem: Problem, frames: Tensor) -> Problem:
    """On the [F] `frames` that are not zero."""

    def choose(close: Tensor, apart: Tensor) -> Tensor:
        return apart.where(frames.view(-1, *[1] * (close.dim() - 1)) > 0.01, close)

    gestures = problem.gestures
    return replace(
        problem,
        gestures=gestures and replace(gestures, hand_pose=combine(choose, gestures.hand_pose, gestures.drawn_back)),
    )


def draw_back_tangled_hands(target: TargetState, on_knots: Problem, correction: Tensor) -> bool:
    """Returns whether there were any."""
    if is_stuck := bool((stuck := tangled(target.body, on_knots, correction)).any()):
        frames = through_knots(stuck[:, None], len(target.correction))[:, 0]
        target.problem = with_hands_drawn_back(target.problem, frames)
    return is_stuck


def relax_unreachable_contacts(target: TargetState, on_knots: Problem, correction: Tensor) -> bool:
    """Returns whether there were any."""
    if is_short := bool((effort := effort_of(target.body, on_knots, correction)).min() < 0.9):
        target.problem = with_effort(target.problem, through_knots(effort, len(target.correction)))
    return is_short
