"""What one frame asks of the target, and the searches that its terms share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...humanoid.discs import Distances
from ...humanoid.sampling import PART_OF_SAMPLE
from ...humanoid.skeleton import PARTS, both
from ...humanoid.types import Array
from ..geometry.proximity import SEARCH_REACH
from ..terms.contact_map import BEYOND
from ..terms.penetration import ARMS, HAND_PROBES, LEGS_AT_TRUNK, LOOK_AHEAD, LOOSE_ARMS, Limb, out_of_armpit
from .body import LiveBody, Posed
from .feet import FootLock
from .step import table
from .surroundings import PROBED, Rest, Surroundings
from .touches import HandWishes

SHARPNESS, HAND_WEIGHT = 2.5, 4.0  # as in the offline solve's last stages
PASSING_MARGIN = 2.5  # cm; with a wider one, the arms may pass through each other


class Probes:
    """The probes of both arms, and then those of the legs, in one row."""

    def __init__(self, body: LiveBody) -> None:
        limbs, own = (*ARMS, *LEGS_AT_TRUNK), body.prepared
        self.samples = np.concatenate([limb.probes for limb in limbs])
        self.limb = np.repeat(range(len(limbs)), [len(limb.probes) for limb in limbs])
        self.is_on_arm, self.most = self.limb < len(ARMS), np.array([limb.residuals for limb in limbs])
        self.hands = np.array([np.flatnonzero(self.limb == side)[:HAND_PROBES] for side in range(2)])
        self.obstacles, self.loose_obstacles = (self._mask((*arms, *LEGS_AT_TRUNK)) for arms in (ARMS, LOOSE_ARMS))
        self.allowed = np.where(
            self.is_on_arm, own.allowed.numpy()[self.samples], own.allowed_in_trunk.numpy()[self.samples]
        )
        self.in_the_open = (
            1 - np.concatenate([limb.folds for limb in limbs]) + out_of_armpit(own.surface).numpy()[self.samples]
        )
        on_hands = body.weights[self.samples][:, both("forearm") + both("hand")].sum(1)
        self.weight = np.array([limb.weight for limb in limbs])[self.limb] * (1 + (HAND_WEIGHT - 1) * on_hands)
        self.part = PART_OF_SAMPLE[self.samples]

    def _mask(self, limbs: tuple[Limb, ...]) -> Array:
        return np.array([np.isin(range(len(PARTS)), limb.obstacles) for limb in limbs])[self.limb].T


@dataclass(frozen=True)
class Wishes:
    """What is asked of the target on one frame. The arrays are carried from frame to frame, and change in place."""

    source: Posed
    copied: Posed
    hands: HandWishes
    rests: list[Rest]
    feet: FootLock
    floor: float
    surroundings: Surroundings
    size: float  # in the shared space, of one of the target's units
    effort: Array  # [2] the share of each hand's touches that is still sought
    partings: Array  # [pairs, 3] the directions in which the legs' pieces part
    hinges: Array  # [4, 3]


class Search:
    """The target in one pose. With a `margin`, its hands are still finding their way."""

    def __init__(self, wishes: Wishes, probes: Probes, posed: Posed, margin: float) -> None:
        self.wishes, self.probes, self.posed, self.body, self.margin = wishes, probes, posed, posed.body, margin
        self.shortfall = np.zeros(2)  # cm by which each hand misses its place, once `hand_contacts` has looked

    @cached_property
    def depths(self) -> Distances:
        probes, reach = self.probes, np.full(len(self.probes.samples), LOOK_AHEAD)
        reach[probes.hands[self.wishes.hands.contact_map > 0.01]] = BEYOND[1]
        beyond = self.posed.discs.beyond_boxes(points := self.posed.points.take(probes.samples, 0))
        obstacles = probes.loose_obstacles if self.margin > PASSING_MARGIN else probes.obstacles
        return self.posed.discs.distances(points, obstacles & (beyond < reach), beyond)

    @cached_property
    def scenery(self) -> tuple[Array, Array]:
        return self.wishes.surroundings.nearest(self.posed.points[PROBED], self.wishes.size, SEARCH_REACH)

    def between(self, own: Array, other: Array, direction: Array, value: Array, weight: Array) -> Array:
        """Residuals from some samples to others."""
        influence = self.body.weights.take(own, 0) - self.body.weights.take(other, 0)
        return table(self.posed.points.take(own, 0), direction, influence, value, weight)
