"""One Gauss-Newton step for n unknowns on each of F frames, which only their differences in time couple.

Gradients and Hessians are those of half the energy.
"""

from dataclasses import dataclass

from torch import Tensor

from ..kernels.banded import solve_smooth


@dataclass(frozen=True)
class TemporalWeights:
    """Of the squared differences of values from frame to frame."""

    acceleration: Tensor  # [F − 2, n]
    velocity: Tensor  # [F − 1, n]

    def cost(self, values: Tensor) -> Tensor:
        """[F] of [F, n] values. Each difference counts on a frame in its middle."""
        cost = values.new_zeros(len(values))
        if len(values) == 1:
            return cost
        cost[1:-1] += (self.acceleration * values.diff(n=2, dim=0).square()).sum(1)
        cost[1:] += (self.velocity * values.diff(dim=0).square()).sum(1)
        return cost

    def added_to(self, gradient: Tensor, values: Tensor) -> Tensor:
        gradient, drift = gradient.clone(), self.velocity * values.diff(dim=0)
        bend = self.acceleration * values.diff(n=2, dim=0)
        drift[1:] += bend
        drift[:-1] -= bend
        gradient[1:] += drift
        gradient[:-1] -= drift
        return gradient


class NormalEquations:
    def __init__(self, jacobian: Tensor, violations: Tensor) -> None:
        """Of [F, L] residuals with their [F, L, n] Jacobian, both times the root of their weights."""
        self.hessian, self.gradient = jacobian.mT @ jacobian, (violations[:, None] @ jacobian)[:, 0]

    def add_walls(self, normals: Tensor, reach: Tensor) -> None:
        """The cost Σ (normal · (step − reach))², of [F, n / 3, 3] vectors for each three unknowns."""
        blocks = normals[..., None] * normals[..., None, :]
        by_row = self.hessian.unflatten(1, (-1, 3)).unflatten(3, (-1, 3))
        by_row.diagonal(dim1=1, dim2=3).add_(blocks.permute(0, 2, 3, 1))
        self.gradient -= (blocks @ reach[..., None]).flatten(1)

    def step(self, temporal: TemporalWeights, values: Tensor) -> Tensor:
        """[F, n] from `values` to the minimum. It is not a number if the equations could not be factorised."""
        gradient = self.gradient if len(values) == 1 else temporal.added_to(self.gradient, values)
        step: Tensor = solve_smooth(self.hessian, temporal.acceleration, temporal.velocity, -gradient)
        return step
