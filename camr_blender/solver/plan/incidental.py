"""Which touches a target leaves out. One that was hardly meant is held only if the copy nearly makes it."""

from dataclasses import replace

import torch
from torch import Tensor

from ..contacts.goals import make_goals
from ..contacts.intent import spells_of
from ..contacts.touches import Touches
from ..geometry.kinematics import MotionTensors, full_pose
from ..geometry.obstacles import Floor, OwnBody
from ..geometry.surface import Surface, pose_surface
from ..maths.cores import by_frames
from ..maths.tensors import length, over_runs, take
from ..terms.reaching import reaching

WORTH = 54.0  # cm that a part may be moved for a touch that is as likely meant as not
LEAST_INTENT = 0.05  # less is not held even where it would cost nothing


def with_incidental_touches(
    touches: Touches, target: Surface, copy: MotionTensors, floor: Tensor, fps: float
) -> Touches:
    """The intent becomes zero wherever the touch would cost this target more than it is worth."""
    intent = touches.intent * (touches.intent >= LEAST_INTENT)
    say = touches.strength.square() * (intent > 0) * (intent < 1)
    frames, prices = (say > 0.01).any(1).nonzero()[:, 0], torch.zeros_like(say)

    def price(some: Tensor) -> Tensor:
        """Coming out of the body is free: the part has to do that in any case."""
        goals, pose = make_goals(take(touches, some), target), full_pose(target.joints, take(copy, some))
        at = reaching(target, pose_surface(target, pose), goals, [Floor(floor[some], False), OwnBody()])
        aside = (length(at.aside) - goals.hold[..., 0]).clamp(min=0)
        return aside.hypot((at.height - goals.touches.lift).clamp(min=0))

    if len(frames):
        prices[frames] = by_frames(lambda span: price(frames[span]), len(frames))
    paid, weight = (over_runs(each, spells_of(touches, fps), "sum") for each in (say * prices, say))
    return replace(touches, intent=intent * (paid * (1 - intent) <= WORTH * intent * weight))
