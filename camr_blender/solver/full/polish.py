"""A short joint-space polish of the same energy: first the hips and legs, then all above them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...common.settings import Tuning
from ...humanoid.skeleton import ARM, JOINT, SPINE, both
from ..energy.collision import ARMS, LOOSE_ARMS
from ..energy.crossing import ARM_ON_LEG
from ..energy.fingers import finger_jacobian
from ..energy.foot_plan import FootPlan, pin_links
from ..energy.links import Links, follow, pruned
from ..energy.palms import palm_links, plan_palms
from ..energy.terms import LOWER_BODY, UPPER_BODY, Body, Objective, Terms, find_links
from ..learned.eso import EncoderSpace
from ..maths.kinematics import FINGER_ROWS, ROOT, Pose, corrected, forward_kinematics
from ..maths.tensors import concatenate, indices, take
from ..maths.timeline import Progress, knot_frames, through_knots
from .inertia import LOWER, at_knots, inertia_of, with_slow_fades
from .newton import Inertia, newton_step
from .retreats import effort_of, tangled, with_effort, with_hands_drawn_back
from .unsettled import Round, again, moved_by

STEPS, SPARSE_STEPS = 2, 3  # of a round; on knots they are cheap
# The hands close in on their contacts from outside, in cm. While far, the arms may pass through each other to untangle.
LOOSE_STANDOFF, NEAR_STANDOFF = (4.0, 3.0), (2.0, 1.0)
SETTLING = replace(UPPER_BODY, snugness=2.5, firmness=4.0)
FULL_EFFORT = 0.9
ARRIVED, SETTLED = 2.5, 0.7  # cm that a round may move a frame by, for it to need no further one of that kind

UPPER = [*(JOINT[name] for name in (*SPINE, "neck", "head")), *(joint for name in ARM for joint in both(name))]


def movable_rows(body: Body, rows: list[int]) -> list[int]:
    return [row for row in rows if row >= ROOT or body.present[row]]


def improve(
    body: Body,
    objective: Objective,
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
            pose = forward_kinematics(body.surface.joints, corrected(objective.copy, correction[:, : ROOT + 1]))
            gap = follow(links, anchor, pose)
            if fingers is not None:
                gap = gap + (fingers @ (correction[:, ROOT + 1 :].flatten(1) - start)[..., None])[..., 0]
        improved = newton_step(
            objective, correction, pose, links, gap, rows, inertia, fingers, space.damping if space else None
        )
        correction = space.step_towards(correction, improved) if space else improved
    return correction


def _plant(
    body: Body, objective: Objective, plan: FootPlan, correction: Tensor, inertia: Inertia, tuning: Tuning
) -> Tensor:
    """A round for the hips and legs."""
    links, anchor = find_links(body, objective, correction, tuning, LOWER_BODY)
    links = concatenate([links, pin_links(plan, anchor, tuning.plant_feet)], 1)
    return improve(body, objective, correction, links, anchor, LOWER, inertia)


def _is_unsettled(objective: Objective, moved: Tensor, limit: float) -> Tensor:
    """Among things every frame is: a prop's far end moves much further than the joint that carries it."""
    return (moved > limit) | bool(objective.world and objective.world.source)


def _approach(tuning: Tuning) -> list[Terms]:
    plans = (LOOSE_ARMS, LOOSE_STANDOFF, tuning.loose_rounds), (ARMS, NEAR_STANDOFF, tuning.approach_rounds)
    return [
        replace(
            UPPER_BODY, limbs=limbs, standoff=standoff, crossings=ARM_ON_LEG, layered=True, passing=limbs is LOOSE_ARMS
        )
        for limbs, standoffs, rounds in plans
        for standoff in np.linspace(*standoffs, rounds).tolist()
    ]


def _find_way(
    body: Body, objective: Objective, correction: Tensor, space: EncoderSpace | None, inertia: Inertia, tuning: Tuning
) -> tuple[Objective, Tensor]:
    """The arms close in on their contacts, on every third frame. What proves impossible is dropped."""
    frames, rows = len(correction), UPPER + FINGER_ROWS
    knots = knot_frames(frames, correction.device)
    inertia = at_knots(inertia, knots)

    def one_round(terms: Terms, space: EncoderSpace | None) -> Round:
        def work(_: Tensor | slice, objective: Objective, sparse: Tensor, inertia: Inertia) -> Tensor:
            links, anchor = find_links(body, objective, sparse, tuning, terms)
            if terms.limbs is LOOSE_ARMS:
                return improve(body, objective, sparse, links, anchor, UPPER, inertia, space)
            return improve(body, objective, sparse, links, anchor, rows, inertia, steps=SPARSE_STEPS)

        return work

    def run(objective: Objective, sparse: Tensor, rounds: Sequence[Terms], space: EncoderSpace | None = None) -> Tensor:
        objective, moved = take(objective, knots), torch.zeros_like(knots)
        for done, terms in enumerate(rounds):
            is_new = not done or replace(terms, standoff=0) != replace(rounds[done - 1], standoff=0)
            unsettled = is_new | _is_unsettled(objective, moved, SETTLED if terms.standoff is None else ARRIVED)
            encoding = space if done < tuning.encoder_rounds and terms.limbs is LOOSE_ARMS else None
            unsettled = unsettled | unsettled.any() if encoding else unsettled  # an encoding is of all frames
            earlier, sparse = sparse, again(one_round(terms, encoding), unsettled, objective, sparse, inertia)
            moved = moved_by(earlier, sparse)
        return sparse

    attempt = [*_approach(tuning), *[SETTLING] * tuning.settling_rounds]
    sparse = run(objective, correction[knots], attempt, space)
    if (stuck := tangled(body, take(objective, knots), sparse)).any():
        objective = with_hands_drawn_back(objective, through_knots(stuck[:, None], frames)[:, 0])
        sparse = run(objective, correction[knots], attempt)
    if (effort := effort_of(body, take(objective, knots), sparse)).min() < FULL_EFFORT:
        objective = with_effort(objective, through_knots(effort, frames))
        sparse = run(objective, sparse, [SETTLING] * tuning.settling_rounds)
    chosen = indices(rows, knots)
    return objective, correction.index_copy(1, chosen, through_knots(sparse, frames)[:, chosen])


@torch.no_grad()
def polish(
    body: Body,
    objective: Objective,
    plan: FootPlan,
    resting: Tensor,
    wrists: Tensor,
    correction: Tensor,
    space: EncoderSpace | None,
    fps: float,
    tuning: Tuning,
    tick: Progress,
) -> tuple[Objective, Tensor]:
    """Also returns the objective without what proved impossible."""
    inertia = inertia_of(objective, fps)
    correction = torch.nn.functional.pad(correction, (0, 0, 0, FINGER_ROWS[-1] + 1 - correction.shape[1]))
    knots = knot_frames(len(correction), correction.device)
    for _ in range(tuning.leg_rounds):
        sparse = _plant(body, *take((objective, plan, correction), knots), at_knots(inertia, knots), tuning)
        correction = correction + through_knots(sparse - correction[knots], len(correction))
    correction = _plant(body, objective, plan, correction, inertia, tuning)
    tick(0.25)
    return reach(body, objective, resting, wrists, correction, space, fps, tuning, tick)


def reach(
    body: Body,
    objective: Objective,
    resting: Tensor,
    wrists: Tensor,
    correction: Tensor,
    space: EncoderSpace | None,
    fps: float,
    tuning: Tuning,
    tick: Progress,
) -> tuple[Objective, Tensor]:
    """The second half of `polish`, which leaves the hips and legs as they are."""
    objective, correction = _find_way(body, objective, correction, space, inertia_of(objective, fps), tuning)
    tick(0.65)
    return objective, settle(body, objective, resting, wrists, correction, fps, tuning, tuning.polish_rounds)


def settle(
    body: Body,
    objective: Objective,
    resting: Tensor,
    wrists: Tensor,
    correction: Tensor,
    fps: float,
    tuning: Tuning,
    rounds: int,
) -> Tensor:
    """The last rounds, on every frame. `resting` and the source's `wrists` are as `plan_palms` takes them."""
    ours = forward_kinematics(body.surface.joints, corrected(objective.copy, correction)).positions
    busy = objective.goals.strength.unflatten(1, (2, -1)).amax(2).clamp(max=1)  # a touch of the body comes first
    palms = plan_palms(resting * (1 - busy), wrists, ours[:, both("hand")], fps)
    inertia = with_slow_fades(inertia_of(objective, fps), objective, ours, fps)

    def work(frames: Tensor | slice, objective: Objective, correction: Tensor, inertia: Inertia) -> Tensor:
        links, anchor = find_links(body, objective, correction, tuning, SETTLING)
        links = concatenate([links, palm_links(take(palms, frames), anchor, tuning.plant_feet)], 1)
        return improve(body, objective, correction, links, anchor, UPPER + FINGER_ROWS, inertia)

    unsettled = torch.ones_like(objective.floor, dtype=torch.bool)
    for _ in range(rounds):
        earlier, correction = correction, again(work, unsettled, objective, correction, inertia)
        unsettled = _is_unsettled(objective, moved_by(earlier, correction), SETTLED)
    return correction
