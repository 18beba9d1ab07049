"""Finds limbs, head and fingers from the shape of a skeleton, for rigs whose names say nothing."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..rotations import unit
from ..skeleton import FINGERS
from ..types import Array, Rig

SPLIT_COSINE = 0.998  # a bone that is split for twisting stays this straight
SKIP_PENALTY = 0.65


@dataclass(frozen=True)
class LimbPair:
    ends: tuple[int, int]
    fork: int  # the bone where the two limbs part, or -1
    score: float


def fork_of(rig: Rig, first: int, second: int) -> int:
    return next((bone for bone in rig.lineage(first) if bone in set(rig.lineage(second))), -1)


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


def _limb_pairs(rig: Rig, mass: Array) -> list[LimbPair]:
    """Pairs of chains with the same bone lengths, best first. Lengths hold in any pose, unlike mirror symmetry."""
    carried = mass.copy()
    for bone in np.flatnonzero(mass).tolist():
        carried[rig.lineage(bone)[1:]] += mass[bone]
    size = np.ptp(rig.heads[rig.deforms], axis=0).max()
    limbs = []
    for end in np.flatnonzero(rig.deforms).tolist():
        if len(chain := rig.lineage(end)[::-1]) >= 3 and best_segments(rig, chain)[0] > 0.08 * size:
            limbs.append(end)
    pairs = []
    for ends in combinations(limbs, 2):
        fork = fork_of(rig, *ends)
        chains = [rig.lineage(end)[: -len(rig.lineage(fork)) or None][::-1] for end in ends]
        if len(chains[0]) != len(chains[1]) or len(chains[0]) < 3:
            continue
        first, second = (np.linalg.norm(np.diff(rig.heads[chain], axis=0), axis=1) for chain in chains)
        if np.abs(first - second).sum() < 0.15 * first.sum():
            score, upper, _ = best_segments(rig, chains[0])
            # Controls carry no skin, and hair or wings carry no hand or foot.
            skinned = not mass.any() or carried[upper] > 0.005 * mass.sum()
            pairs.append(
                LimbPair(ends, fork, score * (1 if skinned else 0.2) * (1 + 0.1 * min(len(rig.children(ends[0])), 3)))
            )
    return sorted(pairs, key=lambda pair: -pair.score)


def find_limbs(rig: Rig, mass: Array) -> tuple[list[int], list[int], bool] | None:
    """Hands and feet, left first, and whether anything showed which way the character faces."""
    pairs = [pair for pair in _limb_pairs(rig, mass) if pair.score > 0]
    if not pairs:
        return None
    first = pairs[0]
    taken = {bone for end in first.ends for bone in rig.lineage(end)} - set(rig.lineage(first.fork))
    second = next((p for p in pairs if all(taken.isdisjoint(rig.lineage(end)) for end in p.ends)), None)
    if second is None or second.score < 0.25 * first.score:
        return None
    legs, arms = sorted((first, second), key=lambda pair: -_legginess(rig, pair, second if pair is first else first))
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
    if mass[branch].any():
        return branch[int(mass[branch].argmax())]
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
