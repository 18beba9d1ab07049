"""Which bones along a limb are its joints. Names, lengths, straightness and skin are weighed in one cost.

Costs are negative log odds: 1 is a mild objection, and 5 all but rules a reading out.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..rotations import unit
from ..types import Array
from .branches import Branches
from .fingers import finger_chains
from .names import Meaning

NAMED = 12.0  # a name outranks all the rest
LOWER_OVER_UPPER, RATIO_SPREAD = 0.95, 0.3
# Over the limb's length: the most that usually comes before it, as a clavicle does, and after it, as a hand does.
MOST_BEFORE, MOST_AFTER, LEAST_AFTER = {"arm": 0.35, "leg": 0.2}, 0.5, 0.15
IN_LINE = np.cos(np.radians(1.5))  # only a bone that was split is this straight
LONGEST_CHAIN = 14
_ROLES = {"arm": (("upper_arm",), ("forearm",)), "leg": (("thigh", "leg"), ("shin", "leg"))}


@dataclass(frozen=True)
class Limb:
    before: tuple[int, ...]  # the bones between the trunk and the limb, such as a clavicle
    upper: int
    lower: int
    end: int
    cost: float
    length: float


def _beyond(value: float, limit: float, spread: float) -> float:
    return (max(value - limit, 0.0) / spread) ** 2 / 2


def _in_line(first: Array, second: Array, third: Array) -> bool:
    return bool(unit(second - first) @ unit(third - second) > IN_LINE)


def read_limb(branches: Branches, meanings: list[Meaning], chain: list[int], kind: str, end: int = -1) -> Limb | None:
    """The likeliest reading of a chain that leaves the trunk, as an "arm" or a "leg". Its `end` may be known."""
    rig, last = branches.rig, chain[:LONGEST_CHAIN][-1] if end < 0 else end
    chain = chain[: chain.index(last) + 1]
    points = np.vstack([rig.heads[chain], branches.tip(last)])
    arc = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    spans = np.linalg.norm(points[:, None] - points, axis=-1)
    palms = [len(finger_chains(branches, bone)) >= 2 for bone in chain] if kind == "arm" and end < 0 else []
    palm = max((at for at, is_palm in enumerate(palms) if is_palm), default=-1)
    # Fingers may share a bone inside the palm, so the hand is the first bone of the last run of forks.
    while palm > 1 and palms[palm - 1] and spans[palm - 1, palm] < 0.5 * (arc[-1] - arc[palm]):
        if _in_line(*points[palm - 2 : palm + 1]) or not branches.moves_skin(chain[palm - 1]):
            break  # a twist bone
        palm -= 1

    def cost(upper: int, lower: int, tip: int) -> float:
        first, second = spans[upper, lower], spans[lower, tip]
        length = first + second
        total = (np.log(max(second, 1e-9) / max(first, 1e-9) / LOWER_OVER_UPPER) / RATIO_SPREAD) ** 2 / 2
        total = min(total, NAMED / 2) + min(_beyond(arc[upper] / max(length, 1e-9), MOST_BEFORE[kind], 0.2), NAMED / 2)
        for start, stop, roles in zip((upper, lower), (lower, tip), _ROLES[kind], strict=True):
            detour = (arc[stop] - arc[start]) / max(spans[start, stop], 1e-9) - 1
            total += min(0.2 * (stop - start - 1) + 12 * np.sqrt(max(detour, 0.0)), 4.0)
            meaning = meanings[chain[start]]
            total += 2 * meaning.twist + 1.5 * (not branches.moves_skin(chain[start])) - NAMED * (meaning.role in roles)
            total += 3 * bool(start and meaning.stem and meaning.stem == meanings[chain[start - 1]].stem and end >= 0)
        total += 0.6 * (upper > 0 and _in_line(*points[[upper - 1, upper, lower]]))
        if end < 0:
            after = (arc[-1] - arc[tip]) / max(length, 1e-9)
            total += _beyond(after, MOST_AFTER, 0.25) + branches.has_skin * _beyond(-after, -LEAST_AFTER, 0.06)
            total += 0.6 * _in_line(*points[[lower, tip, tip + 1]]) + 1.5 * (not branches.moves_skin(chain[tip]))
            total += 4 * (palm >= 0 and tip != palm and (lower, tip) != (palm, palm + 1))
        return float(total)

    readings = [each for each in combinations(range(len(chain)), 3) if end < 0 or each[2] == len(chain) - 1]
    if not readings:
        return None
    least, (upper, lower, tip) = min((cost(*reading), reading) for reading in readings)
    length = spans[upper, lower] + spans[lower, tip]
    return Limb(tuple(chain[:upper]), chain[upper], chain[lower], chain[tip], least, float(length))


def paw_of(branches: Branches, leg: Limb, forward: Array) -> int:
    """The bone that stands on the ground. On a beast, the seeming foot is a third segment, and the next one does."""
    rig = branches.rig
    paws = [bone for bone in branches.main_path(leg.end)[1:] if rig.distance(leg.end, bone) > 0.2 * leg.length]
    if not paws:
        return leg.end
    hip, knee, hock, paw = rig.heads[[leg.upper, leg.lower, leg.end, paws[0]]]
    down = unit(paw - hip)
    forward = unit(forward - down * (forward @ down))
    zigzag = min((knee - hip) @ forward, (hip - hock) @ forward) > 0.05 * leg.length
    long_and_steep = np.linalg.norm(paw - hock) > 0.5 * np.linalg.norm(hock - knee) and unit(paw - hock) @ down > 0.65
    has_paw = branches.share[paws[0]] > 0 or branches.children(paws[0])
    return paws[0] if zigzag and long_and_steep and has_paw else leg.end
