"""How each part lies to the place that it should touch, on any obstacle."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..contacts.goals import Goals
from ..contacts.touches import LOWER_ARMS, OWN_BODY, slots_on
from ..geometry.obstacles import PART_OF_CLUSTER, Obstacle, OwnBody, Partner, are_partners
from ..geometry.proximity import FAR
from ..geometry.surface import PosedSurface, Surface
from ..kernels.touching import find_closest
from ..maths.tensors import combine, dot, indices, length, pick
from .world import Survey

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
    acted_on, influence, brought = point, goals.influence, None
    if found:
        closest = _surveyed(goals, found, normal)
        # What is carried to the body is led over the skin, and not the skin over it. Else a cup stops under a big chin.
        brought = ((closest.carrier.sum(2) > 0.5) & ~slots_on(LOWER_ARMS, touches))[..., None]
        normal, acted_on, influence = (
            (-facing).where(brought, normal),
            place.where(brought, point),
            influence - closest.carrier,
        )
    else:
        nowhere = torch.full_like(touches.gap, FAR), torch.zeros_like(touches.part)
        closest = Closest(*nowhere, normal.clone(), torch.zeros_like(influence))
    closest = combine(Tensor.contiguous, closest)
    find_closest(
        *vars(closest).values(),
        posed.points,
        posed.normals,
        surface.radius,
        surface.weights,
        surface.skeleton.starts,
        touches.part,
        touches.obstacle,
        touches.strength if obstacles else touches.strength * (touches.obstacle == OWN_BODY),
        goals.patch,
        point,
        place,
    )
    height = dot(offset := point - place, normal)
    aside, detour = offset - height[..., None] * normal, torch.zeros_like(height)
    if brought is not None:
        detour = brought[..., 0] * (length(aside) - DETOUR[0]).clamp(0, DETOUR[1])
    return Reaching(acted_on, normal, height, aside, influence, detour, closest)


def _surveyed(goals: Goals, found: Survey, normal: Tensor) -> Closest:
    touches, near = goals.touches, found.near
    right = indices(PART_OF_CLUSTER, normal)[found.clusters] == touches.part[..., None]
    right &= near.obstacle[:, None] == touches.obstacle[..., None]
    on_body = are_partners(found.obstacles, normal)[touches.obstacle][..., None]
    right &= torch.where(on_body, near.label[:, None] == touches.label[..., None], normal @ near.direction.mT > 0.5)
    distance, cluster = near.distance[:, None].where(right, FAR).min(2)
    carriers = pick(found.carriers, touches.obstacle)
    return Closest(distance, near.sample.gather(1, cluster), pick(near.direction, cluster), carriers)
