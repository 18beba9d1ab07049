"""Finds the same place on another body, for any two topologies."""

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from ...humanoid.pose import blend_skin
from ...humanoid.skeleton import TO_BODY_JOINTS
from ...humanoid.types import Array, Character
from ..maths.tensors import tensor
from .sampling import SLICES
from .surface import Surface

OFFSET_SCALE = 20.0  # cm of offset that count as much as a whole skin weight
BULK_SHARES = (0.08, 0.92)  # of a part's surface, along each axis
NORMAL_SCALE = 5.0  # cm that a unit difference of normals counts as


def vertex_features(character: Character) -> Array:
    """[V, 25]: the paper's feature, skin weights and the offset from the joint that holds most of them."""
    weights = character.weights @ TO_BODY_JOINTS
    offsets = blend_skin(character.vertices, character.weights, character.bind) - character.joints[weights.argmax(1)]
    return np.column_stack([weights, offsets / OFFSET_SCALE])


def match_vertices(source: Character, target: Character, vertices: Array) -> Array:
    """The target's vertex for each of these source vertices."""
    return KDTree(vertex_features(target)).query(vertex_features(source)[vertices])[1]


def _extent(surface: Surface, part: slice) -> tuple[Array, Array]:
    """The centre and half size of a part's bulk. Thin things such as ears, hair and pouches count for less."""
    points, thickness = surface.points[part].cpu().numpy(), surface.thickness[part].cpu().numpy()
    bulk = np.sqrt(np.minimum(thickness / np.percentile(thickness, 60), 1))
    order = points.argsort(0)
    shares = np.cumsum(bulk[order], axis=0) / bulk.sum()
    low, high = np.array([np.interp(BULK_SHARES, shares[:, axis], points[order[:, axis], axis]) for axis in range(3)]).T
    return (low + high) / 2, np.maximum((high - low) / 2, 0.3)


def describe_places(surface: Surface) -> Tensor:
    """[N, 6]: each sample's offset within its part in units of the part's size, then its normal.

    Offsets in centimetres put a slim person's hip in the middle of a big belly; these put it on the hip.
    """
    offsets = []
    for part in SLICES:
        centre, size = _extent(surface, part)
        offsets.append((surface.points[part].cpu().numpy() - centre) / size)
    return torch.cat([tensor(np.concatenate(offsets), surface.normals.device), surface.normals], 1)


def find_places(surface: Surface, part: int, places: Array, count: int) -> tuple[Array, Array]:
    """For [M, 6] described places: the [M, count] nearest samples of a part, and their distances."""
    points, normals = surface.points[SLICES[part]].cpu().numpy(), surface.normals[SLICES[part]].cpu().numpy()
    centre, size = _extent(surface, SLICES[part])
    tree = KDTree(np.column_stack([points, NORMAL_SCALE * normals]))
    distances, index = tree.query(np.column_stack([centre + size * places[:, :3], NORMAL_SCALE * places[:, 3:]]), count)
    return index + SLICES[part].start, distances
