"""The one detector. The points that are near a slot's obstacle make its touch, and a rule says how far it is meant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.sampling import COUNTS, SLICES
from ...humanoid.skeleton import JOINT, PART, PARTS
from ..geometry.kinematics import MotionTensors, forward_kinematics, full_pose
from ..geometry.obstacles import Obstacle, Partner, Rigid, are_partners
from ..geometry.proximity import FAR, PATCH_DEPTH
from ..geometry.surface import PosedSurface, Surface, pose_surface, reference_pose
from ..maths.cores import by_frames
from ..maths.tensors import (
    concatenate,
    dilate,
    dot,
    gaussian_filter,
    indices,
    least_by_row,
    length,
    pick,
    smoothstep,
    take,
    unit,
)
from .searches import PART_PAIRS, SLOT_PARTS, NearPoints, Proximity, near_own_body, near_world
from .touches import FLOOR, HANDS, NEARBY, OWN_BODY, RELEASED, STAND_IN_ERROR, STEADY_SECONDS, TOUCHING, Touches

PASSING = (140.0, 60.0)  # cm/s against the thing; a faster part only brushes it
LASTING_SECONDS = 0.4  # of a limb's touch of its own body
PARTNERS_MISS = 9.0  # cm; captured partners often miss each other by this much, and should then miss by no more


@dataclass(frozen=True)
class ContactMaps:
    """How each sample of each hand lies against whatever of its own body is nearest to it."""

    distance: Tensor  # [F, 2, samples] cm, negative inside
    facing: Tensor  # [F, 2, samples] the cosine by which it faces that surface


def detect_touches(
    surface: Surface,
    clip: MotionTensors,
    obstacles: tuple[Obstacle, ...],
    held: Sequence[bool],
    fps: float,
    stand_in: bool,
) -> tuple[Touches, ContactMaps, Proximity]:
    """`held` says which obstacles a hand may close round."""
    error = STAND_IN_ERROR * stand_in

    def search(span: slice) -> tuple[Touches, Tensor, ContactMaps, Proximity]:
        posed = pose_surface(surface, full_pose(surface.joints, take(clip, span)))
        (own, samples), (world, near) = (
            near_own_body(surface, posed),
            near_world(surface, posed, take(obstacles, span), held),
        )
        return *_summed_up(concatenate([own, world]), len(posed.points), error), _maps(posed, own, samples), near

    raw, area, maps, proximity = by_frames(search, len(clip.root))
    on_own, on_partner = raw.obstacle == OWN_BODY, are_partners(obstacles, area)[raw.obstacle]
    on_limb = on_own & ~raw.hand_on_body
    gap = (raw.gap - error * (1 - on_limb / 2)).clamp(min=0)
    raw = replace(raw, strength=smoothstep(gap, RELEASED, TOUCHING), gap=gap, lift=(raw.lift - error).clamp(0, NEARBY))
    by_hand = raw.strength * _dominant(raw, area)
    by_limb = _lasting(raw, by_hand, _apart_at_rest(surface), fps)
    in_world = raw.strength * _unrivalled(gap) * smoothstep(_speeds(surface, clip, obstacles, raw, fps), *PASSING)
    strength = by_limb.where(on_limb, by_hand.where(on_own, in_world))
    nearness = smoothstep(gap + error, NEARBY, PARTNERS_MISS).where(
        on_partner, smoothstep(gap + error, NEARBY, RELEASED)
    )
    # The floor has only one side to keep to, and limbs keep theirs by `terms.crossing`.
    touches = replace(raw, strength=strength, nearness=strength.where(on_limb | (raw.obstacle == FLOOR), nearness))
    maps.distance.sub_(error / 2)
    return _steadied(touches, fps), maps, replace(proximity, distance=proximity.distance - error / 2)


def _summed_up(near: NearPoints, frames: int, error: float) -> tuple[Touches, Tensor]:
    """Each slot's gap and mean places, and the [F, S] number of its points that touch."""
    count = frames * len(SLOT_PARTS)
    shares = (least_by_row(near.doubt, near.row, count, FAR)[near.row] - near.doubt).clamp(min=-30).exp()
    scalars = near.lift, near.obstacle, near.label, torch.ones_like(shares)
    values = torch.cat([near.place, near.effector_point, near.normal, torch.stack(scalars, 1)], 1)
    sums = values.new_zeros(count, values.shape[1]).index_add_(0, near.row, shares[:, None] * values)
    means = (sums / sums[:, -1:].clamp(min=1e-9)).unflatten(0, (frames, -1))
    place, effector_point, normal, others = means.split([6, 6, 3, len(scalars)], 2)
    lift, obstacle, label = others[..., 0], others[..., 1].round().long(), others[..., 2].round().long()
    obstacle[:, : len(PART_PAIRS)], label[:, : len(PART_PAIRS)] = OWN_BODY, indices(PART_PAIRS, label)[:, 1]
    gap, part = least_by_row(near.distance, near.row, count, FAR).view(frames, -1), indices(SLOT_PARTS, label)
    area = gap.new_zeros(count).index_add_(0, near.row, ((error - near.distance) / PATCH_DEPTH).clamp(-30, 0).exp())
    found = gap, gap, gap, lift, place, effector_point, part.expand_as(gap), obstacle, label, unit(normal)[..., 2]
    return Touches(*found, 0 * normal, gap > FAR, torch.ones_like(gap)), area.view_as(gap)


def _maps(posed: PosedSurface, near: NearPoints, samples: Tensor) -> ContactMaps:
    frames, shape = near.row // len(SLOT_PARTS), posed.points.shape[:2]
    rows = frames * shape[1] + samples
    distance = least_by_row(near.distance, rows, shape.numel(), FAR)
    facing = -dot(near.normal, unit(pick(posed.normals, samples, frames))).where(near.distance == distance[rows], -1)
    hands = indices([SLICES[hand].start for hand in HANDS], rows)[:, None] + torch.arange(
        COUNTS[HANDS[0]], device=rows.device
    )
    return ContactMaps(
        distance.view(shape)[:, hands], least_by_row(facing, rows, shape.numel(), 1).view(shape)[:, hands]
    )


def _dominant(touches: Touches, area: Tensor) -> Tensor:
    """A hand that spans two parts belongs mostly to the one that more of it touches."""
    most = touches.of_hands(area).gather(1, (touches.part == HANDS[1]).long())
    return smoothstep(area / most.clamp(min=1e-9), 0.2, 1.0)


def _apart_at_rest(surface: Surface) -> Tensor:
    """[1, S] bool. Parts that are near at rest touch without meaning to."""
    near = near_own_body(surface, pose_surface(surface, reference_pose(surface.joints)))[0]
    return least_by_row(near.distance, near.row, len(SLOT_PARTS), FAR)[None] > 0.8 * RELEASED


def _lasting(touches: Touches, by_hand: Tensor, apart: Tensor, fps: float) -> Tensor:
    """The strength of limbs that stay together. Those that never quite meet are left alone."""
    reach = LASTING_SECONDS * fps / 2
    strength = dilate(-dilate(-smoothstep(touches.gap, 0.8 * RELEASED, TOUCHING) * apart, reach), reach)
    strength = strength * smoothstep(dilate(strength, 3 * reach), 0.6, 0.9)
    # Forearms that meet because their hands do are left to those.
    hands_meet = (by_hand * touches.between_hands).amax(1, keepdim=True) * (touches.label == PART["forearm.r"])
    return gaussian_filter(strength, reach / 3) * (dilate(strength, reach / 2) > 1e-3) * (1 - hands_meet)


def _unrivalled(gap: Tensor) -> Tensor:
    """A part's second surface counts for less while it rests firmly on its first."""
    first = [at if at < len(PART_PAIRS) else SLOT_PARTS.index(p, len(PART_PAIRS)) for at, p in enumerate(SLOT_PARTS)]
    return smoothstep(gap - gap[:, indices(first, gap)], 2.8, 0.8)


def _speeds(
    surface: Surface, clip: MotionTensors, obstacles: Sequence[Obstacle], touches: Touches, fps: float
) -> Tensor:
    """[F, S] of each slot's part against the rigid thing that it is near; zero against a partner."""
    joints = indices([JOINT.get(PARTS[part], 0) for part in SLOT_PARTS], clip.root)
    paths, speeds = forward_kinematics(surface.joints, clip).positions[:, joints], torch.zeros_like(touches.gap)
    for number, obstacle in enumerate(obstacles):
        if not isinstance(obstacle, Partner) and len(paths) > 1:
            local = paths
            if isinstance(obstacle, Rigid):
                local = (paths - obstacle.path[:, None, :, 3]) @ obstacle.path[..., :3] / obstacle.size
            steps = fps * length(local.diff(dim=0))
            speeds = gaussian_filter(torch.cat([steps[:1], steps]), 1.0).where(touches.obstacle == number, speeds)
    return speeds


def _steadied(touches: Touches, fps: float) -> Touches:
    """Places on the own body glide. In the world a slot may change its obstacle, and so its kind of place."""
    weight, on_own = (touches.strength + 0.05 * touches.nearness)[..., None], touches.obstacle[..., None] == OWN_BODY
    weight = weight * (touches.gap < FAR / 2)[..., None]
    total = gaussian_filter(weight, STEADY_SECONDS * fps).clamp(min=1e-9)
    place, effector_point = (
        (gaussian_filter(weight * each, STEADY_SECONDS * fps) / total).where(on_own, each)
        for each in (touches.place, touches.effector_point)
    )
    return replace(touches, place=place, effector_point=effector_point)
