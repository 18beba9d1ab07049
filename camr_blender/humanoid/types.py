"""The arrays that pass between stages. F is frames, B bones, V vertices and T triangles."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt

from .skeleton import FEET, JOINT, PARENTS, leg_length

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
class Chain:
    """Joints of a creature that do one job, from the trunk outwards."""

    role: str  # "trunk", "neck", "tail", "leg", "wing" or "arm"; a neck ends in the head
    joints: list[int]
    side: str = ""  # "l" or "r"
    order: int = 0  # of a leg among those of its side, from the front
    ankle: int = 0  # of a leg: how many of its joints lie above the foot

    @property
    def name(self) -> str:
        return self.role + str(self.order + 1) * (self.role == "leg") + f".{self.side}" * bool(self.side)


@dataclass(frozen=True)
class BodyPlan:
    """A creature's skeleton. Its first joint lies midway between its hips."""

    parents: list[int]  # each joint comes after its parent
    chains: list[Chain]
    tips: Array  # [J, 3] at rest: for its last joint, a chain's end or a leg's toe; for the trunk's, their skin

    @property
    def legs(self) -> list[Chain]:
        """The left ones and then the right ones, each from the front."""
        return sorted((each for each in self.chains if each.role == "leg"), key=lambda leg: (leg.side, leg.order))

    def chain(self, name: str) -> Chain | None:
        return next((each for each in self.chains if each.name == name), None)


@dataclass(frozen=True)
class Character:
    """A body in standard space: on the standard skeleton, or on a creature's own in place of those 52 joints.

    A humanoid's hips joint lies midway between the thighs.
    """

    joints: Array  # [52, 3] in the reference pose
    present: Array  # [52] bool; a joint that the rig lacks moves rigidly with its parent
    bind: Array  # [52, 3, 4] takes a point from the pose that the mesh was bound in to the reference pose
    vertices: Array  # [V, 3] as bound
    triangles: Array  # [T, 3]
    weights: Array  # [V, 52], rows sum to one
    softness: Array = field(default_factory=lambda: np.zeros(0, np.float32))  # [V], or empty for a firm body
    stand_in: bool = False  # the mesh is a mannequin fitted to a bare skeleton, so only roughly the real body
    plan: BodyPlan | None = None  # of a creature

    @property
    def parents(self) -> tuple[int, ...]:
        return tuple(self.plan.parents if self.plan else PARENTS)

    @property
    def feet(self) -> list[int]:
        """The joints that stand on the floor: a humanoid's heels and toes."""
        return [leg.joints[-1] for leg in self.plan.legs] if self.plan else FEET

    @property
    def head(self) -> int:
        neck = self.plan and self.plan.chain("neck")
        return neck.joints[-1] if neck else 0 if self.plan else JOINT["head"]

    @property
    def leg_length(self) -> float:
        """A creature's is from hip to toe as it stands."""
        if self.plan is None:
            return leg_length(self.joints)
        hips = [leg.joints[0] for leg in self.plan.legs]
        return float(np.linalg.norm(self.joints[hips] - self.plan.tips[self.feet], axis=1).mean())


@dataclass(frozen=True)
class Motion:
    """Poses of the standard skeleton, in standard space."""

    rotations: Array  # [F, 52, 3, 3], each relative to its parent
    root: Array  # [F, 3] position of the hips joint
    fps: float
    slack: Array | None = None  # [F, J, 3] cm in its parent's axes, by which a creature's rig has shifted each joint

    def __len__(self) -> int:
        return len(self.root)

    def take(self, frames: slice | Array) -> "Motion":
        return Motion(
            self.rotations[frames], self.root[frames], self.fps, None if self.slack is None else self.slack[frames]
        )


@dataclass(frozen=True)
class Spring:
    """Of a VRM's joint: the pulls on its tail along its modelled direction, and downwards."""

    stiffness: float
    gravity: float = 0.0
