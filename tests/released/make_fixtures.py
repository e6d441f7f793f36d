"""Makes the files of `61cd3f7/` from simulated data. See README.md for how to run it."""

import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from datetime import datetime
from pathlib import Path

import numpy as np

from hwsim import gps
from hwsim.scenario import Scenario
from hwsim.simulation import simulate
from hwsim.world import COUNT, World
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss.products import SatelliteSeries

RTPROC = (sys.executable, "-m", "rtproc")
LIGHT_M_S = 299_792_458.0
HOUR_S = 3600
LAST_SAVED_S, RESUMED_S, END_S = 17_880, 18_060, 19_080
"""Seconds after 06:00. The GLONASS ephemerides change during the pause."""
SCENARIO = Scenario(
    start=datetime(2025, 6, 11, 6),
    duration_s=END_S,
    interval_s=30,
    clock="maser",
    slips_per_hour=30,
    ssr=True,
)
COMMON = "--date 2025-06-11 --survey-in 5.2 --out station"
GPS_EPHEMERIS, RECEIVER_MESSAGE, OBSERVATIONS = 1019, 1033, (1077, 1087)


def rtproc(command, folder):
    subprocess.run([*RTPROC, *command.split()], cwd=folder, check=True)


def true_orbits(first_s, last_s):
    """An SP3 file, whose clocks lack the relativistic term as real ones do."""
    world, times_s = World(SCENARIO), np.arange(first_s, last_s + 1, 900)
    positions_m, clocks_m = [], []
    for time_s in times_s.tolist():
        now_m, clock_m = world.truth(time_s, np.zeros(COUNT))
        velocities_m_s = (now_m - world.truth(time_s, np.full(COUNT, 0.01))[0]) / 0.01
        positions_m.append(now_m)
        clocks_m.append(clock_m + 2 * (now_m * velocities_m_s).sum(1) / LIGHT_M_S)
    satellites = np.r_[1 + np.arange(gps.COUNT), 65 + np.arange(COUNT - gps.COUNT)]
    times_ns = (world.origin_s + times_s) * 10**9
    series = SatelliteSeries(
        0, "SIM", times_ns, satellites, np.array(clocks_m), np.array(positions_m)
    )
    return sp3(series, [])


def frames(data):
    while data:
        size = 6 + (int.from_bytes(data[1:3], "big") & 0x3FF)
        yield data[:size]
        data = data[size:]


def message_number(frame):
    return int.from_bytes(frame[3:5], "big") >> 4


def after_the_pause(bursts):
    """The receiver names itself first. It sends no GPS ephemeris, so the checkpoint must."""
    kept = [frame for frame in frames(bursts[0].data) if message_number(frame) == RECEIVER_MESSAGE]
    for burst in bursts:
        unheard = (GPS_EPHEMERIS, *OBSERVATIONS) if burst.time_s < RESUMED_S else (GPS_EPHEMERIS,)
        if burst.time_s > LAST_SAVED_S:
            kept += [frame for frame in frames(burst.data) if message_number(frame) not in unheard]
    return b"".join(kept)


def serve_once(data):
    """Returns the address."""
    server = socket.create_server(("127.0.0.1", 0))

    def send():
        with server, server.accept()[0] as client:
            client.sendall(data)

    threading.Thread(target=send, daemon=True).start()
    return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def make(work, fixtures):
    bursts = list(simulate(SCENARIO, "rtcm"))
    earlier = [burst for burst in bursts if burst.time_s <= LAST_SAVED_S]
    (work / "earlier.rtcm").write_bytes(b"".join(burst.data for burst in earlier))
    (work / "earlier.sbs").write_text("".join(burst.sbas_log for burst in earlier))
    (work / "earlier.sp3").write_bytes(true_orbits(0, 5 * HOUR_S))
    (work / "products").mkdir()
    (work / "products/later.sp3").write_bytes(true_orbits(4 * HOUR_S, 13 * HOUR_S // 2))
    later = after_the_pause(bursts)
    (fixtures / "later.rtcm").write_bytes(later)

    # Each kind of corrections has its own table of channel biases, so each gets a turn.
    for first, last, options in (
        ("06:00:00", "06:59:30", "--corrections broadcast"),
        ("07:00:00", "07:59:30", "earlier.sbs --corrections sbas --frequencies single"),
        ("08:00:00", "08:59:30", "earlier.sp3 --corrections precise"),
        ("09:00:00", "11:00:00", "--corrections ssr"),
    ):
        span = f"--start 2025-06-11T{first} --end 2025-06-11T{last}"
        rtproc(f"run earlier.rtcm {options} {span} --checkpoint {COMMON}", work)
    shutil.copy(work / "station/checkpoint.bin", fixtures)
    shutil.rmtree(work / "station")

    (work / "station").mkdir()
    shutil.copy(fixtures / "checkpoint.bin", work / "station")
    live = f"{serve_once(later)} --once --record --products products"
    rtproc(f"run {live} {COMMON}", work)
    shutil.copytree(work / "station", fixtures / "run", ignore=shutil.ignore_patterns("*.bin"))

    for name, first, last in (("first", "06:00", "08:00"), ("second", "08:30", "10:30")):
        span = f"--start 2025-06-11T{first} --end 2025-06-11T{last}"
        rtproc(f"calibrate earlier.rtcm --date 2025-06-11 {span} --output {name}.json", work)
        shutil.copy(work / f"{name}.json", fixtures / f"calibration-{name}.json")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        make(Path(scratch), target)
