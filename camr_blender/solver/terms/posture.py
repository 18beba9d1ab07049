"""The cost of leaving the copied pose, and of doing so abruptly.

Every weight is a lever in centimetres: a turn costs the square of the distance that the lever's end moves.
"""

import numpy as np
import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, JOINTS
from ..geometry.kinematics import FINGER_ROWS, PAIR, ROOT, Pose, carried_by, to_vector
from ..maths.tensors import made_once, smoothstep, tensor
from ..optimise.gauss_newton import NormalEquations, Spring

# Against the parent, against the world, and for smoothness: roughly the length of what the joint swings.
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
_ROOT_LEVERS = ((1.0, 1.0, 0.4), (0.0, 0.0, 0.0), (1.5, 1.5, 1.5))  # the hips rise and sink more freely than they stray
_FINGER_LEVERS = (12.0, 0.0, 6.0)
ON_SIDE, IDLE_FOOT = (0.4, 0.65), 0.2  # the sine of a foot's roll, and the share of its lever that is then left


@made_once
def squared_levers(device: torch.device) -> tuple[Tensor, ...]:
    """Three [27, 3] weights on a correction: local, world and smoothness."""
    joints = np.array([_LEVERS[name.partition(".")[0]] for name in JOINTS[:BODY_JOINTS]], float)
    fingers = np.tile(np.array(_FINGER_LEVERS)[:, None, None], (1, len(FINGER_ROWS), 3))
    levers = np.concatenate(
        [np.repeat(joints.T[..., None], 3, axis=2), np.array(_ROOT_LEVERS)[:, None], fingers], axis=1
    )
    return tensor(levers**2, device).unbind(0)


def feet_on_side(copied: Pose) -> Tensor:
    """[F, 2] from 0 to 1. Such a foot bears no weight, so it may turn and rise to make room."""
    return smoothstep(copied.rotations[:, PAIR["foot"], 2, 0].abs(), *ON_SIDE)


def world_weights(copied: Pose) -> Tensor:
    """[F, 22] squared levers against the world."""
    weights = squared_levers(copied.positions.device)[1][:ROOT, 0].repeat(len(copied.positions), 1)
    weights[:, PAIR["foot"]] *= (IDLE_FOOT**2) ** feet_on_side(copied)
    return weights


def world_deviation(pose: Pose, copied: Pose) -> Tensor:
    """[F, 22, 3] rotation vectors from the copied orientations."""
    return to_vector(pose.rotations[:, :BODY_JOINTS] @ copied.rotations[:, :BODY_JOINTS].mT)


def orientation_cost(pose: Pose, copied: Pose) -> Tensor:
    """[F] Σ (world lever · ‖log(R R_copyᵀ)‖)²."""
    return (world_weights(copied) * world_deviation(pose, copied).square().sum(2)).sum(1)


def add_orientation(equations: NormalEquations, pose: Pose, copied: Pose, axes: Tensor, joints: Tensor) -> None:
    """Turning a joint turns all that it carries away from their copied orientations."""
    carried, turning = carried_by(axes.device)[:BODY_JOINTS, joints], 3 * len(joints)
    held, columns = (world_weights(copied)[..., None] * carried).mT, axes.transpose(1, 2).flatten(2)
    shared = (held @ carried).repeat_interleave(3, 1).repeat_interleave(3, 2)
    equations.hessian[:, :turning, :turning] += (columns.mT @ columns) * shared
    equations.gradient[:, :turning] += ((held @ world_deviation(pose, copied))[:, :, None] @ axes).flatten(1)


def moved_by(before: Tensor, after: Tensor) -> Tensor:
    """[F] roughly the cm by which the joint that changed most has moved what it carries."""
    levers = squared_levers(after.device)[2][: after.shape[1]]
    return (levers * (after - before).square()).sum(2).amax(1).sqrt()


def posture_cost(correction: Tensor, pose: Pose, copied: Pose) -> Tensor:
    """[F] E_weak: Σ (local lever · ‖δ‖)², and the orientation's cost."""
    return Spring(squared_levers(correction.device)[0][: ROOT + 1]).cost(correction) + orientation_cost(pose, copied)


def roughness_cost(correction: Tensor, weight: Tensor | float) -> Tensor:
    """[F − 2, ...] Σ weight · (lever · second difference of the correction)², along the first axis."""
    bend = correction[2:] - 2 * correction[1:-1] + correction[:-2]
    return (weight * squared_levers(correction.device)[2][: ROOT + 1] * bend.square()).sum((-1, -2))
