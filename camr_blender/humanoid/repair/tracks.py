"""Filters and fits for values over time. The first axis is always the frames."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..types import Array

WINDOW = 256  # frames that are worked on at once, so that memory stays flat


def smoothstep(values: Array | float, zero: float, one: float) -> Array:
    share = np.clip((values - zero) / (one - zero), 0, 1)
    return np.asarray(share * share * (3 - 2 * share))


def runs(mask: Array) -> list[range]:
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def in_windows(count: int, margin: int, work: Callable[[slice], Array]) -> Array:
    """Joins what `work` gives for each window of frames, less the margins that it only needs to see."""
    whole = np.empty(0)
    for start in range(0, count, WINDOW):
        first = max(start - margin, 0)
        piece = work(slice(first, min(start + WINDOW + margin, count)))[start - first :][:WINDOW]
        whole = whole if start else np.empty((count, *piece.shape[1:]), piece.dtype)
        whole[start : start + WINDOW] = piece
    return whole


@lru_cache(32)
def _smoothing(count: int, sigma: float) -> Array:
    """A line is fitted round each frame, so that steady motion is not slowed at the clip's ends."""
    offsets = np.arange(count) - np.arange(count)[:, None]
    weights = np.exp(-0.5 * np.minimum(np.abs(offsets) / sigma, 8) ** 2)
    first, second = ((weights * offsets**power).sum(1, keepdims=True) for power in (1, 2))
    weights *= second + 1e-9 - first * offsets
    return weights / weights.sum(1, keepdims=True)


def smoothed(values: Array, sigma: float) -> Array:
    """A Gaussian filter over `sigma` frames."""
    flat = values.reshape(len(values), -1)

    def work(span: slice) -> Array:
        return _smoothing(span.stop - span.start, sigma).astype(flat.dtype) @ flat[span]

    return in_windows(len(values), int(6 * sigma) + 1, work).reshape(values.shape)


def neighbours(values: Array, reach: int) -> Array:
    """With a last axis for the frames within `reach`."""
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), "edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)


def velocities(values: Array) -> Array:
    """Per frame."""
    return np.gradient(values, axis=0) if len(values) > 1 else np.zeros_like(values)


def at_times(values: Array, times: Array) -> Array:
    """A Catmull-Rom curve through the frames, at any frame numbers. Beyond the ends it goes straight on."""
    inner = np.minimum([2, 1], len(values) - 1)
    padded = np.concatenate([2 * values[0] - values[inner], values, 2 * values[-1] - values[-1 - inner[::-1]]])
    whole = np.floor(times).astype(int).clip(-1, len(values) - 1)
    t = (times - whole).reshape(-1, *[1] * (values.ndim - 1)).astype(values.dtype)
    a, b, c, d = (padded[whole + shift] for shift in range(1, 5))
    return b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2


def fitted(*wishes: tuple[Array | float, Array | float], shape: tuple[int, ...]) -> Array:
    """Least squares over a track's values, its steps and its second differences: a weight and a target for each."""
    count = shape[0]
    bands, right = np.zeros((3, count + 2, *shape[1:])), np.zeros((count + 2, *shape[1:]))
    for (weight, target), stencil in zip(wishes, ((1,), (-1, 1), (1, -2, 1)), strict=True):
        rows = max(count + 1 - len(stencil), 0)
        for at, factor in enumerate(stencil):
            right[at : at + rows] += factor * weight * target
            for distance, other in enumerate(stencil[at:]):
                bands[distance, at : at + rows] += factor * other * weight
    diagonal, near, far = bands
    for row in range(count):
        first, second = near[row] / diagonal[row], far[row] / diagonal[row]
        diagonal[row + 1] -= first * near[row]
        near[row + 1] -= first * far[row]
        diagonal[row + 2] -= second * far[row]
        right[row + 1] -= first * right[row]
        right[row + 2] -= second * right[row]
    for row in reversed(range(count)):
        right[row] = (right[row] - near[row] * right[row + 1] - far[row] * right[row + 2]) / diagonal[row]
    return right[:count]
