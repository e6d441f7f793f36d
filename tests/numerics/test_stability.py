import itertools
import json
import math

import allantools
import numpy as np
import pytest
from scipy import stats

from rtproc.numerics.stability import stability
from rtproc.numerics.stability_confidence import NOISE_NAMES, chi_squared, degrees_of_freedom
from tests.support.clock_noise import DEVIATIONS, START_NS, assert_same_rows, power_law_s, times_ns

ALPHAS = (2, 1, 0, -1, -2)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_every_figure_and_interval_equals_allantools(alpha):
    phases_s = power_law_s(alpha, 2880, seed=1) + 1e-4 + 3e-11 * np.arange(2880)
    rows = stability(times_ns(2880, 30), phases_s)
    assert [row["tau_s"] for row in rows] == [30.0 * 2**octave for octave in range(11)]
    assert rows[0]["noise"] == NOISE_NAMES[alpha]
    for key, name in (DEVIATIONS | {"mtie_s": "mtie"}).items():
        ours = [row[key.format("")] for row in rows if row[key.format("")] is not None]
        theirs = getattr(allantools, name)(phases_s, rate=1 / 30, taus="octave")[1][: len(rows)]
        assert ours == pytest.approx(theirs[: len(ours)], rel=1e-6, abs=0)
        assert len(ours) >= 10
    for (key, name), octave in itertools.product(DEVIATIONS.items(), range(6)):
        value, *ends = (rows[octave][key.format(end)] for end in ("", "_low", "_high"))
        if rows[octave]["noise"] == NOISE_NAMES[-3] and name != "ohdev":
            continue  # allantools gives up where only Hadamard's variance converges.
        if alpha == 1 and allantools.autocorr_noise_id(phases_s, 2**octave)[0] == 2:
            assert rows[octave]["noise"] == "flicker phase"  # allantools takes it for white.
            continue
        theirs = allantools.ci.confidence_interval_noiseID(phases_s, value, 2**octave, name)
        assert ends == pytest.approx(theirs, rel=1e-5, abs=0), (name, octave)


def test_degrees_of_freedom_equal_allantools_in_every_case():
    kinds = ((2, False), (2, True), (3, False))
    for alpha, (order, is_modified), span, spans in itertools.product(
        range(-3, 3), kinds, (1, 4, 32, 64, 512), (3.1, 4.5, 6.2, 40)
    ):
        count = int(spans * span) + 1
        terms = count - order * span - (span - 1) * is_modified
        if alpha + 2 * order > 1 and (alpha < 2 or is_modified or terms > order * span):
            theirs = allantools.edf_greenhall(alpha, order, span, count, True, is_modified)
            ours = degrees_of_freedom(alpha, order, span, terms, is_modified)
            assert ours == pytest.approx(theirs, rel=1e-6), (alpha, order, span, count)


def test_differences_of_white_phase_that_share_no_sample_are_independent():
    assert degrees_of_freedom(2, 2, 100, 80, False) == 80


def test_chi_squared_quantiles_equal_scipy():
    for degrees, sigmas in itertools.product([*np.geomspace(0.8, 1e6, 60), 30.0], (-1, 1)):
        theirs = stats.chi2.ppf(stats.norm.cdf(sigmas), degrees)
        assert chi_squared(degrees, sigmas) == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_two_intervals_in_three_hold_the_true_deviation(alpha):
    runs = [stability(times_ns(1024), power_law_s(alpha, 1024, seed)) for seed in range(120)]
    for key in DEVIATIONS:
        values, lows, highs = (
            np.array([[row[key.format(end)] for row in rows[2:6]] for rows in runs])
            for end in ("", "_low", "_high")
        )
        truth = np.sqrt(np.mean(values**2, axis=0))
        assert 0.58 < np.mean((lows < truth) & (truth < highs)) < 0.78, key


def test_a_gap_is_the_same_as_nan_and_takes_only_the_differences_that_need_it():
    phases_s, times = power_law_s(0, 2000, seed=2), times_ns(2000)
    phases_s[[0, 5, 700, 701, 1999]] = np.nan
    phases_s[1200:1260] = np.nan
    rows, is_known = stability(times, phases_s), ~np.isnan(phases_s)
    assert stability(times[is_known][::-1], phases_s[is_known][::-1]) == rows
    _, theirs, _, counts = allantools.gradev(phases_s, taus=[row["tau_s"] for row in rows])
    assert [row["allan_deviation"] for row in rows] == pytest.approx(theirs, rel=1e-9, abs=0)
    assert [row["samples"] for row in rows] == counts.tolist()
    assert rows[0]["noise"] == "white frequency"


def test_a_frequency_offset_does_not_leak_through_gaps():
    phases_s = power_law_s(2, 2000, seed=3)
    phases_s[np.random.default_rng(3).integers(0, 2000, 60)] = np.nan
    drifting = stability(times_ns(2000), phases_s + 1e-8 * np.arange(2000))
    keys = [key.format("") for key in DEVIATIONS]
    assert_same_rows(drifting, stability(times_ns(2000), phases_s), keys)
    assert drifting[8]["time_deviation_s"] < 2e-11


def test_nothing_reaches_across_a_break():
    phases_s, times = power_law_s(0, 900, seed=4), times_ns(900)
    parts = stability(times[:600], phases_s[:600]), stability(times[600:], phases_s[600:])
    phases_s[600:] += 1e-3
    rows = stability(times, phases_s, [times[600]])
    assert len(rows) == len(parts[0])
    for row, *own in zip(rows, *parts, strict=False):
        assert row["samples"] == sum(each["samples"] for each in own)
        squares = sum(each["samples"] * each["allan_deviation"] ** 2 for each in own)
        assert row["allan_deviation"] / math.sqrt(squares / row["samples"]) == pytest.approx(1)
        assert row["mtie_s"] / max(each["mtie_s"] for each in own) == pytest.approx(1)
    assert max(row["time_deviation_s"] or 0.0 for row in rows) < 2e-9


def test_wandering_tags_stray_epochs_and_a_wild_tag_change_nothing():
    phases_s, times = power_law_s(0, 500, seed=5), times_ns(500, 30)
    expected = stability(times, phases_s)
    wandering = times + np.random.default_rng(5).integers(-3, 4, 500) * 10**6
    assert_same_rows(stability(wandering, phases_s), expected)
    strays = [*(times[100] + 10**9 * np.arange(1, 30)), times[7] + 10**6, 2 * START_NS]
    assert_same_rows(stability([*times, *strays], [*phases_s, *[1.0] * 31]), expected)


def test_the_cggtts_schedule_gives_a_time_deviation_beyond_a_day():
    minutes = (1436 * np.arange(20)[:, None] + 16 * np.arange(89)).ravel()
    phases_s = power_law_s(2, len(minutes), seed=6) + 1e-11 * 60 * minutes
    rows = stability(START_NS + minutes * 60 * 10**9, phases_s)
    assert rows[0]["tau_s"] == 960.0
    assert rows[0]["time_deviation_s"] == pytest.approx(1e-10, rel=0.05, abs=0)
    assert rows[7]["time_deviation_s"] == pytest.approx(1e-10 / 128**0.5, rel=0.4, abs=0)
    assert rows[0]["mtie_s"] == pytest.approx(960e-11, rel=0.1, abs=0)


def test_short_empty_and_constant_series_give_rows_that_json_can_hold():
    assert stability([], []) == stability(times_ns(2), [0.0, 1.0]) == []
    assert stability(times_ns(50), [math.nan] * 50) == []
    assert stability(times_ns(5), np.zeros(5), times_ns(5)) == []
    (row,) = stability(times_ns(3, 0.125), [0.0, 1e-9, 0.0])
    assert (row["tau_s"], row["hadamard_deviation"], row["noise"]) == (0.125, None, None)
    rows = stability(times_ns(200), np.zeros(200))
    assert json.loads(json.dumps(rows, allow_nan=False))[0]["allan_deviation_high"] == 0.0
    with pytest.raises(ValueError, match="one phase for each time"):
        stability(times_ns(3), [0.0])
