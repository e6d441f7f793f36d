"""RAIM on made-up skies, against solutions of each subset by numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc.estimators.code_position import raim
from rtproc.estimators.code_position.equations import CLOCKS, PLANE, REFERENCE_ROWS, Equations
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import new_ref

SEEDS = st.integers(0, 2**32 - 1)


@kernel
def _examine(equations, findings):
    raim.examine(equations, findings[0])


def sky(random, count):
    """The design of one system's satellites, spread evenly in azimuth."""
    up = random.uniform(0.2, 1.4, count)
    around = np.linspace(0.0, 2 * np.pi, count, endpoint=False) + random.uniform(0.0, 0.5, count)
    sights = np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up)
    return np.column_stack([*np.negative(sights), np.ones(count)])


def examined(design, errors_m, rates_m_s=0.0):
    """The antenna is at the origin, and each range has a sigma of a metre."""
    count, rows = len(design), len(design) + REFERENCE_ROWS + 3
    full, values_m, weights, rates = np.zeros((rows, CLOCKS + 1)), *np.zeros((3, rows))
    full[:count, :3], full[:count, CLOCKS] = design[:, :3], 1.0
    full[count : count + 3, PLANE:CLOCKS] = np.eye(3)
    values_m[:count], weights[: count + 3], rates[:count] = errors_m, 1.0, rates_m_s
    equations = Equations(
        satellite_count=count,
        design=full,
        values_m=values_m,
        weights=weights,
        range_rates_m_s=rates,
        columns=np.array([CLOCKS]),
        estimate_m=np.zeros(CLOCKS + 1),
        covariance=np.empty((CLOCKS + 1, CLOCKS + 1)),
    )
    findings = new_ref(raim.Findings)
    _examine(equations, findings)
    return findings[0], weights[:count]


@given(SEEDS, st.integers(8, 20))
def test_the_interval_is_that_of_the_solutions_without_each_satellite(seed, count):
    random = np.random.default_rng(seed)
    design, errors_m = sky(random, count), random.uniform(-0.5, 0.5, count)
    findings, weights = examined(design, errors_m)
    ends_m = []
    for sat in range(count):
        others = np.delete(design, sat, 0)
        centre_m = np.linalg.lstsq(others, np.delete(errors_m, sat))[0][:3]
        reach_m = 4.0 * np.sqrt(np.diag(np.linalg.inv(others.T @ others))[:3])
        ends_m += [centre_m - reach_m, centre_m + reach_m]
    assert (weights == 1.0).all()
    if findings.is_checked:
        assert findings.high_m == pytest.approx(np.max(ends_m, 0), abs=1e-6)
        assert findings.low_m == pytest.approx(np.min(ends_m, 0), abs=1e-6)


@given(SEEDS, st.integers(5, 20), st.floats(1.0, 1e4))
def test_with_one_fault_the_interval_holds_the_antenna_and_no_sound_range_is_excluded(
    seed, count, fault_m
):
    random = np.random.default_rng(seed)
    design, errors_m = sky(random, count), random.uniform(-1.0, 1.0, count)
    errors_m[0] += fault_m
    findings, weights = examined(design, errors_m)
    assert (weights[1:] > 0.0).all()
    if findings.is_checked:
        assert (findings.low_m < 0.0).all()
        assert (findings.high_m > 0.0).all()


@given(SEEDS, st.integers(14, 30), st.integers(1, 3))
def test_large_faults_among_many_satellites_are_all_excluded(seed, count, faults):
    random = np.random.default_rng(seed)
    design, errors_m = sky(random, count), random.uniform(-1.0, 1.0, count)
    faulty = random.choice(count, faults, replace=False)
    errors_m[faulty] += random.choice((-1, 1), faults) * random.uniform(100.0, 1000.0, faults)
    findings, weights = examined(design, errors_m)
    assert set(np.flatnonzero(weights == 0.0)) == set(faulty)
    assert findings.doubt == raim.NO_DOUBT


@given(SEEDS)
def test_with_one_spare_satellite_a_fault_is_seen_and_nothing_is_excluded(seed):
    random = np.random.default_rng(seed)
    design = sky(random, 5)
    findings, weights = examined(design, 50.0 * np.linalg.svd(design)[0][:, -1])
    assert findings.doubt == raim.UNPLACED_FAULT
    assert (weights > 0.0).all()


@given(SEEDS)
def test_ranges_that_are_all_noisy_widen_the_error(seed):
    random = np.random.default_rng(seed)
    findings, weights = examined(sky(random, 20), random.uniform(-25.0, 25.0, 20))
    assert findings.factor > 25.0
    assert (weights > 0.0).sum() >= 18


@given(SEEDS, st.floats(0.1, 2.0))
def test_a_wrong_time_tag_is_named_and_measured(seed, error_s):
    random = np.random.default_rng(seed)
    design, rates_m_s = sky(random, 14), random.uniform(-700.0, 700.0, 14)
    findings, _ = examined(design, error_s * rates_m_s + random.uniform(-1, 1, 14), rates_m_s)
    assert findings.doubt == raim.WRONG_TIME
    assert findings.time_error_s == pytest.approx(error_s, abs=0.005)
