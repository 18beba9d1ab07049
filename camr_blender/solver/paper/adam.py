"""Adam with the paper's β = (0.5, 0.999). torch.optim would add two seconds of imports to a worker's start."""

from collections.abc import Callable

import torch
from torch import Tensor

STEPS, RATE, LAST_RATE = 30, 0.01, 0.001


class Adam:
    """Its estimate of the gradients' size carries over from frame to frame.

    A new one starts with a full step along every axis, however small the gradient, which shakes the pose.
    """

    def __init__(self, like: Tensor) -> None:
        self._steps, self._square = 0, torch.zeros_like(like)

    def minimise(self, energy: Callable[[Tensor], Tensor], start: Tensor) -> Tensor:
        """The best of the steps. The last need not be, and may be worse than the start."""
        values, mean = start.clone().requires_grad_(), torch.zeros_like(start)
        best, least = start, start.new_full((), torch.inf)
        for step in range(STEPS + 1):
            reached = energy(values)
            best, least = values.detach().where(reached < least, best), least.fmin(reached.detach())
            if step < STEPS:
                (gradient,) = torch.autograd.grad(reached, values)
                self._steps += 1
                size = (self._square.lerp_(gradient.square(), 0.001) / (1 - 0.999**self._steps)).sqrt() + 1e-8
                rate = RATE * (LAST_RATE / RATE) ** (step / (STEPS - 1)) / (1 - 0.5 ** (step + 1))
                values.detach().addcdiv_(mean.lerp_(gradient, 0.5), size, value=-rate)
        return best
