"""The standard skeleton as a `Skeleton`. Its curls are, for each hand, those of five fingers and the thumb's spread."""

import numpy as np

from ...humanoid.sampling import COUNTS
from ...humanoid.skeleton import (
    BODY_JOINTS,
    FINGERS,
    JOINT,
    JOINTS,
    PARENTS,
    PARTS,
    SIDE_SIGN,
    SIDES,
    THUMB_DIRECTION,
    finger_joints,
)
from ...humanoid.types import Array
from ..maths.tensors import tensor
from .skeleton import Skeleton

CURL_SHARES = (1.0, 0.8, 0.5)  # of a finger's three joints
# Against the parent, against the world, and for smoothness.
_LEVERS = {
    "hips": (120, 0, 70),
    "spine": (70, 15, 60),
    "spine1": (70, 15, 55),
    "spine2": (70, 25, 50),
    "neck": (30, 10, 25),
    "head": (25, 25, 20),
    "shoulder": (32, 0, 45),
    "upper_arm": (4, 15, 45),
    "forearm": (4, 14, 30),
    "hand": (9, 6, 12),
    "thigh": (4, 25, 60),
    "shin": (4, 25, 40),
    "foot": (2, 90, 15),
    "toe": (40, 0, 8),
}
ROOT_LEVERS = (1.0, 1.0, 0.4), (1.5, 1.5, 1.5)  # the hips rise and sink more freely than they stray
FINGER_LEVERS = 12.0, 6.0
FREE = 170.0
# They are measured from the copy, which leaves a cartoon's own poses possible.
_MOST_DEGREES = {
    "spine": (25, FREE),
    "spine1": (25, FREE),
    "spine2": (25, FREE),
    "neck": (55, FREE),
    "head": (55, FREE),
    "shoulder": (30, FREE),
    "forearm": (FREE, 50),
    "hand": (FREE, 50),
    "shin": (FREE, 30),
}


def _curls() -> Array:
    axes = np.zeros((len(SIDES), len(FINGERS) + 1, len(JOINTS), 3))
    for hand, side in enumerate(SIDES):
        mirror = np.array([SIDE_SIGN[side], 1, 1])
        for number, finger in enumerate(FINGERS):
            along = mirror * (THUMB_DIRECTION if finger == "thumb" else (1, 0, 0))
            joints = [JOINT[name] for name in finger_joints(finger, side)]
            axes[hand, number, joints] = np.outer(CURL_SHARES, np.cross(along, (0, 0, -1)))
        axes[hand, -1, JOINT[f"thumb1.{side}"]] = (0, 0, -SIDE_SIGN[side])
    return axes.reshape(-1, len(JOINTS), 3)[:, BODY_JOINTS:].copy()


def _humanoid() -> Skeleton:
    names, curls = [name.partition(".") for name in JOINTS[:BODY_JOINTS]], _curls()
    local, world, smooth = np.array([_LEVERS[name] for name, _, _ in names], float).T
    local, smooth = (
        np.vstack([np.outer(joints, np.ones(3)), root, np.full((len(curls) // 3, 3), fingers)])
        for joints, root, fingers in zip((local, smooth), ROOT_LEVERS, FINGER_LEVERS, strict=True)
    )
    return Skeleton(
        parents=tensor(PARENTS),
        turning=BODY_JOINTS,
        curls=tensor(curls),
        local_levers=tensor(local**2),
        world_levers=tensor(world**2),
        smooth_levers=tensor(smooth**2),
        most_turns=tensor(np.radians([_MOST_DEGREES.get(name, (FREE, FREE)) for name, _, _ in names])),
        bones=tensor(
            [(SIDE_SIGN[side], 0, 0) if name in ("forearm", "hand") else (0, 0, -1.0) for name, _, side in names]
        ),
        starts=tensor(np.cumsum([0, *COUNTS])),
        is_supple=tensor([part.startswith("hand") for part in PARTS]),
    )


HUMANOID = _humanoid()
