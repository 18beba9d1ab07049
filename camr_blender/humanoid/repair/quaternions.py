"""Quaternions as w, x, y, z, batched over leading axes. Unlike matrices, tracks of them can be filtered directly."""

import numpy as np

from ..rotations import to_quaternions, unit
from ..types import Array


def tracks_of(rotations: Array) -> Array:
    """[F, J, 4] from [F, J, 3, 3], with no sign flip from one frame to the next."""
    return np.stack([to_quaternions(track) for track in rotations.swapaxes(0, 1)], 1)


def unflipped(tracks: Array) -> Array:
    signs = np.where((tracks[1:] * tracks[:-1]).sum(-1, keepdims=True) < 0, -1, 1)
    return np.concatenate([tracks[:1], tracks[1:] * np.cumprod(signs, 0).astype(tracks.dtype)])


def product(first: Array, second: Array) -> Array:
    (a, b, c, d), (w, x, y, z) = np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0)
    scalar = a * w - b * x - c * y - d * z
    return np.stack(
        [scalar, a * x + b * w + c * z - d * y, a * y + c * w + d * x - b * z, a * z + d * w + b * y - c * x], -1
    )


def inverse(quaternions: Array) -> Array:
    return quaternions * np.array([1, -1, -1, -1], quaternions.dtype)


def turned(quaternions: Array, turns: Array) -> Array:
    """By [..., 3] rotation vectors in their own axes."""
    half = lengths(turns)[..., None] / 2
    return product(quaternions, np.concatenate([np.cos(half), turns * np.sinc(half / np.pi) / 2], -1))


def turns_between(start: Array, end: Array) -> Array:
    """The inverse of `turned`, by the shorter way round. The quaternions may have any length."""
    change = product(inverse(start), end)
    sine, cosine = lengths(change[..., 1:])[..., None], change[..., :1]
    return change[..., 1:] * np.copysign(2 * np.arctan2(sine, np.abs(cosine)) / np.maximum(sine, 1e-12), cosine)


def matrices_of(quaternions: Array) -> Array:
    w, x, y, z = np.moveaxis(unit(quaternions), -1, 0)
    halves = (
        (0.5 - y * y - z * z, x * y - w * z, x * z + w * y),
        (x * y + w * z, 0.5 - x * x - z * z, y * z - w * x),
        (x * z - w * y, y * z + w * x, 0.5 - x * x - y * y),
    )
    return 2 * np.stack([entry for row in halves for entry in row], -1).reshape(*w.shape, 3, 3)


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
