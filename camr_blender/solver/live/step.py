"""One damped Gauss-Newton step on one frame. Residuals are the rows of one table, which is quick to join."""

import numpy as np
import torch
from scipy.linalg.lapack import dposv

from ...humanoid.rotations import from_rotation_vector
from ...humanoid.skeleton import BODY_JOINTS, CARRIED_BY, PARENTS
from ...humanoid.types import Array, Motion
from ...humanoid.vectors import cross, cross_matrix, dot, rotation_vectors, smoothstep
from ..geometry.kinematics import PAIR, ROOT
from ..maths.timeline import FPS
from ..optimise.gauss_newton import BRAKING_DISTANCE
from ..optimise.residuals import OUT_OF_PLAY, ROBUST_SCALE, Residuals
from ..terms.posture import IDLE_FOOT, ON_SIDE, squared_levers
from ..terms.temporal import LOWER
from .body import Posed

# The columns of the table. The last marks residuals that the hips and legs do not answer.
POINT, DIRECTION, INFLUENCE = slice(0, 3), slice(3, 6), slice(6, 6 + BODY_JOINTS)
VALUE, WEIGHT, SCALE, INEQUALITY, ABOVE = range(INFLUENCE.stop, INFLUENCE.stop + 5)
LARGEST_TURN, REWEIGHTINGS = 0.3, 4  # radians; and solves that settle which inequalities are engaged
ROUNDNESS = 30.0  # cm; a typical radius of the skin that a hand slides over
LOCAL, WORLD, LEVERS = (each[: ROOT + 1].numpy().astype(float) for each in squared_levers(torch.device("cpu")))
_CARRIED = CARRIED_BY[:BODY_JOINTS, :BODY_JOINTS].repeat(3, 1)
_IS_LOWER = np.isin(range(ROOT + 1), LOWER).repeat(3)


def table(
    point: Array,
    direction: Array,
    influence: Array,
    value: Array,
    weight: Array | float,
    robust_scale: Array | float = ROBUST_SCALE,
    *,
    both_ways: Array | bool = False,
) -> Array:
    """As `make_residuals`."""
    rows = np.empty((len(value), ABOVE + 1), np.float32)
    rows[:, POINT], rows[:, DIRECTION], rows[:, INFLUENCE], rows[:, VALUE] = point, direction, influence, value
    rows[:, WEIGHT], rows[:, SCALE], rows[:, INEQUALITY], rows[:, ABOVE] = weight, robust_scale, 1 - both_ways, 0
    return rows


def table_of(residuals: Residuals) -> Array:
    point, direction, influence, value, weight, scale, inequality, _ = (e[0].numpy() for e in vars(residuals).values())
    return table(point, direction, influence, value, weight, scale, both_ways=~inequality)


def residuals_of(rows: Array) -> Residuals:
    fields = (torch.from_numpy(rows[None, :, at]) for at in (POINT, DIRECTION, INFLUENCE, VALUE, WEIGHT, SCALE))
    point, direction, influence, value, weight, scale = fields
    return Residuals(
        point, direction, influence, value, weight, scale, torch.from_numpy(rows[None, :, INEQUALITY] > 0), value
    )


def corrected(copied: Posed, correction: Array) -> Motion:
    turns, local = from_rotation_vector(correction[:ROOT]), copied.local.copy()
    local[0], local[1:ROOT] = local[0] @ turns[0], turns[1:] @ local[1:ROOT]
    return Motion(local[None], copied.positions[:1] + correction[ROOT], FPS)


def _turn_axes(posed: Posed, copied: Posed, correction: Array) -> Array:
    """[22, 3, 3] as `terms.jacobians.turn_axes`."""
    turn, frames = cross_matrix(correction[:ROOT]), posed.rotations[list(PARENTS[:ROOT])]
    frames[0] = copied.rotations[0]
    return frames @ (np.eye(3) + turn / 2 + turn @ turn / 6)


def jacobian_of(rows: Array, posed: Posed, copied: Posed, correction: Array) -> Array:
    """[L, 69] as `terms.jacobians.residual_jacobian`."""
    axes, origin, direction = _turn_axes(posed, copied, correction), posed.positions[0], rows[:, DIRECTION]
    wrench = np.hstack([cross(rows[:, POINT] - origin, direction), direction])
    twist = np.concatenate([axes, cross_matrix(posed.positions[:ROOT] - origin) @ axes], 1).swapaxes(0, 1)
    turning = (rows[:, INFLUENCE] @ _CARRIED) * (wrench @ twist.reshape(6, -1))
    jacobian = np.hstack([turning, rows[:, INFLUENCE].sum(1, keepdims=True) * direction])
    return jacobian * (1 - rows[:, ABOVE, None] * _IS_LOWER)


def _posture(posed: Posed, copied: Posed, correction: Array, root_weight: float) -> tuple[Array, Array]:
    """The Hessian and the gradient of `terms.posture.posture_cost`."""
    local, weights = LOCAL.copy(), WORLD[:ROOT, 0].copy()
    local[ROOT, :2] *= root_weight
    weights[PAIR["foot"]] *= (IDLE_FOOT**2) ** smoothstep(np.abs(copied.rotations[PAIR["foot"], 2, 0]), *ON_SIDE)
    deviation = rotation_vectors(posed.rotations[:ROOT] @ copied.rotations[:ROOT].swapaxes(1, 2))
    columns = _turn_axes(posed, copied, correction).swapaxes(0, 1).reshape(3, -1)
    held, hessian, gradient = _CARRIED.T * weights, np.diag(local.ravel()), (local * correction).ravel()
    hessian[:-3, :-3] += (columns.T @ columns) * (held @ _CARRIED)
    gradient[:-3] += (held @ deviation * columns.T).sum(1)
    return hessian, gradient


def _curving(rows: Array, posed: Posed, forces: Array) -> Array:
    """[69] a bound on the curvature that Gauss-Newton leaves out: joints swing in arcs, and skin is round.

    Without it, a hand that is pulled hard against something rocks from frame to frame.
    """
    points, pivots = rows[:, POINT] - posed.positions[0], posed.positions[:ROOT] - posed.positions[0]
    levers = np.sqrt(np.abs(dot(points, points)[:, None] - 2 * points @ pivots.T + dot(pivots, pivots)))
    carried = np.abs(rows[:, INFLUENCE] @ _CARRIED[:, ::3]) * (1 - rows[:, ABOVE, None] * _IS_LOWER[:-3:3])
    return np.append((forces * rows[:, ABOVE]) @ (carried * levers * (1 + levers / ROUNDNESS)), 0).repeat(3)


def stepped(rows: Array, posed: Posed, copied: Posed, start: Array, damping: Array, root_weight: float) -> Array:
    """From the [23, 3] correction `start`, in whose pose the rows were found. `damping` is a cost on the step."""
    rows = rows[(rows[:, WEIGHT] > 1e-4) & (rows[:, VALUE] * rows[:, INEQUALITY] < OUT_OF_PLAY)]
    jacobian, (hessian, gradient) = jacobian_of(rows, posed, copied, start), _posture(posed, copied, start, root_weight)
    hessian[np.diag_indices_from(hessian)] += (damping * LEVERS).ravel()
    step, ceiling = np.zeros(start.size), np.where(rows[:, INEQUALITY], 0, np.inf)
    for _ in range(REWEIGHTINGS):
        values = rows[:, VALUE] + jacobian @ step
        violation = np.minimum(values, ceiling)
        engaged = np.exp((violation - values) / BRAKING_DISTANCE)
        weights = rows[:, WEIGHT] * engaged / np.sqrt(1 + (violation / rows[:, SCALE]) ** 2)
        weighted = jacobian.T * weights
        if not step.any():
            hessian += np.diag(_curving(rows, posed, np.abs(weights * violation)))
        _, change, failed = dposv(hessian + weighted @ jacobian, gradient + hessian @ step + weighted @ violation)
        if failed or not np.isfinite(change).all():
            break
        step -= change
    return start + step.reshape(-1, 3) / max(np.abs(step[:-3]).max() / LARGEST_TURN, 1)
