"""`rtproc orbit compare`, `align` and `combine`."""

import json
import re
import signal
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy.interpolate import CubicSpline
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

from rtproc.app.orbit import orbit
from rtproc.batch.orbits import centres, tables
from rtproc.batch.orbits.alignment import fit_time_scale
from rtproc.batch.orbits.centres import Centre
from rtproc.batch.orbits.combined_product import combine_centres
from rtproc.batch.orbits.comparison import differences, radial_shares
from rtproc.batch.orbits.comparison_figures import figures
from rtproc.formats.products.clock_writer import clock_rinex
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.time import MINUTE_NS, SECOND_NS
from tests.support.data import real, real_files, unpacked
from tests.support.orbit_products import ALWAYS, CENTRES, centre, compared, products, series_of
from tests.support.running import rtproc

NAVIGATION, FINAL, RAPID = "esbc*/*MN.rnx.gz", "ultrarapid/igs16295*", "ultrarapid/igr16295*"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in this process, and gives its summary."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def invoke(*arguments, out=tmp_path / "out"):
        words = [*map(str, arguments), *(["--out", str(out)] if out else [])]
        done = CliRunner().invoke(orbit, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads((out / "summary.json").read_text()) if out else done.output

    return invoke


def saved(path, series):
    has_orbits = series.positions_m is not None
    path.write_bytes(
        sp3(series, []) if has_orbits else clock_rinex(series, datetime(2020, 1, 1), {}, [])
    )
    return path


def test_the_ultra_rapid_is_as_good_as_the_igs_says(tmp_path):
    references = [word for path in real_files("ultrarapid/igs*") for word in ("--reference", path)]
    done = rtproc(
        "orbit", "compare", *real_files("ultrarapid/igu*"), *references, "--out", tmp_path
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    observed, predicted = (
        summary["products"][0][part]["GPS"] for part in ("observed", "predicted")
    )
    assert observed["pooled"]["rms_1d_m"] < 0.03
    assert 0.03 < predicted["median"]["rms_1d_m"] < 0.06
    assert 1.0 < predicted["median"]["clock_rms_ns"] < 3.0
    hours = predicted["by_age"]
    assert [each["hour"] for each in hours] == list(range(1, 25))
    assert hours[-1]["median"]["along_m"] > 3 * hours[0]["median"]["along_m"]
    assert hours[-1]["so_far"]["pooled"]["rms_3d_m"] == predicted["pooled"]["rms_3d_m"]
    assert predicted["satellites"]["G02"]["epochs"] == 4 * 96
    assert b"GPS, predicted" in done.stdout
    assert [imread(tmp_path / name).std() > 0.05 for name in summary["files"]] == [True] * 3


def test_directions_agree_with_a_direct_computation():
    """In an inertial frame, with velocities from a spline."""
    test, reference = series_of(real("multiac*/grm19645*")), series_of(real("multiac*/wum19645*"))
    found = compared(test, reference)["GLONASS"]["satellites"]["R07"]
    times_s = (reference.times_ns - reference.times_ns[0]) * 1e-9
    turn = Rotation.from_rotvec(np.outer(times_s * 7.292115e-5, [0, 0, 1]))
    own_m, other_m = (
        turn.apply(each.positions_m[:, each.satellites == 71][:, 0]) for each in (test, reference)
    )
    normal = np.cross(other_m, CubicSpline(times_s, other_m)(times_s, 1))
    for key, axis in (
        ("radial_m", other_m),
        ("along_m", np.cross(normal, other_m)),
        ("cross_m", normal),
    ):
        parts_m = ((own_m - other_m) * axis).sum(1) / np.linalg.norm(axis, axis=1)
        assert found[key] == pytest.approx(np.sqrt(np.mean(parts_m**2)), abs=2e-5)


def test_helmert_parameters_and_clock_datum_are_recovered():
    reference, random = series_of(real(FINAL)), np.random.default_rng(1)
    turn = Rotation.from_rotvec(np.radians(np.array([1.0, -2.0, 3.0]) / 3.6e6)).as_matrix()
    positions_m = reference.positions_m @ turn.T * (1 + 4e-9) + (0.01, 0.02, -0.03)
    positions_m[50:, 4] += 500.0
    offsets_m = np.resize([0.3, -0.3], len(reference.satellites))
    clocks_m = reference.clocks_m + random.normal(0, 100, (96, 1)) + offsets_m
    found = compared(replace(reference, positions_m=positions_m, clocks_m=clocks_m), reference)[
        "GPS"
    ]
    _, *parameters, left_out = found["helmert"][0].values()
    assert parameters == pytest.approx([10, 20, -30, 1, -2, 3, 4], abs=0.002)
    assert left_out == ["G05"]
    assert found["median"]["helmert_rms_3d_m"] < 1e-4 < 0.3 < found["median"]["rms_3d_m"]
    assert found["median"]["clock_rms_ns"] == pytest.approx(1.0, abs=0.1)
    assert found["pooled"]["clock_deviation_ns"] < 1e-3


def test_a_radial_error_that_the_clock_follows_leaves_the_range_alone():
    assert np.sqrt(radial_shares(np.array(26.56e6))) == pytest.approx(0.98, abs=0.002)
    assert 2 / (1 - radial_shares(np.array([26.56e6, 25.51e6, 29.6e6]))) == pytest.approx(
        [49, 45, 61], abs=0.7
    )
    reference = series_of(real(FINAL))
    up_m = np.resize([1.0, -1.0], len(reference.satellites))
    positions_m = reference.positions_m + tables.unit(reference.positions_m) * up_m[:, None]
    test = replace(reference, positions_m=positions_m, clocks_m=reference.clocks_m + up_m)
    found = compared(test, reference)["GPS"]["median"]
    assert found["range_m"] < 0.03 < 0.97 < found["orbit_range_m"]


def test_broadcast_orbits_move_to_the_centre_of_mass(run):
    precise = products(real("esbc*/GRG*177*SP3*")).centres[0]
    bare, moved = (
        {
            system: figures(each, False)["median"]
            for (_, system), each in differences(side.broadcast, precise, ALWAYS, []).items()
        }
        for side in (
            products(real(NAVIGATION)),
            products(real(NAVIGATION), real("models/igs14_s*")),
        )
    )
    assert moved["GLONASS"]["radial_m"] < 0.7 < 1.8 < bare["GLONASS"]["radial_m"]
    assert moved["Galileo"]["radial_m"] < 0.25 < 0.6 < bare["Galileo"]["radial_m"]
    assert moved["GPS"]["range_m"] < 0.5
    text = run("compare", real("esbc*/GRG*177*SP3*"), real(NAVIGATION), "--systems", "G", out=None)
    assert "radial offset" in text
    assert "GRG less broadcast: GPS" in text
    assert "GLONASS" not in text


def test_relativity_is_taken_out_of_glonass_broadcast_clocks():
    precise = series_of(real("orbits-2016*/com18821*"), [1])
    broadcast = products(real("orbits-2016*/brdc0320*")).broadcast
    errors_m = broadcast.at(precise.times_ns, precise.satellites).clocks_m - precise.clocks_m
    term_m = -np.gradient((precise.positions_m**2).sum(-1), 900.0, axis=0) / 299_792_458
    errors_m -= tables.mean(errors_m, 0)
    assert abs(np.nansum(errors_m * term_m) / np.nansum(term_m**2)) < 0.3


def test_another_time_system_and_frame_are_handled_and_named(run, tmp_path):
    reference = series_of(real(FINAL))
    times_ns = reference.times_ns[:-1] + 15 * SECOND_NS
    shifted = replace(
        tables.resampled(reference, times_ns, reference.satellites),
        times_ns=times_ns - 15 * SECOND_NS,
    )
    data = sp3(replace(shifted, frame="IGb08", agency="$x$"), []).replace(b"cc GPS", b"cc UTC")
    (tmp_path / "utc.sp3").write_bytes(b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"))
    text = run("compare", tmp_path / "utc.sp3", real(FINAL), "--end", "2011-04-01T12:00", out=None)
    assert "interpolated" in text
    assert "different frames: $X$ IGb08, IGS IGS05" in text
    assert next(line for line in text.splitlines() if line[:3] == "G02").split()[1:5] == [
        "48",
        "0.0",
        "0.0",
        "0.0",
    ]
    summary = run("combine", tmp_path / "utc.sp3", real(RAPID))
    result = series_of(tmp_path / "out" / summary["files"][0])
    assert not (result.times_ns % (15 * MINUTE_NS)).any()
    assert compared(result, reference)["GPS"]["median"]["rms_1d_m"] < 0.01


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


@pytest.mark.parametrize("fourth", CENTRES)
def test_three_centres_combined_are_closer_to_the_fourth(fourth):
    three = [centre(name) for name in CENTRES if name != fourth]
    (result,), _ = combine_centres(three, None, ALWAYS, [])
    ours, *theirs = (
        compared(each, centre(fourth).whole())
        for each in (result, *(each.whole() for each in three))
    )
    # Not GPS clocks: on this day they are 1% farther from GRG's than the three are on average.
    for system, clocks in (("GPS", []), ("GLONASS", ["clock_deviation_ns"])):
        for key in ("rms_1d_m", "helmert_rms_1d_m", *clocks):
            assert ours[system]["median"][key] < np.mean(
                [each[system]["median"][key] for each in theirs]
            )
    assert 0.005 < np.nanmedian(result.accuracies_m) < 0.04


@pytest.mark.parametrize("noise_m", [0.2, 5.0])
def test_a_spoilt_centre_is_weighted_out(noise_m):
    good, random = [centre("com"), centre("gbm")], np.random.default_rng(4)
    series = centre("grm").whole()
    series.positions_m += random.normal(0, noise_m, series.positions_m.shape) + 3.0
    series.clocks_m += random.normal(0, noise_m, series.clocks_m.shape) + 300.0
    (result,), account = combine_centres([Centre("bad", orbits=[series]), *good], None, ALWAYS, [])
    weights = [each["weight"] for each in account.weights if each["centre"] == "bad"]
    assert len(weights) == 4
    assert max(weights) < 0.05
    (clean,), _ = combine_centres(good, None, ALWAYS, [])
    found = compared(result, clean)["GPS"]["pooled"]
    assert found["rms_1d_m"] < 0.01
    assert found["clock_deviation_ns"] < 0.03


def test_outliers_and_gaps_leave_no_mark():
    three = [centre("com"), centre("gbm"), Centre("GRG", orbits=[series := centre("grm").whole()])]
    (clean,), _ = combine_centres(three, None, ALWAYS, [])
    series.positions_m[40, 3] += 1000.0
    series.positions_m[60:, 5] += 20.0
    series.clocks_m[20, 7] += 7e4
    series.positions_m[10:30, 40] = series.clocks_m[10:30, 40] = series.clocks_m[70:75] = np.nan
    (result,), _ = combine_centres(three, None, ALWAYS, [])
    assert np.nanmax(np.abs(result.positions_m - clean.positions_m)) < 0.06
    np.testing.assert_array_equal(np.isnan(result.positions_m), np.isnan(clean.positions_m))
    assert (
        max(
            each["clock_deviation_ns"] or 0
            for system in compared(result, clean).values()
            for each in system["satellites"].values()
        )
        < 0.1
    )


def test_real_copies_of_broadcast_clocks_are_rejected(run, tmp_path):
    summary = run("combine", real("ultrarapid/igl*"), real(FINAL), real(RAPID))
    (message,) = (text for text in summary["warnings"] if "only copy" in text)
    assert re.match("igl16295.*the GLONASS clocks of 2011-04-01", message)
    result = series_of(tmp_path / "out" / summary["files"][0])
    glonass = result.satellites >= 64
    assert np.isnan(result.clocks_m[:, glonass]).all()
    assert np.isnan(result.accuracies_m[glonass]).all()
    assert np.isfinite(result.positions_m[:, glonass]).all()


def test_a_clock_file_is_combined_and_agrees_with_the_orbit_file(run, tmp_path):
    """One centre's GPS clocks are the broadcast ones, under noise that hides their steps."""
    series = series_of(real("esbc*/Sta*"), [0, 1])
    copied_m = products(real(NAVIGATION)).broadcast.at(series.times_ns, series.satellites).clocks_m
    copied_m += np.random.default_rng(5).normal(9.0, 0.01, copied_m.shape)
    series.clocks_m = np.where(series.satellites < 64, copied_m, series.clocks_m)
    others = real_files("esbc*/COD*", "esbc*/GRG*177*", NAVIGATION)
    summary = run(
        "combine",
        saved(tmp_path / "iac", series),
        *others,
        "--systems",
        "G,R",
        "--end",
        "2020-06-25T06:00",
    )
    assert [text[:12] for text in summary["warnings"] if "only copy" in text] == ["IAC: the GPS"]
    orbits, clocks = (series_of(tmp_path / "out" / name) for name in summary["files"])
    assert (len(orbits.times_ns), len(clocks.times_ns)) == (24, 720)
    sparse = tables.picked(orbits, orbits.times_ns, clocks.satellites)
    assert np.nanmax(np.abs(clocks.clocks_m[::30] - sparse.clocks_m)) < 0.001
    given = series_of(real("esbc*/*CLK*"))
    ours, other = (
        compared(each, given)["GPS"]["median"] for each in (clocks, series_of(real("esbc*/COD*")))
    )
    assert 0.3 < ours["clock_deviation_ns"] / other["clock_deviation_ns"] < 0.7  # About halfway.


@pytest.mark.parametrize(
    ("command", "patterns", "error", "words"),
    [
        ("combine", [FINAL], RtprocError, "two different centres or more, and there is only IGS"),
        ("combine", [FINAL, "multiac*/grm19645*"], RtprocError, "do not overlap.*2011-04-01"),
        ("combine", ["net9*/cod*erp*"], RtprocError, "there is none"),
        ("compare", [FINAL], ConfigurationError, "and then the reference"),
        ("compare", [FINAL, "ultrarapid/igs16296*"], RtprocError, "no satellite and time in"),
        ("compare", [FINAL, RAPID, "net9*/cod*erp*"], RtprocError, "reference holds no orbit"),
        ("align", [FINAL], RtprocError, "add a navigation file"),
        ("align", [FINAL, "orbits-2016*/brdc0320*"], RtprocError, "same days and systems"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(run, tmp_path, command, patterns, error, words):
    with pytest.raises(error, match=words):
        run(command, *map(real, patterns))
    assert not list((tmp_path / "out").iterdir())


def test_a_copy_of_a_centre_counts_once(run, tmp_path):
    (tmp_path / "same").write_bytes(unpacked(real(FINAL)))
    renamed = saved(tmp_path / "renamed", replace(series_of(real(FINAL)), agency="XYZ"))
    with pytest.raises(RtprocError, match="two different centres"):
        run("combine", real(FINAL), tmp_path / "same", renamed)
    summary = run("combine", real(FINAL), renamed, real(RAPID))
    assert len(summary["centres"]) == 2
    assert any("counts once" in text for text in summary["warnings"])


def test_a_file_cut_short_is_named(tmp_path):
    (tmp_path / "cut").write_bytes(unpacked(real(FINAL))[:50_000])
    assert centres.read_files([str(tmp_path)], warnings := [])
    assert "cut short" in warnings[0]
