import subprocess
from datetime import datetime

import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXReader

from hwsim.clock import Clock
from hwsim.scenario import Scenario
from tests.support import rtklib
from tests.support.running import (
    HWSIM,
    RTPROC,
    local_errors_m,
    process,
    read_positions,
    rtproc,
    simulated,
)
from tests.support.servers import child, wait_for


@pytest.mark.parametrize(
    ("protocol", "start", "system"),
    [("ubx", "", 5), ("ubx", "", 1), ("ubx", "", 4), ("rtcm", "2025-06-11 06:00", 5)],
    ids=["UBX", "GPS alone", "GLONASS alone", "RTCM"],
)
def test_rtklib_positions_from_the_stream(protocol, start, system, tmp_path):
    stream = simulated(protocol, False, duration_s=3600, interval_s=10.0)
    fixes = rtklib.position(
        rtklib.convert(stream.data, tmp_path, start)[:2],
        tmp_path,
        rtklib.MODELLED + f"pos1-navsys={system}\n",
    )
    errors_m = local_errors_m(list(fixes.values()), stream.positions_m[0])
    assert len(fixes) > 0.95 * len(stream.truth)
    assert np.linalg.norm(errors_m.mean(0)) < 5.0


def test_rtklib_gains_from_the_sbas_messages(tmp_path):
    stream = simulated(duration_s=1800, interval_s=1.0)
    paths = rtklib.convert(stream.data, tmp_path)
    options = "pos1-navsys=1\npos1-sateph=brdc+sbas\npos1-ionoopt=sbas\npos1-tropopt=sbas\n"
    errors_m = [
        local_errors_m(
            list(rtklib.position(paths, tmp_path, choice).values()), stream.positions_m[0]
        )
        for choice in (options, rtklib.MODELLED)
    ]
    assert len(errors_m[0]) > 1500
    assert np.linalg.norm(errors_m[0].mean(0)) < min(1.0, np.linalg.norm(errors_m[1].mean(0)))


def test_pyubx2_reads_every_frame(tmp_path):
    (path := tmp_path / "a.ubx").write_bytes(simulated(duration_s=5).data)
    with path.open("rb") as file:
        assert (
            b"".join(raw for raw, _ in UBXReader(file, quitonerror=ERR_RAISE)) == path.read_bytes()
        )


def test_a_seed_gives_the_same_bytes_and_another_does_not():
    first, again, other = (
        subprocess.check_output([*HWSIM, "record", "--output=-", "--duration=5", f"--seed={seed}"])
        for seed in (1, 1, 2)
    )
    assert first == again == simulated(duration_s=5).data != other


@pytest.mark.parametrize(
    ("grade", "deviation"),
    [("maser", 1.5e-13), ("caesium", 5e-12), ("rubidium", 2e-11), ("quartz", 2e-10)],
)
def test_clocks_have_their_allan_deviation(grade, deviation):
    clock = Clock(Scenario(clock=grade))
    offsets_s = [clock.step() or clock.offset_m / 299_792_458 for _ in range(3000)]
    assert np.sqrt((np.diff(offsets_s, 2) ** 2).mean() / 2) == pytest.approx(deviation, rel=0.1)


@pytest.mark.parametrize("place", [(79.0, 179.0, 50.0), (-1.0, -78.0, 2800.0)])
def test_sbas_works_in_the_arctic_and_on_the_equator(place):
    stream = simulated(
        duration_s=600, interval_s=5.0, place=place, start=datetime(2021, 1, 2, 23, 55)
    )
    fix = process(stream.data).fixes[-1]
    assert (fix.mode, fix.ionosphere) == ("sbas", "grid")
    assert np.linalg.norm(fix[:3] - stream.positions_m[0]) < 2.5


def test_rtcm_with_its_sbas_log_gives_sbas_fixes():
    stream = simulated("rtcm", duration_s=600, interval_s=5.0)
    assert (
        process(stream.data, "".join(burst.sbas_log for burst in stream.bursts).encode())
        .fixes[-1]
        .vpl_m
        > 0
    )


@pytest.mark.parametrize(
    ("outlet", "options"),
    [("--tcp=0", ()), ("--ntrip=0", ("--ntrip-version=1",)), ("--ntrip=0", ("--ntrip-version=2",))],
)
def test_it_serves_what_it_would_record(outlet, options, tmp_path):
    scenario = ("--start=2025-06-11T06:00", "--duration=20", "--speed=0", "--login=a:b")
    with child(*HWSIM, "serve", outlet, *scenario, stdout=subprocess.PIPE, text=True) as server:
        rtproc(
            "run",
            server.stdout.readline().strip(),
            "--once",
            f"--out={tmp_path}",
            "--ntrip-user=a",
            "--ntrip-password=b",
            *options,
        )
        assert server.wait(20) == 0
    assert [float(row["x_m"]) for row in read_positions(tmp_path)] == pytest.approx(
        process(simulated(duration_s=20).data).positions_m[:, 0], abs=1e-4, rel=0
    )


def test_it_is_a_serial_receiver_in_real_time(tmp_path):
    with (
        child(
            *HWSIM,
            "serve",
            "--pty",
            "--format=rtcm",
            "--interval=0.1",
            stdout=subprocess.PIPE,
            text=True,
        ) as server,
        child(*RTPROC, "run", server.stdout.readline().strip(), f"--out={tmp_path}"),
    ):
        rows = wait_for(lambda: read_positions(tmp_path)[10:])
    assert float(rows[0]["latitude_deg"]) == pytest.approx(55.81, abs=1e-3)
