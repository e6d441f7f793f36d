"""A link's outliers, steps, frequency and stability, on series with a known make-up."""

import allantools
import numpy as np
import pytest

from rtproc.batch.timing.link.analysis import Link
from rtproc.batch.timing.link.series import PPP, Difference, Series

TRACK_NS = 960 * 10**9


def _link(values_ns, times_ns=None, removes_outliers=True):
    times_ns = TRACK_NS * np.arange(len(values_ns)) if times_ns is None else times_ns
    series = Series(times_ns, values_ns, np.ones(len(values_ns)))
    return Link(Difference(PPP, series), removes_outliers)


def _noisy(frequency=0.0, count=178, seed=1):
    return np.random.default_rng(seed).normal(0.0, 0.5, count) + frequency * TRACK_NS * np.arange(
        count
    )


@pytest.mark.parametrize("frequency", [0.0, 3e-13, -2e-9])
def test_outliers_go_and_a_step_stays(frequency):
    values_ns = _noisy(frequency)
    values_ns[[0, 20, 50, 51, 52, 177]] += (-30.0, 8.0, 1e6, 1e6, 1e6, 15.0)
    values_ns[100:] += 12.0
    link = _link(values_ns)
    assert (link.outliers.times_ns // TRACK_NS).tolist() == [0, 20, 50, 51, 52, 177]
    ((time_ns, size_ns),) = link.steps
    assert (time_ns // TRACK_NS, size_ns) == (100, pytest.approx(12.0, abs=2.0))
    assert link.line.frequency == pytest.approx(frequency, abs=5e-15)
    assert link.scatter_ns == pytest.approx(0.5, rel=0.15)
    assert link.stability[0]["time_deviation_s"] == pytest.approx(0.5e-9, rel=0.25)
    assert len(_link(values_ns, removes_outliers=False).series.times_ns) == 178


def test_a_long_gap_is_no_step():
    times_ns = TRACK_NS * np.append(np.arange(89), 30_000 + np.arange(89))
    link = _link(_noisy() + 2e-14 * times_ns, times_ns)
    assert not link.steps
    assert link.line.frequency == pytest.approx(2e-14, rel=1e-3)


def test_a_quartz_clock_keeps_its_samples_and_loses_its_millisecond_jumps():
    rates_ns = 3e4 + np.random.default_rng(2).normal(0.0, 20.0, 6000).cumsum()
    link = _link(rates_ns.cumsum() % 1e6, 30 * 10**9 * np.arange(6000))
    assert len(link.outliers.times_ns) < 3
    assert [each.size_ns for each in link.steps] == pytest.approx(
        [-1e6] * len(link.steps), rel=1e-3
    )
    slope_ns = np.polyfit(np.arange(6000), rates_ns.cumsum(), 1)[0]
    assert link.line.frequency == pytest.approx(slope_ns / 30e9, rel=1e-4)


@pytest.mark.parametrize(("white", "walk", "least"), [(1.0, 0.0, 0.25), (1, 0.2, 0.7), (0, 1, 0.7)])
def test_the_frequencys_sigma_covers_its_error(white, walk, least):
    random = np.random.default_rng(3)
    noises = random.standard_normal((80, 2, 89))
    lines = [_link(white * first + walk * second.cumsum()).line for first, second in noises]
    assert least < np.sqrt(np.mean([(each.frequency / each.sigma) ** 2 for each in lines])) < 1.3


@pytest.mark.parametrize("count", range(1, 9))
def test_a_short_series_claims_no_more_than_it_can(count):
    link = _link(_noisy(count=count))
    assert np.isfinite(link.line.frequency) == (count > 1)
    assert np.isfinite(link.scatter_ns) == (count > 2)
    assert np.isfinite(link.line.sigma) == (count > 5)


def test_the_stability_is_that_of_allantools():
    values_ns = _noisy(1e-13)
    rows = _link(values_ns).stability[:5]
    taus_s = [row["tau_s"] for row in rows]
    for key, peer in (("allan_deviation", allantools.oadev), ("time_deviation_s", allantools.tdev)):
        expected = peer(values_ns * 1e-9, rate=1 / 960, taus=taus_s)[1]
        assert [row[key] for row in rows] == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_clock_that_warms_up_has_no_outliers():
    times_s = np.arange(1500)
    link = _link(_noisy(count=1500) + 9000.0 * np.exp(-times_s / 100), times_s * 10**9)
    assert not (len(link.outliers.times_ns) or link.steps)


@pytest.mark.parametrize(("walk_ns", "limit"), [(0.0, "link"), (30.0, "clocks")])
@pytest.mark.parametrize("is_measured", [True, False])
def test_what_limits_the_stability_is_told(walk_ns, limit, is_measured):
    times_ns, counts = TRACK_NS * np.arange(178), np.ones(178)
    series = Series(times_ns, _noisy() + walk_ns * _noisy(seed=5).cumsum(), counts)
    noise = Series(times_ns, _noisy(seed=2), counts) if is_measured else None
    rows = Link(Difference("code", series, noise=noise), True).stability
    assert [row["limited_by"] for row in rows[:4]] == [limit] * 4
