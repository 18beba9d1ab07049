"""Finds limbs and head from the shape of a skeleton and its skin, for rigs whose names say nothing."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from ..rotations import unit
from ..types import Array, Rig
from .branches import Branches
from .limbs import Limb, read_limb
from .names import Meaning
from .sides import CLEAR, sidedness

MOST_CANDIDATES = 16
IMPLAUSIBLE = 3.0  # the cost of each way in which a trunk is not one


@dataclass(frozen=True)
class _Twins:
    """Two branches of one bone that are alike."""

    fork: int  # -1 if they are both roots
    chains: tuple[list[int], list[int]]
    bones: frozenset[int]


def fork_of(rig: Rig, first: int, second: int) -> int:
    above = set(rig.lineage(second))
    return next((bone for bone in rig.lineage(first) if bone in above), -1)


def _twins(branches: Branches, meanings: list[Meaning]) -> list[_Twins]:
    """The weightiest first. Lengths hold in any pose, unlike mirror symmetry."""
    rig, found = branches.rig, []
    for fork in (-1, *np.flatnonzero(rig.deforms).tolist()):
        starts = [b for b in branches.children(fork) if branches.reach[b] > 0.08 * branches.size]
        paths = [path for b in starts if not meanings[b].dangling and len(path := branches.main_path(b)) >= 3]
        arcs = [np.cumsum(np.linalg.norm(np.diff(rig.heads[path], axis=0), axis=1)) for path in paths]
        for a, b in combinations(range(len(paths)), 2):
            gaps = np.abs(arcs[a][:, None] - arcs[b]) / max(arcs[a][-1], arcs[b][-1])
            amounts = branches.carried[[paths[a][0], paths[b][0]]]
            if gaps[-1, -1] < 0.15 and min(gaps.min(0).mean(), gaps.min(1).mean()) < 0.04:
                weight = (
                    arcs[a][-1]
                    * np.exp(-20 * gaps[-1, -1])
                    * (amounts.min() ** 2 / amounts.max() if amounts.any() else 1)
                )
                bones = frozenset(bone for path in (paths[a], paths[b]) for bone in (path[0], *rig.below(path[0])))
                found.append((weight, _Twins(fork, (paths[a], paths[b]), bones)))
    return [twins for _, twins in sorted(found, key=lambda each: -each[0])[:MOST_CANDIDATES]]


def _limb_cost(branches: Branches, twins: _Twins, limbs: list[Limb]) -> float:
    """Limbs are long, alike, bear much of the skin, and are not the even links of hair or a skirt."""
    rig, (first, second) = branches.rig, limbs
    steps = np.linalg.norm(np.diff(rig.heads[twins.chains[0]], axis=0), axis=1)
    cost = (first.cost + second.cost) / 2 - 3 * np.log(min(first.length / branches.size, 0.35))
    cost += 20 * abs(np.log(first.length / second.length)) + 3 * (len(steps) > 2 and steps.max() < 1.2 * steps.min())
    if branches.has_skin:
        amounts = branches.carried[[first.upper, second.upper]]
        cost += 3 * abs(np.log(amounts[0] / amounts[1])) - 1.5 * np.log(min(amounts.min(), 0.05))
    return float(cost)


def _trunk_cost(branches: Branches, arm_twins: _Twins, leg_twins: _Twins, arms: list[Limb], legs: list[Limb]) -> float:
    """Limbs leave a trunk at its two ends, on either side, with a head beyond the arms and the legs leading away."""
    rig = branches.rig
    hips, shoulders = (rig.heads[[limb.upper for limb in limbs]] for limbs in (legs, arms))
    trunk = shoulders.mean(0) - hips.mean(0)
    head = _head_branch(branches, arm_twins.fork, arm_twins.bones | leg_twins.bones, unit(trunk))
    headed = head >= 0 and (rig.heads[branches.main_path(head)[-1]] - shoulders.mean(0)) @ trunk > -0.1 * trunk @ trunk
    headed = headed and (not branches.has_skin or branches.carried[head] > 0.01)
    level = abs(unit(np.subtract(*hips)) @ unit(np.subtract(*shoulders))) > 0.5
    apart = np.linalg.norm(trunk) > 0.5 * np.linalg.norm(np.subtract(*hips))
    hangs_from_hips = leg_twins.fork < 0 or len(rig.lineage(leg_twins.fork)) <= len(rig.lineage(arm_twins.fork))
    away = [
        unit(rig.heads[[limb.end for limb in limbs]] - roots).mean(0) @ unit(trunk)
        for limbs, roots in ((legs, hips), (arms, shoulders))
    ]
    return float(IMPLAUSIBLE * (4 - int(headed) - int(level) - int(apart) - hangs_from_hips) + sum(away))


def find_limbs(branches: Branches, meanings: list[Meaning]) -> tuple[list[Limb], list[Limb], bool] | None:
    """Arms and legs, left first, and whether anything showed which is left."""
    rig, candidates = branches.rig, []
    for twins in _twins(branches, meanings):
        readings = {}
        for kind in ("arm", "leg"):
            limbs = [limb for chain in twins.chains if (limb := read_limb(branches, meanings, chain, kind))]
            if min(limb.length for limb in limbs) > 0:
                readings[kind] = limbs, _limb_cost(branches, twins, limbs)
        candidates += [(twins, readings)] * (len(readings) == 2)
    bodies = [
        (arm["arm"][1] + leg["leg"][1] + _trunk_cost(branches, upper, lower, arm["arm"][0], leg["leg"][0]), arm, leg)
        for (upper, arm), (lower, leg) in permutations(candidates, 2)
        if upper.bones.isdisjoint(lower.bones)
    ]
    if not bodies:
        return None
    _, arm, leg = min(bodies, key=lambda body: body[0])
    arms, legs = arm["arm"][0], leg["leg"][0]
    hips, shoulders = (rig.heads[[limb.upper for limb in limbs]] for limbs in (legs, arms))
    leftness = sidedness(branches, legs).overall
    known = abs(leftness) > CLEAR
    usual = np.cross(shoulders.mean(0) - hips.mean(0), -rig.axes[:, 1])
    if (leftness if known else np.subtract(*hips) @ usual) < 0:
        legs, hips = legs[::-1], hips[::-1]
    alike = unit(np.subtract(*shoulders)) @ unit(np.subtract(*hips))
    return arms[:: 1 if alike > 0 else -1], legs, bool(known and abs(alike) > CLEAR)


def _head_branch(branches: Branches, chest: int, limbs: frozenset[int], up: Array) -> int:
    """The child of the chest that leads highest; with skin, that carries most of it up there."""
    rig = branches.rig

    def merit(child: int) -> float:
        below = [child, *rig.below(child)]
        if branches.has_skin:
            return float(branches.carried[child] * ((branches.skin.centre(below) - rig.heads[chest]) @ up))
        return float(((rig.heads[below] - rig.heads[chest]) @ up).max())

    free = [child for child in branches.children(chest) if limbs.isdisjoint((child, *rig.below(child)))]
    return max(free, key=merit, default=-1)


def find_head(branches: Branches, arms: list[Limb], legs: list[Limb]) -> int | None:
    rig = branches.rig
    up = unit(rig.heads[[arm.upper for arm in arms]].mean(0) - rig.heads[[leg.upper for leg in legs]].mean(0))
    limbs = frozenset(limb.upper for limb in (*arms, *legs))
    first = _head_branch(branches, fork_of(rig, arms[0].upper, arms[1].upper), limbs, up)
    if first < 0:
        return None
    # Hair and a face fan out from the head, or leave it to one side. A neck goes on upwards.
    neck = [first]
    while children := branches.children(neck[-1]):
        steps = rig.heads[children] - rig.heads[neck[-1]]
        least = 0.9 if len(children) > 1 and len(neck) > 1 and not branches.has_skin else 0.6
        rising = [c for c, step in zip(children, steps, strict=True) if unit(step) @ up > least or not step.any()]
        most = max(rising, key=lambda child: (branches.carried[child], branches.reach[child]), default=-1)
        if most < 0 or (
            branches.carried[most] < 0.5 * branches.carried[neck[-1]] if branches.has_skin else len(rising) > 1
        ):
            break
        neck.append(most)
    # Where a marker ends each foot, one ends the head too, whatever skin has strayed onto it.
    if len(neck) > 2 and not rig.children(neck[-1]) and all(len(branches.bare_path(leg.end)) > 2 for leg in legs):
        return neck[-2]
    if branches.has_skin:
        return max(neck, key=lambda bone: branches.share[bone] >= 0.6 * branches.share[neck].max())
    # A last bone far above the one before it only marks the top of the head.
    marker = len(neck) > 2 and not children and rig.distance(*neck[-2:]) > 1.3 * rig.distance(*neck[-3:-1])
    return neck[-2] if marker else neck[-1]
