"""A short joint-space polish of the same energy: first the hips and legs, then all above them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ...humanoid.skeleton import ARM, JOINT, SPINE, both
from ...settings import Tuning
from ..energy.collision import LOOSE_ARMS
from ..energy.fingers import finger_jacobian
from ..energy.foot_plan import FootPlan, pin_links
from ..energy.links import Links, follow
from ..energy.palms import PalmPlan, Palms, palm_links, plan_palms, track_palms
from ..energy.terms import LOWER_BODY, UPPER_BODY, Body, Stage, Task, find_links
from ..maths.kinematics import FINGER_ROWS, ROOT, Pose, corrected, forward_kinematics, full_pose
from ..maths.tensors import concatenate, take
from ..maths.timeline import knot_frames, through_knots
from .inertia import LOWER, at_knots, inertia_of
from .newton import Inertia, newton_step
from .retreats import effort_of, tangled, with_effort, with_hands_drawn_back

STEPS_PER_ROUND = 2
LEG_ROUNDS = 3
# The hands close in on their contacts from outside, in cm. While far, the arms may pass through each other to untangle.
APPROACH = (
    *(replace(UPPER_BODY, limbs=LOOSE_ARMS, standoff=standoff, layered=True) for standoff in (4.0, 4.0, 3.0)),
    *(replace(UPPER_BODY, standoff=standoff, layered=True) for standoff in (2.0, 1.0)),
)
SETTLING = replace(UPPER_BODY, snugness=2.5, firmness=4.0)

UPPER = [*(JOINT[name] for name in (*SPINE, "neck", "head")), *(joint for name in ARM for joint in both(name))]


def _improve(
    body: Body, task: Task, correction: Tensor, links: Links, anchor: Pose, rows: list[int], inertia: Inertia
) -> Tensor:
    movable, start = body.surface.movable[:, 0].tolist(), correction[:, FINGER_ROWS].flatten(1)
    fingers = finger_jacobian(body.surface, links, anchor) if FINGER_ROWS[0] in rows else None
    rows = [row for row in rows if row > ROOT or movable[row]]
    for _ in range(STEPS_PER_ROUND):
        pose = forward_kinematics(body.surface.joints, corrected(task.copy, correction[:, : ROOT + 1]))
        gap = follow(links, anchor, pose)
        if fingers is not None:
            gap = gap + (fingers @ (correction[:, FINGER_ROWS].flatten(1) - start)[..., None])[..., 0]
        correction = newton_step(task, correction, pose, links, gap, rows, inertia, fingers)
    return correction


def _find_way(body: Body, task: Task, correction: Tensor, inertia: Inertia, tuning: Tuning) -> tuple[Task, Tensor]:
    """The arms close in on their contacts, on every third frame. Returns the task without what proved impossible."""
    frames, rows = len(correction), UPPER + FINGER_ROWS
    knots = knot_frames(frames, correction.device)
    inertia = at_knots(inertia, knots)

    def run(task: Task, sparse: Tensor, stages: Sequence[Stage]) -> Tensor:
        task = take(task, knots)
        for stage in stages:
            links, anchor = find_links(body, task, sparse, tuning, stage)
            sparse = _improve(body, task, sparse, links, anchor, UPPER if stage.limbs is LOOSE_ARMS else rows, inertia)
        return sparse

    attempt = (*APPROACH, SETTLING, SETTLING)
    sparse = run(task, correction[knots], attempt)
    if (stuck := tangled(body, take(task, knots), sparse)).any():
        task = with_hands_drawn_back(task, through_knots(stuck[:, None], frames)[:, 0])
        sparse = run(task, correction[knots], attempt)
    task = with_effort(task, through_knots(effort_of(body, take(task, knots), sparse), frames))
    sparse = run(task, sparse, [SETTLING] * (tuning.polish_rounds - 1))
    correction = correction.clone()
    correction[:, rows] = through_knots(sparse, frames)[:, rows]
    return task, correction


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
    inertia = inertia_of(task, fps)
    correction = torch.cat([correction, correction.new_zeros(len(correction), len(FINGER_ROWS), 3)], 1)
    for _ in range(LEG_ROUNDS):
        links, anchor = find_links(body, task, correction, tuning, LOWER_BODY)
        links = concatenate([links, pin_links(plan, anchor, tuning.plant_feet)], 1)
        correction = _improve(body, task, correction, links, anchor, LOWER, inertia)
    tick(0.25)

    task, correction = _find_way(body, task, correction, inertia, tuning)
    rows = UPPER + FINGER_ROWS

    palms = _rest_palms(body, task, source_palms, correction, fps)
    for done in range(tuning.polish_rounds):
        tick(0.6 + 0.4 * done / tuning.polish_rounds)
        links, anchor = find_links(body, task, correction, tuning, SETTLING)
        links = concatenate([links, palm_links(palms, anchor, tuning.plant_feet)], 1)
        correction = _improve(body, task, correction, links, anchor, rows, inertia)
    return correction
