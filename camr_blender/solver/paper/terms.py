"""The paper's skeleton and self-contact terms, as published. Each gives [..., R] residuals whose squares add up to it.

Lengths are metres on a character 1.8 m tall, and velocities are per frame.
"""

import torch
from torch import Tensor

from ...humanoid.skeleton import FEET, HEIGHT, both
from ..maths.tensors import indices

METRE = 100.0
STATURE = HEIGHT / METRE
END_EFFECTORS = both("hand") + both("foot")


def self_contact_term(first: Tensor, second: Tensor) -> Tensor:
    """E_j2j = mean ‖v_i − v_j‖² over [..., P, 3] pairs of vertices."""
    return (first - second).flatten(-2) / (METRE * max(first.shape[-2], 1) ** 0.5)


def foot_term(positions: Tensor, velocities: Tensor, rest_heights: Tensor, planted: Tensor) -> Tensor:
    """E_foot = Σ (‖ġ_j‖² + height_j²) / h over the [4] planted heels and toes, from [..., 22, 3] joints."""
    feet = indices(FEET, positions)
    heights = positions.index_select(-2, feet)[..., 2] - rest_heights
    errors = torch.cat([velocities.index_select(-2, feet), heights[..., None]], -1)
    return (planted[:, None] * errors).flatten(-2) / (METRE * STATURE**0.5)


def rotation_term(turns: Tensor) -> Tensor:
    """Σ ‖θ_B − θ_A‖² from the [..., 22, 3] turns between them. Quaternions differ by half the angle."""
    return turns.flatten(-2) / 2


def root_velocity_term(velocity: Tensor, scaled_source_velocity: Tensor) -> Tensor:
    """‖o_B − o_A→B‖² for [..., 3] velocities."""
    return (velocity - scaled_source_velocity) / METRE


def end_effector_term(velocities: Tensor, source_velocities: Tensor) -> Tensor:
    """E_ee = Σ ‖ġ_B / h_B − ġ_A / h_A‖² over hands and feet. Both characters have the standard height."""
    return (velocities - source_velocities).index_select(-2, indices(END_EFFECTORS, velocities)).flatten(-2) / HEIGHT
