"""Where a posed source is near its own body and its world: slot by slot, in the columns of `kernels.sighting`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import torch
from torch import Tensor

from ...humanoid.sampling import PART_OF_SAMPLE
from ...humanoid.skeleton import PART, PARTS, both, both_parts, limb_of
from ..geometry.correspondence import describe_places
from ..geometry.kinematics import PAIR
from ..geometry.obstacles import PART_OF_CLUSTER, Floor, Obstacle, Partner, find_nearest
from ..geometry.proximity import FAR, at_samples, clearances, near_boxes
from ..geometry.surface import PosedSurface, Surface
from ..kernels import sighting
from ..maths.tensors import constant, indices, length, made_lately, made_once, rows_at
from .touches import FEET_PARTS, FLOOR, HANDS, NEARBY, OWN_BODY, RELEASED, STAND_IN_ERROR

CUFF = 14.0  # cm; a shin that is lower than this at rest meets the floor because its foot does
TOUCHING_PARTS = tuple(part for name, part in PART.items() if not name.startswith("upper_arm"))


def _pairs() -> tuple[tuple[int, int], ...]:
    """A hand on all but its arm; leg on leg; a forearm on a leg, the head or the other. The outer part touches."""
    hands = [(hand, PART[other]) for hand in HANDS for other in PARTS if other not in limb_of(PARTS[hand])]
    left, right = zip(*map(both_parts, ("thigh", "shin", "foot")), strict=True)
    legs = [(a, b) if left.index(a) >= right.index(b) else (b, a) for a, b in product(left, right)]
    return (*hands, *legs, both_parts("forearm"), *product(both_parts("forearm"), (PART["head"], *left, *right)))


PART_PAIRS = _pairs()
# The slots: one for each of those pairs, and then two for each part in the world, as on a seat and against its back.
SLOT_PARTS = (*(part for part, _ in PART_PAIRS), *(part for part in TOUCHING_PARTS for _ in range(2)))


@dataclass(frozen=True)
class Proximity:
    """How each cluster of a body lies against the world. Every tensor starts with [F, C]."""

    distance: Tensor
    direction: Tensor
    obstacle: Tensor
    label: Tensor


@made_once
def _layout() -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The [C] clusters that may touch their own body, their parts, whether on a hand, and [C, parts] slots or −1."""
    slots = torch.full((len(PARTS), len(PARTS)), -1)
    slots[*torch.tensor(PART_PAIRS).T] = torch.arange(len(PART_PAIRS))
    clusters = (slots[list(PART_OF_CLUSTER)] >= 0).any(1).nonzero()[:, 0]
    parts = torch.tensor(PART_OF_CLUSTER)[clusters]
    return clusters, parts, torch.isin(parts, torch.tensor(HANDS)), slots[parts]


@made_lately
def _at_hips(surface: Surface) -> Tensor:
    """[N] bool: the top of the thighs, which a hanging arm brushes."""
    hip, knee = (surface.joints[both(name), 2].mean() for name in ("thigh", "shin"))
    parts = indices(PART_OF_SAMPLE.tolist(), hip)
    return torch.isin(parts, indices(both_parts("thigh"), hip)) & (surface.points[:, 2] > hip.lerp(knee, 0.3))


@made_lately
def _from_wrists(surface: Surface) -> Tensor:
    return length(surface.points[:, None] - surface.joints[PAIR["hand"]]).amin(1)


def near_own_body(surface: Surface, posed: PosedSurface, error: float = 0.0) -> tuple[Tensor, Tensor, Tensor]:
    """With each sample's [F, N] distance from what is nearest, and how it faces that. Gaps are uncertain by `error`."""
    clusters, parts, is_hand, slots = _layout()
    samples = rows_at(surface.clusters, clusters)
    wide, close = (near_boxes(posed.boxes, posed.boxes, reach).index_select(1, parts) for reach in (NEARBY, RELEASED))
    near = wide.where(is_hand[:, None], close) & (slots >= 0)
    reach = torch.where(is_hand, NEARBY, RELEASED + STAND_IN_ERROR / 2)
    found = clearances(surface, posed, at_samples(posed.points, samples), near, reach, rivals=FAR)
    sums, distance, facing = sighting.on_own_body(
        posed.points,
        posed.normals,
        describe_places(surface),
        _from_wrists(surface),
        _at_hips(surface),
        found.where,
        found.distance,
        found.nearest,
        samples,
        slots,
        is_hand,
        float(error),
    )
    sums[..., sighting.OBSTACLE], sums[..., sighting.LABEL] = OWN_BODY, constant(PART_PAIRS, sums)[:, 1]
    return sums, distance, facing


@made_lately
def _rules(
    surface: Surface, partners: tuple[bool, ...], held: tuple[bool, ...], among_things: bool
) -> tuple[Tensor, ...]:
    """For each cluster: its samples' described places, its first slot in the world, and what it may touch and wrap."""
    parts, on_partner = torch.tensor(PART_OF_CLUSTER), torch.tensor(partners)
    soles, hands, touches = (torch.isin(parts, torch.tensor(each)) for each in (FEET_PARTS, HANDS, TOUCHING_PARTS))
    cuffs = ~soles & (surface.points[surface.clusters, 2].amin(1) < CUFF)
    # On a bare floor, the feet's plan holds the soles. Only hands seek a partner.
    may_touch = touches[:, None] & (hands[:, None] | ~on_partner)
    may_touch[:, FLOOR] &= ~(cuffs if among_things else cuffs | soles)
    slots = [2 * TOUCHING_PARTS.index(part) if part in TOUCHING_PARTS else 0 for part in PART_OF_CLUSTER]
    wraps = (on_partner | torch.tensor(held)) & hands[:, None]
    return describe_places(surface)[surface.clusters], torch.tensor(slots), may_touch, wraps


def near_world(
    surface: Surface, posed: PosedSurface, obstacles: Sequence[Obstacle], held: Sequence[bool], error: float
) -> tuple[Tensor, Proximity]:
    """Each part's nearest surface, and then its nearest other one. `held` are the obstacles that hands close round."""
    floor, clusters = obstacles[FLOOR], torch.arange(len(PART_OF_CLUSTER))
    assert isinstance(floor, Floor)
    near = find_nearest(surface, posed, [replace(floor, among_things=True), *obstacles[1:]], clusters, NEARBY)
    rules = _rules(surface, tuple(isinstance(each, Partner) for each in obstacles), tuple(held), floor.among_things)
    sums = sighting.in_world(
        near.distance, near.direction, near.obstacle, near.label, near.place, near.shares, *rules, float(error)
    )
    return sums, Proximity(near.distance, near.direction, near.obstacle, near.label)
