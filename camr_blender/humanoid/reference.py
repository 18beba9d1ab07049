"""Finds the reference T pose of a skeleton, whatever pose it rests in."""

import numpy as np

from .rotations import between, frame_of, unit
from .skeleton import FINGERS, JOINT, JOINTS, PARENTS, SIDE_SIGN, SIDES, both, finger_joints
from .types import Array

DOWN = np.array([0.0, 0.0, -1.0])
FORWARD = np.array([0.0, -1.0, 0.0])
THUMB_DIRECTION = unit(np.array([0.75, -0.6, -0.28]))  # of the left hand


def upright_axes(heads: Array) -> Array:
    """Columns: the skeleton's left, back and up in world space, from its [52, 3] joint positions."""
    left = np.subtract(*heads[both("thigh")]) + np.subtract(*heads[both("upper_arm")])
    tall = unit(heads[both("upper_arm")].mean(0) - heads[both("foot")].mean(0))
    # Characters stand on a level floor even where their bones lean, so up is a world axis if one is near.
    axis = np.abs(tall).argmax()
    up = np.eye(3)[axis] * np.sign(tall[axis]) if abs(tall[axis]) > np.cos(np.radians(25)) else tall
    return frame_of(up, left)[:, [1, 2, 0]]


def reference_pose(heads: Array, present: Array) -> tuple[Array, Array]:
    """From joint positions at rest in standard space: positions in the T pose, and the [52, 3, 4] moves there."""
    turns = _turns(heads, present)
    joints = heads.copy()
    for joint, parent in enumerate(PARENTS[1:], 1):
        joints[joint] = joints[parent] + turns[parent] @ (heads[joint] - heads[parent])
    # Straightening spread or bent legs must not push the feet through the floor.
    joints[:, 2] += (heads - joints)[both("foot"), 2].mean()
    shifts = joints - np.einsum("jab,jb->ja", turns, heads)
    return joints, np.concatenate([turns, shifts[..., None]], axis=-1)


def _aims() -> dict[int, tuple[int, Array]]:
    """For each joint that is straightened: the child that shows its direction, and where that should point."""
    aims = {}
    for side in SIDES:
        mirror = np.array([SIDE_SIGN[side], 1, 1])
        outwards = mirror * (1, 0, 0)
        chains = [
            ([f"{joint}.{side}" for joint in ("upper_arm", "forearm", "hand")], outwards),
            ([f"{joint}.{side}" for joint in ("thigh", "shin", "foot")], DOWN),
            (finger_joints("thumb", side), mirror * THUMB_DIRECTION),
            *((finger_joints(finger, side), outwards) for finger in FINGERS[1:]),
        ]
        for chain, direction in chains:
            aims |= {JOINT[a]: (JOINT[b], direction) for a, b in zip(chain, chain[1:], strict=False)}
    return aims


def _turns(heads: Array, present: Array) -> Array:
    turns = np.tile(np.eye(3), (len(JOINTS), 1, 1))
    aims = _aims()
    for joint, parent in enumerate(PARENTS[1:], 1):
        if joint in both("foot"):
            continue  # a foot rests flat on the floor however its leg stands
        turns[joint] = turns[parent]
        if joint in aims and present[aims[joint][0]]:
            child, direction = aims[joint]
            turns[joint] = between(turns[parent] @ (heads[child] - heads[joint]), direction) @ turns[parent]
        elif joint in both("hand"):
            turns[joint] = _palm_down(heads, present, JOINTS[joint][-1], turns[parent])
    return turns


def _palm_down(heads: Array, present: Array, side: str, forearm_turn: Array) -> Array:
    """Knuckles show how a hand is turned. With too few of them, it is taken to continue the forearm."""
    knuckles = [joint for finger in FINGERS[1:] if present[joint := JOINT[f"{finger}1.{side}"]]]
    if len(knuckles) < 2:
        return forearm_turn
    along = heads[knuckles].mean(0) - heads[JOINT[f"hand.{side}"]]
    across = heads[knuckles[0]] - heads[knuckles[-1]]
    if np.linalg.norm(np.cross(along, across)) < 0.05 * along @ along + 1e-6:
        return forearm_turn
    return frame_of(np.array([SIDE_SIGN[side], 0, 0]), FORWARD) @ frame_of(along, across).T
