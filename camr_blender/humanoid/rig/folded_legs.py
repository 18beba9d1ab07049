"""Legs of three or more segments, as beasts and mechs have.

The standard skeleton gives such a leg a stand-in knee, on the line from hip to foot. That leg is straight when the real
one is in its own stance, and the real one folds up so as to end where the stand-in does.
"""

from dataclasses import dataclass

import numpy as np

from ..rotations import about, frame_of, from_rotation_vector, rotate, transposed, unit
from ..skeleton import both
from ..types import Array, Rig

CORNER, SHORTEST_SEGMENT = np.cos(np.radians(20)), 0.12  # the latter of the leg's length
SHARPEST_BEND = np.radians(172)
HALVINGS = 30


@dataclass(frozen=True)
class FoldedLeg:
    thigh: int  # the standard joint
    bones: tuple[int, ...]  # that start each segment, then the foot's
    hinge: Array  # [3] towards the character's left, in the thigh bone's own axes
    stance: float  # from hip to foot at rest, in that bone's own units
    ways: tuple[float, ...]  # about the hinge, in which each corner folds


def find_folded_legs(rig: Rig, bones: Array) -> tuple[FoldedLeg, ...]:
    """`bones` has the bone of each standard joint."""
    legs, left = [], unit(np.subtract(*rig.heads[bones[both("thigh")]]))
    for joint in both("thigh"):
        thigh, line = int(bones[joint]), rig.lineage(int(bones[joint + 2]))
        chain = line[: line.index(thigh) + 1][::-1] if thigh in line else []
        corners = _corners(rig, chain) if len(chain) > 3 else []
        if len(corners) > 3:
            steps, back = np.diff(rig.heads[corners], axis=0), np.linalg.inv(rig.rest[thigh, :3, :3])
            ways = np.where(np.cross(steps[:-1], steps[1:]) @ left < 0, -1.0, 1.0)
            stance = float(np.linalg.norm(back @ steps.sum(0)))
            legs.append(FoldedLeg(joint, tuple(corners), unit(back @ left), stance, tuple(ways)))
    return tuple(legs)


def _corners(rig: Rig, chain: list[int]) -> list[int]:
    """Without the bones that only split a segment or round a knee."""
    least = SHORTEST_SEGMENT * np.linalg.norm(np.diff(rig.heads[chain], axis=0), axis=1).sum()
    corners = chain[:1]
    for at, bone in enumerate(chain[1:-1], 1):
        following = next((each for each in chain[at + 1 :] if rig.distance(bone, each) > least), None)
        if following is not None and rig.distance(corners[-1], bone) > least:
            before, here, after = rig.heads[[corners[-1], bone, following]]
            corners += [bone] * bool(unit(here - before) @ unit(after - here) < CORNER)
    return [*corners, chain[-1]]


def stand_in_knee(leg: FoldedLeg, thigh: Array, foot: Array) -> Array:
    """[..., 3] from the thigh bone's [..., 4, 4] matrix and the foot's place."""
    hip, linear = thigh[..., :3, 3], thigh[..., :3, :3]
    stance = leg.stance * np.cbrt(np.abs(np.linalg.det(linear)))[..., None]
    bulge = np.sqrt((stance**2 - ((foot - hip) ** 2).sum(-1, keepdims=True)).clip(min=0)) / 2
    return (hip + foot) / 2 + bulge * (bulge > 1e-3 * stance) * unit(np.cross(foot - hip, linear @ leg.hinge))


def fold(leg: FoldedLeg, points: Array, hinge: Array, foot: Array) -> Array:
    """[F, corners, 4, 4] moves that take the last of [F, corners, 3] `points` to `foot`, or as near as they reach.

    Every corner closes by the same angle about the [F, 3] `hinge`, and then the leg swings as a whole.
    """
    steps, hip = np.diff(points, axis=1), points[:, 0]
    bends = np.arccos((unit(steps[:, :-1]) * unit(steps[:, 1:])).sum(-1).clip(-1, 1))
    shares, wanted = np.cumsum([0, *leg.ways]), np.linalg.norm(foot - hip, axis=1)

    def turns(angle: Array) -> Array:
        return from_rotation_vector(np.outer(angle, shares)[..., None] * hinge[:, None])

    least, most = -bends.min(1), (SHARPEST_BEND - bends.max(1)).clip(min=0)
    for _ in range(HALVINGS):
        angle = (least + most) / 2
        too_long = np.linalg.norm(rotate(turns(angle), steps).sum(1), axis=1) > wanted
        least, most = np.where(too_long, angle, least), np.where(too_long, most, angle)
    closed = turns(least)
    swing = frame_of(foot - hip, hinge) @ transposed(frame_of(rotate(closed, steps).sum(1), hinge))
    closed = swing[:, None] @ closed
    places = np.concatenate([hip[:, None], hip[:, None] + np.cumsum(rotate(closed, steps), axis=1)], axis=1)
    return about(np.concatenate([closed, closed[:, -1:]], axis=1), points, places)
