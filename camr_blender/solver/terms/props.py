"""Residuals of hands that hold something: they keep their grip and turn, and a prop stays out of the body."""

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PARTS, both
from ..contacts.goals import Goals
from ..contacts.hands.grips import Held
from ..contacts.touches import HANDS, OWN_BODY, by_part
from ..geometry.kinematics import PAIR, Pose
from ..geometry.obstacles import Rigid, placed
from ..geometry.proximity import boxes_of, inside_body, near_boxes
from ..geometry.surface import PosedSurface, Surface
from ..maths.tensors import constant, length, pick, rows_at, unit
from ..optimise.residuals import ROBUST_SCALE, SLACK, Residuals, make_residuals
from .penetration import LOOK_AHEAD

GRIP_WEIGHT, PIERCING_WEIGHT, PIERCING_RESIDUALS = 17.0, 60.0, 24
OFF_GRIP = 5.0  # cm between where a hand would have the prop and where it is
PROP_TURN, WRIST_TURN, TURN_LEVER = 0.18, 0.25, 30.0  # two weights, and cm
_MARKS = ((12, 4, 2), (12, -4, -6), (4, 4, -6), (4, -4, 2))  # cm from the left wrist, round the palm


def _along_axes(
    points: Tensor, offsets: Tensor, influence: Tensor, weight: Tensor, robust_scale: float = ROBUST_SCALE
) -> Residuals:
    """[F, P, 3] offsets that should be zero."""
    axes = torch.eye(3).repeat(points.shape[1], 1)
    return make_residuals(
        points.repeat_interleave(3, 1),
        axes,
        influence[:, None],
        offsets.flatten(1),
        weight[:, None],
        robust_scale,
        both_ways=True,
    )


def grip_residuals(held: Held, prop: Rigid, pose: Pose) -> list[Residuals]:
    """Marks round each palm are in the same place as the hand carries them and as the prop does."""
    residuals, joints = [], torch.eye(BODY_JOINTS)[PAIR["hand"]]
    for side in range(2):
        marks, grip = constant(_MARKS, joints) * constant((1 - 2 * side, 1, 1), joints), held.grips[:, side]
        on_prop = placed(prop.path, (marks - grip[:, None, :, 3]) @ grip[..., :3] / prop.size**2)
        on_hand = marks @ pose.rotations[:, PAIR["hand"]][:, side].mT + pose.positions[:, PAIR["hand"]][:, side, None]
        weight = GRIP_WEIGHT * held.hold[:, side].square()
        residuals.append(_along_axes((on_hand + on_prop) / 2, on_hand - on_prop, joints[side] - prop.carrier, weight))
    return residuals


def seeking_grip(held: Held, prop: Rigid, pose: Pose) -> Tensor:
    """[F, parts] bool: hands that are still far from their grip, and their forearms."""
    errors = length(held.by_joints(pose)[:, :2, :, 3] - prop.path[:, None, :, 3])
    seeking = torch.zeros(len(errors), len(PARTS), dtype=torch.bool)
    for side, hand in enumerate(HANDS):
        seeking[:, hand - 1 : hand + 1] = ((errors[:, side] > OFF_GRIP) & (held.hold[:, side] > 0.5))[:, None]
    return seeking


def _turning(turn: Tensor, wanted: Tensor, pivot: Tensor, influence: Tensor, weight: Tensor) -> Residuals:
    """Marks at the ends of two axes. They come in opposite pairs, so they put no force on the [F, 3] pivot."""
    axes, errors = (TURN_LEVER * each[..., :2].mT for each in (turn, turn - wanted))
    ends = pivot[:, None] + torch.cat([axes, -axes], 1)
    return _along_axes(ends, torch.cat([errors, -errors], 1), influence, weight, TURN_LEVER)


def turn_residuals(held: Held, prop: Rigid, pose: Pose) -> Residuals:
    """A cup stays upright, and a blade on its line."""
    turn, wanted = (path[..., :3] / prop.size for path in (prop.path, held.reference))
    pivot = (prop.carrier[:, None] @ pose.positions[:, :BODY_JOINTS])[:, 0]
    return _turning(turn, wanted, pivot, prop.carrier, PROP_TURN * held.shares[:, :2].sum(1))


def wrist_residuals(goals: Goals, pose: Pose, copied: Pose) -> list[Residuals]:
    """A hand on scenery or on a partner keeps the source's turn, so two hands still meet palm to palm."""
    touches, joints, residuals = goals.touches, torch.eye(BODY_JOINTS), []
    has_place = (goals.hold[..., 1] > 0) & (touches.obstacle != OWN_BODY)
    firm = by_part(touches.nearness * touches.strength.clamp(0.3, 1) * has_place, touches, HANDS)
    for joint, firmness in zip(both("hand"), firm.unbind(1), strict=True):
        turns = pose.rotations[:, joint], copied.rotations[:, joint]
        residuals.append(_turning(*turns, pose.positions[:, joint], joints[None, joint], WRIST_TURN * firmness))
    return residuals


def piercing_residuals(surface: Surface, posed: PosedSurface, held: Held, prop: Rigid, passing: Tensor) -> Residuals:
    """The prop's own points stay out of all but the [F, parts] `passing`. The body's samples would miss a blade."""
    points = placed(prop.path, held.model.probes.flatten(0, 1))
    clusters = points.unflatten(1, held.model.probes.shape[:2])
    near = near_boxes(posed.boxes, boxes_of(clusters), LOOK_AHEAD) & ~passing[:, None]
    distance, nearest = (
        each.flatten(1) for each in inside_body(surface, posed, clusters, near, torch.tensor(LOOK_AHEAD))
    )
    # What the carrying hand cannot move away from must not crowd out what it can.
    movable = (prop.carrier[:, None] - rows_at(surface.weights, nearest)).abs().sum(-1) > 0.2
    chosen = torch.cat(
        [
            distance.masked_fill(mask, torch.inf).topk(PIERCING_RESIDUALS // 2, largest=False).indices
            for mask in (movable, ~movable)
        ],
        1,
    )
    samples = nearest.gather(1, chosen)
    return make_residuals(
        pick(points, chosen),
        unit(pick(posed.normals, samples)),
        prop.carrier[:, None] - rows_at(surface.weights, samples),
        distance.gather(1, chosen) + SLACK,
        PIERCING_WEIGHT,
        samples=(0 * samples, samples),
    )
