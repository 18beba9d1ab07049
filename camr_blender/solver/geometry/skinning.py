"""The linear blend skinning layer, as one matrix product for all frames."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...humanoid.types import Array, Character
from ..maths.tensors import tensor
from .kinematics import Pose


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


def skin_runs(basis: Tensor, pose: Pose, runs: Sequence[tuple[slice, int]]) -> Tensor:
    """As `skin`, without gradients, where each run of points follows only so many of the first joints.

    In memory the result is [N, F, 3], which saves transposing it.
    """
    width = basis.shape[-1]
    transforms = torch.cat([pose.rotations, pose.positions[..., None]], -1)[..., :width]
    columns = transforms.detach().permute(1, 3, 0, 2).reshape(-1, 3 * len(transforms))
    skinned = columns.new_empty(len(basis), columns.shape[1])
    for rows, joints in runs:
        torch.mm(basis.flatten(1)[rows, : joints * width], columns[: joints * width], out=skinned[rows])
    return skinned.unflatten(1, (-1, 3)).transpose(0, 1)
