"""A short joint-space polish of the same energy: first the hips and legs, then all above them."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ...humanoid.skeleton import ARM, JOINT, LEG, SPINE, both
from ...settings import Tuning
from ..body.surface import pose_surface
from ..contacts.goals import PER_HAND
from ..energy.attraction import approach
from ..energy.collision import LOOSE_ARMS
from ..energy.foot_plan import FootPlan, pin_links
from ..energy.links import Links, follow
from ..energy.palms import PalmPlan, Palms, palm_links, plan_palms, track_palms
from ..energy.terms import LOWER_BODY, UPPER_BODY, Body, Task, find_links
from ..maths.kinematics import ROOT, Pose, corrected, forward_kinematics, full_pose
from ..maths.tensors import blur, concatenate, ramp, take
from ..maths.timeline import KNOT_FRAMES, knot_frames, through_knots
from .newton import newton_step

STEPS_PER_ROUND = 2
LEG_ROUNDS = 3
# The hands close in on their contacts from outside, in cm. While far, the arms may pass through each other to untangle.
APPROACH = (
    *(replace(UPPER_BODY, limbs=LOOSE_ARMS, standoff=standoff, layered=True) for standoff in (4.0, 4.0, 3.0)),
    *(replace(UPPER_BODY, standoff=standoff, layered=True) for standoff in (2.0, 1.0)),
)
SETTLING = replace(UPPER_BODY, snugness=2.5)
OUT_OF_REACH = (9.0, 18.0)  # cm short of a contact, over which the effort falls to a gesture
GESTURE = 0.08
# Weights of roughness where the copied limb moves calmly and where it moves violently, and the acceleration in
# cm per frame² at which the weight has halved: a quick correction is invisible within a quick motion.
ARM_SMOOTHNESS, LEG_SMOOTHNESS, CALM = (600.0, 12.0), (60.0, 2.0), 0.3

LOWER = [0, *(joint for name in LEG[:3] for joint in both(name)), ROOT]
UPPER = [*(JOINT[name] for name in (*SPINE, "neck", "head")), *(joint for name in ARM for joint in both(name))]


def smoothness_weights(task: Task, fps: float) -> Tensor:
    """[F − 2, 23] the weight of roughness for each row of a correction."""
    positions = task.copied.positions
    weights = positions.new_full((max(len(positions) - 2, 0), ROOT + 1), ARM_SMOOTHNESS[0])
    if not len(weights):
        return weights
    rate = fps / 30
    agitation = blur(positions.diff(n=2, dim=0).square().sum(-1), 3 * rate) * rate**4 / CALM**2
    limbs = [([both(name)[side] for name in ARM], ARM_SMOOTHNESS) for side in range(2)] + [(LOWER, LEG_SMOOTHNESS)]
    for rows, (calm, violent) in limbs:
        busiest = agitation[:, [row for row in rows if row != ROOT]].amax(1, keepdim=True)
        weights[:, rows] = violent + calm / (1 + busiest)
    return weights * rate**4


def _improve(
    body: Body, task: Task, correction: Tensor, links: Links, anchor: Pose, rows: list[int], smoothness: Tensor
) -> Tensor:
    movable = body.surface.movable[:, 0].tolist()
    for _ in range(STEPS_PER_ROUND):
        pose = forward_kinematics(body.surface.joints, corrected(task.copy, correction))
        gap = follow(links, anchor, pose)
        correction = newton_step(task, correction, pose, links, gap, [row for row in rows if movable[row]], smoothness)
    return correction


def _give_up_unreachable(body: Body, task: Task, correction: Tensor) -> Tensor:
    """[F, 2] how much of each hand's contact strength to keep: straining after a place far out of reach looks wrong."""
    goals = task.goals
    posed = pose_surface(body.surface, full_pose(body.surface.joints, corrected(task.copy, correction)))
    shortfall = (approach(body.surface, posed, goals).distance - goals.gap).clamp(min=0)
    strength = goals.strength.unflatten(1, (2, -1))[..., 0]
    typical = blur(strength * shortfall.unflatten(1, (2, -1))[..., 0], 2.0) / blur(strength, 2.0).clamp(min=1e-3)
    return 1 - (1 - GESTURE) * ramp(typical, *OUT_OF_REACH)


def _rest_palms(body: Body, task: Task, source: Palms, correction: Tensor, fps: float) -> PalmPlan:
    copied = track_palms(body.surface, full_pose(body.surface.joints, task.copy))
    wrists = forward_kinematics(body.surface.joints, corrected(task.copy, correction)).positions[:, both("hand")]
    return plan_palms(source, copied, wrists, task.floor, task.goals.strength.unflatten(1, (2, -1)).amax(2), fps)


@torch.no_grad()
def polish(
    body: Body,
    task: Task,
    plan: FootPlan,
    source_palms: Palms,
    correction: Tensor,
    fps: float,
    tuning: Tuning,
    tick: Callable[[float], None],
) -> Tensor:
    smoothness = smoothness_weights(task, fps)
    for _ in range(LEG_ROUNDS):
        links, anchor = find_links(body, task, correction, tuning, LOWER_BODY)
        links = concatenate([links, pin_links(plan, anchor, tuning.plant_feet)], 1)
        correction = _improve(body, task, correction, links, anchor, LOWER, smoothness)
    tick(0.25)

    # The arms find their way on every third frame.
    knots = knot_frames(len(correction), correction.device)
    sparse_task, sparse = take(task, knots), correction[knots]
    sparse_smoothness = smoothness[knots[1:-1] - 1] / KNOT_FRAMES**4
    for stage in [*APPROACH, *[SETTLING] * tuning.polish_rounds]:
        links, anchor = find_links(body, sparse_task, sparse, tuning, stage)
        sparse = _improve(body, sparse_task, sparse, links, anchor, UPPER, sparse_smoothness)
    correction[:, UPPER] = through_knots(sparse, len(correction))[:, UPPER]
    effort = through_knots(_give_up_unreachable(body, sparse_task, sparse), len(correction))
    task = replace(
        task, goals=replace(task.goals, strength=task.goals.strength * effort.repeat_interleave(PER_HAND, 1))
    )

    palms = _rest_palms(body, task, source_palms, correction, fps)
    for done in range(tuning.polish_rounds):
        tick(0.6 + 0.4 * done / tuning.polish_rounds)
        links, anchor = find_links(body, task, correction, tuning, SETTLING)
        links = concatenate([links, palm_links(palms, anchor, tuning.plant_feet)], 1)
        correction = _improve(body, task, correction, links, anchor, UPPER, smoothness)
    return correction
