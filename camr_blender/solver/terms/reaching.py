"""How each part lies to the place that it should touch, on any obstacle."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..contacts.goals import Goals
from ..contacts.touches import FLOOR, LOWER_ARMS, OWN_BODY, slots_on
from ..geometry.obstacles import PART_OF_CLUSTER, UP, Obstacle, OwnBody, Partner, are_partners
from ..geometry.proximity import FAR
from ..geometry.surface import PosedSurface, Surface
from ..kernels.searching import least_in_runs, nearest_on_patches
from ..maths.tensors import constant, dot, either, indices, length, pick, rows_at
from .world import Survey

EFFECTOR_POINT_PREFERENCE = 0.1  # cm further that a part's nearest point may be, for each that it is closer to that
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
    """Every tensor starts with [F, S]."""

    point: Tensor  # that residuals act on
    normal: Tensor
    height: Tensor  # of the effector point over the place
    aside: Tensor
    influence: Tensor
    detour: Tensor  # cm that a prop on its way over the skin keeps off it, to take its hand round the body
    closest: Closest


def reaching(
    surface: Surface, posed: PosedSurface, goals: Goals, obstacles: list[Obstacle], found: Survey | None = None
) -> Reaching:
    """Without a survey, only the floor and the own body are found. Without obstacles, only the own body is."""
    touches, (point, facing), (place, normal) = goals.touches, goals.effector_points.on(posed), goals.places.on(posed)
    for number, obstacle in enumerate(obstacles):
        here = (touches.obstacle == number)[..., None]
        if not isinstance(obstacle, OwnBody) and (not isinstance(obstacle, Partner) or here.any()):
            located = zip(obstacle.locate(goals.places), (place, normal), strict=True)
            place, normal = (new.where(here, old) for new, old in located)
    closest = Closest(torch.full_like(touches.gap, FAR), touches.part * 0, normal, 0 * goals.influence)
    closest = _surveyed(goals, found, normal) if found else closest
    influence = goals.influence - closest.carrier
    # What is carried to the body is led over the skin, and not the skin over it. Else a cup stops under a big chin.
    brought = ((closest.carrier.sum(2) > 0.5) & ~slots_on(LOWER_ARMS, touches))[..., None]
    normal = (-facing).where(brought, normal)
    height = dot(point - place, normal)
    aside = point - place - height[..., None] * normal
    detour = brought[..., 0] * (length(aside) - DETOUR[0]).clamp(0, DETOUR[1])
    closest = _on_floor(surface, posed, goals, place, closest) if obstacles else closest
    closest = _on_own_body(surface, posed, goals, point, closest)
    return Reaching(place.where(brought, point), normal, height, aside, influence, detour, closest)


def _surveyed(goals: Goals, found: Survey, normal: Tensor) -> Closest:
    touches, near = goals.touches, found.near
    right = indices(PART_OF_CLUSTER, normal)[found.clusters] == touches.part[..., None]
    right &= near.obstacle[:, None] == touches.obstacle[..., None]
    on_body = are_partners(found.obstacles, normal)[touches.obstacle][..., None]
    right &= torch.where(on_body, near.label[:, None] == touches.label[..., None], normal @ near.direction.mT > 0.5)
    distance, cluster = near.distance[:, None].where(right, FAR).min(2)
    carriers = pick(found.carriers, touches.obstacle)
    return Closest(distance, near.sample.gather(1, cluster), pick(near.direction, cluster), carriers)


def _on_floor(surface: Surface, posed: PosedSurface, goals: Goals, place: Tensor, others: Closest) -> Closest:
    if not (asked := (goals.touches.obstacle == FLOOR) & (goals.touches.strength > 0)).any():
        return others
    starts = surface.skeleton.starts
    sample = least_in_runs(posed.points[..., 2], starts, torch.ones_like(starts[1:])).gather(1, goals.touches.part)
    distance = pick(posed.points, sample)[..., 2] - place[..., 2]
    return either(asked, Closest(distance, sample, constant(UP, place).expand_as(place), 0 * others.carrier), others)


def _on_own_body(surface: Surface, posed: PosedSurface, goals: Goals, point: Tensor, others: Closest) -> Closest:
    """Between the part and the patch round its place. Most slots are idle, so only the others are searched."""
    touches = goals.touches
    if not (asked := (touches.obstacle == OWN_BODY) & (touches.strength > 0.01)).any():
        return others
    own, other, offset = nearest_on_patches(
        posed.points,
        posed.normals,
        surface.radius,
        surface.skeleton.starts,
        asked,
        touches.part,
        goals.patch,
        point,
        EFFECTOR_POINT_PREFERENCE,
    )
    distance = length(offset)
    return either(asked, Closest(distance, own, offset / distance[..., None], rows_at(surface.weights, other)), others)
