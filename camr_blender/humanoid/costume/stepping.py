"""One implicit step of some garments, in the space of their bones' rotations, so that no chain can stretch.

It lowers  Σ mass · ‖point − where it would coast to‖² / h²  +  bending  +  links  +  collisions  by Gauss-Newton.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..discs import Discs
from ..rotations import from_rotation_vector, rotate, transposed
from ..types import Array
from ..vectors import CROSSING, dot, length, rotation_vectors
from .cloth import Cloth
from .obstacles import Collisions, Moment, Planes, Scenery

CONTACT, STRETCH, WEAVE = 1.2e5, 450.0, 20.0  # stiffnesses for each unit of mass, in 1/s²
ROBUST_SCALE, BRAKING = 1.0, 0.3  # cm: deeper contact pushes no harder, and one so near already slows a step
FOLD, GIVE = 0.4, 1.1  # the shares of its length between which a link is nearly free
TWIST, MEMORY = 1.5, 0.03  # shares of a bone's heft, against rolling and towards its modelled shape
VISCOSITY = 0.08  # seconds; times a bone's heft, this calms even the limpest cloth
FRICTION = 20.0  # 1/s, at which a point loses its speed over a surface
CURVING = 0.6  # the share that is reckoned with of the most curvature that contacts can add
REWEIGHTINGS, LARGEST_TURN = 3, 0.5  # solves that settle which contacts press; and radians
RETURNING, UNNOTICED = 0.2, 0.5  # seconds in which cloth that does not swing comes back; cm that do not yet bend it
MOST_PULL = 1500.0  # cm/s² with which it does so; more would press it into what bends it
CALM = np.zeros(3)
_IDENTITY = np.eye(3, dtype=np.float32)


@dataclass(frozen=True)
class State:
    turns: Array  # [B, 3, 3] of the bones from the bound pose, in standard space
    spin: Array  # [B, 3] radians a second
    points: Array  # [S, 3]
    speed: Array  # [S, 3] cm/s
    bends: Array  # [B, 3] each bone's turn against its parent, in the parent's bound axes


class Stepper:
    def __init__(self, cloth: Cloth, bound: Discs, *, swings: bool = True) -> None:
        """Unless it `swings`, it has no weight and no speed, and comes back to its modelled shape by itself."""
        cloth = cloth if swings else replace(cloth, preload=0 * cloth.preload)
        self.cloth, self.swings, self._collisions = cloth, swings, Collisions(cloth, bound)
        count, size, parents = len(cloth.bones), len(cloth.points), cloth.parents
        self._joints = np.flatnonzero(cloth.on_joints.any((0, 2)))
        self._levers = cloth.levers.reshape(len(cloth.levers), -1).astype(np.float32)
        self._on_joints = cloth.on_joints[:, self._joints].reshape(len(cloth.levers), -1)
        self._link_levers = self._levers[size::2] - self._levers[size + 1 :: 2]
        self._reaches = length(cloth.levers[:size]).astype(np.float32)
        self._weighted = self._levers[:size].T * cloth.mass.astype(np.float32)
        self._inertia = self._weighted @ self._levers[:size]
        self._skinning = np.hstack([cloth.weights[:, :count], cloth.weights[:, count + self._joints]])
        self._differences = np.eye(count) - (parents[:, None] == np.arange(count))
        self._memory = MEMORY * (self._differences.T @ cloth.heft).clip(0)
        self._inner, self._generations = np.flatnonzero(parents < count), [np.flatnonzero(parents >= count)]
        self._anchors = parents - count
        while len(children := np.flatnonzero(np.isin(parents, self._generations[-1]))):
            self._generations.append(children)
            self._anchors[children] = self._anchors[parents[children]]

    def points_of(self, turns: Array, transforms: Array) -> Array:
        """With the links' ends."""
        on_body = self._on_joints @ transposed(transforms[self._joints]).reshape(-1, 3)
        return self._levers @ transposed(turns).reshape(-1, 3).astype(np.float32) + on_body

    def posed(self, bends: Array, transforms: Array) -> tuple[Array, Array]:
        """The turns of bones that have these bends, and the cloth's points."""
        turns = np.concatenate([from_rotation_vector(bends), transforms[..., :3]])
        for bones in self._generations:
            turns[bones] = turns[self.cloth.parents[bones]] @ turns[bones]
        return turns[: len(bends)], self.points_of(turns[: len(bends)], transforms)[: len(self.cloth.points)]

    def moving(self, bends: tuple[Array, Array], transforms: tuple[Array, Array], seconds: float) -> State:
        """In the first of two poses, on its way to the second. Negative `seconds` say that it came from there."""
        (turns, points), (later, further) = map(self.posed, bends, transforms)
        return State(
            turns, rotation_vectors(later @ transposed(turns)) / seconds, points, (further - points) / seconds, bends[0]
        )

    def _of_parents(self, turns: Array, transforms: Array) -> Array:
        return np.concatenate([turns, transforms[..., :3]]).take(self.cloth.parents, 0)

    def carried(self, last: State, before: Moment, now: Moment, seconds: float) -> State:
        """Rigidly, to `now`."""
        return self.moving((last.bends, last.bends), (now.transforms, before.transforms), -seconds)

    def _coasting(self, last: State, planes: Planes, seconds: float, wind: Array) -> Array:
        """Where the points would get to by themselves."""
        speed, cloth = last.speed.copy(), self.cloth
        rubbing = dot(last.points[planes.point] + planes.shift, planes.normal) - planes.level < BRAKING
        rubbed, grip = planes.point[rubbing], 1 - np.exp(-FRICTION * seconds * planes.weight[rubbing, None])
        speed[rubbed] += grip * (planes.shift[rubbing] / seconds - speed[rubbed])
        drag = seconds * cloth.drag[:, None]
        return last.points + seconds * (speed + seconds * cloth.gravity + drag * wind) / (1 + drag)

    def step(
        self, last: State, before: Moment, now: Moment, seconds: float, scenery: Scenery | None, wind: Array = CALM
    ) -> State:
        size = len(self.cloth.points)
        if self.swings:
            turns = from_rotation_vector(seconds * last.spin) @ last.turns
        else:
            turns = self.posed(last.bends, now.transforms)[0]
        placed, outwards = self.points_of(turns, now.transforms), self._collisions.outwards
        if self._collisions.has_sides:
            skinned = self._skinning @ np.concatenate([turns, now.transforms[self._joints, :, :3]]).reshape(-1, 9)
            outwards = rotate(skinned.reshape(-1, 3, 3), outwards)
            outwards /= length(outwards)[:, None]
        planes = self._collisions.planes(
            placed[:size].astype(np.float32), outwards, (last.points, before.discs), now, scenery
        )

        if self.swings:
            coasting = self._coasting(last, planes, seconds, wind)
        elif not last.bends.any() and (dot(placed[planes.point], planes.normal) - planes.level > -UNNOTICED).all():
            return replace(last, turns=turns, points=placed[:size])
        else:
            back = (self.posed(0 * last.bends, now.transforms)[1] - placed[:size]) * (1 - np.exp(-seconds / RETURNING))
            coasting = placed[:size] + back / np.hypot(1, length(back) / (MOST_PULL * seconds**2))[:, None]
        hessian, gradient = self._inertial(turns, placed[:size] - coasting, seconds)
        self._add_bending(hessian, gradient, turns, last.bends, now.transforms, seconds)
        change = self._solved(hessian, gradient.ravel(), turns, placed, planes).reshape(-1, 3)

        turns = from_rotation_vector(change / np.maximum(length(change) / LARGEST_TURN, 1)[:, None]) @ turns
        points, parents = self.points_of(turns, now.transforms)[:size], self._of_parents(turns, now.transforms)
        spin, bends = rotation_vectors(np.stack([turns @ transposed(last.turns), transposed(parents) @ turns]))
        return State(turns, spin / seconds, points, (points - last.points) / seconds, bends)

    def _inertial(self, turns: Array, offsets: Array, seconds: float) -> tuple[Array, Array]:
        """The [B, 3, B, 3] Hessian and [B, 3] gradient of the first term. The points' moments are summed beforehand."""
        count, scaled = len(turns), (turns / seconds).astype(np.float32)
        half = (scaled @ self._inertia.reshape(count, 3, -1)).reshape(3 * count, -1)
        moments = (scaled @ np.ascontiguousarray(half.T).reshape(count, 3, -1)).reshape(count, 3, count, 3)
        hessian = np.negative(moments.transpose(0, 3, 2, 1), order="C")
        trace = moments[:, 0, :, 0] + moments[:, 1, :, 1] + moments[:, 2, :, 2]
        for axis in range(3):
            hessian[:, axis, :, axis] += trace
        pulls = turns @ (self._weighted @ offsets.astype(np.float32)).reshape(count, 3, 3)
        return hessian, -(pulls.reshape(count, 9) @ CROSSING.T) / seconds**2

    def _add_bending(
        self, hessian: Array, gradient: Array, turns: Array, last_bends: Array, transforms: Array, seconds: float
    ) -> None:
        cloth, parents, anchors = self.cloth, self._of_parents(turns, transforms), transforms[self._anchors, :, :3]
        bends, strays = rotation_vectors(np.stack([transposed(parents) @ turns, turns @ transposed(anchors)]))
        folding = cloth.heft * (length(bends) / 1.6) ** 4  # towards a right angle it bends ever harder
        damping = (cloth.settling * cloth.stiffness + VISCOSITY * cloth.heft) / seconds
        roll, axes = TWIST * cloth.heft, rotate(turns, cloth.axes)
        torques = (cloth.stiffness + folding)[:, None] * bends + damping[:, None] * (bends - last_bends)
        torques = rotate(parents, torques) + (roll * dot(bends, cloth.axes))[:, None] * axes
        gradient += self._differences.T @ torques - rotate(anchors, cloth.preload) + self._memory[:, None] * strays
        springs = (cloth.stiffness + damping + 5 * folding)[:, None, None] * _IDENTITY
        springs += roll[:, None, None] * axes[:, :, None] * axes[:, None]
        own, inner = np.arange(len(turns)), self._inner
        summed = (np.abs(self._differences.T) @ springs.reshape(-1, 9)).reshape(-1, 3, 3)
        hessian[own, :, own] += summed + self._memory[:, None, None] * _IDENTITY
        hessian[inner, :, cloth.parents[inner]] -= springs[inner]
        hessian[cloth.parents[inner], :, inner] -= springs[inner]

    def _solved(self, hessian: Array, gradient: Array, turns: Array, placed: Array, planes: Planes) -> Array:
        cloth, size, hessian = self.cloth, len(self.cloth.points), hessian.reshape(len(gradient), -1)
        spans = placed[size::2] - placed[size + 1 :: 2]
        lengths, links = length(spans), len(spans)
        levers = np.concatenate([self._link_levers, self._levers.take(planes.point, 0)])
        jacobian = _jacobian(levers, np.concatenate([spans / lengths[:, None], planes.normal]), turns)
        start = np.concatenate([lengths, dot(placed[planes.point], planes.normal) - planes.level])
        firmness, change = CONTACT * cloth.mass[planes.point] * planes.weight, np.zeros(len(gradient), np.float32)
        for _ in range(REWEIGHTINGS):
            values = start + change @ jacobian
            lengths, gaps = values[:links], values[links:]
            excess = lengths - np.minimum(np.maximum(lengths, FOLD * cloth.link_lengths), GIVE * cloth.link_lengths)
            depths = np.minimum(gaps, 0)
            pressing = (
                firmness * np.exp(np.maximum((depths - gaps) / BRAKING, -20)) / np.hypot(1, depths / ROBUST_SCALE)
            )
            weights = np.concatenate([cloth.link_mass * (WEAVE + STRETCH * (excess != 0)), pressing], dtype=np.float32)
            pulls = cloth.link_mass * (WEAVE * (lengths - cloth.link_lengths) + STRETCH * excess)
            forces, scaled = np.concatenate([pulls, pressing * depths], dtype=np.float32), jacobian * np.sqrt(weights)
            if not change.any():  # bones swing in arcs, and without that curvature squeezed cloth would rock
                reaches = self._reaches.take(planes.point, 0)
                hessian[np.diag_indices_from(hessian)] -= CURVING * (forces[links:] @ reaches).repeat(3)
            further = np.linalg.solve(hessian + scaled @ scaled.T, gradient + hessian @ change + jacobian @ forces)
            change -= further
            if not len(start) or np.abs(further.astype(np.float32) @ jacobian).max() < BRAKING:
                break
        return change.astype(float)


def _jacobian(levers: Array, directions: Array, turns: Array) -> Array:
    """[3B, M] how points with these [M, 3B] levers move along their directions."""
    x, y, z = (turns.astype(np.float32) @ np.ascontiguousarray(levers.T).reshape(len(turns), 3, -1)).swapaxes(0, 1)
    u, v, w = np.ascontiguousarray(directions.T, np.float32)
    return np.stack([y * w - z * v, z * u - x * w, x * v - y * u], 1).reshape(3 * len(turns), -1)
