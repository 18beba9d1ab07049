"""Where each foot should be in every frame: still when the source's is still, with its sole on the floor."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import spsolve
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, both
from ...humanoid.types import Array
from ..contacts.foot_contacts import STILL_SPEED
from ..geometry.kinematics import Pose
from ..maths.tensors import dilate, gaussian_filter, smoothstep, tensor
from ..optimise.residuals import ROBUST_SCALE, Residuals, joint_pins

GROUNDED, AIRBORNE = 2.5, 10.0  # cm of sole height
STAND_IN_SOLE_ERROR, SOLE_NOISE = 2.0, 1.0  # cm
FLOATING = (3.0, 12.0)  # cm
CLEARING = 0.6  # the hold of a foot that the copy would drag through the floor
PIN_WEIGHT = 300.0  # on the ground; in mid-swing it is one
LIFT_ROBUST_SCALE = 0.25  # a pin yields upwards, where a thick calf or a boot meets the floor before the foot does
# Costs of shifting a foot, per square centimetre at 30 frames a second.
STRAY, OFF_FLOOR, ROUGHNESS, SLIP = 0.002, 4.0, 1.0, 1.0
PLANTED, SWINGING = (1.0, 0.6), (2.5, 1.0)  # of the still speed
LOOSE_WEIGHT, WEIGHING = 1.5, 40.0  # of a pin along the floor and upwards, while feet may step aside
PUSHED_WEIGHT, PUSHED = 30.0, (0.5, 5.0)  # a foot that is pushed aside by these cm has that much more say
ROOM_FIRMNESS = 8.0
CREEP = 0.08  # of the still speed; slower feet are held no more firmly


@dataclass(frozen=True)
class Feet:
    """One character's feet through a clip."""

    joints: Tensor  # [F, 4, 3] in the order of FEET
    soles: Tensor  # [F, 2] height of the lowest vertex
    planted: Tensor  # [F, 4] from 0 to 1: known to keep its place, however it seems to move

    @property
    def steps(self) -> Tensor:
        return self.joints.diff(dim=0) * (1 - self.planted[1:].minimum(self.planted[:-1]))[..., None]


@dataclass(frozen=True)
class FootPlan:
    ankles: Tensor  # [F, 2, 3]
    hold: Tensor  # [F, 2] from 0 in mid-swing to 1 on the ground
    rise: Tensor | None = None  # [F, 2, 3] by which feet were raised to clear each other


def plan_feet(
    source: Feet,
    copied: Feet,
    floor: Tensor,
    fps: float,
    stand_in: bool,
    stride: float = 1.0,
    period: int = 0,
    *,
    placed: bool = False,
) -> FootPlan:
    """Shift each copied foot by the least that makes its slow moves those of the source (E_foot and E_ee).

    `stride` is the target's leg length over the source's. Feet that were `placed` on their footholds keep their swings.
    In a loop, the shifts repeat after `period` frames.
    """
    rate = fps / 30
    soles = source.soles - floor[:, None]
    if stand_in:
        soles = soles - STAND_IN_SOLE_ERROR * smoothstep(soles, 3 * STAND_IN_SOLE_ERROR, STAND_IN_SOLE_ERROR)
    # On long legs, a short-legged source's small lifts and slow steps are real ones.
    longer, shorter = 1.0 if placed else max(stride, 1), min(stride, 1)
    steps, firmness = source.steps, _firmness(source, fps, longer)
    speed = longer * steps.norm(dim=-1) * fps / STILL_SPEED
    soles = soles + (longer - 1) * (soles - SOLE_NOISE).clamp(min=0)
    has_floor, ours = smoothstep(floor[:, None], -3.0, 0.0), copied.soles - floor[:, None]
    grounded, clearance, too_low = smoothstep(soles, AIRBORNE, GROUNDED) * has_floor, 0 * soles, 0 * soles
    if not placed and len(speed):
        grounded = grounded * (1 - _merely_dragged(soles, ours, speed, fps))
        clearance = shorter * soles.clamp(0, AIRBORNE)
        too_low = smoothstep(ours - clearance, 2.0, -1.0) * has_floor
    rise = (ours.maximum(clearance).lerp(soles.clamp(min=0), grounded) - ours).numpy()
    on_floor = (OFF_FLOOR * grounded.maximum(too_low).square() + 10 * STRAY).numpy()

    # Short legs step that much less. Else a foot would have to leap after lift-off, and a long shoe could not pivot.
    planted, swinging = smoothstep(speed, *PLANTED)[..., None], smoothstep(speed, *SWINGING[::-1])[..., None]
    steps = steps * (1 - (1 - shorter) * (planted if placed else 1) + (longer - 1) * swinging)
    slip = ((steps - copied.joints.diff(dim=0)) * (smoothstep(speed, *SWINGING)[..., None] if placed else 1)).numpy()

    shifts = np.zeros((len(floor), 2, 3))
    for side in range(2):
        weights, errors = firmness[:, side::2], slip[:, side::2]
        pull = (weights[..., None] * errors).sum(1)
        stray = np.full(len(floor), STRAY)
        shifts[:, side, :2] = _smooth_fit(stray, np.zeros((len(floor), 2)), weights.sum(1), pull[:, :2], rate, period)
        upward = weights.clip(max=4).sum(1), (weights.clip(max=4) * errors[..., 2]).sum(1, keepdims=True)
        shifts[:, side, 2:] = _smooth_fit(on_floor[:, side], rise[:, side, None], *upward, rate, period)
    hold = grounded.maximum(CLEARING * too_low)
    if placed and len(speed):  # partners are often captured on floors that differ by a hand's breadth
        still = smoothstep(speed.unflatten(1, (2, 2)).amin(1), *SWINGING)
        hold = hold.maximum(torch.cat([still[:1], still]) * smoothstep(soles, 2 * AIRBORNE, AIRBORNE))
    return FootPlan(copied.joints[:, :2] + tensor(shifts), hold)


def _merely_dragged(theirs: Tensor, ours: Tensor, speed: Tensor, fps: float) -> Tensor:
    """[F, 2] one where a foot that moves or dangles is at the floor only because the source's is long for its leg.

    The copy then has it far higher, and to bring it down would bring the hips down too.
    """
    floating = (ours - ours.amin(1, keepdim=True)) - (theirs - theirs.amin(1, keepdim=True))
    moving = smoothstep(speed.unflatten(1, (2, 2)).amin(1), *PLANTED[::-1])
    moving = gaussian_filter(dilate(torch.cat([moving[:1], moving]), fps / 10), fps / 20)
    dangling = smoothstep(theirs, SOLE_NOISE, GROUNDED) * smoothstep(ours - theirs - GROUNDED, *FLOATING)
    return dangling.maximum(moving * smoothstep(floating, *FLOATING))


def _firmness(source: Feet, fps: float, scale: float = 1.0) -> Array:
    """[F − 1, 4]. Of heel and toe, the slower has far more say: it is the pivot. A fast foot absorbs differences."""
    speed = scale * source.steps.norm(dim=-1) * fps / STILL_SPEED
    return (SLIP * (fps / 30) ** 2 * (1 / (CREEP + speed).square() + 3) * smoothstep(speed, 4.0, 1.5)).numpy()


def with_separated_footholds(plan: FootPlan, offsets: Tensor, source: Feet, fps: float, period: int) -> FootPlan:
    """Shifts each stance as a whole, by the [F, 2, 3] offset that its ankle was pushed to when most cramped."""
    firmness = ROOM_FIRMNESS * _firmness(source, fps)
    urgency = (STRAY * (1 + PUSHED_WEIGHT * smoothstep(offsets.norm(dim=-1), *PUSHED))).numpy()
    shifts, still = np.zeros(plan.ankles.shape), np.zeros((len(firmness), 3))
    for side in range(2):
        wanted, weights = offsets[:, side].numpy(), firmness[:, side::2].sum(1)
        shifts[:, side] = _smooth_fit(urgency[:, side], wanted, weights, still, fps / 30, period)
    moves = tensor(shifts)
    return FootPlan(plan.ankles + moves, plan.hold, moves * moves.new_tensor((0, 0, 1)))


def _smooth_fit(
    value_weight: Array, values: Array, step_weight: Array, weighted_steps: Array, rate: float, period: int
) -> Array:
    """Least squares over a track's values, its steps and its second differences."""
    count, at = len(values), np.arange(len(values)) % (period or len(values))
    rows, columns, entries = [at], [at], [value_weight]
    for stencil, weight in (((-1, 1), step_weight), ((1, -2, 1), np.full(max(count - 2, 0), ROUGHNESS * rate**4))):
        for (i, a), (j, b) in product(enumerate(stencil), repeat=2):
            rows, columns, entries = (
                [*rows, at[i:][: len(weight)]],
                [*columns, at[j:][: len(weight)]],
                [*entries, a * b * weight],
            )
    system = sparse.csc_matrix((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))))
    wanted = np.zeros((system.shape[0], values.shape[1]))
    np.add.at(wanted, at, value_weight[:, None] * values - np.diff(weighted_steps, axis=0, prepend=0, append=0))
    return spsolve(system, wanted).reshape(wanted.shape)[at]


def foothold_residuals(plan: FootPlan, pose: Pose, strength: float, free_to_rise: Tensor | None = None) -> Residuals:
    """If [F, 2] `free_to_rise` is given, the feet may step aside."""
    weight = strength * PIN_WEIGHT**plan.hold
    residuals = joint_pins(pose, BODY_JOINTS, both("foot"), plan.ankles, weight)
    upright = residuals.direction[..., 2] > 0
    if free_to_rise is not None:
        freedom = free_to_rise.repeat_interleave(3, 1).where(upright, 1)
        loose = torch.where(upright, WEIGHING, LOOSE_WEIGHT)
        residuals = replace(residuals, weight=residuals.weight.lerp(residuals.weight.minimum(loose), freedom))
    return replace(
        residuals, robust_scale=torch.where(upright & (residuals.value > 0), LIFT_ROBUST_SCALE, ROBUST_SCALE)
    )
