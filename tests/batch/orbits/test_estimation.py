import math
from datetime import datetime

import hatanaka
import numpy as np
import pytest

from rtproc import RtprocError
from rtproc.batch.network.sources import gather
from rtproc.batch.orbits import adjustment, solving
from rtproc.gnss.products import PolarMotion
from rtproc.gnss.time import DAY_NS, MINUTE_NS
from rtproc.orbits.series import broadcast_series
from tests.support import biases, rtklib
from tests.support.data import STATIONS, real, real_files, unpacked
from tests.support.network import simulated_network
from tests.support.orbit_estimates import ANTENNAS, EPHEMERIDES, Errors, estimate
from tests.support.running import process


@pytest.fixture(autouse=True)
def fewer_clocks(monkeypatch):
    """Every 15 to 30 minutes, which is a tenth of the work and a little less accurate."""
    monkeypatch.setattr(adjustment, "_MOST_CLOCKS", 2700)
    monkeypatch.setattr(adjustment, "_MOST_CLOCKS_IF_THIN", 3000)


def network(stations):
    made = simulated_network(stations, year=2016, start=datetime(2016, 1, 5))
    return made, [made.sinex, *real_files(EPHEMERIDES, ANTENNAS[0])]


def test_nine_real_stations_beat_the_broadcast_and_give_an_ultra_rapid_product(tmp_path):
    product = estimate(real_files(*biases.NET9, *ANTENNAS), tmp_path, hours=24)
    orbits, table = product.orbits, gather(map(str, real_files(EPHEMERIDES))).ephemerides()
    broadcast = broadcast_series(table, orbits.times_ns[:288])
    for system, limit_m, count in ((0, 0.30, 30), (1, 0.60, 23)):
        errors = Errors.of(orbits, system)
        assert errors.median_m < min(limit_m, 0.5 * Errors.of(broadcast, system).median_m)
        assert len(errors.orbits_m) == count
        assert (errors.orbits_m < 2 * errors.stated_m).all()
    assert orbits.times_ns[0] % DAY_NS == 0
    assert np.diff(orbits.times_ns).tolist() == [5 * MINUTE_NS] * 575
    assert orbits.predicted.all(1).tolist() == [False] * 288 + [True] * 288
    assert np.isfinite(orbits.clocks_m[288:]).mean() > 0.9
    assert "unhealthy" in product.skipped["R17"]
    marker_m = product.summary["stations"]["MYVA"]["marker_m"]
    assert math.dist(marker_m, (2524224.55, -766501.96, 5787949.73)) < 0.1
    assert product.summary["fixed_share"] > 0.3

    patterns, marker_m = STATIONS["BRUX"]
    antennas = real_files(*ANTENNAS)
    ours = process(
        real(patterns[0]), product.sp3, product.clk, *antennas, solution="phase", static=True
    )
    assert math.dist(ours.positions_m[-1], marker_m) < 0.05
    assert math.dist(peer_position_m(product, tmp_path), marker_m) < 0.1


def peer_position_m(product, folder):
    (folder / "brux.obs").write_bytes(hatanaka.decompress(real("net9*/brux*.Z")))
    (folder / "brux.nav").write_bytes(unpacked(real("net9*/brst*.16n.gz")))
    (folder / "a.atx").write_bytes(unpacked(real(ANTENNAS[0])) + unpacked(real(ANTENNAS[1])))
    (folder / "ppp.conf").write_text(rtklib.precise_options("ppp-static", folder / "a.atx"))
    paths = folder / "brux.obs", folder / "brux.nav", product.sp3, product.clk
    rtklib.run(
        "rnx2rtkp", "-k", folder / "ppp.conf", "-e", "-ti", 300, "-o", folder / "a.pos", *paths
    )
    return np.loadtxt(folder / "a.pos", comments="%", usecols=(2, 3, 4))[-1]


def test_a_simulated_network_gives_orbits_clocks_and_the_pole(tmp_path):
    made, sources = network(22)
    true_path, wrong_path = real("net9*/cod18787.erp.gz"), tmp_path / "wrong.erp"
    lines = [line.split() for line in unpacked(true_path).decode().splitlines()]
    for fields in lines:
        if fields and fields[0].startswith("573"):
            fields[1:3] = str(int(fields[1]) + 3000), str(int(fields[2]) - 2000)
    wrong_path.write_text("\n".join(map(" ".join, lines)) + "\n")
    product = estimate([*made.observations, *sources, wrong_path], tmp_path / "out")
    gps, glonass = (Errors.of(product.orbits, system) for system in (0, 1))
    assert gps.median_m < 0.035
    assert glonass.median_m < 0.10
    assert np.median(gps.clocks_ns) < 0.3
    assert np.median(glonass.clock_changes_ns) < 0.6
    assert product.summary["fixed_share"] > 0.7
    found, true = (
        biases.read(each, PolarMotion) for each in (*product.folder.glob("*.erp"), true_path)
    )
    ((time_ns, *pole),) = found.rows
    row = int(np.argmin([abs(each[0] - time_ns) for each in true.rows]))
    assert pole == pytest.approx(true.rows[row][1:], abs=4e-4)
    assert found.spins[0][:2] == pytest.approx(true.spins[row][:2], abs=1e-4)


def test_a_station_in_the_wrong_place_is_left_out_and_a_failure_replaces_nothing(
    tmp_path, monkeypatch
):
    made, (sinex, *sources) = network(10)
    name, lines = made.truth["stations"][3]["name"], sinex.read_text().splitlines()
    for number, line in enumerate(lines):
        if line[7:11] == "STAX" and line[14:18] == name:
            lines[number] = f"{line[:47]}{float(line[47:68]) + 3.0:21.14e}{line[68:]}"
    (tmp_path / "moved.snx").write_text("\n".join(lines) + "\n")
    sources, out = [*made.observations, *sources, tmp_path / "moved.snx"], tmp_path / "out"
    product = estimate(sources, out)
    assert "check its coordinates" in product.skipped[name]
    assert len(product.summary["stations"]) == 9
    assert Errors.of(product.orbits, 0).median_m < 0.3

    before = product.sp3.read_bytes()
    monkeypatch.setattr(solving, "_MOST_FLOAT_ROUNDS", 2)
    with pytest.raises(RtprocError, match="did not converge"):
        estimate(sources, out)
    assert product.sp3.read_bytes() == before


@pytest.mark.parametrize(
    ("count", "keep", "options", "words"),
    [
        (2, slice(None), {}, "too thin"),
        (3, slice(1, None), {}, "coordinates in a SINEX"),
        (3, slice(1), {}, "add navigation files"),
        (3, slice(None), {"end": "2016-01-05T03:00"}, "under four hours"),
    ],
)
def test_what_cannot_give_orbits_says_why(tmp_path, count, keep, options, words):
    made, sources = network(10)
    with pytest.raises(RtprocError, match=words):
        estimate([*made.observations[:count], *sources[keep]], tmp_path, systems="G", **options)
    assert not list(tmp_path.glob("*.sp3"))
