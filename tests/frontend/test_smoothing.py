"""Codes smoothed with their carriers."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtproc.gnss.observations import OBSERVATION
from rtproc.gnss.records import Observations
from rtproc.gnss.signals import signal_index
from rtproc.gnss.time import SECOND_NS, WEEK_NS
from tests.support.data import ESBC, STATIONS, real_files
from tests.support.running import drms2_m, local_errors_m, process, replay

FREQUENCIES_HZ = np.array([1575.42e6, 1227.6e6])


def smoothing_errors_m(ionosphere_rate_m_s, bands, seed=0, spikes=()):
    """Published less true L1 code, over a pass of 90 minutes with 0.3 m of noise."""
    random, records, true_m = np.random.default_rng(seed), [], []
    for step in range(540):
        range_m, delays_m = (
            2.2e7 + 4000.0 * step,
            (20 + ionosphere_rate_m_s * 10 * step) * (FREQUENCIES_HZ[0] / FREQUENCIES_HZ) ** 2,
        )
        rows = np.zeros(2, OBSERVATION)
        rows["satellite"], rows["signal"], rows["lock_time_s"], rows["doppler_hz"] = (
            1,
            (0, signal_index(0, "2W")),
            1e4,
            np.nan,
        )
        rows["code_m"] = range_m + delays_m + random.normal(0, 0.3, 2) + 80.0 * (step in spikes)
        rows["phase_cycles"] = (range_m - delays_m) * FREQUENCIES_HZ / 299_792_458 + 1234
        records.append(Observations(2300 * WEEK_NS + 10 * step * SECOND_NS, rows[:bands]))
        true_m.append(range_m + delays_m[0])
    return np.array([epoch.observations[0].code_m for epoch in replay(records).epochs]) - true_m


@given(st.floats(-3e-3, 3e-3), st.integers(0, 99))
def test_two_frequencies_smooth_without_divergence(rate_m_s, seed):
    assert np.abs(smoothing_errors_m(rate_m_s, 2, seed)[-100:]).max() < 0.07


def test_one_frequency_learns_the_divergence():
    errors_m = smoothing_errors_m(1e-3, 1)[-300:]  # A plain average would end 5 m off.
    assert np.sqrt((errors_m**2).mean()) < 0.1


def test_a_code_outlier_is_not_published_and_leaves_no_trace():
    assert np.abs(smoothing_errors_m(0.0, 1, spikes=(200, 201))[100:]).max() < 0.3


def test_smoothing_improves_a_real_day():
    with_it, without = (
        process(*real_files(*ESBC), systems=("G", "R"), smoothing=on).positions_m
        for on in (True, False)
    )
    assert drms2_m(local_errors_m(with_it, STATIONS["ESBC"][1])) < 0.85 * drms2_m(
        local_errors_m(without, STATIONS["ESBC"][1])
    )
