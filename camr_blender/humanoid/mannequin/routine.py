"""The demo's performance on the slim mannequin: four steps, two claps, hands on hips, and a hand to the head."""

import numpy as np

from ..pose import forward_kinematics, to_local
from ..rotations import frame_of, from_rotation_vector, nearest_rotation, unit
from ..skeleton import FINGERS, JOINT, JOINTS, PARENTS, PART, SIDE_SIGN, SIDES, TO_PARTS, both, finger_joints
from ..types import Array, Character, Motion

FPS = 30.0
SECONDS = 7.0
STEP_SECONDS, STEP_LENGTH, STEPS = 0.55, 42.0, 4
MOMENTS = {"step": 0.85, "clap": 2.8, "hips": 4.4, "head": 5.8}  # seconds
SHOULDER_DROOP = 0.17  # radians
PALM = np.array([6.0, 0.0, -2.1])  # the middle of the left palm, from the wrist

# Of the left hand: its palm, where the fingers point, where it faces, and where the elbow points.
HandPose = tuple[Array, Array, Array, Array]


def ease(share: Array) -> Array:
    share = share.clip(0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


def hand_pose(*vectors: tuple[float, float, float] | Array) -> HandPose:
    palm, fingers, facing, elbow = (np.array(vector, float) for vector in vectors)
    return palm, fingers, facing, elbow


HANGING = hand_pose((24, -3, 84), (0.1, -0.15, -1), (-1, 0.1, 0), (0.2, 1, 0))


def _skin_point(character: Character, part: str, height: float, towards: tuple[float, float, float]) -> Array:
    own = character.vertices[(character.weights @ TO_PARTS)[:, PART[part]] > 0.5]
    ring = own[np.abs(own[:, 2] - height) < 1]
    return ring[(ring @ np.array(towards)).argmax()]


def _hand_keys(character: Character, side: str) -> list[tuple[float, HandPose]]:
    hip, crown = _skin_point(character, "torso", 103, (1, -0.35, 0)), _skin_point(character, "head", 174, (1, -0.2, 0))
    apart = hand_pose((14, -31, 124), (0, -1, 0.5), (-1, 0, 0), (0.6, 0.3, -1))
    clap = hand_pose((0.2, -32, 125), (-0.03, -1, 0.6), (-1, 0, 0), (0.7, 0.2, -1))
    beside = hand_pose((29, -12, 107), (-0.1, -0.8, -0.6), (-1, 0, 0), (1, 0.6, -0.2))
    on_hip = hand_pose(hip + np.array([0.6, 0, 0]), (-0.22, -0.6, -0.8), (-0.9, 0.35, -0.1), (1, 0.6, 0))
    raised = hand_pose((34, -26, 146), (0, -0.4, 1), (-1, -0.1, 0), (1, -0.2, -0.7))
    on_head = hand_pose(crown + np.array([0.4, 0, 0]), (-0.45, 0.3, 0.85), (-0.87, 0.1, -0.48), (1, -0.4, 0))
    keys = [
        (0.0, HANGING),
        (2.1, HANGING),
        (2.6, apart),
        (2.8, clap),
        (3.0, apart),
        (3.2, clap),
        (3.3, clap),
        (3.75, beside),
        (4.1, on_hip),
    ]
    if side == "l":
        return [*keys, (6.3, on_hip), (SECONDS, HANGING)]
    return [*keys, (4.7, on_hip), (5.15, raised), (5.55, on_head), (6.1, on_head), (6.5, raised), (SECONDS, HANGING)]


def _foot_track(times: Array, side: int) -> Array:
    """[F, 3] from its place at rest. The first and last steps are half strides."""
    track = np.zeros((len(times), 3))
    for step in range(side, STEPS, 2):
        share = (times / STEP_SECONDS - step).clip(0, 1)
        track[:, 1] -= STEP_LENGTH * (1 if step in (0, STEPS - 1) else 2) * ease(share)
        track[:, 2] += 7 * np.sin(np.pi * share) ** 2
    return track


def _reach(world: Array, joints: Array, upper: int, start: Array, goal: Array, hint: Array, bend: Array) -> None:
    """Two-bone IK. The middle joint points along `hint`; at rest it would point along `bend`."""
    first, second = joints[upper + 1] - joints[upper], joints[upper + 2] - joints[upper + 1]
    a, b = np.linalg.norm(first), np.linalg.norm(second)
    span = np.linalg.norm(goal - start, axis=1, keepdims=True).clip(max=0.995 * (a + b))
    along, out, _ = np.moveaxis(frame_of(goal - start, hint), -1, 0)
    forward = (a**2 - b**2 + span**2) / (2 * span)
    middle = forward * along + np.sqrt(a**2 - forward**2) * out
    world[:, upper] = frame_of(middle, out) @ frame_of(first, bend).T
    world[:, upper + 1] = frame_of(span * along - middle, out) @ frame_of(second, bend).T


def perform(character: Character) -> Motion:
    times, joints = times_of(SECONDS), character.joints
    feet = [_foot_track(times, side) for side in range(2)]
    lead = (feet[0] - feet[1])[:, 1] / STEP_LENGTH
    root = joints[0] + (feet[0] + feet[1]) / 2 * (1, 1, 0)
    root[:, 2] -= 0.6 + 3.2 * lead**2
    return act_out(character, root, feet, [_hand_keys(character, side) for side in SIDES], 13 * lead)


def times_of(seconds: float) -> Array:
    return np.arange(round(seconds * FPS) + 1) / FPS


def act_out(
    character: Character, root: Array, feet: list[Array], hands: list[list[tuple[float, HandPose]]], swing: Array
) -> Motion:
    """Feet are offsets from rest. Hands are keyed as left ones, go with the root, and `swing` by so many cm."""
    times, joints = np.arange(len(root)) / FPS, character.joints
    world = np.tile(np.eye(3), (len(times), len(JOINTS), 1, 1))
    world[:, both("shoulder")] = from_rotation_vector(np.array([[0, SHOULDER_DROOP, 0], [0, -SHOULDER_DROOP, 0]]))
    starts = forward_kinematics(joints, Motion(world, root, FPS))[1]
    back = np.array([0.0, 1.0, 0.0])
    for number, side in enumerate(SIDES):
        thigh, arm, mirror = JOINT[f"thigh.{side}"], JOINT[f"upper_arm.{side}"], np.array([SIDE_SIGN[side], 1, 1])
        _reach(world, joints, thigh, starts[:, thigh], joints[thigh + 2] + feet[number], -back, -back)

        moments, poses = zip(*hands[number], strict=True)
        position = np.interp(times, moments, np.arange(len(moments)))
        index = np.minimum(position.astype(int), len(moments) - 2)
        table = np.array(poses) * mirror
        palm, fingers, facing, elbow = np.moveaxis(
            table[index] + ease(position - index)[:, None, None] * np.diff(table, axis=0)[index], 1, 0
        )
        palm += root - joints[0] + np.outer(-swing * SIDE_SIGN[side], back)
        hand = frame_of(fingers, facing) @ frame_of(mirror * (1, 0, 0), np.array([0.0, 0.0, -1.0])).T
        _reach(world, joints, arm, starts[:, arm], palm - hand @ (PALM * mirror), unit(elbow), back)
        world[:, arm + 2] = hand
        for finger in FINGERS:
            turn = (0, -0.3, 0.25) if finger == "thumb" else (0, 0.03, 0)
            for joint in (JOINT[name] for name in finger_joints(finger, side)):
                opening = from_rotation_vector(
                    np.array(turn) * (1, mirror[0], mirror[0]) * (finger != "thumb" or PARENTS[joint] == arm + 2)
                )
                world[:, joint] = world[:, PARENTS[joint]] @ opening
    return Motion(to_local(nearest_rotation(world), character.present), root, FPS)
