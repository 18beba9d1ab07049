"""The linear blend skinning layer, as one matrix product for all frames."""

from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class SkinRun:
    """Some points, with only the joints that they follow."""

    joints: Tensor
    points: Tensor  # [n, 4 · joints] of their basis
    normals: Tensor  # likewise, with zeros for the shifts


def skin_run(points: Tensor, normals: Tensor) -> SkinRun:
    joints = points[..., 3].any(0).nonzero()[:, 0]
    return SkinRun(joints, points[:, joints].flatten(1), torch.nn.functional.pad(normals[:, joints], (0, 1)).flatten(1))


def skin_runs(runs: Sequence[SkinRun], pose: Pose) -> tuple[Tensor, Tensor]:
    """[N, F, 3] points and normals, without gradients."""
    columns = torch.cat([pose.rotations, pose.positions[..., None]], -1).detach().permute(1, 3, 0, 2).flatten(2)
    counts = [len(run.points) for run in runs]
    points, normals = columns.new_empty(2, sum(counts), columns.shape[2])
    for run, some_points, some_normals in zip(runs, points.split(counts), normals.split(counts), strict=True):
        own = columns.index_select(0, run.joints).flatten(0, 1)
        torch.mm(run.points, own, out=some_points)
        torch.mm(run.normals, own, out=some_normals)
    return points.unflatten(1, (-1, 3)), normals.unflatten(1, (-1, 3))
