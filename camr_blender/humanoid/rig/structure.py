"""Finds limbs, head and fingers from the shape of a skeleton, for rigs whose names say nothing."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..rotations import unit
from ..skeleton import FINGERS
from ..types import Array, Rig
from .names import Meaning

SPLIT_COSINE = 0.998  # a bone that is split for twisting stays this straight
SKIP_PENALTY = 0.65
CHAIN_PENALTY = 0.3  # for two links of a longer, even chain, as hair and skirts have
MOST_CANDIDATES = 12


@dataclass(frozen=True)
class LimbPair:
    ends: tuple[int, int]
    fork: int  # the bone where the two limbs part, or -1
    score: float


def fork_of(rig: Rig, first: int, second: int) -> int:
    above = set(rig.lineage(second))
    return next((bone for bone in rig.lineage(first) if bone in above), -1)


def _is_straight(rig: Rig, chain: list[int]) -> bool:
    steps = np.diff(rig.heads[chain], axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    return bool(lengths.max() < 3.1 * lengths.min() and (unit(steps) @ unit(steps.sum(0)) > SPLIT_COSINE).all())


def best_segments(rig: Rig, chain: list[int]) -> tuple[float, int, int]:
    """The two long bones of about equal length that end at the chain's last: a score, then where each starts."""
    best = (0.0, chain[-3], chain[-2])
    for upper, lower in combinations(range(max(0, len(chain) - 7), len(chain) - 1), 2):
        first, second = rig.distance(chain[upper], chain[lower]), rig.distance(chain[lower], chain[-1])
        score = first + second - 2 * abs(first - second)
        if upper < len(chain) - 3:
            whole = all(len(part) == 2 or _is_straight(rig, part) for part in (chain[upper : lower + 1], chain[lower:]))
            score *= SKIP_PENALTY * whole
        best = max(best, (score, chain[upper], chain[lower]))
    return best


def _is_link_of_chain(rig: Rig, chain: list[int], upper: int, lower: int) -> bool:
    """A clavicle or a hip is much shorter than the limb after it, and a hand or a foot than the limb before."""
    length = min(rig.distance(upper, lower), rig.distance(lower, chain[-1]))
    neighbours = [(chain[chain.index(upper) - 1], upper)] * (upper != chain[0])
    neighbours += [(chain[-1], child) for child in rig.children(chain[-1])] * (len(rig.children(chain[-1])) == 1)
    return any(0.85 * length < rig.distance(*pair) < 1.2 * length for pair in neighbours)


def _limb_pairs(rig: Rig, meanings: list[Meaning], mass: Array) -> list[LimbPair]:
    """Pairs of chains with the same bone lengths, best first. Lengths hold in any pose, unlike mirror symmetry."""
    carried = mass.copy()
    for bone in np.flatnonzero(mass).tolist():
        carried[rig.lineage(bone)[1:]] += mass[bone]
    size = np.ptp(rig.heads[rig.deforms], axis=0).max()
    limbs = []
    for end in np.flatnonzero(rig.deforms).tolist():
        chain = rig.lineage(end)[::-1]
        if len(chain) >= 3 and not meanings[end].dangling and best_segments(rig, chain)[0] > 0.08 * size:
            limbs.append(end)
    pairs = []
    for ends in combinations(limbs, 2):
        fork = fork_of(rig, *ends)
        chains = [rig.lineage(end)[: -len(rig.lineage(fork)) or None][::-1] for end in ends]
        if len(chains[0]) != len(chains[1]) or len(chains[0]) < 3:
            continue
        first, second = (np.linalg.norm(np.diff(rig.heads[chain], axis=0), axis=1) for chain in chains)
        if np.abs(first - second).sum() < 0.15 * first.sum():
            score, upper, lower = best_segments(rig, chains[0])
            # Controls carry no skin, and hair or wings carry no hand or foot.
            score *= 1 if not mass.any() or carried[upper] > 0.005 * mass.sum() else 0.2
            score *= CHAIN_PENALTY if _is_link_of_chain(rig, chains[0], upper, lower) else 1
            pairs.append(LimbPair(ends, fork, score * (1 + 0.1 * min(len(rig.children(ends[0])), 3))))
    return sorted(pairs, key=lambda pair: -pair.score)


def _bones_of(rig: Rig, pair: LimbPair) -> set[int]:
    return {bone for end in pair.ends for bone in rig.lineage(end)} - set(rig.lineage(pair.fork))


def _plausibility(rig: Rig, mass: Array, legs: LimbPair, arms: LimbPair) -> float:
    """Lower where the limbs do not leave a trunk at its two ends, on either side, with a head beyond the arms."""
    hips, shoulders = _roots(rig, legs), _roots(rig, arms)
    trunk = shoulders.mean(0) - hips.mean(0)
    limbs = _bones_of(rig, arms) | _bones_of(rig, legs)
    beyond = [
        bone
        for bone in rig.below(arms.fork)
        if limbs.isdisjoint(rig.lineage(bone)) and (rig.heads[bone] - shoulders.mean(0)) @ trunk > 0
    ]
    headed = bool(beyond) and (not mass.any() or mass[beyond].sum() > 0.25 * mass[arms.fork])
    level = abs(unit(np.subtract(*hips)) @ unit(np.subtract(*shoulders))) > 0.5
    apart = np.linalg.norm(trunk) > 0.5 * np.linalg.norm(np.subtract(*hips))
    return legs.score * arms.score * 0.2 ** (3 - headed - int(level) - int(apart))


def find_limbs(rig: Rig, meanings: list[Meaning], mass: Array) -> tuple[list[int], list[int], bool] | None:
    """Hands and feet, left first, and whether anything showed which way the character faces."""
    pairs: list[LimbPair] = []
    taken: set[int] = set()
    for pair in _limb_pairs(rig, meanings, mass):
        if pair.score > 0 and len(pairs) < MOST_CANDIDATES and taken.isdisjoint(own := _bones_of(rig, pair)):
            pairs.append(pair)
            taken |= own
    bodies = [
        (first, second) if _legginess(rig, first, second) >= _legginess(rig, second, first) else (second, first)
        for first, second in combinations(pairs, 2)
        if second.score >= 0.25 * CHAIN_PENALTY * first.score
    ]
    if not bodies:
        return None
    legs, arms = max(bodies, key=lambda body: _plausibility(rig, mass, *body))
    hands, feet = list(arms.ends), list(legs.ends)
    up = unit(_roots(rig, arms).mean(0) - _roots(rig, legs).mean(0))
    forward = _forward(rig, feet, up)
    left = np.cross(up, forward if forward is not None else -rig.axes[:, 1])
    for pair, ends in ((arms, hands), (legs, feet)):
        if np.subtract(*_roots(rig, pair)) @ left < 0:
            ends.reverse()
    return hands, feet, forward is not None


def _roots(rig: Rig, pair: LimbPair) -> Array:
    """[2, 3] where the two limbs' long bones start."""
    chains = (rig.lineage(end)[: -len(rig.lineage(pair.fork)) or None][::-1] for end in pair.ends)
    return rig.heads[[best_segments(rig, chain)[1] for chain in chains]]


def _legginess(rig: Rig, pair: LimbPair, other: LimbPair) -> float:
    """Legs lead away from the trunk's other end, where arms spread out or hang back along it."""
    away = unit(_roots(rig, pair).mean(0) - _roots(rig, other).mean(0))
    return float(unit(rig.heads[list(pair.ends)] - _roots(rig, pair)).mean(0) @ away)


def _forward(rig: Rig, feet: list[int], up: Array) -> Array | None:
    """The way that the feet point."""
    tips = [rig.heads[below].mean(0) if (below := rig.below(foot)) else rig.tails[foot] for foot in feet]
    along = unit(np.array(tips) - rig.heads[feet]).mean(0)
    along -= up * (along @ up)
    return unit(along) if np.linalg.norm(along) > 0.3 else None


def find_head(rig: Rig, mass: Array, hands: list[int], feet: list[int]) -> int | None:
    chest = fork_of(rig, *hands)
    up = unit(rig.heads[chest] - rig.heads[feet].mean(0))
    limbs = {bone for end in hands + feet for bone in rig.lineage(end)}
    branches = [[child, *rig.below(child)] for child in rig.children(chest) if child not in limbs]
    if not branches:
        return None
    branch = max(branches, key=lambda bones: ((rig.heads[bones] @ up).max(), (rig.tails[bones] @ up).max()))
    # Hair may carry more skin than the head that it hangs from.
    stem = [bone for bone in branch if all(len(rig.children(b)) == 1 for b in rig.lineage(bone)[1:] if b in branch)]
    if mass[stem].any():
        return stem[int(mass[stem].argmax())]
    chain = branch[:1]
    while len(children := rig.children(chain[-1])) == 1:
        chain += children
    # A last bone far above the one before it only marks the top of the head.
    marker = len(chain) > 2 and not children and rig.distance(*chain[-2:]) > 1.3 * rig.distance(*chain[-3:-1])
    return chain[-2] if marker else chain[-1]


def find_fingers(rig: Rig, hand: int) -> dict[str, list[int]]:
    """Chains below the hand: the one that starts nearest to the wrist is the thumb, and the rest follow in order."""
    leaves = [bone for bone in rig.below(hand) if not rig.children(bone)]
    chains = [rig.lineage(leaf)[: rig.lineage(leaf).index(hand)][::-1] for leaf in leaves]
    chains = [[bone for bone in chain if sum(bone in other for other in chains) == 1] for chain in chains]
    chains = [chain for chain in chains if len(chain) >= 2]
    if not 2 <= len(chains) <= len(FINGERS):
        return {}
    thumb = min(chains, key=lambda chain: rig.distance(hand, chain[1]))
    # A first bone much longer than the next is a metacarpal, inside the palm.
    others = [
        c[1:] if len(c) > 3 and rig.distance(*c[:2]) > 1.25 * rig.distance(*c[1:3]) else c
        for c in chains
        if c is not thumb
    ]
    others.sort(key=lambda chain: rig.distance(thumb[1], chain[0]))
    return dict(zip(FINGERS, [thumb, *others], strict=False))
