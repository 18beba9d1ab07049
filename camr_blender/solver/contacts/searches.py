"""Where a posed source is near its own body and its world: the points from which `detection` makes touches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import torch
from torch import Tensor

from ...humanoid.sampling import CLUSTER, PART_OF_SAMPLE
from ...humanoid.skeleton import PART, PARTS, both, both_parts, limb_of
from ..geometry.correspondence import describe_places
from ..geometry.kinematics import PAIR
from ..geometry.obstacles import PART_OF_CLUSTER, Floor, Obstacle, are_partners, find_nearest
from ..geometry.proximity import FAR, PATCH_DEPTH, at_samples, boxes_near, clearances, take_bearings
from ..geometry.surface import PosedSurface, Surface
from ..maths.tensors import dot, indices, least_by_row, length, made_once, mixed, pick, smoothstep, unit
from .touches import FEET_PARTS, FLOOR, HANDS, NEARBY, OWN_BODY, RELEASED, STAND_IN_ERROR

SUNKEN, ENTRY = (-3.0, -6.0), 3.0  # cm: depths over which a hand has sunk in, and a length from its wrist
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
class NearPoints:
    """M points of the source, each near what one slot on one frame touches."""

    row: Tensor  # among all frames' slots together
    distance: Tensor  # cm, negative inside
    doubt: Tensor  # the larger, the less say it has in where the touch is
    lift: Tensor
    place: Tensor  # [M, 6]
    effector_point: Tensor  # [M, 6]
    normal: Tensor  # [M, 3] at the place
    obstacle: Tensor
    label: Tensor


@dataclass(frozen=True)
class Proximity:
    """How each cluster of a body lies against the world. Every tensor starts with [F, C]."""

    distance: Tensor
    direction: Tensor
    obstacle: Tensor
    label: Tensor


@made_once
def _layout(device: torch.device) -> tuple[Tensor, Tensor]:
    """The [C] clusters that may touch their own body, and their [C, parts] slots, or −1."""
    slots = torch.full((len(PARTS), len(PARTS)), -1)
    slots[*torch.tensor(PART_PAIRS).T] = torch.arange(len(PART_PAIRS))
    clusters = (slots[list(PART_OF_CLUSTER)] >= 0).any(1).nonzero()[:, 0]
    return clusters.to(device), slots[list(PART_OF_CLUSTER)][clusters].to(device)


def _at_hips(surface: Surface) -> Tensor:
    """[N] bool: the top of the thighs, which a hanging arm brushes."""
    hip, knee = (surface.joints[both(name), 2].mean() for name in ("thigh", "shin"))
    parts = indices(PART_OF_SAMPLE.tolist(), hip)
    return torch.isin(parts, indices(both_parts("thigh"), hip)) & (surface.points[:, 2] > hip.lerp(knee, 0.3))


def near_own_body(surface: Surface, posed: PosedSurface) -> tuple[NearPoints, Tensor]:
    """With the [M] samples that the points are."""
    clusters, slots = _layout(posed.points.device)
    samples, parts = surface.clusters[clusters], indices(PART_OF_CLUSTER, slots)[clusters]
    is_hand = torch.isin(parts, indices(HANDS, parts))
    wide, close = (boxes_near(posed.boxes, reach)[:, parts] for reach in (NEARBY, RELEASED))
    near = wide.where(is_hand[:, None], close) & (slots >= 0)
    bearings = take_bearings(surface, posed, at_samples(posed.points, samples), near)
    wanted = bearings.least < torch.where(is_hand, NEARBY, RELEASED + STAND_IN_ERROR / 2)[:, None]
    at, found = clearances(surface, posed, bearings, wanted)
    own, other, distance = samples[at[1]].flatten(), found.nearest.flatten(), found.distance.flatten()
    frames, cluster, label = (each.repeat_interleave(CLUSTER) for each in at)
    rows, hand, ignored = frames * len(SLOT_PARTS) + slots[cluster, label], is_hand[cluster], _at_hips(surface)
    distance = distance.masked_fill(~hand & (ignored[own] | ignored[other]), FAR)
    # Points a little inside count more than those just touching. A sunken hand touches where it went in.
    sunk = smoothstep(least_by_row(distance, rows, len(near) * len(SLOT_PARTS), FAR), *SUNKEN)[rows] * hand
    from_wrist = length(surface.points[:, None] - surface.joints[PAIR["hand"]]).amin(1)[own]
    doubt, places = distance.clamp(min=-1.0) / PATCH_DEPTH + sunk * from_wrist / ENTRY, describe_places(surface)
    normal = unit(pick(posed.normals, other, frames))
    lift = dot(pick(posed.points, own, frames) - pick(posed.points, other, frames), normal)
    place, effector_point = (places.index_select(0, each) for each in (other, own))
    return NearPoints(rows, distance, doubt, lift, place, effector_point, normal, 0 * label + OWN_BODY, label), own


def near_world(
    surface: Surface, posed: PosedSurface, obstacles: Sequence[Obstacle], held: Sequence[bool]
) -> tuple[NearPoints, Proximity]:
    """Each part's nearest surface, and then its nearest other one. `held` are the obstacles that hands close round."""
    floor, parts = obstacles[FLOOR], indices(PART_OF_CLUSTER, posed.points)
    assert isinstance(floor, Floor)
    clusters, count = torch.arange(len(parts), device=parts.device), len(floor.level)
    near = find_nearest(surface, posed, [replace(floor, among_things=True), *obstacles[1:]], clusters, NEARBY)
    soles, hands, may_touch = (torch.isin(parts, indices(each, parts)) for each in (FEET_PARTS, HANDS, TOUCHING_PARTS))
    cuffs, on_partner = ~soles & (surface.points[surface.clusters, 2].amin(1) < CUFF), are_partners(obstacles, parts)
    # On a bare floor, the feet's plan holds the soles. Only hands seek a partner.
    unmeant = (near.obstacle == FLOOR) & (cuffs if floor.among_things else cuffs | soles)
    unmeant |= ~may_touch | (on_partner[near.obstacle] & ~hands)
    frames, cluster = at = (~unmeant & (near.distance < FAR)).nonzero().unbind(1)
    proximity = Proximity(near.distance, near.direction, near.obstacle, near.label)
    distance, direction, obstacle, label = (each[at] for each in vars(proximity).values())
    first = [SLOT_PARTS.index(part, len(PART_PAIRS)) if part in TOUCHING_PARTS else 0 for part in PART_OF_CLUSTER]
    rows = frames * len(SLOT_PARTS) + indices(first, parts)[cluster]
    wraps = (on_partner | (indices([*held, False], parts) > 0))[obstacle] & hands[cluster]
    for turn in range(2):  # what is unlike a slot's nearest point goes on to the next slot, and then is dropped
        is_nearest = distance == least_by_row(distance, rows, count * len(SLOT_PARTS), FAR)[rows]
        order = torch.arange(len(rows), device=rows.device).masked_fill(~is_nearest, len(rows))
        best = least_by_row(order, rows, count * len(SLOT_PARTS), len(rows))[rows]
        alike = (
            (obstacle == obstacle[best]) & (label == label[best]) & (wraps | (dot(direction, direction[best]) > 0.5))
        )
        rows, distance = (rows, distance.where(alike, FAR)) if turn else (rows + ~alike, distance)
    effector_point = mixed(describe_places(surface)[surface.clusters[cluster]], near.shares[at])
    found = distance, distance.clamp(min=-1.0) / PATCH_DEPTH, distance, near.place[at], effector_point, direction
    return NearPoints(rows, *found, obstacle, label), proximity
