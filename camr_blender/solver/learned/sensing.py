"""What the copied pose runs into on the target's own surface, joint by joint, as an input of the network.

A shape embedding alone does not carry over to characters unlike those in training. These measurements mean the same on
every body.
"""

from dataclasses import replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, LEG, PARENTS, both
from ..body.surface import pose_surface
from ..energy.attraction import contact_links
from ..energy.clasping import clasp_links
from ..energy.collision import LOOK_AHEAD, deepest
from ..energy.foot_plan import FootPlan, pin_links
from ..energy.links import Links
from ..energy.terms import WHOLE_BODY, Body, Objective, penetration_links
from ..energy.touching import touch_links
from ..maths.kinematics import Pose, carried_by, full_pose
from ..maths.tensors import concatenate, dot, indices

_PINNED = [0, *(joint for name in LEG[:3] for joint in both(name))]
SENSES = (3 * BODY_JOINTS + len(_PINNED)) * 7
PIN_GAIN = 4.0  # feet are off by millimetres where hands are off by centimetres
SHIFT_UNIT, TURN_UNIT = 3.0, 0.1  # cm and radians
FAINT = 4.0  # a stiffness below which a pull counts for little, so that it fades in smoothly
SHORTEST_LEVER = 8.0  # cm


@torch.no_grad()
def sense(body: Body, objective: Objective, plan: FootPlan) -> Tensor:
    """[F, 511] the pulls of penetration, of surfaces that are nearly touched, of contacts and of the feet's pins."""
    posed = pose_surface(body.surface, full_pose(body.surface.joints, objective.copy))
    sunk = penetration_links(
        body, objective, posed, WHOLE_BODY, True, deepest(body.surface, posed, WHOLE_BODY.limbs, feeling=False)
    )
    near = replace(sunk, gap=sunk.gap - LOOK_AHEAD)
    clasped = objective.gestures.pairing.hold[:, None] if objective.gestures else 0.0
    wanted = contact_links(body.surface, posed, objective.goals, objective.contact_leeway, WHOLE_BODY.standoff, clasped)
    if objective.gestures:
        wanted = concatenate([wanted, clasp_links(objective.gestures.pairing, posed.pose, 0.0)], 1)
    if objective.world:
        wanted = concatenate([wanted, touch_links(body.surface, posed, objective.world, None, None)], 1)
    pins = pin_links(plan, posed.pose, 1.0)
    pulls = [joint_pulls(links, posed.pose) for links in (sunk, near, wanted)]
    pulls.append(joint_pulls(replace(pins, gap=PIN_GAIN * pins.gap), posed.pose)[:, indices(_PINNED, pins.gap)])
    return torch.cat(pulls, 1).flatten(1).asinh()


def joint_pulls(links: Links, pose: Pose) -> Tensor:
    """[F, 22, 7] the mean shift and turn that violated links ask of all that a joint carries, and their total weight.

    Vectors are in the frame that the joint's correction is in.
    """
    depth = -links.gap.minimum(links.ceiling)
    weight = links.stiffness * torch.where(links.ceiling > 0, 1, depth / (1 + depth.abs()))
    origin = pose.positions[:, :1]
    points, pivots = links.point - origin, pose.positions[:, :BODY_JOINTS] - origin
    carried = (links.influence @ carried_by(depth.device)[:BODY_JOINTS, :BODY_JOINTS]).mT

    push = (weight * depth)[..., None] * links.direction
    force, moment = (carried @ torch.cat([push, torch.linalg.cross(points, push)], -1)).chunk(2, -1)
    spread = torch.cat([torch.ones_like(depth)[..., None], dot(points, points)[..., None], points], -1)
    sums = carried.abs() @ (weight[..., None] * spread)
    total = sums[..., 0] + FAINT
    # Σ weight · ‖point − pivot‖², expanded so that no [F, L, 22, 3] tensor is needed.
    inertia = sums[..., 1] - 2 * dot(pivots, sums[..., 2:]) + sums[..., 0] * dot(pivots, pivots)
    shift = force / (SHIFT_UNIT * total)[..., None]
    turn = (moment - torch.linalg.cross(pivots, force)) / (TURN_UNIT * (inertia + SHORTEST_LEVER**2 * total))[..., None]

    frames = pose.rotations[:, indices([0, *PARENTS[1:BODY_JOINTS]], depth)]
    return torch.cat([(torch.stack([shift, turn], 2) @ frames).flatten(2), (total / FAINT).log()[..., None] / 3], -1)
