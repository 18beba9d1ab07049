"""Fits the copy's gait to the target's legs, before its feet are pinned."""

from dataclasses import replace

import torch
from torch import Tensor

from ...humanoid.skeleton import both
from ..geometry.kinematics import PAIR, MotionTensors, forward_kinematics, to_matrix, to_vector
from ..geometry.surface import Surface, reference_pose
from ..maths.tensors import constant, gaussian_filter, length, smoothstep, unit
from .source_analysis import feet_of, tracked
from .state import TargetState

LONGER_FOOT = 1.2  # a foot up to this much longer for its leg than the source's rolls just as far
NEAR_FLOOR = (25.0, 8.0)  # cm of the source's sole, over which a foot's tilt comes to be a roll on the floor
STEEP_SHIN = (0.2, 0.7)  # the cosine from upright; under a kneeling leg, a foot cannot lie flat
EASING_SECONDS = 0.08


def _foot_length(surface: Surface) -> Tensor:
    along = surface.soles.posed(reference_pose(surface.joints))[0][0, :, 1]
    return along.amax() - along.amin()


def fit_foot_roll(target: TargetState) -> None:
    """A foot that is long for its leg tilts less. Else each roll over its toes would hoist the whole body."""
    source, problem, surface = target.analysis.source, target.problem, target.body.surface
    theirs, ours = _foot_length(target.analysis.source_body.surface), _foot_length(surface)
    if (excess := float(1 - LONGER_FOOT * target.stride * theirs / ours)) <= 0:
        return
    turns, rotations = problem.copied.rotations, problem.copy.rotations.clone()
    feet, shins = turns[:, PAIR["foot"]], turns[:, PAIR["shin"]]
    rolling = smoothstep(source.feet.soles - source.floor[:, None], *NEAR_FLOOR)
    rolling = rolling * smoothstep(shins[..., 2, 2], *STEEP_SHIN) * problem.upright[:, None]
    share = excess * gaussian_filter(rolling, EASING_SECONDS * target.fps)[..., None]
    axis = torch.linalg.cross(feet[..., 2], constant((0, 0, 1), feet).expand_as(feet[..., 2]))
    levelling = unit(axis) * torch.atan2(length(axis), feet[..., 2, 2])[..., None]
    if all(target.body.present[foot] for foot in both("foot")):
        rotations[:, PAIR["foot"]] = shins.mT @ to_matrix(share * levelling) @ feet
        rotations[:, PAIR["toe"]] = to_matrix((1 - share) * to_vector(rotations[:, PAIR["toe"]]))
        copy = MotionTensors(rotations, problem.copy.root)
        target.problem = replace(problem, copy=copy, copied=forward_kinematics(surface.joints, copy))
        target.plan_feet(tracked(feet_of, surface, copy))
