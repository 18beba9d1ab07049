"""What a solve costs: the ways in which its result is worse than copied rotations. Each is zero for the copy itself."""

import torch
from torch import Tensor

from ...humanoid.skeleton import JOINT, SPINE, both
from ..contacts.touches import LOWER_ARMS, Touches, by_part
from ..geometry.jerk import jerk_of
from ..geometry.kinematics import PAIR, ROOT, corrected, forward_kinematics, twists_of
from ..maths.tensors import dot, length, unit
from ..plan.source_analysis import feet_of, tracked
from ..plan.state import TargetState
from ..terms.footholds import GROUNDED

LEAST_SWING, FEET_APART = 6.0, 10.0  # cm: an arm's spread about its mean place; the ankles' gap
DRAWN_IN = 2.0  # cm by which a hand has come nearer to the hips
NEARLY_LOOPS = 6.0  # cm between a clip's first and last pose
IN_FLIGHT = 2 * GROUNDED


def harm_of(target: TargetState, correction: Tensor, touches: Touches) -> dict[str, float]:
    """`target` has the copy, and `touches` are those that were held."""
    problem, surface = target.problem, target.body.surface
    clip = corrected(problem.copy, correction)
    ours, copied = forward_kinematics(surface.joints, clip).positions, problem.copied.positions
    # Hips and arms that touch something have a reason to move.
    on_floor = problem.upright > 0.99 if target.analysis.source.proximity is None else problem.upright < 0
    is_free = by_part(touches.strength, touches, LOWER_ARMS).amax(0).view(2, 2).amax(0) < 0.5
    rise, turns = correction[on_floor, ROOT, 2], length(correction[:, :ROOT]).rad2deg()
    soles = (target.analysis.source.feet.soles, tracked(feet_of, surface, clip).soles)
    theirs, mine = (each[on_floor].amin(1) for each in soles)
    flying = theirs * min(target.stride, 1) > IN_FLIGHT
    figures: dict[str, Tensor | float] = {
        "bob_cm": _most(rise) + _most(-rise),
        "flight_lost_pct": 100 * (flying & (mine < GROUNDED / 2)).sum() / flying.sum().clamp(min=1),
        "knock_pct": 100
        * (on_floor & (_stance(copied) > FEET_APART) & (_stance(ours) < _stance(copied) / 2)).float().mean(),
        "twist_deg": _most(twists_of(problem.copy, correction)[:, both("forearm") + both("shin")].abs().rad2deg()),
        "shrug_deg": _most(turns[:, PAIR["shoulder"]]),
        "spine_deg": _most(turns[:, [JOINT[name] for name in SPINE]].sum(1)),
        "elbow_deg": _most(_drawn_in(ours, copied)[is_free]),
        "swing_lost_pct": _most((100 - 100 * _swing(ours) / _swing(copied))[is_free & (_swing(copied) > LEAST_SWING)]),
        "seam_cm": (_seam(ours) - _seam(copied)) * (_seam(copied) < NEARLY_LOOPS),
        "pop_cm": _most(jerk_of(ours, target.fps) - 2 * jerk_of(copied, target.fps).amax(0)) if len(ours) > 3 else 0,
    }
    return {name: round(max(float(value), 0.0), 1) for name, value in figures.items()}


def _most(values: Tensor) -> float:
    return float(values.max()) if values.numel() else 0.0


def _stance(positions: Tensor) -> Tensor:
    """[F] cm by which the left ankle is left of the right."""
    ankles, hips = (positions[:, PAIR[name]].diff(dim=1)[:, 0] for name in ("foot", "thigh"))
    return dot(ankles, unit(hips))


def _swing(positions: Tensor) -> Tensor:
    """[2] how far each wrist strays from its mean place by its shoulder."""
    reach = positions[:, PAIR["hand"]] - positions[:, PAIR["upper_arm"]]
    return length(reach - reach.mean(0)).square().mean(0).sqrt()


def _drawn_in(ours: Tensor, copied: Tensor) -> Tensor:
    """[2] mean degrees by which each elbow bends further, on frames where that brings its hand to the body."""

    def bend_and_distance(positions: Tensor) -> tuple[Tensor, Tensor]:
        shoulder, elbow, wrist = (positions[:, PAIR[name]] for name in ("upper_arm", "forearm", "hand"))
        bend = torch.acos(dot(unit(elbow - shoulder), unit(wrist - elbow)).clamp(-1, 1))
        return bend.rad2deg(), (wrist - positions[:, :1])[..., :2].norm(dim=-1)

    (bend, distance), (copied_bend, copied_distance) = map(bend_and_distance, (ours, copied))
    return ((bend - copied_bend) * (distance < copied_distance - DRAWN_IN)).mean(0)


def _seam(positions: Tensor) -> Tensor:
    """The furthest that a joint ends from where it began, seen from the hips."""
    first, last = positions[0] - positions[0, 0], positions[-1] - positions[-1, 0]
    return length(last - first).amax()
