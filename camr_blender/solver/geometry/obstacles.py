"""What a part may touch: the floor, its own body, rigid things and other bodies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...humanoid.sampling import CLUSTER, PART_OF_SAMPLE
from ...humanoid.skeleton import BODY_JOINTS, PARTS
from ..kernels.residuals import mixed_places
from ..kernels.sighting import bounding_spheres, keep_nearer
from ..maths.tensors import constant, indices, pick, tensor, unit
from .correspondence import describe_places
from .kinematics import Pose, rotate
from .proximity import FAR, at_samples, boxes_of, inside_body, near_boxes
from .shapes import DEEPEST, Shape
from .surface import PosedSurface, Surface, pose_surface

PART_OF_CLUSTER = tuple(PART_OF_SAMPLE[::CLUSTER].tolist())
UP = (0, 0, 1)
BULGE = 6.0  # cm by which bending and curled fingers may take skin out of its joint's box
# The share of a search's reach that each cluster has towards a partner, whom only hands seek.
_REACH_ON_PARTNER = tuple(1.0 if PARTS[part].startswith(("hand", "forearm")) else 0.5 for part in PART_OF_CLUSTER)


@dataclass(frozen=True)
class Hits:
    """M clusters that are near one obstacle."""

    rows: Tensor  # [M] of all frames' clusters together
    distance: Tensor  # [M, 8] cm, negative inside
    direction: Tensor  # [M, 8, 3] away from the obstacle
    label: Tensor  # [M, 8] which of its meshes or parts
    place: Tensor  # [M, 8, 6] on it, in a form that `locate` takes


@dataclass(frozen=True)
class Places:
    """[F, S] places on obstacles. On a body, they are also given as a mix of samples."""

    described: Tensor  # [F, S, 6]
    samples: Tensor  # [F, S, K]
    mix: Tensor  # [F, S, K]

    def on(self, posed: PosedSurface) -> tuple[Tensor, Tensor]:
        """The [F, S, 3] points and normals of a body."""
        point, normal = mixed_places(posed.points, posed.normals, self.samples, self.mix)
        return point, normal


def placed(path: Tensor, points: Tensor) -> Tensor:
    """[F, P, 3] from [F, 3, 4] matrices and [P, 3] or [F, P, 3] points."""
    return points @ path[..., :3].mT + path[:, None, :, 3]


def _nearby(mask: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
    rows = mask.flatten().nonzero()[:, 0]
    return rows, points.flatten(0, 1).index_select(0, rows)


@dataclass(frozen=True)
class Floor:
    level: Tensor  # [F]
    among_things: bool  # it is searched with them; a bare floor needs no search

    def probe(self, points: Tensor, centres: Tensor, sizes: Tensor, reaches: Tensor) -> Hits:
        rows, near = _nearby(centres[..., 2] - self.level[:, None] - sizes < reaches, points)
        distance, up = near[..., 2] - self.level[rows // points.shape[1], None], constant(UP, near).expand_as(near)
        return Hits(
            rows, distance, up, torch.zeros_like(distance).long(), torch.cat([near - distance[..., None] * up, up], -1)
        )

    def locate(self, places: Places) -> tuple[Tensor, Tensor]:
        point, normal = places.described.chunk(2, -1)
        return torch.cat([point[..., :2], self.level[:, None, None].expand_as(point[..., 2:])], -1), normal


@dataclass(frozen=True)
class Rigid:
    shape: Shape
    path: Tensor  # [F, 3, 4] with the `size` in it
    size: float
    carrier: Tensor  # [F, 22] the share that each of the body's own joints has in moving it

    def seen_by_other(self, scale: float) -> "Rigid":
        """In the space of a character that does not carry it."""
        return Rigid(self.shape, scale * self.path, scale * self.size, 0 * self.carrier)

    def probe(self, points: Tensor, centres: Tensor, sizes: Tensor, reaches: Tensor) -> Hits:
        back, shape = self.path[..., :3] / self.size**2, self.shape
        own = ((centres - self.path[:, None, :, 3]) @ back).flatten(0, 1).numpy()
        radii, reach = sizes.flatten().numpy() / self.size, float(reaches.max()) / self.size
        rows = np.flatnonzero((np.maximum(shape.low - own, own - shape.high) < (radii + reach)[:, None]).all(1))
        farthest = max(radii[rows].max(initial=0) + reach, DEEPEST)
        chosen = tensor(rows[shape.nearest(own[rows], farthest, roughly=True)[0] < radii[rows] + reach])
        frames = chosen // points.shape[1]
        local = (points.flatten(0, 1).index_select(0, chosen) - self.path[frames, None, :, 3]) @ back[frames]
        found = shape.nearest(local.numpy(), max(reach, DEEPEST))
        distance, direction, label = (tensor(each) for each in found)
        place = torch.cat([local - distance.clamp(max=DEEPEST + reach)[..., None] * direction, direction], -1)
        return Hits(
            chosen, (self.size * distance).clamp(max=FAR), direction @ (self.size * back[frames]).mT, label, place
        )

    def locate(self, places: Places) -> tuple[Tensor, Tensor]:
        point, normal = places.described.chunk(2, -1)
        return placed(self.path, point), unit(rotate(self.path[:, None, :, :3], normal))


class Figure:
    """Holds a surface where slicing a bundle by frames does not reach it."""

    def __init__(self, name: str, surface: Surface) -> None:
        self.name, self.surface, self.places = name, surface, describe_places(surface)
        joints = surface.weights.argmax(1)
        offsets, rows = surface.points - surface.joints[joints], joints[:, None].expand(-1, 3)
        low, high = (
            offsets.new_zeros(BODY_JOINTS, 3).scatter_reduce(0, rows, offsets, way) for way in ("amin", "amax")
        )
        self._centres, self._halves = (low + high) / 2, (high - low) / 2 + BULGE

    def rough_boxes(self, pose: Pose) -> Tensor:
        """[F, 22, 2, 3] round the skin of each joint, without posing it."""
        turns = pose.rotations[:, :BODY_JOINTS]
        centres = pose.positions[:, :BODY_JOINTS] + rotate(turns, self._centres)
        halves = rotate(turns.abs(), self._halves)
        return torch.stack([centres - halves, centres + halves], 2)


@dataclass(frozen=True)
class Partner:
    figure: Figure
    pose: Pose  # in its own space, with fingers
    size: float  # in our space, of one unit of its own

    @cached_property
    def _posed(self) -> PosedSurface:
        return pose_surface(self.figure.surface, self.pose)

    def is_near(self, posed: PosedSurface, reach: float) -> bool:
        return bool(near_boxes(self.size * self.figure.rough_boxes(self.pose), posed.boxes, reach).any())

    def probe(self, points: Tensor, centres: Tensor, sizes: Tensor, reaches: Tensor) -> Hits:
        posed, margins = self._posed, reaches[:, None, None] * constant(((-1,), (1,)), reaches)
        near = near_boxes(self.size * posed.boxes, boxes_of(points) + margins)
        used = near.any(2).any(0).nonzero()[:, 0]
        distance, nearest = inside_body(
            self.figure.surface, posed, points[:, used] / self.size, near[:, used], reaches[used] / self.size
        )
        rows, samples = _nearby(distance.amin(2) < FAR, nearest)
        frames, clusters = rows // max(len(used), 1), used[rows % max(len(used), 1)]
        return Hits(
            frames * points.shape[1] + clusters,
            (self.size * distance.flatten(0, 1)[rows]).clamp(max=FAR),
            unit(pick(posed.normals, samples, frames)),
            indices(PART_OF_CLUSTER, points)[samples // CLUSTER],
            self.figure.places[samples],
        )

    def locate(self, places: Places) -> tuple[Tensor, Tensor]:
        point, normal = places.on(self._posed)
        return self.size * point, normal


class OwnBody:
    """It is whichever body is being posed, and `terms.penetration` keeps limbs out of it."""


Obstacle = Floor | OwnBody | Rigid | Partner


def are_partners(obstacles: Sequence[Obstacle], like: Tensor) -> Tensor:
    """For each obstacle, and then for none."""
    return indices([*(isinstance(each, Partner) for each in obstacles), False], like) > 0


@dataclass(frozen=True)
class Nearest:
    """The obstacle that each of a body's clusters is nearest to or deepest in. Every tensor starts with [F, C]."""

    distance: Tensor  # FAR where there is none
    sample: Tensor
    direction: Tensor
    obstacle: Tensor
    label: Tensor
    place: Tensor  # on the obstacle
    shares: Tensor  # [F, C, 8] of the cluster's samples in that place


def find_nearest(
    surface: Surface, posed: PosedSurface, obstacles: Sequence[Obstacle], clusters: Tensor, reach: float
) -> Nearest:
    samples = surface.clusters[clusters]
    points = at_samples(posed.points, samples)
    centres, sizes = bounding_spheres(points)
    whole = torch.zeros_like(sizes, dtype=torch.long)
    best = Nearest(
        distance=torch.full_like(sizes, FAR),
        sample=whole,
        direction=torch.zeros_like(centres),
        obstacle=torch.full_like(whole, -1),
        label=whole.clone(),
        place=torch.zeros(*sizes.shape, 6),
        shares=torch.zeros(points.shape[:3]),
    )
    for number, obstacle in enumerate(obstacles):
        if isinstance(obstacle, OwnBody) or (isinstance(obstacle, Floor) and not obstacle.among_things):
            continue
        if isinstance(obstacle, Partner) and not obstacle.is_near(posed, reach):
            continue
        share = (
            constant(_REACH_ON_PARTNER, sizes)[clusters] if isinstance(obstacle, Partner) else torch.ones(len(clusters))
        )
        hits = obstacle.probe(points, centres, sizes, reach * share)
        keep_nearer(*vars(best).values(), samples, number, *vars(hits).values())
    return best
