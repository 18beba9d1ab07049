"""What bears a body's weight."""

from torch import Tensor

from ...humanoid.skeleton import PART
from ..geometry.proximity import FAR
from .touches import OWN_BODY, Touches, slots_on

SEAT_SLOPE, FOOTING = 0.7, 0.5  # the cosines of the steepest seat, and of the steepest ground


def seated(touches: Touches, amounts: Tensor) -> Tensor:
    """[F, S] these `amounts` where a slot is a seat: under the trunk, or under both thighs. One knee is not."""
    under = amounts * (touches.upward > SEAT_SLOPE) * (touches.obstacle != OWN_BODY)
    torso, left, right = (under * slots_on([PART[name]], touches) for name in ("torso", "thigh.l", "thigh.r"))
    return torso + (left + right).minimum(left.amax(1, keepdim=True).minimum(right.amax(1, keepdim=True)))


def over_ground(distance: Tensor, direction: Tensor) -> Tensor:
    """[F, 2] each sole's height over what is under it, from both feet's clusters."""
    return distance.masked_fill(direction[..., 2] < FOOTING, FAR).unflatten(1, (2, -1)).amin(2)
