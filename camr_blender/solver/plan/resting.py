"""What the last stages need to know of the solve so far: where resting palms lie, and where corrections are sudden."""

from dataclasses import replace

from torch import Tensor

from ..contacts.touches import FLOOR
from ..geometry.jerk import excess_jerk
from ..geometry.kinematics import PAIR, forward_kinematics
from ..optimise.gauss_newton import TemporalWeights
from ..terms.palms import plan_palms
from ..terms.temporal import damping_pops, temporal_weights, with_slow_fades
from .state import TargetState
from .targets import hands_on


def _positions(target: TargetState) -> Tensor:
    return forward_kinematics(target.body.surface.joints, target.clip).positions


def plan_resting_palms(target: TargetState) -> None:
    touches, wrists = target.problem.goals.touches, target.analysis.source.hands.wrists
    busy = touches.of_hands(touches.strength * target.effort).clamp(max=1)  # a touch of the body comes first
    if (resting := hands_on(touches, FLOOR) * (1 - busy)).any():
        palms = plan_palms(resting, wrists, _positions(target)[:, PAIR["hand"]], target.fps)
        target.problem = replace(target.problem, palms=palms)


def slow_fades(target: TargetState) -> TemporalWeights:
    problem = target.planned_problem
    return with_slow_fades(temporal_weights(problem, target.fps), problem, _positions(target), target.fps)


def against_pops(target: TargetState) -> tuple[TemporalWeights, Tensor] | None:
    """Weights that are higher where the solve so far pops, and the [F] frames round there."""
    if len(target.correction) < 4:
        return None
    excess = excess_jerk(_positions(target), target.problem.copied.positions, target.fps)
    return damping_pops(slow_fades(target), excess, target.fps)
