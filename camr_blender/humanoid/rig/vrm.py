"""VRM's humanoid bones as standard joints."""

from collections.abc import Mapping

import numpy as np

from ..rotations import between
from ..skeleton import FINGERS, JOINT, SIDE_SIGN, SIDES, THUMB_DIRECTION, finger_joints
from ..types import Array

_LIMBS = {
    "shoulder": "Shoulder", "upper_arm": "UpperArm", "forearm": "LowerArm", "hand": "Hand",
    "thigh": "UpperLeg", "shin": "LowerLeg", "foot": "Foot", "toe": "Toes",
}  # fmt: skip
_WORDS = dict(zip(SIDES, ("left", "right"), strict=True))
_SEGMENTS = ("Proximal", "Intermediate", "Distal")


def _finger_roles(finger: str, side: str, segments: tuple[str, ...]) -> dict[str, str]:
    name = _WORDS[side] + ("Little" if finger == "pinky" else finger.title())
    return {joint: name + part for joint, part in zip(finger_joints(finger, side), segments, strict=True)}


def _roles() -> dict[str, str]:
    roles = {
        "hips": "hips",
        "spine": "spine",
        "spine1": "chest",
        "spine2": "upperChest",
        "neck": "neck",
        "head": "head",
    }
    for side, word in _WORDS.items():
        roles |= {f"{joint}.{side}": word + role for joint, role in _LIMBS.items()}
        for finger in FINGERS:
            roles |= _finger_roles(
                finger, side, ("Metacarpal", "Proximal", "Distal") if finger == "thumb" else _SEGMENTS
            )
    return roles


ROLES = _roles()  # by joint, as VRM 1 names them
REQUIRED_JOINTS = {"hips", "spine", "head"} | {
    f"{joint}.{side}" for joint in _LIMBS for side in SIDES if joint not in ("shoulder", "toe")
}


def joints_of_humanoid(table: Mapping[str, str]) -> dict[str, str]:
    """A bone map from bone names by VRM role. A joint that the table lacks is left out, as in any VRM viewer."""
    spine = [role for role in ("spine", "chest", "upperChest") if table.get(role)]
    roles = ROLES | {"spine": "", "spine1": "", "spine2": spine[-1] if spine else ""}
    roles |= dict(zip(("spine", "spine1"), spine[:-1], strict=False))
    for side, word in _WORDS.items():
        if not table.get(f"{word}ThumbMetacarpal"):  # VRM 0
            roles |= _finger_roles("thumb", side, _SEGMENTS)
    return {joint: table.get(role, "") for joint, role in roles.items()}


def with_vrm_thumbs(joints: Array) -> tuple[Array, Array]:
    """The [52, 3] reference pose as VRM's T pose, whose thumbs are level and at 45 degrees; and the turns to that."""
    joints, turns = joints.copy(), np.tile(np.eye(3), (len(joints), 1, 1))
    for side in SIDES:
        thumb, mirror = [JOINT[name] for name in finger_joints("thumb", side)], np.array([SIDE_SIGN[side], 1, 1])
        turns[thumb] = turn = between(mirror * THUMB_DIRECTION, mirror * (1, -1, 0))
        joints[thumb] = joints[thumb[0]] + (joints[thumb] - joints[thumb[0]]) @ turn.T
    return joints, turns
