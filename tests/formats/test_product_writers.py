"""Bias-SINEX and IONEX: what is written is read back, by us and by RTKLIB."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pyrtklib5 as peer
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc.formats.products.bias_writer import bias_sinex
from rtproc.formats.products.ionex_writer import ionex
from rtproc.gnss.constants import NANOSECOND_M, TEC_UNIT_M
from rtproc.gnss.products import CODE_BIAS, CodeBiases, IonosphereMaps
from rtproc.gnss.records import Event
from rtproc.gnss.satellites import parse_satellite
from rtproc.gnss.signals import signal_index
from rtproc.gnss.time import DAY_NS, HOUR_NS, from_datetime
from tests.support.data import real, unpacked
from tests.support.rtklib import doubles, peer_time
from tests.support.running import decode

CREATED = datetime(2024, 1, 12, 3, 4, 5)
START_NS = from_datetime(datetime(2024, 1, 10))


def table(*entries):
    rows = []
    for name, first, second, bias_m, sigma_m in entries:
        system = "GREC".index(name[0])
        signals = signal_index(system, first), signal_index(system, second)
        satellite = parse_satellite(name) if name[1:] else 64 * system
        rows.append((satellite, *signals, bias_m, START_NS, START_NS + DAY_NS, sigma_m))
    return np.array(rows, CODE_BIAS)


BIASES = CodeBiases(
    0,
    table(
        ("G01", "1C", "1W", -0.3, 0.01),
        ("G01", "1W", "2W", -2.25, 0.02),
        ("G02", "1W", "2W", np.nan, np.nan),
        ("R09", "1P", "2P", 1.5, np.nan),
    ),
    {"BRUX00BEL": table(("G", "1W", "2W", 4.0, 0.1), ("R09", "1P", "2P", -7.0, 0.2))},
)


def made_maps(shape, first_deg, step_deg):
    chance = np.random.default_rng(1)
    delays_m, rms_m = chance.uniform(0.1, 20.0, (2, 3, *shape))
    delays_m[1, 0, -1] = rms_m[1, 0, -1] = np.nan
    times_ns = START_NS + 12 * HOUR_NS * np.arange(3)
    return IonosphereMaps(0, times_ns, delays_m, first_deg, step_deg, 450e3, rms_m)


def assert_same_rows(ours, theirs, tolerance_m=2e-4):
    ours, theirs = (np.sort(each, order=list(CODE_BIAS.names[:3])) for each in (ours, theirs))
    for name in CODE_BIAS.names:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=tolerance_m)


@pytest.mark.parametrize(
    ("pattern", "station", "expected"),
    [
        ("equator*/CAS*", "ABMF", ("G", "1C", "1W", 1.52, 0.0145)),
        ("equator*/GFZ*", "LPGS", ("R", "1P", "2P", -2.313486, 0.487207)),
        ("orbits*/P1C1*", "DUBO", ("R", "1P", "1C", -2.822, 0.078)),
        ("week*/igsg2820*", "ABMF", ("G", "1W", "2W", -10.117, 0.0)),
        ("ionex*/esag0080*", "ABMF", ("R", "1P", "2P", -8.243, 0.042)),
    ],
)
def test_receivers_biases_are_read_as_the_files_state_them(pattern, station, expected):
    (biases,) = decode(real(pattern).read_bytes(), CodeBiases)
    keys = ["satellite", "signal", "other_signal"]
    rows = biases.stations[station]
    (row,) = rows[rows[keys] == table(expected)[keys]]
    assert np.array([row.bias_m, row.sigma_m]) / NANOSECOND_M == pytest.approx(expected[3:])
    assert (biases.rows["satellite"] % 64 > 0).all()


def test_bias_sinex_has_the_columns_of_a_real_one():
    (biases,) = decode(real("equator*/CAS*").read_bytes(), CodeBiases)
    data = bias_sinex(biases, CREATED, [])
    lines = data.decode().splitlines()
    count = sum(line.startswith(" DSB") for line in lines)
    assert (
        lines[0] == f"%=BIA 1.00 RTP 2024:012:11045 RTP 2024:010:00000 2024:011:00000 R {count:08d}"
    )
    assert (
        " DSB  G    G   ABMF      C1C  C1W  2024:010:00000 2024:011:00000 ns   "
        "               1.5200      0.0145"
    ) in lines
    (again,) = decode(data, CodeBiases)
    assert_same_rows(again.rows, biases.rows)
    assert again.stations.keys() == biases.stations.keys()


@given(st.lists(st.text(), max_size=3))
def test_biases_come_back_whatever_the_comments(comments):
    data = bias_sinex(BIASES, CREATED, comments)
    assert data.isascii()
    (again,) = decode(data, CodeBiases)
    assert_same_rows(again.rows, BIASES.rows[[0, 1, 3]])
    assert_same_rows(again.stations["BRUX00BEL"], BIASES.stations["BRUX00BEL"])


def test_receivers_alone_are_read_with_a_warning():
    data = bias_sinex(replace(BIASES, rows=BIASES.rows[:0]), CREATED, [])
    assert not len(decode(data, CodeBiases)[0].rows)
    assert decode(data, Event)[0].details == {"cause": "receiver_biases_only"}


@given(st.integers(2, 5), st.integers(2, 40), st.sampled_from([-2.5, 1.0]), st.text())
def test_maps_come_back(rows, columns, step_deg, comment):
    maps = made_maps((rows, columns), (0.0, -2.5), (step_deg, 2.5))
    data = ionex(maps, BIASES, CREATED, 1, 10.0, [comment])
    assert max(map(len, data.splitlines())) == 80
    (again,), (biases,) = decode(data, IonosphereMaps), decode(data, CodeBiases)
    assert (again.first_deg, again.step_deg) == (maps.first_deg, maps.step_deg)
    assert (again.times_ns == maps.times_ns).all()
    np.testing.assert_allclose(again.delays_m, maps.delays_m, atol=0.0501 * TEC_UNIT_M)
    np.testing.assert_allclose(again.rms_m, maps.rms_m, atol=0.0501 * TEC_UNIT_M)
    assert_same_rows(biases.rows, BIASES.rows[[1, 3]])
    assert_same_rows(biases.stations["BRUX"], BIASES.stations["BRUX00BEL"][:1])


@pytest.mark.parametrize(
    "grid",
    [
        ((71, 73), (87.5, -180.0), (-2.5, 5.0)),
        ((9, 17), (60.0, -10.0), (-2.5, 2.5)),
        ((9, 17), (-40.0, -80.0), (2.5, 2.5)),
    ],
)
def test_rtklib_reads_our_ionex(grid, tmp_path):
    maps, navigation = made_maps(*grid), peer.nav_t()
    (tmp_path / "ours.24i").write_bytes(ionex(maps, BIASES, CREATED, 1, 10.0, ["A test"]))
    peer.readtec(str(tmp_path / "ours.24i"), navigation, 1)
    assert navigation.nt == 3
    for node in ((2, 3), (7, 15), (5, 1)):
        place = doubles(*np.radians(np.array(grid[1]) + np.multiply(node, grid[2])), 0.0)
        delay_m, variance_m2, zenith = doubles(0), doubles(0), doubles(0, np.pi / 2)
        time = peer_time(maps.times_ns[1])
        assert peer.iontec(time, navigation, place, zenith, 1, delay_m, variance_m2)
        assert delay_m[0] == pytest.approx(maps.delays_m[1][node], abs=0.015)
        assert variance_m2[0] ** 0.5 == pytest.approx(maps.rms_m[1][node], abs=0.015)


def test_rtklib_reads_our_bias_sinex_as_it_reads_the_original(tmp_path):
    original, read_m = unpacked(real("equator*/CAS*")), []
    for data in (original, bias_sinex(decode(original, CodeBiases)[0], CREATED, ["A test"])):
        (tmp_path / "a.bia").write_bytes(data)
        navigation = peer.nav_t()
        assert peer.readdcb(str(tmp_path / "a.bia"), navigation, peer.sta_t())
        read_m.append([navigation.cbias[row, column] for row in range(64) for column in (0, 1)])
    assert np.count_nonzero(read_m[0]) > 25
    assert read_m[1] == pytest.approx(read_m[0], abs=1e-4)
