"""From corrections to joints, and from joints to skin."""

import math

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import kernel


@kernel
def corrected(rotations: Array, root: Array, correction: Array, turning: int, curls: Array) -> tuple[Array, Array]:
    """The first joint turns about its own axes, and the others about their parents'. `curls` is [values, joints, 3]."""
    turned, moved = rotations.copy(), root.copy()
    for frame in range(len(root)):
        for joint in range(rotations.shape[1] if correction.shape[1] > turning + 1 else turning):
            turn = v.item(correction, frame, joint) if joint < turning else (0.0, 0.0, 0.0)
            for value in range(0 if joint < turning else len(curls)):
                amount = np.float64(correction[frame, turning + 1 + value // 3, value % 3])
                turn = v.plus(turn, v.item(curls, value, joint - turning), amount)
            own, change = v.matrix(rotations, frame, joint), v.to_matrix(turn)
            v.store_matrix(turned, frame, joint, v.product(change, own) if joint else v.product(own, change))
        for axis in range(3):
            moved[frame, axis] += correction[frame, turning, axis]
    return turned, moved


@kernel
def chained(parents: Array, joints: Array, rotations: Array, root: Array, count: int) -> tuple[Array, Array]:
    """The rotations and positions of the first `count` joints. Parents come before their children."""
    world, places = np.empty((len(root), count, 3, 3), np.float32), np.empty((len(root), count, 3), np.float32)
    for frame in range(len(root)):
        v.store_matrix(world, frame, 0, v.matrix(rotations, frame, 0))
        v.store(places, frame, 0, v.row(root, frame))
        for joint in range(1, count):
            parent = parents[joint]
            above = v.matrix(world, frame, parent)
            v.store_matrix(world, frame, joint, v.product(above, v.matrix(rotations, frame, joint)))
            bone = v.rotated(above, v.minus(v.row(joints, joint), v.row(joints, parent)))
            v.store(places, frame, joint, v.plus(v.item(places, frame, parent), bone, 1.0))
    return world, places


@kernel
def bounded(rotations: Array, correction: Array, most: Array, bones: Array) -> Array:
    """`most` is [joints, 2] radians: in all, and about the bone.

    A turn θ about the axis a twists a bone b by 2 atan(tan(θ/2) a·b).
    """
    allowed = correction.copy()
    for frame in range(len(correction)):
        for joint in range(len(most)):
            turn = v.item(correction, frame, joint)
            turn = v.times(turn, min(most[joint, 0] / v.length(turn), 1.0))
            bone, half = v.rotated(v.matrix(rotations, frame, joint), v.row(bones, joint)), v.length(turn) / 2
            along, most_along = v.dot(turn, bone), 2 * math.tan(most[joint, 1] / 2) * half / math.tan(half)
            v.store(allowed, frame, joint, v.plus(turn, bone, min(max(along, -most_along), most_along) - along))
    return allowed


@kernel
def skinned(basis: Array, blocks: Array, starts: Array, rotations: Array, positions: Array) -> tuple[Array, ...]:
    """[F, N, 3] points and normals, and each run's [F, runs, 2, 3] box. See `geometry.skinning.Skin`."""
    frames, count = len(positions), starts[-1]
    points, normals = np.empty((frames, count, 3), np.float32), np.empty((frames, count, 3), np.float32)
    boxes, sums = np.empty((frames, len(starts) - 1, 2, 3), np.float32), np.empty((6, count), np.float32)
    for frame in range(frames):
        sums[:] = 0
        for block in range(len(blocks)):
            joint, first, size, at = blocks[block, 0], blocks[block, 1], blocks[block, 2], blocks[block, 3]
            # Unsigned indices need no wrapping, which lets the compiler take many points at once.
            first, size, at = np.uint64(first), np.uint64(size), np.uint64(at)
            for axis in range(3):
                x, y = rotations[frame, joint, axis, 0], rotations[frame, joint, axis, 1]
                z, shift = rotations[frame, joint, axis, 2], positions[frame, joint, axis]
                for n in range(size):
                    turned = x * basis[0, at + n] + y * basis[1, at + n] + z * basis[2, at + n]
                    sums[axis, first + n] += turned + shift * basis[3, at + n]
                for n in range(size):
                    sums[3 + axis, first + n] += x * basis[4, at + n] + y * basis[5, at + n] + z * basis[6, at + n]
        for run in range(len(starts) - 1):
            for axis in range(3):
                # Floats that are positive sort like their bits, and only a minimum of integers is taken many at once.
                shift, low, high = np.float32(1024) - sums[axis, starts[run]], np.int32(2**31 - 1), np.int32(0)
                for n in range(np.uint64(starts[run]), np.uint64(starts[run + 1])):
                    bits = np.float32(sums[axis, n] + shift).view(np.int32)
                    low, high = min(low, bits), max(high, bits)
                boxes[frame, run, 0, axis] = np.int32(low).view(np.float32) - shift
                boxes[frame, run, 1, axis] = np.int32(high).view(np.float32) - shift
        flat_points, flat_normals = points[frame].reshape(-1), normals[frame].reshape(-1)
        for n in range(count):
            flat_points[3 * n], flat_points[3 * n + 1], flat_points[3 * n + 2] = sums[0, n], sums[1, n], sums[2, n]
        for n in range(count):
            flat_normals[3 * n], flat_normals[3 * n + 1], flat_normals[3 * n + 2] = sums[3, n], sums[4, n], sums[5, n]
    return points, normals, boxes


@kernel
def curl_amounts(rotations: Array, curls: Array) -> Array:
    """[F, values] how much of each curl the last joints' rotations have in them."""
    amounts, turning = np.zeros((len(rotations), len(curls)), np.float32), rotations.shape[1] - curls.shape[1]
    for frame in range(len(rotations)):
        for joint in range(curls.shape[1]):
            turn = v.to_vector(v.matrix(rotations, frame, turning + joint))
            for value in range(len(curls)):
                amounts[frame, value] += v.dot(turn, v.item(curls, value, joint))
    return amounts
