"""Solves for all frames at once when frames are coupled only by a smoothness penalty.

Cyclic reduction works on every other block at the same time, so it needs no loop over frames and runs on any device.
"""

import torch
from torch import Tensor


class SmoothSystem:
    """The matrix blockdiag(blocks) + Dᵀ W D + Eᵀ V E, factorised. D takes second differences along frames, E first."""

    def __init__(self, blocks: Tensor, smoothness: Tensor, steadiness: Tensor | None = None) -> None:
        """`blocks` is [F, n, n], positive definite; `smoothness` is W, [F − 2, n]; `steadiness` is V, [F − 1, n]."""
        self._frames, size = blocks.shape[:2]
        frames = self._frames + self._frames % 2
        weight = smoothness.new_zeros(frames + 2, size)
        weight[2 : 2 + len(smoothness)] = smoothness
        drag = smoothness.new_zeros(frames + 1, size)
        if steadiness is not None:
            drag[1 : self._frames] = steadiness
        own = weight[2:] + 4 * weight[1:-1] + weight[:-2] + drag[1:] + drag[:-1]
        own = blocks + torch.diag_embed(own)[: self._frames]
        own = torch.cat([own, torch.eye(size, device=own.device).expand(frames - self._frames, -1, -1)])
        next_frame, after_next = (
            torch.diag_embed(-2 * (weight[2:] + weight[1:-1]) - drag[1:]),
            torch.diag_embed(weight[2:]),
        )
        # Two frames to a block make the matrix block tridiagonal.
        diagonal = _two_by_two(own[::2], next_frame[::2], next_frame[::2], own[1::2])
        upper = _two_by_two(after_next[::2], torch.zeros_like(own[::2]), next_frame[1::2], after_next[1::2])[:-1]

        self._levels = []
        while len(diagonal) > 1:
            factor = torch.linalg.cholesky_ex(diagonal[1::2]).L
            left = torch.linalg.solve_triangular(factor, upper[::2].mT, upper=False)
            right = torch.linalg.solve_triangular(factor[: len(upper[1::2])], upper[1::2], upper=False)
            diagonal = diagonal[::2].clone()
            diagonal[: len(left)] -= left.mT @ left
            diagonal[1:] -= right.mT @ right
            upper = -left[: len(right)].mT @ right
            self._levels.append((factor, left, right))
        self._last = torch.linalg.cholesky_ex(diagonal).L

    def solve(self, values: Tensor) -> Tensor:
        """[F, n] to [F, n]."""
        size = values.shape[1]
        values = torch.cat([values, values.new_zeros(self._frames % 2, size)]).view(-1, 2 * size, 1)
        eliminated = []
        for factor, left, right in self._levels:
            odd = torch.linalg.solve_triangular(factor, values[1::2], upper=False)
            values = values[::2].clone()
            values[: len(left)] -= left.mT @ odd
            values[1:] -= right.mT @ odd[: len(right)]
            eliminated.append(odd)
        half_solved = torch.linalg.solve_triangular(self._last, values, upper=False)
        solution = torch.linalg.solve_triangular(self._last.mT, half_solved, upper=True)
        for (factor, left, right), odd in zip(reversed(self._levels), reversed(eliminated), strict=True):
            odd = odd - left @ solution[: len(left)]
            odd[: len(right)] -= right @ solution[1:]
            merged = solution.new_empty(len(solution) + len(odd), 2 * size, 1)
            merged[::2], merged[1::2] = solution, torch.linalg.solve_triangular(factor.mT, odd, upper=True)
            solution = merged
        return solution.reshape(-1, size)[: self._frames]


def _two_by_two(a: Tensor, b: Tensor, c: Tensor, d: Tensor) -> Tensor:
    return torch.cat([torch.cat([a, b], 2), torch.cat([c, d], 2)], 1)
