"""Which side of a body is its left, from what holds in any pose: how knees bend, and how feet meet shins."""

from dataclasses import dataclass

import numpy as np

from ..rotations import unit
from ..types import Array
from .branches import Branches
from .limbs import Limb

CLEAR = 0.3
SHORTEST_SHIN = 0.35  # of the thigh


@dataclass(frozen=True)
class Sidedness:
    """Each from 1, if the first leg is surely the left one, to -1."""

    feet: float
    knees: float

    @property
    def overall(self) -> float:
        """Feet count for more, since a bird's knees seem to bend the other way."""
        return self.feet + 0.5 * self.knees

    @property
    def is_reversed(self) -> bool:
        """Surely enough to overrule the bones' names."""
        return self.feet < -0.5 and self.knees < 0.15


def sidedness(branches: Branches, legs: list[Limb]) -> Sidedness:
    rig = branches.rig
    left = unit(rig.heads[legs[0].upper] - rig.heads[legs[1].upper])
    feet, knees = [], []
    for leg in legs:
        hip, knee, ankle = rig.heads[[leg.upper, leg.lower, leg.end]]
        thigh, shin = unit(knee - hip), unit(ankle - knee)
        if rig.distance(leg.lower, leg.end) < SHORTEST_SHIN * rig.distance(leg.upper, leg.lower):
            feet.append(np.cross(_pointing(branches, leg.lower), thigh) @ left)  # such a shin lies in the foot
            knees.append(0.0)
            continue
        feet.append(np.cross(_pointing(branches, leg.end), shin) @ left)
        knees.append(np.clip(3 * np.cross(thigh, shin) @ left, -1, 1))
    return Sidedness(*(float(min(each, key=abs) * (each[0] * each[1] > 0)) for each in (feet, knees)))


def _pointing(branches: Branches, foot: int) -> Array:
    """Zero if nothing shows it."""
    rig, below = branches.rig, [foot, *branches.rig.below(foot)]
    if branches.share[below].any():
        return unit(branches.skin.centre(below) - rig.heads[foot])
    return unit(rig.heads[branches.main_path(foot)[-1]] - rig.heads[foot])


def forward_of(branches: Branches, legs: list[Limb]) -> Array:
    """Of legs that are left, then right."""
    hips, feet = (branches.rig.heads[[getattr(leg, joint) for leg in legs]] for joint in ("upper", "end"))
    return unit(np.cross(hips[0] - hips[1], (hips - feet).mean(0)))
