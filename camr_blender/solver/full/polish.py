"""A short joint-space polish of the same energy: first the hips and legs, then all above them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...humanoid.skeleton import ARM, JOINT, SPINE, both
from ...settings import Tuning
from ..energy.collision import ARMS, LOOSE_ARMS
from ..energy.fingers import finger_jacobian
from ..energy.foot_plan import FootPlan, pin_links
from ..energy.links import Links, follow, pruned
from ..energy.palms import PalmPlan, Palms, palm_links, plan_palms, track_palms
from ..energy.terms import LOWER_BODY, UPPER_BODY, Body, Stage, Task, find_links
from ..learned.eso import EncoderSpace
from ..maths.kinematics import FINGER_ROWS, ROOT, Pose, corrected, forward_kinematics, full_pose
from ..maths.tensors import concatenate, indices, take
from ..maths.timeline import Progress, knot_frames, through_knots
from .inertia import LOWER, at_knots, inertia_of
from .newton import Inertia, newton_step
from .retreats import effort_of, tangled, with_effort, with_hands_drawn_back

STEPS, SPARSE_STEPS = 2, 3  # of a round; on knots they are cheap
# The hands close in on their contacts from outside, in cm. While far, the arms may pass through each other to untangle.
LOOSE_STANDOFF, NEAR_STANDOFF = (4.0, 3.0), (2.0, 1.0)
SETTLING = replace(UPPER_BODY, snugness=2.5, firmness=4.0)
FULL_EFFORT = 0.9

UPPER = [*(JOINT[name] for name in (*SPINE, "neck", "head")), *(joint for name in ARM for joint in both(name))]


def movable_rows(body: Body, rows: list[int]) -> list[int]:
    return [row for row in rows if row >= ROOT or body.present[row]]


def improve(
    body: Body,
    task: Task,
    correction: Tensor,
    links: Links,
    anchor: Pose,
    rows: list[int],
    inertia: Inertia,
    space: EncoderSpace | None = None,
    steps: int = STEPS,
) -> Tensor:
    """A round of steps on these links: in the `space` of encodings, or else of joints."""
    links, start = pruned(links), correction[:, ROOT + 1 :].flatten(1)
    fingers = finger_jacobian(body.surface, links, anchor) if FINGER_ROWS[0] in rows else None
    rows, pose, gap = movable_rows(body, rows), anchor, links.gap
    for step in range(steps):
        if step:
            pose = forward_kinematics(body.surface.joints, corrected(task.copy, correction[:, : ROOT + 1]))
            gap = follow(links, anchor, pose)
            if fingers is not None:
                gap = gap + (fingers @ (correction[:, ROOT + 1 :].flatten(1) - start)[..., None])[..., 0]
        improved = newton_step(
            task, correction, pose, links, gap, rows, inertia, fingers, space.damping if space else None
        )
        correction = space.step_towards(correction, improved) if space else improved
    return correction


def _plant(body: Body, task: Task, plan: FootPlan, correction: Tensor, inertia: Inertia, tuning: Tuning) -> Tensor:
    """A round for the hips and legs."""
    links, anchor = find_links(body, task, correction, tuning, LOWER_BODY)
    links = concatenate([links, pin_links(plan, anchor, tuning.plant_feet)], 1)
    return improve(body, task, correction, links, anchor, LOWER, inertia)


def _approach(tuning: Tuning) -> list[Stage]:
    plans = (LOOSE_ARMS, LOOSE_STANDOFF, tuning.loose_rounds), (ARMS, NEAR_STANDOFF, tuning.approach_rounds)
    return [
        replace(UPPER_BODY, limbs=limbs, standoff=standoff, layered=True, passing=limbs is LOOSE_ARMS)
        for limbs, standoffs, rounds in plans
        for standoff in np.linspace(*standoffs, rounds).tolist()
    ]


def _find_way(
    body: Body, task: Task, correction: Tensor, space: EncoderSpace | None, inertia: Inertia, tuning: Tuning
) -> tuple[Task, Tensor]:
    """The arms close in on their contacts, on every third frame. Returns the task without what proved impossible."""
    frames, rows = len(correction), UPPER + FINGER_ROWS
    knots = knot_frames(frames, correction.device)
    inertia = at_knots(inertia, knots)

    def run(task: Task, sparse: Tensor, stages: Sequence[Stage], space: EncoderSpace | None = None) -> Tensor:
        task = take(task, knots)
        for done, stage in enumerate(stages):
            links, anchor = find_links(body, task, sparse, tuning, stage)
            if stage.limbs is LOOSE_ARMS:
                sparse = improve(
                    body, task, sparse, links, anchor, UPPER, inertia, space if done < tuning.encoder_rounds else None
                )
            else:
                sparse = improve(body, task, sparse, links, anchor, rows, inertia, steps=SPARSE_STEPS)
        return sparse

    attempt = [*_approach(tuning), *[SETTLING] * tuning.settling_rounds]
    sparse = run(task, correction[knots], attempt, space)
    if (stuck := tangled(body, take(task, knots), sparse)).any():
        task = with_hands_drawn_back(task, through_knots(stuck[:, None], frames)[:, 0])
        sparse = run(task, correction[knots], attempt)
    if (effort := effort_of(body, take(task, knots), sparse)).min() < FULL_EFFORT:
        task = with_effort(task, through_knots(effort, frames))
        sparse = run(task, sparse, [SETTLING] * tuning.settling_rounds)
    chosen = indices(rows, knots)
    return task, correction.index_copy(1, chosen, through_knots(sparse, frames)[:, chosen])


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
    space: EncoderSpace | None,
    fps: float,
    tuning: Tuning,
    tick: Progress,
) -> tuple[Task, Tensor]:
    """Also returns the task without what proved impossible."""
    inertia = inertia_of(task, fps)
    correction = torch.cat([correction, correction.new_zeros(len(correction), len(FINGER_ROWS), 3)], 1)
    knots = knot_frames(len(correction), correction.device)
    for _ in range(tuning.leg_rounds):
        sparse = _plant(body, *take((task, plan, correction), knots), at_knots(inertia, knots), tuning)
        correction = correction + through_knots(sparse - correction[knots], len(correction))
    correction = _plant(body, task, plan, correction, inertia, tuning)
    tick(0.25)

    task, correction = _find_way(body, task, correction, space, inertia, tuning)
    tick(0.65)
    return task, settle(body, task, source_palms, correction, fps, tuning, tuning.polish_rounds)


def settle(
    body: Body, task: Task, source_palms: Palms, correction: Tensor, fps: float, tuning: Tuning, rounds: int
) -> Tensor:
    """The last rounds, on every frame."""
    palms, inertia = _rest_palms(body, task, source_palms, correction, fps), inertia_of(task, fps)
    for _ in range(rounds):
        links, anchor = find_links(body, task, correction, tuning, SETTLING)
        links = concatenate([links, palm_links(palms, anchor, tuning.plant_feet)], 1)
        correction = improve(body, task, correction, links, anchor, UPPER + FINGER_ROWS, inertia)
    return correction
