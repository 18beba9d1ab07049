"""Links between a body and the world: it keeps out of everything, and touches what the source touched."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PARTS
from ..body.obstacles import PART_OF_CLUSTER, Nearest, Obstacle, Partner, Places, Rigid, find_nearest
from ..body.proximity import FAR
from ..body.surface import PosedSurface, Surface
from ..contacts.grips import Held
from ..contacts.touches import HANDS
from ..contacts.world_touches import CLUSTERS, SLOT_PARTS, Proximity, WorldTouches, are_partners, slots_on
from ..maths.kinematics import Pose
from ..maths.tensors import concatenate, dot, indices, length, mixed, pick, ramp, unit
from .links import Links, make_links

REACH = 4.0  # cm within which the world gets links
SOLID_STIFFNESS, SOLID_GIVE, SOLID_LINKS = 50.0, 1.5, 48
SLACK, MOST_LEEWAY, GHOST = 0.15, 0.6, 4.5  # cm; where the source is deeper than the last, it passes through on purpose
TOUCH_STIFFNESS, TOUCH_GIVE = 40.0, 2.0
SETTLE_STIFFNESS, SETTLE_PLAY, SIDE_STIFFNESS, PLACE_GIVE = 2.0, 1.5, 10.0, 4.0
DETOUR = (5.0, 12.0)  # cm beside its place from which a prop makes one, and the widest
LYING_STIFFNESS, LYING_PLAY = 5.0, 0.4
_LOWER_ARMS = (*HANDS, *(hand - 1 for hand in HANDS))


@dataclass(frozen=True)
class WorldGoals:
    """The source's touches on the target. Every tensor starts with [F, S]."""

    touches: WorldTouches
    places: Places
    spot: Tensor  # samples of the body
    spot_mix: Tensor
    play: Tensor  # cm by which the spot may lie beside its place
    firmness: Tensor  # the stiffness beyond that


@dataclass(frozen=True)
class World:
    obstacles: tuple[Obstacle | Held, ...]
    goals: WorldGoals
    source: Proximity  # at each of the target's clusters

    def at(self, pose: Pose) -> list[Obstacle]:
        return [each.at(pose) if isinstance(each, Held) else each for each in self.obstacles]


@dataclass(frozen=True)
class Survey:
    """A posed body against the world."""

    obstacles: list[Obstacle]
    clusters: Tensor  # [C] those that were searched
    parts: tuple[int, ...]  # theirs
    near: Nearest
    points: Tensor  # [F, C, 3] each cluster's nearest sample
    carriers: Tensor  # [F, obstacles + 1, 22]


def survey(surface: Surface, posed: PosedSurface, world: World, parts: tuple[int, ...], reach: float = REACH) -> Survey:
    clusters = indices([cluster for cluster, part in enumerate(PART_OF_CLUSTER) if part in parts], posed.points)
    obstacles, still = world.at(posed.pose), posed.points.new_zeros(len(posed.points), BODY_JOINTS)
    near = find_nearest(surface, posed, obstacles, clusters, reach)
    carriers = torch.stack([each.carrier if isinstance(each, Rigid) else still for each in obstacles] + [still], 1)
    return Survey(obstacles, clusters, parts, near, pick(posed.points, near.sample), carriers)


def passing_through(found: Survey, obstacle: int, parts: Tensor) -> Survey:
    """As if the obstacle were far from the [F, parts] that are true."""
    near = found.near
    passing = parts[:, indices(PART_OF_CLUSTER, parts)[found.clusters]] & (near.obstacle == obstacle)
    return replace(found, near=replace(near, distance=near.distance.masked_fill(passing, FAR)))


def _cluster_links(
    surface: Surface,
    found: Survey,
    chosen: Tensor,
    direction: Tensor,
    gap: Tensor,
    stiffness: Tensor | float,
    give: float,
) -> Links:
    samples, obstacles = found.near.sample.gather(1, chosen), found.near.obstacle.gather(1, chosen)
    influence = surface.weights[samples] - pick(found.carriers, obstacles % found.carriers.shape[1])
    return make_links(
        pick(found.points, chosen), direction, influence, gap, stiffness, give, samples=(samples, 0 * samples)
    )


def solid_links(surface: Surface, world: World, found: Survey, passing: bool) -> Links:
    """The body stays out. Skin that has come through to a thin thing's far side is pushed back to the source's side."""
    near = found.near
    theirs, side, obstacle, label = (each[:, found.clusters] for each in vars(world.source).values())
    same = (obstacle == near.obstacle) & (label == near.label)
    through = same & (near.distance < 0) & (theirs > -1) & (dot(near.direction, side) < -0.5)
    gap = near.distance + SLACK + (-theirs * same).clamp(0, MOST_LEEWAY)
    gap = gap.where(~through, gap.clamp(max=-2.0)).masked_fill(same & (theirs < -GHOST), FAR)
    if passing:
        arms = indices([part in _LOWER_ARMS for part in range(len(PARTS))], gap) > 0
        on_body, own = (
            are_partners(found.obstacles, found.points)[near.obstacle],
            arms[indices(PART_OF_CLUSTER, gap)[found.clusters]],
        )
        gap = gap.masked_fill(on_body & own & arms[near.label * on_body], FAR)
    gap, chosen = gap.topk(SOLID_LINKS, largest=False, sorted=False)
    direction = pick(side.where(through[..., None], near.direction), chosen)
    return _cluster_links(surface, found, chosen, direction, gap, SOLID_STIFFNESS, SOLID_GIVE)


@dataclass(frozen=True)
class Reaching:
    """How each slot's part lies to its place. Every tensor starts with [F, S]."""

    point: Tensor  # that links act on
    normal: Tensor
    height: Tensor  # of the spot over the place
    aside: Tensor
    influence: Tensor
    detour: Tensor  # cm that a prop on its way over the skin keeps off it, to take its hand round the body
    cluster: Tensor  # of the survey: the nearest to the right surface
    distance: Tensor  # its distance, or FAR


def spots_and_places(
    posed: PosedSurface, goals: WorldGoals, obstacles: list[Obstacle]
) -> tuple[Tensor, Tensor, Tensor]:
    """[F, S, 3] each slot's spot on the body, its place in the world, and the normal there."""
    spot = mixed(pick(posed.points, goals.spot), goals.spot_mix)
    place, normal = spot, torch.zeros_like(spot)
    for number, obstacle in enumerate(obstacles):
        here = (goals.touches.obstacle == number)[..., None]
        if isinstance(obstacle, Partner) and not here.any():  # which spares posing it
            continue
        place, normal = (
            new.where(here, old) for new, old in zip(obstacle.locate(goals.places), (place, normal), strict=True)
        )
    return spot, place, normal


def reaching(surface: Surface, posed: PosedSurface, goals: WorldGoals, found: Survey) -> Reaching:
    touches, near = goals.touches, found.near
    spot, place, normal = spots_and_places(posed, goals, found.obstacles)
    carriers = pick(found.carriers, touches.obstacle % found.carriers.shape[1])
    # What is carried to the body is led over the skin, and not the skin over it. Else a cup stops under a big chin.
    brought = ((carriers.sum(2) > 0.5) & ~slots_on(_LOWER_ARMS, spot))[..., None]
    normal = (-unit(mixed(pick(posed.normals, goals.spot), goals.spot_mix))).where(brought, normal)
    height, influence = dot(spot - place, normal), mixed(surface.weights[goals.spot], goals.spot_mix) - carriers

    cluster, distance = torch.zeros_like(touches.label), torch.full_like(height, FAR)
    start, wraps = 0, are_partners(found.obstacles, found.points)
    for part in sorted(found.parts):
        own = slice(start, start := start + CLUSTERS[part].stop - CLUSTERS[part].start)
        if part in SLOT_PARTS:
            slots = slice(SLOT_PARTS.index(part), SLOT_PARTS.index(part) + SLOT_PARTS.count(part))
            right = near.obstacle[:, None, own] == touches.obstacle[:, slots, None]
            on_body = wraps[touches.obstacle[:, slots, None]]
            facing = normal[:, slots] @ near.direction[:, own].mT > 0.5
            right &= torch.where(on_body, near.label[:, None, own] == touches.label[:, slots, None], facing)
            distance[:, slots], index = near.distance[:, None, own].where(right, FAR).min(2)
            cluster[:, slots] = index + own.start
    aside = spot - place - height[..., None] * normal
    detour = brought[..., 0] * (length(aside) - DETOUR[0]).clamp(0, DETOUR[1])
    return Reaching(place.where(brought, spot), normal, height, aside, influence, detour, cluster, distance)


def touch_links(surface: Surface, posed: PosedSurface, world: World, found: Survey, standoff: float | None) -> Links:
    """Each part comes as near to its surface as the source's, with the same spot and near the same place.

    With a `standoff`, a part that was merely near a surface keeps to its side too, and hands stay that far from it.
    """
    goals, touches = world.goals, world.goals.touches
    at, strength = reaching(surface, posed, goals, found), touches.strength
    searched, hands = (slots_on(each, strength) for each in (found.parts, HANDS))
    extra, seen = 0.0 if standoff is None else standoff / 2 * hands + at.detour, at.distance < FAR
    touch = _cluster_links(
        surface,
        found,
        at.cluster,
        -pick(found.near.direction, at.cluster),
        (touches.gap + extra - at.distance) * seen,
        TOUCH_STIFFNESS * strength * seen,
        TOUCH_GIVE,
    )
    # Until the surface is within reach of the search, the plane at the place stands in for it.
    excess, guided = at.height - touches.lift - extra, goals.firmness > 0
    settling = (
        torch.where(seen & (excess > -2 * REACH) | ~searched, SETTLE_STIFFNESS * guided, TOUCH_STIFFNESS / 3) * strength
    )
    towards = -at.normal * excess.sign()[..., None]
    pull = goals.firmness * strength.maximum(touches.nearness.square() / 4)
    # A far place curves the cost across the way to it too. Without that, steps overshoot from side to side.
    across = unit(torch.linalg.cross(at.aside, at.normal))
    beyond = (length(at.aside) - goals.play).clamp(min=0)
    curving = pull * beyond / (1 + (beyond / PLACE_GIVE).square()).sqrt() / length(at.aside).clamp(min=1)
    links = [
        touch,
        make_links(at.point, across, at.influence, 0 * beyond, 2 * curving, FAR, both_ways=True),
        make_links(at.point, towards, at.influence, SETTLE_PLAY - excess.abs(), settling, TOUCH_GIVE),
        make_links(at.point, -unit(at.aside), at.influence, goals.play - length(at.aside), pull, PLACE_GIVE),
    ]
    if standoff is not None:
        clear = at.height - (touches.lift / 2).clamp(max=3.0) - extra
        links.append(
            make_links(at.point, at.normal, at.influence, clear, SIDE_STIFFNESS * touches.nearness * guided, PLACE_GIVE)
        )
    return concatenate(links, 1)


def grasp_links(surface: Surface, world: World, found: Survey, standoff: float) -> Links:
    """Every bit of a hand that lay on something lies on it again, which flattens a palm and closes fingers."""
    searched = [part for part in PART_OF_CLUSTER if part in found.parts]
    chosen = indices([row for row, part in enumerate(searched) if part in HANDS], found.points).expand(
        len(found.points), -1
    )
    theirs, same = (each[:, found.clusters[chosen[0]]] for each in (world.source.distance, world.source.obstacle))
    distance, obstacle = (each.gather(1, chosen) for each in (found.near.distance, found.near.obstacle))
    slots = indices([SLOT_PARTS.index(part) for part in searched if part in HANDS], chosen)
    strength = world.goals.touches.strength[:, slots].maximum(world.goals.touches.strength[:, slots + 1])
    weight = ramp(theirs, 2.0, 0.8) * (same == obstacle) * (distance < FAR) * strength
    gap = (theirs.clamp(0, 2) + LYING_PLAY + standoff / 2 - distance).clamp(min=-2 * REACH)
    return _cluster_links(
        surface, found, chosen, -pick(found.near.direction, chosen), gap, LYING_STIFFNESS * weight, TOUCH_GIVE
    )
