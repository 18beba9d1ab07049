"""Encoder-space optimisation of a whole window at once."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...settings import Tuning
from ..energy.links import follow, link_cost
from ..energy.posture import posture_cost, roughness_cost
from ..energy.terms import Body, Task, find_links
from ..maths.kinematics import corrected, forward_kinematics
from ..maths.tensors import take
from ..maths.timeline import knot_frames, through_knots
from .network import HeldDecoder, Network, Trace

LEARNING_RATE = 0.01
STEPS_PER_SEARCH = 4
SMOOTHNESS = 0.5  # between knots


def optimise_encodings(
    network: Network, trace: Trace, body: Body, task: Task, tuning: Tuning, tick: Callable[[float], None]
) -> Tensor:
    """Optimise the encodings of every third frame, and return a smooth [F, 23, 3] correction through them."""
    frames = len(task.floor)
    knots = knot_frames(frames, task.floor.device)
    trace, task = take(trace, knots), take(task, knots)
    decode = HeldDecoder(network, trace.context[:, 0], trace.before[:, 0], trace.hips[:, 0])
    encoding = trace.encoding[:, 0].clone().requires_grad_()
    optimiser = Adam([encoding], LEARNING_RATE)
    for step in range(tuning.encoder_steps):
        correction = decode(encoding)[0] * body.surface.movable
        if step % STEPS_PER_SEARCH == 0:
            tick(step / tuning.encoder_steps)
            links, anchor = find_links(body, task, correction, tuning)
        pose = forward_kinematics(body.surface.joints, corrected(task.copy, correction))
        costs = link_cost(links, follow(links, anchor, pose)) + posture_cost(correction, pose, task.copied)
        optimiser.descend(costs.sum() + roughness_cost(correction, SMOOTHNESS).sum())
    return through_knots(decode(encoding.detach())[0] * body.surface.movable, frames)


class Adam:
    """Adam with the paper's β = (0.5, 0.999). torch.optim would add two seconds of imports to a worker's start."""

    def __init__(self, values: list[Tensor], rate: float) -> None:
        self._values, self._rate, self._steps = values, rate, 0
        self._moments = [(torch.zeros_like(value), torch.zeros_like(value)) for value in values]

    def descend(self, energy: Tensor) -> None:
        self._steps += 1
        gradients = torch.autograd.grad(energy, self._values)
        for value, gradient, (mean, square) in zip(self._values, gradients, self._moments, strict=True):
            mean.lerp_(gradient, 0.5)
            square.lerp_(gradient.square(), 0.001)
            spread = (square / (1 - 0.999**self._steps)).sqrt() + 1e-8
            value.detach().addcdiv_(mean, spread, value=-self._rate / (1 - 0.5**self._steps))
