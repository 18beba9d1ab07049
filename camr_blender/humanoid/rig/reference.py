"""Finds the reference T pose of a skeleton, whatever pose it rests in."""

import numpy as np

from ..pose import blend_skin
from ..rotations import between, frame_of, from_rotation_vector, unit
from ..skeleton import FINGERS, JOINT, JOINTS, PARENTS, SIDE_SIGN, SIDES, THUMB_DIRECTION, both, finger_joints
from ..types import Array

DOWN = np.array([0.0, 0.0, -1.0])
FORWARD = np.array([0.0, -1.0, 0.0])
FOOT_DIRECTION = np.array([0.0, -0.88, -0.47])  # from a typical ankle to the ball of the foot
MOST_LEAN, CLEAR_BEND = np.cos(np.radians([25, 35]))


def _left(heads: Array) -> Array:
    return np.subtract(*heads[both("thigh")]) + np.subtract(*heads[both("upper_arm")])


def upright_axes(heads: Array, object_axes: Array) -> tuple[Array, bool]:
    """The skeleton's left, back and up as columns, from [52, 3] joint positions; and whether it stands on both feet."""
    shoulders, feet = heads[both("upper_arm")].mean(0), heads[both("foot")]
    tall = unit(shoulders - feet.mean(0))
    # Characters stand on a level floor even where their bones lean, so up is an axis of the world or of the object.
    axes = np.concatenate([np.eye(3), unit(object_axes.T)])
    up = axes[np.abs(axes @ tall).argmax()]
    up = up * np.sign(up @ tall)
    leg = np.linalg.norm(heads[both("thigh")] - feet, axis=1).max()
    standing = (
        abs((feet[0] - feet[1]) @ up) < 0.06 * leg and min(tall @ up, unit(shoulders - heads[0]) @ up) > MOST_LEAN
    )
    return frame_of(up, _left(heads))[:, [1, 2, 0]], bool(standing)


def reference_pose(heads: Array, present: Array, standing: bool, rigid: Array | None = None) -> tuple[Array, Array]:
    """From joint positions at rest in standard space: positions in the T pose, and the [52, 3, 4] moves there.

    A `rigid` joint has a place but no bone, so it cannot turn against its parent.
    """
    turns = _turns(heads, present, standing, np.zeros_like(present) if rigid is None else rigid)
    joints = heads.copy()
    for joint, parent in enumerate(PARENTS[1:], 1):
        joints[joint] = joints[parent] + turns[parent] @ (heads[joint] - heads[parent])
    # Straightening spread or bent legs must not push the feet through the floor.
    joints[:, 2] += (heads - joints)[both("foot"), 2].mean()
    shifts = joints - np.einsum("jab,jb->ja", turns, heads)
    return joints, np.concatenate([turns, shifts[..., None]], axis=-1)


def lay_soles_flat(joints: Array, moves: Array, vertices: Array, weights: Array) -> None:
    """Tip each foot of a reference pose, in place, the way that it would settle on a floor: with its centre lowest."""
    tilts = from_rotation_vector(
        np.radians([(pitch, roll, 0) for pitch in range(-30, 31, 2) for roll in range(-16, 17, 2)])
    )
    for foot, toe in zip(both("foot"), both("toe"), strict=True):
        own = np.flatnonzero(weights[:, foot] + weights[:, toe] > 0.7)
        if len(own):
            points = blend_skin(vertices[own], weights[own], moves)[:: 1 + len(own) // 2000]
            tilt = tilts[((points - points.mean(0)) @ tilts[:, 2].T).min(0).argmax()]
            moves[[foot, toe]] = tilt @ moves[[foot, toe]]
            moves[[foot, toe], :, 3] += joints[foot] - tilt @ joints[foot]
            joints[toe] = joints[foot] + tilt @ (joints[toe] - joints[foot])


def _aims() -> dict[int, tuple[int, Array]]:
    """For each joint that is straightened: the child that shows its direction, and where that should point."""
    aims: dict[int, tuple[int, Array]] = {}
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


def _turns(heads: Array, present: Array, standing: bool, rigid: Array) -> Array:
    turns = np.tile(np.eye(3), (len(JOINTS), 1, 1))
    aims = _aims()
    if not standing:
        turns[0] = _squared_up(heads, "thigh", heads[both("upper_arm")].mean(0) - heads[0])
    for joint, parent in enumerate(PARENTS[1:], 1):
        if standing and joint in both("foot"):
            continue  # a foot rests flat on the floor however its leg stands
        turns[joint] = turns[parent]
        if joint in both("upper_arm") + both("thigh") and (hinged := _hinged(heads, joint, aims)) is not None:
            turns[joint] = hinged
        elif joint in both("foot") and present[joint + 1]:
            pointing = turns[parent] @ (heads[joint + 1] - heads[joint])
            turns[joint] = between(pointing, FOOT_DIRECTION) @ turns[parent]
        elif joint == JOINT["spine2"] and present[joint] and not standing:
            turns[joint] = _squared_up(heads, "upper_arm", heads[JOINT["head"]] - heads[joint])
        elif joint in aims and present[aims[joint][0]]:
            child, direction = aims[joint]
            turns[joint] = between(turns[parent] @ (heads[child] - heads[joint]), direction) @ turns[parent]
        elif joint in both("hand") and not rigid[joint]:
            turns[joint] = _palm_down(heads, present, JOINTS[joint][-1], turns[parent])
    return turns


def _squared_up(heads: Array, pair: str, up: Array) -> Array:
    """The turn that levels a pair of joints from left to right."""
    return frame_of(np.array([1.0, 0, 0]), -DOWN) @ frame_of(np.subtract(*heads[both(pair)]), up).T


def _hinged(heads: Array, joint: int, aims: dict[int, tuple[int, Array]]) -> Array | None:
    """A clearly bent elbow or knee shows how the bone above it is rolled: elbows bend forwards, knees back."""
    middle, direction = aims[joint]
    upper, lower = heads[middle] - heads[joint], heads[aims[middle][0]] - heads[middle]
    if unit(upper) @ unit(lower) > CLEAR_BEND:
        return None
    return frame_of(direction, -FORWARD if joint in both("thigh") else FORWARD) @ frame_of(upper, lower).T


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
