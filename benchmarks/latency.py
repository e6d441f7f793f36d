"""A live run over loopback: from the last byte of an epoch in to the position out, and its CPU.

Both programs dial the benchmark, so that neither listens. `rtkrcv` takes the date from the
computer's clock, so the capture is moved to the present by whole weeks, which suits its orbits.
"""

import contextlib
import os
import select
import socket
import subprocess
import sys
import time
from datetime import UTC, date, datetime, timedelta

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.processes import resident_mb, running_cpu_s
from rtproc.formats.framing import Framer
from rtproc.formats.rtcm.encoder import ObservationEncoder, frame
from rtproc.gnss.satellites import PER_SYSTEM, POSITIONING_SYSTEMS
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import MILLISECOND_NS
from tests.support.data import STR24, real
from tests.support.running import RTPROC, process, simulated

CAPTURE_SUNDAY = date(2018, 7, 15)
WEEK_BITS = {1019: 10, 1042: 13, 1045: 12, 1046: 12}
PACE_S = 0.02
SETTLING_EPOCHS = 60
ECHO = """
import asyncio, sys
async def answer():
    links = [await asyncio.open_connection("127.0.0.1", int(port)) for port in sys.argv[1:]]
    while await links[0][0].read(65_536):
        links[1][1].write(b"x")
asyncio.run(answer())
"""
PEER_OPTIONS = """
inpstr1-type=tcpcli\ninpstr1-path=127.0.0.1:{}\ninpstr1-format=rtcm3
outstr1-type=tcpcli\noutstr1-path=127.0.0.1:{}\noutstr1-format=nmea
pos1-posmode=single\npos1-navsys=45\npos1-ionoopt=brdc\npos1-tropopt=saas\nmisc-svrcycle=1
"""


def message_of(whole):
    return int.from_bytes(whole[3:5]) >> 4


def epochs_of(data):
    burst = b""
    for whole in Framer().feed(data):
        burst += whole
        if 1070 < message_of(whole) < 1140 and not whole[9] & 2:
            yield burst
            burst = b""


def present_capture():
    """Its bursts, and its date."""
    weeks, frames = round((datetime.now(UTC).date() - CAPTURE_SUNDAY).days / 7), []
    for whole in Framer().feed(real(STR24).read_bytes()):
        if bits := WEEK_BITS.get(message_of(whole)):
            value, shift = int.from_bytes(whole[3:-3]), 8 * (len(whole) - 6) - 18 - bits
            week = value >> shift & 2**bits - 1
            value ^= (week ^ (week + weeks) % 2**bits) << shift
            frames.append(frame(value.to_bytes(len(whole) - 6)))
        elif message_of(whole) not in (1013, 1044):
            frames.append(whole)
    return list(epochs_of(b"".join(frames))), CAPTURE_SUNDAY + timedelta(weeks=weeks)


def ours(folder, *options):
    def launch(source_port, sink_port):
        outputs = [f"--publish=nmea=tcp://127.0.0.1:{sink_port}", f"--out={folder}", "--quiet"]
        source = f"tcp://127.0.0.1:{source_port}"
        return subprocess.Popen([*RTPROC, "run", source, *outputs, *options])

    return launch


def echo(source_port, sink_port):
    return subprocess.Popen([sys.executable, "-c", ECHO, str(source_port), str(sink_port)])


@contextlib.contextmanager
def peer(folder):
    console, terminal = os.openpty()

    def launch(source_port, sink_port):
        (folder / "peer.conf").write_text(PEER_OPTIONS.format(source_port, sink_port))
        command = ["rtkrcv", "-s", "-o", "peer.conf", "-d", os.ttyname(terminal)]
        return subprocess.Popen(command, cwd=folder, stdin=terminal)

    yield launch
    os.close(console)
    os.close(terminal)


@contextlib.contextmanager
def connected(launch):
    """The program, and the sockets into and out of it."""
    with (
        socket.create_server(("127.0.0.1", 0)) as source,
        socket.create_server(("127.0.0.1", 0)) as sink,
    ):
        child = launch(source.getsockname()[1], sink.getsockname()[1])
        try:
            source.settimeout(60)
            sink.settimeout(60)
            with source.accept()[0] as inward, sink.accept()[0] as outward:
                inward.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                yield child, inward, outward
        finally:
            child.kill()
            child.wait()


def delays_ms(launch, bursts):
    """Also returns the program's peak memory."""
    with connected(launch) as (child, inward, outward):
        delays = [exchange(inward, outward, burst) for burst in bursts]
        return np.array(delays[SETTLING_EPOCHS:]), resident_mb(child.pid, "VmHWM")


def exchange(inward, outward, burst):
    inward.sendall(burst[:-1])
    time.sleep(PACE_S / 2)
    while select.select([outward], [], [], 0)[0] and outward.recv(65_536):
        pass
    sent_s = time.perf_counter()
    inward.sendall(burst[-1:])
    answered = select.select([outward], [], [], 0.05)[0]
    delay_ms = (time.perf_counter() - sent_s) * 1e3 if answered else np.inf
    time.sleep(PACE_S / 2)
    return delay_ms


def measure(folder):
    now = datetime.now(UTC).replace(tzinfo=None, microsecond=0)
    made = list(epochs_of(simulated("rtcm", False, start=now, duration_s=1100).data))
    captured, day = present_capture()
    for name, bursts, options in (
        ("simulated, GPS and GLONASS", made, []),
        ("STR24, 42 satellites", captured, [f"--date={day}"]),
    ):
        our_ms, our_mb = delays_ms(ours(folder, *options), bursts)
        with peer(folder) as launch:
            peer_ms, peer_mb = delays_ms(launch, bursts)
        yield f"Last byte in to position out, {name}", spread(our_ms), spread(peer_ms)
    floor_ms, _ = delays_ms(echo, made)
    yield "The machine's floor: asyncio answering with no work", spread(floor_ms), ""
    yield "Peak resident memory, live, STR24", f"{our_mb:.0f} MB", f"{peer_mb:.0f} MB"


def at_100_hz(epochs):
    """Bursts of MSM7, by splines through the signals with orbits that all the epochs have."""

    def whole(rows):
        known = np.isfinite(rows["code_m"] + rows["phase_cycles"])
        return rows[known & np.isin(rows["satellite"] // PER_SYSTEM, POSITIONING_SYSTEMS)]

    tables = [whole(epoch.observations) for epoch in epochs]
    keys = [rows["satellite"].astype(int) * SIGNALS_PER_SYSTEM + rows["signal"] for rows in tables]
    common = list(set.intersection(*map(set, keys)))
    table = np.array([rows[np.isin(own, common)] for rows, own in zip(tables, keys, strict=True)])
    names = ("code_m", "phase_cycles", "lock_time_s")
    splines = {name: CubicSpline(range(len(table)), table[name]) for name in names}
    encoder, rows = ObservationEncoder(), table[0].copy()
    for step in range(100 * (len(table) - 1)):
        for name, spline in splines.items():
            rows[name] = spline(step / 100)
        time_ns = epochs[0].time_ns + 10 * step * MILLISECOND_NS
        yield encoder.encode(time_ns, rows, epochs[0].leap_seconds, 0)


def core_share(launch, early, bursts):
    """And how many of the bursts gave a position."""
    with connected(launch) as (child, inward, outward):
        inward.sendall(early)
        time.sleep(2.0)
        while select.select([outward], [], [], 0)[0] and outward.recv(65_536):
            pass
        began_s, used_s, heard = time.perf_counter(), running_cpu_s(child.pid), b""
        for step, burst in enumerate(bursts, start=1):
            inward.sendall(burst)
            time.sleep(max(began_s + step / 100 - time.perf_counter(), 0.0))
            heard += outward.recv(65_536) if select.select([outward], [], [], 0)[0] else b""
        share = (running_cpu_s(child.pid) - used_s) / (time.perf_counter() - began_s)
    fixes = sum(line[3:6] == b"GGA" and line.split(b",")[6] != b"0" for line in heard.split()[:-1])
    return f"{share:.1%} of a core, {fixes} fixes"


def measure_100_hz(folder):
    captured, day = present_capture()
    epochs = process(b"".join(captured[:240]), date=day, apply=()).epochs[-31:]
    frames = Framer().feed(b"".join(captured[:200]))
    early = b"".join(each for each in frames if message_of(each) < 1070)
    bursts = list(at_100_hz(epochs))
    early += b"".join(bursts[:100])
    with peer(folder) as launch:
        yield (
            f"{len(bursts) - 100} epochs at 100 Hz, four systems",
            core_share(ours(folder, f"--date={day}"), early, bursts[100:]),
            core_share(launch, early, bursts[100:]),
        )


def spread(delays):
    return "median {:.2f} ms, p99 {:.2f} ms".format(
        *np.percentile(delays, (50, 99), method="higher")
    )
