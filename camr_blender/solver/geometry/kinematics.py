"""The forward kinematics layer, and corrections to a copied pose.

A correction is [F, 23, 3]: a rotation vector for each body joint, then the root's offset in centimetres. The hips turn
about their own copied axes, and every other joint about its parent's. Later stages add four rows for the fingers: for
each hand, the curl of its five fingers and the spread of its thumb.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ...humanoid.skeleton import (
    ARM,
    BODY_JOINTS,
    CARRIED_BY,
    FINGERS,
    JOINT,
    JOINTS,
    LEG,
    PARENTS,
    SIDE_SIGN,
    SIDES,
    THUMB_DIRECTION,
    both,
    finger_joints,
    lineage,
)
from ...humanoid.types import Motion
from ..maths.tensors import constant, indices, length, made_once, tensor

ROOT = BODY_JOINTS  # the row of a correction that holds the root's offset
FINGER_ROWS = list(range(ROOT + 1, ROOT + 5))
# The left and the right joint of each name. Unlike a list, a slice needs no upload to a GPU.
PAIR = {name: slice(both(name)[0], both(name)[1] + 1, len(limb)) for limb in (ARM, LEG) for name in limb}
_AXIS_AND_TRACE = (
    (0, 0, 0, 0, 0, -1, 0, 1, 0),
    (0, 0, 1, 0, 0, 0, -1, 0, 0),
    (0, -1, 0, 1, 0, 0, 0, 0, 0),
    (1, 0, 0, 0, 1, 0, 0, 0, 1),
)
CURL_SHARES = (1.0, 0.8, 0.5)  # of a finger's three joints


@dataclass(frozen=True)
class MotionTensors:
    """A `Motion` as tensors."""

    rotations: Tensor  # [F, 52, 3, 3] relative to parents
    root: Tensor  # [F, 3]

    @staticmethod
    def of(motion: Motion, device: torch.device | str) -> "MotionTensors":
        return MotionTensors(tensor(motion.rotations, device), tensor(motion.root, device))

    def as_motion(self, fps: float) -> Motion:
        return Motion(self.rotations.cpu().double().numpy(), self.root.cpu().double().numpy(), fps)


@dataclass(frozen=True)
class Pose:
    """Joints in standard space; J is 22, or 52 with the fingers."""

    rotations: Tensor  # [F, J, 3, 3]
    positions: Tensor  # [F, J, 3]


@made_once
def carried_by(device: torch.device) -> Tensor:
    """[52, 52]: one where the column's joint is the row's joint or an ancestor of it."""
    return tensor(CARRIED_BY, device)


@made_once
def finger_axes(device: torch.device) -> Tensor:
    """[12, 30, 3] the rotation vector of each finger joint for a unit of each value in the fingers' rows."""
    axes = np.zeros((len(SIDES), len(FINGERS) + 1, len(JOINTS), 3))
    for hand, side in enumerate(SIDES):
        mirror = np.array([SIDE_SIGN[side], 1, 1])
        for number, finger in enumerate(FINGERS):
            along = mirror * (THUMB_DIRECTION if finger == "thumb" else (1, 0, 0))
            joints = [JOINT[name] for name in finger_joints(finger, side)]
            axes[hand, number, joints] = np.outer(CURL_SHARES, np.cross(along, (0, 0, -1)))
        axes[hand, -1, JOINT[f"thumb1.{side}"]] = (0, 0, -SIDE_SIGN[side])
    return tensor(axes.reshape(-1, len(JOINTS), 3)[:, BODY_JOINTS:], device)


def rotate(matrices: Tensor, vectors: Tensor) -> Tensor:
    if matrices.requires_grad or vectors.requires_grad:  # fewer operations to go back through
        return (matrices * vectors[..., None, :]).sum(-1)
    x, y, z = vectors[..., None].unbind(-2)
    return (matrices[..., 0] * x).addcmul_(matrices[..., 1], y).addcmul_(matrices[..., 2], z)


def cross_matrix(vectors: Tensor) -> Tensor:
    return (vectors.reshape(-1, 3) @ constant(_AXIS_AND_TRACE[:3], vectors).to(vectors.dtype)).view(*vectors.shape, 3)


def to_matrix(vectors: Tensor) -> Tensor:
    angle = length(vectors)[..., None, None]
    half, turning = (angle / 2).sin() / angle, (angle.sin() / angle) * cross_matrix(vectors)
    turning = turning.addcmul(2 * half * half * vectors[..., None], vectors[..., None, :])
    return turning.addcmul(angle.cos(), torch.eye(3, device=vectors.device))


def to_vector(matrices: Tensor) -> Tensor:
    """The rotation vector of a turn short of 180 degrees."""
    axis, trace = (matrices.flatten(-2) @ constant(_AXIS_AND_TRACE, matrices).T / 2).split(3, -1)
    sine = length(axis)[..., None]
    return axis * (torch.atan2(sine, trace - 0.5) / sine)


def corrected(clip: MotionTensors, correction: Tensor) -> MotionTensors:
    turns = to_matrix(correction[:, :ROOT])
    local = clip.rotations
    rotations = [local[:, :1] @ turns[:, :1], turns[:, 1:] @ local[:, 1:BODY_JOINTS], local[:, BODY_JOINTS:]]
    if correction.shape[1] > ROOT + 1:
        curls = correction[:, ROOT + 1 :].flatten(1) @ finger_axes(correction.device).flatten(1)
        rotations[2] = to_matrix(curls.unflatten(1, (-1, 3))) @ rotations[2]
    return MotionTensors(torch.cat(rotations, 1), clip.root + correction[:, ROOT])


def rebased(correction: Tensor, clip: MotionTensors, other: MotionTensors) -> Tensor:
    """The correction of an `other` clip that gives the same poses. Their hips turn alike, and so do their fingers."""
    turns = to_matrix(correction[:, 1:ROOT]) @ clip.rotations[:, 1:ROOT] @ other.rotations[:, 1:ROOT].mT
    shift = correction[:, ROOT] + clip.root - other.root
    return torch.cat([correction[:, :1], to_vector(turns), shift[:, None], correction[:, ROOT + 1 :]], 1)


@cache
def _generations(count: int) -> tuple[list[tuple[list[int], list[int]]], list[int]]:
    """The joints at each depth with their parents' places in the depth above, and each joint's place in them all."""
    depths = [len(lineage(joint)) for joint in range(count)]
    levels = [[joint for joint in range(count) if depths[joint] == depth] for depth in range(1, max(depths) + 1)]
    steps = [(level, [above.index(PARENTS[joint]) for joint in level]) for above, level in pairwise(levels)]
    return steps, np.argsort(np.concatenate(levels)).tolist()


def forward_kinematics(joints: Tensor, clip: MotionTensors, count: int = BODY_JOINTS) -> Pose:
    """Pose the first `count` joints. `joints` is the reference pose: [52, 3], or one for each frame."""
    steps, order = _generations(count)
    local = clip.rotations[:, :count].transpose(0, 1).contiguous()
    levels = [local[:1]]
    for level, above in steps:
        levels.append(levels[-1].index_select(0, indices(above, local)) @ local.index_select(0, indices(level, local)))
    world = torch.cat(levels).index_select(0, indices(order, local))
    parents = indices([max(parent, 0) for parent in PARENTS[:count]], world)
    bones = (joints[..., :count, :] - joints[..., parents, :]).view(-1, count, 3).transpose(0, 1)
    reach = carried_by(joints.device)[:count, :count] @ rotate(world.index_select(0, parents), bones).flatten(1)
    positions = clip.root + reach.view(count, -1, 3)
    return Pose(world.transpose(0, 1).contiguous(), positions.transpose(0, 1).contiguous())


def full_pose(joints: Tensor, clip: MotionTensors) -> Pose:
    return forward_kinematics(joints, clip, len(JOINTS))
