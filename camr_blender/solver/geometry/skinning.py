"""Linear blend skinning of points that lie in runs, such as a body's parts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ...humanoid.types import Array, Character
from ..kernels.posing import skinned
from ..maths.tensors import tensor
from .kinematics import Pose


@dataclass(frozen=True)
class Skin:
    """A run has a block for each joint that any of its points follows."""

    basis: Tensor  # [7, all blocks' points] each point from the joint, a one, and its normal; all times its weight
    blocks: Tensor  # [B, 4] the joint, the run's first point and its length, and the block's first column
    starts: Tensor  # [runs + 1]

    def posed(self, pose: Pose) -> tuple[Tensor, Tensor, Tensor]:
        """[F, N, 3] points and normals, and [F, runs, 2, 3] lowest and highest corners. The pose has every joint."""
        points, normals, boxes = skinned(self.basis, self.blocks, self.starts, pose.rotations, pose.positions)
        return points, normals, boxes


def make_skin(character: Character, points: Array, normals: Array, weights: Array, counts: Sequence[int]) -> Skin:
    """Of [N, 3] bound points with their [N, joints] weights, in runs of these lengths."""
    starts, columns, blocks, done = np.cumsum([0, *counts]), [], [], 0
    for first, count in zip(starts, counts, strict=False):
        run = slice(first, first + count)
        for joint in np.flatnonzero(weights[run].any(0)):
            turn, shift = character.bind[joint, :, :3], character.bind[joint, :, 3] - character.joints[joint]
            own = np.column_stack([points[run] @ turn.T + shift, np.ones(count), normals[run] @ turn.T])
            columns.append(own * weights[run, joint, None])
            blocks.append((joint, first, count, done))
            done += count
    return Skin(tensor(np.concatenate([np.zeros((0, 7)), *columns]).T.copy()), tensor(blocks), tensor(starts))


def mesh_skin(character: Character) -> Skin:
    """All of its vertices, in one run."""
    return make_skin(
        character, character.vertices, 0 * character.vertices, character.weights, [len(character.vertices)]
    )
