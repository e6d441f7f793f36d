"""Compiles and loads the kernels before a run, so that no live epoch waits for the compiler.

Compiling is done once, in child processes: they work side by side, and take the compiler's
memory away with them.
"""

import contextlib
import itertools
import os
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, cast

import numpy as np

from rtproc.app.console.terminal import say
from rtproc.batch.calibration import sums
from rtproc.batch.calibration.shortages import availability_in
from rtproc.corrections.pair_biases import PairBiases
from rtproc.corrections.phase_biases import BiasSet
from rtproc.corrections.provider import state_table
from rtproc.corrections.store import Corrections
from rtproc.engine.assembly import FromBase
from rtproc.engine.engine import Engine
from rtproc.engine.leap_seconds import LeapSeconds
from rtproc.engine.measured import Batch, Sorter
from rtproc.engine.publication import Publication
from rtproc.engine.settings import Settings
from rtproc.engine.totals import Totals
from rtproc.estimators.channel_biases.estimator import ChannelBiases
from rtproc.estimators.clock.readings import Readings
from rtproc.estimators.clock.receiver_clock import ReceiverClock
from rtproc.estimators.clock.stability import RunningStability
from rtproc.estimators.code_position.estimator import CodePosition
from rtproc.estimators.phase.technique import Ppp, Rtk
from rtproc.estimators.position import CodeFit, Position, Solution, allow_for_detours
from rtproc.estimators.tec.content import ElectronContent, Tec
from rtproc.estimators.velocity.motion import Motion
from rtproc.formats import sbas_layout
from rtproc.formats.bits import crc24q_of_bits
from rtproc.formats.bulk import epochs as bulk
from rtproc.formats.bulk.screen import Screen
from rtproc.formats.dating import TimeHints
from rtproc.formats.greis.observations import SatelliteIndex, join_measurements
from rtproc.formats.json_lines import encode_epoch
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.formats.novatel.layout import RANGE_BLOCK
from rtproc.formats.novatel.observations import decode_compressed, decode_range
from rtproc.formats.positions_csv import encode_clocks
from rtproc.formats.rinex.body_writer import BodyWriter
from rtproc.formats.rinex.columns import read_satellite
from rtproc.formats.rinex.compact_writer import compact_body
from rtproc.formats.rinex.writer import RinexWriter
from rtproc.formats.rtcm import encoder
from rtproc.formats.sbf.observations import decode_measurements
from rtproc.formats.source import SourceDecoder
from rtproc.formats.text import read_number, read_time_ns
from rtproc.formats.ubx import layout as ubx
from rtproc.formats.unread import unread_table
from rtproc.frontend.augmentation import Augmentation
from rtproc.frontend.base.precise_fix import precise_offset_m
from rtproc.frontend.code_delays import CodeDelayModel
from rtproc.frontend.orbits import OrbitChoice
from rtproc.frontend.origin import OriginFinder
from rtproc.frontend.phase_delays import PhaseDelayModel
from rtproc.frontend.records import Observed, Prior
from rtproc.frontend.slips.control import SlipControl
from rtproc.frontend.small_terms import SmallTermModel
from rtproc.frontend.tabulation import load_sorted
from rtproc.gnss import geodesy, signals
from rtproc.gnss.constants import L1_FREQUENCY_HZ
from rtproc.gnss.delays import Delays
from rtproc.gnss.differences import Differences
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.geoid import undulation_m
from rtproc.gnss.modes import SSR_MODE
from rtproc.gnss.observations import Observation
from rtproc.gnss.products import (
    CodeBias,
    CodeBiases,
    IonosphereMaps,
    Product,
    SsrCorrection,
    SsrCorrections,
)
from rtproc.gnss.records import Ephemerides, Observations, RinexLayout, SbasMessage, Station
from rtproc.gnss.results import Epoch, SatelliteReport
from rtproc.gnss.time import WEEK_NS
from rtproc.monitor.alarms import Alarms
from rtproc.monitor.limits import AlarmLimits
from rtproc.numerics.arrays import byte_view
from rtproc.numerics.jit import cache_folder, compiled_share, source_digest, why_uncached
from rtproc.numerics.rows import Table, new_ref, new_table
from rtproc.streams import tec_file

_PROGRESS_S = 5.0
_WEEK = 2000
_TIME_NS = _WEEK * WEEK_NS
_PLACE_M = (6.4e6, 0.0, 0.0)


def _observations() -> Table[Observation]:
    rows = new_table(Observation, 1)
    row = rows[0]
    row.satellite, row.frequency_hz, row.cn0_dbhz = 1, L1_FREQUENCY_HZ, 45.0
    row.code_m, row.phase_cycles, row.phase_sigma_cycles = 2e7, 1e8, 0.01
    return rows


def _epoch() -> Epoch:
    return Epoch(
        time_ns=_TIME_NS,
        observations=_observations(),
        satellites=new_table(SatelliteReport, 1),
        fix=None,
        ephemerides=new_table(Ephemeris, 0),
        station=Station(),
        leap_seconds=18,
        receiver_fix=None,
    )


def _observed() -> Observed:
    """An epoch without satellites, which needs none of the front end's kernels."""
    return Observed(new_ref(EpochTables), time_ns=_TIME_NS)


def _solution() -> Solution:
    position = new_ref(Position)
    return Solution(mode=SSR_MODE, fit=new_ref(CodeFit), position=position, ionosphere="measured")


def _exercise_slips() -> None:
    prior = Prior(
        position_m=_PLACE_M,
        position_error_m=1.0,
        is_static=False,
        clock_step_m=0.0,
        clock_step_variance_m2=1.0,
    )
    SlipControl(new_ref(EpochTables), publishes_repairs=True).check(_TIME_NS, prior)


def _exercise_chain() -> None:
    engine, epoch = Engine(), _epoch()
    engine.take(Ephemerides(_TIME_NS, epoch.ephemerides))
    engine.take([Observations(_TIME_NS, epoch.observations)])
    Totals(engine).add_epoch(epoch)
    Alarms(AlarmLimits()).judge_epoch(epoch, engine.status, None)


def _exercise_estimators() -> None:
    observed, solution, corrections = _observed(), _solution(), Corrections()
    biases = ChannelBiases(None, is_learning=True)
    code = CodePosition(biases, systems=1, mask_deg=10.0, frequencies="auto", takes_uncovered=True)
    code.covered(SSR_MODE, observed)
    solution.has_position = True
    allow_for_detours(solution.position)
    Publication((), biases.stored, new_table(Tec, 0), new_ref(Motion)).fix(observed, solution)
    biases.learn(observed, solution, _PLACE_M)
    ElectronContent(corrections, 10.0).update(observed, Station())
    LeapSeconds(None, corrections.broadcast).measure_shift_s(observed)
    geodesy.geodetic(geodesy.displaced(_PLACE_M, (0.0, 0.0, 0.0)))
    geodesy.local_axes(0.0, 0.0)


def _exercise_phase() -> None:
    observed, ppp = _observed(), Ppp(smooths_code=False, is_static=False, fixes=True)
    ppp.solve(observed, _solution())
    ppp.troposphere(_TIME_NS)


def _exercise_survey() -> None:
    from rtproc.batch.survey import passes
    from rtproc.batch.timing.clock import passes as clock_passes

    passes.exercise()
    clock_passes.exercise()


def _exercise_clock() -> None:
    observed, solution = _observed(), _solution()
    readings = Readings(Corrections(), Delays(), new_ref(Motion))
    clock = ReceiverClock(readings, choice="auto", oscillator=None, aids_position=True)
    clock.follow(observed)
    clock.monitor.trusted, clock.monitor.rate_m_s = True, 0.0
    clock.monitor.predicted_step(_TIME_NS)
    for _ in range(2):  # The first starts its model.
        clock.aid(_TIME_NS, solution, [])
    clock.forecast(_TIME_NS)
    clock.report(observed, solution, None, _PLACE_M)
    readings.phase.exercise(observed, solution)
    clock.describe()
    stability = RunningStability()
    for second in range(3):
        stability.add(_TIME_NS + second * 10**9, 0.0, True)
    stability.describe()


def _exercise_corrections() -> None:
    tables, corrections = new_ref(EpochTables), Corrections()
    corrections.add(SbasMessage(_TIME_NS, _TIME_NS, 120, sbas_layout.message(63, "", 0)))
    corrections.add(CodeBiases(_TIME_NS, new_table(CodeBias, 0)))
    for service in range(2):  # With two, one must be chosen.
        corrections.add(SsrCorrections(_TIME_NS, new_table(SsrCorrection, 0), service))
    OrbitChoice(tables, corrections, 1).choose()
    OriginFinder(tables, corrections).place_at(_PLACE_M)
    Augmentation(tables, corrections).apply(_TIME_NS, SSR_MODE)
    SmallTermModel(tables, corrections).apply(_TIME_NS, "")
    code_delays = CodeDelayModel(tables, corrections)
    code_delays.against_products(_TIME_NS, {})
    code_delays.against_broadcast(_TIME_NS)
    corrections.ssr_biases[0] = BiasSet(allows_for_antennas=True)
    PhaseDelayModel(tables, corrections).apply(
        _TIME_NS, {corrections.ssr[0]: 1, corrections.precise: 1}
    )
    PairBiases().refresh([], _TIME_NS, Station())


def _exercise_precise() -> None:
    tables, corrections, decoder = new_ref(EpochTables), Corrections(), SourceDecoder(TimeHints())
    decoder.feed(
        b"#cP2018  5  6  0  0  0.0\n*  2018  5  6  0  0  0.00000000\nPG01"
        + b"1.0".rjust(14) * 4
        + b"\nEOF\n"
    )
    maps = IonosphereMaps(
        time_ns=0,
        times_ns=np.array([_TIME_NS, _TIME_NS + 1]),
        delays_m=np.zeros((2, 2, 2)),
        first_deg=(0.0, 0.0),
        step_deg=(1.0, 1.0),
        height_m=1.0,
    )
    for record in (*decoder.finish(), maps):
        corrections.add(cast(Product, record))
    for time_ns in (_TIME_NS, _TIME_NS + WEEK_NS):  # In the file's span, and beyond it.
        load_sorted(_observations(), time_ns, tables)
        corrections.precise.locate(tables, state_table())
    Augmentation(tables, corrections).apply(_TIME_NS, SSR_MODE)
    kept, sample, given = sums.Sums(), new_ref(sums.Sample), new_ref(sums.Conditions)
    sums.add_epoch(kept.series, kept.passes, sample, given, tables, _epoch().satellites)
    availability_in(SSR_MODE, 0.0, tables, 0)


def _exercise_base() -> None:
    engine = Engine(Settings(base_position=(6.378e6, 0.0, 0.0)))
    engine.add_inlet("base", base=True)
    parts = [Observations(_TIME_NS, _observations())]
    engine.take(FromBase(_TIME_NS, parts))
    engine.take(parts)
    observed = _observed()
    precise_offset_m(observed.tables)
    observed.differences = new_ref(Differences)
    solution = replace(_solution(), has_position=True, is_rtk=True)
    Rtk(is_single=False, is_static=False, fixes=True).solve(observed, solution)
    stored = ChannelBiases(None, is_learning=False).stored
    Publication((), stored, new_table(Tec, 0), new_ref(Motion)).fix(observed, solution)


def _exercise_streams() -> None:
    rtcm = encoder.RtcmEncoder(True)
    rtcm.uncarried(_epoch())
    data = rtcm.encode(_epoch()) + encoder.frame((1004 << 52).to_bytes(8))
    data += ubx.frame(ubx.RAWX, ubx.RAWX_HEADER.pack(0.0, _WEEK, 18, 0, 0, 1))
    data += ubx.frame(ubx.RAW, ubx.RAW_HEADER.pack(0, _WEEK, 0))
    decoder = SourceDecoder(TimeHints(_TIME_NS))
    decoder.feed(data)
    decoder.finish()
    no_bytes, no_rows, unread = byte_view(b""), new_table(Observation, 0), unread_table()
    no_blocks: Any = np.frombuffer(b"", RANGE_BLOCK)
    decode_measurements(no_bytes, 0, 0, 0, False, no_rows, unread)
    decode_compressed(no_bytes, no_rows, unread)
    decode_range(no_blocks, no_rows, unread)
    join_measurements(SatelliteIndex().table, {}, unread)
    crc24q_of_bits(0, 8)
    encode_nmea(_epoch())
    undulation_m(0.0, 0.0)
    encode_epoch(_epoch())
    tec_file.encode_rows(_epoch())
    encode_clocks([""], [_epoch().clock])
    RinexWriter("", datetime.now(UTC)).encode(_epoch())


def _exercise_files() -> None:
    writer = RinexWriter("", datetime.now(UTC))
    body = writer.encode(_epoch())
    compact = b"3.0".ljust(20) + b"COMPACT RINEX FORMAT".ljust(40) + b"CRINEX VERS   / TYPE\n"
    navigation = f"{'3.05':>9}{'':11}{'N':40}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n".encode()
    compact_epoch = body.partition(b"\n")[0].ljust(41) + b"G01\n\n3&1\n"
    files = (
        writer.header() + body + body,
        compact + writer.header() + compact_epoch,
        navigation,
        b"\x1f\x9d\x90\0\0",
    )
    for data, keeps_text in itertools.product(files, (False, True)):
        with contextlib.suppress(RtprocError):  # The last is refused, once it is unpacked.
            decoder = SourceDecoder(TimeHints(), keeps_text=keeps_text)
            decoder.feed(data)
            decoder.finish()


def _exercise_archive() -> None:
    """The kernels that only `convert` and `--archive` use."""
    (batch := Batch()).add([Observations(_TIME_NS, _observations())], is_kept=True)
    sorter, body = Sorter(systems=1), BodyWriter()
    sorter.lacks_channel(batch)
    text = body.from_rows(*sorter.sort(batch))
    body.from_lines(text.splitlines()[1:], RinexLayout(2.11, "GPS", (("C1C",),), ()), systems=1)
    list(compact_body([text], list(map(len, body.types))))
    view, spans, rows = byte_view(bytes(20)), np.zeros((0, 2), np.int64), _observations()
    Screen().passed(view, spans, is_dated=True)
    run = bulk.Run(rows, np.zeros((0, 3), np.int64), unread_table())
    bulk.read_msm_run(view, spans, 0, new_ref(bulk.MsmEpoch), run)
    bulk.read_rawx_run(view, spans, 0, bulk.rawx_kind(view, 0), bulk.rawx_scratch(), run)
    bulk.msm_time_field(view, 0)
    read_satellite(view, 0, 0)
    read_number(view, 0, 0, 0)
    read_time_ns(view, 0, 0, 0, 0)


def _exercise_tracks() -> None:
    from rtproc.estimators.cggtts import model, samples

    kept = samples.Samples(np.zeros((1, 1), bool))
    kept.add(_TIME_NS, new_ref(EpochTables))
    model.model_ranges(samples.grid_of(kept.take(), 0, [0]), _TIME_NS, _PLACE_M, Corrections())
    signals.ionosphere_factor(signals.carrier_frequency_hz(0, 0, 0))


_EXERCISES = {
    "slips": _exercise_slips,
    "chain": _exercise_chain,
    "estimators": _exercise_estimators,
    "phase": _exercise_phase,
    "survey": _exercise_survey,
    "clock": _exercise_clock,
    "corrections": _exercise_corrections,
    "base": _exercise_base,
    "streams": _exercise_streams,
    "files": _exercise_files,
    "precise": _exercise_precise,
    "archive": _exercise_archive,
    "tracks": _exercise_tracks,
}
_NOT_LIVE = ("survey", "files", "precise", "archive", "tracks")
_SHARES = (
    ("slips", "chain"),
    ("estimators", "clock"),
    ("phase", "survey", "base"),
    ("corrections", "precise", "archive"),
    ("streams", "files", "tracks"),
)
"""One for each child. They are about equally long, and have few kernels in common."""


def _marker() -> Path:
    digest = source_digest("rtproc.app.warm_up")
    return cache_folder() / f"ready-{digest}-{sys.implementation.cache_tag}"


def fill_cache() -> Path:
    """Also mends a cache that a power cut has damaged."""
    if reason := why_uncached():
        raise RtprocError(reason)
    with contextlib.suppress(OSError):
        _marker().unlink()
    warm_up(load=False)
    if not os.path.exists(_marker()):  # noqa: PTH110
        raise RtprocError(
            f"Cannot write in {cache_folder()}; set RTPROC_CACHE_DIR to another folder."
        )
    return cache_folder()


def warm_up(*, load: bool, quiet: bool = False, has_base: bool = False) -> None:
    """Fill the cache if it is cold. With `load`, also bring in all that a live run may need."""
    marker = _marker()
    # Path.exists raises where it may not look.
    if not (why_uncached() or os.path.exists(marker)):  # noqa: PTH110
        if not quiet:
            say("Compiling for this machine, which is done once and takes about a minute.")
        with contextlib.suppress(OSError):  # Without a cache, each run compiles what it uses.
            marker.parent.mkdir(parents=True, exist_ok=True)
            if os.access(marker.parent, os.W_OK) and _compile_in_children(quiet):
                marker.touch()
    for name, exercise in _EXERCISES.items():
        if load and name not in _NOT_LIVE and (has_base or name != "base"):
            exercise()


def load_track_kernels() -> None:
    """For a live run with CGGTTS, which the others need not pay for."""
    _exercise_tracks()


def _compile_in_children(quiet: bool) -> bool:
    shares = _SHARES if (os.cpu_count() or 1) > 1 else (tuple(_EXERCISES),)
    command = [sys.executable, "-m", "rtproc.app.warm_up"]
    children = [
        subprocess.Popen(
            [*command, *share],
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
    for name in sys.argv[1:]:
        _EXERCISES[name]()
