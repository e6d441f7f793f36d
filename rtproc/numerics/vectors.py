"""Three-vectors as tuples, which kernels keep in registers."""

import math

from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel

ZERO: Vector = (0.0, 0.0, 0.0)
NOWHERE: Vector = (math.nan, math.nan, math.nan)


@kernel
def load(array: Array) -> Vector:
    return array[0], array[1], array[2]


@kernel
def store(array: Array, vector: Vector) -> None:
    array[0], array[1], array[2] = vector


@kernel
def add_scaled(base: Vector, scale: float, step: Vector) -> Vector:
    return base[0] + scale * step[0], base[1] + scale * step[1], base[2] + scale * step[2]


@kernel
def subtract(left: Vector, right: Vector) -> Vector:
    return left[0] - right[0], left[1] - right[1], left[2] - right[2]


@kernel
def dot(left: Vector, right: Vector) -> float:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@kernel
def norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@kernel
def cross(left: Vector, right: Vector) -> Vector:
    return (
        left[1] * right[2] - left[2] * right[1],
        left[2] * right[0] - left[0] * right[2],
        left[0] * right[1] - left[1] * right[0],
    )


@kernel
def unit(vector: Vector) -> Vector:
    return add_scaled((0.0, 0.0, 0.0), 1.0 / norm(vector), vector)


@kernel
def turned(vector: Vector, angle_rad: float) -> Vector:
    """Rotated anticlockwise about the third axis."""
    sine, cosine = math.sin(angle_rad), math.cos(angle_rad)
    return vector[0] * cosine - vector[1] * sine, vector[0] * sine + vector[1] * cosine, vector[2]
