"""Writes observations as RINEX 3.05."""

import functools
import itertools
import math
from datetime import datetime

import numpy as np

from rtproc.formats.products.lines import plain_text
from rtproc.formats.rinex.columns import PHASE, QUANTITIES
from rtproc.formats.rinex.header import CALIBRATED_COMMENT
from rtproc.formats.rinex.plain import FIELD_WIDTH
from rtproc.formats.text import NEWLINE, SPACE, ZERO, write_thousandths
from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK, Observation
from rtproc.gnss.records import Station
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import (
    GLONASS,
    PER_SYSTEM,
    SYSTEM_COUNT,
    SYSTEM_LETTERS,
    UNKNOWN_CHANNEL,
    satellite_name,
)
from rtproc.gnss.signals import SIGNAL_NAMES, SIGNALS_PER_SYSTEM
from rtproc.gnss.time import HOUR_NS, MINUTE_NS, to_datetime
from rtproc.gnss.version import __version__
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

HEADER_LINES = 56
MOST_HEADER_LINES = 72
"""Enough for every signal of every system, and for 63 GLONASS slots."""
_LETTERS = constant(list(SYSTEM_LETTERS.encode()), "u1")
_SIGNAL_WIDTH = len(QUANTITIES) * FIELD_WIDTH
_LONGEST_LINE = 4 + SIGNALS_PER_SYSTEM * _SIGNAL_WIDTH


class RinexWriter:
    """The text of one file.

    A live stream reveals its signals, channels and antenna only as it goes. New signals take
    columns to the right, which leaves earlier lines valid, and the header is padded to a fixed
    size so that the file's owner can rewrite it in place whenever `header_changed` is set.
    """

    def __init__(self, applied: str, created: datetime, header_lines: int = HEADER_LINES) -> None:
        self._applied, self._created, self._header_lines = applied, created, header_lines
        self._places = np.full((SYSTEM_COUNT, SIGNALS_PER_SYSTEM), -1, np.int64)
        self._channels = np.full(PER_SYSTEM, UNKNOWN_CHANNEL, np.int64)
        self._text = np.empty(64 * _LONGEST_LINE, np.uint8)
        self._station = Station()
        self._first_ns = 0
        self._position_m: tuple[float, ...] | None = None
        self.header_changed = False

    def encode(self, epoch: Epoch) -> bytes:
        satellites = len(epoch.satellites)
        if len(self._text) < satellites * _LONGEST_LINE:
            self._text = np.empty(2 * satellites * _LONGEST_LINE, np.uint8)
        length, news = _write_lines(epoch.observations, self._places, self._channels, self._text)
        if news or epoch.station is not self._station or (self._position_m is None and epoch.fix):
            self.header_changed = True
            self._station, self._first_ns = epoch.station, self._first_ns or epoch.time_ns
            self._position_m = self._position_m or (epoch.fix.position_m if epoch.fix else None)
        return b"\n".join((epoch_title(epoch.time_ns, satellites), self._text.data[:length]))

    def header(self) -> bytes:
        """The stated number of lines, of 80 columns; more only for an outlandish set of signals."""
        self.header_changed = False
        lines = self._station_lines() + self._signal_lines()
        padding = _header_line("", "COMMENT") * (self._header_lines - 1 - len(lines))
        text = "".join(itertools.starmap(_header_line, lines))
        return (text + padding + _header_line("", "END OF HEADER")).encode()

    def _station_lines(self) -> list[tuple[str, str]]:
        station, first = self._station, to_datetime(self._first_ns)
        east_m, north_m, up_m = station.antenna_offset_m
        first_text = "".join(f"{value:6d}" for value in first.timetuple()[:5])
        return [
            (f"{'3.05':>9}{'':11}{'OBSERVATION DATA':20}M", "RINEX VERSION / TYPE"),
            (
                f"{'rtproc ' + __version__:40}{self._created:%Y%m%d %H%M%S} UTC",
                "PGM / RUN BY / DATE",
            ),
            (f"Applied: {self._applied}", "COMMENT"),
            (CALIBRATED_COMMENT * station.calibrated, "COMMENT"),
            (station.marker or "UNKNOWN", "MARKER NAME"),
            ("", "OBSERVER / AGENCY"),
            (
                f"{station.receiver_serial:20.20}{station.receiver:20.20}{station.firmware}",
                "REC # / TYPE / VERS",
            ),
            (f"{station.antenna_serial:20.20}{station.antenna:20.20}", "ANT # / TYPE"),
            ("".join(f"{v:14.4f}" for v in self._position_m or (0, 0, 0)), "APPROX POSITION XYZ"),
            (f"{up_m:14.4f}{east_m:14.4f}{north_m:14.4f}", "ANTENNA: DELTA H/E/N"),
            ("DBHZ", "SIGNAL STRENGTH UNIT"),
            (f"{first_text}{self._first_ns % MINUTE_NS * 1e-9:13.7f}     GPS", "TIME OF FIRST OBS"),
        ]

    def _signal_lines(self) -> list[tuple[str, str]]:
        lines, table = [], self._places.tolist()
        for letter, names, places in zip(SYSTEM_LETTERS, SIGNAL_NAMES, table, strict=True):
            signals = map(places.index, range(max(places) + 1))
            types = [f" {quantity}{names[signal]}" for signal in signals for quantity in QUANTITIES]
            lines += _wrapped(f"{letter}  {len(types):3d}", types, 13, "SYS / # / OBS TYPES")
        lines += [
            (letter, "SYS / PHASE SHIFT")
            for letter, places in zip(SYSTEM_LETTERS, table, strict=True)
            if max(places) >= 0
        ]
        slots = [
            f"{satellite_name(GLONASS * PER_SYSTEM + number)} {channel:2d} "
            for number, channel in enumerate(self._channels.tolist())
            if channel != UNKNOWN_CHANNEL
        ]
        lines += _wrapped(f"{len(slots):3d} ", slots, 8, "GLONASS SLOT / FRQ #")
        biases_m = dict(self._station.code_phase_biases_m or ())
        biases = "".join(
            f" C{name} " + (f"{biases_m[name]:8.3f}" if name in biases_m else 8 * " ")
            for name in ("1C", "1P", "2C", "2P")
        )
        return [*lines, (biases, "GLONASS COD/PHS/BIS")]


def epoch_title(time_ns: int, satellites: int = 0) -> bytes:
    hour, rest_ns = divmod(time_ns, HOUR_NS)
    clock = rest_ns // MINUTE_NS, rest_ns % MINUTE_NS * 1e-9
    return b"%s %02d%11.7f  0%3d" % (_hour_title(hour), *clock, satellites)


@functools.lru_cache(maxsize=2)
def _hour_title(hour: int) -> bytes:
    return f"> {to_datetime(hour * HOUR_NS):%Y %m %d %H}".encode()


def _header_line(text: str, label: str) -> str:
    return f"{plain_text(text):60.60}{label:20}\n"


def _wrapped(start: str, items: list[str], per_line: int, label: str) -> list[tuple[str, str]]:
    return [
        ((" " * len(start) if first else start) + "".join(items[first : first + per_line]), label)
        for first in range(0, len(items), per_line)
    ]


@kernel
def _write_lines(
    rows: Table[Observation], places: Array, channels: Array, text: Array
) -> tuple[int, bool]:
    """Write a line per satellite. Returns the length, and whether the header has to change."""
    news = False
    line_start = line_end = blanked = 0
    for index in range(len(rows)):
        row = rows[index]
        system, number = divmod(int(row.satellite), PER_SYSTEM)
        if index == 0 or row.satellite != rows[index - 1].satellite:
            line_start, line_end, blanked = line_end, line_end + 3, line_end + 3
            text[line_start] = _LETTERS[system]
            text[line_start + 1], text[line_start + 2] = ZERO + number // 10, ZERO + number % 10
        if places[system, row.signal] < 0:
            places[system, row.signal], news = places[system].max() + 1, True
        if system == GLONASS and row.channel != UNKNOWN_CHANNEL and channels[number] != row.channel:
            channels[number], news = row.channel, True
        start = line_start + 3 + _SIGNAL_WIDTH * places[system, row.signal]
        text[blanked : start + _SIGNAL_WIDTH].fill(SPACE)
        blanked = max(blanked, start + _SIGNAL_WIDTH)
        line_end = max(line_end, _write_signal(row, text, start))
        if index + 1 == len(rows) or row.satellite != rows[index + 1].satellite:
            text[line_end] = NEWLINE
            line_end += 1
    return line_end, news


@kernel
def _write_signal(row: Observation, text: Array, start: int) -> int:
    """Write the four fields of a signal, and return where the last one that is present ends."""
    end = 0
    phase_cycles = row.phase_cycles
    if abs(phase_cycles) >= 999_999_999.0:  # The field is full; the format drops the top digits.
        phase_cycles = np.fmod(phase_cycles, 1e9)
    for quantity, value in enumerate((row.code_m, phase_cycles, row.doppler_hz, row.cn0_dbhz)):
        if not math.isnan(value) and abs(value) < 999_999_999.999:
            end = start + FIELD_WIDTH * quantity + 14
            write_thousandths(text, end, value)
            indicator = row.indicators & (LOSS_OF_LOCK | HALF_CYCLE_UNRESOLVED)
            if quantity == PHASE and indicator:
                text[end] = ZERO + indicator
                end += 1
    return end
