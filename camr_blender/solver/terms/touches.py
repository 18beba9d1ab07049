"""Residuals that bring each part to the place that the source's touched, on any obstacle.

A hand on its own body has more to it, and has `attraction` instead.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.sampling import SLICES
from ..contacts.touches import FLOOR, HANDS, OWN_BODY, slots_on
from ..contacts.world_touches import are_partners
from ..geometry.obstacles import PART_OF_CLUSTER, UP, Obstacle, OwnBody, Partner
from ..geometry.proximity import FAR
from ..geometry.surface import PosedSurface, Surface
from ..maths.tensors import combine, concatenate, constant, dot, indices, length, mixed, pick, unit
from ..optimise.residuals import Residuals, make_residuals
from .world import LOWER_ARMS, REACH, Survey, World, WorldGoals

TOUCH_WEIGHT, TOUCH_ROBUST_SCALE = 40.0, 2.0
YIELDING = 0.45  # a rest on the floor or the own body pulls this share as hard, so that it cannot drag a limb in
LIMB_PLAY = 0.3  # cm; limbs usually meet a little beside the samples that are measured
SETTLE_WEIGHT, SETTLE_PLAY, SIDE_WEIGHT, PLACE_ROBUST_SCALE = 2.0, 1.5, 10.0, 4.0
DETOUR = (5.0, 12.0)  # cm beside its place from which a prop makes one, and the widest


@dataclass(frozen=True)
class Closest:
    """Where each slot's part is nearest to the right surface. Every tensor starts with [F, S]."""

    distance: Tensor  # FAR if that surface was not found
    sample: Tensor
    direction: Tensor  # away from the surface
    carrier: Tensor  # [F, S, 22] the share that the body's own joints have in moving the surface


@dataclass(frozen=True)
class Reaching:
    """How each slot's part lies to its place. Every tensor starts with [F, S]."""

    point: Tensor  # that residuals act on
    normal: Tensor
    height: Tensor  # of the spot over the place
    aside: Tensor
    influence: Tensor
    detour: Tensor  # cm that a prop on its way over the skin keeps off it, to take its hand round the body
    closest: Closest


def touch_points(posed: PosedSurface, goals: WorldGoals, obstacles: list[Obstacle]) -> tuple[Tensor, Tensor, Tensor]:
    """[F, S, 3] each slot's spot on the body, its place on the obstacle, and the normal there."""
    effector_point = mixed(pick(posed.points, goals.effector_point), goals.effector_point_mix)
    place, normal = effector_point, torch.zeros_like(effector_point)
    for number, obstacle in enumerate(obstacles):
        here = (goals.touches.obstacle == number)[..., None]
        if isinstance(obstacle, Partner) and not here.any():  # which spares posing it
            continue
        found = goals.places.on(posed) if isinstance(obstacle, OwnBody) else obstacle.locate(goals.places)
        place, normal = (new.where(here, old) for new, old in zip(found, (place, normal), strict=True))
    return effector_point, place, normal


def _on_floor(posed: PosedSurface, goals: WorldGoals, place: Tensor, like: Closest) -> Closest:
    lowest = torch.stack([posed.points[:, own, 2].argmin(1) + own.start for own in SLICES], 1)
    sample = lowest.gather(1, goals.touches.part)
    distance = pick(posed.points, sample)[..., 2] - place[..., 2]
    return Closest(distance, sample, constant(UP, place).expand_as(place), 0 * like.carrier)


def _on_own_body(surface: Surface, posed: PosedSurface, goals: WorldGoals, like: Closest) -> Closest:
    """Between the skin round the spot and that round the place."""
    at = ((goals.touches.obstacle == OWN_BODY) & (goals.touches.nearness > 0)).nonzero().unbind(1)
    ours, theirs = surface.around[goals.effector_point[at][:, 0]], surface.around[goals.places.samples[at][:, 0]]
    points, others = pick(posed.points, ours, at[0]), pick(posed.points, theirs, at[0])
    best = torch.cdist(points, others).flatten(1).argmin(1, keepdim=True)
    own, other = ours.gather(1, best // theirs.shape[1]), theirs.gather(1, best % theirs.shape[1])
    offset = (pick(posed.points, own, at[0]) - pick(posed.points, other, at[0]))[:, 0]
    normal = unit(unit(pick(posed.normals, other, at[0])) - unit(pick(posed.normals, own, at[0])))[:, 0]
    height = dot(offset, normal)
    aside = offset - height[:, None] * normal
    away = height.clamp(min=0)[:, None] * normal + aside * (1 - surface.radius[other] / length(aside)[:, None]).clamp(0)
    found = Closest(length(away), own[:, 0], unit(away + 1e-3 * normal), surface.weights[other[:, 0]])
    return combine(lambda values, new: values.index_put(at, new), like, found)


def _surveyed(goals: WorldGoals, found: Survey, normal: Tensor, carriers: Tensor) -> Closest:
    touches, near = goals.touches, found.near
    right = indices(PART_OF_CLUSTER, normal)[found.clusters] == touches.part[..., None]
    right &= near.obstacle[:, None] == touches.obstacle[..., None]
    on_body = are_partners(found.obstacles, normal)[touches.obstacle][..., None]
    right &= torch.where(on_body, near.label[:, None] == touches.label[..., None], normal @ near.direction.mT > 0.5)
    distance, cluster = near.distance[:, None].where(right, FAR).min(2)
    return Closest(distance, near.sample.gather(1, cluster), pick(near.direction, cluster), carriers)


def _either(where: Tensor, first: Closest, second: Closest) -> Closest:
    return combine(lambda a, b: a.where(where.view(*where.shape, *[1] * (a.dim() - 2)), b), first, second)


def reaching(surface: Surface, posed: PosedSurface, world: World, found: Survey | None) -> Reaching:
    """Without a survey, only the floor and the own body are found."""
    goals, touches = world.goals, world.goals.touches
    effector_point, place, normal = touch_points(posed, goals, found.obstacles if found else world.at(posed.pose))
    influence = mixed(surface.weights[goals.effector_point], goals.effector_point_mix)
    closest = Closest(torch.full_like(touches.gap, FAR), touches.part * 0, normal, 0 * influence)
    if found:
        closest = _surveyed(goals, found, normal, pick(found.carriers, touches.obstacle % found.carriers.shape[1]))
    # What is carried to the body is led over the skin, and not the skin over it. Else a cup stops under a big chin.
    brought = ((closest.carrier.sum(2) > 0.5) & ~slots_on(LOWER_ARMS, touches))[..., None]
    normal = (-unit(mixed(pick(posed.normals, goals.effector_point), goals.effector_point_mix))).where(brought, normal)
    on_own = (touches.obstacle == OWN_BODY)[..., None]
    influence = influence - mixed(surface.weights[goals.places.samples], goals.places.mix).where(
        on_own, closest.carrier
    )
    closest = _either(touches.obstacle == FLOOR, _on_floor(posed, goals, place, closest), closest)
    height = dot(effector_point - place, normal)
    aside = effector_point - place - height[..., None] * normal
    detour = brought[..., 0] * (length(aside) - DETOUR[0]).clamp(0, DETOUR[1])
    closest = _on_own_body(surface, posed, goals, closest)
    return Reaching(place.where(brought, effector_point), normal, height, aside, influence, detour, closest)


def touch_residuals(
    surface: Surface, posed: PosedSurface, world: World, found: Survey | None, margin: float | None
) -> Residuals:
    """Each part comes as near to its surface as the source's, with the same spot and near the same place.

    With a `margin`, a part that was merely near a surface keeps to its side too, and hands stay that far from it.
    """
    goals, touches, at = world.goals, world.goals.touches, reaching(surface, posed, world, found)
    closest, on_thing = at.closest, touches.obstacle > OWN_BODY
    strength, nearness = (each * (~on_thing | (found is not None)) for each in (touches.strength, touches.nearness))
    searched, hands = slots_on(found.parts if found else (), touches), slots_on(HANDS, touches)
    extra, seen = 0.0 if margin is None else margin / 2 * hands + at.detour, closest.distance < FAR
    extra = extra + LIMB_PLAY * (touches.obstacle == OWN_BODY)
    touch = make_residuals(
        pick(posed.points, closest.sample),
        -closest.direction,
        surface.weights[closest.sample] - closest.carrier,
        (touches.gap + extra - closest.distance) * seen,
        TOUCH_WEIGHT * strength * seen,
        TOUCH_ROBUST_SCALE,
        samples=(closest.sample, 0 * closest.sample),
    )
    touch = replace(touch, robust_scale=touch.robust_scale.where(on_thing | hands, YIELDING * TOUCH_ROBUST_SCALE))
    # Until the surface is within reach of the search, the plane at the place stands in for it.
    excess, guided = at.height - touches.lift - extra, goals.firmness > 0
    lost = on_thing & searched & ~(seen & (excess > -2 * REACH))
    settling = (
        torch.where(lost, world.urgency * TOUCH_WEIGHT / 3, SETTLE_WEIGHT * guided * (on_thing | hands)) * strength
    )
    towards = -at.normal * excess.sign()[..., None]
    pull = goals.firmness * strength.maximum(nearness.square() / 4)
    # A far place curves the cost across the way to it too. Without that, steps overshoot from side to side.
    across = unit(torch.linalg.cross(at.aside, at.normal))
    beyond = (length(at.aside) - goals.play).clamp(min=0)
    curving = pull * beyond / (1 + (beyond / PLACE_ROBUST_SCALE).square()).sqrt() / length(at.aside).clamp(min=1)
    residuals = [
        touch,
        make_residuals(at.point, across, at.influence, 0 * beyond, 2 * curving, FAR, both_ways=True),
        make_residuals(at.point, towards, at.influence, SETTLE_PLAY - excess.abs(), settling, TOUCH_ROBUST_SCALE),
        make_residuals(
            at.point, -unit(at.aside), at.influence, goals.play - length(at.aside), pull, PLACE_ROBUST_SCALE
        ),
    ]
    if margin is not None:
        clear = at.height - (touches.lift / 2).clamp(max=3.0) - extra
        residuals.append(
            make_residuals(
                at.point, at.normal, at.influence, clear, SIDE_WEIGHT * nearness * guided * on_thing, PLACE_ROBUST_SCALE
            )
        )
    return concatenate(residuals, 1)
