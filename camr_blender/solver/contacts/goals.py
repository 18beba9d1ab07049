"""The source's touches, carried over to the target's surface."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ...humanoid.types import Array
from ..body.correspondence import find_places
from ..body.surface import Surface
from ..maths.tensors import combine, pick, tensor
from .touches import HANDS, NEARBY, Touches

PER_HAND = 3  # parts that one hand can attend to at once
SLOT_HANDS = tuple(hand for hand in HANDS for _ in range(PER_HAND))
PATCH_SAMPLES = 24
BLEND_SAMPLES = 8


@dataclass(frozen=True)
class Goals:
    """Six slots a frame: the left hand's three strongest touches, then the right's."""

    part: Tensor  # [F, 6]
    strength: Tensor  # [F, 6]
    nearness: Tensor  # [F, 6]
    gap: Tensor  # [F, 6] cm, as in the source
    lift: Tensor  # [F, 6] cm, as in the source
    described: Tensor  # [F, 6, 6] the place, independent of the body
    patch: Tensor  # [F, 6, PATCH_SAMPLES] samples round the place, nearest first
    place_mix: Tensor  # [F, 6, BLEND_SAMPLES] weights of the patch's first samples, which blend to the place
    spot: Tensor  # [F, 6, BLEND_SAMPLES] samples of the hand
    spot_mix: Tensor  # [F, 6, BLEND_SAMPLES]


def make_goals(touches: Touches, target: Surface) -> Goals:
    strongest = (touches.strength - touches.gap / NEARBY).topk(PER_HAND, dim=2).indices
    slots = combine(
        lambda value: pick(value.flatten(0, 1), strongest.flatten(0, 1)).view(
            len(value), len(SLOT_HANDS), *value.shape[3:]
        ),
        touches,
    )
    parts = strongest.flatten(1)
    active = slots.nearness.cpu().numpy() > 0
    patch, place_mix = _locate(target, parts.cpu().numpy(), slots.place.cpu().numpy(), active, PATCH_SAMPLES)
    spot, spot_mix = _locate(
        target, np.broadcast_to(SLOT_HANDS, active.shape), slots.spot.cpu().numpy(), active, BLEND_SAMPLES
    )
    located = (tensor(array, parts.device) for array in (patch, place_mix, spot, spot_mix))
    return Goals(parts, slots.strength, slots.nearness, slots.gap, slots.lift, slots.place, *located)


def _locate(surface: Surface, parts: Array, places: Array, active: Array, count: int) -> tuple[Array, Array]:
    samples = np.zeros((*parts.shape, count), int)
    mix = np.ones((*parts.shape, BLEND_SAMPLES))
    for part in np.unique(parts[active]):
        here = active & (parts == part)
        samples[here], distances = find_places(surface, part, places[here], count)
        # The weights reach zero at the last sample, so the place glides as samples come and go.
        squared = distances[:, :BLEND_SAMPLES] ** 2
        mix[here] = (squared[:, -1:] - squared) ** 2 + 1e-9
    return samples, mix / mix.sum(-1, keepdims=True)
