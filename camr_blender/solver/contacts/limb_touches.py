"""Lasting touches of legs on each other, and of forearms on the legs, the head and each other."""

from dataclasses import replace
from itertools import product

import torch
from torch import Tensor

from ...humanoid.sampling import PROBES, SLICES
from ...humanoid.skeleton import JOINT, PART, SIDES
from ..geometry.correspondence import describe_places
from ..geometry.kinematics import MotionTensors, full_pose
from ..geometry.proximity import FAR, PATCH_DEPTH, boxes_near, clearance
from ..geometry.surface import PosedSurface, Surface, pose_surface, reference_pose
from ..maths.cores import by_frames
from ..maths.tensors import combine, dilate, gaussian_filter, indices, smoothstep, take
from ..maths.timeline import KNOT_FRAMES, knot_frames, nearest_knots, through_knots
from .touches import OWN_BODY, STAND_IN_ERROR, TOUCHING, Touches

RELEASED = 4.0  # cm
APART_AT_REST = 4.0  # cm; parts that are nearer than this at rest touch without meaning to
LASTING_SECONDS, FADE_SECONDS = 0.3, 0.12
MEANT = (0.6, 0.9)  # of the strength close by in time; limbs that never quite meet are left alone
HIP_SHARE = 0.3  # of a thigh, which a hanging arm brushes
_LEG = ("thigh", "shin", "foot")


def _pairs() -> tuple[tuple[int, int], ...]:
    """The part that touches is the one further along its limb."""
    legs = [
        (f"{left}.l", f"{right}.r")[:: 1 if _LEG.index(left) >= _LEG.index(right) else -1]
        for left, right in product(_LEG, _LEG)
    ]
    others = ["head", *(f"{name}.{side}" for name in _LEG for side in SIDES)]
    arms = [("forearm.l", "forearm.r"), *product(("forearm.l", "forearm.r"), others)]
    return tuple((PART[part], PART[other]) for part, other in (*legs, *arms))


PAIRS = _pairs()


def _probes(part: int) -> slice:
    return slice(SLICES[part].start, SLICES[part].start + PROBES[part] * 3 // 2)


def _at_hips(surface: Surface) -> Tensor:
    """[N] bool."""
    found = torch.zeros_like(surface.radius, dtype=torch.bool)
    for side in SIDES:
        hip, knee = (surface.joints[JOINT[f"{name}.{side}"], 2] for name in ("thigh", "shin"))
        own = SLICES[PART[f"thigh.{side}"]]
        found[own] = surface.points[own, 2] > hip + HIP_SHARE * (knee - hip)
    return found


def _measure(surface: Surface, posed: PosedSurface, ignored: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The [F, S] gaps, and the [F, S, 6] places and spots."""
    near, places = boxes_near(posed.boxes, RELEASED), describe_places(surface)
    gap = posed.points.new_full((len(near), len(PAIRS)), FAR)
    place, effector_point = gap.new_zeros(2, *gap.shape, 6)
    for slot, (part, other) in enumerate(PAIRS):
        if len(frames := near[:, part, other].nonzero()[:, 0]):
            some, own = take(posed, frames), _probes(part)
            found = clearance(surface, some, some.points[:, own], other)
            distance = found.distance.masked_fill(ignored[own] | ignored[found.nearest], FAR)
            share = (-distance.clamp(min=-1.0) / PATCH_DEPTH).softmax(1)[:, None]
            gap[frames, slot] = distance.amin(1)
            place[frames, slot], effector_point[frames, slot] = (
                (share @ places[found.nearest])[:, 0],
                (share @ places[own])[:, 0],
            )
    return gap, place, effector_point


def limbs_by_frame(surface: Surface, clip: MotionTensors, stand_in: bool) -> Touches:
    """However brief."""
    ignored = _at_hips(surface)
    gap, place, effector_point = by_frames(
        lambda span: _measure(surface, pose_surface(surface, full_pose(surface.joints, take(clip, span))), ignored),
        len(clip.root),
    )
    apart = _measure(surface, pose_surface(surface, reference_pose(surface.joints)), ignored)[0] > APART_AT_REST
    gap = (gap - stand_in * STAND_IN_ERROR / 2).clamp(0, RELEASED)
    near = smoothstep(gap, RELEASED, TOUCHING) * apart
    part, label = (indices(each, gap).expand_as(gap) for each in zip(*PAIRS, strict=True))
    return Touches(near, near, gap, gap, place, effector_point, part, 0 * part + OWN_BODY, label, 0 * gap)


def detect_limb_touches(surface: Surface, clip: MotionTensors, fps: float, stand_in: bool) -> Touches:
    """Only touches that last count, so every third frame is enough."""
    frames, reach = len(clip.root), LASTING_SECONDS * fps / KNOT_FRAMES / 2
    knots, nearest = (each(frames, clip.root.device) for each in (knot_frames, nearest_knots))
    raw = limbs_by_frame(surface, take(clip, knots), stand_in)
    strength = dilate(-dilate(-raw.strength, reach), reach)
    strength = strength * smoothstep(dilate(strength, 3 * reach), *MEANT)
    weight = (strength + 1e-3 * raw.strength)[..., None]
    place, effector_point = (
        gaussian_filter(weight * each, 1.0) / gaussian_filter(weight, 1.0).clamp(min=1e-9)
        for each in (raw.place, raw.effector_point)
    )
    sparse = replace(raw, strength=strength, place=place, effector_point=effector_point)
    touches = combine(lambda each: through_knots(each, frames) if each.is_floating_point() else each[nearest], sparse)
    strength = gaussian_filter(touches.strength, FADE_SECONDS * fps / 2) * (touches.strength > 1e-3)
    return replace(touches, strength=strength, nearness=strength)
