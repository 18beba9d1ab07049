"""Vectors as three numbers, which stay in registers."""

import math
from typing import Any

import numpy as np

from ...humanoid.types import Array
from .compiling import helper

Vector = tuple[Any, Any, Any]  # of double floats


@helper
def row(rows: Array, at: int) -> Vector:
    return np.float64(rows[at, 0]), np.float64(rows[at, 1]), np.float64(rows[at, 2])


@helper
def item(values: Array, frame: int, at: int) -> Vector:
    return np.float64(values[frame, at, 0]), np.float64(values[frame, at, 1]), np.float64(values[frame, at, 2])


@helper
def store(values: Array, frame: int, at: int, vector: Vector) -> None:
    values[frame, at, 0], values[frame, at, 1], values[frame, at, 2] = vector


@helper
def plus(a: Vector, b: Vector, share: float) -> Vector:
    return a[0] + share * b[0], a[1] + share * b[1], a[2] + share * b[2]


@helper
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def times(a: Vector, factor: float) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a) + 1e-12)


@helper
def unit(a: Vector) -> Vector:
    return times(a, 1 / length(a))


@helper
def smoothstep(value: float, zero_at: float, one_at: float) -> float:
    share = min(max((value - zero_at) / (one_at - zero_at), 0.0), 1.0)
    return share * share * (3 - 2 * share)


Matrix = tuple[Vector, Vector, Vector]  # by rows


@helper
def matrix(values: Array, frame: int, at: int) -> Matrix:
    rows = values[frame, at]
    return row(rows, 0), row(rows, 1), row(rows, 2)


@helper
def store_matrix(values: Array, frame: int, at: int, rows: Matrix) -> None:
    for axis in range(3):
        values[frame, at, axis, 0], values[frame, at, axis, 1], values[frame, at, axis, 2] = rows[axis]


@helper
def rotated(m: Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@helper
def transposed(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@helper
def product(a: Matrix, b: Matrix) -> Matrix:
    columns = transposed(b)
    return rotated(columns, a[0]), rotated(columns, a[1]), rotated(columns, a[2])


@helper
def to_matrix(turn: Vector) -> Matrix:
    angle = length(turn)
    (x, y, z), sine, cosine = times(turn, 1 / angle), math.sin(angle), math.cos(angle)
    rest = 1 - cosine
    return (
        (cosine + rest * x * x, rest * x * y - sine * z, rest * x * z + sine * y),
        (rest * x * y + sine * z, cosine + rest * y * y, rest * y * z - sine * x),
        (rest * x * z - sine * y, rest * y * z + sine * x, cosine + rest * z * z),
    )


@helper
def to_vector(m: Matrix) -> Vector:
    """Of a turn short of 180 degrees."""
    axis = times((m[2][1] - m[1][2], m[0][2] - m[2][0], m[1][0] - m[0][1]), 0.5)
    return times(axis, math.atan2(length(axis), (m[0][0] + m[1][1] + m[2][2] - 1) / 2) / length(axis))
