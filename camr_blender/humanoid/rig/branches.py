"""A rig as branches that carry skin. Markers, controls and helpers carry none, so they fall away."""

from functools import cached_property

import numpy as np

from ..types import Array, Rig
from .skin_evidence import Coverage

FEWEST_SKINNED = 6  # bones; a hat or a shirt alone is no evidence
TRACE = 2e-5  # share of the skin that a bone may have by accident


class Branches:
    def __init__(self, rig: Rig, skin: Coverage) -> None:
        self.rig, self.skin = rig, skin
        self.has_skin = bool(np.count_nonzero(skin.area) >= FEWEST_SKINNED)
        self.share = skin.area / max(skin.area.sum(), 1e-30) * self.has_skin
        self.share[[bone for bone in np.flatnonzero(self.share).tolist() if self._is_marker(bone)]] = 0
        self.carried, self.reach = self.share.copy(), np.zeros(len(rig.bones))
        for bone in sorted(np.flatnonzero(rig.deforms).tolist(), key=lambda bone: -len(rig.lineage(bone))):
            if (parent := rig.parents[bone]) >= 0 and self.is_solid(bone):
                self.carried[parent] += self.carried[bone]
                self.reach[parent] = max(self.reach[parent], self.reach[bone] + rig.distance(parent, bone))

    def _is_marker(self, bone: int) -> bool:
        """A joint moves the skin beyond it. What strays onto the end of a chain lies before it."""
        rig, parent = self.rig, self.rig.parents[bone]
        if self.share[bone] < TRACE or parent < 0 or self.skin.area[rig.below(bone)].any():
            return bool(self.share[bone] < TRACE)
        step, beyond = rig.heads[bone] - rig.heads[parent], self.skin.centre([bone]) - rig.heads[bone]
        before = beyond @ step < -0.1 * step @ step and np.linalg.norm(beyond) < 0.6 * np.linalg.norm(step)
        return bool(before and self.skin.area[bone] < self.skin.area[parent])

    def is_solid(self, bone: int) -> bool:
        return not self.has_skin or self.carried[bone] > 0

    def moves_skin(self, bone: int) -> bool:
        """By itself, and not only through its children. True of every bone of a bare skeleton."""
        return not self.has_skin or self.share[bone] > 0

    def children(self, bone: int) -> list[int]:
        return [child for child in self.rig.children(bone) if self.is_solid(child)]

    def main_path(self, bone: int) -> list[int]:
        """From the bone to a tip, by the child that leads furthest and carries most."""
        path = [bone]
        while children := self.children(path[-1]):
            path.append(max(children, key=self._importance))
        return path

    def _importance(self, bone: int) -> float:
        reach = self.rig.distance(self.rig.parents[bone], bone) + self.reach[bone]
        return float(reach * (self.carried[bone] ** 0.25 if self.has_skin else 1))

    def bare_path(self, bone: int) -> list[int]:
        """From the bone to its furthest tip, whatever skin they move."""
        line = self.rig.lineage([bone, *self.rig.below(bone)][-1])
        return line[line.index(bone) :: -1]

    def tip(self, bone: int) -> Array:
        """Where the body ends beyond a last bone. Importers invent tails, so only skin can show that."""
        head = self.rig.heads[bone]
        return head + 2 * (self.skin.centre([bone]) - head) if self.share[bone] else head

    @cached_property
    def size(self) -> float:
        solid = [bone for bone in np.flatnonzero(self.rig.deforms).tolist() if self.is_solid(bone)]
        return float(np.ptp(self.rig.heads[solid], axis=0).max())
