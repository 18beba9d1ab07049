"""The one form that all geometric terms of the energy take.

A link says that a gap, measured at a point along a direction, should not be negative (or should be zero). Finding
links means searching the posed surface. Evaluating them needs only the 22 joints, so it is cheap to do many times.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS
from ..maths.kinematics import Pose, rotate
from ..maths.tensors import combine, dot, indices, pick

OUT_OF_PLAY = 7.0  # cm


@dataclass(frozen=True)
class Links:
    """L links a frame, as measured in one pose: their anchor."""

    point: Tensor  # [F, L, 3]
    direction: Tensor  # [F, L, 3] moving the point this way widens the gap
    influence: Tensor  # [F, L, 22] skin weights of the point, minus those of what it is measured against
    gap: Tensor  # [F, L] cm
    stiffness: Tensor  # [F, L] cost of a square centimetre
    give: Tensor  # [F, L] cm beyond which the cost grows linearly, so that the unreachable pulls only so hard
    ceiling: Tensor  # [F, L] zero where a positive gap is free, infinite where it is not
    samples: Tensor  # [F, L, 2] the point's sample and the one that it is measured against; zero where it has none


def make_links(
    point: Tensor,
    direction: Tensor,
    influence: Tensor,
    gap: Tensor,
    stiffness: Tensor | float,
    give: float,
    *,
    both_ways: bool = False,
    samples: tuple[Tensor, Tensor] | None = None,
) -> Links:
    ones = torch.ones_like(gap)
    return Links(
        point.expand(*gap.shape, 3),
        direction.expand(*gap.shape, 3),
        influence.expand(*gap.shape, -1),
        gap,
        stiffness * ones,
        give * ones,
        torch.full_like(gap, torch.inf if both_ways else 0.0),
        torch.stack(samples, -1) if samples else gap.new_zeros(*gap.shape, 2, dtype=torch.long),
    )


def joint_pins(pose: Pose, joints: list[int], places: Tensor, stiffness: Tensor, give: float) -> Links:
    """Hold J joints at their [F, J, 3] places along the three axes, each with its [F, J] stiffness."""
    rows = indices([joint for joint in joints for _ in range(3)], places)
    axes, identity = (torch.eye(size, device=places.device) for size in (3, BODY_JOINTS))
    gap = (pose.positions[:, rows[::3]] - places).flatten(1)
    directions, stiffness = axes.repeat(len(joints), 1), stiffness.repeat_interleave(3, 1)
    return make_links(pose.positions[:, rows], directions, identity[rows], gap, stiffness, give, both_ways=True)


def scaled(links: Links, factor: Tensor | float) -> Links:
    return replace(links, stiffness=links.stiffness * factor)


def pruned(links: Links) -> Links:
    """As few links as hold all that have any stiffness and might engage."""
    idle = (links.stiffness < 1e-4) | (links.gap - links.ceiling > OUT_OF_PLAY)
    kept = idle.byte().argsort(dim=1, stable=True)[:, : max(1, int((~idle).sum(1).max()))]
    return combine(lambda values: pick(values, kept), links)


def follow(links: Links, anchor: Pose, pose: Pose) -> Tensor:
    """[F, L] the gaps after the skeleton has moved from `anchor` to `pose`."""
    count = links.influence.shape[-1]
    turns = pose.rotations[:, :count] @ anchor.rotations[:, :count].mT
    # Lever arms are taken from the hips, which keeps precision far from the origin.
    origin = anchor.positions[:, :1]
    shifts = pose.positions[:, :count] - origin - rotate(turns, anchor.positions[:, :count] - origin)
    moves = torch.cat([turns - torch.eye(3, device=turns.device), shifts[..., None]], -1)
    blended = (links.influence @ moves.flatten(2)).unflatten(-1, (3, 4))
    return links.gap + dot(links.direction, rotate(blended[..., :3], links.point - origin) + blended[..., 3])


def link_cost(links: Links, gap: Tensor) -> Tensor:
    """[F] Σ k · 2g² (√(1 + r²/g²) − 1), which is k r² for a small violation r."""
    squared = gap.minimum(links.ceiling).square()
    return (links.stiffness * 2 * squared / (1 + (1 + squared / links.give.square()).sqrt())).sum(1)
