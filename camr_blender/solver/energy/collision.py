"""Links that keep limbs out of the body, out of each other and above the floor."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import PART, PARTS, SIDES
from ..body.proximity import FAR, boxes_near, clearance
from ..body.sampling import PART_OF_SAMPLE, SLICES
from ..body.surface import PosedSurface, Surface, pose_surface, reference_pose
from ..contacts.touches import TOUCHABLE
from ..maths.tensors import concatenate, pick, ramp, unit
from .links import Links, make_links

LOOK_AHEAD = 2.0  # cm; nearer surfaces get a link before they meet
GIVE = 1.5
FLOOR_STIFFNESS = 4.0
FLOOR_SLACK = 0.3
SOFT_DEPTH = 8.0  # cm that limbs may sink into skin that is painted fully soft
SKIN_FOLD = (12.0, 45.0)  # cm along the skin over which a fold, such as an armpit, becomes a collision

# How many of a part's samples probe for collisions, and the depth in cm that flesh and cloth give way by.
_PROBES = {
    "hand": (112, 0.2),
    "forearm": (56, 0.6),
    "upper_arm": (32, 2.0),
    "thigh": (48, 2.5),
    "shin": (40, 1.5),
    "foot": (32, 0.8),
}
HAND_PROBES = _PROBES["hand"][0]
HAND_AND_FOREARM_PROBES = HAND_PROBES + _PROBES["forearm"][0]


@dataclass(frozen=True)
class Limb:
    parts: tuple[int, ...]
    obstacles: tuple[int, ...]
    probes: tuple[int, ...]  # sample indices
    slack: tuple[float, ...]  # for each probe
    folds: tuple[bool, ...]  # for each probe: whether it may be in an armpit or a groin
    stiffness: float
    links: int  # only this many of the deepest probes push back


def _limb(names: tuple[str, ...], side: str, obstacles: tuple[int, ...], stiffness: float, links: int) -> Limb:
    parts = tuple(PART[f"{name}.{side}"] for name in names)
    probes = tuple(
        SLICES[part].start + i for name, part in zip(names, parts, strict=True) for i in range(_PROBES[name][0])
    )
    slack = tuple(_PROBES[name][1] for name in names for _ in range(_PROBES[name][0]))
    folds = tuple(name in ("upper_arm", "thigh") for name in names for _ in range(_PROBES[name][0]))
    return Limb(parts, obstacles, probes, slack, folds, stiffness, links)


_LEG = ("thigh", "shin", "foot")
ARMS = tuple(_limb(("hand", "forearm", "upper_arm"), side, TOUCHABLE[i], 16.0, 32) for i, side in enumerate(SIDES))
# The same arms, free to pass through each other while they untangle.
LOOSE_ARMS = tuple(
    replace(arm, obstacles=tuple(p for p in arm.obstacles if p not in other.parts)) for arm, other in (ARMS, ARMS[::-1])
)
LEGS = tuple(
    _limb(_LEG, side, tuple(PART[f"{n}.{other}"] for n in _LEG), 2.0, 12) for side, other in (SIDES, SIDES[::-1])
)
LEGS_AT_TRUNK = tuple(replace(leg, obstacles=(PART["torso"],)) for leg in LEGS)


def deepest(surface: Surface, posed: PosedSurface, limbs: tuple[Limb, ...]) -> list[tuple[Tensor, Tensor]]:
    """For each limb, its probes' [F, P] signed distance to the obstacle they are deepest in, and the sample there."""
    near = boxes_near(posed.boxes, LOOK_AHEAD)
    results = []
    for limb in limbs:
        # Each part is measured only against what its own box is near.
        by_part = [_deepest_of(surface, posed, part, limb.obstacles, near[:, part]) for part in limb.parts]
        distance, nearest = (torch.cat(column, 1) for column in zip(*by_part, strict=True))
        results.append((distance, nearest))
    return results


def _deepest_of(
    surface: Surface, posed: PosedSurface, part: int, obstacles: tuple[int, ...], near: Tensor
) -> tuple[Tensor, Tensor]:
    start = SLICES[part].start
    points = posed.points[:, start : start + _PROBES[PARTS[part].partition(".")[0]][0]]
    distance = points.new_full(points.shape[:2], FAR)
    nearest = torch.zeros_like(distance, dtype=torch.long)
    ever_near = near.any(0).tolist()
    for obstacle in obstacles:
        if ever_near[obstacle] and (found := clearance(surface, posed, points, obstacle, near[:, obstacle])):
            earlier = distance[found.frames]
            nearest[found.frames] = found.nearest.where(found.distance < earlier, nearest[found.frames])
            distance[found.frames] = found.distance.minimum(earlier)
    return distance, nearest


def allowed_depth(surface: Surface) -> Tensor:
    """[N] how deep each probe may sink: its slack, plus any overlap that the character has at rest."""
    allowed = torch.zeros_like(surface.radius)
    at_rest = deepest(surface, pose_surface(surface, reference_pose(surface.joints)), ARMS + LEGS)
    for limb, (distance, _) in zip(ARMS + LEGS, at_rest, strict=True):
        allowed[list(limb.probes)] = allowed.new_tensor(limb.slack) + (-distance[0]).clamp(min=0)
    return allowed


def allowed_in_trunk(surface: Surface) -> Tensor:
    """[N] the same for legs in the trunk. What is inside it at rest is under a skirt or a coat, and moves freely."""
    allowed = torch.zeros_like(surface.radius)
    at_rest = deepest(surface, pose_surface(surface, reference_pose(surface.joints)), LEGS_AT_TRUNK)
    for leg, (distance, _) in zip(LEGS_AT_TRUNK, at_rest, strict=True):
        allowed[list(leg.probes)] = allowed.new_tensor(leg.slack).masked_fill(distance[0] < 0, FAR)
    return allowed


def collision_links(
    surface: Surface,
    allowed: Tensor,
    leeway: Tensor,
    posed: PosedSurface,
    limbs: tuple[Limb, ...],
    found: list[tuple[Tensor, Tensor]],
    geodesic: bool,
) -> Links:
    """E_int by depth: w · ρ(max(0, depth − allowed)), where w grows with the distance along the skin.

    `leeway` is [F, parts]: a depth that each part may always reach. `found` is what `deepest` gives.
    """
    links = []
    for limb, (distance, nearest) in zip(limbs, found, strict=True):
        probes = nearest.new_tensor(limb.probes)
        softness = surface.softness[nearest].maximum(surface.softness[probes])
        gap = (
            distance
            + allowed[probes].maximum(leeway[:, PART_OF_SAMPLE[list(limb.probes)].tolist()])
            + SOFT_DEPTH * softness
        )
        weight = torch.ones_like(gap)
        if geodesic:  # only for the limb's root: on a short arm, even the wrist is near the trunk along the skin
            along_skin = surface.geodesic[surface.landmark[nearest], probes]
            weight = ramp(along_skin, *SKIN_FOLD).where(probes.new_tensor(limb.folds) > 0, weight)
        chosen = torch.where(gap < 0, gap * weight, gap).topk(limb.links, largest=False, sorted=False).indices
        own, other = probes[chosen], nearest.gather(1, chosen)
        influence = surface.weights[own] - surface.weights[other]
        stiffness = limb.stiffness * weight.gather(1, chosen)
        normal = unit(pick(posed.normals, other))
        links.append(
            make_links(
                pick(posed.points, own), normal, influence, gap.gather(1, chosen), stiffness, GIVE, samples=(own, other)
            )
        )
    return concatenate(links, 1)


def floor_links(surface: Surface, posed: PosedSurface, floor: Tensor, parts: tuple[int, ...]) -> Links:
    """The three lowest samples of each part stay above the [F] floor."""
    heights = posed.points[..., 2]
    lowest = torch.cat([heights[:, SLICES[p]].topk(3, largest=False).indices + SLICES[p].start for p in parts], 1)
    points = pick(posed.points, lowest)
    gap = points[..., 2] - floor[:, None] + FLOOR_SLACK
    return make_links(points, points.new_tensor([0, 0, 1]), surface.weights[lowest], gap, FLOOR_STIFFNESS, GIVE)
