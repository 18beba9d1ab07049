"""The one model of contact: a part touches an obstacle at a place, with a strength that fades out with distance.

Every character has the same list of obstacles: the floor, its own body, the scenery, the props, and its partners.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...humanoid.skeleton import PART, both_parts
from ..geometry.proximity import FAR
from ..kernels.touching import FLOOR as FLOOR
from ..kernels.touching import OWN_BODY as OWN_BODY
from ..kernels.touching import greatest_by_part
from ..maths.tensors import combine, indices, made_once, rows_at

FIRST_THING = OWN_BODY + 1  # among the obstacles
# In cm: a part this near is in contact; by this the contact has faded out; within this it keeps to the same side.
TOUCHING, RELEASED, NEARBY = 1.2, 5.0, 14.0
STAND_IN_ERROR = 2.5  # cm that a real body may stand proud of the mannequin
STEADY_SECONDS = 0.05  # over which what is found of a touch is smoothed
PAUSE_SECONDS = 0.4  # touches closer together than this, like the claps of applause, are one contact
HANDS, FEET_PARTS = both_parts("hand"), both_parts("foot")
LOWER_ARMS = HANDS + both_parts("forearm")
_IS_HAND = np.isin(range(len(PART)), HANDS)


@dataclass(frozen=True)
class Touches:
    """Every tensor starts with [F, S], for frames and slots; a slot has one part on all frames.

    Places on a body are as `describe_places` gives them, so they fit any body.
    """

    strength: Tensor  # from 0 to 1
    nearness: Tensor  # like strength, but fading out further off
    gap: Tensor  # cm between the nearest points
    lift: Tensor  # cm from the place up to the effector point
    place: Tensor  # [F, S, 6] on the obstacle
    effector_point: Tensor  # [F, S, 6] on the part
    part: Tensor
    obstacle: Tensor
    label: Tensor  # which of the obstacle's meshes or parts
    upward: Tensor  # the vertical part of the normal at the place
    tolerance: Tensor  # [F, S, 3] cm by which the source itself misses its gap, its lift and its place
    imposed: Tensor  # bool: the user chose this touch, and the source does not make it
    intent: Tensor  # from 0 to 1: how surely it was meant. At 0 it is incidental, and only keeps its parts apart.

    @cached_property
    def hand_on_body(self) -> Tensor:
        return torch.from_numpy(_IS_HAND[self.part.numpy()] & (self.obstacle.numpy() == OWN_BODY))

    @cached_property
    def between_hands(self) -> Tensor:
        return torch.from_numpy(self.hand_on_body.numpy() & _IS_HAND.take(self.label.numpy(), mode="clip"))

    @cached_property
    def gap_between_hands(self) -> Tensor:
        """[F]"""
        return self.gap.where(self.between_hands, FAR).amin(1)

    def of_hands(self, values: Tensor) -> Tensor:
        """[F, 2] the greatest of the [F, S] values among each hand's touches of the own body."""
        return by_part(values * self.hand_on_body, self, HANDS)

    def weakened(self, share: Tensor | float) -> "Touches":
        return replace(self, strength=self.strength * share, nearness=self.nearness * share)

    def meant(self) -> "Touches":
        """Without the incidental ones. A hand still keeps to its side of what it merely brushes."""
        held, keeps_side = self.intent > 0, self.hand_on_body & ~self.between_hands
        return replace(self, strength=self.strength * held, nearness=self.nearness * (held | keeps_side))


def touching(touches: Touches) -> Tensor:
    return (touches.gap <= TOUCHING) & (touches.strength > 0.5)


@made_once
def _among(parts: tuple[int, ...]) -> Tensor:
    return torch.tensor([part in parts for part in PART.values()])


def slots_on(parts: Sequence[int], touches: Touches) -> Tensor:
    """[F, S] whether each slot is on one of these parts."""
    return rows_at(_among(tuple(parts)), touches.part)


def by_part(values: Tensor, touches: Touches, parts: Sequence[int]) -> Tensor:
    """[F, parts] the greatest of the [F, S] values on each part, or zero."""
    greatest: Tensor = greatest_by_part(values.float(), touches.part, indices(parts, values))
    return greatest


def live_slots(touches: Touches) -> Touches:
    """Without the slots that are never near anything. One always stays, so that no tensor is empty."""
    live = (touches.nearness + touches.strength).amax(0) > 0
    columns = torch.nonzero(live)[:, 0] if live.any() else indices([0], live)
    return combine(lambda values: values[:, columns], touches)
