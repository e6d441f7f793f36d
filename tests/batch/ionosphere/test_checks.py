"""`rtproc iono compare` and `audit`, and the pictures."""

import io
import json
import re
import subprocess
from dataclasses import replace
from datetime import date

import numpy as np
import pyrtklib5 as peer
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

from rtproc.app.iono.commands import iono
from rtproc.batch.ionosphere.audit import audit_delays, usable_ephemerides
from rtproc.batch.ionosphere.compare import compare_biases
from rtproc.batch.ionosphere.compare_maps import (
    difference_maps,
    grid_axes_deg,
    klobuchar_maps,
    spreads,
)
from rtproc.batch.ionosphere.land import is_land, land_cells
from rtproc.batch.ionosphere.pictures import draw_biases, draw_maps
from rtproc.batch.ionosphere.product_files import read_product_files
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import CODE_BIAS, CodeBiases, IonosphereMaps
from rtproc.gnss.satellites import parse_satellite
from rtproc.gnss.signals import signal_index
from rtproc.gnss.time import HOUR_NS, from_date
from tests.support.data import real, real_files, unpacked
from tests.support.rtklib import doubles, peer_time
from tests.support.running import rtproc

C1C, C1W, C2W = (signal_index(0, name) for name in ("1C", "1W", "2W"))
RTCM = "rtcm-ssr-swift/eph.rtcm"


def read(path):
    return read_product_files([str(path)], [0, 1, 2, 3], [], from_date(date(2018, 8, 3)))[0]


def grid_counts(path):
    """A parse of its own: TEC in 0.1 TECU, by epoch."""
    text = subprocess.run(["gzip", "-dc", path], capture_output=True, text=True, check=True).stdout
    grids = {}
    for block in text.split("START OF TEC MAP")[1:]:
        _, epoch, *lines = block.split("END OF TEC MAP")[0].splitlines()[:-1]
        numbers = " ".join(line for line in lines if "LAT" not in line).split()
        grids[epoch[:36].strip()] = np.array(numbers, int).reshape(71, 73)
    return grids


def test_code_and_esa_maps_differ_as_their_grids_do(tmp_path):
    paths = real_files("ionex*/codg0080*", "ionex*/esag0080*")
    (tmp_path / "summary.json").write_text('{"x_m": 1}')
    done = rtproc("iono", "compare", *paths, "--out", tmp_path)
    assert (tmp_path / "summary.json").read_text() == '{"x_m": 1}'
    summary = json.loads((tmp_path / "compare-summary.json").read_text())
    code, esa = map(grid_counts, paths)
    differences = np.array([0.1 * (code[epoch] - esa[epoch]) for epoch in esa])
    land = is_land(*np.meshgrid(87.5 - 2.5 * np.arange(71), np.arange(-180, 181, 5), indexing="ij"))
    regions = {"globe": differences, "land": differences[:, land], "ocean": differences[:, ~land]}
    for name, values in regions.items():
        expected = [values.size, values.mean(), values.std()]
        assert list(summary["maps"][0][name].values()) == pytest.approx(expected, abs=1e-9)
        assert re.search(rf"{name} +{values.size} .* {values.std():.3f}", done.stdout.decode())
    assert summary["biases"][0]["pairs"][0]["satellite_rms_m"] < 0.03
    assert imread(tmp_path / "compare.png").std() > 0.1


def test_the_land_is_where_it_belongs():
    latitudes, longitudes = np.array([(55, 37), (-25, 135), (40, 260), (0, -150), (-30, -20)]).T
    assert is_land(latitudes, longitudes).tolist() == [True, True, True, False, False]
    areas = np.cos(np.radians(89.5 - np.arange(180)))
    assert np.average(land_cells().mean(axis=1), weights=areas) == pytest.approx(0.29, abs=0.01)


def sloping_maps(first_deg, step_deg, shape, hours):
    maps = IonosphereMaps(
        0, HOUR_NS * hours, np.zeros((len(hours), *shape)), first_deg, step_deg, 1
    )
    latitudes, longitudes = grid_axes_deg(maps)
    maps.delays_m += (
        hours[:, None, None] + 0.01 * latitudes[:, None] + 0.001 * abs(longitudes % 360 - 180)
    )
    return maps


@given(st.integers(-60, 40), st.integers(-180, 300), st.sampled_from([0.7, 1.0, 6.0]))
def test_one_ionosphere_on_two_grids_does_not_differ(south_deg, west_deg, step_deg):
    whole = sloping_maps((87.5, -180.0), (-2.5, 5.0), (71, 72), np.arange(0, 7, 2))
    part = sloping_maps(
        (south_deg, west_deg), (step_deg, 1.0 + 4 * (step_deg > 5)), (8, 12), np.arange(1, 9)
    )
    differences = difference_maps(whole, part)
    assert (differences.times_ns // HOUR_NS).tolist() == [2, 4, 6]
    assert np.nanmax(np.abs(differences.delays_m)) < 1e-8
    assert 0 < spreads(differences)["globe"].values <= 3 * 8 * 12
    assert difference_maps(whole, replace(part, times_ns=part.times_ns + 1)) is None


def test_klobuchar_as_a_map_equals_rtklibs():
    like, models = read(real("multiac*/CODG*")).maps, read(real("equator*/brdc*n.gz")).klobuchar
    maps = klobuchar_maps(models, like, like.times_ns[5:6])
    latitudes, longitudes = map(np.radians, grid_axes_deg(like))
    for row, column in ((3, 60), (35, 55), (50, 10), (25, 45)):
        place, zenith = doubles(latitudes[row], longitudes[column], 0), doubles(0, np.pi / 2)
        terms = doubles(*models[0].coefficients)
        expected_m = peer.ionmodel(peer_time(maps.times_ns[0]), terms, place, zenith)
        assert maps.delays_m[0, row, column] == pytest.approx(expected_m, abs=1e-3)


def bias_set(delays_m, pairs, receiver_pairs, datums_m):
    """Number 0 is the receiver. Each pair has its own datum, and -1 is the clock."""

    def rows(numbers, pairs, sign):
        return np.array(
            [
                (
                    each,
                    a,
                    b,
                    delays_m[each, a] - delays_m[each, b] + sign * datums_m[a, b],
                    0,
                    1,
                    0.1,
                )
                for each in numbers
                for a, b in pairs
            ],
            CODE_BIAS,
        )

    return CodeBiases(0, rows(range(1, 7), pairs, 1), {"BRUX00BEL": rows([0], receiver_pairs, -1)})


@given(st.integers(0, 1000), st.booleans())
def test_datums_and_routes_leave_only_true_differences(seed, absolute):
    chance = np.random.default_rng(seed)
    delays_m, datums_m = chance.normal(0, 3, (7, 33)), chance.normal(0, 3, (2, 33, 33))
    first = bias_set(delays_m, [(C1W, C2W)], [(C1W, C2W)], datums_m[0])
    delays_m[0, C2W] += 0.5
    delays_m[3, C2W] += 0.5
    through = [(C1W, -1), (C2W, -1)] if absolute else [(C1C, C2W), (C1C, C1W)]
    second = bias_set(delays_m, through + [(C2W, C1W)] * (seed % 2), through, datums_m[1])
    second.stations = {"BRUX": second.stations["BRUX00BEL"]}
    (result,) = compare_biases(first, second, frozenset([6]))
    expected_m = {"G01": -0.1, "G02": -0.1, "G03": 0.4, "G04": -0.1, "G05": -0.1}
    assert (result.pair, result.satellites_m) == ("C1W-C2W", pytest.approx(expected_m))
    assert result.receivers_m == pytest.approx({"BRUX": 0.6})


def test_an_audit_across_a_year(tmp_path):
    paths = real_files(RTCM, "multiac*/CAS*", "multiac*/P1P2*", "models/igs14_sats*")
    done = rtproc("iono", "audit", *paths, "--date=2018-08-03", "--exclude=G01", "--out", tmp_path)
    cas, code = json.loads((tmp_path / "summary.json").read_text())["estimates"]
    assert "336 days apart" in done.errors
    reasons = [code["left_out"][name] for name in ("G01", "G18", "R14", "R05")]
    assert reasons == ["excluded", "vehicle changed", "vehicle changed", "unhealthy"]
    assert len(cas["delays"]) == 7
    for delay in cas["delays"]:
        values_m = [
            (each["broadcast_m"], each["estimate_m"]) for each in delay["satellites"].values()
        ]
        broadcast_m, estimate_m = np.transpose(values_m)
        assert delay["rms_m"] == pytest.approx(np.std(broadcast_m - estimate_m))
        assert delay["rms_m"] < 0.5 * np.std(broadcast_m + estimate_m), "the sign is wrong"
    gps, glonass = code["delays"]
    assert (gps["rms_m"] < 0.06, gps["bad"]) == (True, [])
    assert 0.5 < glonass["rms_m"] < 1.0
    assert "R17" in glonass["satellites"], "it broadcasts a true zero"
    assert " ".join(glonass["bad"]) in done.stdout.decode()


def test_one_gross_error_makes_one_bad_satellite():
    ephemerides = usable_ephemerides(read(real("equator*/brdc*n.gz")).ephemerides)[0]
    ephemerides["group_delay_s"][ephemerides["satellite"] == 7] += 100e-9
    (audit,) = audit_delays(ephemerides, read(real("equator*/CAS*")).biases.rows, 0.3)
    assert audit.bad == ["G07"]


@pytest.mark.parametrize(
    ("field", "known"),
    [(" 0.000000000000E+00", True), ("  .999999999999e+09", False), (" " * 19, False)],
)
def test_an_unknown_glonass_delay_is_not_zero(field, known, tmp_path):
    text = unpacked(real("rinex-samples/KMS*MN*")).decode()
    text, count = re.subn(r"(?m)^(R04 .*\n(?:.*\n){3}.{23}).{19}", rf"\g<1>{field}", text)
    (tmp_path / "a.rnx").write_text(text, newline="\r\n")
    rows, reasons = usable_ephemerides(read(tmp_path / "a.rnx").ephemerides)
    assert count and parse_satellite("R05") in rows["satellite"]
    assert (parse_satellite("R04") in rows["satellite"]) == known
    assert reasons.get(parse_satellite("R04")) == (None if known else "delay not stated")


@pytest.mark.parametrize(
    ("command", "patterns", "error", "words"),
    [
        ("compare", ["equator*/CAS*"], ConfigurationError, "at least two"),
        ("compare", ["multiac*/P1C1*", "multiac*/P1P2*"], RtprocError, "share no signal pair"),
        ("audit", ["equator*/CAS*"], RtprocError, "add a navigation file"),
        (
            "audit",
            ["equator*/brdc*g.gz", "equator*/CAS*"],
            RtprocError,
            "No source states the GLONASS",
        ),
    ],
)
def test_what_cannot_be_done_is_explained(command, patterns, error, words, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    paths = map(str, real_files(*patterns))
    result = CliRunner().invoke(iono, [command, *paths, "--out", str(tmp_path)])
    assert type(result.exception) is error
    assert words in f"{result.stderr} {result.exception}"
    assert not list(tmp_path.iterdir())


def test_pictures_take_any_title_and_leave_unknown_areas_blank():
    file, title = read(real("ionex*/esag0080*")), "$\\broken{$ 站"
    maps = replace(file.maps, times_ns=file.maps.times_ns[:1], rms_m=None)
    shares = []
    for known_rows in (71, 20):
        maps.delays_m = file.maps.delays_m[:1].copy()
        maps.delays_m[:, known_rows:] = np.nan
        shares.append(
            (imread(io.BytesIO(draw_maps(maps, [(50.0, 4.0)], title))) == 1).all(2).mean()
        )
    assert shares[1] > shares[0] + 0.25
    assert imread(io.BytesIO(draw_biases(file.biases, title))).shape[1] == 1400
