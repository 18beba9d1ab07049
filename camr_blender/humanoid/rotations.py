"""Rotation matrices in numpy, batched over leading axes. Blender ships no scipy."""

import numpy as np

from .types import Array


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def rotate(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def from_rotation_vector(vectors: Array) -> Array:
    angle = np.linalg.norm(vectors, axis=-1)[..., None, None]
    cross = np.cross(np.eye(3), unit(vectors)[..., None, :])
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def between(start: Array, end: Array) -> Array:
    """The shortest rotation that takes one direction to another."""
    start, end = unit(start), unit(end)
    axis = np.cross(start, end)
    angle = np.arctan2(np.linalg.norm(axis), start @ end)
    if np.linalg.norm(axis) < 1e-9:
        axis = np.cross(start, np.eye(3)[np.abs(start).argmin()])
    return from_rotation_vector(unit(axis) * angle)


def frame_of(first: Array, second: Array) -> Array:
    """Right-handed axes as columns: along `first`, towards `second`, and across both."""
    across = unit(np.cross(first, second))
    return np.stack([unit(first), np.cross(across, unit(first)), across], axis=-1)


def nearest_rotation(matrices: Array) -> Array:
    """Strips scale and shear."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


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
