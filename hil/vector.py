"""Arithmetic on 3-vectors that allocates nothing, for kernels that must be fast.

Each function takes tuples or arrays of shape (3,), and returns tuples.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["ZERO", "Array", "Vector", "add", "assign", "clamp", "dot", "norm", "scale", "solve", "sub"]

Array: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = tuple[Any, Any, Any] | Array

ZERO: Vector = (0.0, 0.0, 0.0)


def add(a: Vector, b: Vector) -> Vector:
    """a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def sub(a: Vector, b: Vector) -> Vector:
    """a − b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def scale(k: float, a: Vector) -> Vector:
    """k a."""
    return k * a[0], k * a[1], k * a[2]


def dot(a: Vector, b: Vector) -> float:
    """aᵀb."""
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


def norm(a: Vector) -> float:
    """‖a‖."""
    return math.sqrt(dot(a, a))


def clamp(a: Vector, length: float) -> Vector:
    """a, shortened to `length` if it is longer. Its direction is kept."""
    squared = dot(a, a)
    return scale(length / math.sqrt(squared) if squared > length * length else 1.0, a)


def assign(out: Array, a: Vector) -> None:
    """out[:] = a."""
    out[0], out[1], out[2] = a[0], a[1], a[2]


def solve(rows: tuple[Vector, Vector, Vector], b: Vector) -> Vector:
    """The x with (rows) x = b, by Cramer's rule."""
    u, v, w = _cross(rows[1], rows[2]), _cross(rows[2], rows[0]), _cross(rows[0], rows[1])
    return scale(1.0 / dot(rows[0], u), add(add(scale(b[0], u), scale(b[1], v)), scale(b[2], w)))


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
