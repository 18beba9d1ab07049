"""Residuals that keep limbs out of the body, out of each other and above the floor."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from ...humanoid.sampling import CLUSTER, PART_OF_SAMPLE, PROBES, SLICES
from ...humanoid.skeleton import JOINT, PART, PARTS, SIDES, limb_of
from ..contacts.touches import HANDS, NEARBY
from ..geometry.kinematics import PAIR
from ..geometry.obstacles import UP
from ..geometry.proximity import FAR, at_samples, clearances, near_boxes
from ..geometry.surface import PosedSurface, Surface, pose_surface, reference_pose
from ..kernels.residuals import collisions
from ..kernels.searching import least_in_runs
from ..maths.tensors import (
    concatenate,
    constant,
    indices,
    made_lately,
    made_once,
    pick,
    rows_at,
    smoothstep,
    tensor,
)
from ..optimise.residuals import SLACK, Residuals, make_residuals

LOOK_AHEAD = 2.0  # cm; nearer surfaces get a residual before they meet
FLOOR_WEIGHT = 9.0
SOFT_DEPTH = 8.0  # cm that limbs may sink into skin that is painted fully soft
SKIN_FOLD = (12.0, 45.0)  # cm along the skin over which a fold, such as an armpit, becomes a collision

# The depth in cm that flesh and cloth give way by.
_GIVE = {"hand": 0.2, "forearm": 0.6, "upper_arm": 2.0, "thigh": 2.5, "shin": 0.8, "foot": 0.8}
ELBOW_GIVE = 0.4  # of an upper arm's lower half, which is out of the armpit
HAND_PROBES = PROBES[PART["hand.l"]]
HAND_AND_FOREARM_PROBES = HAND_PROBES + PROBES[PART["forearm.l"]]


@dataclass(frozen=True, eq=False)
class Limb:
    parts: tuple[int, ...]
    obstacles: tuple[int, ...]
    probes: tuple[int, ...]  # sample indices
    slack: tuple[float, ...]  # for each probe
    folds: tuple[bool, ...]  # for each probe: whether it may be in an armpit or a groin
    weight: float
    residuals: int  # only this many of the deepest probes push back


def _limb(names: tuple[str, ...], side: str, obstacles: tuple[int, ...], weight: float, residuals: int) -> Limb:
    parts = tuple(PART[f"{name}.{side}"] for name in names)
    probes = tuple(SLICES[part].start + index for part in parts for index in range(PROBES[part]))
    kinds = [name for name, part in zip(names, parts, strict=True) for _ in range(PROBES[part])]
    slack, folds = tuple(_GIVE[name] for name in kinds), tuple(name in ("upper_arm", "thigh") for name in kinds)
    return Limb(parts, obstacles, probes, slack, folds, weight, residuals)


_LEG = ("thigh", "shin", "foot")
ARMS = tuple(
    _limb(
        ("hand", "forearm", "upper_arm"),
        side,
        tuple(PART[n] for n in PARTS if n not in limb_of(f"hand.{side}")),
        14.0,
        32,
    )
    for side in SIDES
)
# The same arms, free to pass through each other while they untangle.
LOOSE_ARMS = tuple(
    replace(arm, obstacles=tuple(p for p in arm.obstacles if p not in other.parts)) for arm, other in (ARMS, ARMS[::-1])
)
LOWER_LEGS = tuple(
    _limb(_LEG[1:], side, tuple(PART[f"{n}.{other}"] for n in _LEG), 2.0, 12) for side, other in (SIDES, SIDES[::-1])
)
# A thigh presses into the belly whenever one sits, and must not use up the residuals of the shin and the foot.
LEGS_AT_TRUNK = tuple(
    _limb(names, side, (PART["torso"],), weight, 6)
    for side in SIDES
    for names, weight in ((_LEG[:1], 7.0), (_LEG[1:], 21.0))
)


@made_once
def _layout(limbs: tuple[Limb, ...]) -> tuple[Tensor, ...]:
    """For each cluster of probes: its row, the shift from its samples to columns, part, obstacles, reach."""
    firsts = np.array([probe for limb in limbs for probe in limb.probes[::CLUSTER]])
    obstacles = [np.isin(range(len(PARTS)), limb.obstacles) for limb in limbs for _ in limb.probes[::CLUSTER]]
    parts = PART_OF_SAMPLE[firsts]
    reach = np.where(np.isin(parts, HANDS), NEARBY, LOOK_AHEAD)
    shifts = CLUSTER * np.arange(len(firsts)) - firsts
    return tuple(tensor(each) for each in (firsts // CLUSTER, shifts[:, None], parts, obstacles, reach))


def deepest(
    surface: Surface, posed: PosedSurface, limbs: tuple[Limb, ...], feeling: Tensor | bool = True
) -> list[tuple[Tensor, Tensor]]:
    """For each limb, its probes' [F, P] signed distance to the obstacle they are deepest in, and the sample there.

    Beyond the look-ahead, distances are found only for the hands' samples that are `feeling`: all, none, or [F, N].
    """
    clusters, shifts, parts, obstacles, reach = _layout(limbs)
    samples = rows_at(surface.clusters, clusters)
    near = near_boxes(posed.boxes, posed.boxes, LOOK_AHEAD).index_select(1, parts) & obstacles
    reach = reach * (at_samples(feeling, samples).any(2) if isinstance(feeling, Tensor) else feeling)
    found = clearances(surface, posed, at_samples(posed.points, samples), near, reach, always=LOOK_AHEAD)
    (distance, nearest), sizes = found.deepest(len(near), samples + shifts), [len(limb.probes) for limb in limbs]
    return list(zip(distance.split(sizes, 1), nearest.split(sizes, 1), strict=True))


def allowed_depth(surface: Surface) -> Tensor:
    """[N] how deep each probe may sink: its slack, plus any overlap that the character has at rest."""
    allowed = torch.zeros_like(surface.radius)
    at_rest = deepest(surface, pose_surface(surface, reference_pose(surface.joints)), ARMS + LOWER_LEGS)
    for limb, (distance, _) in zip(ARMS + LOWER_LEGS, at_rest, strict=True):
        allowed[list(limb.probes)] = allowed.new_tensor(limb.slack) + (-distance[0]).clamp(min=0)
    return allowed - (_GIVE["upper_arm"] - ELBOW_GIVE) * out_of_armpit(surface)


def out_of_armpit(surface: Surface) -> Tensor:
    """[N] one on the upper arms' lower halves."""
    shares = torch.zeros_like(surface.radius)
    for side in SIDES:
        own = SLICES[PART[f"upper_arm.{side}"]]
        shoulder, elbow = (surface.joints[JOINT[f"{name}.{side}"], 0] for name in ("upper_arm", "forearm"))
        shares[own] = smoothstep((surface.points[own, 0] - shoulder) / (elbow - shoulder), 0.3, 0.55)
    return shares


def allowed_in_trunk(surface: Surface) -> Tensor:
    """[N] the same for legs in the trunk. What is inside it at rest is under a skirt or a coat, and moves freely."""
    allowed = torch.zeros_like(surface.radius)
    at_rest = deepest(surface, pose_surface(surface, reference_pose(surface.joints)), LEGS_AT_TRUNK)
    for leg, (distance, _) in zip(LEGS_AT_TRUNK, at_rest, strict=True):
        allowed[list(leg.probes)] = allowed.new_tensor(leg.slack).masked_fill(distance[0] < 0, FAR)
    return allowed


def collision_residuals(
    surface: Surface,
    allowed: Tensor,
    tolerance: Tensor | None,
    posed: PosedSurface,
    limbs: tuple[Limb, ...],
    found: list[tuple[Tensor, Tensor]],
    geodesic: bool,
    hand_weight: float = 1.0,
) -> Residuals:
    """E_int by depth: w · ρ(max(0, depth − allowed)), where w grows with the distance along the skin.

    `tolerance` is [F, parts]: a depth that each part may always reach. `found` is what `deepest` gives.
    """
    probes, parts, give, openness, firmness, spans = _by_probe(surface, limbs, hand_weight)
    depth = rows_at(allowed, probes)[None]
    point, direction, influence, gap, weight, samples = collisions(
        posed.points,
        posed.normals,
        surface.weights,
        give,
        surface.landmark,
        surface.geodesic,
        *concatenate(found, 1),
        probes,
        depth if tolerance is None else depth.maximum(tolerance.index_select(1, parts)),
        openness if geodesic else torch.ones_like(openness),
        firmness,
        spans,
        SKIN_FOLD,
    )
    return make_residuals(point, direction, influence, gap, weight, samples=samples)


@made_lately
def _by_probe(surface: Surface, limbs: tuple[Limb, ...], hand_weight: float) -> tuple[Tensor, ...]:
    """The arguments of `collisions` that no pose changes."""
    probes, folds = (tensor(np.concatenate([vars(limb)[name] for limb in limbs])) for name in ("probes", "folds"))
    # Only a limb's root may be in a fold: on a short arm, even the wrist is near the trunk along the skin.
    openness = ~folds + out_of_armpit(surface)[probes]
    on_hands = (surface.weights[:, PAIR["hand"]] + surface.weights[:, PAIR["forearm"]]).sum(1)[probes]
    firmness = tensor([limb.weight for limb in limbs for _ in limb.probes]) * (1 + (hand_weight - 1) * on_hands)
    ends = [*accumulate([0, *(len(limb.probes) for limb in limbs)])]
    spans = tensor([(ends[at], ends[at + 1], limb.residuals) for at, limb in enumerate(limbs)])
    return probes, tensor(PART_OF_SAMPLE)[probes], SOFT_DEPTH * surface.softness, openness, firmness, spans


def floor_residuals(surface: Surface, posed: PosedSurface, floor: Tensor, parts: tuple[int, ...]) -> Residuals:
    """The three lowest samples of each part stay above the [F] floor."""
    starts = surface.skeleton.starts
    lowest = least_in_runs(
        posed.points[..., 2], starts, indices([3 * (at in parts) for at in range(len(starts) - 1)], starts)
    )
    points = pick(posed.points, lowest)
    gap = points[..., 2] - floor[:, None] + SLACK
    return make_residuals(points, constant(UP, points), rows_at(surface.weights, lowest), gap, FLOOR_WEIGHT)
