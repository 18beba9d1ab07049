"""Filters along the frames of [F, N] values. The first and the last frame go on for ever."""

import math

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import kernel


@kernel
def smoothsteps(values: Array, zero_at: float, one_at: float) -> Array:
    """Of [N] values."""
    shares = np.empty_like(values)
    for at in range(len(values)):
        shares[at] = v.smoothstep(np.float64(values[at]), zero_at, one_at)
    return shares


@kernel
def blurred(values: Array, sigma: float) -> Array:
    reach, total, result = int(3 * sigma) + 1, 0.0, np.zeros_like(values)
    for step in range(-reach, reach + 1):
        total += math.exp(-0.5 * (step / sigma) ** 2)
    for step in range(-reach, reach + 1):
        share = np.float32(math.exp(-0.5 * (step / sigma) ** 2) / total)
        for frame in range(len(values)):
            other = min(max(frame + step, 0), len(values) - 1)
            for at in range(values.shape[1]):
                result[frame, at] += share * values[other, at]
    return result


@kernel
def dilated(values: Array, reach: int) -> Array:
    result = values.copy()
    for frame in range(len(values)):
        for other in range(max(frame - reach, 0), min(frame + reach + 1, len(values))):
            for at in range(values.shape[1]):
                result[frame, at] = max(result[frame, at], values[other, at])
    return result


@kernel
def over_runs(values: Array, inside: Array, sums: bool) -> Array:
    """The sum, or else the greatest, over each run of frames that are `inside`; and zero on the others."""
    result = np.zeros_like(values)
    for at in range(values.shape[1]):
        first, reduced = 0, 0.0
        for frame in range(len(values) + 1):
            if frame < len(values) and inside[frame, at]:
                reduced = reduced + values[frame, at] if sums else max(reduced, values[frame, at])
            else:
                for earlier in range(first, frame):
                    result[earlier, at] = reduced
                first, reduced = frame + 1, 0.0
    return result
