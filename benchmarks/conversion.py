"""CPU of `rtproc convert` for a day at 1 Hz, start-up included, beside convbin's."""

import itertools
import shutil
import struct

from benchmarks.processes import cpu_s
from rtproc.formats.framing import Framer
from rtproc.formats.ubx import layout
from tests.support.data import real
from tests.support.running import HWSIM, RTPROC

ROUNDS, DAY_S = 3, 86_400
_RAWX_START = b"\xb5\x62" + layout.RAWX.to_bytes(2)


def repeated_capture(path):
    """An F9P's three minutes with all their other messages, over and over under new time tags."""
    frames = Framer().feed(real("f9p-hongkong-2024/*072456.ubx").read_bytes())
    seconds = iter(range(3 * DAY_S, 4 * DAY_S))
    with path.open("wb") as file:
        for frame in itertools.cycle(frames):
            if frame.startswith(_RAWX_START):
                if (second := next(seconds, None)) is None:
                    return
                frame = layout.frame(layout.RAWX, struct.pack("<d", second) + frame[14:-2])
            file.write(frame)


def compared(name, source, *peer_options):
    out = source.with_name("out")
    ours = [*RTPROC, "convert", source, "--out", out]
    peer = ["convbin", *peer_options, "-v", "3.04", "-od", "-os", "-d", out, source]
    our_s = peer_s = float("inf")
    for _ in range(ROUNDS):
        shutil.rmtree(out, ignore_errors=True)
        our_s, peer_s = min(our_s, cpu_s(ours)), min(peer_s, cpu_s(peer))
    return name, f"{our_s:.1f} s ({our_s / peer_s:.2f} of it)", f"{peer_s:.1f} s"


def measure(folder):
    peer_options = {"rtcm": ("-r", "rtcm3", "-tr", "2024/01/10", "00:00:00"), "ubx": ("-r", "ubx")}
    for protocol, options in peer_options.items():
        source, span = folder / f"day.{protocol}", ("--duration=1d", "--start=2024-01-10T00:00:00")
        cpu_s([*HWSIM, "record", f"--format={protocol}", *span, "--output", source])
        yield compared(f"Simulated {protocol.upper()}, GPS and GLONASS", source, *options)
    text = next(folder.glob("out/*MO.rnx")).rename(folder / "day.rnx")
    yield compared("The same as RINEX", text, "-r", "rinex")
    repeated_capture(source)
    yield compared("A real F9P capture of five systems, repeated", source, "-r", "ubx")
