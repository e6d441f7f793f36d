"""Least squares, against numpy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtproc.numerics.least_squares import solve, solve_rejecting


def problem(seed, rows):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, 4)), random.normal(size=rows), random.uniform(0.5, 2.0, rows)


@given(st.integers(0, 999), st.integers(6, 30))
def test_solution_equals_numpy(seed, rows):
    design, values, weights = problem(seed, rows)
    estimate, covariance = np.empty(4), np.empty((4, 4))
    assert solve(design, values, weights, estimate, covariance) == rows - 4
    expected = np.linalg.inv(design.T * weights @ design)
    np.testing.assert_allclose(covariance, expected, atol=1e-9)
    np.testing.assert_allclose(estimate, expected @ (design.T * weights) @ values, atol=1e-9)


def test_dependent_columns_give_no_solution():
    design, values, weights = problem(0, 10)
    design[:, 3] = design[:, 2]
    assert solve(design, values, weights, np.empty(4), np.empty((4, 4))) == -1


@given(st.integers(0, 999), st.integers(0, 14))
def test_only_the_outlier_is_rejected(seed, outlier):
    design, values, weights = problem(seed, 15)
    values[outlier] += 1000.0
    solve_rejecting(design, values, weights, 8.0, np.empty(4), np.empty((4, 4)))
    assert np.flatnonzero(weights == 0).tolist() == [outlier]
