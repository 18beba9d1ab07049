"""What a creature stands on: the floor, and the scenery over it."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from ..geometry.obstacles import placed
from ..maths.tensors import tensor
from ..plan.things import SPACING, Piece

LEVEL = 0.5  # the least upward share of a normal, for skin to stand on it
COLUMN = 12  # discs that are looked at over and under a point


class Ground:
    """In a space whose unit is `size` in the shared one."""

    def __init__(self, pieces: Sequence[Piece] = (), size: float = 1.0) -> None:
        self.pieces, self.size = list(pieces), size
        self._turns = [piece.path[:1] * tensor([1.0, 1, 1, 0]) for piece in pieces]
        tops = (
            p.shape.points[p.shape.normals @ p.path[0, 2, :3].numpy() > LEVEL] @ p.path[0, :, :3].numpy().T
            for p in pieces
        )
        self._tops = [(KDTree(top[:, :2]), top[:, 2]) if len(top) else None for top in tops]

    def with_pieces(self, pieces: Sequence[Piece]) -> "Ground":
        """The same shapes on other paths need no new search trees."""
        if [piece.shape for piece in pieces] != [piece.shape for piece in self.pieces]:
            return Ground(pieces, self.size)
        moved = copy(self)
        moved.pieces = list(pieces)
        return moved

    def local(self, piece: Piece, points: Tensor, frames: slice) -> Tensor:
        """[F, P, 3] points of this space in the piece's own."""
        path = piece.path[frames]
        return (self.size * points - path[:, None, :, 3]) @ path[..., :3]

    def under(self, points: Tensor, step: float, frames: slice = slice(None)) -> Tensor:
        """[F, P] the height of the highest ground that is at most a `step` above each of the [F, P, 3] points."""
        heights = torch.zeros(points.shape[:2])
        for piece, turn, tops in zip(self.pieces, self._turns, self._tops, strict=True):
            if tops:
                own = placed(turn, self.local(piece, points, frames)).numpy()
                apart, discs = tops[0].query(own[..., :2], COLUMN, distance_upper_bound=1.5 * SPACING)
                rises = (tops[1][discs.clip(max=len(tops[1]) - 1)] - own[..., 2:]) / self.size
                highest = np.where(np.isfinite(apart) & (rises < step), rises, -np.inf).max(-1)
                heights = heights.maximum(points[..., 2] + tensor(highest))
        return heights
