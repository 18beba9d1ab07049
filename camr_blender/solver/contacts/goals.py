"""The source's touches, carried over to the target's surface."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import torch
from torch import Tensor

from ..geometry.correspondence import find_places
from ..geometry.obstacles import Places
from ..geometry.surface import Surface
from ..kernels.intending import BRUSHING
from ..kernels.touching import BLEND_SAMPLES, patches_and_influences
from ..maths.tensors import constant
from .touches import FLOOR, OWN_BODY, Touches

PATCH_SAMPLES = 24


class Hold(Enum):
    """How a kind of touch keeps to its place along the surface.

    The cm that it may lie beside it; the weight beyond that; and the share of this that is left while merely near.
    """

    HAND_ON_BODY = 1.5, 3.0, 0.0
    LOOSE_HAND = 6.0, 1.0, 0.0  # one that was hardly meant to lie there slides on
    BRUSHING_HAND = 1e6, 1.0, 0.0  # one that only passes by is not slowed
    HAND_ON_HAND = 1.5, 3.0, 1.0  # or long arms would cross them between two claps
    LIMB_ON_BODY = 5.0, 0.85, 0.25
    ON_FLOOR = 1e6, 1.0, 0.25
    ON_SCENERY = 7.0, 0.7, 0.25
    FOOTHOLD = 3.0, 2.1, 0.25
    HANDHOLD = 5.0, 3.5, 0.25
    ON_PROP_OR_PARTNER = 1.5, 8.5, 0.25


@dataclass(frozen=True)
class Goals:
    """Every tensor starts with [F, S]."""

    touches: Touches
    places: Places
    effector_points: Places
    patch: Tensor  # [F, S, PATCH_SAMPLES] samples round a place on the own body
    influence: Tensor  # [F, S, 22] skin weights of the effector point, minus those of a place on the own body
    hold: Tensor  # [F, S, 3] as a `Hold` has them; zero where something else holds the part

    def held(self, where: Tensor, hold: Hold) -> "Goals":
        return replace(self, hold=constant(hold.value, where).where(where[..., None], self.hold))

    def weakened(self, share: Tensor | float) -> "Goals":
        return replace(self, touches=self.touches.weakened(share))


def make_goals(touches: Touches, target: Surface, partners: Mapping[int, Surface] = {}) -> Goals:
    """`partners` are by their place among the obstacles. Only the floor and the own body get a hold."""
    live, on_own = touches.nearness + touches.strength > 0, touches.obstacle == OWN_BODY
    effector = find_places(target, touches.part, touches.effector_point, BLEND_SAMPLES, live)
    patch, mix = find_places(target, touches.label, touches.place, PATCH_SAMPLES, live & on_own)
    samples = patch[..., :BLEND_SAMPLES].clone()
    patch, influence = patches_and_influences(
        target.points, target.weights, *effector, patch, mix, touches.obstacle, touches.hand_on_body
    )
    for number, surface in partners.items():
        here = live & (touches.obstacle == number)
        samples[here], mix[here] = find_places(surface, touches.label[here], touches.place[here], BLEND_SAMPLES)
    places, effector_points = Places(touches.place, samples, mix), Places(touches.effector_point, *effector)
    hand, hold = touches.hand_on_body.numpy(), np.zeros(touches.tolerance.shape, np.float32)
    for where, kind in (
        (touches.obstacle.numpy() == FLOOR, Hold.ON_FLOOR),
        (on_own.numpy(), Hold.LIMB_ON_BODY),
        (hand, Hold.HAND_ON_BODY),
        (hand & (touches.intent.numpy() < 0.5), Hold.LOOSE_HAND),
        (hand & (touches.intent.numpy() <= np.float32(BRUSHING)), Hold.BRUSHING_HAND),
        (touches.between_hands.numpy(), Hold.HAND_ON_HAND),
    ):
        hold[where] = kind.value
    return Goals(touches, places, effector_points, patch, influence, torch.from_numpy(hold))
