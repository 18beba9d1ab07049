"""A hand that rests on the floor, as in a push-up or a crawl, slides no more than the source's."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, both
from ..contacts.touches import STEADY_SECONDS
from ..geometry.kinematics import Pose
from ..maths.tensors import gaussian_filter, length, mean_of_runs, smoothstep
from ..optimise.residuals import Residuals, joint_pins

RESTING = (70.0, 25.0)  # cm/s, over which a hand comes to rest
WEIGHT = 50.0


@dataclass(frozen=True)
class PalmPlan:
    wrists: Tensor  # [F, 2, 3]
    hold: Tensor  # [F, 2] from 0 to 1


def plan_palms(resting: Tensor, theirs: Tensor, ours: Tensor, fps: float) -> PalmPlan:
    """While [F, 2] `resting`, each wrist moves as `theirs` does, about the place where the solve so far has `ours`."""
    resting = resting * smoothstep(fps * length(theirs.diff(dim=0, prepend=theirs[:1])), *RESTING)
    resting = resting.minimum(gaussian_filter(resting, STEADY_SECONDS * fps))
    typical = torch.stack([mean_of_runs((ours - theirs)[:, side], resting[:, side]) for side in range(2)], 1)
    return PalmPlan(theirs + typical, resting)


def palm_residuals(plan: PalmPlan, pose: Pose, strength: float) -> Residuals:
    """Along the floor only. The hand's touch sets its height."""
    residuals = joint_pins(pose, BODY_JOINTS, both("hand"), plan.wrists, strength * WEIGHT * plan.hold.square())
    return replace(residuals, weight=residuals.weight * (residuals.direction[..., 2] == 0))
