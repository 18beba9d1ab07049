"""A round that repeats the last one is made only on the frames which that one still moved."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ..energy.posture import squared_levers
from ..energy.terms import Anchor, Objective
from ..maths.tensors import spread, take
from .newton import Inertia

# Given its frames' numbers, and the objective, the correction and the inertia on them, it improves the correction.
Round = Callable[[Tensor | slice, Objective, Tensor, Inertia], Tensor]
FREE, HELD = 2, 2  # frames on each side of one that moved; two that are held keep the join smooth
HOLD_WEIGHT = 1e4
MOST_SHARE = 0.85  # of the frames; beyond that, picking them out costs more than it saves


def moved_by(before: Tensor, after: Tensor) -> Tensor:
    """[F] roughly the cm by which the joint that changed most has moved what it carries."""
    levers = squared_levers(after.device)[2][: after.shape[1]]
    return (levers * (after - before).square()).sum(2).amax(1).sqrt()


def again(work: Round, unsettled: Tensor, objective: Objective, correction: Tensor, inertia: Inertia) -> Tensor:
    """`unsettled` is [F] bool."""
    free = spread(unsettled.float(), FREE)
    frames = spread(free, HELD).nonzero()[:, 0]
    if not len(frames):
        return correction
    if len(frames) > MOST_SHARE * len(free):
        return work(slice(None), objective, correction, inertia)
    some, start, held = take(objective, frames), correction[frames], free[frames] == 0
    anchor = some.anchor or Anchor(torch.zeros_like(some.floor), start)
    anchor = Anchor(anchor.weight.masked_fill(held, HOLD_WEIGHT), start.where(held[:, None, None], anchor.correction))
    joined = (frames.diff() == 1)[:, None]
    inertia = Inertia(
        inertia.smoothness[frames[:-2]] * joined[1:] * joined[:-1], inertia.steadiness[frames[:-1]] * joined
    )
    return correction.index_copy(0, frames, work(frames, replace(some, anchor=anchor), start, inertia))
