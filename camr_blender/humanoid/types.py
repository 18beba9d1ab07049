"""The arrays that pass between stages. F is frames, B bones, V vertices and T triangles."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt

from .skeleton import leg_length

Array = npt.NDArray[Any]


@dataclass(frozen=True)
class Rig:
    """An armature at rest, in world space and the scene's units."""

    name: str
    bones: tuple[str, ...]
    parents: tuple[int, ...]  # -1 for a root
    rest: Array  # [B, 4, 4]
    tails: Array  # [B, 3]
    deforms: Array  # [B] bool; false for controls and mechanisms
    placement: Array  # [4, 4] from the armature's own space
    layout: int = 0  # changes when the armature's bones are edited
    tops: frozenset[int] = frozenset()  # the bones that have no parent in the armature itself

    @property
    def heads(self) -> Array:
        return self.rest[:, :3, 3]

    @property
    def axes(self) -> Array:
        return self.placement[:3, :3]

    def lineage(self, bone: int) -> list[int]:
        """The bone and its ancestors, nearest first."""
        line = []
        while bone >= 0:
            line.append(bone)
            bone = self.parents[bone]
        return line

    def children(self, bone: int) -> list[int]:
        """Its deforming children."""
        return self._children.get(bone, [])

    def below(self, bone: int) -> list[int]:
        """Its deforming descendants, nearest first."""
        found = list(self.children(bone))
        for descendant in found:
            found.extend(self.children(descendant))
        return found

    def distance(self, first: int, second: int) -> float:
        return float(np.linalg.norm(self.heads[first] - self.heads[second]))

    @cached_property
    def _children(self) -> dict[int, list[int]]:
        children: dict[int, list[int]] = {}
        for bone in np.flatnonzero(self.deforms).tolist():
            children.setdefault(self.parents[bone], []).append(bone)
        return children


@dataclass(frozen=True)
class Skin:
    """One mesh at rest, in world space. Weights are a list of N non-zero entries."""

    name: str
    vertices: Array  # [V, 3]
    triangles: Array  # [T, 3]
    weight_vertices: Array  # [N]
    weight_bones: Array  # [N]
    weight_values: Array  # [N]
    softness: Array  # [V] from 0 to 1: how freely limbs may sink in
    rigid: bool = False  # parented to a bone instead of skinned


@dataclass(frozen=True)
class Character:
    """A body on the standard skeleton, in standard space. The hips joint lies midway between the thighs."""

    joints: Array  # [52, 3] in the reference pose
    present: Array  # [52] bool; a joint that the rig lacks moves rigidly with its parent
    bind: Array  # [52, 3, 4] takes a point from the pose that the mesh was bound in to the reference pose
    vertices: Array  # [V, 3] as bound
    triangles: Array  # [T, 3]
    weights: Array  # [V, 52], rows sum to one
    softness: Array = field(default_factory=lambda: np.zeros(0, np.float32))  # [V], or empty for a firm body
    stand_in: bool = False  # the mesh is a mannequin fitted to a bare skeleton, so only roughly the real body

    @property
    def leg_length(self) -> float:
        return leg_length(self.joints)


@dataclass(frozen=True)
class Motion:
    """Poses of the standard skeleton, in standard space."""

    rotations: Array  # [F, 52, 3, 3], each relative to its parent
    root: Array  # [F, 3] position of the hips joint
    fps: float

    def __len__(self) -> int:
        return len(self.root)

    def take(self, frames: slice | Array) -> "Motion":
        return Motion(self.rotations[frames], self.root[frames], self.fps)


@dataclass(frozen=True)
class Spring:
    """Of a VRM's joint: the pulls on its tail along its modelled direction, and downwards."""

    stiffness: float
    gravity: float = 0.0
