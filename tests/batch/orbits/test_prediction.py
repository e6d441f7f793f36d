"""Orbits and clocks fitted to real products and extended."""

import json
from dataclasses import replace

import numpy as np
import pytest

from rtproc.batch.inputs import read_records
from rtproc.batch.network.sources import gather
from rtproc.batch.orbits import prediction
from rtproc.batch.orbits.clock_prediction import predict_clocks
from rtproc.batch.orbits.fitting import fit_orbit
from rtproc.batch.orbits.prediction import Request, predict
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLONASS, GPS
from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS
from rtproc.orbits.dynamics import Dynamics
from rtproc.orbits.rotation import EarthRotation
from rtproc.orbits.series import broadcast_series, joined
from tests.support.data import real_files
from tests.support.predicting import errors, part, products
from tests.support.running import rtproc

FEW = [1, 2, 3, 5, 6, 7, 8, 9]


@pytest.fixture(scope="module")
def week():
    """Two days, the next 14 hours, and the Earth's rotation."""
    *days, third = products("orbits-2016*/gbm1882[012]*")
    truth = part(third, slice(0, 169, 3))
    return part(joined(days), slice(None, None, 3)), truth, products("orbits-2016*/*erp*")


def test_a_day_is_fitted(week):
    day = part(week[0], slice(96))
    series = predict(day, week[2], Request(0)).series
    assert np.array_equal(series.times_ns, day.times_ns) and not series.predicted.any()
    assert np.array_equal(series.clocks_m, day.clocks_m, equal_nan=True)
    assert np.median(errors(series, day, GPS)[0]) < 0.012
    assert np.median(errors(series, day, GLONASS)[0]) < 0.03


def test_the_command_predicts_fourteen_hours(week, tmp_path):
    sources = real_files("orbits-2016*/gbm1882[012]*", "orbits-2016*/*erp*")
    (tmp_path / "job.toml").write_text("forecast_rotation = true\ninterval = 5\n")
    options = "--end", "2016-02-02", "--hours", 14, "--systems", "G,R", "--out", tmp_path
    done = rtproc("orbit", "predict", *sources, *options, "--config", tmp_path / "job.toml")
    (series,) = read_records(str(tmp_path / "predicted_20160310000.sp3"))
    assert series.times_ns[0] % DAY_NS == 0 and len(series.times_ns) == 62 * 12 + 1
    assert ((series.times_ns >= week[1].times_ns[0]) == series.predicted.T).all()
    for system, orbit_m, clock_ns in ((GPS, 0.06, 1.7), (GLONASS, 0.10, 4.4)):
        orbits_m, clocks_ns, stated_m = errors(series, week[1], system)
        assert np.median(orbits_m) < orbit_m and np.sqrt(np.mean(clocks_ns**2)) < clock_ns
        assert 0.3 < np.median(orbits_m / stated_m) < 1 and (orbits_m < 2.5 * stated_m).all()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert len(summary["satellites"]) == len(series.satellites) and not summary["manoeuvres"]
    assert b"GLONASS" in done.stdout


def test_broadcast_orbits_are_fitted_despite_a_gap_and_outliers():
    (truth,) = products("net9*/gbm18782.sp3*")
    truth = part(truth, slice(None, None, 3), [*FEW, *range(65, 73)])
    ephemerides = gather(map(str, real_files("net9*/*.16[ng].gz"))).ephemerides()
    series = broadcast_series(ephemerides, truth.times_ns)
    dynamics = Dynamics(EarthRotation([]), *truth.times_ns[[0, -1]])
    errors_m = []
    for true_m, satellite in zip(truth.positions_m.swapaxes(0, 1), truth.satellites, strict=True):
        given_m = series.positions_m[:, list(series.satellites).index(satellite)]
        given_m[:20] = np.nan
        broadcast_m = np.nanstd(given_m - true_m)
        spoilt = np.flatnonzero(np.isfinite(given_m[:, 0]))[[2, 20]]
        given_m[spoilt] += 3e4
        fit = fit_orbit(dynamics, satellite, truth.times_ns, given_m, 1.0)
        fitted_m = dynamics.orbit(fit.parameters, truth.times_ns)[0]
        assert not fit.used[spoilt].any()
        errors_m.append((np.std(fitted_m - true_m), broadcast_m))
    fitted_m, broadcast_m = np.median(errors_m, axis=0)
    assert fitted_m < broadcast_m


def _burn(source, truth, poles, column, row, speed_m_s):
    """Adds a push along the track to both."""
    dynamics = Dynamics(EarthRotation(poles), source.times_ns[row], truth.times_ns[-1])
    times_ns = np.concatenate([source.times_ns[row:], truth.times_ns])
    given_m = np.vstack([source.positions_m[row:, column], truth.positions_m[:, column]])
    before = fit_orbit(dynamics, 1, times_ns, given_m, 0.02).parameters
    after = before.copy()
    after[3:6] *= 1 + speed_m_s / np.linalg.norm(before[3:6])
    given_m += dynamics.orbit(after, times_ns)[0] - dynamics.orbit(before, times_ns)[0]
    source.positions_m[row:, column], truth.positions_m[:, column] = np.split(given_m, [192 - row])


def test_manoeuvres_gaps_and_nonsense_are_named(week):
    source, truth = (part(each, satellites=[*FEW, *range(11, 19)]) for each in week[:2])
    burns = {0: (60, 0.5), 1: (110, 1e-3), 2: (184, 0.05), 3: (190, 0.05)}
    for column, burn in burns.items():
        _burn(source, truth, week[2], column, *burn)
    source.positions_m[96:, 4] = source.positions_m[3:, 5] = source.positions_m[50:90, 6] = np.nan
    source.positions_m[120, 6] += 500.0
    source.positions_m[:, 7] += np.random.default_rng(0).normal(0, 1e3, (192, 3))
    source.clocks_m[:, 8] = np.nan
    result = predict(source, week[2], Request(14))
    reports, series = result.reports, result.series
    assert [column for column, each in enumerate(reports) if each.manoeuvre_ns] == list(burns)
    for column, (row, _) in burns.items():
        after_ns, before_ns = reports[column].manoeuvre_ns
        assert after_ns <= source.times_ns[row] <= before_ns < after_ns + 3 * HOUR_NS
    assert [column for column, each in enumerate(reports) if each.problem] == [2, 3, 4, 5, 7]
    assert reports[6].outliers == 1 and not np.isin([7, 9], series.satellites).any()
    assert list(series.satellites[np.isnan(series.positions_m[-1, :, 0])]) == [3, 5, 6]
    assert np.isnan(series.clocks_m[:, list(series.satellites).index(11)]).all()
    orbits_m, _, stated_m = errors(series, truth, GPS)
    assert np.nanmax(orbits_m / stated_m) < 2.5 and np.nanmax(orbits_m) < 0.2


def test_an_old_rotation_table_is_mended_from_the_orbits(week, monkeypatch):
    source, truth = (part(each, satellites=range(16)) for each in week[:2])
    old = EarthRotation([], source.times_ns[0] - 100 * DAY_NS)
    monkeypatch.setattr(prediction, "EarthRotation", lambda *_: old)
    result = predict(source, [], Request(14))
    assert "out of date" in result.warnings[0]
    assert np.median(errors(result.series, truth, GPS)[0]) < 0.06


def test_a_wrong_time_system_is_doubted_and_a_system_that_ends_early_is_predicted(week):
    source = part(week[0], satellites=[1, 2, 3, 65, 66])
    source.positions_m[144:, 3:] = np.nan
    series = predict(source, week[2], Request(14)).series
    assert series.predicted[144:, 3:].all() and np.isfinite(series.clocks_m[144:]).all()
    assert errors(series, week[1], GLONASS)[0].max() < 0.3
    late_ns = source.times_ns + 17 * 10**9 * (np.arange(192) >= 96)
    assert "time systems" in predict(replace(source, times_ns=late_ns), [], Request(1)).warnings[0]


def test_a_short_arc_or_a_poor_source_claims_less(week):
    source = part(week[0], satellites=FEW)
    usual_m = predict(source, week[2], Request(14)).series.accuracies_m
    short = predict(source, week[2], Request(14, fit_hours=8)).series
    orbits_m, _, stated_m = errors(short, week[1], GPS)
    assert (stated_m > 2 * usual_m).all() and (orbits_m < 2.5 * stated_m).all()
    poor = replace(source, accuracies_m=np.full(len(FEW), 4.0))
    assert (predict(poor, week[2], Request(14)).series.accuracies_m > 4.0).all()
    with pytest.raises(RtprocError, match="under five hours"):
        predict(part(source, slice(12)), week[2], Request(14))


@pytest.mark.parametrize("seed", range(3))
def test_clocks_survive_jumps_gaps_and_outliers(seed):
    random = np.random.default_rng(seed)
    times_ns = 2000 * 7 * DAY_NS + 15 * MINUTE_NS * np.arange(240)
    days = np.arange(240)[:, None] / 96
    true_m = random.normal(0, 1e4, 7) + random.normal(0, 100, 7) * days
    true_m += 0.15 * np.sin(2 * np.pi * days / 0.4986 + random.uniform(0, 6, 7))
    true_m[96:] += random.normal(0, 300)  # Another reference clock.
    true_m[:, 4] += 10.0 * days[:, 0] ** 2
    true_m[random.integers(20, 180) :, 0] += 25.0
    given_m = true_m[:192] + random.normal(0, 0.003, (192, 7))
    given_m[random.integers(0, 180, 4), 1] += 40.0
    given_m[-1, 2] += 9.0
    given_m[70:120, 3] = given_m[100:, 5] = given_m[:, 6] = np.nan
    series = SatelliteSeries(0, "", times_ns[:192], np.arange(1, 8), given_m)
    errors_m = predict_clocks(series, times_ns[192:]) - true_m[192:]
    assert np.isnan(errors_m[:, 5:]).all() and np.abs(errors_m[:, :5]).max() < 0.3
    assert np.std(errors_m[:, :5], axis=1).max() < 0.06


def test_two_centres_and_frames_are_named_and_predictions_ignored(week, tmp_path):
    source = part(week[0], satellites=FEW)
    first = replace(part(source, slice(110)), agency="AAA", frame="IGb08")
    second = replace(part(source, slice(96, None)), agency="BBB", frame="IGS14")
    first.positions_m[96:] += 50.0
    second.predicted[72:], second.positions_m[72:] = True, second.positions_m[72:] + 50.0
    for name, series in (("a.sp3", first), ("b.sp3", second)):
        (tmp_path / name).write_bytes(sp3(series, []))
    done = rtproc("orbit", "predict", tmp_path, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert "AAA, BBB" in done.errors and "IGS14, IGb08" in done.errors
    assert summary["fit_end"].startswith("2016-02-01T17:45") and not summary["manoeuvres"]


@pytest.mark.parametrize(
    ("pattern", "options", "status", "words"),
    [
        ("*erp*", (), 1, "no usable SP3"),
        ("com18820*", ("--end", "2015-01-01"), 1, "--end"),
        ("com18820*", ("--hours", "nan"), 2, "hours must be"),
    ],
)
def test_bad_input_replaces_nothing(tmp_path, pattern, options, status, words):
    (tmp_path / "predicted_20160310000.sp3").write_text("old")
    sources = real_files(f"orbits-2016*/{pattern}")
    done = rtproc("orbit", "predict", *sources, *options, "--out", tmp_path, status=status)
    assert words in done.errors and (tmp_path / "predicted_20160310000.sp3").read_text() == "old"
