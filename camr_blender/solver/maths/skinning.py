"""The linear blend skinning layer, as one matrix product for all frames."""

import numpy as np
import torch
from torch import Tensor

from ...humanoid.types import Array, Character
from .kinematics import Pose
from .tensors import tensor


def point_basis(character: Character, points: Array, weights: Array) -> Tensor:
    """[N, 52, 4]: each bound point relative to each joint in homogeneous form, times that joint's weight."""
    local = np.einsum("jab,nb->nja", character.bind[..., :3], points) + character.bind[..., 3] - character.joints
    return tensor(np.concatenate([local, np.ones_like(local[..., :1])], -1) * weights[..., None])


def direction_basis(character: Character, directions: Array, weights: Array) -> Tensor:
    """[N, 52, 3]: as `point_basis`, for normals."""
    return tensor(np.einsum("jab,nb->nja", character.bind[..., :3], directions) * weights[..., None])


def skin(basis: Tensor, pose: Pose) -> Tensor:
    """[F, N, 3] points or directions, by the kind of basis. The pose must include the fingers."""
    transforms = torch.cat([pose.rotations, pose.positions[..., None]], -1)[..., : basis.shape[-1]]
    return (transforms.transpose(1, 2).flatten(2) @ basis.flatten(1).T).transpose(1, 2).contiguous()
