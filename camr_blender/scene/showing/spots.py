"""Finds the one spot that a user meant, in paint that may lie in several."""

from itertools import product

import numpy as np

from ...humanoid.types import Array

JOINED = 0.01  # of the body's size: paint this near is one spot, also across seams and between meshes


def painted_spot(points: Array, edges: Array, weights: Array, is_new: Array) -> Array:
    """The centre of the spot with most new paint; failing that, with most paint."""
    painted = np.flatnonzero(weights > 0)
    rows = np.full(len(points), -1)
    rows[painted] = np.arange(len(painted))
    own_edges = rows[edges][(rows[edges] >= 0).all(1)]
    spots = _spots(points[painted] / (JOINED * np.ptp(points, axis=0).max()), own_edges)
    amounts = weights[painted] ** 2
    new, whole = np.bincount(spots, amounts * is_new[painted]), np.bincount(spots, amounts)
    chosen = spots == (new if new.max() > 0.05 * whole.max() else whole).argmax()
    return np.average(points[painted][chosen], axis=0, weights=amounts[chosen])


def _spots(points: Array, edges: Array) -> Array:
    """A label for each point, shared along the edges and between neighbouring cells of a unit grid."""
    labels = np.arange(len(points))
    cells = {tuple(cell): point for point, cell in enumerate(np.floor(points).astype(int).tolist())}
    pairs = [(point, cells[tuple(cell)]) for point, cell in enumerate(np.floor(points).astype(int).tolist())]
    for (x, y, z), point in cells.items():
        neighbours = (cells.get((x + a, y + b, z + c)) for a, b, c in product((-1, 0, 1), repeat=3))
        pairs += [(point, other) for other in neighbours if other is not None]
    first, second = np.concatenate([edges.reshape(-1, 2), pairs]).T
    while (labels[first] != labels[second]).any():
        lowest = np.minimum(labels[first], labels[second])
        for ends in (first, second):
            np.minimum.at(labels, labels[ends], lowest)
        labels = labels[labels]
    return labels
