"""The standard skeleton: the paper's 22 joints, then 30 finger joints.

Standard space is in centimetres on a character 180 tall, with Z up, the floor at zero, the face towards -Y and the
left hand towards +X. In the reference pose, a T with the palms down, every joint's rotation is the identity.
"""

from typing import Any

import numpy as np
import numpy.typing as npt

HEIGHT = 180.0
SIDES = ("l", "r")
SIDE_SIGN = {"l": 1.0, "r": -1.0}
SPINE = ("spine", "spine1", "spine2")
ARM = ("shoulder", "upper_arm", "forearm", "hand")
LEG = ("thigh", "shin", "foot", "toe")
FINGERS = ("thumb", "index", "middle", "ring", "pinky")
THUMB_DIRECTION = np.array([0.75, -0.6, -0.28]) / np.linalg.norm([0.75, -0.6, -0.28])  # of the left hand


def finger_joints(finger: str, side: str) -> list[str]:
    return [f"{finger}{segment}.{side}" for segment in (1, 2, 3)]


def _parent_names() -> dict[str, str]:
    chains = [["", "hips", *SPINE, "neck", "head"]]
    chains += [["spine2", *(f"{joint}.{side}" for joint in ARM)] for side in SIDES]
    chains += [["hips", *(f"{joint}.{side}" for joint in LEG)] for side in SIDES]
    chains += [[f"hand.{side}", *finger_joints(finger, side)] for side in SIDES for finger in FINGERS]
    return {child: parent for chain in chains for parent, child in zip(chain, chain[1:], strict=False)}


JOINTS = tuple(_parent_names())
JOINT = {name: index for index, name in enumerate(JOINTS)}
PARENTS = tuple(JOINT.get(parent, -1) for parent in _parent_names().values())
BODY_JOINTS = 22

PARTS = (
    "torso",
    "head",
    *(f"{part}.{side}" for side in SIDES for part in ("upper_arm", "forearm", "hand")),
    *(f"{part}.{side}" for side in SIDES for part in ("thigh", "shin", "foot")),
)
PART = {name: index for index, name in enumerate(PARTS)}


def limb_of(part: str) -> list[str]:
    """The parts of its arm or leg; or else the part alone."""
    name, _, side = part.partition(".")
    if name[-1].isdigit():  # a creature's
        return [f"{each}{name[-1]}.{side}" for each in ("leg", "foot")]
    return [f"{each}.{side}" for each in (ARM[1:] if name in ARM else LEG[:3])] if name in (*ARM, *LEG) else [part]


def both(joint: str) -> list[int]:
    """Indices of the left and the right joint of this name."""
    return [JOINT[f"{joint}.{side}"] for side in SIDES]


def both_parts(part: str) -> tuple[int, int]:
    return PART[f"{part}.l"], PART[f"{part}.r"]


FEET = both("foot") + both("toe")  # left heel, right heel, left toe, right toe


def leg_length(heads: npt.NDArray[Any]) -> float:
    """From [52, 3] joint positions."""
    chain = heads[[both("thigh"), both("shin"), both("foot")]]
    return float(np.linalg.norm(np.diff(chain, axis=0), axis=-1).sum() / 2)


def opposite(joint: str) -> str:
    """The same joint on the other side. One in the middle is its own opposite."""
    name, dot, side = joint.partition(".")
    return name + dot + {"l": "r", "r": "l", "": ""}[side]


MIRRORED = np.array([JOINT[opposite(name)] for name in JOINTS])


def lineage(joint: int) -> list[int]:
    """The joint and its ancestors, nearest first."""
    return [] if joint < 0 else [joint, *lineage(PARENTS[joint])]


CARRIED_BY = np.array([np.isin(range(len(JOINTS)), lineage(joint)) for joint in range(len(JOINTS))], np.float32)


def _part_of(joint: int) -> int:
    names = ("head" if JOINTS[j] == "neck" else JOINTS[j] for j in lineage(joint))
    return next((PART[name] for name in names if name in PART), PART["torso"])


# Multiplying [..., 52] skin weights by these sums them per body part, or per body joint (fingers into the hand).
TO_PARTS = np.eye(len(PARTS), dtype=np.float32)[[_part_of(j) for j in range(len(JOINTS))]]
TO_BODY_JOINTS = np.eye(BODY_JOINTS, dtype=np.float32)[
    [next(j for j in lineage(joint) if j < BODY_JOINTS) for joint in range(len(JOINTS))]
]
