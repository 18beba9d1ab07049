"""The points on which a body can stand, sit or lie."""

import numpy as np

from ..rotations import rotate
from ..skeleton import BODY_JOINTS, JOINT, JOINTS, PARENTS, both
from ..types import Array, Motion
from .tracks import in_windows

# The points of a body, after its 22 joints: on the soles, and its centre of mass.
HEELS, BALLS, CENTRE = [22, 23], [24, 25], 26
SOLES = HEELS + BALLS
HEEL_BEHIND = 0.3  # of the length from the ankle to the ball
# Centimetres of flesh between a joint and the floor, and the joint's share of the body's mass.
_FLESH = {
    "hips": (9, 14), "spine": (9, 12), "spine1": (9, 11), "spine2": (9, 12), "neck": (5, 2), "head": (9, 7),
    "shoulder": (5, 0), "upper_arm": (5, 1.6), "forearm": (3.5, 2.2), "hand": (3, 1.3),
    "thigh": (8, 6), "shin": (5, 7), "foot": (4, 2.7), "toe": (1, 0.2),
}  # fmt: skip
_DEPTHS, _MASSES = np.array([_FLESH[name.partition(".")[0]] for name in JOINTS[:BODY_JOINTS]], np.float32).T
_NOT_FEET = [joint for joint in range(BODY_JOINTS) if joint not in both("foot") + both("toe")]
CHEST = JOINT["spine2"]
# What else bears a body: hands, elbows, knees, the seat and the back. They follow the soles among the supports.
RESTS = [*both("hand"), *both("forearm"), *both("shin"), 0, CHEST]
SUPPORTS = SOLES + RESTS


def sole_offsets(joints: Array) -> Array:
    """[..., 4, 3] from the ankles to the heels and then the balls, in the reference pose."""
    ankles, toes = (joints[..., both(name), :] for name in ("foot", "toe"))
    heels = ankles + HEEL_BEHIND * (ankles - toes)
    return np.concatenate([heels * (1, 1, 0) - ankles, toes * (1, 1, 0) - ankles], -2)


def posed_points(joints: Array, rotations: Array, root: Array) -> tuple[Array, Array]:
    """The body joints' [..., 22, 3, 3] rotations in standard space, and the [..., 27, 3] points."""
    turns, places = [rotations[..., 0, :, :]], [root]
    for joint, parent in enumerate(PARENTS[1:BODY_JOINTS], 1):
        turns.append(turns[parent] @ rotations[..., joint, :, :])
        places.append(places[parent] + rotate(turns[parent], joints[..., joint, :] - joints[..., parent, :]))
    offsets = np.moveaxis(sole_offsets(joints), -2, 0).astype(root.dtype)
    soles = [places[foot] + rotate(turns[foot], offset) for foot, offset in zip(2 * both("foot"), offsets, strict=True)]
    centre = np.tensordot(_MASSES / _MASSES.sum(), np.array(places), 1)
    return np.stack(turns, -3), np.stack([*places, *soles, centre], -2)


def sole_heights(points: Array) -> Array:
    """[..., 2] of each foot's lower point."""
    return np.minimum(points[..., HEELS, 2], points[..., BALLS, 2])


def body_height(points: Array) -> Array:
    """Of the lowest flesh other than the feet's."""
    return (points[..., :BODY_JOINTS, 2] - _DEPTHS)[..., _NOT_FEET].min(-1)


def rest_heights(points: Array) -> Array:
    """[..., RESTS] of their flesh."""
    return points[..., RESTS, 2] - _DEPTHS[RESTS]


def lowest_height(points: Array) -> Array:
    return np.minimum(sole_heights(points).min(-1), body_height(points))


def pose_of(joints: Array, motion: Motion) -> tuple[Array, Array]:
    """As `posed_points` gives it, without its copies of the whole clip."""

    def work(span: slice) -> Array:
        turns, points = posed_points(joints, motion.rotations[span], motion.root[span])
        return np.concatenate([turns.reshape(len(turns), -1, 3), points], 1, dtype=np.float32)

    turns, points = np.split(in_windows(len(motion), 0, work), [3 * BODY_JOINTS], axis=1)
    return turns.reshape(-1, BODY_JOINTS, 3, 3), points.astype(float)
