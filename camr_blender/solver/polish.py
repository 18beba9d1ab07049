"""A short joint-space polish of the same energy: first the hips and legs, then all above them."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..humanoid.skeleton import ARM, JOINT, LEG, SPINE, both
from ..settings import Tuning
from .energy import Body, Task, find_links
from .foot_plan import FootPlan, pin_links
from .kinematics import ROOT, corrected, forward_kinematics
from .links import follow
from .newton import newton_step
from .tensors import blur, concatenate

STEPS_PER_ROUND = 2
LEG_ROUNDS = 3
# Weights of roughness where the copied limb moves calmly and where it moves violently, and the acceleration in
# cm per frame² at which the weight has halved: a quick correction is invisible within a quick motion.
ARM_SMOOTHNESS, LEG_SMOOTHNESS, CALM = (150.0, 4.0), (10.0, 1.0), 0.3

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


@torch.no_grad()
def polish(
    body: Body, task: Task, plan: FootPlan, correction: Tensor, fps: float, tuning: Tuning, tick: Callable[[float], None]
) -> Tensor:
    smoothness = smoothness_weights(task, fps)
    movable = body.surface.movable[:, 0].tolist()
    rounds = [LOWER] * min(LEG_ROUNDS, tuning.polish_rounds) + [UPPER] * tuning.polish_rounds
    for done, rows in enumerate(rounds):
        tick(done / len(rounds))
        links, anchor = find_links(body, task, correction, tuning, arms=rows is UPPER, legs=rows is LOWER)
        if rows is LOWER:
            links = concatenate([links, pin_links(plan, anchor, tuning.plant_feet)], 1)
        for _ in range(STEPS_PER_ROUND):
            pose = forward_kinematics(body.surface.joints, corrected(task.copy, correction))
            gap = follow(links, anchor, pose)
            correction = newton_step(task, correction, pose, links, gap, [row for row in rows if movable[row]], smoothness)
    return correction
