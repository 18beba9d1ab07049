"""Poses, and corrections to a copied pose as `model.skeleton` lays them out."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.skeleton import ARM, BODY_JOINTS, CARRIED_BY, LEG, both
from ...humanoid.types import Motion
from ..kernels import posing
from ..maths.tensors import constant, dot, length, made_once, tensor, unit
from ..model.humanoid import HUMANOID
from ..model.skeleton import Skeleton

ROOT = BODY_JOINTS  # the row of a humanoid's correction that holds the root's offset
FINGER_ROWS = list(range(ROOT + 1, ROOT + 5))
# The left and the right joint of each name. Unlike a list, a slice copies nothing.
PAIR = {name: slice(both(name)[0], both(name)[1] + 1, len(limb)) for limb in (ARM, LEG) for name in limb}
_AXIS_AND_TRACE = (
    (0, 0, 0, 0, 0, -1, 0, 1, 0),
    (0, 0, 1, 0, 0, 0, -1, 0, 0),
    (0, -1, 0, 1, 0, 0, 0, 0, 0),
    (1, 0, 0, 0, 1, 0, 0, 0, 1),
)


@dataclass(frozen=True)
class MotionTensors:
    """A `Motion` as tensors."""

    rotations: Tensor  # [F, 52, 3, 3] relative to parents
    root: Tensor  # [F, 3]

    @staticmethod
    def of(motion: Motion) -> "MotionTensors":
        return MotionTensors(tensor(motion.rotations), tensor(motion.root))

    def as_motion(self, fps: float) -> Motion:
        return Motion(self.rotations.cpu().double().numpy(), self.root.cpu().double().numpy(), fps)


@dataclass(frozen=True)
class Pose:
    """Joints in standard space; J is 22, or 52 with the fingers."""

    rotations: Tensor  # [F, J, 3, 3]
    positions: Tensor  # [F, J, 3]


@made_once
def carried_by() -> Tensor:
    """[52, 52]: one where the column's joint is the row's joint or an ancestor of it."""
    return tensor(CARRIED_BY)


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


def corrected(clip: MotionTensors, correction: Tensor, skeleton: Skeleton = HUMANOID) -> MotionTensors:
    return MotionTensors(*posing.corrected(clip.rotations, clip.root, correction, skeleton.turning, skeleton.curls))


def within_bounds(copy: MotionTensors, correction: Tensor, skeleton: Skeleton = HUMANOID) -> Tensor:
    """With each joint that has passed a bound brought back to it. This bounds the steps, so no term can outbid it."""
    allowed: Tensor = posing.bounded(copy.rotations, correction, skeleton.most_turns, skeleton.bones)
    return allowed


def twists_of(copy: MotionTensors, correction: Tensor, skeleton: Skeleton = HUMANOID) -> Tensor:
    """[F, joints] radians about each bone."""
    turns, bones = correction[:, : skeleton.root], rotate(copy.rotations[:, : skeleton.root], skeleton.bones)
    return 2 * ((length(turns) / 2).tan() * dot(unit(turns), bones)).atan()


def rebased(correction: Tensor, clip: MotionTensors, other: MotionTensors) -> Tensor:
    """The correction of an `other` clip that gives the same poses. Their hips turn alike, and so do their fingers."""
    turns = to_matrix(correction[:, 1:ROOT]) @ clip.rotations[:, 1:ROOT] @ other.rotations[:, 1:ROOT].mT
    shift = correction[:, ROOT] + clip.root - other.root
    return torch.cat([correction[:, :1], to_vector(turns), shift[:, None], correction[:, ROOT + 1 :]], 1)


def forward_kinematics(joints: Tensor, clip: MotionTensors, skeleton: Skeleton = HUMANOID) -> Pose:
    """Of the joints that turn freely. `joints` is the reference pose."""
    return Pose(*posing.chained(skeleton.parents, joints, clip.rotations, clip.root, skeleton.turning))


def full_pose(joints: Tensor, clip: MotionTensors, skeleton: Skeleton = HUMANOID) -> Pose:
    return Pose(*posing.chained(skeleton.parents, joints, clip.rotations, clip.root, len(skeleton.parents)))
