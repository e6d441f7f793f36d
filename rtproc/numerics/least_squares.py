"""Small weighted least squares with outlier rejection, free of LAPACK."""

import math

import numpy as np

from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel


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
