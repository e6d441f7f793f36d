"""From the last byte of an epoch in to the position out, as NMEA, over loopback.

Both programs dial the benchmark, so that neither listens. `rtkrcv` takes the date from the
computer's clock, so the two are compared on a simulated stream of the present; ours is also timed
on a real capture, which has twice the satellites.
"""

import os
import select
import socket
import subprocess
import time
from datetime import UTC, datetime

import numpy as np

from benchmarks.speed import resident_mb
from rtproc.formats.framing import Framer
from tests.support.data import STR24, real
from tests.support.running import RTPROC, simulated

PACE_S = 0.02
SETTLING_EPOCHS = 60
PEER_OPTIONS = """
inpstr1-type=tcpcli\ninpstr1-path=127.0.0.1:{}\ninpstr1-format=rtcm3
outstr1-type=tcpcli\noutstr1-path=127.0.0.1:{}\noutstr1-format=nmea
pos1-posmode=single\npos1-navsys=45\npos1-ionoopt=brdc\npos1-tropopt=saas\nmisc-svrcycle=1
"""


def epochs_of(data):
    burst = b""
    for frame in Framer().feed(data):
        burst += frame
        if 1070 < int.from_bytes(frame[3:5]) >> 4 < 1140 and not frame[9] & 2:
            yield burst
            burst = b""


def delays_ms(launch, bursts):
    """Also returns the program's peak memory."""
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
                delays = [exchange(inward, outward, burst) for burst in bursts]
                return np.array(delays[SETTLING_EPOCHS:]), resident_mb(child.pid, "VmHWM")
        finally:
            child.kill()
            child.wait()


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
    present = list(epochs_of(simulated("rtcm", False, start=now, duration_s=1100).data))
    console, terminal = os.openpty()

    def ours(source_port, sink_port):
        options = [f"--publish=nmea=tcp://127.0.0.1:{sink_port}", f"--out={folder}", "--quiet"]
        return subprocess.Popen([*RTPROC, "run", f"tcp://127.0.0.1:{source_port}", *options])

    def peer(source_port, sink_port):
        (folder / "peer.conf").write_text(PEER_OPTIONS.format(source_port, sink_port))
        command = ["rtkrcv", "-s", "-o", "peer.conf", "-d", os.ttyname(terminal)]
        return subprocess.Popen(command, cwd=folder, stdin=terminal)

    (our_ms, _), (peer_ms, peer_mb) = (delays_ms(launch, present) for launch in (ours, peer))
    os.close(console)
    os.close(terminal)
    real_ms, our_mb = delays_ms(ours, epochs_of(real(STR24).read_bytes()))
    yield "Last byte in to position out, simulated stream", spread(our_ms), spread(peer_ms)
    yield "Last byte in to position out, STR24", spread(real_ms), ""
    yield "Peak resident memory, live", f"{our_mb:.0f} MB", f"{peer_mb:.0f} MB"


def spread(delays):
    return "median {:.2f} ms, p99 {:.2f} ms".format(
        *np.percentile(delays, (50, 99), method="higher")
    )
