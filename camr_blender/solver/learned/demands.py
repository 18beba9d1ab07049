"""What the copied pose runs into on the target's own surface, joint by joint, as an input of the network.

A shape embedding alone does not carry over to characters unlike those in training. These measurements mean the same on
every body.
"""

from dataclasses import replace

import torch
from torch import Tensor

from ...common.settings import Tuning
from ...humanoid.skeleton import BODY_JOINTS, LEG, PARENTS, both
from ..contacts.touches import OWN_BODY
from ..geometry.kinematics import Pose, carried_by, full_pose
from ..maths.tensors import dot, indices
from ..optimise.residuals import Residuals, Table, scaled
from ..terms.energy import WHOLE_BODY, arm_penetration, floor, leg_penetration, limb_crossing
from ..terms.footholds import FootPlan, foothold_residuals
from ..terms.penetration import LOOK_AHEAD
from ..terms.problem import Body, Problem
from ..terms.relative_hand_pose import hand_pose_residuals
from ..terms.search import Search
from ..terms.touches import touch_residuals

_PINNED = [0, *(joint for name in LEG[:3] for joint in both(name))]
DEMANDS = (3 * BODY_JOINTS + len(_PINNED)) * 7
PIN_GAIN = 4.0  # feet are off by millimetres where hands are off by centimetres
SHIFT_UNIT, TURN_UNIT = 3.0, 0.1  # cm and radians
FAINT = 4.0  # a weight below which a pull counts for little, so that it fades in smoothly
_PENETRATION = arm_penetration, leg_penetration, limb_crossing, floor
SHORTEST_LEVER = 8.0  # cm


@torch.no_grad()
def measure_demands(body: Body, problem: Problem, plan: FootPlan) -> Tensor:
    """[F, 511] the pulls of penetration, of surfaces that are nearly touched, of contacts and of the feet's pins."""
    pose = full_pose(body.surface.joints, problem.copy)
    on_floor = problem.world and replace(problem.world, source=None)  # it was trained without things
    goals = problem.goals.weakened(problem.goals.touches.obstacle <= OWN_BODY)
    at = Search(body, replace(problem, goals=goals, world=on_floor), pose, WHOLE_BODY, Tuning(), feeling=False)
    touch = touch_residuals(body.surface, at.posed, goals.weakened(problem.unclasped), at.reaching, 0.0)
    contacts = [scaled(touch, touch.inequality)]  # the others only damp steps
    if problem.gestures:
        contacts.append(hand_pose_residuals(problem.gestures.hand_pose, pose, 0.0))
    sunk, wanted, pins = (
        Table.of([(each, 1.0) for each in found], len(problem.floor), BODY_JOINTS).residuals()
        for found in (
            [each for term in _PENETRATION for each in term(at)],
            contacts,
            [foothold_residuals(plan, pose, 1.0)],
        )
    )
    pulls = [joint_pulls(each, pose) for each in (sunk, replace(sunk, value=sunk.value - LOOK_AHEAD), wanted)]
    pulls.append(joint_pulls(replace(pins, value=PIN_GAIN * pins.value), pose)[:, indices(_PINNED, pins.value)])
    return torch.cat(pulls, 1).flatten(1).asinh()


def joint_pulls(residuals: Residuals, pose: Pose) -> Tensor:
    """[F, 22, 7] the mean shift and turn that violated residuals ask of all that a joint carries, and their weight.

    Vectors are in the frame that the joint's correction is in.
    """
    depth = -residuals.violation(residuals.value)
    weight = residuals.weight * (depth / (1 + depth.abs())).where(residuals.inequality, 1)
    origin = pose.positions[:, :1]
    points, pivots = residuals.point - origin, pose.positions[:, :BODY_JOINTS] - origin
    carried = (residuals.influence @ carried_by()[:BODY_JOINTS, :BODY_JOINTS]).mT

    push = (weight * depth)[..., None] * residuals.direction
    force, moment = (carried @ torch.cat([push, torch.linalg.cross(points, push)], -1)).chunk(2, -1)
    moments = torch.cat([torch.ones_like(depth)[..., None], dot(points, points)[..., None], points], -1)
    sums = carried.abs() @ (weight[..., None] * moments)
    total = sums[..., 0] + FAINT
    # Σ weight · ‖point − pivot‖², expanded so that no [F, L, 22, 3] tensor is needed.
    spread = sums[..., 1] - 2 * dot(pivots, sums[..., 2:]) + sums[..., 0] * dot(pivots, pivots)
    shift = force / (SHIFT_UNIT * total)[..., None]
    turn = (moment - torch.linalg.cross(pivots, force)) / (TURN_UNIT * (spread + SHORTEST_LEVER**2 * total))[..., None]

    frames = pose.rotations[:, indices([0, *PARENTS[1:BODY_JOINTS]], depth)]
    return torch.cat([(torch.stack([shift, turn], 2) @ frames).flatten(2), (total / FAINT).log()[..., None] / 3], -1)
