"""Writes the epochs of an observation file, from tables or from the lines of another file."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from rtproc.formats.rinex.columns import PHASE, QUANTITIES, SYSTEM_OF_LETTER, read_satellite
from rtproc.formats.rinex.header import MAXIMUM_TYPES
from rtproc.formats.rinex.plain import FIELD_WIDTH, VALUE_WIDTH, hour_title
from rtproc.formats.text import NEWLINE, POINT, SPACE, ZERO, read_thousandths, write_thousandths
from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK, Observation
from rtproc.gnss.records import RinexLayout
from rtproc.gnss.satellites import (
    GLONASS,
    PER_SYSTEM,
    SATELLITE_COUNT,
    SYSTEM_COUNT,
    SYSTEM_LETTERS,
    UNKNOWN_CHANNEL,
)
from rtproc.gnss.signals import SIGNAL_NAMES, SIGNALS_PER_SYSTEM
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array, byte_view, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ints, Ref, Row, Table, new_ref

_LETTERS = constant(list(SYSTEM_LETTERS.encode()), "u1")
_NAME_WIDTH = 3
_TITLE_BYTES = 36
_UNPLACED, _WANTED, _DROPPED = -1, -2, -3
"""In place of a column. A kernel marks as wanted each type that has a value and no column yet."""
_LACKS_COLUMNS = -1


class _Layout(Row):
    columns: Annotated[Ints, SYSTEM_COUNT, SIGNALS_PER_SYSTEM, len(QUANTITIES)]
    widths: Annotated[Ints, SYSTEM_COUNT]  # The number of columns.
    channels: Annotated[Ints, PER_SYSTEM]


class BodyWriter:
    """A stream reveals its types only as it goes.

    A new type takes a column to the right, which leaves earlier lines valid.
    """

    def __init__(self, *, whole_signals: bool = False) -> None:
        """With `whole_signals`, a signal gets all four columns as soon as it has one value."""
        self._whole_signals = whole_signals
        self.types: list[list[str]] = [[] for _ in range(SYSTEM_COUNT)]
        """By system, in the order of their columns."""
        self.has_news = False
        """The types or the channels have changed. The header's writer clears it."""
        self._layout = new_ref(_Layout)
        layout = self._layout[0]
        self._columns, self._widths, self._channels = layout.columns, layout.widths, layout.channels
        self._columns.fill(_UNPLACED)
        self._channels.fill(UNKNOWN_CHANNEL)
        self._adopted: tuple[RinexLayout, int] | None = None
        self._targets = np.full((SYSTEM_COUNT, MAXIMUM_TYPES), _DROPPED)
        """For each column of the source that was adopted."""
        self._text, self._longest_line = np.empty(0, np.uint8), _TITLE_BYTES

    @functools.cached_property
    def counts(self) -> Array:
        """Of the values that came from lines, by satellite and column."""
        return np.zeros((SATELLITE_COUNT, MAXIMUM_TYPES), np.int32)

    @property
    def channels(self) -> dict[int, int]:
        """GLONASS's, by satellite."""
        known = np.flatnonzero(self._channels != UNKNOWN_CHANNEL).tolist()
        return {GLONASS * PER_SYSTEM + number: int(self._channels[number]) for number in known}

    def learn_channels(self, channels: dict[int, int]) -> None:
        for satellite, channel in channels.items():
            self.has_news |= bool(self._channels[satellite % PER_SYSTEM] != channel)
            self._channels[satellite % PER_SYSTEM] = channel

    def column_of(self, system: int, name: str) -> int:
        """It is added if it is new."""
        types = self.types[system]
        if name not in types:
            if not name or len(types) == MAXIMUM_TYPES:
                return _DROPPED
            types.append(name)
            self._widths[system], self.has_news = len(types), True
            self._longest_line = max(self._longest_line, _NAME_WIDTH + FIELD_WIDTH * len(types) + 1)
        return types.index(name)

    def from_rows(self, rows: Table[Observation], times_ns: Array, ends: Array) -> bytes:
        """Whole epochs of one hour. The rows of each are sorted by satellite, and end as stated."""
        hour = byte_view(hour_title(times_ns.item(0) // HOUR_NS))
        while True:
            text = self._room(len(rows) + len(ends))
            length, has_new_channel = _write_epochs(rows, times_ns, ends, hour, self._layout, text)
            self.has_news |= has_new_channel
            if length != _LACKS_COLUMNS:
                return text[:length].tobytes()
            for system, signal, quantity in np.argwhere(self._columns == _WANTED).tolist():
                for each in range(len(QUANTITIES)) if self._whole_signals else [quantity]:
                    name = QUANTITIES[each] + SIGNAL_NAMES[system][signal]
                    self._columns[system, signal, each] = self.column_of(system, name)

    def from_lines(
        self, lines: Sequence[bytes], layout: RinexLayout, systems: int
    ) -> tuple[bytes, int]:
        """Satellites' lines, each field as written, and their count. `systems` has a bit each."""
        if (layout, systems) != self._adopted:
            self._adopt(layout, systems)
        source, is_old = byte_view(b"\n".join([*lines, b""])), layout.version < 3
        if is_old and _mark_wanted(source, systems, self._targets):
            for system, column in np.argwhere(self._targets == _WANTED).tolist():
                self._targets[system, column] = self.column_of(system, layout.types[system][column])
        text = self._room(len(lines))
        length, count = _move_fields(
            source, systems, is_old, self._targets, self._widths, self.counts, text
        )
        return text[:length].tobytes(), count

    def _adopt(self, layout: RinexLayout, systems: int) -> None:
        """RINEX 2 lists its types for all systems at once, so they wait until they have a value."""
        self._adopted = layout, systems
        self._targets.fill(_DROPPED)
        for system, names in enumerate(layout.types):
            for column, name in enumerate(names if systems >> system & 1 else ()):
                is_listed = layout.version >= 3
                self._targets[system, column] = (
                    self.column_of(system, name) if is_listed else _UNPLACED
                )

    def _room(self, line_count: int) -> Array:
        if len(self._text) < line_count * self._longest_line:
            self._text = np.empty(2 * line_count * self._longest_line, np.uint8)
        return self._text


@kernel
def _write_epochs(
    rows: Table[Observation],
    times_ns: Array,
    ends: Array,
    hour: Array,
    layout: Ref[_Layout],
    text: Array,
) -> tuple[int, bool]:
    """Returns the length, and whether a channel is new."""
    length, has_new_channel = 0, False
    for epoch in range(len(ends)):
        own = rows[ends[epoch - 1] if epoch else 0 : ends[epoch]]
        added, count, is_new = _write_rows(own, layout[0], text[length + _TITLE_BYTES :])
        has_new_channel |= is_new
        if added == _LACKS_COLUMNS:
            return _LACKS_COLUMNS, has_new_channel
        _write_title(hour, times_ns[epoch] % HOUR_NS, count, text[length:])
        length += _TITLE_BYTES + added
    return length, has_new_channel


@kernel
def _write_title(hour: Array, of_hour_ns: int, count: int, text: Array) -> None:
    """As `epoch_title` has it, with its line end."""
    text[:_TITLE_BYTES].fill(SPACE)
    for place in range(len(hour)):
        text[place] = hour[place]
    minute, ticks = divmod(of_hour_ns // 100, 600_000_000)
    _write_digits(text, 18, minute, 2)
    _write_digits(text, 21, ticks // 10_000_000, 1)
    _write_digits(text, 29, ticks % 10_000_000, 7)
    _write_digits(text, 35, count, 1)
    text[21], text[31], text[35] = POINT, ZERO, NEWLINE


@kernel
def _write_digits(text: Array, end: int, value: int, least_digits: int) -> None:
    place = 0
    while value or place < least_digits:
        place += 1
        text[end - place], value = ZERO + value % 10, value // 10


@kernel
def _write_rows(rows: Table[Observation], layout: _Layout, text: Array) -> tuple[int, int, bool]:
    """Returns the length, the number of lines, and whether a channel is new."""
    columns, widths, channels = layout.columns, layout.widths, layout.channels
    has_new_channel = lacks_columns = False
    line_start = line_end = line_count = 0
    for index in range(len(rows)):
        row = rows[index]
        system, number = divmod(int(row.satellite), PER_SYSTEM)
        if index == 0 or row.satellite != rows[index - 1].satellite:
            line_start, line_count = line_end, line_count + 1
            line_end = _start_line(text, line_start, widths[system], system, number)
        if system == GLONASS and row.channel != UNKNOWN_CHANNEL and channels[number] != row.channel:
            channels[number], has_new_channel = row.channel, True
        phase_cycles = row.phase_cycles
        if abs(phase_cycles) >= 999_999_999.0:  # The field is full; RINEX drops the top digits.
            phase_cycles = np.fmod(phase_cycles, 1e9)
        for quantity, value in enumerate((row.code_m, phase_cycles, row.doppler_hz, row.cn0_dbhz)):
            column = columns[system, row.signal, quantity]
            if not abs(value) < 999_999_999.999 or column == _DROPPED:
                continue
            if column < 0:
                columns[system, row.signal, quantity], lacks_columns = _WANTED, True
                continue
            end = line_start + _NAME_WIDTH + FIELD_WIDTH * column + VALUE_WIDTH
            write_thousandths(text, end, value)
            indicator = row.indicators & (LOSS_OF_LOCK | HALF_CYCLE_UNRESOLVED)
            if quantity == PHASE and indicator:
                text[end] = ZERO + indicator
                end += 1
            line_end = max(line_end, end)
        if index + 1 == len(rows) or row.satellite != rows[index + 1].satellite:
            text[line_end] = NEWLINE
            line_end += 1
    return _LACKS_COLUMNS if lacks_columns else line_end, line_count, has_new_channel


@kernel
def _start_line(text: Array, start: int, width: int, system: int, number: int) -> int:
    """A satellite's name and `width` blank fields. Returns the end of the name."""
    text[start : start + _NAME_WIDTH + FIELD_WIDTH * width].fill(SPACE)
    text[start] = _LETTERS[system]
    text[start + 1], text[start + 2] = ZERO + number // 10, ZERO + number % 10
    return start + _NAME_WIDTH


@kernel
def _line_end(source: Array, start: int) -> int:
    while source[start] != NEWLINE:
        start += 1
    return start


@kernel
def _system_of_line(source: Array, start: int, end: int, systems: int) -> int:
    """-1 for a line that names no satellite of these systems."""
    system = SYSTEM_OF_LETTER[source[start]] if read_satellite(source, start, end) >= 0 else -1
    return system if system >= 0 and systems >> system & 1 else -1


@kernel
def _mark_wanted(source: Array, systems: int, targets: Array) -> bool:
    start, is_any_wanted = 0, False
    while start < len(source):
        end = _line_end(source, start)
        system = _system_of_line(source, start, end, systems)
        for column in range(MAXIMUM_TYPES if system >= 0 else 0):
            field = start + _NAME_WIDTH + FIELD_WIDTH * column
            if field >= end:
                break
            if (
                targets[system, column] == _UNPLACED
                and abs(read_thousandths(source, field, end)) > 0
            ):
                targets[system, column], is_any_wanted = _WANTED, True
        start = end + 1
    return is_any_wanted


@kernel
def _move_fields(
    source: Array,
    systems: int,
    is_old: bool,
    targets: Array,
    widths: Array,
    counts: Array,
    text: Array,
) -> tuple[int, int]:
    """Returns the length and the number of lines."""
    next_start = length = line_count = 0
    while next_start < len(source):
        start, end = next_start, _line_end(source, next_start)
        next_start, system = end + 1, _system_of_line(source, start, end, systems)
        if system < 0:
            continue
        satellite, line_start = read_satellite(source, start, end), length
        length = _start_line(text, line_start, widths[system], system, 0)
        for place in (1, 2):  # Its number may be beyond those that rtproc reads.
            text[line_start + place] = max(source[start + place], ZERO)
        for column in range(min((end - start + FIELD_WIDTH - 4) // FIELD_WIDTH, MAXIMUM_TYPES)):
            field, target = start + _NAME_WIDTH + FIELD_WIDTH * column, targets[system, column]
            value = read_thousandths(source, field, end)
            if target < 0 or (is_old and not abs(value) > 0.0):
                continue
            moved = line_start + _NAME_WIDTH + FIELD_WIDTH * target
            for place in range(min(FIELD_WIDTH, end - field)):
                text[moved + place] = source[field + place]
            if is_old and text[moved + VALUE_WIDTH] != SPACE:
                # The third bit meant anti-spoofing, and means BOC tracking since RINEX 3.
                text[moved + VALUE_WIDTH] = ZERO + (text[moved + VALUE_WIDTH] & 3)
            length = max(length, moved + FIELD_WIDTH)
            counts[satellite, target] += not math.isnan(value)
        while text[length - 1] == SPACE:
            length -= 1
        text[length] = NEWLINE
        length, line_count = length + 1, line_count + 1
    return length, line_count
