"""Small weighted least squares with outlier rejection, free of LAPACK."""

import math

import numpy as np

from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import cross, dot, load


@kernel
def invert_in_place(matrix: Array) -> bool:
    """Gauss-Jordan inverse of a positive definite matrix. False if it is singular."""
    size = len(matrix)
    largest = 0.0
    for index in range(size):
        largest = max(largest, matrix[index, index])
    for pivot in range(size):
        if not matrix[pivot, pivot] > 1e-13 * largest:
            return False
        scale = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            factor = matrix[row, pivot]
            if row != pivot and factor != 0.0:
                matrix[row, pivot] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]
    return True


@kernel
def solve_three(matrix: Array, right_side: Vector) -> Vector:
    """A symmetric system of three equations, by Cramer's rule."""
    first, second, third = load(matrix[0]), load(matrix[1]), load(matrix[2])
    determinant = dot(first, cross(second, third))
    return (
        dot(right_side, cross(second, third)) / determinant,
        dot(right_side, cross(third, first)) / determinant,
        dot(right_side, cross(first, second)) / determinant,
    )


@kernel
def factorise_in_place(matrix: Array) -> None:
    """Cholesky: a positive definite N becomes the upper triangular R for which N = R' R."""
    size = len(matrix)
    for row in range(size):
        for column in range(row):
            matrix[row, column] = 0.0
        for column in range(row, size):
            for earlier in range(row):
                matrix[row, column] -= matrix[earlier, row] * matrix[earlier, column]
            pivot = matrix[row, row]
            matrix[row, column] /= math.sqrt(pivot) if column == row else pivot


@kernel
def solve(design: Array, values: Array, weights: Array, estimate: Array, covariance: Array) -> int:
    """Fill `estimate` and `covariance`, and return the redundancy, or -1 without a solution.

    Rows of weight zero take no part. An unknown that no row observes comes out as zero.
    """
    size = len(estimate)
    right_side = np.zeros(size)
    covariance.fill(0.0)
    redundancy = 0
    for row in range(len(values)):
        if weights[row] > 0.0:
            redundancy += 1
            for first in range(size):
                weighted = design[row, first] * weights[row]
                if weighted != 0.0:
                    right_side[first] += weighted * values[row]
                    for second in range(size):
                        covariance[first, second] += weighted * design[row, second]
    for unknown in range(size):
        if covariance[unknown, unknown] == 0.0:
            covariance[unknown, unknown] = 1.0
        else:
            redundancy -= 1
    if redundancy < 0 or not invert_in_place(covariance):
        return -1
    for first in range(size):
        estimate[first] = 0.0
        for second in range(size):
            estimate[first] += covariance[first, second] * right_side[second]
    return redundancy


@kernel
def residual(design: Array, values: Array, row: int, estimate: Array) -> float:
    remainder = values[row]
    for unknown in range(len(estimate)):
        remainder -= design[row, unknown] * estimate[unknown]
    return remainder


@kernel
def fitted_variance(design: Array, row: int, covariance: Array) -> float:
    """Variance of the value that the solution predicts for one row."""
    variance = 0.0
    for first in range(len(covariance)):
        if design[row, first] != 0.0:
            for second in range(len(covariance)):
                variance += design[row, first] * covariance[first, second] * design[row, second]
    return variance


@kernel
def worst_row(
    design: Array, values: Array, weights: Array, estimate: Array, covariance: Array, limit: float
) -> tuple[int, float]:
    """The row with the largest normalised residual (-1 if within `limit`), and that residual."""
    found, worst = -1, 0.0
    for row in range(len(values)):
        if weights[row] > 0.0:
            variance = 1.0 / weights[row] - fitted_variance(design, row, covariance)
            if variance * weights[row] > 1e-6:  # Else no other row checks this one.
                score = abs(residual(design, values, row, estimate)) / math.sqrt(variance)
                if score > worst:
                    found, worst = row, score
    return found if worst > limit else -1, worst


@kernel
def solve_rejecting(
    design: Array, values: Array, weights: Array, limit: float, estimate: Array, covariance: Array
) -> tuple[int, float]:
    """Solve, zeroing the weight of the worst row while its residual is beyond `limit` sigmas.

    With a redundancy of one a fault shows but cannot be placed, so rejection stops there. Returns
    the redundancy and the largest normalised residual that is left.
    """
    while True:
        redundancy = solve(design, values, weights, estimate, covariance)
        if redundancy < 1:
            return redundancy, 0.0
        row, worst = worst_row(design, values, weights, estimate, covariance, limit)
        if row < 0 or redundancy < 2:
            return redundancy, worst
        weights[row] = 0.0


@kernel
def solve_studentised(
    design: Array, values: Array, weights: Array, limit: float, estimate: Array, covariance: Array
) -> tuple[int, float]:
    """As `solve_rejecting`, but a row must also stand out from the scatter of the others.

    So rows that are all noisier than their weights say are kept. Returns the redundancy and the
    variance factor.
    """
    while True:
        redundancy = solve(design, values, weights, estimate, covariance)
        if redundancy < 1:
            return redundancy, 1.0
        squares = 0.0
        for row in range(len(values)):
            if weights[row] > 0.0:
                squares += weights[row] * residual(design, values, row, estimate) ** 2
        row, worst = worst_row(design, values, weights, estimate, covariance, limit)
        if row < 0 or redundancy < 3 or worst**2 * (redundancy - 1) < 4.0 * (squares - worst**2):
            return redundancy, squares / redundancy
        weights[row] = 0.0
