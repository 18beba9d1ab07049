"""What a solve settles for when a touch proves impossible: a gesture towards it, or hands that only just meet.

These are decided on the whole clip, with one answer for each touch, and edits keep them.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.sampling import SLICES
from ...humanoid.skeleton import PART
from ..contacts.touches import LOWER_ARMS, OWN_BODY, Touches, slots_on
from ..geometry.kinematics import PAIR, Pose
from ..geometry.surface import PosedSurface
from ..maths.tensors import dilate, gaussian_filter, length, mean_of_runs, smoothstep
from ..maths.timeline import through_knots
from ..terms.penetration import ARMS, HAND_AND_FOREARM_PROBES, deepest
from ..terms.problem import Problem
from ..terms.reaching import Reaching, reaching
from ..terms.temporal import UPPER
from .state import TargetState

TANGLED_DEPTH, TANGLED_SHARE = 1.5, 0.015  # cm, and the share of hands and forearms that is so deep in the other arm


@dataclass(frozen=True)
class Patience:
    """Straining after a place that is far out of reach looks wrong."""

    of_hands: bool  # on the own body; or else of rests on it and on the floor
    shortfall: tuple[float, float]  # cm, over which the effort falls
    lean: float  # cm that a shoulder may move for it; any more counts as falling short
    gesture: float  # the share of the effort that is left

    def effort(self, shortfall: Tensor) -> Tensor:
        return 1 - (1 - self.gesture) * smoothstep(shortfall, *self.shortfall)

    def concerns(self, touches: Touches) -> Tensor:
        return (touches.hand_on_body == self.of_hands) & (touches.obstacle <= OWN_BODY)

    def falling_short(self, problem: Problem, pose: Pose, at: Reaching) -> Tensor:
        """[F, S] cm."""
        touches = problem.goals.touches
        ours, copied = (each.positions[:, PAIR["upper_arm"]] - each.positions[:, :1] for each in (pose, problem.copied))
        lean = length(ours - copied) * smoothstep(copied[..., 2].amin(1, keepdim=True), 5.0, 15.0)  # if upright
        strain = (lean.amax(1, keepdim=True) - self.lean).clamp(min=0) * slots_on(LOWER_ARMS, touches)
        return (at.closest.distance - touches.gap).clamp(min=0) * problem.unclasped + strain

    def __call__(self, target: TargetState) -> bool:
        """Relaxes what is out of reach in the solve so far, and returns whether there was any."""
        touches, body = target.problem.goals.touches, target.body
        asked = self.concerns(touches) & target.undecided
        weights = touches.strength * (asked & (touches.strength > 0.1))
        target.relaxed = torch.zeros_like(target.relaxed)
        if not weights.any():
            return False

        def shortfall(problem: Problem, posed: PosedSurface) -> Tensor:
            obstacles = problem.world.at(posed.pose) if problem.world else []
            return self.falling_short(problem, posed.pose, reaching(body.surface, posed, problem.goals, obstacles))

        knots, found = target.on_knots(shortfall)
        # One slot after another, with a frame between them.
        found, weights = (torch.cat([each, 0 * each[:1]]).T for each in (found * (weights[knots] > 0), weights[knots]))
        typical = mean_of_runs(found.reshape(-1, 1), weights.flatten()).view_as(found).T[:-1]
        effort = through_knots(self.effort(gaussian_filter(dilate(typical, 1), 1.0).maximum(typical)), len(asked))
        target.relaxed = (target.effort - effort).amax(1) > 0.15
        target.effort = target.effort.minimum(effort)
        return bool(target.relaxed.any())


relax_far_contacts = Patience(of_hands=True, shortfall=(9.0, 18.0), lean=16.0, gesture=0.12)
relax_far_rests = Patience(of_hands=False, shortfall=(5.0, 11.0), lean=12.0, gesture=0.05)


def draw_back_tangled_hands(target: TargetState) -> bool:
    """Through each clasp that has left the arms inside each other, which start again. Returns whether there was any."""
    if not ((gestures := target.problem.gestures) and gestures.hand_pose.hold.any()):
        return False

    def in_other_arm(_: Problem, posed: PosedSurface) -> Tensor:
        shares = []
        for (distance, nearest), side in zip(deepest(target.body.surface, posed, ARMS, False), "rl", strict=True):
            other = (nearest >= SLICES[PART[f"forearm.{side}"]].start) & (nearest < SLICES[PART[f"hand.{side}"]].stop)
            shares.append((other & (distance < -TANGLED_DEPTH))[:, :HAND_AND_FOREARM_PROBES].float().mean(1))
        return torch.stack(shares, 1)

    knots, shares = target.on_knots(in_other_arm)
    tangled = mean_of_runs(shares, gestures.hand_pose.hold[knots]).mean(1, keepdim=True) > TANGLED_SHARE
    share = through_knots(dilate(tangled.float(), 1), len(target.correction))
    target.drawn_back = share[:, 0] > 0.01
    target.correction[:, UPPER] *= 1 - share[..., None]
    return bool(tangled.any())
