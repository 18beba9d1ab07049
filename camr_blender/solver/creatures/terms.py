"""A creature's terms. As a humanoid's, each is a function from a posed body to residuals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ...common.settings import Tuning
from ..geometry.kinematics import Pose
from ..geometry.obstacles import UP
from ..geometry.proximity import FAR, clearance
from ..geometry.shapes import DEEPEST
from ..geometry.surface import PosedSurface, pose_surface
from ..kernels.searching import least_in_runs
from ..maths.tensors import constant, pick, rows_at, tensor, unit
from ..optimise.residuals import ROBUST_SCALE, SLACK, Residuals, Table, make_residuals
from .bodies import Beast, depths_of
from .footing import STEP, Footing
from .ground import Ground
from .performance import Performance, lowest_of

PLANTED, SWINGING, RESTING, GRAZING, FLOOR, APART, TOUCHING = 60.0, 1.5, 4.0, 8.0, 60.0, 6.0, 10.0  # weights
FLOOR_SCALE = 8.0  # cm; the floor pushes harder than all that pulls towards it
TUCKED = 0.85  # of the weight of legs in the body, that a resting one does without
LOWEST, DEEPEST_PROBES = 3, 16  # points of each part that the floor holds up, and probes of all that push back


@dataclass(frozen=True)
class Touch:
    """A user's contact: a part is drawn to the own body's `other`, or with a `spot` to that one sample of it."""

    part: int
    other: int
    spot: int | None
    weight: Tensor  # [F]


@dataclass(frozen=True)
class Wishes:
    """What is asked of a creature on each frame."""

    performance: Performance
    footing: Footing
    touches: tuple[Touch, ...] = ()


class Search:
    """A creature in one pose. Each search is made when a term first asks for it."""

    def __init__(self, beast: Beast, wishes: Wishes, pose: Pose, ground: Ground, frames: slice) -> None:
        self.beast, self.wishes, self.pose, self.ground, self.frames = beast, wishes, pose, ground, frames
        self.points = beast.outline.posed(pose)[0]
        step = STEP * beast.character.leg_length
        self.under, self.lowest, self.heights = lowest_of(beast, self.points, ground, step, frames)
        self.toes = self.points[:, -len(beast.parts.feet) :]

    @cached_property
    def posed(self) -> PosedSurface:
        return pose_surface(self.beast.surface, self.pose)

    @cached_property
    def depths(self) -> tuple[Tensor, Tensor]:
        """With what each probe may sink by."""
        distance, nearest = depths_of(self.beast.surface, self.beast.probes, self.posed)
        return distance + self.beast.probes.allowed, nearest

    def upwards(
        self, rows: Tensor, value: Tensor, weight: Tensor | float, scale: float, *, both_ways: bool
    ) -> Residuals:
        """Of these [F, L] points of the outline."""
        points, influence = pick(self.points, rows), rows_at(self.beast.weights, rows)
        return make_residuals(points, constant(UP, points), influence, value, weight, scale, both_ways=both_ways)

    def gap_of(self, touch: Touch) -> tuple[Tensor, Tensor, Tensor]:
        """[F, 1] the distance, and the samples between which it is."""
        starts, posed = self.beast.skeleton.starts, self.posed
        own = posed.points[:, span := slice(starts[touch.part], starts[touch.part + 1])]
        if touch.spot is None:
            distance, nearest = clearance(self.beast.surface, posed, own, touch.other)
        else:
            distance = (own - posed.points[:, touch.spot, None]).norm(dim=2)
            nearest = torch.full_like(distance, touch.spot, dtype=torch.long)
        # A limb touches with its outer half.
        outwards = (self.beast.surface.points[span] - self.beast.joints[self.beast.parts.joints[touch.part]]).norm(
            dim=1
        )
        least, at = distance.masked_fill((outwards < outwards.median()) & (touch.part > 0), FAR).min(1, keepdim=True)
        return least, at + starts[touch.part], nearest.gather(1, at)


def footholds(at: Search) -> Iterator[Residuals]:
    """r = a toe's offset along the floor from its planned place = 0, and its sole's height over the planned one = 0."""
    feet, footing = at.beast.parts.feet, at.wishes.footing
    weight, influence = SWINGING + PLANTED * at.wishes.performance.hold[:, feet], at.beast.weights[-len(feet) :]
    for axis in range(2):
        value = (at.toes - footing.toes)[..., axis]
        yield make_residuals(at.toes, torch.eye(3)[axis], influence, value, weight / 2, both_ways=True)
    is_low = at.wishes.performance.hold[:, feet].clamp(max=1)
    value = (at.toes - footing.toes)[..., 2].lerp(at.heights[:, feet] - footing.soles, is_low)
    yield at.upwards(at.lowest[:, feet], value, weight, ROBUST_SCALE, both_ways=True)


def rests(at: Search) -> Iterator[Residuals]:
    """r = the source's height of a part that rests, of a muzzle that grazes or of a toe − ours ≥ 0."""
    done, weight = at.wishes.performance, torch.full([len(at.beast.supports)], RESTING)
    weight[at.beast.parts.feet], weight[at.beast.muzzle] = 0, GRAZING
    weight[at.beast.muzzle + 1 :] = PLANTED
    points, influence = pick(at.points, at.lowest), rows_at(at.beast.weights, at.lowest)
    yield make_residuals(
        points,
        -constant(UP, points),
        influence,
        done.heights + at.beast.lifts + SLACK - at.heights,
        weight * done.hold**2,
    )


def floor(at: Search) -> Iterator[Residuals]:
    """r = height of each part's lowest points over the ground + the depth that it is allowed ≥ 0."""
    starts, heights = at.beast.outline.starts[: at.beast.muzzle + 1], at.points[..., 2] - at.under
    counts = starts.diff().clamp(max=LOWEST)
    rows, sunk = least_in_runs(heights, starts, counts), at.wishes.performance.sunk[:, : len(counts)]
    yield at.upwards(
        rows, pick(heights, rows) + sunk.repeat_interleave(counts, 1) + SLACK, FLOOR, FLOOR_SCALE, both_ways=False
    )


def scenery(at: Search) -> Iterator[Residuals]:
    """r = signed distance of each part's deepest point from a piece of scenery ≥ 0."""
    starts = at.beast.outline.starts[: at.beast.muzzle + 1]
    for piece in at.ground.pieces:
        own = at.ground.local(piece, at.points, at.frames).numpy()
        distance, direction, _ = (tensor(each) for each in piece.shape.nearest(own, DEEPEST))
        distance = (distance / at.ground.size).clamp(max=FAR / 2)
        rows = least_in_runs(distance, starts, torch.ones(len(starts) - 1, dtype=torch.long))
        way, influence = pick(direction, rows) @ piece.path[at.frames, :, :3].mT, rows_at(at.beast.weights, rows)
        yield make_residuals(pick(at.points, rows), way, influence, pick(distance, rows) + SLACK, APART)


def limb_penetration(at: Search) -> Iterator[Residuals]:
    """r = signed distance of a leg's or the tail's sample from any other part + the depth that it is allowed ≥ 0."""
    (gaps, nearest), weights = at.depths, at.beast.surface.weights
    # Legs that are tucked under a resting body press into it.
    weight = APART * (1 - TUCKED * at.wishes.performance.hold[:, :1].clamp(max=1))
    gaps, columns = gaps.topk(DEEPEST_PROBES, 1, largest=False)
    own, other = at.beast.probes.samples.flatten()[columns], nearest.gather(1, columns)
    influence = rows_at(weights, own) - rows_at(weights, other)
    yield make_residuals(pick(at.posed.points, own), unit(pick(at.posed.normals, other)), influence, gaps, weight)


def touches(at: Search) -> Iterator[Residuals]:
    """r = distance of a part from what the user has told it to touch = 0."""
    for touch in at.wishes.touches:
        (gap, own, other), weights = at.gap_of(touch), at.beast.surface.weights
        point, influence = pick(at.posed.points, own), rows_at(weights, own) - rows_at(weights, other)
        way = unit(pick(at.posed.points, other) - point)
        yield make_residuals(point, way, influence, SLACK - gap, TOUCHING * touch.weight[:, None])


Term = Callable[[Search], Iterator[Residuals]]
# With the user's strength that scales each.
TERMS: dict[Term, str] = {
    footholds: "plant_feet",
    rests: "keep_contacts",
    touches: "keep_contacts",
    floor: "avoid_penetration",
    scenery: "avoid_penetration",
    limb_penetration: "avoid_penetration",
}


def table_of(at: Search, tuning: Tuning) -> Table:
    found = [(residuals, getattr(tuning, strength)) for term, strength in TERMS.items() for residuals in term(at)]
    return Table.of(found, len(at.points), at.beast.skeleton.turning)
