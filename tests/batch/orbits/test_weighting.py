"""The weighted mean of made-up centres."""

import numpy as np

from rtproc.batch.orbits.weighting import weighted_mean


def test_half_a_metre_among_centimetres_is_an_outlier_and_nothing_else_is():
    values_m = np.random.default_rng(1).normal(0.0, 0.02, (4, 96, 10, 3))
    values_m[2, 40:44, 7] += 0.5
    mean = weighted_mean(values_m, np.arange(1, 11))
    assert np.argwhere(mean.outliers).tolist() == [[2, row, 7] for row in range(40, 44)]
    assert np.abs(mean.values_m).max() < 0.05
