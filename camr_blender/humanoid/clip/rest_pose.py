"""Whether a source's rest pose can be trusted, and the anatomy in one that can."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..pose import blend_skin
from ..rig.anatomy import Anatomy, rest_heads
from ..rig.binding import moved
from ..rig.reference import upright_axes
from ..rotations import nearest_rotation, rotate, transposed, unit
from ..skeleton import BODY_JOINTS, JOINT, MIRRORED, both, leg_length
from ..types import Array

CALIBRATION_SPEED = 3.5  # body sizes a second; nobody starts a move from a T pose that fast
LOPSIDED = 0.075  # leg lengths between a joint and its mirrored twin, at most, in a pose that was modelled
SAME_POSE = 0.03  # between rotation matrices


def rest_up(anatomy: Anatomy) -> Array:
    """The axis of the armature that its rest pose stands along, in the world."""
    axes = anatomy.rig.axes
    return unit(axes @ upright_axes(rest_heads(anatomy) @ np.linalg.inv(axes).T, np.eye(3))[0][:, 2])


def is_pose(anatomy: Anatomy) -> bool:
    """False for the rest poses of BVH files that lay every bone along one axis."""
    heads = rest_heads(anatomy)
    up = unit(heads[JOINT["head"]] - heads[0])
    legs = unit(heads[both("foot")] - heads[both("thigh")]) @ up
    arms = unit(heads[both("forearm")] - heads[both("upper_arm")])
    across = unit(np.subtract(*heads[both("thigh")]))
    shoulders = unit(np.subtract(*heads[both("upper_arm")]))
    return bool(
        legs.max() < -0.2
        and across @ shoulders > 0.5
        and (arms @ up).max() < 0.9
        and (arms @ across * (1, -1)).min() > -0.7
    )


def looks_modelled(anatomy: Anatomy) -> bool:
    """Standing straight, with both sides alike."""
    heads = rest_heads(anatomy)
    axes, standing = upright_axes(heads, anatomy.rig.axes)
    body, leg = (heads[:BODY_JOINTS] - heads[0]) @ axes, leg_length(heads)
    lopsided = np.linalg.norm(body - body[MIRRORED[:BODY_JOINTS]] * (-1, 1, 1), axis=1).max() / leg
    straight = -body[both("foot"), 2].max() > 0.88 * leg
    return bool(standing and straight and lopsided < LOPSIDED and is_pose(anatomy))


def _arms_spread(heads: Array) -> bool:
    """As in a T or an A pose."""
    up = unit(heads[JOINT["head"]] - heads[0])
    arms = unit(heads[both("hand")] - heads[both("upper_arm")])
    return bool(arms[0] @ arms[1] < 0.4 and abs(np.subtract(*arms @ up)) < 0.05 and (arms @ up).max() < 0.2)


def looks_calibrated(anatomy: Anatomy) -> bool:
    """A T or an A pose: the arms are straight, and out to the sides."""
    heads = rest_heads(anatomy)
    axes = upright_axes(heads, anatomy.rig.axes)[0]
    upper, lower = (unit(heads[both(b)] - heads[both(a)]) @ axes for a, b in pairwise(("upper_arm", "forearm", "hand")))
    straight = (upper * lower).sum(1).min() > 0.75 or (anatomy.bones[both("hand")] < 0).any()
    return bool(straight and np.abs(upper[:, 1]).max() < 0.35 and (upper[:, 0] * (1, -1)).min() > 0.5)


def rests_in_a_frame(anatomy: Anatomy, poses: Array) -> bool:
    """Whether one of the [F, 52, 4, 4] poses has every joint as it is at rest."""
    joints = np.flatnonzero(anatomy.bones[:BODY_JOINTS] >= 0)
    changes = poses[:, joints, :3, :3] @ np.linalg.inv(anatomy.rig.rest[anatomy.bones[joints], :3, :3])
    turns = nearest_rotation(changes)
    return bool(np.abs(transposed(turns[:, :1]) @ turns - np.eye(3)).max((1, 2, 3)).min() < SAME_POSE)


def calibration_frames(heads: Array, fps: float) -> int:
    """How many of a clip's first frames are a T or an A pose and the snap out of it, which resampling may spread."""
    body = heads[:, :BODY_JOINTS] - heads[:, :1]
    speeds = np.linalg.norm(np.diff(body, axis=0), axis=-1).max(1) * fps / np.ptp(body[0], axis=0).max()
    if len(speeds) < 2 or not _arms_spread(body[0]) or speeds[0] < max(CALIBRATION_SPEED, 2.5 * np.median(speeds[1:])):
        return 0
    return int(np.argmin(speeds > max(CALIBRATION_SPEED, 0.4 * speeds[0]))) or 1


def resting_in(anatomy: Anatomy, pose: Array) -> Anatomy:
    """With its joints' bones at these [52, 4, 4] world matrices, and all that rides on them."""
    rig, flesh = anatomy.rig, anatomy.flesh
    moves = pose @ np.linalg.inv(rig.rest[anatomy.bones])
    moves[anatomy.bones < 0] = np.eye(4)
    carried = moves[anatomy.owners]
    rig = replace(rig, rest=carried @ rig.rest, tails=rotate(carried[:, :3, :3], rig.tails) + carried[:, :3, 3])
    flesh = flesh and replace(flesh, vertices=blend_skin(flesh.vertices, flesh.weights, moves[:, :3]))
    return replace(anatomy, rig=rig, flesh=flesh)


def moved_whole(anatomy: Anatomy, move: Array) -> Anatomy:
    rig, flesh = anatomy.rig, anatomy.flesh
    rig = replace(rig, rest=move @ rig.rest, tails=moved(move, rig.tails), placement=move @ rig.placement)
    return replace(anatomy, rig=rig, flesh=flesh and replace(flesh, vertices=moved(move, flesh.vertices)))
