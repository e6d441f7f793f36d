import contextlib
import gzip
import json
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import special

from rtproc import ConfigurationError, RtprocError
from rtproc.batch.ionosphere import harmonics, pictures
from rtproc.gnss.products import CodeBiases, IonosphereMaps
from tests.support import biases
from tests.support.biases import TECU_M, by_satellite, estimate, spread_m
from tests.support.data import STATIONS, real, real_files
from tests.support.network import MAP, simulated_network
from tests.support.running import RTPROC, process, rtproc


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """They take longer than the estimate; the tests of the command draw them."""
    monkeypatch.setattr(pictures, "draw_biases", lambda *_: b"")
    monkeypatch.setattr(pictures, "draw_maps", lambda *_: b"")


def small(stations=6, **choices):
    network = simulated_network(stations, **choices)
    return network, [*network.observations, *network.orbits]


def test_harmonics_are_scipys():
    latitudes, longitudes = np.radians([-80.0, 3.0, 47.0]), np.radians([10.0, -170.0, 99.0])
    values = harmonics.evaluate(harmonics.unit_vectors(latitudes, longitudes), 15)
    for degree, order in ((0, 0), (3, 0), (7, 2), (15, 15), (15, 6)):
        own = special.sph_harm_y(degree, order, np.pi / 2 - latitudes, longitudes)
        own *= (-1) ** order * np.sqrt((8 if order else 4) * np.pi)
        assert values[:, degree**2 + degree + order] == pytest.approx(own.real)
        assert not order or values[:, degree**2 + degree - order] == pytest.approx(own.imag)


def test_nine_real_stations_agree_with_the_broadcast_and_serve_a_tenth(tmp_path):
    sources = real_files(*biases.NET9)
    broadcast_m = biases.broadcast_biases_m(real_files(biases.NET9[1]))
    local = estimate(sources, tmp_path)
    whole = estimate(sources, tmp_path, method="global")
    assert whole.summary["reused_stations"] == 9
    assert "over 3000 km from every station" in whole.summary["warnings"][-1]
    for product in (local, whole):
        assert spread_m(product.satellites("G:C1W-C2W"), broadcast_m, 31) < 0.11
        assert np.nanmin(product.maps.delays_m) >= 0.0
    for pair in ("G:C1C-C2W", "R:C1C-C2P"):
        assert spread_m(local.satellites(pair), whole.satellites(pair)) < 0.10
        assert abs(sum(local.satellites(pair).values())) < 1e-3
    code_m = by_satellite(biases.read(real("net9*/P1C1*"), CodeBiases).rows, "G:C1W-C1C")
    assert (
        spread_m({name: -each for name, each in code_m.items()}, local.satellites("G:C1C-C1W"))
        < 0.1
    )
    assert np.isnan(local.maps.delays_m).mean() > 0.8
    assert not np.isnan(whole.maps.delays_m).any()

    others = [path for path in sources if "zimj0050.16o" not in path.name]
    without = estimate(others, tmp_path, method="global")
    patterns, marker_m = STATIONS["ZIMJ"]
    errors_m = [
        np.linalg.norm(
            process(
                *real_files(*patterns), *ours, frequencies="single", bias_filter=False
            ).positions_m
            - marker_m,
            axis=1,
        ).mean()
        for ours in ((), (without.bias_path, without.map_path))
    ]
    assert errors_m[1] < 0.9 * errors_m[0]


def test_a_map_gives_the_igs_biases_on_two_days_with_no_channel_stated(tmp_path):
    days = [estimate(biases.week_day(day), tmp_path / str(day), method="map") for day in (282, 283)]
    for day, product in zip((282, 283), days, strict=True):
        igs = biases.read(real(f"week*/igsg{day}*"), CodeBiases)
        assert spread_m(product.satellites("G:C1W-C2W"), by_satellite(igs.rows, "G:C1W-C2W")) < 0.10
        assert spread_m(product.satellites("R:C1P-C2P"), by_satellite(igs.rows, "R:C1P-C2P")) < 0.7
        error_m = product.receiver("BRUS", "G:C1W-C2W")["G00"]
        error_m -= by_satellite(igs.stations["BRUS"], "G:C1W-C2W")["G00"]
        assert abs(error_m) < 2 * product.receiver("BRUS", "G:C1W-C2W", "sigma_m")["G00"] < 1.0
    assert spread_m(*(product.satellites("G:C1W-C2W") for product in days)) < 0.05


def test_a_simulated_network_gives_its_truth_with_honest_errors(tmp_path):
    network, sources = small(20)
    product = estimate(sources, tmp_path, method="global", degree=8, glonass_receiver="channel")
    for pair in ("G:C1C-C2W", "G:C1W-C2W", "G:C1C-C1W", "R:C1C-C2P"):
        error_m = spread_m(product.satellites(pair), biases.true_biases_m(network.truth, pair))
        assert error_m < min(0.03, 2 * max(product.satellites(pair, "sigma_m").values()))
    truth = biases.read(real(MAP), IonosphereMaps)
    errors_m = product.maps.delays_m - truth.delays_m
    assert np.sqrt(np.mean(errors_m**2)) < 3.0 * TECU_M
    assert 0.5 < np.sqrt(np.mean((errors_m / product.maps.rms_m) ** 2)) < 1.5
    other = estimate(sources, tmp_path, method="global", degree=8, frame="geographic")
    assert 0.1 * TECU_M < np.std(other.maps.delays_m - product.maps.delays_m) < 3.0 * TECU_M


def test_all_four_systems_and_any_pair(tmp_path):
    network, sources = small(3, systems=("G", "R", "E", "C"))
    pairs = ["E:C1C-C5Q", "C:C2I-C7I", "G:C2W-C1C", "G:C1C-C2M"]
    product = estimate(sources, tmp_path, pairs=",".join(pairs))
    for pair in pairs[:3]:
        assert (
            spread_m(product.satellites(pair), biases.true_biases_m(network.truth, pair), 8) < 0.1
        )
    assert set(product.summary["pairs"]) == set(pairs[:3])
    assert [each["name"] for each in product.summary["skipped"]] == pairs[3:]


def test_a_datum_moves_satellites_and_receivers_oppositely(tmp_path):
    network, sources = small()
    pair, first = "G:C1C-C2W", network.truth["stations"][0]
    name, make = first["name"], first["receiver"].split()[0]
    plain = estimate(sources, tmp_path)
    reference = tmp_path / "known.txt"
    reference.write_bytes(plain.bias_path.read_bytes())
    held = estimate(sources, tmp_path, datum=name.lower())
    assert held.receiver(name, pair)["G00"] == pytest.approx(0.0, abs=1e-3)
    total_m = plain.satellites(pair)["G05"] + plain.receiver(name, pair)["G00"]
    assert held.satellites(pair)["G05"] == pytest.approx(total_m, abs=1e-3)
    known = estimate(sources, tmp_path, datum=name, reference=str(reference))
    assert known.satellites(pair) == pytest.approx(plain.satellites(pair), abs=1e-3)
    by_make = estimate(sources, tmp_path, datum=f"make:{make.lower()}")
    members = [each["name"] for each in network.truth["stations"] if make in each["receiver"]]
    assert sum(by_make.receiver(each, pair)["G00"] for each in members) == pytest.approx(
        0, abs=1e-3
    )

    line = estimate(sources, tmp_path, glonass_receiver="line")
    slopes = []
    for station in network.truth["stations"]:
        own = line.receiver(station["name"], "R:C1C-C2P")
        channels = [network.truth["satellites"][each]["channel"] for each in own]
        table = station["glonass_code_biases_m"]
        true_m = [table["C1C"][str(each)] - table["C2P"][str(each)] for each in channels]
        slopes.append([np.polyfit(channels, each, 1)[0] for each in (list(own.values()), true_m)])
    found, true = np.transpose(slopes)
    assert found.mean() == pytest.approx(0.0, abs=1e-4)
    assert found == pytest.approx(true - true.mean(), abs=0.015)


def altered(path, change):
    """`change` takes a satellite's line and its epoch's number."""
    header, mark, body = path.read_text().partition("END OF HEADER")
    epoch, lines = 0, []
    for line in body.split("\n"):
        epoch += line.startswith(">")
        lines.append(change(line, epoch) if re.match(r"[GR]\d\d +\d", line) else line)
    return header + mark + "\n".join(lines)


def with_code_error(line, error_m):
    return f"{line[:3]}{float(line[3:17]) + error_m:14.3f}{line[17:]}"


def test_bad_files_arcs_and_stations_are_named_and_do_no_harm(tmp_path):
    network, sources = small(9)
    clean, (first, second, third, fourth, *rest) = estimate(sources, tmp_path / "a"), sources
    errors_m = np.random.default_rng(1).normal(0, 4, 64)
    files = {
        "noisy.rnx": altered(
            first, lambda line, _: with_code_error(line, errors_m[int(line[1:3])])
        ),
        "arc.rnx": altered(
            second, lambda line, _: with_code_error(line, 9.0 * (line[:3] == "G07"))
        ),
        "single.rnx": altered(third, lambda line, _: line[:35]),
        "copy.rnx": fourth.read_text()[:200_000].replace("\n", "\r\n"),
        "late.rnx": fourth.read_text().replace("> 2017 09 01", "> 2017 09 03"),
        "text.rnx": "not what it says\n" * 50,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, newline="")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(rest[0].read_bytes())[:-9000])
    product = estimate([tmp_path, fourth, *rest[1:]], tmp_path / "b")
    reasons = {
        each["name"].rpartition("/")[2]: each["reason"] for each in product.summary["skipped"]
    }
    expected = {
        network.truth["stations"][0]["name"]: "scatter",
        "single.rnx": "single-frequency",
        "copy.rnx": "duplicate",
        "late.rnx": "wrong day",
        "text.rnx": "not GNSS data",
        "cut.gz": "damaged",
    }
    assert reasons.keys() == expected.keys()
    assert all(word in reasons[name] for name, word in expected.items())
    assert len(product.summary["stations"]) == 7
    assert spread_m(product.satellites("G:C1C-C2W"), clean.satellites("G:C1C-C2W")) < 0.03


@pytest.mark.parametrize(
    ("count", "options", "error", "words"),
    [
        (2, {"datum": "make:R"}, RtprocError, "No receiver is of the make R"),
        (2, {"method": "global"}, RtprocError, "too thin.*--method local"),
        (6, {"method": "global", "degree": 15}, RtprocError, "too thin for degree 15"),
        (1, {"method": "map"}, RtprocError, "needs an IONEX map of 2017-09-01"),
        (1, {"date": "2018-01-01"}, RtprocError, "no orbits for 2018-01-01"),
        (1, {"datum": "XXXX"}, RtprocError, "XXXX, which is not among"),
        (1, {"end": "2017-09-01T00:10"}, RtprocError, "No station is usable"),
        (1, {"pairs": "C1C-C9Z"}, ConfigurationError, "no signal pair"),
        (0, {}, RtprocError, "no usable observation file"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(tmp_path, count, options, error, words):
    network, _ = small()
    with pytest.raises(error, match=words):
        estimate([*network.observations[:count], *network.orbits], tmp_path, **options)
    assert not list(tmp_path.glob("*.bia"))


@contextlib.contextmanager
def cluster(folder):
    address_file, processes = folder / "scheduler.json", []

    def start(kind, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", "--no-dashboard"]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        command += ["--scheduler-file", address_file, *options]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder)
        import distributed

        with distributed.Client(scheduler_file=str(address_file), timeout=60) as client:
            client.wait_for_workers(2, 60)
        yield json.loads(address_file.read_text())["address"], processes[1:]
    finally:
        for each in processes:
            each.kill()
            each.wait()


def test_processes_and_a_cluster_that_loses_a_worker_give_the_same_files(tmp_path):
    _, sources = small(9)
    (tmp_path / "job.toml").write_text('method = "global"\nworkers = 2\n')
    arguments = ["iono", "dcb", *sources, "--config", tmp_path / "job.toml", "--out"]
    done = rtproc(*arguments, tmp_path / "local")
    assert "Stations: 9 of 9" in done.errors
    assert [path.read_bytes()[1:4] for path in (tmp_path / "local").glob("*.png")] == [b"PNG"] * 2
    with cluster(tmp_path) as (address, workers):
        command = [*RTPROC, *arguments, tmp_path / "dask", "--scheduler", address]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as job:
            while job.poll() is None and not list(tmp_path.glob("dask/stations/*.npz")):
                time.sleep(0.02)
            workers[0].kill()
            assert len(list(tmp_path.glob("dask/stations/*.npz"))) < 9
        assert job.returncode == 0
    local, remote = biases.Product(tmp_path / "local"), biases.Product(tmp_path / "dask")
    assert remote.biases.rows["bias_m"] == pytest.approx(local.biases.rows["bias_m"], abs=1e-4)
    assert remote.maps.delays_m == pytest.approx(local.maps.delays_m, abs=0.11 * TECU_M)
