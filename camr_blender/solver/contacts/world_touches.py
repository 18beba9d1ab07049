"""What the source touches beyond itself: the floor, things and partners."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.sampling import CLUSTER, SLICES
from ...humanoid.skeleton import BODY_JOINTS, FEET, JOINT, PART, PARTS
from ..geometry.correspondence import describe_places
from ..geometry.kinematics import MotionTensors, forward_kinematics, full_pose
from ..geometry.obstacles import PART_OF_CLUSTER, Floor, Nearest, Obstacle, Partner, Rigid, find_nearest
from ..geometry.proximity import FAR, PATCH_DEPTH
from ..geometry.surface import Surface, pose_surface
from ..maths.cores import by_frames
from ..maths.tensors import (
    combine,
    concatenate,
    dot,
    gaussian_filter,
    indices,
    length,
    mixed,
    pick,
    smoothstep,
    take,
    unit,
)
from .touches import FEET_PARTS, FIRST_THING, FLOOR, HANDS, STAND_IN_ERROR, TOUCHING, Touches, slots_on

NEARBY, RELEASED = 12.0, 4.0  # cm
MEANT = 9.0  # cm; captured partners often miss each other by this much, and should then miss by no more
PASSING = (140.0, 60.0)  # cm/s against the thing; a faster part only brushes it
SEAT_SLOPE = 0.7  # the cosine of the steepest
SLOTS_PER_PART = 2  # a trunk rests on a seat and against its back
CLUSTERS = tuple(slice(part.start // CLUSTER, part.stop // CLUSTER) for part in SLICES)
TOUCHING_PARTS = tuple(part for name, part in PART.items() if not name.startswith("upper_arm"))
SLOT_PARTS = tuple(part for part in TOUCHING_PARTS for _ in range(SLOTS_PER_PART))
TRUNK_PARTS = tuple(PART[name] for name in ("torso", "thigh.l", "thigh.r"))
FOOTING = 0.5  # the cosine above which a surface bears weight
CUFF = 14.0  # cm; a shin that is lower than this at rest meets the floor because its foot does
LOW = 35.0  # cm; while only the feet are lower, nothing else can rest on the floor


@dataclass(frozen=True)
class Proximity:
    """How each cluster of a body lies against the world. Every tensor starts with [F, C]."""

    distance: Tensor
    direction: Tensor
    obstacle: Tensor
    label: Tensor


def are_partners(obstacles: Sequence[Obstacle], like: Tensor) -> Tensor:
    """For each obstacle, and then for none."""
    return indices([*(isinstance(each, Partner) for each in obstacles), False], like) > 0


def _slots(near: Nearest, effector_points: Tensor, wraps: Tensor, on_body: Tensor, part: int) -> list[Touches]:
    """The part's nearest surface, and then its nearest other one."""
    near, effector_points = combine(lambda each: each[:, CLUSTERS[part]], (near, effector_points))
    left, slots = near.distance.masked_fill(on_body[near.obstacle] & (part not in HANDS), FAR), []
    for _ in range(SLOTS_PER_PART):
        gap, best = left.min(1, keepdim=True)
        obstacle, label, direction = (pick(each, best) for each in (near.obstacle, near.label, near.direction))
        alike = (near.obstacle == obstacle) & (near.label == label)
        alike &= (dot(near.direction, direction) > 0.5) | (wraps[obstacle] & (part in HANDS))
        shares = (-left.clamp(min=-1.0) / PATCH_DEPTH).masked_fill(~alike, -FAR * FAR).softmax(1)
        place, effector_point, normal = (
            mixed(each, shares)[:, None] for each in (near.place, effector_points, near.direction)
        )
        lift = (shares * left).sum(1, keepdim=True)
        slots.append(
            Touches(gap, gap, gap, lift, place, effector_point, 0 * label + part, obstacle, label, unit(normal)[..., 2])
        )
        left = left.masked_fill(alike, FAR)
    return slots


def _measure(
    surface: Surface, clip: MotionTensors, obstacles: Sequence[Obstacle], held: Sequence[bool]
) -> tuple[Touches, Proximity]:
    posed = pose_surface(surface, full_pose(surface.joints, clip))
    floor, clusters = obstacles[FLOOR], torch.arange(len(PART_OF_CLUSTER), device=clip.root.device)
    assert isinstance(floor, Floor)
    near = find_nearest(surface, posed, [replace(floor, among_things=True), *obstacles[1:]], clusters, NEARBY)
    proximity, parts = (
        Proximity(near.distance, near.direction, near.obstacle, near.label),
        indices(PART_OF_CLUSTER, clusters),
    )
    soles = torch.isin(parts, indices(FEET_PARTS, parts))
    cuffs = ~soles & (surface.points[surface.clusters, 2].amin(1) < CUFF)
    # On a bare floor, the feet's plan holds the soles.
    unmeant = (near.obstacle == FLOOR) & (cuffs if floor.among_things else cuffs | soles)
    near = replace(near, distance=near.distance.masked_fill(unmeant, FAR))
    effector_points = torch.einsum("fck,ckd->fcd", near.shares, describe_places(surface)[surface.clusters])
    on_body = are_partners(obstacles, clip.root)
    wraps = on_body | (indices([*held, False], clip.root) > 0)
    slots = [slot for part in TOUCHING_PARTS for slot in _slots(near, effector_points, wraps, on_body, part)]
    return concatenate(slots, 1), proximity


def detect_world_touches(
    surface: Surface,
    clip: MotionTensors,
    obstacles: tuple[Obstacle, ...],
    held: Sequence[bool],
    fps: float,
    stand_in: bool,
) -> tuple[Touches, Proximity | None]:
    """`held` says which obstacles a hand may close round. On a bare floor there is no proximity to speak of."""
    floor = obstacles[FLOOR]
    assert isinstance(floor, Floor)
    if len(obstacles) > FIRST_THING or floor.among_things:
        return _study(surface, clip, obstacles, held, fps, stand_in)
    upper = indices([joint for joint in range(BODY_JOINTS) if joint not in FEET], clip.root)
    if (forward_kinematics(surface.joints, clip).positions[:, upper, 2].amin(1) - floor.level).min() < LOW:
        return _study(surface, clip, obstacles, held, fps, stand_in)[0], None
    # No frame has a touch, so the first serves for all.
    first = _study(surface, take(clip, slice(1)), take(obstacles, slice(1)), held, fps, stand_in)[0]
    return take(first, torch.zeros_like(floor.level).long()), None


def _study(
    surface: Surface,
    clip: MotionTensors,
    obstacles: tuple[Obstacle, ...],
    held: Sequence[bool],
    fps: float,
    stand_in: bool,
) -> tuple[Touches, Proximity]:
    raw, proximity = by_frames(
        lambda span: _measure(surface, take(clip, span), take(obstacles, span), held), len(clip.root)
    )
    error = STAND_IN_ERROR if stand_in else 0.0
    gap = (raw.gap - error).clamp(min=0)
    strength = smoothstep(gap, RELEASED, TOUCHING) * smoothstep(_speeds(surface, clip, obstacles, raw, fps), *PASSING)
    # A second surface counts for less while the part rests firmly on its first.
    excess = gap - gap.unflatten(1, (-1, SLOTS_PER_PART))[..., 0].repeat_interleave(SLOTS_PER_PART, 1)
    on_body = are_partners(obstacles, gap)
    strength = strength * smoothstep(excess, RELEASED - TOUCHING, 0.8)
    nearness = smoothstep(raw.gap, NEARBY, MEANT).where(on_body[raw.obstacle], smoothstep(raw.gap, NEARBY, RELEASED))
    touches = replace(
        raw,
        strength=strength,
        nearness=strength.where(raw.obstacle == FLOOR, nearness),  # the floor has only one side to keep to
        gap=gap,
        lift=(raw.lift - error).clamp(0, NEARBY),
    )
    return touches, replace(proximity, distance=proximity.distance - error / 2)


def _speeds(
    surface: Surface, clip: MotionTensors, obstacles: Sequence[Obstacle], touches: Touches, fps: float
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
            speeds = gaussian_filter(torch.cat([steps[:1], steps]), 1.0).where(touches.obstacle == number, speeds)
    return speeds


def seated(touches: Touches, amounts: Tensor) -> Tensor:
    """[F, S] these `amounts` where a slot is a seat: under the trunk, or under both thighs. One knee is not."""
    under = amounts * (touches.upward > SEAT_SLOPE)
    torso, left, right = (under * slots_on([part], touches) for part in TRUNK_PARTS)
    return torso + (left + right).minimum(left.amax(1, keepdim=True).minimum(right.amax(1, keepdim=True)))


def over_ground(distance: Tensor, direction: Tensor) -> Tensor:
    """[F, 2] each sole's height over what is under it, from both feet's clusters."""
    return distance.masked_fill(direction[..., 2] < FOOTING, FAR).unflatten(1, (2, -1)).amin(2)


def twin_clusters(source: Surface, target: Surface) -> Tensor:
    """[C] for each of the target's clusters, the source's at the same place."""
    theirs, ours = (describe_places(each)[each.clusters].mean(1) for each in (source, target))
    return torch.cat([torch.cdist(ours[part], theirs[part]).argmin(1) + part.start for part in CLUSTERS])
