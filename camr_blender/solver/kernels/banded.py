"""Solves for all frames at once, when frames are coupled only by a penalty on their differences."""

import math

import numpy as np

from ...humanoid.types import Array
from .compiling import kernel

AT_ONCE = 4  # columns that one pass takes off, which saves most of the loads and stores


@kernel
def solve_smooth(blocks: Array, acceleration: Array, velocity: Array, values: Array) -> Array:
    """x for (blockdiag(blocks) + Dᵀ W D + Eᵀ V E) x = values, by a banded Cholesky; NaN if that fails.

    D takes second differences along the frames, and E first ones. `blocks` is [F, n, n], W is the [F − 2, n]
    `acceleration`, and V the [F − 1, n] `velocity`.
    """
    frames, size = values.shape
    total, reach = frames * size, min(2, frames) * size
    # Row c has column c of the factor, from the diagonal down. Spare rows and columns are zero.
    band, solution = np.zeros((total + AT_ONCE, reach + AT_ONCE), np.float32), values.copy().reshape(-1)
    column = np.empty(reach + 1, np.float32)
    for at in range(total):
        frame, own = at // size, at % size
        column[:] = 0
        for below in range(size - own):
            column[below] = blocks[frame, own, own + below]
        for first in range(max(frame - 2, 0), min(frame + 1, frames - 2)):
            for other in range(frame - first, 3):
                signs = (1 - 3 * (frame - first == 1)) * (1 - 3 * (other == 1))
                column[(first + other - frame) * size] += signs * acceleration[first, own]
        for first in range(max(frame - 1, 0), min(frame + 1, frames - 1)):
            column[0] += velocity[first, own]
            column[size] -= velocity[first, own] * (first == frame)
        for back in range(1, min(at, reach) + 1, AT_ONCE):
            row, start = np.uint64(at + AT_ONCE - back), np.uint64(back)
            one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
            a, b = band[row, start], band[row - one, start + one]
            c, d = band[row - two, start + two], band[row - three, start + three]
            if a or b or c or d:
                for below in range(np.uint64(reach + 1 - back)):
                    near = a * band[row, start + below] + b * band[row - one, start + one + below]
                    far = c * band[row - two, start + two + below] + d * band[row - three, start + three + below]
                    column[below] -= near + far
        scale = np.float32(1 / math.sqrt(column[0]) if column[0] > 0 else np.nan)
        solution[at] *= scale
        for below in range(reach + 1):
            band[at + AT_ONCE, below] = scale * column[below]
        for below in range(1, min(reach + 1, total - at)):
            solution[at + below] -= band[at + AT_ONCE, below] * solution[at]
    for at in range(total - 1, -1, -1):
        known = np.float32(0)
        for below in range(1, min(reach + 1, total - at)):
            known += band[at + AT_ONCE, below] * solution[at + below]
        solution[at] = (solution[at] - known) / band[at + AT_ONCE, 0]
    return solution.reshape(frames, size)
