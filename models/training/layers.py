"""The solver's pose and energy once more in torch, so that gradients pass through them. A test holds the two equal."""

from functools import cache
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from camr_blender.humanoid.skeleton import BODY_JOINTS, PARENTS, lineage
from camr_blender.solver.geometry.kinematics import ROOT, MotionTensors, Pose, carried_by, rotate, to_matrix, to_vector
from camr_blender.solver.maths.tensors import dot, indices
from camr_blender.solver.model.humanoid import HUMANOID
from camr_blender.solver.optimise.residuals import Residuals
from camr_blender.solver.terms.posture import world_weights


@cache
def _generations(count: int) -> tuple[list[tuple[list[int], list[int]]], list[int]]:
    """The joints at each depth with their parents' places in the depth above, and each joint's place in them all."""
    depths = [len(lineage(joint)) for joint in range(count)]
    levels = [[joint for joint in range(count) if depths[joint] == depth] for depth in range(1, max(depths) + 1)]
    steps = [(level, [above.index(PARENTS[joint]) for joint in level]) for above, level in pairwise(levels)]
    return steps, np.argsort(np.concatenate(levels)).tolist()


def pose_layer(joints: Tensor, copy: MotionTensors, correction: Tensor, count: int = BODY_JOINTS) -> Pose:
    """The first `count` joints, under an [F, 23, 3] correction. `joints` is [52, 3], or one such for each frame."""
    (steps, order), turns, given = _generations(count), to_matrix(correction[:, :ROOT]), copy.rotations
    local = torch.cat([given[:, :1] @ turns[:, :1], turns[:, 1:] @ given[:, 1:ROOT], given[:, ROOT:count]], 1)
    levels = [local[:, :1]]
    for level, above in steps:
        levels.append(levels[-1][:, indices(above, local)] @ local[:, indices(level, local)])
    world = torch.cat(levels, 1)[:, indices(order, local)]
    parents = indices([max(parent, 0) for parent in PARENTS[:count]], world)
    bones = rotate(world[:, parents], joints[..., :count, :] - joints[..., parents, :])
    return Pose(world, (copy.root + correction[:, ROOT])[:, None] + carried_by()[:count, :count] @ bones)


def follow(residuals: Residuals, linearised: Pose, pose: Pose) -> Tensor:
    """[F, L] the values after the skeleton has moved from `linearised` to `pose`."""
    turns = pose.rotations[:, :ROOT] @ linearised.rotations[:, :ROOT].mT
    # Lever arms are taken from the hips, which keeps precision far from the origin.
    origin = linearised.positions[:, :1]
    shifts = pose.positions[:, :ROOT] - origin - rotate(turns, linearised.positions[:, :ROOT] - origin)
    moves = torch.cat([turns - torch.eye(3), shifts[..., None]], -1)
    blended = (residuals.influence @ moves.flatten(2)).unflatten(-1, (3, 4))
    shift = rotate(blended[..., :3], residuals.point - origin) + blended[..., 3]
    return residuals.value + dot(residuals.direction, shift)


def residual_cost(residuals: Residuals, value: Tensor) -> Tensor:
    """[F]"""
    squared = residuals.violation(value).square()
    return (residuals.weight * 2 * squared / (1 + (1 + squared / residuals.robust_scale.square()).sqrt())).sum(1)


def posture_cost(correction: Tensor, pose: Pose, copied: Pose) -> Tensor:
    """[F] E_weak."""
    deviation = to_vector(pose.rotations[:, :ROOT] @ copied.rotations[:, :ROOT].mT)
    local = (HUMANOID.local_levers[: ROOT + 1] * correction.square()).sum((1, 2))
    return local + (world_weights(copied) * deviation.square().sum(2)).sum(1)


def roughness_cost(correction: Tensor, weight: Tensor | float) -> Tensor:
    """[F − 2, ...] Σ weight · (lever · second difference of the correction)², along the first axis."""
    bend = correction[2:] - 2 * correction[1:-1] + correction[:-2]
    return (weight * HUMANOID.smooth_levers[: ROOT + 1] * bend.square()).sum((-1, -2))
