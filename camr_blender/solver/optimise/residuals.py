"""The one form that all geometric terms of the energy take.

A residual is a distance at a point along a direction, which should not be negative (or should be zero). Finding
residuals means searching the posed surface. Evaluating them needs only the 22 joints, so it is cheap to do many times.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS
from ..geometry.kinematics import Pose, rotate
from ..maths.tensors import combine, concatenate, dot, indices, pick

ROBUST_SCALE = 2.0  # cm beyond which a cost grows linearly, unless its term says otherwise
OUT_OF_PLAY = 7.0  # cm; an inequality with more to spare is dropped
SLACK = 0.25  # cm by which surfaces may overlap, or miss each other, at no cost


@dataclass(frozen=True)
class Residuals:
    """L residuals a frame, as measured in one pose: that in which they are linearised."""

    point: Tensor  # [F, L, 3]
    direction: Tensor  # [F, L, 3] moving the point this way raises the value
    influence: Tensor  # [F, L, 22] skin weights of the point, minus those of what it is measured against
    value: Tensor  # [F, L] cm
    weight: Tensor  # [F, L] cost of a square centimetre
    robust_scale: Tensor  # [F, L] cm beyond which the cost grows linearly, so that the unreachable pulls only so hard
    inequality: Tensor  # [F, L] bool: a positive value is free
    samples: Tensor  # [F, L, 2] the point's sample and the one that it is measured against; zero where it has none

    def violation(self, values: Tensor) -> Tensor:
        return values.masked_fill(self.inequality & (values > 0), 0)


def make_residuals(
    point: Tensor,
    direction: Tensor,
    influence: Tensor,
    value: Tensor,
    weight: Tensor | float,
    robust_scale: Tensor | float = ROBUST_SCALE,
    *,
    both_ways: bool = False,
    samples: tuple[Tensor, Tensor] | None = None,
) -> Residuals:
    ones = torch.ones_like(value)
    return Residuals(
        point.expand(*value.shape, 3),
        direction.expand(*value.shape, 3),
        influence.expand(*value.shape, -1),
        value,
        weight * ones,
        robust_scale * ones,
        torch.full_like(value, not both_ways, dtype=torch.bool),
        torch.stack(samples, -1) if samples else value.new_zeros(*value.shape, 2, dtype=torch.long),
    )


def joint_pins(
    pose: Pose, joints: list[int], places: Tensor, weight: Tensor, robust_scale: float = ROBUST_SCALE
) -> Residuals:
    """Hold J joints at their [F, J, 3] places along the three axes, each with its [F, J] weight."""
    rows = indices([joint for joint in joints for _ in range(3)], places)
    axes, identity = (torch.eye(size, device=places.device) for size in (3, BODY_JOINTS))
    value = (pose.positions[:, rows[::3]] - places).flatten(1)
    directions, weight = axes.repeat(len(joints), 1), weight.repeat_interleave(3, 1)
    return make_residuals(
        pose.positions[:, rows], directions, identity[rows], value, weight, robust_scale, both_ways=True
    )


def scaled(residuals: Residuals, factor: Tensor | float) -> Residuals:
    return replace(residuals, weight=residuals.weight * factor)


def pruned(residuals: Residuals) -> Residuals:
    """As few residuals as hold all that have any weight and might engage."""
    idle = (residuals.weight < 1e-4) | (residuals.inequality & (residuals.value > OUT_OF_PLAY))
    kept = idle.byte().argsort(dim=1, stable=True)[:, : max(1, int((~idle).sum(1).max()))]
    return combine(lambda values: pick(values, kept), residuals)


def joined(pieces: list[Residuals]) -> Residuals:
    """Runs of frames one after another. Those with fewer residuals are filled up with ones that have no weight."""
    count, filled = max(each.value.shape[1] for each in pieces), []
    for each in pieces:
        if missing := count - each.value.shape[1]:
            first = combine(lambda values: values[:, :1].expand(-1, missing, *values.shape[2:]), each)  # noqa: B023
            each = concatenate([each, scaled(first, 0.0)], 1)
        filled.append(each)
    return concatenate(filled)


def follow(residuals: Residuals, linearised: Pose, pose: Pose) -> Tensor:
    """[F, L] the values after the skeleton has moved from `linearised` to `pose`."""
    count = residuals.influence.shape[-1]
    turns = pose.rotations[:, :count] @ linearised.rotations[:, :count].mT
    # Lever arms are taken from the hips, which keeps precision far from the origin.
    origin = linearised.positions[:, :1]
    shifts = pose.positions[:, :count] - origin - rotate(turns, linearised.positions[:, :count] - origin)
    moves = torch.cat([turns - torch.eye(3, device=turns.device), shifts[..., None]], -1)
    blended = (residuals.influence @ moves.flatten(2)).unflatten(-1, (3, 4))
    return residuals.value + dot(
        residuals.direction, rotate(blended[..., :3], residuals.point - origin) + blended[..., 3]
    )


def residual_cost(residuals: Residuals, value: Tensor) -> Tensor:
    """[F] Σ k · 2g² (√(1 + r²/g²) − 1), which is k r² for a small violation r."""
    squared = residuals.violation(value).square()
    return (residuals.weight * 2 * squared / (1 + (1 + squared / residuals.robust_scale.square()).sqrt())).sum(1)
