"""Robust statistics."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtproc.numerics.statistics import consensus, median


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=40))
def test_median_equals_sorting(values):
    assert median(np.array(values), len(values)) == sorted(values)[len(values) // 2]


def test_consensus_needs_a_majority():
    assert consensus(np.array([5.0, 5.1, 90.0]), 3, 0.5) == 5.1
    assert np.isnan(consensus(np.array([5.0, 50.0, 90.0]), 3, 0.5))
