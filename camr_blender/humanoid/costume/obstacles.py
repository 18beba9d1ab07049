"""What cloth runs into: the posed skin under it, the floor and scenery."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..discs import Discs
from ..pose import forward_kinematics, skinning_transforms
from ..rig.anatomy import flesh_of
from ..rig.binding import Binding, moved
from ..sampling import PART_OF_SAMPLE, SLICES, sample_outside
from ..skeleton import BODY_JOINTS, JOINTS, PARTS
from ..types import Array, Character, Motion
from ..vectors import dot, length, smoothstep
from .cloth import Cloth
from .fabric import FAINT, share_of

MARGIN, FLOOR_MARGIN, LOOK_AHEAD = 1.0, 0.6, 2.0  # cm
THICKNESS = 12.0  # cm; of any part, as far as its discs can tell inside from outside
OVERLAP = 1.8  # of a disc over the spacing of samples, which a bent knee draws far apart
FLOOR_WEIGHT, ARM_WEIGHT = 8.0, 0.15  # an arm that presses cloth against the body must not push it in
BESIDE, BELOW_HEM = 4.0, 4.0  # cm from a point of a skirt, and under its hem at rest, within which it covers a leg
_ARMS = np.array([name.startswith(("upper_arm", "forearm", "hand")) for name in PARTS])
SQUEEZED = 0.05  # the least share of its weight that a plane keeps
ARM_SAMPLES = 24  # of a hand or a forearm, that keep to their side of a skirt
_LOWER_ARMS = [part for part, name in enumerate(PARTS) if name.startswith(("forearm", "hand"))]
_LEGS = np.flatnonzero(np.array([name.startswith(("thigh", "shin")) for name in PARTS])[PART_OF_SAMPLE])
# From [P, 3] points and the time in seconds, the signed distances from the scenery and the ways out.
Scenery = Callable[[Array, float], tuple[Array, Array]]


@dataclass(frozen=True)
class Planes:
    """Each keeps a point x at normal · x ≥ level."""

    point: Array
    normal: Array
    level: Array
    weight: Array
    shift: Array  # [M, 3] cm by which the surface moves in this step


@dataclass(frozen=True)
class Moment:
    """The body at the end of a step."""

    transforms: Array  # [52, 3, 4] from the bound pose
    discs: Discs
    floor: float
    seconds: float  # into the clip


class BareBody:
    """A character's skin without its garments."""

    def __init__(self, binding: Binding, garments: list[int]) -> None:
        """`garments` are their bones."""
        anatomy, character = binding.anatomy, binding.character
        skins = [skin for skin in anatomy.skins if anatomy.flesh and skin.name in anatomy.flesh.meshes]
        skins = [replace(s, triangles=s.triangles[(share_of(s, garments) <= FAINT)[s.triangles].all(1)]) for s in skins]
        if flesh := flesh_of(anatomy, skins):
            vertices = moved(binding.to_standard, flesh.vertices).astype(np.float32)
            character = replace(
                character, vertices=vertices, triangles=flesh.triangles, weights=flesh.weights, softness=flesh.softness
            )
        samples = sample_outside(character)
        self._used = np.flatnonzero(samples.weights.any(0))
        weights, places = (
            samples.weights[:, self._used, None],
            np.column_stack([samples.points, np.ones(len(samples.points))]),
        )
        self._bases = [
            (weights * each[:, None]).reshape(len(each), -1).astype(np.float32) for each in (places, samples.normals)
        ]
        self._radius = np.array([OVERLAP * _spacing(samples.points[part]) for part in SLICES], np.float32)[
            PART_OF_SAMPLE
        ]
        self.bound = self.posed(np.tile(np.eye(3, 4), (1, len(JOINTS), 1, 1)))[0]

    def posed(self, transforms: Array) -> list[Discs]:
        """For [F, 52, 3, 4] transforms from the bound pose."""
        columns, frames = transforms[:, self._used].transpose(1, 3, 0, 2).astype(np.float32), len(transforms)
        points, normals = (
            np.ascontiguousarray(
                (basis @ columns[:, :width].reshape(basis.shape[1], -1)).reshape(-1, frames, 3).swapaxes(0, 1)
            )
            for basis, width in zip(self._bases, (4, 3), strict=True)
        )
        thickness = np.full_like(self._radius, THICKNESS)
        return [
            Discs(*each, self._radius, thickness)
            for each in zip(points, normals / length(normals)[..., None], strict=True)
        ]


def moments_of(character: Character, body: BareBody, motion: Motion, seconds: Array) -> list[Moment]:
    transforms = skinning_transforms(character, motion)
    lowest = forward_kinematics(character.joints, motion)[1][:, :BODY_JOINTS, 2].min(1)
    floors = 5 * lowest * smoothstep(lowest, -8.0, -40.0)  # a swimmer has no floor at zero
    return list(map(Moment, transforms, body.posed(transforms), floors.tolist(), seconds.tolist()))


def _spacing(points: Array) -> float:
    squares = dot(points, points)[:, None] - 2 * points @ points.T + dot(points, points)
    return max(float(np.sqrt(np.abs(np.median(np.partition(squares, 1, axis=1)[:, 1])))), 0.3)


def clearance_at_rest(body: Discs, points: Array) -> Array:
    """[parts, S] cm that points are to keep from each part: less where they were modelled nearer, or inside."""
    beyond, margins = body.beyond_boxes(points), np.full((len(PARTS), len(points)), MARGIN, np.float32)
    found = body.distances(points, beyond < LOOK_AHEAD, beyond)
    margins[found.part, found.probe] = np.where(
        found.distance < -1.5, -np.inf, np.minimum(found.distance - 0.2, MARGIN)
    )
    return margins


class Collisions:
    def __init__(self, cloth: Cloth, bound: Discs) -> None:
        points = cloth.points.astype(np.float32)
        self._margins = clearance_at_rest(bound, points)
        self._may_meet = np.isfinite(self._margins)
        # A sheet round the legs has them on the side that faces them at rest, and the hands on the other.
        away = points - bound.points[_LEGS[_nearest(points, bound.points[_LEGS])]]
        facing = dot(away / length(away)[:, None], cloth.normals)
        is_sheet = np.bincount(cloth.garment, facing**2) / np.bincount(cloth.garment) > 0.6
        self.outwards = cloth.normals * np.sign(facing)[:, None]
        self._is_covering = (cloth.from_hips & is_sheet)[cloth.garment] & (np.abs(facing) > 0.5)
        self._is_covering &= self._may_meet[np.unique(PART_OF_SAMPLE[_LEGS])].all(0)
        self._covering = np.flatnonzero(self._is_covering)
        covered = _LEGS[bound.points[_LEGS, 2] > points[self._covering, 2].min(initial=np.inf) - BELOW_HEM]
        self._sides = np.zeros(len(bound.points), np.float32)  # one under the sheet, and minus one outside it
        self._sides[covered], self._sides[np.isin(PART_OF_SAMPLE, _LOWER_ARMS)] = 1, -1
        self._sided = np.concatenate([covered, *(SLICES[part].start + np.arange(ARM_SAMPLES) for part in _LOWER_ARMS)])

    @property
    def has_sides(self) -> bool:
        return bool(len(self._covering))

    def planes(
        self, points: Array, outwards: Array, before: tuple[Array, Discs], now: Moment, scenery: Scenery | None
    ) -> Planes:
        """For where the points are heading. `before` has them and the body one step earlier."""
        low = np.flatnonzero(points[:, 2] < now.floor + 2 * LOOK_AHEAD)
        level, weight = np.full(len(low), now.floor + FLOOR_MARGIN), np.full(len(low), FLOOR_WEIGHT)
        found: list[tuple[Array, ...]] = [
            (low, np.tile((0, 0, 1), (len(low), 1)), level, weight, np.zeros((len(low), 3)))
        ]
        if scenery:
            distance, way = scenery(points, now.seconds)
            near = np.flatnonzero(distance < 2 * LOOK_AHEAD)
            level = dot(points[near], way[near]) - distance[near] + FLOOR_MARGIN
            found.append((near, way[near], level, np.ones(len(near)), np.zeros((len(near), 3))))
        on_body = [self._out_of_body(points, outwards, now.discs, before)]
        on_body += [self._between_limbs(points, outwards, now.discs)] if self.has_sides else []
        found += [(*each, now.discs.points[samples] - before[1].points[samples]) for *each, samples in on_body]
        planes = Planes(*map(np.concatenate, zip(*found, strict=True)))
        planes.weight[len(low) :] *= _unopposed(planes, points)[planes.point[len(low) :]]
        return planes

    def _out_of_body(
        self, points: Array, outwards: Array, body: Discs, before: tuple[Array, Discs]
    ) -> tuple[Array, ...]:
        beyond = body.beyond_boxes(points)
        found = body.distances(points, self._may_meet & (beyond < MARGIN + LOOK_AHEAD), beyond)
        margin = self._margins[found.part, found.probe]
        near = found.distance < margin + LOOK_AHEAD
        probe, part, distance, nearest, margin = (each[near] for each in (*vars(found).values(), margin))
        if (deep := distance < -MARGIN).any():  # a quick limb may have carried its far side nearer
            nearest[deep] = before[1].nearest(before[0][probe[deep]], part[deep])
        normal, weight = body.normals.take(nearest, 0), np.where(_ARMS[part], ARM_WEIGHT, 1.0)
        height = dot(points[probe] - body.points.take(nearest, 0), normal)
        if self.has_sides:  # a limb that has come through must not hold the cloth there
            weight *= ~(self._is_covering[probe] & (self._sides[nearest] * dot(normal, outwards[probe]) < 0))
        return probe, normal, dot(points[probe], normal) - np.where(deep, height, distance) + margin, weight, nearest

    def _between_limbs(self, points: Array, outwards: Array, body: Discs) -> tuple[Array, ...]:
        """A limb's samples keep to their side of the nearest cloth, or a knee or a hand would slip between points."""
        samples, side, part = body.points.take(self._sided, 0), self._sides[self._sided], PART_OF_SAMPLE[self._sided]
        probe = self._covering[_nearest(samples, points.take(self._covering, 0))]
        offsets, normal = points.take(probe, 0) - samples, side[:, None] * outwards.take(probe, 0)
        height, margin = dot(offsets, normal), self._margins[part, probe] / 2
        near = (height < margin + LOOK_AHEAD) & (dot(offsets, offsets) - height**2 < BESIDE**2) & (height > -THICKNESS)
        found = probe, normal, dot(samples, normal) + margin, np.where(side > 0, 1.0, ARM_WEIGHT), self._sided
        return tuple(each[near] for each in found)


def _unopposed(planes: Planes, points: Array) -> Array:
    """[S] one, falling where a point is pressed from two sides. Full force would only squirt it out between them."""
    pressing = dot(points[planes.point], planes.normal) < planes.level + MARGIN / 2
    weight = np.minimum(planes.weight, 1) * pressing
    total, *net = (np.bincount(planes.point, weight * each, len(points)) for each in (1, *planes.normal.T))
    return np.maximum(((sum(each**2 for each in net) + 1e-6) / (total**2 + 1e-6)) ** 2, SQUEEZED)


def _nearest(points: Array, candidates: Array) -> Array:
    offsets, rows = candidates - points[0], np.ones((len(points), 4), np.float32)
    rows[:, :3] = points - points[0]
    return (rows @ np.vstack([-2 * offsets.T, dot(offsets, offsets)])).argmin(1)
