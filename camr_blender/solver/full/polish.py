"""A short joint-space polish of the same energy: first the hips and legs, then all above them."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ...humanoid.skeleton import ARM, JOINT, SPINE, both
from ...settings import Tuning
from ..body.surface import pose_surface
from ..contacts.goals import PER_HAND
from ..energy.attraction import approach
from ..energy.collision import LOOSE_ARMS
from ..energy.fingers import finger_jacobian
from ..energy.foot_plan import FootPlan, pin_links
from ..energy.links import Links, follow
from ..energy.palms import PalmPlan, Palms, palm_links, plan_palms, track_palms
from ..energy.terms import LOWER_BODY, UPPER_BODY, Body, Task, find_links
from ..maths.kinematics import FINGER_ROWS, ROOT, Pose, corrected, forward_kinematics, full_pose
from ..maths.tensors import blur, concatenate, length, mean_of_runs, ramp, spread, take
from ..maths.timeline import knot_frames, through_knots
from .inertia import LOWER, at_knots, inertia_of
from .newton import Inertia, newton_step

STEPS_PER_ROUND = 2
LEG_ROUNDS = 3
# The hands close in on their contacts from outside, in cm. While far, the arms may pass through each other to untangle.
APPROACH = (
    *(replace(UPPER_BODY, limbs=LOOSE_ARMS, standoff=standoff, layered=True) for standoff in (4.0, 4.0, 3.0)),
    *(replace(UPPER_BODY, standoff=standoff, layered=True) for standoff in (2.0, 1.0)),
)
SETTLING = replace(UPPER_BODY, snugness=2.5, firmness=4.0)
OUT_OF_REACH = (9.0, 18.0)  # cm short of a contact, over which the effort falls to a gesture
EASY_REACH = 16.0  # cm that leaning and shrugging may move a shoulder; any more counts as falling short
GESTURE = 0.12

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


def _effort(body: Body, task: Task, correction: Tensor) -> Tensor:
    """[F, 2] how much of each hand's contact strength to keep: straining after a place far out of reach looks wrong."""
    goals = task.goals
    joints = body.surface.joints
    posed = pose_surface(body.surface, full_pose(joints, corrected(task.copy, correction)))
    upright = correction.clone()
    upright[:, UPPER] = 0
    moved = posed.pose.positions[:, :ROOT] - forward_kinematics(joints, corrected(task.copy, upright)).positions
    strain = (length(moved[:, both("upper_arm")]) - EASY_REACH).clamp(min=0)
    distance = (approach(body.surface, posed, goals).distance - goals.gap).clamp(min=0)
    strength, part, shortfall = (each.unflatten(1, (2, -1))[..., 0] for each in (goals.strength, goals.part, distance))
    if task.gestures:  # clasped hands are not after those places
        shortfall = shortfall * (1 - task.gestures.pairing.hold[:, None])
    # One touch gets one answer.
    weights = strength * (strength > 0.1) * (part == part.roll(1, 0)).index_fill(0, part.new_zeros(1), True)
    typical = [mean_of_runs((shortfall + strain)[:, side, None], weights[:, side]) for side in range(2)]
    return 1 - (1 - GESTURE) * blur(spread(ramp(torch.cat(typical, 1), *OUT_OF_REACH), 1), 1.0)


def _with_effort(task: Task, effort: Tensor) -> Task:
    goals = replace(task.goals, strength=task.goals.strength * effort.repeat_interleave(PER_HAND, 1))
    gestures = task.gestures and replace(
        task.gestures,
        pairing=replace(task.gestures.pairing, hold=task.gestures.pairing.hold * effort.amin(1).sqrt()),
    )
    return replace(task, goals=goals, gestures=gestures)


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

    # The arms find their way on every third frame.
    knots, rows = knot_frames(len(correction), correction.device), UPPER + FINGER_ROWS
    sparse_task, sparse, sparse_inertia = take(task, knots), correction[knots], at_knots(inertia, knots)
    for number, stage in enumerate([*APPROACH, *[SETTLING] * (tuning.polish_rounds + 1)]):
        if number == len(APPROACH) + 2:
            effort = _effort(body, sparse_task, sparse)
            sparse_task, task = (
                _with_effort(sparse_task, effort),
                _with_effort(task, through_knots(effort, len(correction))),
            )
        links, anchor = find_links(body, sparse_task, sparse, tuning, stage)
        sparse = _improve(
            body, sparse_task, sparse, links, anchor, UPPER if stage.limbs is LOOSE_ARMS else rows, sparse_inertia
        )
    correction[:, rows] = through_knots(sparse, len(correction))[:, rows]

    palms = _rest_palms(body, task, source_palms, correction, fps)
    for done in range(tuning.polish_rounds):
        tick(0.6 + 0.4 * done / tuning.polish_rounds)
        links, anchor = find_links(body, task, correction, tuning, SETTLING)
        links = concatenate([links, palm_links(palms, anchor, tuning.plant_feet)], 1)
        correction = _improve(body, task, correction, links, anchor, rows, inertia)
    return correction
