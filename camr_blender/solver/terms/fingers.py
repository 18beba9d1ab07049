"""How far the fingers may curl."""

import torch
from torch import Tensor

from ..geometry.kinematics import MotionTensors
from ..kernels.posing import curl_amounts
from ..model.humanoid import HUMANOID

MOST_CURL, MOST_SPREAD, BENT_BACK, FIST = 0.3, 0.45, 0.12, 1.4  # radians at the knuckle
_PER_UNIT = HUMANOID.curls / HUMANOID.curls.square().sum((1, 2), keepdim=True)
# The ranges of the two bounds, for the thumb, four fingers and the thumb's spread.
_OPENING = torch.tensor(2 * [(-9, -MOST_SPREAD), *4 * [(-9, -BENT_BACK)], (-MOST_SPREAD, -MOST_SPREAD)]).unbind(1)
_CLOSING = torch.tensor(2 * [*5 * [(0, MOST_CURL)], (MOST_SPREAD, MOST_SPREAD)]).unbind(1)


def finger_bounds(copy: MotionTensors) -> tuple[Tensor, Tensor]:
    """The [F, 12] least and greatest values: a finger opens until it is straight, and a little further."""
    curled = curl_amounts(copy.rotations, _PER_UNIT)
    return (-BENT_BACK - curled).clamp(*_OPENING), (FIST - curled).clamp(*_CLOSING)
