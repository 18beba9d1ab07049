"""Arithmetic on short vectors in numpy, for loops over frames in which every call counts."""

from typing import TypeVar

import numpy as np

from .types import Array

Values = TypeVar("Values", Array, float)
_ONES = np.ones(8, np.float32)  # a product with these is the quickest sum
CROSSING = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9).astype(np.float32)


def dot(first: Array, second: Array) -> Array:
    return (first * second) @ _ONES[: first.shape[-1]]


def length(vectors: Array) -> Array:
    """Never quite zero."""
    return np.sqrt(dot(vectors, vectors) + 1e-12)


def cross_matrix(vectors: Array) -> Array:
    return (vectors @ CROSSING).reshape(*vectors.shape, 3)


def cross(first: Array, second: Array) -> Array:
    """Several times as quick as numpy's own."""
    return (cross_matrix(first) @ second[..., None])[..., 0]


def smoothstep(values: Values, zero_at: float, one_at: float) -> Values:
    share = (values - zero_at) / (one_at - zero_at)
    share = np.minimum(np.maximum(share, 0), 1) if isinstance(share, np.ndarray) else min(max(float(share), 0.0), 1.0)
    return share * share * (3 - 2 * share)


def softmin(costs: Array, softness: float) -> Array:
    """Shares along the last axis that sum to one, and favour the lowest cost."""
    shares = np.exp(np.maximum((costs.min(-1, keepdims=True) - costs) / softness, -30))
    return shares / shares.sum(-1, keepdims=True)


def rotation_vectors(turns: Array) -> Array:
    """Of turns short of 180 degrees."""
    sines = turns.reshape(*turns.shape[:-2], 9) @ CROSSING.T / 2
    sine, cosine = length(sines), (turns[..., 0, 0] + turns[..., 1, 1] + turns[..., 2, 2] - 1) / 2
    return sines * (np.arctan2(sine, cosine) / sine)[..., None]
