"""Residuals that keep elbows and knees hinged, and wrists in human range. What the source does is always allowed."""

import math

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, both
from ..geometry.kinematics import MotionTensors, Pose, rotate
from ..kernels.residuals import bone_bounds
from ..maths.tensors import constant, indices, unit
from ..model.humanoid import HUMANOID
from ..optimise.residuals import Residuals, make_residuals

LEVER = 25.0  # cm from the joint at which an angle is measured as a gap
WEIGHT = 13.0
# Each residual's bound. Hinges fold by at most 150°, and wrists bend by 60°.
_LEAST = torch.tensor(4 * [1.0] + 4 * [0.0] + 4 * [math.cos(math.radians(150))] + 2 * [math.cos(math.radians(60))])

HINGES = both("forearm") + both("shin")
_HINGED = ((1, 0, 0), (-1, 0, 0), (0, 0, -1), (0, 0, -1))
_ALONG = torch.tensor(3 * _HINGED + _HINGED[:2]).float()  # each residual's bone at rest
_LIMITED = torch.tensor(3 * HINGES + both("hand"))
_INFLUENCE = torch.eye(BODY_JOINTS)[_LIMITED] - torch.eye(BODY_JOINTS)[HUMANOID.parents[_LIMITED]]
_IS_HINGE = torch.arange(len(_LIMITED)) < len(HINGES)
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
    along = _ALONG.expand(len(axes), -1, -1)
    axes = torch.cat([axes, torch.linalg.cross(axes, along[:, :4]), along[:, 8:]], 1)
    point, direction, gap = bone_bounds(
        HUMANOID.parents, copy.rotations, pose.rotations, pose.positions, _LIMITED, _ALONG, axes, _LEAST, LEVER
    )
    return make_residuals(point, direction, _INFLUENCE, gap, WEIGHT, both_ways=_IS_HINGE)
