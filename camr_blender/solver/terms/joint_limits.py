"""Residuals that keep elbows and knees hinged, and wrists in human range. What the source does is always allowed."""

import math

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PARENTS, both
from ..geometry.kinematics import MotionTensors, Pose, rotate
from ..maths.tensors import constant, dot, indices, unit
from ..optimise.residuals import Residuals, make_residuals

LEVER = 25.0  # cm from the joint at which an angle is measured as a gap
WEIGHT = 13.0
# Each residual's bound. Hinges fold by at most 150°, and wrists bend by 60°.
LEAST = 4 * [1.0] + 4 * [0.0] + 4 * [math.cos(math.radians(150))] + 2 * [math.cos(math.radians(60))]

HINGES = both("forearm") + both("shin")
_HINGED = ((1, 0, 0), (-1, 0, 0), (0, 0, -1), (0, 0, -1))
ALONG = 3 * _HINGED + _HINGED[:2]  # each residual's bone at rest
_USUAL_AXES = ((0, 0, -1), (0, 0, 1), (1, 0, 0), (1, 0, 0))


def hinge_axes(copy: MotionTensors) -> Tensor:
    """[F, 4, 3] the axis that each elbow and knee bends about in this clip, in its parent's frame."""
    along = constant(_HINGED, copy.root)[None]
    bends = torch.linalg.cross(along, rotate(copy.rotations[:, indices(HINGES, along)], along)).mean(0)
    return unit(bends + 0.2 * constant(_USUAL_AXES, bends)).expand(len(copy.root), -1, -1)


def limit_residuals(copy: MotionTensors, axes: Tensor, pose: Pose) -> Residuals:
    """Each residual bounds the component of a bone's direction along an axis of its parent.

    Four keep the hinges in their copied planes, four from bending backwards and four from folding. Two are the wrists.
    """
    limited = 3 * HINGES + both("hand")
    joints, parents = indices(limited, axes), indices([PARENTS[joint] for joint in limited], axes)
    along = constant(ALONG, axes).expand(len(axes), -1, -1)
    axis = torch.cat([axes, torch.linalg.cross(axes, along[:, :4]), along[:, 8:]], 1)
    least = constant(LEAST, axes)
    bone, direction = rotate(pose.rotations[:, joints], along), rotate(pose.rotations[:, parents], axis)
    gap = LEVER * (dot(bone, direction) - dot(rotate(copy.rotations[:, joints], along), axis).minimum(least))
    identity = torch.eye(BODY_JOINTS, device=gap.device)
    point = pose.positions[:, joints] + LEVER * bone
    residuals = make_residuals(point, direction, identity[joints] - identity[parents], gap, WEIGHT)
    residuals.inequality[:, : len(HINGES)] = False
    return residuals
