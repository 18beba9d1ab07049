"""The skin that some bones carry, in standard space as bound."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..rig.binding import Binding, moved
from ..skeleton import JOINTS
from ..types import Array, Skin
from ..vectors import cross, length

FAINT = 0.05  # a lesser share of a vertex is stray weight


@dataclass(frozen=True)
class Fabric:
    vertices: Array  # [V, 3]
    triangles: Array  # [T, 3] all that the bones have a share in
    on_bones: Array  # [V, B] weights
    on_joints: Array  # [V, 52] the rest of each vertex's weight, on the joints that its other bones ride on

    @cached_property
    def spans(self) -> Array:
        """[T, 3] each triangle's normal times its area."""
        a, b, c = self.vertices[self.triangles].swapaxes(0, 1)
        return cross(b - a, c - a) / 2

    @cached_property
    def areas(self) -> Array:
        """[V, B] the area that each bone moves at each vertex."""
        own = np.bincount(self.triangles.ravel(), length(self.spans).repeat(3) / 3, len(self.vertices))
        return own[:, None] * self.on_bones

    @cached_property
    def centres(self) -> Array:
        """[B, 3] of each bone's skin."""
        return self.areas.T @ self.vertices / np.maximum(self.areas.sum(0), 1e-9)[:, None]

    @cached_property
    def shared(self) -> Array:
        """[B, B] the area that two bones blend in. Rigid plates have none."""
        shares = self.on_bones[self.triangles].mean(1)
        return (shares * length(self.spans)[:, None]).T @ shares


def share_of(skin: Skin, bones: list[int]) -> Array:
    """[V] of each vertex's weight."""
    count, own = len(skin.vertices), np.isin(skin.weight_bones, bones)
    whole = np.bincount(skin.weight_vertices, skin.weight_values, count)
    return np.bincount(skin.weight_vertices, skin.weight_values * own, count) / np.maximum(whole, 1e-9)


def fabric_of(binding: Binding, bones: list[int], chosen: list[tuple[Skin, Array]] | None = None) -> Fabric:
    """Of the triangles that these bones have a share in, unless others are `chosen` by a mask on each skin."""
    anatomy = binding.anatomy
    pieces: list[tuple[Array, Array, Array]] = []
    chosen = chosen or [(skin, (share_of(skin, bones) > FAINT)[skin.triangles].any(1)) for skin in anatomy.skins]
    columns = len(bones) + anatomy.owners
    columns[bones] = range(len(bones))
    for skin, kept in chosen:
        used, triangles = np.unique(skin.triangles[kept], return_inverse=True)
        entries, weights = (
            np.isin(skin.weight_vertices, used),
            np.zeros((len(used), len(bones) + len(JOINTS)), np.float32),
        )
        at = np.searchsorted(used, skin.weight_vertices[entries]), columns[skin.weight_bones[entries]]
        np.add.at(weights, at, skin.weight_values[entries])
        weights[~weights.any(1), len(bones)] = 1
        offset = sum(len(piece[0]) for piece in pieces)
        pieces.append((moved(binding.to_standard, skin.vertices[used]), triangles.reshape(-1, 3) + offset, weights))
    vertices, triangles, weights = (np.concatenate(column) for column in zip(*pieces, strict=True))
    return Fabric(vertices, triangles, *np.split(weights / weights.sum(1, keepdims=True), [len(bones)], 1))
