"""How curling the fingers changes the gaps of residuals, and how far they may curl."""

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PARENTS
from ..geometry.hands import finger_weights
from ..geometry.kinematics import MotionTensors, Pose, carried_by, finger_axes, to_vector
from ..geometry.surface import Surface
from ..maths.tensors import indices, made_once, rows_at
from ..optimise.residuals import Residuals

MOST_CURL, MOST_SPREAD, BENT_BACK = 0.3, 0.45, 0.12  # radians at the knuckle


@made_once
def _turning_joints(device: torch.device) -> tuple[Tensor, ...]:
    return finger_axes(device).any(-1).nonzero().unbind(1)


def finger_jacobian(surface: Surface, residuals: Residuals, pose: Pose) -> Tensor:
    """[F, L, 12] the change of each gap with each value of the fingers' rows."""
    axes = finger_axes(pose.positions.device)
    own, other = rows_at(finger_weights(surface).contiguous(), residuals.samples).unbind(2)
    origin = pose.positions[:, :1]
    wrench = torch.cat([torch.linalg.cross(residuals.point - origin, residuals.direction), residuals.direction], -1)
    # Each finger joint curls about one axis, and the first of each thumb spreads about another.
    columns, joints = _turning_joints(axes.device)
    turning = (pose.rotations[:, indices(PARENTS, axes)[BODY_JOINTS + joints]] @ axes[columns, joints, :, None])[..., 0]
    twist = torch.cat([turning, torch.linalg.cross(pose.positions[:, BODY_JOINTS + joints] - origin, turning)], -1)
    share = (own - other) @ carried_by(axes.device)[BODY_JOINTS:, BODY_JOINTS + joints]
    return (share * (wrench @ twist.mT)) @ torch.eye(len(axes), device=axes.device)[columns]


def finger_bounds(copy: MotionTensors) -> tuple[Tensor, Tensor]:
    """The [F, 12] least and greatest values: a finger opens until it is straight, and a little further."""
    axes = finger_axes(copy.root.device).flatten(1)
    curled = to_vector(copy.rotations[:, BODY_JOINTS:]).flatten(1) @ axes.T / axes.square().sum(1)
    least, most = -curled.clamp(min=0) - BENT_BACK, (1.4 - curled).clamp(0, MOST_CURL)
    least[:, ::6], least[:, 5::6], most[:, 5::6] = least[:, ::6].clamp(max=-MOST_SPREAD), -MOST_SPREAD, MOST_SPREAD
    return least, most
