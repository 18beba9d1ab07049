"""Finds the same place on another body, for any two topologies."""

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from ...humanoid.pose import blend_skin
from ...humanoid.sampling import CLUSTERS, PART_OF_SAMPLE
from ...humanoid.skeleton import TO_BODY_JOINTS
from ...humanoid.types import Array, Character
from ..kernels.touching import NORMAL_SCALE, samples_round
from ..maths.tensors import indices, made_lately
from .surface import Surface

OFFSET_SCALE = 20.0  # cm of offset that count as much as a whole skin weight
_PART_OF_SAMPLE = tuple(PART_OF_SAMPLE.tolist())


def vertex_features(character: Character) -> Array:
    """[V, 25]: the paper's feature, skin weights and the offset from the joint that holds most of them."""
    weights = character.weights @ TO_BODY_JOINTS
    offsets = blend_skin(character.vertices, character.weights, character.bind) - character.joints[weights.argmax(1)]
    return np.column_stack([weights, offsets / OFFSET_SCALE])


def match_vertices(source: Character, target: Character, vertices: Array) -> Array:
    """The target's vertex for each of these source vertices."""
    return KDTree(vertex_features(target)).query(vertex_features(source)[vertices])[1]


@made_lately
def describe_places(surface: Surface) -> Tensor:
    """[N, 6]: each sample's offset within its part in units of the part's size, then its normal.

    Offsets in centimetres put a slim person's hip in the middle of a big belly; these put it on the hip.
    """
    centres, sizes = surface.bulk[indices(_PART_OF_SAMPLE, surface.bulk)].unbind(1)
    return torch.cat([(surface.points - centres) / sizes, surface.normals], 1)


@made_lately
def twin_clusters(source: Surface, target: Surface) -> Tensor:
    """[C] for each of the target's clusters, the source's at the same place."""
    theirs, ours = (describe_places(each)[each.clusters].mean(1) for each in (source, target))
    return torch.cat([torch.cdist(ours[part], theirs[part]).argmin(1) + part.start for part in CLUSTERS])


@made_lately
def _described(surface: Surface) -> Tensor:
    return torch.cat([surface.points, NORMAL_SCALE * surface.normals], 1).T.contiguous()


def find_places(
    surface: Surface, parts: Tensor, places: Tensor, count: int, live: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """For [..., 6] described places on these parts: the [..., count] nearest samples, and a mix of the first few."""
    live = torch.ones_like(parts, dtype=torch.bool) if live is None else live
    samples, mix = samples_round(
        _described(surface),
        surface.skeleton.starts,
        surface.bulk,
        parts.flatten(),
        places.reshape(-1, 6),
        live.flatten(),
        count,
    )
    return samples.view(*parts.shape, count), mix.view(*parts.shape, mix.shape[1])
