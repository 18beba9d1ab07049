"""How far the fingers may curl."""

from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS
from ..geometry.kinematics import MotionTensors, to_vector
from ..model.humanoid import HUMANOID

MOST_CURL, MOST_SPREAD, BENT_BACK = 0.3, 0.45, 0.12  # radians at the knuckle
_TO_CURLS = HUMANOID.curls.flatten(1).T / HUMANOID.curls.square().sum((1, 2))


def finger_bounds(copy: MotionTensors) -> tuple[Tensor, Tensor]:
    """The [F, 12] least and greatest values: a finger opens until it is straight, and a little further."""
    curled = to_vector(copy.rotations[:, BODY_JOINTS:]).flatten(1) @ _TO_CURLS
    least, most = -curled.clamp(min=0) - BENT_BACK, (1.4 - curled).clamp(0, MOST_CURL)
    least[:, ::6], least[:, 5::6], most[:, 5::6] = least[:, ::6].clamp(max=-MOST_SPREAD), -MOST_SPREAD, MOST_SPREAD
    return least, most
