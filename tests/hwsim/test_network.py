"""The simulated network, against RTKLIB and other independent routes."""

import itertools
import subprocess
from datetime import datetime

import erfa
import numpy as np
import pyrtklib5 as peer
import pytest

from hwsim.earth import LIGHT_M_S, site
from hwsim.network.atmosphere import Ionosphere, Troposphere
from hwsim.network.folder import write_network
from hwsim.network.hardware import MAKES, Equipment, Transmitter, carrier_hz
from hwsim.network.plan import Plan
from hwsim.network.sites import choose_sites
from hwsim.network.tides import Heavens
from hwsim.noise import generator, markov_series
from hwsim.sources import read_files
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import CodeBiases, StationCoordinates
from rtproc.gnss.time import DAY_NS, HOUR_NS, from_datetime
from tests.support import rtklib
from tests.support.data import real, real_files, unpacked
from tests.support.network import MAP, simulated_network
from tests.support.running import HWSIM, decode

ORBITS = "multiac-2017-244/com19645.sp3.gz"
MIDNIGHT_NS = from_datetime(datetime(2017, 9, 1))


def _static_ppp(inputs, options, folder):
    """The last position, and all phase residuals."""
    (folder / "ppp.conf").write_text(options)
    rtklib.run(
        "rnx2rtkp", "-k", folder / "ppp.conf", "-e", "-y", 2, "-o", folder / "ppp.pos", *inputs
    )
    states = (folder / "ppp.pos.stat").read_text().splitlines()
    residuals_m = [float(line.split(",")[8]) for line in states if line.startswith("$SAT")]
    positions_m = np.loadtxt(folder / "ppp.pos", comments="%", usecols=(2, 3, 4))
    return positions_m[-1], np.array([each for each in residuals_m if each])


def test_rtklib_finds_the_marker(tmp_path):
    network = simulated_network(1, interval=30, year=2016, hours=6)
    error_m, residuals_m = _peer_error_m(network, tmp_path)
    assert np.linalg.norm(error_m) < 0.03
    assert np.median(np.abs(residuals_m)) < 0.006


def test_without_noise_and_biases_rtklib_agrees_to_millimetres(tmp_path, monkeypatch):
    for name in ("CODE_MULTIPATH_M", "CODE_NOISE_M", "PHASE_MULTIPATH_M", "PHASE_NOISE_M"):
        monkeypatch.setattr(f"hwsim.receiver.{name}", 0.0)
    monkeypatch.setattr("hwsim.network.station._SLIPS_PER_HOUR", 0.0)
    # RTKLIB takes C1C as it is, and its bias would pull the float ambiguities.
    unbiased = Transmitter(dict.fromkeys(("C1C", "C1W", "C2W"), 0.0), {"L1": 0.3, "L2": -0.2})
    monkeypatch.setattr("hwsim.network.hardware.transmitter", lambda *_: unbiased)
    network = simulated_network.__wrapped__(1, interval=120, year=2016, systems="G")
    error_m, residuals_m = _peer_error_m(network, tmp_path)
    assert np.linalg.norm(error_m) < 0.008
    assert np.median(np.abs(residuals_m)) < 0.0015


def _peer_error_m(network, tmp_path):
    (station,) = network.truth["stations"]
    for number, path in enumerate(network.sources):
        suffix = {".16n": ".nav", ".16g": ".nav"}.get(path.suffixes[0], path.suffixes[0])
        (tmp_path / f"{number}{suffix}").write_bytes(unpacked(path))
    options = rtklib.precise_options("ppp-static", next(tmp_path.glob("*.atx")))
    options += f"ant1-anttype=\nant1-antdelu={station['antenna_height_m']}\n"
    inputs = [*network.observations, tmp_path / "*.nav", tmp_path / "*.sp3"]
    marker_m, residuals_m = _static_ppp(inputs, options, tmp_path)
    return marker_m - station["marker_m"], residuals_m


def test_codes_carry_the_true_biases_and_the_map(tmp_path):
    """RTKLIB reads the map, and is told only where the satellites were."""
    network = simulated_network(1, interval=30, hours=3, systems="GREC")
    (station,) = network.truth["stations"]
    epochs = rtklib.read_observations(network.observations[0].read_text())
    navigation = _peer_products(network, tmp_path)
    marker = rtklib.doubles(*station["marker_m"])
    place, left_m = rtklib.doubles(0, 0, 0), {letter: [] for letter in "GREC"}
    peer.ecef2pos(marker, place)
    for moment, values in list(epochs.items())[2::4]:
        time = rtklib.peer_time(from_datetime(moment))
        for name in {name for name, _ in values}:
            first, second = {"G": "1C 2W", "R": "1C 2P", "E": "1C 5Q", "C": "2I 7I"}[
                name[0]
            ].split()
            delay_m = _peer_slant_m(navigation, time, name, marker, place)
            if delay_m is None:
                continue
            satellite = network.truth["satellites"][name]
            for signal, sign in ((f"C{first}", 1), (f"C{second}", -1)):
                own_m = station["code_biases_m"][name[0]][signal]
                if name[0] == "R":
                    own_m = station["glonass_code_biases_m"][signal][str(satellite["channel"])]
                factor = (1575.42e6 / carrier_hz(name[0], signal, satellite["channel"] or 0)) ** 2
                bias_m = own_m + satellite["code_biases_m"][signal]
                left_m[name[0]].append(sign * (values[name, signal][0] - bias_m - factor * delay_m))
    for letter, each in left_m.items():
        differences_m = np.reshape(each, (-1, 2)).sum(1)
        assert len(differences_m) > 50, letter
        assert abs(differences_m.mean()) < 0.15, letter
        assert 0.3 < differences_m.std() < (0.8 if letter == "R" else 0.5), letter


def _peer_products(network, folder):
    navigation = peer.nav_t()
    for path in network.sources:
        (folder / path.stem).write_bytes(unpacked(path))
        read = peer.readsp3 if path in network.orbits else peer.readtec
        read(str(folder / path.stem), navigation, 0)
    return navigation


def _peer_slant_m(navigation, time, name, marker, place):
    """None below 30 degrees."""
    state, clock, sight, angles, delay, variance = (rtklib.doubles(*[0] * 6) for _ in range(6))
    assert peer.peph2pos(time, peer.satid2no(name), navigation, 0, state, clock, variance)
    peer.geodist(state, marker, sight)
    if peer.satazel(place, sight, angles) < np.radians(30):
        return None
    assert peer.iontec(time, navigation, place, angles, 1, delay, variance)
    return delay[0]


def test_the_clocks_pair_has_no_satellite_bias_and_the_files_tell_the_truth():
    network = simulated_network(1, interval=30, hours=3, systems="GREC")
    satellites = network.truth["satellites"]
    for name, each in satellites.items():
        weighted_m = [
            each["code_biases_m"][code] * (carrier_hz(name[0], code) / 1e9) ** 2
            for code in network.truth["clock_signals"][name[0]]
        ]
        assert weighted_m[0] == pytest.approx(weighted_m[1], abs=1e-4)
    (biases,) = decode((network.folder / "truth.bia").read_bytes(), CodeBiases)
    true_m = [bias_m for each in satellites.values() for bias_m in each["dsb_m"].values()]
    assert biases.rows["bias_m"] == pytest.approx(true_m, abs=1e-4)
    (coordinates,) = decode(network.sinex.read_bytes(), StationCoordinates)
    assert coordinates.markers_m["S001"] == pytest.approx(
        network.truth["stations"][0]["marker_m"], abs=1e-6
    )


def test_the_phase_jumps_only_where_the_truth_or_a_flag_says():
    network = simulated_network(1, interval=30, hours=3, systems="GREC")
    epochs = list(rtklib.read_observations(network.observations[0].read_text()).items())
    slips = {
        (each["time_gps"], each["satellite"]): each
        for each in network.truth["stations"][0]["slips"]
    }
    seen = 0
    for (_, before), (moment, after) in itertools.pairwise(epochs):
        for name in {name for name, _ in after if name[0] in "GR"}:
            slip = slips.get((moment.isoformat(timespec="milliseconds"), name))
            if (name, "L1C") not in before:
                assert after[name, "L1C"][1] == 1
                continue
            assert after[name, "L1C"][1] == bool(slip and slip["flagged"])
            channel, steps_m = network.truth["satellites"][name]["channel"] or 0, []
            for kind in ("L1C", "L2W" if name[0] == "G" else "L2P"):
                cycles = after[name, kind][0] - before[name, kind][0]
                cycles -= slip["cycles"][kind] if slip else 0
                steps_m.append(cycles * LIGHT_M_S / carrier_hz(name[0], kind, channel))
            assert abs(steps_m[0] - steps_m[1]) < 0.05
            seen += bool(slip)
    assert seen


@pytest.mark.parametrize("place", [(50.0, 4.0, 100.0), (-35.0, 150.0, 2000.0), (2.0, -60.0, 0.0)])
def test_tides_and_mapping_agree_with_rtklib(place):
    times_ns = MIDNIGHT_NS + 5 * HOUR_NS * np.arange(40)
    marker_m, axes = site(place)
    tides_m, shift = Heavens(times_ns, []).tide_m(marker_m, axes), rtklib.doubles(0, 0, 0)
    for time_ns, tide_m in zip(times_ns, tides_m, strict=True):
        time = peer.gpst2utc(rtklib.peer_time(time_ns))
        peer.tidedisp(time, rtklib.doubles(*marker_m), 1, peer.erp_t(), rtklib.doubles(0), shift)
        assert np.linalg.norm(tide_m - list(shift)) < 0.004
    troposphere = Troposphere(generator(1, "test"), place, times_ns, 30)
    where, wet = rtklib.doubles(*np.radians(place[:2]), place[2]), rtklib.doubles(0)
    for elevation_rad in np.radians([5.0, 15.0, 60.0]):
        angles = rtklib.doubles(0, elevation_rad)
        dry = peer.tropmapf(rtklib.peer_time(MIDNIGHT_NS), where, angles, wet)
        assert troposphere.slant_m(0, np.sin(elevation_rad)) == pytest.approx(
            dry * troposphere.dry_m + wet[0] * troposphere.wet_m[0], abs=1e-3
        )


def test_the_moon_is_where_erfa_has_it():
    times_ns = MIDNIGHT_NS + DAY_NS * np.arange(0, 900, 37)
    days, moons_m = 44244 + times_ns / DAY_NS, Heavens(times_ns, []).moon_m
    turns = erfa.c2t00b(2400000.5, days + 51 / 86_400, 2400000.5, days - 18 / 86_400, 0, 0)
    true_m = erfa.rxp(turns, erfa.moon98(2400000.5, days + 51 / 86_400)["p"]) * erfa.DAU
    assert np.linalg.norm(moons_m - true_m, axis=1).max() < 0.002 * 3.84e8


def test_another_days_map_serves_by_time_of_day():
    maps = read_files(real_files(ORBITS, MAP), print).maps
    epochs, (antenna_m, axes) = np.arange(48), site((10.0, 20.0, 0.0))
    own_m, other_m = (
        Ionosphere(maps, start_ns + HOUR_NS // 2 * epochs).slant_m(
            epochs, antenna_m, axes[[2] * 48]
        )
        for start_ns in (MIDNIGHT_NS, MIDNIGHT_NS - 400 * DAY_NS)
    )
    assert np.array_equal(own_m, other_m)
    assert own_m.max() > 3 * own_m.min()


def test_glonass_biases_lie_near_a_line_in_every_make():
    receivers = [Equipment(1, f"S{number:03d}") for number in range(40)]
    assert {each.make.name for each in receivers} == {each.name for each in MAKES}
    channels = np.arange(-7, 7)
    for each in receivers:
        biases_m = [each.code_bias_m("R", "C2P", channel) for channel in channels]
        assert 0.02 < np.std(biases_m - each.slopes_m["C2P"] * channels) < 0.15


def test_multipath_has_its_variance_and_memory():
    series = markov_series(generator(1, "test"), 200_000, 60.0, 5.0)
    assert series.std() == pytest.approx(1.0, abs=0.03)
    assert np.mean(series[12:] * series[:-12]) == pytest.approx(np.exp(-1), abs=0.03)


@pytest.mark.parametrize("sinex", [None, "net9*/igs16P18782.ssc.gz"])
def test_networks_are_nested_worldwide_and_uneven(sinex):
    markers_m = decode(unpacked(real(sinex)), StationCoordinates)[0].markers_m if sinex else {}
    few, many = (choose_sites(count, markers_m) for count in (12, 700))
    assert [each.marker_m.tolist() for each in few] == [
        each.marker_m.tolist() for each in many[:12]
    ]
    assert len({each.name for each in many}) == 700
    assert all((each.name in markers_m) == bool(sinex) for each in few)
    directions = generator(1, "test").standard_normal((2000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    nearest = (directions @ np.array([each.marker_m for each in few]).T).max(1) / 6.371e6
    assert np.degrees(np.arccos(nearest.min())) < 60
    places = np.array([each.place for each in many[:300]])
    europe = (np.abs(places[:, :2] - (50, 10)) < (15, 20)).all(1)
    assert europe.mean() > 0.1  # It is 1.9% of the globe.


def _network(folder, *more, sources=(ORBITS, MAP)):
    arguments = [*real_files(*sources), "--out", folder, "--stations", 2, "--interval", 600, *more]
    return subprocess.run([*HWSIM, "network", *map(str, arguments)], capture_output=True, text=True)


def test_hourly_files_hold_the_same_bytes_as_a_daily_one_of_a_larger_network(tmp_path):
    done = _network(tmp_path / "hourly", "--hourly", "--seed", 5)
    assert (done.returncode, done.stdout) == (0, "")
    assert "2/2 S002" in done.stderr
    assert "Warning" not in done.stderr
    write_network(real_files(ORBITS, MAP), Plan(3, 5, 600), tmp_path / "daily", print)
    hourly, daily = (
        [path.read_text().partition("END OF HEADER\n")[2] for path in sorted(tmp_path.glob(glob))]
        for glob in ("hourly/S002*.rnx", "daily/S002*.rnx")
    )
    assert len(hourly) == 24
    assert ["".join(hourly)] == daily
    again = _network(tmp_path / "daily")
    assert again.returncode == 1
    assert "another network's files" in again.stderr
    assert (tmp_path / "daily/truth.json").exists()


def test_observations_end_with_the_orbits(tmp_path):
    said = []
    plan = Plan(1, start=datetime(2016, 1, 5, 23), hours=1)
    write_network(real_files("net9*/gbm18782.sp3.gz", MAP), plan, tmp_path, said.append)
    assert "orbits end at 2016-01-05T23:55:00" in said[0]
    epochs = rtklib.read_observations(next(tmp_path.glob("*.rnx")).read_text())
    assert max(epochs) == datetime(2016, 1, 5, 23, 55)


@pytest.mark.parametrize(
    ("sources", "choices", "message"),
    [
        ((ORBITS,), {}, "add a global IONEX"),
        ((MAP,), {}, "add the day's SP3"),
        ((ORBITS, MAP), {"start": datetime(2018, 1, 1)}, "choose a --start"),
        ((ORBITS, MAP), {"interval_s": 1}, "fewer --hours"),
        (
            ("multiac*/gbm1964[46].sp3.gz", MAP),
            {"start": datetime(2017, 8, 31, 23), "hours": 2},
            "missing SP3",
        ),
        (("net9*/igs18782.sp3.gz", MAP), {"hours": 1}, "leave R out"),
    ],
)
def test_what_is_lacking_is_named_and_nothing_is_written(tmp_path, sources, choices, message):
    with pytest.raises(RtprocError, match=message):
        write_network(real_files(*sources), Plan(1, **choices), tmp_path / "out", print)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("option", [("--systems", "G,X"), ("--hours", "nan")])
def test_wrong_options_are_refused(tmp_path, option):
    assert _network(tmp_path, *option).returncode == 2
