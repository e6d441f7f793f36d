"""Compiles and loads the kernels before a run, so that no live epoch waits for the compiler.

Compiling is done once, in child processes: they work side by side, and take the compiler's
memory away with them.
"""

import contextlib
import os
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import cast

import numpy as np

from rtproc.app.console.terminal import say
from rtproc.batch.calibration import sums
from rtproc.corrections.products import Products
from rtproc.corrections.sbas.services import SbasServices
from rtproc.engine.engine import Engine
from rtproc.engine.leap_seconds import list_states
from rtproc.engine.totals import Totals
from rtproc.filters.carrier import CARRIER
from rtproc.filters.channel_bias import ChannelBiasFilter
from rtproc.filters.clock.monitor import ClockMonitor
from rtproc.filters.slips.lock import undo_repairs
from rtproc.formats import sbas_layout
from rtproc.formats.bits import crc24q_of_bits
from rtproc.formats.dating import TimeHints
from rtproc.formats.greis.observations import SatelliteIndex, join_measurements
from rtproc.formats.json_lines import encode_epoch
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.formats.novatel.layout import RANGE_BLOCK
from rtproc.formats.novatel.observations import decode_compressed, decode_range
from rtproc.formats.rinex.writer import RinexWriter
from rtproc.formats.rtcm import encoder
from rtproc.formats.sbf.observations import decode_measurements
from rtproc.formats.source import SourceDecoder
from rtproc.formats.ubx import layout as ubx
from rtproc.formats.unread import unread_table
from rtproc.gnss import geodesy
from rtproc.gnss.ephemeris import EPHEMERIS
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.observations import OBSERVATION
from rtproc.gnss.products import CODE_BIAS, SSR, CodeBiases, IonosphereMaps, Product, SsrCorrections
from rtproc.gnss.records import Ephemerides, Observations, SbasMessage, Station
from rtproc.gnss.results import BROADCAST, STATE_SPACE, Epoch, Fix
from rtproc.gnss.sky import SKY
from rtproc.gnss.time import WEEK_NS
from rtproc.monitor.alarms import Alarms
from rtproc.monitor.limits import AlarmLimits
from rtproc.numerics.arrays import byte_view
from rtproc.numerics.jit import cache_folder, compiled_share, source_digest
from rtproc.orbits.store import EphemerisStore
from rtproc.positioning.aiding import ClockAiding, gps_clock_m
from rtproc.positioning.phase import PhaseFilter
from rtproc.positioning.ranges import Observed
from rtproc.positioning.solution import FIELD_COUNT, NO_CLOCK, ClockTie, solve_position
from rtproc.streams import tec_file

_PROGRESS_S = 5.0
_WEEK = 2000
_TIME_NS = _WEEK * WEEK_NS


def _epoch() -> Epoch:
    rows, sky = np.zeros(1, OBSERVATION), np.zeros(1, SKY)
    rows[0] = (1, 0, 0, 0, 2e7, 1e8, 0.0, 45.0, 1.0, 1575.42e6, 0.1, 0.01)
    return Epoch(_TIME_NS, rows, sky, None, np.empty(0, EPHEMERIS), Station(), 18, None)


def _fix() -> Fix:
    numbers = [6.4e6, *[0.0] * (FIELD_COUNT - 1)]
    return Fix._make([*numbers, "ssr", "measured", None, False, "code", False])


def _exercise_chain() -> None:
    engine, epoch = Engine(), _epoch()
    engine.chain.take(Ephemerides(_TIME_NS, epoch.ephemerides))
    engine.chain.process([Observations(_TIME_NS, epoch.observations)])
    Totals(engine).add_epoch(epoch)
    list_states(engine.chain.ephemerides.table, _TIME_NS, epoch.observations, epoch.satellites[:0])
    Alarms(AlarmLimits()).judge_epoch(epoch, engine.chain, None)


def _exercise_clock() -> None:
    epoch, monitor, aiding = _epoch(), ClockMonitor("auto", None), ClockAiding((0.0, 0.0, 0.0))
    monitor.trusted = True
    monitor.predicted_step(_TIME_NS)
    for variance_m2 in (1.0, 10.0):
        aiding.aid(_TIME_NS, _fix(), ClockTie(0, variance_m2, (0.0, 0.0, 0.0)), 0.0, monitor.noise)
    aiding.forecast(_TIME_NS, monitor.noise)
    gps_clock_m(epoch.satellites, np.ones(3))
    undo_repairs(epoch.observations, np.zeros(1, CARRIER))


def _exercise_corrections() -> None:
    epoch, origin_m, services = _epoch(), np.ones(3), SbasServices(None, False)
    services.add(SbasMessage(_TIME_NS, _TIME_NS, 120, sbas_layout.message(63, "", 0)))
    services.correct(_TIME_NS, EphemerisStore().table, origin_m, epoch.satellites)
    solve_position(origin_m, (0.0, 0.0, 0.0), NO_CLOCK, epoch.satellites[:0], np.empty(FIELD_COUNT))
    ChannelBiasFilter().update(_TIME_NS, BROADCAST, origin_m, epoch.observations, epoch.satellites)
    geodesy.geodetic(geodesy.displaced((6.4e6, 0.0, 0.0), (0.0, 0.0, 0.0)))
    geodesy.local_axes(0.0, 0.0)


def _exercise_products() -> None:
    epoch, origin_m, products = _epoch(), np.ones(3), Products("auto", 1, False)
    rows, sky, carriers = epoch.observations, epoch.satellites, np.zeros(1, CARRIER)
    products.add(SsrCorrections(_TIME_NS, np.zeros(0, SSR)))
    products.add(CodeBiases(_TIME_NS, np.zeros(0, CODE_BIAS)))
    products.apply_code_biases(_TIME_NS, Station(), rows, sky, carriers)
    products.locate(_TIME_NS, EphemerisStore().table, rows, sky)
    products.refine(STATE_SPACE, "", _TIME_NS, origin_m, rows, sky[:0], carriers)
    observed = Observed(origin_m, (0.0, 0.0, 0.0), rows, sky, carriers)
    PhaseFilter("code", False).update(_TIME_NS, _fix(), observed)


def _exercise_precise() -> None:
    epoch, products = _epoch(), Products("auto", 1, False)
    decoder = SourceDecoder(TimeHints())
    decoder.feed(
        b"#cP2018  5  6  0  0  0.0\n*  2018  5  6  0  0  0.00000000\nPG01"
        + b"1.0".rjust(14) * 4
        + b"\nEOF\n"
    )
    times_ns = np.array([_TIME_NS, _TIME_NS + 1])
    maps = IonosphereMaps(0, times_ns, np.zeros((2, 2, 2)), (0.0, 0.0), (1.0, 1.0), 1.0)
    for record in (*decoder.finish(), maps):
        products.add(cast(Product, record))
    products.locate(_TIME_NS, EphemerisStore().table, epoch.observations, epoch.satellites)
    products.maps.fill(_TIME_NS, np.ones(3), epoch.satellites)
    kept, sample, given = sums.Sums(), np.zeros(1, sums.SAMPLE), np.zeros(1, sums.CONDITIONS)
    tables = (epoch.observations, epoch.satellites[:0], np.zeros(1, CARRIER))
    sums.add_epoch(kept.series, kept.passes, sample, given, _TIME_NS, *tables)


def _exercise_streams() -> None:
    rtcm = encoder.RtcmEncoder(True)
    rtcm.uncarried(_epoch())
    data = rtcm.encode(_epoch()) + encoder.frame((1004 << 52).to_bytes(8))
    data += ubx.frame(ubx.RAWX, ubx.RAWX_HEADER.pack(0.0, _WEEK, 18, 0, 0, 1))
    data += ubx.frame(ubx.RAW, ubx.RAW_HEADER.pack(0, _WEEK, 0))
    decoder = SourceDecoder(TimeHints(_TIME_NS))
    decoder.feed(data)
    decoder.finish()
    no_bytes, no_rows, unread = byte_view(b""), np.empty(0, OBSERVATION), unread_table()
    decode_measurements(no_bytes, 0, 0, 0, False, no_rows, unread)
    decode_compressed(no_bytes, no_rows, unread)
    decode_range(np.frombuffer(b"", RANGE_BLOCK), no_rows, unread)
    join_measurements(SatelliteIndex().table, {}, unread)
    crc24q_of_bits(0, 8)
    encode_nmea(_epoch())
    encode_epoch(_epoch())
    tec_file.encode_rows(_epoch())
    RinexWriter("", datetime.now(UTC)).encode(_epoch())


def _exercise_files() -> None:
    writer = RinexWriter("", datetime.now(UTC))
    body = writer.encode(_epoch())
    compact = b"3.0".ljust(20) + b"COMPACT RINEX FORMAT".ljust(40) + b"CRINEX VERS   / TYPE\n"
    navigation = f"{'3.05':>9}{'':11}{'N':40}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n".encode()
    compact_body = body.partition(b"\n")[0].ljust(41) + b"G01\n\n3&1\n"
    for data in (
        writer.header() + body,
        compact + writer.header() + compact_body,
        navigation,
        b"\x1f\x9d\x90\0\0",
    ):
        with contextlib.suppress(RtprocError):  # The last is refused, once it is unpacked.
            decoder = SourceDecoder(TimeHints())
            decoder.feed(data)
            decoder.finish()


_LIVE_EXERCISES = (
    _exercise_chain,
    _exercise_corrections,
    _exercise_streams,
    _exercise_products,
    _exercise_clock,
)
_EXERCISES = (*_LIVE_EXERCISES, _exercise_files, _exercise_precise)


def _marker() -> Path:
    digest = source_digest("rtproc.app.warm_up")
    return cache_folder() / f"ready-{digest}-{sys.implementation.cache_tag}"


def fill_cache() -> Path:
    """Also mends a cache that a power cut has damaged."""
    with contextlib.suppress(OSError):
        _marker().unlink()
    warm_up(load=False)
    if not os.path.exists(_marker()):  # noqa: PTH110
        raise RtprocError(
            f"Cannot write in {cache_folder()}; set RTPROC_CACHE_DIR to another folder."
        )
    return cache_folder()


def warm_up(*, load: bool, quiet: bool = False) -> None:
    """Fill the cache if it is cold. With `load`, also bring in all that a live run may need."""
    marker = _marker()
    if not os.path.exists(marker):  # noqa: PTH110 - Path.exists raises where it may not look.
        if not quiet:
            say("Compiling for this machine, which is done once and takes about a minute.")
        with contextlib.suppress(OSError):  # Without a cache, each run compiles what it uses.
            marker.parent.mkdir(parents=True, exist_ok=True)
            if os.access(marker.parent, os.W_OK) and _compile_in_children(quiet):
                marker.touch()
    for exercise in _LIVE_EXERCISES if load else ():
        exercise()


def _compile_in_children(quiet: bool) -> bool:
    shares = ("0", "14", "25", "36") if (os.cpu_count() or 1) > 1 else ("0123456",)
    command = [sys.executable, "-m", "rtproc.app.warm_up"]
    children = [
        subprocess.Popen(
            [*command, share],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        for share in shares
    ]
    try:
        for child in children:
            while _is_busy(child):
                if not quiet:
                    say(f"Compiled {compiled_share():.0%}.")
        return not any(child.returncode for child in children)
    finally:
        for child in children:
            child.kill()


def _is_busy(child: "subprocess.Popen[bytes]") -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(_PROGRESS_S)
    return child.returncode is None


if __name__ == "__main__":
    for digit in sys.argv[1]:
        _EXERCISES[int(digit)]()
