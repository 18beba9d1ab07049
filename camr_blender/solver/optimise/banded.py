"""Solves for all frames at once when frames are coupled only by a smoothness penalty.

A CPU uses LAPACK's banded Cholesky. Cyclic reduction needs five times the arithmetic, but works on every other block at
the same time, which suits a GPU.
"""

import ctypes
from functools import cache
from typing import Any

import torch
from scipy.linalg import cython_lapack
from torch import Tensor


def solve_smooth(blocks: Tensor, acceleration: Tensor, velocity: Tensor, values: Tensor) -> Tensor:
    """Solves a `SmoothSystem` for [F, n] values. The solution is NaN if the matrix is not positive definite."""
    if not blocks.is_cpu or blocks.dtype != torch.float32:
        return SmoothSystem(blocks, acceleration, velocity).solve(values)
    frames, size = values.shape
    own, next_frame, after_next = _couplings(acceleration, velocity, frames)
    # Each row holds a column of the matrix from the diagonal down.
    padded = torch.cat([blocks, blocks.new_zeros(frames, size, size)], 2)
    band = blocks.new_zeros(frames, size, 2 * size + 1)
    band[..., :size] = padded.as_strided((frames, size, size), (2 * size * size, 2 * size + 1, 1))
    band[..., 0] += own
    band[..., size], band[..., 2 * size] = next_frame, after_next
    solution, failed = values.clone(memory_format=torch.contiguous_format), ctypes.c_int()
    count, reach, one, width = (ctypes.byref(ctypes.c_int(n)) for n in (frames * size, 2 * size, 1, 2 * size + 1))
    _spbsv()(b"L", count, reach, one, band.data_ptr(), width, solution.data_ptr(), count, ctypes.byref(failed))
    return torch.full_like(values, torch.nan) if failed.value else solution


@cache
def _spbsv() -> Any:
    """scipy's own wrapper of this routine holds the interpreter's lock, which would stop every other window."""
    capsule = cython_lapack.__pyx_capi__["spbsv"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 9)(address)


def _couplings(acceleration: Tensor, velocity: Tensor, frames: int) -> tuple[Tensor, Tensor, Tensor]:
    """[frames, n] how each value is tied to itself, to the next frame's and to the one after."""
    weight, drag = (acceleration.new_zeros(frames + extra, acceleration.shape[1]) for extra in (2, 1))
    weight[2 : 2 + len(acceleration)], drag[1 : 1 + len(velocity)] = acceleration, velocity
    own = weight[2:] + 4 * weight[1:-1] + weight[:-2] + drag[1:] + drag[:-1]
    return own, -2 * (weight[2:] + weight[1:-1]) - drag[1:], weight[2:]


class SmoothSystem:
    """The matrix blockdiag(blocks) + Dᵀ W D + Eᵀ V E, factorised. D takes second differences along frames, E first."""

    def __init__(self, blocks: Tensor, acceleration: Tensor, velocity: Tensor) -> None:
        """`blocks` is [F, n, n], positive definite; `acceleration` is W, [F − 2, n]; `velocity` is V, [F − 1, n]."""
        self._frames, size = blocks.shape[:2]
        frames = self._frames + self._frames % 2
        own, next_frame, after_next = map(torch.diag_embed, _couplings(acceleration, velocity, frames))
        padding = torch.eye(size, device=own.device).expand(frames - self._frames, -1, -1)
        own = torch.cat([blocks + own[: self._frames], padding])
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
