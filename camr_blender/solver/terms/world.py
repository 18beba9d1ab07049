"""A body among its obstacles, and the residuals that keep it out of things and partners."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PARTS
from ..contacts.hands.grips import Held
from ..contacts.searches import Proximity
from ..contacts.touches import HANDS, LOWER_ARMS, OWN_BODY, Touches, by_part
from ..geometry.kinematics import Pose
from ..geometry.obstacles import PART_OF_CLUSTER, Nearest, Obstacle, Rigid, are_partners, find_nearest
from ..geometry.proximity import FAR, SEARCH_REACH
from ..geometry.surface import PosedSurface, Surface
from ..maths.tensors import dot, indices, pick, rows_at, smoothstep
from ..optimise.residuals import SLACK, Residuals, make_residuals

SOLID_WEIGHT, SOLID_RESIDUALS, LYING_WEIGHT = 44.0, 48, 5.0
# In cm: the most of the source's own depth that is granted; and where it is deeper, it passes through on purpose.
MOST_TOLERANCE, GHOST = 0.6, 4.5


@dataclass(frozen=True)
class World:
    obstacles: tuple[Obstacle | Held, ...]
    source: Proximity | None  # at each of the target's clusters; None on a bare floor
    urgency: float = 1.0  # a factor on the pull of places that are still far off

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


def survey(
    surface: Surface, posed: PosedSurface, world: World, parts: tuple[int, ...], reach: float = SEARCH_REACH
) -> Survey:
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


def _cluster_residuals(
    surface: Surface,
    found: Survey,
    chosen: Tensor,
    direction: Tensor,
    gap: Tensor,
    weight: Tensor | float,
) -> Residuals:
    samples, obstacles = found.near.sample.gather(1, chosen), found.near.obstacle.gather(1, chosen)
    influence = rows_at(surface.weights, samples) - pick(found.carriers, obstacles % found.carriers.shape[1])
    return make_residuals(pick(found.points, chosen), direction, influence, gap, weight, samples=(samples, 0 * samples))


def solid_residuals(surface: Surface, source: Proximity, found: Survey, passing: bool) -> Residuals:
    """The body stays out. Skin that has come through to a thin thing's far side is pushed back to the source's side."""
    near = found.near
    theirs, side, obstacle, label = (each[:, found.clusters] for each in vars(source).values())
    same = (obstacle == near.obstacle) & (label == near.label)
    through = same & (near.distance < 0) & (theirs > -1) & (dot(near.direction, side) < -0.5)
    gap = near.distance + SLACK + (-theirs * same).clamp(0, MOST_TOLERANCE)
    gap = gap.where(~through, gap.clamp(max=-2.0)).masked_fill(same & (theirs < -GHOST), FAR)
    if passing:
        arms = indices([part in LOWER_ARMS for part in range(len(PARTS))], gap) > 0
        on_body, own = (
            are_partners(found.obstacles, found.points)[near.obstacle],
            arms[indices(PART_OF_CLUSTER, gap)[found.clusters]],
        )
        gap = gap.masked_fill(on_body & own & arms[near.label * on_body], FAR)
    gap, chosen = gap.topk(SOLID_RESIDUALS, largest=False, sorted=False)
    direction = pick(side.where(through[..., None], near.direction), chosen)
    return _cluster_residuals(surface, found, chosen, direction, gap, SOLID_WEIGHT)


def grasp_residuals(surface: Surface, touches: Touches, source: Proximity, found: Survey, margin: float) -> Residuals:
    """Every bit of a hand that lay on something lies on it again, which flattens a palm and closes fingers."""
    searched = [part for part in PART_OF_CLUSTER if part in found.parts]
    chosen = indices([row for row, part in enumerate(searched) if part in HANDS], found.points).expand(
        len(found.points), -1
    )
    theirs, same = (each[:, found.clusters[chosen[0]]] for each in (source.distance, source.obstacle))
    distance, obstacle = (each.gather(1, chosen) for each in (found.near.distance, found.near.obstacle))
    on_things = touches.strength * (touches.obstacle != OWN_BODY)
    strength = by_part(on_things, touches, [part for part in searched if part in HANDS])
    weight = smoothstep(theirs, 2.0, 0.8) * (same == obstacle) * (distance < FAR) * strength
    gap = (theirs.clamp(0, 2) + 2 * SLACK + margin / 2 - distance).clamp(min=-2 * SEARCH_REACH)
    return _cluster_residuals(surface, found, chosen, -pick(found.near.direction, chosen), gap, LYING_WEIGHT * weight)
