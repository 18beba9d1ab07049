"""How far garments, and rigid things that are no part of the body, go through the floor and the skin."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..discs import Discs
from ..rig.binding import Binding
from ..types import Array, Skin
from .cloth import blended, spread_over
from .fabric import FAINT, fabric_of, share_of
from .obstacles import Moment, clearance_at_rest

MOST_FRAMES, RIGID_POINTS = 32, 160


@dataclass(frozen=True)
class Clash:
    under_floor_cm: float
    in_body_cm: float
    frame: int  # of the worse of the two, counted from zero


@dataclass(frozen=True)
class RigidThing:
    points: Array  # [P, 3] as bound
    weights: Array  # [P, 52]

    def posed(self, transforms: Array) -> Array:
        moves = (self.weights @ transforms.reshape(-1, 12)).reshape(-1, 3, 4)
        return (moves[..., :3] @ self.points[..., None])[..., 0] + moves[..., 3]


def rigid_things(binding: Binding, moving: list[int]) -> dict[str, RigidThing]:
    """By mesh: weapons, a cape without bones, and the like. What the `moving` bones carry is left out."""
    anatomy, rig = binding.anatomy, binding.anatomy.rig
    things: dict[str, RigidThing] = {}
    loose = [bone for bone in range(len(rig.bones)) if anatomy.meanings[bone].accessory and bone not in binding.bones]
    loose += [below for bone in loose for below in rig.below(bone) if anatomy.owners[below] == anatomy.owners[bone]]
    for skin in anatomy.skins:
        carriers = loose if anatomy.flesh and skin.name in anatomy.flesh.meshes else list(range(len(rig.bones)))
        own = (share_of(skin, carriers) > 0.5) & (share_of(skin, moving) <= FAINT) if carriers else None
        if anatomy.flesh and own is not None and (kept := own[skin.triangles].all(1)).any():
            things |= _rigid(binding, skin, kept)
    return things


def _rigid(binding: Binding, skin: Skin, kept: Array) -> dict[str, RigidThing]:
    if not (fabric := fabric_of(binding, [], [(skin, kept)])).spans.any():
        return {}
    faces, mix, _ = spread_over(fabric, [], RIGID_POINTS)
    return {
        skin.name: RigidThing(*(blended(e[fabric.triangles[faces]], mix) for e in (fabric.vertices, fabric.on_joints)))
    }


def measured_frames(count: int) -> Array:
    return np.unique(np.linspace(0, count - 1, MOST_FRAMES).round().astype(int))


def clashes_of(
    bound: tuple[Array, Discs], owners: Array, posed: Iterable[Array], moments: list[Moment], frames: Array
) -> list[Clash]:
    """For each of the [P] `owners` of some points, which are given with the body as `bound`, and on each frame.

    Depth counts beyond what was modelled. It is that of the third deepest point, as one alone may be wrong.
    """
    margins = clearance_at_rest(bound[1], bound[0].astype(np.float32)).clip(max=0)
    depths = np.zeros((2, len(frames), len(owners)))
    for under, inside, points, moment in zip(*depths, posed, moments, strict=True):
        beyond = moment.discs.beyond_boxes(points := points.astype(np.float32))
        found = moment.discs.distances(points, np.isfinite(margins) & (beyond < 0), beyond)
        np.maximum.at(inside, found.probe, margins[found.part, found.probe] - found.distance)
        np.maximum(moment.floor - points[:, 2], 0, out=under)
    clashes = []
    for owner in range(owners.max() + 1):
        under, inside = np.sort(depths[..., owners == owner])
        worst = np.array([under[:, -1], inside[:, -3]])
        floor, body = worst.max(1).round(1).tolist()
        clashes.append(Clash(floor, body, int(frames[worst.max(0).argmax()])))
    return clashes
