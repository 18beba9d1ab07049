"""How each part lies to the place that it should touch, on any obstacle."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.sampling import COUNTS, SLICES
from ..contacts.goals import Goals
from ..contacts.touches import FLOOR, HANDS, LOWER_ARMS, OWN_BODY, slots_on
from ..geometry.obstacles import PART_OF_CLUSTER, UP, Obstacle, OwnBody, Partner, are_partners
from ..geometry.proximity import FAR, nearest_of
from ..geometry.surface import PosedSurface, Surface
from ..maths.tensors import combine, constant, dot, indices, length, pick, rows_at, unit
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
    closest = _on_floor(posed, goals, place, closest) if obstacles else closest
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


def _on_floor(posed: PosedSurface, goals: Goals, place: Tensor, others: Closest) -> Closest:
    at = ((goals.touches.obstacle == FLOOR) & (goals.touches.strength > 0)).nonzero().unbind(1)
    if not len(at[0]):
        return others
    lowest = torch.stack([posed.points[:, own, 2].argmin(1) + own.start for own in SLICES], 1)
    sample = lowest[at[0], goals.touches.part[at]]
    distance = pick(posed.points, sample, at[0])[:, 2] - place[at][:, 2]
    found = Closest(distance, sample, constant(UP, place), place.new_zeros(()))
    return combine(lambda values, new: values.index_put(at, new), others, found)


def _on_own_body(surface: Surface, posed: PosedSurface, goals: Goals, point: Tensor, others: Closest) -> Closest:
    """Between the part and the patch round its place. Most slots are idle, so only the others are searched."""
    frames, _ = at = ((goals.touches.obstacle == OWN_BODY) & (goals.touches.strength > 0.01)).nonzero().unbind(1)
    if not len(frames):
        return others
    starts, counts = (
        indices(each, frames)[goals.touches.part[at], None] for each in ([s.start for s in SLICES], COUNTS)
    )
    ours, patch = starts + torch.arange(COUNTS[HANDS[0]], device=frames.device) % counts, goals.patch[at]
    points, centres = pick(posed.points, ours, frames), pick(posed.points, patch, frames)
    index = nearest_of(points, centres)
    theirs, normals = patch.gather(1, index), pick(unit(pick(posed.normals, patch, frames)), index)
    offsets = _from_disc(points - pick(centres, index), normals, rows_at(surface.radius, theirs))
    best = (length(offsets) + EFFECTOR_POINT_PREFERENCE * length(points - point[at][:, None])).argmin(1, keepdim=True)
    offset, own, other = (pick(each, best)[:, 0] for each in (offsets, ours, theirs))
    found = Closest(length(offset), own, unit(offset), rows_at(surface.weights, other))
    return combine(lambda values, new: values.index_put(at, new), others, found)


def _from_disc(offsets: Tensor, normals: Tensor, radius: Tensor) -> Tensor:
    """The part of an offset that lies outside a disc. Just under the disc counts as on it."""
    height = dot(offsets, normals)
    aside = offsets - height[..., None] * normals
    beyond = (1 - 0.7 * radius / length(aside)).clamp(min=0)
    return (height - height.clamp(-1.0, 0.0))[..., None] * normals + beyond[..., None] * aside
