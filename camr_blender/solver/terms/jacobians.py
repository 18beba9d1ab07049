"""How residuals change with a correction."""

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PARENTS
from ..geometry.kinematics import MotionTensors, Pose, carried_by, cross_matrix
from ..maths.tensors import indices
from ..optimise.residuals import Residuals


def turn_axes(copy: MotionTensors, pose: Pose, correction: Tensor, joints: Tensor) -> Tensor:
    """[F, joints, 3, 3] the angular velocity in standard space that each component of a correction causes."""
    parents = pose.rotations[:, indices(PARENTS[1:BODY_JOINTS], joints)]
    frames = torch.cat([copy.rotations[:, :1], parents], 1)[:, joints]
    cross = cross_matrix(correction[:, joints])
    return frames @ (torch.eye(3, device=cross.device) + cross / 2 + cross @ cross / 6)


def residual_jacobian(residuals: Residuals, pose: Pose, axes: Tensor, joints: Tensor) -> Tensor:
    """[F, L, 3 · joints + 3] how values change with these joints' corrections, then with the root's offset."""
    origin = pose.positions[:, :1]
    # A turn ω about a pivot p widens the gap by ω · (x − p) × n = ω · (x × n) + (p × ω) · n.
    wrench = torch.cat([torch.linalg.cross(residuals.point - origin, residuals.direction), residuals.direction], -1)
    twist = torch.cat([axes, cross_matrix(pose.positions[:, joints] - origin) @ axes], 2).transpose(1, 2).flatten(2)
    carried = residuals.influence @ carried_by(axes.device)[:BODY_JOINTS, joints].repeat_interleave(3, 1)
    return torch.cat([carried * (wrench @ twist), residuals.influence.sum(-1, keepdim=True) * residuals.direction], -1)
