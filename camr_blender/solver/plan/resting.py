"""What the last stages need to know of the solve so far: where resting palms lie, and where corrections are sudden."""

from dataclasses import replace

import torch
from torch import Tensor

from ..contacts.touches import FLOOR
from ..geometry.jerk import calmed, excess_jerk, jitters, unsnapped
from ..geometry.kinematics import PAIR, forward_kinematics
from ..maths.tensors import combine
from ..optimise.descent import Prior
from ..optimise.gauss_newton import TemporalWeights
from ..terms.palms import plan_palms
from ..terms.problem import Problem
from ..terms.temporal import damping_pops, temporal_weights
from .state import TargetState
from .targets import hands_on

Smoothing = tuple[Problem, TemporalWeights, Tensor | None]  # with the [F] frames that need it, if not all do


def _positions(target: TargetState) -> Tensor:
    return forward_kinematics(target.body.surface.joints, target.clip).positions


def plan_resting_palms(target: TargetState) -> None:
    touches, wrists = target.problem.goals.touches, target.analysis.source.hands.wrists
    busy = touches.of_hands(touches.strength * target.effort).clamp(max=1)  # a touch of the body comes first
    if (resting := hands_on(touches, FLOOR) * (1 - busy)).any():
        palms = plan_palms(resting, wrists, _positions(target)[:, PAIR["hand"]], target.fps)
        target.problem = replace(target.problem, palms=palms)


def against_pops(target: TargetState) -> Smoothing | None:
    """Weights that are higher where the solve so far pops."""
    excess = excess_jerk(_positions(target), target.problem.copied.positions, target.fps)
    if found := damping_pops(lambda: temporal_weights(target.planned_problem, target.fps), excess, target.fps):
        return target.planned_problem, *found
    return None


def against_snaps(target: TargetState) -> Smoothing | None:
    """Places for the limbs' joints, if one still snaps. It had better graze the body for a frame."""
    places = unsnapped(_positions(target), target.problem.copied.positions, target.fps)
    return None if places is None else _led_to(target, places)


def against_jitter(target: TargetState) -> Smoothing | None:
    """Places for the limbs' joints, if they jerk clearly more than the copy's."""
    given = _positions(target), target.problem.copied.positions, target.fps
    return _led_to(target, calmed(*given)) if jitters(*given) else None


def _led_to(target: TargetState, places: Tensor) -> Smoothing:
    """All else is held where it is."""
    prior = Prior(torch.full((len(places), 1), 1e3), target.correction)
    free = combine(torch.zeros_like, temporal_weights(target.problem, target.fps))
    return replace(target.problem, prior=prior, calm=places), free, None
