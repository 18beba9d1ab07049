"""Links that keep elbows and knees hinged, and wrists within human range. What the source does is always allowed."""

import math

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PARENTS, both
from ..maths.kinematics import Clip, Pose, rotate
from ..maths.tensors import concatenate, dot, unit
from .links import Links, make_links

LEVER = 25.0  # cm from the joint at which an angle is measured as a gap
STIFFNESS, GIVE = 8.0, 5.0
MOST_FLEXION = math.radians(150)
MOST_WRIST_BEND = math.radians(60)

HINGES = both("forearm") + both("shin")
_ALONG = ((1, 0, 0), (-1, 0, 0), (0, 0, -1), (0, 0, -1))
_USUAL_AXES = ((0, 0, -1), (0, 0, 1), (1, 0, 0), (1, 0, 0))


def hinge_axes(copy: Clip) -> Tensor:
    """[F, 4, 3] the axis that each elbow and knee bends about in this clip, in its parent's frame."""
    along = copy.root.new_tensor(_ALONG)[None]
    bends = torch.linalg.cross(along, rotate(copy.rotations[:, HINGES], along)).mean(0)
    return unit(bends + 0.2 * copy.root.new_tensor(_USUAL_AXES)).expand(len(copy.root), -1, -1)


def _limit(copy: Clip, pose: Pose, joints: list[int], along: Tensor, axis: Tensor, least: float | None) -> Links:
    """Bound the component of a bone's direction along an axis of its parent; with no `least`, keep it as copied."""
    parents = [PARENTS[joint] for joint in joints]
    copied = dot(rotate(copy.rotations[:, joints], along), axis)
    bone, direction = rotate(pose.rotations[:, joints], along), rotate(pose.rotations[:, parents], axis)
    gap = LEVER * (dot(bone, direction) - (copied if least is None else copied.clamp(max=least)))
    identity = torch.eye(BODY_JOINTS, device=gap.device)
    point = pose.positions[:, joints] + LEVER * bone
    return make_links(
        point, direction, identity[joints] - identity[parents], gap, STIFFNESS, GIVE, both_ways=least is None
    )


def limit_links(copy: Clip, axes: Tensor, pose: Pose) -> Links:
    along = copy.root.new_tensor(_ALONG)[None]
    links = [
        _limit(copy, pose, HINGES, along, axes, None),
        _limit(copy, pose, HINGES, along, torch.linalg.cross(axes, along), 0.0),
        _limit(copy, pose, HINGES, along, along, math.cos(MOST_FLEXION)),
        _limit(copy, pose, both("hand"), along[:, :2], along[:, :2], math.cos(MOST_WRIST_BEND)),
    ]
    return concatenate(links, 1)
