"""Rotation matrices in numpy, batched over leading axes. Blender ships no scipy."""

import numpy as np

from .types import Array
from .vectors import cross, cross_matrix, length

_IDENTITY = np.eye(3)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def rotate(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def from_rotation_vector(vectors: Array) -> Array:
    vectors = np.asarray(vectors, float)
    angle, turn = length(vectors)[..., None, None], cross_matrix(vectors)
    return _IDENTITY + np.sin(angle) / angle * turn + 2 * (np.sin(angle / 2) / angle) ** 2 * (turn @ turn)


def between(start: Array, end: Array) -> Array:
    """The shortest rotation that takes one direction to another."""
    start, end = np.broadcast_arrays(unit(start), unit(end))
    axis = cross(start, end)
    sine = np.linalg.norm(axis, axis=-1, keepdims=True)
    if (parallel := sine < 1e-9).any():
        axis = np.where(parallel, cross(start, np.eye(3)[np.abs(start).argmin(-1)]), axis)
    return from_rotation_vector(unit(axis) * np.arctan2(sine, (start * end).sum(-1, keepdims=True)))


def frame_of(first: Array, second: Array) -> Array:
    """Right-handed axes as columns: along `first`, towards `second`, and across both."""
    across = unit(cross(first, second))
    return np.stack([unit(first), cross(across, unit(first)), across], axis=-1)


def nearest_rotation(matrices: Array) -> Array:
    """Strips scale and shear."""
    volume = (cross(matrices[..., 0], matrices[..., 1]) * matrices[..., 2]).sum(-1)
    scaled = matrices / np.cbrt(np.maximum(volume, 1e-30))[..., None, None]
    error = np.ascontiguousarray(transposed(scaled)) @ scaled - np.eye(3)
    # Nearly all are rotations but for rounding, and one Newton step is many times quicker than a decomposition.
    rotations, skewed = scaled - scaled @ error / 2, ~((error**2).sum((-1, -2)) < 1e-8)
    if skewed.any():
        left, _, right = np.linalg.svd(matrices[skewed])
        left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
        rotations[skewed] = left @ right
    return rotations


def to_quaternions(matrices: Array) -> Array:
    """[F, 3, 3] to [F, 4] as w, x, y, z, with no sign flip from one frame to the next."""
    trace = np.trace(matrices, axis1=1, axis2=2)
    outer = np.empty((len(matrices), 4, 4))  # 4 q qᵀ; its largest row is the best conditioned
    outer[:, 0, 0] = 1 + trace
    outer[:, 0, 1:] = outer[:, 1:, 0] = (matrices - transposed(matrices))[:, [2, 0, 1], [1, 2, 0]]
    outer[:, 1:, 1:] = matrices + transposed(matrices) + (1 - trace)[:, None, None] * np.eye(3)
    quaternions = unit(outer[np.arange(len(outer)), np.diagonal(outer, axis1=1, axis2=2).argmax(1)])
    agreement = np.r_[quaternions[0, 0], (quaternions[1:] * quaternions[:-1]).sum(1)]
    return quaternions * np.cumprod(np.where(agreement < 0, -1, 1))[:, None]


def from_quaternions(quaternions: Array) -> Array:
    """[..., 4] as w, x, y, z, of any length."""
    sine = np.linalg.norm(quaternions[..., 1:], axis=-1, keepdims=True)
    return from_rotation_vector(unit(quaternions[..., 1:]) * 2 * np.arctan2(sine, quaternions[..., :1]))


def to_rotation_vector(matrices: Array) -> Array:
    """[F, 3, 3] to [F, 3], by the shorter way round."""
    quaternions = to_quaternions(matrices)
    quaternions *= np.where(quaternions[:, :1] < 0, -1, 1)
    return (
        unit(quaternions[:, 1:])
        * 2
        * np.arctan2(np.linalg.norm(quaternions[:, 1:], axis=1), quaternions[:, 0])[:, None]
    )


def partway(start: Array, end: Array, share: Array | float) -> Array:
    """[F, 3, 3] rotations this share of the way from `start` to `end`."""
    return from_rotation_vector(share * to_rotation_vector(end @ transposed(start))) @ start


def about(rotation: Array, pivot: Array, destination: Array) -> Array:
    """[..., 4, 4] the move that turns about `pivot` and takes it to `destination`."""
    matrix = np.tile(np.eye(4), (*rotation.shape[:-2], 1, 1))
    matrix[..., :3, :3], matrix[..., :3, 3] = rotation, destination - rotate(rotation, pivot)
    return matrix
