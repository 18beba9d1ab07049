"""The source's touches, carried over to the target's surface."""

from dataclasses import dataclass

from torch import Tensor

from ..geometry.correspondence import find_places
from ..geometry.surface import Surface
from ..maths.tensors import combine, indices, pick
from .hand_touches import NEARBY
from .touches import HANDS, Touches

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
    effector_point: Tensor  # [F, 6, BLEND_SAMPLES] samples of the hand
    effector_point_mix: Tensor  # [F, 6, BLEND_SAMPLES]

    @property
    def on_hand(self) -> Tensor:
        """[F, 6] whether the touched part is the other hand."""
        return (self.part == HANDS[0]) | (self.part == HANDS[1])


def make_goals(touches: Touches, target: Surface) -> Goals:
    strongest = (touches.strength - touches.gap / NEARBY).topk(PER_HAND, dim=2).indices
    slots = combine(
        lambda value: pick(value.flatten(0, 1), strongest.flatten(0, 1)).view(
            len(value), len(SLOT_HANDS), *value.shape[3:]
        ),
        touches,
    )
    parts = strongest.flatten(1)
    live = (slots.nearness > 0).flatten().nonzero()[:, 0]
    patch = locate(target, parts, slots.place, live, PATCH_SAMPLES)
    effector_point = locate(
        target, indices(SLOT_HANDS, parts).expand_as(parts), slots.effector_point, live, BLEND_SAMPLES
    )
    return Goals(parts, slots.strength, slots.nearness, slots.gap, slots.lift, slots.place, *patch, *effector_point)


def locate(surface: Surface, parts: Tensor, places: Tensor, live: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The samples round [F, S] described places, and a mix of the first few. `live` indexes the places that matter."""
    samples, mix = parts.new_zeros(parts.numel(), count), places.new_ones(parts.numel(), BLEND_SAMPLES)
    samples[live], squared = find_places(surface, parts.flatten()[live], places.flatten(0, 1)[live], count)
    # The weights reach zero at the last sample, so the place glides as samples come and go.
    mix[live] = (squared[:, BLEND_SAMPLES - 1, None] - squared[:, :BLEND_SAMPLES]).square() + 1e-9
    return samples.unflatten(0, parts.shape), (mix / mix.sum(-1, keepdim=True)).unflatten(0, parts.shape)
