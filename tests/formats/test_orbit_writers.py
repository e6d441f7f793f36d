"""SP3 and clock RINEX: what is written is read back, by us and by RTKLIB."""

import shutil
import subprocess
from dataclasses import replace
from datetime import datetime

import hatanaka
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc.formats.products.clock_writer import clock_rinex
from rtproc.formats.products.lines import Lines
from rtproc.formats.products.series import read_clocks, read_sp3
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.time import HOUR_NS, MINUTE_NS, from_datetime
from rtproc.orbits.series import joined
from tests.support.data import STATIONS, real, unpacked
from tests.support.rtklib import precise_options

CREATED = datetime(2024, 1, 12, 3, 4, 5)
START_NS = from_datetime(datetime(2024, 1, 10, 6))


def read(pattern):
    return read_sp3(Lines(unpacked(real(pattern))))[0]


def made(count, seed):
    random = np.random.default_rng(seed)
    satellites = np.sort(random.choice([n for n in range(256) if n % 64], count, replace=False))
    positions_m = random.uniform(-4e7, 4e7, (5, count, 3))
    clocks_m = random.uniform(-2e6, 2e6, (5, count))
    positions_m[1:][random.random((4, count)) < 0.2] = np.nan
    clocks_m[1:, 1:][random.random((4, count - 1)) < 0.2] = np.nan
    accuracies_m = np.where(random.random(count) < 0.2, np.nan, random.uniform(0.002, 9.0, count))
    times_ns = START_NS + 5 * MINUTE_NS * np.arange(5)
    return SatelliteSeries(
        0, "RTP", times_ns, satellites, clocks_m, positions_m, "IGS20_2290", "IGS20",
        accuracies_m, random.random((5, count)) < 0.5,
    )  # fmt: skip


@given(st.sampled_from([1, 17, 85, 86, 140]), st.integers(0, 999), st.lists(st.text(), max_size=6))
def test_sp3_is_read_back(count, seed, comments):
    series = made(count, seed)
    data = sp3(series, [*comments, "PCV:OTHER"])
    (back,) = read_sp3(Lines(data))
    lines = data.decode("ascii").splitlines()
    assert lines[0][1] == ("c" if count <= 85 else "d")
    assert count > 85 or lines[22].startswith("*  2024  1 10  6  0  0.00000000")
    assert {len(line) for line in lines if line[0] not in "*E"} <= {60, 80}
    assert (back.agency, back.frame, back.antenna_model) == ("RTP", "IGS20", "IGS20_2290")
    np.testing.assert_array_equal(back.times_ns, series.times_ns)
    np.testing.assert_array_equal(back.predicted, series.predicted)
    np.testing.assert_allclose(back.positions_m, series.positions_m, rtol=0, atol=5.1e-4)
    np.testing.assert_allclose(back.clocks_m, series.clocks_m, rtol=0, atol=1.6e-4)
    np.testing.assert_allclose(
        np.log2(back.accuracies_m / series.accuracies_m), series.accuracies_m * 0 + 0.5, atol=0.5
    )


@given(st.sampled_from([1, 15, 16, 90]), st.integers(0, 999), st.text())
def test_clock_rinex_is_read_back(count, seed, name):
    series = made(count, seed)
    stations = {name: ((4027881.4, -306998.7, 4919499.0), np.array([1.0, np.nan, -3.0, 4.0, 5.0]))}
    data = clock_rinex(series, CREATED, stations, [name])
    (back,) = read_clocks(Lines(data))
    np.testing.assert_allclose(back.clocks_m, series.clocks_m, rtol=0, atol=1e-6)
    records = data.decode("ascii").rpartition("END OF HEADER")[2].splitlines()[1:]
    station_s = [float(line[40:59]) for line in records if line.startswith("AR")]
    assert np.array(station_s) * 299_792_458 == pytest.approx([1.0, -3.0, 4.0, 5.0])


def test_an_igs_file_is_written_as_igs_wrote_it():
    series = read("ultrarapid/igu16295_06*")
    assert (series.frame, series.predicted.sum(1).tolist()) == ("IGS05", [0] * 96 + [31] * 96)
    theirs = unpacked(real("ultrarapid/igu16295_06*")).decode().splitlines()
    ours = sp3(series, []).decode().splitlines()
    assert ours[0].replace("EXT", "HLM") == theirs[0]
    assert ours[1:18] == theirs[1:18]
    for own, other in zip(ours[22:], theirs[22:], strict=True):
        assert (own[:60], own[74:].strip()) == (other[:60].rstrip(), other[74:].strip())


def test_where_files_overlap_observed_beats_predicted_and_then_the_later():
    early, late = read("ultrarapid/igu16295_00*"), read("ultrarapid/igu16295_18*")
    final = read("ultrarapid/igs16295*")
    whole = joined([late, early])
    assert whole.predicted.all(1).tolist() == [False] * 168 + [True] * 96
    np.testing.assert_array_equal(whole.positions_m[:72], early.positions_m[:72])
    np.testing.assert_array_equal(whole.clocks_m[72:], late.clocks_m)
    guess = replace(final, times_ns=final.times_ns + HOUR_NS, predicted=~final.predicted)
    np.testing.assert_array_equal(joined([guess, final]).positions_m[:96], final.positions_m)


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB is not installed")
def test_rtklib_positions_with_our_orbits_and_clocks(tmp_path):
    """The orbit file has no clocks, so the position needs both."""
    orbits = joined([read("esbc*/GRG*176*SP3*"), read("esbc*/GRG*177*SP3*")])
    (clocks,) = read_clocks(Lines(unpacked(real("esbc*/GRG*CLK*"))))
    clocks = replace(clocks, times_ns=clocks.times_ns[:250], clocks_m=clocks.clocks_m[:250])
    stations = {"ESBC": (STATIONS["ESBC"][1], np.zeros(250))}
    files = {
        "a.obs": hatanaka.decompress(real("esbc*/ESBC*MO.crx.gz").read_bytes()),
        "a.nav": unpacked(real("esbc*/ESBC*MN.rnx.gz")),
        "a.sp3": sp3(replace(orbits, clocks_m=orbits.clocks_m * np.nan), ["A remark"]),
        "a.clk": clock_rinex(clocks, CREATED, stations, ["A remark"]),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    (tmp_path / "a.atx").write_bytes(unpacked(real("models/igs14_sats*")))
    (tmp_path / "ppp.conf").write_text(precise_options("ppp-static", tmp_path / "a.atx"))
    command = ["rnx2rtkp", "-k", "ppp.conf", "-e", "-te", "2020/06/25", "02:00:00", "-o", "a.pos"]
    subprocess.run([*command, *files], cwd=tmp_path, check=True, capture_output=True)
    solutions = np.loadtxt(tmp_path / "a.pos", comments="%", usecols=(2, 3, 4, 5))
    assert (solutions[:, 3] == 6).sum() > 230
    assert np.linalg.norm(solutions[-1, :3] - STATIONS["ESBC"][1]) < 0.3
