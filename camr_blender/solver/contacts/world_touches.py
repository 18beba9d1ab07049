"""What the source touches in the world, as distances that fade out, like its touches of itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import JOINT, PART, PARTS, SIDES
from ..body.correspondence import describe_places
from ..body.obstacles import PART_OF_CLUSTER, Nearest, Obstacle, Partner, Rigid, find_nearest
from ..body.proximity import FAR, PATCH_DEPTH
from ..body.sampling import CLUSTER, SLICES
from ..body.surface import Surface, pose_surface
from ..maths.cores import by_frames
from ..maths.kinematics import MotionTensors, full_pose
from ..maths.tensors import blur, combine, concatenate, dot, indices, length, mixed, pick, ramp, take, unit
from .touches import HANDS, STAND_IN_ERROR, TOUCHING

NEARBY, RELEASED = 12.0, 4.0  # cm
MEANT = 9.0  # cm; captured partners often miss each other by this much, and should then miss by no more
PASSING = (140.0, 60.0)  # cm/s against the thing; a faster part only brushes it
SEAT_SLOPE = 0.7  # the cosine of the steepest
SLOTS_PER_PART = 2  # a trunk rests on a seat and against its back
CLUSTERS = tuple(slice(part.start // CLUSTER, part.stop // CLUSTER) for part in SLICES)
TOUCHING_PARTS = tuple(part for name, part in PART.items() if not name.startswith("upper_arm"))
SLOT_PARTS = tuple(part for part in TOUCHING_PARTS for _ in range(SLOTS_PER_PART))
TRUNK_PARTS = tuple(PART[name] for name in ("torso", "thigh.l", "thigh.r"))
FEET_PARTS = tuple(PART[f"foot.{side}"] for side in SIDES)


@dataclass(frozen=True)
class WorldTouches:
    """Every tensor starts with [F, S], for the slots of SLOT_PARTS."""

    strength: Tensor
    nearness: Tensor
    gap: Tensor  # cm
    lift: Tensor  # cm from the place up to the spot
    obstacle: Tensor
    label: Tensor
    place: Tensor  # on the obstacle
    spot: Tensor  # on the body, described
    upward: Tensor  # the vertical part of the surface's normal


@dataclass(frozen=True)
class Proximity:
    """How each cluster of a body lies against the world. Every tensor starts with [F, C]."""

    distance: Tensor
    direction: Tensor
    obstacle: Tensor
    label: Tensor


def slots_on(parts: Sequence[int], like: Tensor) -> Tensor:
    """[S] whether each slot is on one of these parts."""
    return indices([part in parts for part in SLOT_PARTS], like) > 0


def are_partners(obstacles: Sequence[Obstacle], like: Tensor) -> Tensor:
    """For each obstacle, and then for none."""
    return indices([*(isinstance(each, Partner) for each in obstacles), False], like) > 0


def _slots(near: Nearest, spots: Tensor, wraps: Tensor, on_body: Tensor, part: int) -> list[WorldTouches]:
    """The part's nearest surface, and then its nearest other one."""
    near, spots = combine(lambda each: each[:, CLUSTERS[part]], (near, spots))
    left, slots = near.distance.masked_fill(on_body[near.obstacle] & (part not in HANDS), FAR), []
    for _ in range(SLOTS_PER_PART):
        gap, best = left.min(1, keepdim=True)
        obstacle, label, direction = (pick(each, best) for each in (near.obstacle, near.label, near.direction))
        alike = (near.obstacle == obstacle) & (near.label == label)
        alike &= (dot(near.direction, direction) > 0.5) | (wraps[obstacle] & (part in HANDS))
        shares = (-left.clamp(min=-1.0) / PATCH_DEPTH).masked_fill(~alike, -FAR * FAR).softmax(1)
        place, spot, normal = (mixed(each, shares)[:, None] for each in (near.place, spots, near.direction))
        lift = (shares * left).sum(1, keepdim=True)
        slots.append(WorldTouches(gap, gap, gap, lift, obstacle, label, place, spot, unit(normal)[..., 2]))
        left = left.masked_fill(alike, FAR)
    return slots


def _measure(
    surface: Surface, clip: MotionTensors, obstacles: Sequence[Obstacle], held: Sequence[bool]
) -> tuple[WorldTouches, Proximity]:
    posed = pose_surface(surface, full_pose(surface.joints, clip))
    near = find_nearest(surface, posed, obstacles, torch.arange(len(PART_OF_CLUSTER), device=clip.root.device), NEARBY)
    spots = torch.einsum("fck,ckd->fcd", near.shares, describe_places(surface)[surface.clusters])
    on_body = are_partners(obstacles, clip.root)
    wraps = on_body | (indices([*held, False], clip.root) > 0)
    slots = [slot for part in TOUCHING_PARTS for slot in _slots(near, spots, wraps, on_body, part)]
    return concatenate(slots, 1), Proximity(near.distance, near.direction, near.obstacle, near.label)


def study_world(
    surface: Surface,
    clip: MotionTensors,
    obstacles: tuple[Obstacle, ...],
    held: Sequence[bool],
    fps: float,
    stand_in: bool,
) -> tuple[WorldTouches, Proximity]:
    """`held` says which obstacles a hand may close round."""
    raw, proximity = by_frames(
        lambda span: _measure(surface, take(clip, span), take(obstacles, span), held), len(clip.root)
    )
    error = STAND_IN_ERROR if stand_in else 0.0
    gap = (raw.gap - error).clamp(min=0)
    strength = ramp(gap, RELEASED, TOUCHING) * ramp(_speeds(surface, clip, obstacles, raw, fps), *PASSING)
    # A second surface counts for less while the part rests firmly on its first.
    excess = gap - gap.unflatten(1, (-1, SLOTS_PER_PART))[..., 0].repeat_interleave(SLOTS_PER_PART, 1)
    on_body = are_partners(obstacles, gap)
    touches = replace(
        raw,
        strength=strength * ramp(excess, RELEASED - TOUCHING, 0.8),
        nearness=ramp(raw.gap, NEARBY, MEANT).where(on_body[raw.obstacle], ramp(raw.gap, NEARBY, RELEASED)),
        gap=gap,
        lift=(raw.lift - error).clamp(0, NEARBY),
    )
    return touches, replace(proximity, distance=proximity.distance - error / 2)


def _speeds(
    surface: Surface, clip: MotionTensors, obstacles: Sequence[Obstacle], touches: WorldTouches, fps: float
) -> Tensor:
    """[F, S] of each slot's part against the rigid thing that it is near; zero against a partner."""
    pose = full_pose(surface.joints, clip)
    joints = indices([JOINT.get(PARTS[part], 0) for part in SLOT_PARTS], clip.root)
    paths, speeds = pose.positions[:, joints], torch.zeros_like(touches.gap)
    for number, obstacle in enumerate(obstacles):
        if not isinstance(obstacle, Partner) and len(paths) > 1:
            local = paths
            if isinstance(obstacle, Rigid):
                local = (paths - obstacle.path[:, None, :, 3]) @ obstacle.path[..., :3] / obstacle.size
            steps = fps * length(local.diff(dim=0))
            speeds = blur(torch.cat([steps[:1], steps]), 1.0).where(touches.obstacle == number, speeds)
    return speeds


def seated(touches: WorldTouches, amounts: Tensor) -> Tensor:
    """[F, S] these `amounts` where a slot is a seat: under the trunk, or under both thighs. One knee is not."""
    under = amounts * (touches.upward > SEAT_SLOPE)
    torso, left, right = (under * slots_on([part], under) for part in TRUNK_PARTS)
    return torso + (left + right).minimum(left.amax(1, keepdim=True).minimum(right.amax(1, keepdim=True)))


def twin_clusters(source: Surface, target: Surface) -> Tensor:
    """[C] for each of the target's clusters, the source's at the same place."""
    theirs, ours = (describe_places(each)[each.clusters].mean(1) for each in (source, target))
    return torch.cat([torch.cdist(ours[part], theirs[part]).argmin(1) + part.start for part in CLUSTERS])
