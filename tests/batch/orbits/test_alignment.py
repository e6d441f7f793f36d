"""`rtproc orbit align`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from rtproc.batch.orbits import tables
from rtproc.batch.orbits.alignment import fit_time_scale
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.time import SECOND_NS
from tests.support.data import real, real_files
from tests.support.orbit_products import NAVIGATION, saved, series_of


@given(st.integers(0, 999), st.floats(-1e5, 1e5), st.floats(-1.0, 1.0))
def test_the_time_scale_is_found_despite_outliers_of_one_sign(seed, offset_m, drift_m_s):
    random, times_s = np.random.default_rng(seed), 900 * np.arange(96)
    clocks_m = random.normal(0, 0.3, (96, 12)) + (offset_m + drift_m_s * times_s)[:, None]
    clocks_m[-24:][random.random((24, 12)) < 0.4] += 7e4
    clocks_m[random.random((96, 12)) < 0.1] = np.nan
    fit = fit_time_scale(times_s * SECOND_NS, clocks_m, np.zeros((96, 12)))
    assert fit.at(times_s * SECOND_NS) == pytest.approx(offset_m + drift_m_s * times_s, abs=0.15)
    assert fit.outliers > 60


def test_the_fit_is_the_least_absolute_one():
    times_s, values_m = 900.0 * np.arange(41), np.random.default_rng(2).uniform(-1, 1, (41, 1))
    equations = np.column_stack([np.ones(41), times_s, np.eye(41), -np.eye(41)])
    bounds = [(None, None)] * 2 + [(0, None)] * 82
    best = linprog([0, 0] + [1] * 82, A_eq=equations, b_eq=values_m[:, 0], bounds=bounds).x
    fit = fit_time_scale(times_s.astype(int) * SECOND_NS, values_m, 0 * values_m)
    assert (fit.offset_m, fit.drift_m_s * 36_000) == pytest.approx(
        (best[0], best[1] * 36_000), abs=1e-4
    )
    assert not fit_time_scale(np.arange(41), values_m, np.nan * values_m).used


@pytest.mark.parametrize("kind", ["sp3", "clk"])
def test_align_recovers_offset_and_drift_despite_outliers(run, tmp_path, kind):
    series, random = series_of(real("esbc*/GRG*177*SP3*"), [0, 1]), np.random.default_rng(3)
    series = series if kind == "sp3" else replace(series, positions_m=None)
    before = run("align", saved(tmp_path / "plain", series), real(NAVIGATION))
    line_m = (500.0 - 80.0 * np.arange(96)[:, None] / 96) * NANOSECOND_M
    outliers_m = (random.random(series.clocks_m.shape) < 0.1) * random.uniform(
        30, 3000, series.clocks_m.shape
    )
    spoilt = replace(series, clocks_m=series.clocks_m + line_m + outliers_m)
    after = run("align", saved(tmp_path / "spoilt", spoilt), real(NAVIGATION))
    for plain, fit, tolerance_ns in zip(before["fits"], after["fits"], (0.1, 0.8), strict=True):
        assert fit["offset_ns"] - plain["offset_ns"] == pytest.approx(500, abs=tolerance_ns)
        assert fit["drift_ns_per_day"] - plain["drift_ns_per_day"] == pytest.approx(
            -80, abs=2 * tolerance_ns
        )
    result = series_of(*(tmp_path / "out").glob(f"*.{kind}"))
    assert np.nanmax(np.abs(result.clocks_m - outliers_m - series.clocks_m)) < 1.5
    np.testing.assert_array_equal(result.positions_m, series.positions_m)


def test_align_removes_the_jump_between_days(run, tmp_path):
    first, second = (series_of(real(f"orbits-2016*/com1882{day}*"), [0, 1]) for day in (1, 2))
    paths = (
        saved(tmp_path / "b", replace(second, clocks_m=second.clocks_m + 7.0)),
        saved(tmp_path / "a", first),
    )
    summary = run("align", *paths, *real_files("orbits-2016*/brdc03[23]0*"))
    result = series_of(tmp_path / "out" / summary["files"][0])
    bends_m = np.diff(result.clocks_m, 2, axis=0)[94]
    assert abs(tables.median(bends_m[result.satellites >= 64])) < 1.0
    assert tables.median(bends_m[result.satellites < 64]) > 6.0
    assert "GPS clocks of 2016-02-01 are not aligned" in summary["warnings"][0]
