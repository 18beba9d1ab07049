"""Touches of the hands on their own body, down to each finger. Their slots are [2, parts]: each hand on each part."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.sampling import CLUSTER, COUNTS, SLICES
from ...humanoid.skeleton import PART, PARTS, SIDES
from ..geometry.correspondence import describe_places
from ..geometry.kinematics import PAIR, MotionTensors, full_pose
from ..geometry.proximity import FAR, PATCH_DEPTH, Clearance, at_samples, boxes_near, clearances, take_bearings
from ..geometry.surface import PosedSurface, Surface, pose_surface
from ..maths.cores import by_frames
from ..maths.tensors import (
    combine,
    concatenate,
    constant,
    dot,
    gaussian_filter,
    indices,
    length,
    pick,
    smoothstep,
    take,
    unit,
)
from .touches import HANDS, OWN_BODY, STAND_IN_ERROR, TOUCHING, Touches

RELEASED = 5.0  # cm; a contact has faded out by this distance
NEARBY = 14.0  # cm; a hand this near should at least keep to the same side of the part
SUNKEN, ENTRY = (-3.0, -6.0), 3.0  # cm: depths over which a hand has sunk in, and a length from its wrist
STEADY_SECONDS = 0.05

HAND_SLOTS = len(HANDS) * len(PARTS)
HAND_SAMPLES = tuple(tuple(range(SLICES[hand].start, SLICES[hand].stop)) for hand in HANDS)
# The parts that each hand can touch: all but its own arm.
TOUCHABLE = tuple(
    tuple(part for name, part in PART.items() if name not in (f"upper_arm.{side}", f"forearm.{side}", f"hand.{side}"))
    for side in SIDES
)


@dataclass(frozen=True)
class ContactMaps:
    """How each sample of each hand lies against whatever is nearest to it."""

    distance: Tensor  # [F, 2, samples] cm, negative inside
    facing: Tensor  # [F, 2, samples] the cosine by which it faces that surface


def joined(hands: Touches, others: Touches) -> Touches:
    """In one row of slots, the hands' first."""
    return concatenate([combine(lambda values: values.flatten(1, 2), hands), others], 1)


def split(touches: Touches) -> tuple[Touches, Touches]:
    hands = combine(lambda values: values[:, :HAND_SLOTS].unflatten(1, (len(HANDS), -1)), touches)
    return hands, combine(lambda values: values[:, HAND_SLOTS:], touches)


def detect_hand_touches(
    surface: Surface, clip: MotionTensors, fps: float, stand_in: bool
) -> tuple[Touches, ContactMaps]:
    error = STAND_IN_ERROR if stand_in else 0.0
    raw, contact_maps = by_frames(lambda span: _measure(surface, take(clip, span), error), len(clip.root))
    sigma = STEADY_SECONDS * fps
    weight = (raw.strength + 0.05 * raw.nearness)[..., None]
    total = gaussian_filter(weight, sigma).clamp(min=1e-6)
    place, effector_point = (
        gaussian_filter(weight * values, sigma) / total for values in (raw.place, raw.effector_point)
    )
    return replace(raw, place=place, effector_point=effector_point), contact_maps


def _near_hands(surface: Surface, posed: PosedSurface) -> tuple[tuple[Tensor, ...], Clearance]:
    """The [M] frames, sides and parts on which a hand is near a part, and its samples' [M, samples] clearance."""
    device, count = posed.points.device, COUNTS[HANDS[0]]
    samples = surface.clusters[indices(HAND_SAMPLES, posed.points)[:, ::CLUSTER].flatten() // CLUSTER]
    touchable = constant([tuple(part in parts for part in range(len(PARTS))) for parts in TOUCHABLE], samples) > 0
    near = boxes_near(posed.boxes, NEARBY)[:, indices(HANDS, samples)] & touchable
    bearings = take_bearings(
        surface, posed, at_samples(posed.points, samples), near.repeat_interleave(count // CLUSTER, 1)
    )
    near = bearings.least.unflatten(1, (2, -1)).amin(2) < NEARBY
    (frames, clusters, parts), found = clearances(surface, posed, bearings, near.repeat_interleave(count // CLUSTER, 1))
    at, sides = near.nonzero().unbind(1), clusters // (count // CLUSTER)
    rows = (near.flatten().cumsum(0) - 1).view(near.shape)[frames, sides, parts, None]
    columns = samples[clusters] - indices(HAND_SAMPLES, samples)[sides, :1]

    def gathered(values: Tensor) -> Tensor:
        return torch.empty(len(at[0]), count, dtype=values.dtype, device=device).index_put_((rows, columns), values)

    return at, combine(gathered, found)


def _measure(surface: Surface, clip: MotionTensors, error: float) -> tuple[Touches, ContactMaps]:
    posed = pose_surface(surface, full_pose(surface.joints, clip))
    at, found = _near_hands(surface, posed)
    frames, sides, _ = at
    places, own = describe_places(surface), indices(HAND_SAMPLES, frames)[sides]
    distance = (found.distance - error).clamp(min=0)
    # Points a little inside count more than those just touching. A sunken hand touches where it went in.
    from_wrist = length(surface.points[own] - surface.joints[PAIR["hand"]][sides, None])
    sunk = smoothstep(found.distance.amin(1, keepdim=True), *SUNKEN) * from_wrist
    share = (-found.distance.clamp(min=-1.0) / PATCH_DEPTH - sunk / ENTRY).softmax(1)
    offsets = pick(posed.points, own, frames) - pick(posed.points, found.nearest, frames)
    normals = pick(posed.normals, found.nearest, frames)

    def by_part(values: Tensor, elsewhere: float = 0.0) -> Tensor:
        return values.new_full((len(clip.root), 2, len(PARTS), *values.shape[1:]), elsewhere).index_put_(at, values)

    gap, area = by_part(distance.amin(1), FAR), by_part((-distance / PATCH_DEPTH).exp().sum(1))
    place, effector_point = (by_part((share[:, None] @ places[samples])[:, 0]) for samples in (found.nearest, own))
    lift = by_part(((share * dot(offsets, normals)).sum(1) - error).clamp(min=0))
    nearest, part = by_part(found.distance, FAR).min(2, keepdim=True)
    facing = by_part(-dot(unit(normals), unit(pick(posed.normals, own, frames)))).gather(2, part)
    # A hand that spans two parts belongs mostly to the one that more of it touches.
    dominance = smoothstep(area / area.amax(2, keepdim=True).clamp(min=1e-9), 0.2, 1.0)
    strength, nearness = smoothstep(gap, RELEASED, TOUCHING) * dominance, smoothstep(gap + error, NEARBY, RELEASED)
    hand, label = (
        indices(HANDS, gap)[:, None].expand_as(gap),
        torch.arange(len(PARTS), device=gap.device).expand_as(gap),
    )
    touches = Touches(strength, nearness, gap, lift, place, effector_point, hand, 0 * hand + OWN_BODY, label, 0 * gap)
    return touches, ContactMaps(nearest[:, :, 0] - error / 2, facing[:, :, 0])
