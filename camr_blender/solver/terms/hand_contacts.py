"""Residuals that bring each hand to the place that it touched in the source."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..contacts.goals import BLEND_SAMPLES, PER_HAND, Goals
from ..contacts.hand_touches import HAND_SAMPLES
from ..contacts.touches import HANDS
from ..geometry.proximity import nearest_of
from ..geometry.surface import PosedSurface, Surface
from ..maths.tensors import concatenate, dot, indices, length, mixed, pick, unit
from ..optimise.residuals import Residuals, make_residuals

PATCH_RADIUS = 6.0  # cm round the place within which any touch will do
TOUCH_WEIGHT, TOUCH_ROBUST_SCALE = 50.0, 2.0
PLACE_WEIGHT, PLACE_ROBUST_SCALE, PLACE_PLAY = 2.5, 3.0, 1.5
SIDE_WEIGHT, SIDE_LIFT = 8.0, 3.0
EFFECTOR_POINT_PREFERENCE = (
    0.1  # how much further the hand's nearest point may be for each cm that it is closer to the spot
)


@dataclass(frozen=True)
class Approach:
    """How each slot's hand lies relative to its patch."""

    point: Tensor  # [F, 6, 3] the hand's nearest point
    offset: Tensor  # [F, 6, 3] from the patch to that point
    influence: Tensor  # [F, 6, 22]
    distance: Tensor  # [F, 6] zero where the hand is in the patch


def _blend(values: Tensor, mix: Tensor) -> Tensor:
    return mixed(values[:, :, :BLEND_SAMPLES], mix)


def approach(surface: Surface, posed: PosedSurface, goals: Goals) -> Approach:
    frames, slots = goals.strength.shape
    hands = indices(HAND_SAMPLES, goals.patch).repeat_interleave(PER_HAND, 0)
    effector_point = _blend(pick(posed.points, goals.effector_point), goals.effector_point_mix)
    at_rest = surface.points[goals.patch]
    outside = length(at_rest - _blend(at_rest, goals.place_mix)[:, :, None]) > PATCH_RADIUS
    patch = torch.where(outside, goals.patch[..., :1], goals.patch)

    # Most slots are empty, so the search runs on the others only.
    live = goals.strength.flatten().nonzero()[:, 0]
    own, other = hands[:, 0].repeat(frames), patch[..., 0].flatten().clone()
    offset = effector_point.new_zeros(frames * slots, 3)
    if len(live):
        rows, samples = live // slots, patch.flatten(0, 1)[live]
        points = pick(posed.points, hands[live % slots], rows)
        centres, normals = (pick(values, samples, rows) for values in (posed.points, posed.normals))
        index = nearest_of(points, centres)
        nearest = samples.gather(1, index)
        offsets = _from_disc(points - pick(centres, index), pick(unit(normals), index), surface.radius[nearest])
        costs = length(offsets) + EFFECTOR_POINT_PREFERENCE * length(points - effector_point.flatten(0, 1)[live, None])
        best = costs.argmin(1, keepdim=True)
        own[live] += best[:, 0]
        other[live], offset[live] = nearest.gather(1, best)[:, 0], pick(offsets, best)[:, 0]
    own, other, offset = own.view(frames, slots), other.view(frames, slots), offset.view(frames, slots, 3)
    return Approach(pick(posed.points, own), offset, surface.weights[own] - surface.weights[other], length(offset))


def _from_disc(offsets: Tensor, normals: Tensor, radius: Tensor) -> Tensor:
    """The part of an offset that lies outside a disc. Just under the disc counts as on it."""
    height = dot(offsets, normals)
    aside = offsets - height[..., None] * normals
    beyond = (1 - 0.7 * radius / length(aside)).clamp(min=0)
    return (height - height.clamp(-1.0, 0.0))[..., None] * normals + beyond[..., None] * aside


def contact_residuals(
    surface: Surface,
    posed: PosedSurface,
    goals: Goals,
    tolerance: Tensor,
    margin: float | None,
    clasped: Tensor | float = 0.0,
) -> Residuals:
    """E_j2j by patches: the hand comes as near as the source's did, and its touching spot seeks the place itself.

    With a `margin`, a hand that was near a part must also stay that many centimetres above the matching place. That
    leads it round to the right side of a head or of the other hand, where depth alone would push it to the nearest.
    Hands that are `clasped`, from 0 to 1 on each frame, do not seek places on each other's hand and wrist.
    """
    near = approach(surface, posed, goals)
    on_hand = goals.on_hand
    free = 1 - clasped * (on_hand | (goals.part == HANDS[0] - 1) | (goals.part == HANDS[1] - 1))
    touch = make_residuals(
        near.point,
        -unit(near.offset),
        near.influence,
        goals.gap + (margin or 0) - near.distance,
        TOUCH_WEIGHT * free * goals.strength,
        TOUCH_ROBUST_SCALE,
    )
    centre = goals.patch[..., :BLEND_SAMPLES]
    effector_point, place = (
        _blend(pick(posed.points, goals.effector_point), goals.effector_point_mix),
        _blend(pick(posed.points, centre), goals.place_mix),
    )
    normal = unit(_blend(pick(posed.normals, centre), goals.place_mix))
    influence = _blend(surface.weights[goals.effector_point], goals.effector_point_mix) - _blend(
        surface.weights[centre], goals.place_mix
    )
    height = dot(effector_point - place, normal)
    aside = effector_point - place - height[..., None] * normal
    # Hands that are close keep their relation between touches too, or long arms would cross them between two claps.
    weight = PLACE_WEIGHT * free * goals.strength.maximum(on_hand * goals.nearness)
    excess = height - goals.lift - (margin or 0)
    settle = make_residuals(
        effector_point,
        -normal * excess.sign()[..., None],
        influence,
        PLACE_PLAY - excess.abs(),
        weight,
        PLACE_ROBUST_SCALE,
    )
    slide = make_residuals(
        effector_point, -unit(aside), influence, PLACE_PLAY - length(aside), weight, PLACE_ROBUST_SCALE
    )
    pulls = concatenate([touch, settle, slide], 1)
    residuals = [replace(pulls, value=pulls.value + tolerance)]
    if margin is not None:
        clear = height - goals.lift.clamp(max=SIDE_LIFT) - margin
        residuals.append(
            make_residuals(
                effector_point, normal, influence, clear, SIDE_WEIGHT * free * goals.nearness, PLACE_ROBUST_SCALE
            )
        )
    return concatenate(residuals, 1)
