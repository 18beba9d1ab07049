"""The one detector. The points that are near a slot's obstacle make its touch, and a rule says how far it is meant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.sampling import SLICES
from ...humanoid.skeleton import JOINT, PART, PARTS
from ..geometry.kinematics import MotionTensors, forward_kinematics, full_pose
from ..geometry.obstacles import Obstacle, Partner, Rigid, are_partners
from ..geometry.proximity import FAR, at_samples
from ..geometry.surface import PosedSurface, Surface, pose_surface, reference_pose
from ..kernels import sighting
from ..maths.cores import by_frames
from ..maths.tensors import (
    dilate,
    gaussian_filter,
    indices,
    length,
    made_lately,
    smoothstep,
    take,
    unit,
)
from .searches import PART_PAIRS, SLOT_PARTS, Proximity, near_own_body, near_world
from .touches import FLOOR, HANDS, NEARBY, OWN_BODY, RELEASED, STAND_IN_ERROR, STEADY_SECONDS, TOUCHING, Touches

PASSING = (140.0, 60.0)  # cm/s against the thing; a faster part only brushes it
LASTING_SECONDS = 0.4  # of a limb's touch of its own body
PARTNERS_MISS = 9.0  # cm; captured partners often miss each other by this much, and should then miss by no more
_HAND_SAMPLES = torch.stack([torch.arange(SLICES[hand].start, SLICES[hand].stop) for hand in HANDS])
# For each slot, the first of those that its part has in the world; or else itself.
_FIRST_SLOTS = torch.tensor(
    [at if at < len(PART_PAIRS) else at - (at - len(PART_PAIRS)) % 2 for at in range(len(SLOT_PARTS))]
)


@dataclass(frozen=True)
class ContactMaps:
    """How each sample of each hand lies against whatever of its own body is nearest to it."""

    distance: Tensor  # [F, 2, samples] cm, negative inside
    facing: Tensor  # [F, 2, samples] the cosine by which it faces that surface


@dataclass(frozen=True)
class Sightings:
    """What each frame shows by itself."""

    touches: Touches  # with their gaps and places only
    area: Tensor  # [F, S] the number of each slot's points that touch
    maps: ContactMaps
    proximity: Proximity


def sight(
    surface: Surface, posed: PosedSurface, obstacles: Sequence[Obstacle], held: Sequence[bool], stand_in: bool
) -> Sightings:
    """`held` says which obstacles a hand may close round."""
    error = STAND_IN_ERROR * stand_in
    own, distance, facing = near_own_body(surface, posed, error)
    world, near = near_world(surface, posed, obstacles, held, error)
    touches, area = _sighted(torch.cat([own, world], 1))
    maps = ContactMaps(at_samples(distance, _HAND_SAMPLES) - error / 2, at_samples(facing, _HAND_SAMPLES))
    return Sightings(touches, area, maps, replace(near, distance=near.distance - error / 2))


def detect_touches(
    surface: Surface,
    clip: MotionTensors,
    obstacles: tuple[Obstacle, ...],
    held: Sequence[bool],
    fps: float,
    stand_in: bool,
) -> tuple[Touches, ContactMaps, Proximity]:
    def search(span: slice) -> Sightings:
        posed = pose_surface(surface, full_pose(surface.joints, take(clip, span)))
        return sight(surface, posed, take(obstacles, span), held, stand_in)

    seen = by_frames(search, len(clip.root))
    return judged(surface, clip, obstacles, seen.touches, seen.area, fps, stand_in), seen.maps, seen.proximity


def judged(
    surface: Surface,
    clip: MotionTensors,
    obstacles: Sequence[Obstacle],
    raw: Touches,
    area: Tensor,
    fps: float,
    stand_in: bool,
) -> Touches:
    """The sighted touches with their strengths, for which the frames round each count too."""
    error = STAND_IN_ERROR * stand_in
    on_own, on_partner = raw.obstacle == OWN_BODY, are_partners(obstacles, area)[raw.obstacle]
    on_limb = on_own & ~raw.hand_on_body
    gap = (raw.gap - error * (1 - on_limb / 2)).clamp(min=0)
    raw = replace(raw, strength=smoothstep(gap, RELEASED, TOUCHING), gap=gap, lift=(raw.lift - error).clamp(0, NEARBY))
    strength = by_hand = raw.strength * _dominant(raw, area)
    if (raw.strength * on_limb).any():
        strength = _lasting(raw, by_hand, _apart_at_rest(surface), fps).where(on_limb, strength)
    if (raw.strength * ~on_own).any():
        passing = smoothstep(_speeds(surface, clip, obstacles, raw, fps), *PASSING)
        strength = strength.where(on_own, raw.strength * _unrivalled(gap) * passing)
    nearness = smoothstep(gap + error, NEARBY, PARTNERS_MISS).where(
        on_partner, smoothstep(gap + error, NEARBY, RELEASED)
    )
    # The floor has only one side to keep to, and limbs keep theirs by `terms.crossing`.
    touches = replace(raw, strength=strength, nearness=strength.where(on_limb | (raw.obstacle == FLOOR), nearness))
    return _steadied(touches, fps)


def _sighted(sums: Tensor) -> tuple[Touches, Tensor]:
    """Each slot's gap and mean places, and the [F, S] number of its points that touch."""
    gap, area, obstacle, label, lift = sums[..., : sighting.PLACE].unbind(2)
    normal = sums[..., sighting.NORMAL : sighting.COLUMNS]
    touches = Touches(
        strength=gap,
        nearness=gap,
        gap=gap,
        lift=lift,
        place=sums[..., sighting.PLACE : sighting.EFFECTOR],
        effector_point=sums[..., sighting.EFFECTOR : sighting.NORMAL],
        part=indices(SLOT_PARTS, gap).expand_as(gap),
        obstacle=obstacle.long(),
        label=label.long(),
        upward=unit(normal)[..., 2],
        tolerance=torch.zeros_like(normal),
        imposed=torch.zeros_like(gap, dtype=torch.bool),
        intent=torch.ones_like(gap),
    )
    return touches, area


def _dominant(touches: Touches, area: Tensor) -> Tensor:
    """A hand that spans two parts belongs mostly to the one that more of it touches."""
    most = touches.of_hands(area).gather(1, (touches.part == HANDS[1]).long())
    return smoothstep(area / most.clamp(min=1e-9), 0.2, 1.0)


@made_lately
def _apart_at_rest(surface: Surface) -> Tensor:
    """[1, S] bool. Parts that are near at rest touch without meaning to."""
    gaps = near_own_body(surface, pose_surface(surface, reference_pose(surface.joints)))[0][..., sighting.GAP]
    return torch.nn.functional.pad(gaps > 0.8 * RELEASED, (0, len(SLOT_PARTS) - len(PART_PAIRS)))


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
    return smoothstep(gap - gap.index_select(1, _FIRST_SLOTS), 2.8, 0.8)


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
