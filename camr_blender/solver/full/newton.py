"""One Gauss-Newton step on a correction, for some of its rows and all frames together."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PARENTS
from ..energy.fingers import finger_bounds
from ..energy.links import Links
from ..energy.posture import squared_levers, world_deviation, world_weights
from ..energy.terms import Objective
from ..maths.banded import solve_smooth
from ..maths.kinematics import ROOT, MotionTensors, Pose, carried_by, cross_matrix
from ..maths.tensors import indices

BRAKING_DISTANCE = 0.5  # cm; a link this near to engaging already resists a step, so that steps do not overshoot
DAMPING = 0.005  # times the squared lever of smoothness
LARGEST_TURN = 0.35  # radians in one step
FINGER_DAMPING, FINGER_STOP, FINGER_PLAY = 20.0, 2000.0, 0.05  # the last in radians beyond a finger's bounds


def turn_axes(copy: MotionTensors, pose: Pose, correction: Tensor, joints: Tensor) -> Tensor:
    """[F, joints, 3, 3] the angular velocity in standard space that each component of a correction causes."""
    parents = pose.rotations[:, indices(PARENTS[1:BODY_JOINTS], joints)]
    frames = torch.cat([copy.rotations[:, :1], parents], 1)[:, joints]
    cross = cross_matrix(correction[:, joints])
    return frames @ (torch.eye(3, device=cross.device) + cross / 2 + cross @ cross / 6)


def link_jacobian(links: Links, pose: Pose, axes: Tensor, joints: Tensor) -> Tensor:
    """[F, L, 3 · joints + 3] how gaps change with these joints' corrections, then with the root's offset."""
    origin = pose.positions[:, :1]
    # A turn ω about a pivot p widens the gap by ω · (x − p) × n = ω · (x × n) + (p × ω) · n.
    wrench = torch.cat([torch.linalg.cross(links.point - origin, links.direction), links.direction], -1)
    twist = torch.cat([axes, cross_matrix(pose.positions[:, joints] - origin) @ axes], 2).transpose(1, 2).flatten(2)
    carried = links.influence @ carried_by(axes.device)[:BODY_JOINTS, joints].repeat_interleave(3, 1)
    return torch.cat([carried * (wrench @ twist), links.influence.sum(-1, keepdim=True) * links.direction], -1)


@dataclass(frozen=True)
class Inertia:
    """Weights against changes of a correction from frame to frame, for each of its rows."""

    smoothness: Tensor  # [F − 2, 27] of second differences
    steadiness: Tensor  # [F − 1, 27] of first differences


def newton_step(
    objective: Objective,
    correction: Tensor,
    pose: Pose,
    links: Links,
    gap: Tensor,
    rows: list[int],
    inertia: Inertia,
    fingers: Tensor | None = None,
    damping: Tensor | None = None,
) -> Tensor:
    """The improved correction. `gap` is the links' in `pose`.

    `rows` are joints, then either the root or the fingers, whose [F, L, 12] Jacobian is `fingers`. `damping` is a
    matrix of costs on the step, in place of the usual ones.
    """
    joints, chosen = indices([row for row in rows if row < ROOT], gap), indices(rows, gap)
    turning = 3 * len(joints)
    local, _, smooth = squared_levers(correction.device)
    if objective.root_hold != 1:
        local = local.clone()
        local[ROOT, :2] *= objective.root_hold
    axes = turn_axes(objective.copy, pose, correction, joints)

    violation = gap.minimum(links.ceiling)
    engaged = ((violation - gap) / BRAKING_DISTANCE).exp()
    weight = links.stiffness * engaged * (1 + (violation / links.give).square()).rsqrt()
    jacobian = link_jacobian(links, pose, axes, joints)
    if ROOT not in rows:
        jacobian = jacobian[..., :turning] if fingers is None else torch.cat([jacobian[..., :turning], fingers], -1)
    weighted = (weight[..., None] * jacobian).mT
    hessian, gradient = weighted @ jacobian, (weighted @ violation[..., None])[..., 0]

    # Turning a joint turns all that it carries away from their copied orientations.
    carried = carried_by(correction.device)[:BODY_JOINTS, joints]
    held = (world_weights(objective.copied)[..., None] * carried).mT
    columns = axes.transpose(1, 2).flatten(2)
    shared = (held @ carried).repeat_interleave(3, 1).repeat_interleave(3, 2)
    hessian[:, :turning, :turning] += (columns.mT @ columns) * shared
    gradient[:, :turning] += ((held @ world_deviation(pose, objective.copied))[:, :, None] @ axes).flatten(1)

    values = correction[:, chosen].flatten(1)
    hessian += torch.diag(local[chosen].flatten())
    hessian += torch.diag(DAMPING * smooth[chosen].flatten()) if damping is None else damping
    gradient += local[chosen].flatten() * values
    if objective.anchor:
        firmness = objective.anchor.weight[:, None] * smooth[chosen].flatten()
        hessian += torch.diag_embed(firmness)
        gradient += firmness * (values - objective.anchor.correction[:, chosen].flatten(1))
    if fingers is not None:
        least, most = finger_bounds(objective.copy)
        beyond = values[:, turning:] - values[:, turning:].clamp(least, most)
        hessian[:, turning:, turning:] += torch.diag_embed(FINGER_DAMPING + FINGER_STOP * (beyond != 0))
        gradient[:, turning:] += FINGER_STOP * beyond
    roughness, drag = ((each[:, chosen, None] * smooth[chosen]).flatten(1) for each in vars(inertia).values())
    bend, drift = roughness * values.diff(n=2, dim=0), drag * values.diff(dim=0)
    gradient[2:] += bend
    gradient[1:-1] -= 2 * bend
    gradient[:-2] += bend
    gradient[1:] += drift
    gradient[:-1] -= drift

    step = -solve_smooth(hessian, roughness, drag, gradient).nan_to_num(0, 0, 0)
    largest = step[:, :turning].abs().amax(1, keepdim=True).clamp(min=LARGEST_TURN)
    step *= LARGEST_TURN / largest
    improved = correction.clone()
    improved[:, chosen] += step.unflatten(1, (-1, 3))
    if fingers is not None:
        curls = improved[:, ROOT + 1 :].flatten(1).clamp(least - FINGER_PLAY, most + FINGER_PLAY)
        improved[:, ROOT + 1 :] = curls.unflatten(1, (-1, 3))
    return improved
