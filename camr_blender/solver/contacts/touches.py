"""Hand contacts as distances: which part each hand is near, how near, and where the two would meet."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import PART, PARTS, SIDES, both
from ..body.correspondence import describe_places
from ..body.proximity import FAR, boxes_near, clearance
from ..body.sampling import COUNTS, SLICES
from ..body.surface import Surface, pose_surface
from ..maths.kinematics import Clip, full_pose
from ..maths.tensors import blur, concatenate, dot, length, ramp, take, unit

TOUCHING = 1.2  # cm; a hand this near is in contact
RELEASED = 5.0  # cm; a contact has faded out by this distance
NEARBY = 14.0  # cm; a hand this near should at least keep to the same side of the part
STAND_IN_ERROR = 2.5  # cm that a real body may stand proud of the mannequin
PATCH_DEPTH = 0.8  # cm; hand points this much further away than the nearest still shape the contact
SUNKEN, ENTRY = (-3.0, -6.0), 3.0  # cm: depths over which a hand has sunk in, and a length from its wrist
STEADY_SECONDS = 0.05
FRAMES_AT_ONCE = 512

HANDS = tuple(PART[f"hand.{side}"] for side in SIDES)
# The parts that each hand can touch: all but its own arm.
TOUCHABLE = tuple(
    tuple(part for name, part in PART.items() if name not in (f"upper_arm.{side}", f"forearm.{side}", f"hand.{side}"))
    for side in SIDES
)


@dataclass(frozen=True)
class Touches:
    """For each frame, hand and part. Places are as `describe_places` gives them, so they fit any body."""

    strength: Tensor  # [F, 2, parts] from 0 to 1
    nearness: Tensor  # [F, 2, parts] like strength, but fading out only at NEARBY
    gap: Tensor  # [F, 2, parts] cm between the nearest points
    lift: Tensor  # [F, 2, parts] cm from the place up to the spot
    place: Tensor  # [F, 2, parts, 6] on the touched part
    spot: Tensor  # [F, 2, parts, 6] on the hand


@dataclass(frozen=True)
class Imprints:
    """How each sample of each hand lies against whatever is nearest to it."""

    distance: Tensor  # [F, 2, samples] cm, negative inside
    facing: Tensor  # [F, 2, samples] the cosine by which it faces that surface


def detect_touches(surface: Surface, clip: Clip, fps: float, stand_in: bool) -> Touches:
    return study_hands(surface, clip, fps, stand_in)[0]


def study_hands(surface: Surface, clip: Clip, fps: float, stand_in: bool) -> tuple[Touches, Imprints]:
    starts = range(0, len(clip.root), FRAMES_AT_ONCE)
    error = STAND_IN_ERROR if stand_in else 0.0
    measured = [_measure(surface, take(clip, slice(at, at + FRAMES_AT_ONCE)), error) for at in starts]
    raw, imprints = concatenate([each[0] for each in measured]), concatenate([each[1] for each in measured])
    sigma = STEADY_SECONDS * fps
    weight = (raw.strength + 0.05 * raw.nearness)[..., None]
    total = blur(weight, sigma).clamp(min=1e-6)
    place, spot = (blur(weight * values, sigma) / total for values in (raw.place, raw.spot))
    return replace(raw, place=place, spot=spot), imprints


def _measure(surface: Surface, clip: Clip, error: float) -> tuple[Touches, Imprints]:
    posed = pose_surface(surface, full_pose(surface.joints, clip))
    near = boxes_near(posed.boxes, NEARBY)
    places = describe_places(surface)
    shape = (len(clip.root), len(SIDES), len(PARTS))
    gap, lift, area = clip.root.new_full(shape, FAR), clip.root.new_zeros(shape), clip.root.new_zeros(shape)
    place, spot = clip.root.new_zeros(*shape, 6), clip.root.new_zeros(*shape, 6)
    nearest = clip.root.new_full((*shape[:2], COUNTS[HANDS[0]]), FAR)
    facing = torch.zeros_like(nearest)
    for side, hand in enumerate(HANDS):
        points = posed.points[:, SLICES[hand]]
        from_wrist = length(surface.points[SLICES[hand]] - surface.joints[both("hand")[side]])
        for part in TOUCHABLE[side]:
            found = clearance(surface, posed, points, part, near[:, hand, part])
            if found is None:
                continue
            at = (found.frames, side, part)
            distance = (found.distance - error).clamp(min=0)
            # Points a little inside count more than those just touching. A sunken hand touches where it went in.
            sunk = ramp(found.distance.amin(1, keepdim=True), *SUNKEN) * from_wrist
            share = (-found.distance.clamp(min=-1.0) / PATCH_DEPTH - sunk / ENTRY).softmax(1)
            gap[at], area[at] = distance.amin(1), (-distance / PATCH_DEPTH).exp().sum(1)
            place[at], spot[at] = (share[..., None] * places[found.nearest]).sum(1), share @ places[SLICES[hand]]
            rows = found.frames[:, None] * posed.points.shape[1] + found.nearest
            offsets, normals = (
                points[found.frames] - posed.points.flatten(0, 1)[rows],
                posed.normals.flatten(0, 1)[rows],
            )
            lift[at] = ((share * dot(offsets, normals)).sum(1) - error).clamp(min=0)
            cosine = -dot(unit(normals), unit(posed.normals[found.frames, SLICES[hand]]))
            facing[at[:2]] = cosine.where(found.distance < nearest[at[:2]], facing[at[:2]])
            nearest[at[:2]] = found.distance.minimum(nearest[at[:2]])
    # A hand that spans two parts belongs mostly to the one that more of it touches.
    dominance = ramp(area / area.amax(2, keepdim=True).clamp(min=1e-9), 0.2, 1.0)
    strength, nearness = ramp(gap, RELEASED, TOUCHING) * dominance, ramp(gap + error, NEARBY, RELEASED)
    return Touches(strength, nearness, gap, lift, place, spot), Imprints(nearest - error / 2, facing)
