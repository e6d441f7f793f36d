"""Changes phases in the text of a RINEX 3 or 4 file, and leaves all else as it was."""

import bisect
import dataclasses
import enum
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rtproc.formats.rinex.columns import PHASE, column_table, read_satellite
from rtproc.formats.rinex.header import ObservationHeader, label_of
from rtproc.formats.rinex.plain import FIELD_WIDTH, epoch_title
from rtproc.formats.text import decode_text
from rtproc.gnss.observations import LOSS_OF_LOCK, Observation
from rtproc.gnss.records import RinexText
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_NAMES
from rtproc.gnss.signals import signal_name
from rtproc.numerics.arrays import byte_view
from rtproc.numerics.rows import Table

SYNTHETIC_STRENGTH = b"1"
_COUNTS = ("PRN / # OF OBS", "# OF SATELLITES")
_TAG_NS = 100
"""The resolution of an epoch line."""


class Action(enum.Enum):
    REPAIR = "take the cycles off from here on, and clear the flag"
    FLAG = "a new arc, as measured and flagged"
    RESTART = "a new pass, flagged only if the last one was changed"
    REMOVE = "leave this value out"
    SYNTHETIC = "put in this phase, less the repairs so far"


class Edit(NamedTuple):
    satellite: int
    signal: int
    action: Action
    cycles: float


class RinexEditor:
    """It may be given several files in turn, through which the repairs carry on."""

    def __init__(
        self, edits: Mapping[int, Sequence[Edit]], comments: Sequence[str], span_ns: range
    ) -> None:
        self._edits, self._comments, self._span_ns = edits, comments, span_ns
        self._times_ns = sorted(edits)
        self._header = ObservationHeader()
        self._columns: dict[tuple[int, int], tuple[int, float]] = {}
        self._repairs: dict[bytes, dict[tuple[int, int], float]] = {}
        self._latest_ns = 0
        self._adds = any(edit.action is Action.SYNTHETIC for own in edits.values() for edit in own)

    def start_file(self) -> None:
        self._header, self._latest_ns = ObservationHeader(), 0

    def rewrite(self, text: RinexText) -> Iterator[bytes]:
        if not text.is_epoch:
            yield from self._header_lines(text.lines)
        elif text.time_ns in self._span_ns and text.time_ns > self._latest_ns:
            low, high = (
                bisect.bisect_right(self._times_ns, time_ns + _TAG_NS)
                for time_ns in (self._latest_ns or text.time_ns - 3 * _TAG_NS, text.time_ns)
            )
            edits: Sequence[Edit] = ()
            for time_ns in self._times_ns[low:high]:
                if time_ns < text.time_ns - _TAG_NS:
                    title = epoch_title(time_ns - text.time_ns + text.written_ns)
                    yield from self._epoch([title], self._edits[time_ns], may_be_empty=False)
                else:
                    edits = self._edits[time_ns]
            self._latest_ns = text.time_ns
            yield from self._epoch(text.lines, edits, may_be_empty=True)

    def _header_lines(self, lines: list[bytes]) -> Iterator[bytes]:
        """Of the header, or of an event in the body."""
        for line in lines:
            label = label_of(text := decode_text(line))
            self._header.read(text, 0)
            if label == "END OF HEADER":
                yield from (f"{comment:60}COMMENT\n".encode() for comment in self._comments)
            if not (label in _COUNTS and self._adds and not lines[0].startswith(b">")):
                yield line + b"\n"
        self._columns = {
            (system, int(columns.signals[columns.place[column]])): (
                3 + FIELD_WIDTH * column,
                1.0 / columns.scale[column],
            )
            for system, columns in enumerate(column_table(self._header))
            for column in range(columns.count)
            if columns.quantity[column] == PHASE and columns.place[column] >= 0
        }

    def _epoch(
        self, lines: list[bytes], edits: Sequence[Edit], *, may_be_empty: bool
    ) -> Iterator[bytes]:
        title, *records = lines
        by_name: dict[bytes, list[Edit]] = {}
        for edit in edits:
            by_name.setdefault(SATELLITE_NAMES[edit.satellite].encode(), []).append(edit)
        names = [record[:3].replace(b" ", b"0").upper() for record in records]
        for name, own in by_name.items():
            if name not in names and own[-1].action is Action.SYNTHETIC:
                records.append(name)
                names.append(name)
        for place, name in enumerate(names):
            if name in by_name or self._repairs.get(name):
                records[place] = self._record(name, records[place], by_name.get(name, ()))
        if records or may_be_empty:
            yield b"\n".join([b"%b%3d%b" % (title[:32], len(records), title[35:]), *records, b""])

    def _record(self, name: bytes, record: bytes, edits: Sequence[Edit]) -> bytes:
        line, repairs = bytearray(record), self._repairs.setdefault(name, {})
        for satellite, signal, action, cycles in edits:
            if (key := (satellite // PER_SYSTEM, signal)) in self._columns:
                start, scale = self._columns[key]
                line += b" " * (start + FIELD_WIDTH - len(line))
                _apply(line, start, action, cycles * scale, key, repairs)
        for key, cycles in repairs.items():
            start = self._columns[key][0] if key in self._columns else len(line)
            if cycles and (field := line[start : start + 14].strip()) and float(field):
                line[start : start + 14] = _number(float(field) - cycles)
        return bytes(line.rstrip())


def with_lock_flags(epoch: RinexText, rows: Table[Observation]) -> RinexText:
    """A copy in which the phases of these rows are flagged for a loss of lock."""
    title, *records = epoch.lines
    satellites = [read_satellite(byte_view(record), 0, len(record)) for record in records]
    for satellite, signal in rows[["satellite", "signal"]].tolist():
        types = epoch.layout.types[satellite // PER_SYSTEM] if epoch.layout else ()
        if (name := "L" + signal_name(satellite, signal)) in types and satellite in satellites:
            place, start = satellites.index(satellite), 3 + FIELD_WIDTH * types.index(name)
            line = bytearray(records[place].ljust(start + FIELD_WIDTH))
            line[start + 14] = ord("0") + (_flags(line, start) | LOSS_OF_LOCK)
            records[place] = bytes(line)
    return dataclasses.replace(epoch, lines=[title, *records])


def _flags(line: bytearray, start: int) -> int:
    return line[start + 14] & 7 if line[start + 14 : start + 15].isdigit() else 0


def _apply(
    line: bytearray,
    start: int,
    action: Action,
    cycles: float,
    key: tuple[int, int],
    repairs: dict[tuple[int, int], float],
) -> None:
    flags = _flags(line, start)
    if action is Action.REMOVE:
        line[start : start + FIELD_WIDTH] = b" " * FIELD_WIDTH
    elif action is Action.SYNTHETIC:
        line[start : start + FIELD_WIDTH] = _number(cycles) + b" " + SYNTHETIC_STRENGTH
    elif action is Action.REPAIR:
        if cycles:
            repairs[key] = repairs.get(key, 0.0) + cycles
        if flags & LOSS_OF_LOCK:
            line[start + 14] = ord("0") + (flags & ~LOSS_OF_LOCK)
    elif repairs.pop(key, 0.0) or action is Action.FLAG:
        line[start + 14] = ord("0") + (flags | LOSS_OF_LOCK)


def _number(value: float) -> bytes:
    """A value that overflows the field loses its top digits, as the format has it."""
    text = b"%14.3f" % value
    return text if len(text) == 14 else b"%14.3f" % (value % (1e9 if value > 0 else -1e9))
