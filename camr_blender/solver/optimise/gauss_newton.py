"""One Gauss-Newton step for n unknowns on each of F frames, which only their differences in time couple.

Gradients and Hessians are those of half the energy.
"""

from dataclasses import dataclass

from torch import Tensor

from .banded import solve_smooth
from .residuals import Residuals

BRAKING_DISTANCE = 0.5  # cm; a residual this near to engaging already resists a step, so that steps do not overshoot


@dataclass(frozen=True)
class Spring:
    """The cost Σ weight · (x − rest)². Both broadcast to the unknowns' shape."""

    weight: Tensor
    rest: Tensor | float = 0.0

    def cost(self, values: Tensor) -> Tensor:
        """[F]"""
        return (self.weight * (values - self.rest).square()).flatten(1).sum(1)


@dataclass(frozen=True)
class TemporalWeights:
    """Of the squared differences of values from frame to frame."""

    acceleration: Tensor  # [F − 2, n]
    velocity: Tensor  # [F − 1, n]

    def cost(self, values: Tensor) -> Tensor:
        """[F] of [F, n] values. Each difference counts on a frame in its middle."""
        cost = values.new_zeros(len(values))
        cost[1:-1] += (self.acceleration * values.diff(n=2, dim=0).square()).sum(1)
        cost[1:] += (self.velocity * values.diff(dim=0).square()).sum(1)
        return cost


class NormalEquations:
    def __init__(self, residuals: Residuals, values: Tensor, jacobian: Tensor) -> None:
        """Of residuals that have these [F, L] `values` now, with their [F, L, n] Jacobian."""
        violation = residuals.violation(values)
        engaged = ((violation - values) / BRAKING_DISTANCE).exp()
        weight = residuals.weight * engaged * (1 + (violation / residuals.robust_scale).square()).rsqrt()
        weighted = (weight[..., None] * jacobian).mT
        self.hessian, self.gradient = weighted @ jacobian, (weighted @ violation[..., None])[..., 0]

    def add_spring(self, spring: Spring, values: Tensor) -> None:
        self.hessian.diagonal(dim1=1, dim2=2).add_(spring.weight)
        self.gradient += spring.weight * (values - spring.rest)

    def add_walls(self, normals: Tensor, reach: Tensor) -> None:
        """The cost Σ (normal · (step − reach))², of [F, n / 3, 3] vectors for each three unknowns."""
        blocks = normals[..., None] * normals[..., None, :]
        by_row = self.hessian.unflatten(1, (-1, 3)).unflatten(3, (-1, 3))
        by_row.diagonal(dim1=1, dim2=3).add_(blocks.permute(0, 2, 3, 1))
        self.gradient -= (blocks @ reach[..., None]).flatten(1)

    def step(self, temporal: TemporalWeights, values: Tensor) -> Tensor:
        """[F, n] from `values` to the minimum. It is not a number if the equations could not be factorised."""
        gradient = self.gradient.clone()
        bend, drift = temporal.acceleration * values.diff(n=2, dim=0), temporal.velocity * values.diff(dim=0)
        gradient[2:] += bend
        gradient[1:-1] -= 2 * bend
        gradient[:-2] += bend
        gradient[1:] += drift
        gradient[:-1] -= drift
        return -solve_smooth(self.hessian, temporal.acceleration, temporal.velocity, gradient)
