"""Finds the same place on another body, for any two topologies."""

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from ..humanoid.pose import blend_skin
from ..humanoid.skeleton import TO_BODY_JOINTS
from ..humanoid.types import Array, Character
from .sampling import SLICES
from .surface import Surface

OFFSET_SCALE = 20.0  # cm of offset that count as much as a whole skin weight
NORMAL_SCALE = 5.0  # cm that a unit difference of normals counts as


def vertex_features(character: Character) -> Array:
    """[V, 25]: the paper's feature, skin weights and the offset from the joint that holds most of them."""
    weights = character.weights @ TO_BODY_JOINTS
    offsets = blend_skin(character.vertices, character.weights, character.bind) - character.joints[weights.argmax(1)]
    return np.column_stack([weights, offsets / OFFSET_SCALE])


def match_vertices(source: Character, target: Character, vertices: Array) -> Array:
    """The target's vertex for each of these source vertices."""
    return KDTree(vertex_features(target)).query(vertex_features(source)[vertices])[1]


def _extent(points: Tensor) -> tuple[Tensor, Tensor]:
    """A part's centre and size along each axis, by medians so that horns and pouches do not count."""
    centre = points.quantile(0.5, dim=0)
    return centre, (points - centre).abs().quantile(0.5, dim=0).clamp(min=0.3)


def describe_places(surface: Surface) -> Tensor:
    """[N, 6]: each sample's offset within its part in units of the part's size, then its normal.

    Offsets in centimetres put a slim person's hip in the middle of a big belly; these put it on the hip.
    """
    offsets = []
    for part in SLICES:
        centre, size = _extent(surface.points[part].cpu())
        offsets.append((surface.points[part].cpu() - centre) / size)
    return torch.cat([torch.cat(offsets).to(surface.normals.device), surface.normals], 1)


def find_places(surface: Surface, part: int, places: Array, count: int) -> tuple[Array, Array]:
    """For [M, 6] described places: the [M, count] nearest samples of a part, and their distances."""
    points, normals = surface.points[SLICES[part]].cpu(), surface.normals[SLICES[part]].cpu().numpy()
    centre, size = (value.numpy() for value in _extent(points))
    tree = KDTree(np.column_stack([points.numpy(), NORMAL_SCALE * normals]))
    distances, index = tree.query(np.column_stack([centre + size * places[:, :3], NORMAL_SCALE * places[:, 3:]]), count)
    return index + SLICES[part].start, distances
