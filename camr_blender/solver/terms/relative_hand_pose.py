"""Residuals that hold two hands in their relation."""

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, JOINT
from ..contacts.hands.relative_pose import RelativeHandPose
from ..contacts.touches import RELEASED, TOUCHING
from ..geometry.hands import HAND_SLICES
from ..geometry.kinematics import PAIR, Pose
from ..geometry.proximity import FAR
from ..geometry.surface import PosedSurface, Surface
from ..maths.tensors import constant, dot, pick, rows_at, smoothstep, unit
from ..optimise.residuals import SLACK, Residuals, make_residuals
from .penetration import HAND_PROBES

WEIGHT, CLOSING_WEIGHT, HEIGHT_WEIGHT = 15.0, 120.0, 4.0
RISE = 2.0  # cm by which joined hands may be higher than copied ones
MARKS = ((5, 5, 5), (5, -5, -5), (-5, 5, -5), (-5, -5, 5))  # cm from the point between the hands


def hand_pose_residuals(hand_pose: RelativeHandPose, pose: Pose, margin: float) -> Residuals:
    """Four marks round the point between the hands are in the same place as either hand carries them."""
    turns, wrists = pose.rotations[:, PAIR["hand"]], pose.positions[:, PAIR["hand"]]
    marks: Tensor = hand_pose.middle[:, None] + constant(MARKS, wrists)
    on_left = wrists[:, :1] + marks @ turns[:, 0].mT
    from_right = marks - (hand_pose.offset + margin * hand_pose.parting)[:, None]
    on_right = wrists[:, 1:] + from_right @ hand_pose.turn @ turns[:, 1].mT
    joints = torch.eye(BODY_JOINTS)[PAIR["hand"]]
    return make_residuals(
        ((on_left + on_right) / 2).repeat_interleave(3, 1),
        torch.eye(3).repeat(len(MARKS), 1),
        joints[1] - joints[0],
        (on_right - on_left).flatten(1),
        WEIGHT * hand_pose.hold[:, None].square(),
        both_ways=True,
    )


def closing_residuals(
    surface: Surface, posed: PosedSurface, hand_pose: RelativeHandPose, found: tuple[Tensor, Tensor]
) -> Residuals:
    """Where the hands are nearest, they come as near as the source's. `found` is `deepest` for the left arm."""
    distance, nearest = (values[:, :HAND_PROBES] for values in found)
    right = HAND_SLICES[1]
    distance, own = distance.masked_fill((nearest < right.start) | (nearest >= right.stop), FAR).min(1, keepdim=True)
    own, other = own + HAND_SLICES[0].start, nearest.gather(1, own)
    point = pick(posed.points, own)
    weight = (
        CLOSING_WEIGHT
        * hand_pose.hold[:, None]
        * smoothstep(hand_pose.gap[:, None], RELEASED, TOUCHING)
        * (distance < FAR)
    )
    gap = (hand_pose.gap[:, None] + SLACK - distance).clamp(min=-RELEASED)
    influence = rows_at(surface.weights, own) - rows_at(surface.weights, other)
    return make_residuals(point, -unit(pick(posed.normals, other)), influence, gap, weight)


def height_residuals(hand_pose: RelativeHandPose, copied: Pose, pose: Pose) -> Residuals:
    """Joined hands rise no higher on the chest than copied ones, though that is an easy way round a belly."""
    chest, hands = JOINT["spine2"], PAIR["hand"]
    now, wanted = (
        dot(each.positions[:, hands] - each.positions[:, chest, None], each.rotations[:, chest, None, :, 2])
        for each in (pose, copied)
    )
    joints = torch.eye(BODY_JOINTS)
    down, weight = -pose.rotations[:, chest, None, :, 2], HEIGHT_WEIGHT * hand_pose.hold[:, None]
    return make_residuals(pose.positions[:, hands], down, joints[hands] - joints[chest], wanted + RISE - now, weight)
