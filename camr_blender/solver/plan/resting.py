"""What the last stages need to know of the solve so far: where resting palms lie, and where corrections are sudden."""

from dataclasses import replace

from torch import Tensor

from ..geometry.jerk import excess_jerk
from ..geometry.kinematics import PAIR, forward_kinematics
from ..optimise.gauss_newton import TemporalWeights
from ..terms.palms import plan_palms
from ..terms.temporal import damping_pops, temporal_weights, with_slow_fades
from .state import TargetState
from .targets import palm_rests


def _positions(target: TargetState) -> Tensor:
    return forward_kinematics(target.body.surface.joints, target.clip).positions


def plan_resting_palms(target: TargetState) -> None:
    busy = target.problem.goals.strength.unflatten(1, (2, -1)).amax(2).clamp(max=1)  # a touch of the body comes first
    resting, wrists = palm_rests(target.analysis) * (1 - busy), target.analysis.source.hands.wrists
    palms = plan_palms(resting, wrists, _positions(target)[:, PAIR["hand"]], target.fps)
    target.problem = replace(target.problem, palms=palms)


def slow_fades(target: TargetState) -> TemporalWeights:
    return with_slow_fades(temporal_weights(target.problem, target.fps), target.problem, _positions(target), target.fps)


def against_pops(target: TargetState) -> tuple[TemporalWeights, Tensor] | None:
    """Weights that are higher where the solve so far pops, and the [F] frames round there."""
    if len(target.correction) < 4:
        return None
    excess = excess_jerk(_positions(target), target.problem.copied.positions, target.fps)
    return damping_pops(slow_fades(target), excess, target.fps)
