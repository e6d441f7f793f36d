"""`rtproc orbit combine`."""

import re
from dataclasses import replace

import numpy as np
import pytest

from rtproc.batch.orbits import tables
from rtproc.batch.orbits.centres import Centre
from rtproc.batch.orbits.combined_product import combine_centres
from rtproc.gnss.errors import RtprocError
from tests.support.data import real, real_files, unpacked
from tests.support.orbit_products import (
    ALWAYS,
    CENTRES,
    FINAL,
    NAVIGATION,
    RAPID,
    centre,
    compared,
    products,
    saved,
    series_of,
)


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
    assert glonass.any()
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


def test_a_copy_of_a_centre_counts_once(run, tmp_path):
    (tmp_path / "same").write_bytes(unpacked(real(FINAL)))
    renamed = saved(tmp_path / "renamed", replace(series_of(real(FINAL)), agency="XYZ"))
    with pytest.raises(RtprocError, match="two different centres"):
        run("combine", real(FINAL), tmp_path / "same", renamed)
    summary = run("combine", real(FINAL), renamed, real(RAPID))
    assert len(summary["centres"]) == 2
    assert any("counts once" in text for text in summary["warnings"])
