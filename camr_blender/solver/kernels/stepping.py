"""The values of a table's residuals as the joints move, their Jacobian, and the normal equations.

Gradients and Hessians are those of half the energy. docs/method.md derives them.
"""

import math

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import helper, kernel
from .table import DIRECTION, INEQUALITY, INFLUENCE, POINT, SAMPLES, SCALE, VALUE, WEIGHT

BRAKING_DISTANCE = 0.5  # cm; a residual this near to engaging already resists a step, so that steps do not overshoot
IDLE = 1e-5  # a weight that changes no step


@helper
def _vector(rows: Array, frame: int, at: int, column: int) -> v.Vector:
    return (
        np.float64(rows[frame, at, column]),
        np.float64(rows[frame, at, column + 1]),
        np.float64(rows[frame, at, column + 2]),
    )


@helper
def _deviation(rotations: Array, copied: Array, frame: int, joint: int) -> v.Vector:
    return v.to_vector(v.product(v.matrix(rotations, frame, joint), v.transposed(v.matrix(copied, frame, joint))))


@kernel
def curl_slopes(
    rows: Array, counts: Array, weights: Array, parents: Array, curls: Array, rotations: Array, positions: Array
) -> Array:
    """[F, L, values] how each residual changes with the [values, joints, 3] curls. `weights` are by sample."""
    slopes, turning = np.zeros((len(rows), rows.shape[1], len(curls)), np.float32), len(parents) - curls.shape[1]
    carried = np.empty(curls.shape[1])
    for frame in range(len(rows)):
        for at in range(counts[frame]):
            own, other = np.int64(rows[frame, at, SAMPLES]), np.int64(rows[frame, at, SAMPLES + 1])
            if own == other:
                continue
            point, direction = _vector(rows, frame, at, POINT), _vector(rows, frame, at, DIRECTION)
            carried[:] = 0
            for curled in range(curls.shape[1] - 1, -1, -1):
                carried[curled] += weights[own, curled] - weights[other, curled]
                if carried[curled] == 0:
                    continue
                parent = parents[turning + curled]
                if parent >= turning:
                    carried[parent - turning] += carried[curled]
                moment = v.cross(v.minus(point, v.item(positions, frame, turning + curled)), direction)
                moment = v.rotated(v.transposed(v.matrix(rotations, frame, parent)), moment)
                for value in range(len(curls)):
                    slopes[frame, at, value] += carried[curled] * v.dot(moment, v.item(curls, value, curled))
    return slopes


@kernel
def followed(
    rows: Array,
    counts: Array,
    slopes: Array,
    curled: Array,
    turns_then: Array,
    places_then: Array,
    rotations: Array,
    positions: Array,
) -> tuple[Array, Array]:
    """The [F, L] values once the joints have moved from where the rows were found, and the [F] cost of those.

    The cost is Σ k · 2g² (√(1 + r²/g²) − 1), which is k r² for a small violation r.
    """
    values, costs = np.zeros((len(rows), rows.shape[1]), np.float32), np.zeros(len(rows), np.float32)
    turns, one = np.empty((1, rows.shape[2] - INFLUENCE, 3, 3), np.float32), np.int64(0)
    for frame in range(len(rows)):
        for joint in range(turns.shape[1]):
            back = v.transposed(v.matrix(turns_then, frame, joint))
            v.store_matrix(turns, one, joint, v.product(v.matrix(rotations, frame, joint), back))
        for at in range(counts[frame]):
            point, shift = _vector(rows, frame, at, POINT), (0.0, 0.0, 0.0)
            for joint in range(turns.shape[1]):
                share = np.float64(rows[frame, at, INFLUENCE + joint])
                if share != 0:
                    lever = v.rotated(v.matrix(turns, one, joint), v.minus(point, v.item(places_then, frame, joint)))
                    shift = v.plus(shift, v.minus(v.plus(v.item(positions, frame, joint), lever, 1.0), point), share)
            value = rows[frame, at, VALUE] + v.dot(shift, _vector(rows, frame, at, DIRECTION))
            for curl in range(slopes.shape[2]):
                value += slopes[frame, at, curl] * curled[frame, curl]
            values[frame, at] = value
            if not (rows[frame, at, INEQUALITY] and value > 0):
                relative = value / rows[frame, at, SCALE]
                costs[frame] += 2 * rows[frame, at, WEIGHT] * value**2 / (1 + math.sqrt(1 + relative**2))
    return values, costs


@kernel
def orientation_costs(rotations: Array, copied: Array, weights: Array) -> Array:
    """[F] Σ weight · ‖log(R R_copyᵀ)‖², with [F, joints] weights."""
    costs = np.zeros(len(weights), np.float32)
    for frame in range(len(weights)):
        for joint in range(weights.shape[1]):
            turn = _deviation(rotations, copied, frame, joint)
            costs[frame] += weights[frame, joint] * v.dot(turn, turn)
    return costs


@kernel
def turn_axes(parents: Array, copied: Array, rotations: Array, correction: Array, joints: Array) -> Array:
    """[F, joints, 3, 3] the angular velocity in standard space that each component of a correction causes, by rows."""
    axes = np.empty((len(correction), len(joints), 3, 3), np.float32)
    for frame in range(len(correction)):
        for at, joint in enumerate(joints):
            basis = v.matrix(rotations, frame, parents[joint]) if joint else v.matrix(copied, frame, joint)
            turn = v.item(correction, frame, joint)
            angle = max(v.length(turn), 1e-4)
            once, twice = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
            for axis in range(3):
                own = np.float64(axis == 0), np.float64(axis == 1), np.float64(axis == 2)
                swung = v.cross(turn, own)
                velocity = v.rotated(basis, v.plus(v.plus(own, swung, once), v.cross(turn, swung), twice))
                axes[frame, at, axis, 0], axes[frame, at, axis, 1], axes[frame, at, axis, 2] = velocity
    return axes


@kernel
def weighted_jacobian(
    rows: Array,
    counts: Array,
    values: Array,
    slopes: Array,
    parents: Array,
    positions: Array,
    axes: Array,
    joints: Array,
    moves_root: bool,
) -> tuple[Array, Array]:
    """The [F, L, n] Jacobian of the residuals and their [F, L] violations, both times the root of their weights.

    The unknowns are the `joints`' turns, then the root's shift if that moves, and then any curls.
    """
    curls = 3 * len(joints) + 3 * moves_root
    jacobian = np.zeros((len(rows), rows.shape[1], curls + slopes.shape[2]), np.float32)
    violations, carried = np.zeros(values.shape, np.float32), np.empty(rows.shape[2] - INFLUENCE)
    for frame in range(len(rows)):
        for at in range(counts[frame]):
            spare = max(values[frame, at], 0.0) * rows[frame, at, INEQUALITY]
            violation = values[frame, at] - spare
            weight = rows[frame, at, WEIGHT] / math.sqrt(1 + (violation / rows[frame, at, SCALE]) ** 2)
            weight *= math.exp(-spare / BRAKING_DISTANCE)
            if weight < IDLE:
                continue
            for joint in range(len(carried)):
                carried[joint] = rows[frame, at, INFLUENCE + joint]
            for joint in range(len(carried) - 1, 0, -1):
                carried[parents[joint]] += carried[joint]
            root, point = math.sqrt(weight), _vector(rows, frame, at, POINT)
            direction, violations[frame, at] = v.times(_vector(rows, frame, at, DIRECTION), root), root * violation
            for column, joint in enumerate(joints):
                if abs(carried[joint]) > 1e-6:
                    moment = v.cross(v.minus(point, v.item(positions, frame, joint)), direction)
                    slope = v.rotated(v.matrix(axes, frame, column), v.times(moment, carried[joint]))
                    for axis in range(3):
                        jacobian[frame, at, 3 * column + axis] = slope[axis]
            for axis in range(3 * moves_root):
                jacobian[frame, at, 3 * len(joints) + axis] = carried[0] * direction[axis]
            for curl in range(slopes.shape[2]):
                jacobian[frame, at, curls + curl] = root * slopes[frame, at, curl]
    return jacobian, violations


@kernel
def add_orientation(
    hessian: Array,
    gradient: Array,
    parents: Array,
    rotations: Array,
    copied: Array,
    weights: Array,
    axes: Array,
    joints: Array,
) -> None:
    """Turning a joint turns all that it carries away from their copied orientations."""
    count, one = weights.shape[1], np.int64(0)
    held, pulls, columns = np.empty(count), np.empty((1, count, 3), np.float32), np.full(count, -1)
    for column, joint in enumerate(joints):
        columns[joint] = column
    for frame in range(len(weights)):
        held[:], pulls[:] = 0, 0
        for joint in range(count - 1, -1, -1):
            weight = np.float64(weights[frame, joint])
            pull = v.plus(v.item(pulls, one, joint), _deviation(rotations, copied, frame, joint), weight)
            held[joint] += weight
            if joint:
                held[parents[joint]] += held[joint]
                v.store(pulls, one, parents[joint], v.plus(v.item(pulls, one, parents[joint]), pull, 1.0))
            own = columns[joint]
            if own < 0:
                continue
            ours, above = v.matrix(axes, frame, own), joint
            for axis in range(3):
                gradient[frame, 3 * own + axis] += v.dot(ours[axis], pull)
            while above >= 0:
                other = columns[above]
                if other >= 0:
                    block = v.product(ours, v.transposed(v.matrix(axes, frame, other)))
                    for a in range(3):
                        for b in range(3):
                            hessian[frame, 3 * own + a, 3 * other + b] += held[joint] * block[a][b]
                            hessian[frame, 3 * other + b, 3 * own + a] += held[joint] * block[a][b] * (other != own)
                above = parents[above]


@kernel
def spring_costs(springs: Array, values: Array) -> Array:
    """[K, F] Σ weight · (how far each of the [F, n] values is out of its range)².

    `springs` is [K, 3, F, n]: the weights, the least values and the greatest.
    """
    costs = np.zeros((len(springs), len(values)), np.float32)
    for kind in range(len(springs)):
        for frame in range(len(values)):
            for at in range(values.shape[1]):
                within = min(max(values[frame, at], springs[kind, 1, frame, at]), springs[kind, 2, frame, at])
                costs[kind, frame] += springs[kind, 0, frame, at] * (values[frame, at] - within) ** 2
    return costs


@kernel
def add_springs(hessian: Array, gradient: Array, springs: Array, values: Array) -> None:
    for kind in range(len(springs)):
        for frame in range(len(values)):
            for at in range(values.shape[1]):
                value, least, most = values[frame, at], springs[kind, 1, frame, at], springs[kind, 2, frame, at]
                if not least < value < most:
                    hessian[frame, at, at] += springs[kind, 0, frame, at]
                    gradient[frame, at] += springs[kind, 0, frame, at] * (value - min(max(value, least), most))
