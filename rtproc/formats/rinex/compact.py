"""The epochs of a compact (Hatanaka) observation file, decoded as they arrive."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rtproc.formats.rinex.columns import NUMBER_OUT_OF_RANGE, Columns, append_rows, read_satellite
from rtproc.formats.rinex.header import MAXIMUM_TYPES
from rtproc.formats.rinex.plain import (
    EPOCH_MARK,
    FIELD_WIDTH,
    NOT_AN_EPOCH,
    modern_title,
    read_epoch_line,
)
from rtproc.formats.text import MINUS, NEWLINE, NINE, SPACE, ZERO, write_thousandths
from rtproc.gnss.observations import Observation
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_COUNT
from rtproc.numerics.arrays import Array, byte_view
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Int8, Int32, Ints, Row, Table, Table2D, new_ref, sparse_table_2d

_AMPERSAND = ord("&")
_HIGHEST_ORDER = 5
_EPOCH_TEXT_LENGTH = 41 + 3 * 999


class _Series(Row):
    """One observation type of one satellite, as far as it has been read."""

    last_epoch: Int32
    listed_epoch: Int32  # The latest that had its satellite, with or without this value.
    order: Int8
    target_order: Int8
    indicator: Annotated[int, "u1"]
    strength: Annotated[int, "u1"]
    differences: Annotated[Ints, _HIGHEST_ORDER + 1]  # The value itself, then its differences.


class _Title(NamedTuple):
    """What a record's kernel needs of its epoch line."""

    names: Array
    epoch: int
    is_old: bool


class CompactBody:
    """Has the methods of `PlainBody`. Every value builds on the last, so after damage nothing
    can be read until the file starts its differences afresh."""

    def __init__(self, version: int, columns: Table[Columns]) -> None:
        self._version, self._columns = version, columns
        most_columns = max(int(columns["count"].max()), 1)
        self._series = sparse_table_2d(_Series, (SATELLITE_COUNT, most_columns))
        self._clock = new_ref(_Series)
        self._epoch = 1
        self._text: bytes | None = None

    def epoch_line(self, data: Array, lines: Array, line: int) -> tuple[int, int, int]:
        # Applying a difference twice changes nothing, so this may be asked again for one line.
        start, end = lines.item(line, 0), lines.item(line, 1)
        if start < end and data[start] == (EPOCH_MARK if self._version >= 3 else _AMPERSAND):
            self._text = b" " * _EPOCH_TEXT_LENGTH
        if self._text is None or end - start > _EPOCH_TEXT_LENGTH:
            return 0, NOT_AN_EPOCH, 0
        text = byte_view(self._text).copy()
        _apply_text_difference(data, start, end, text)
        self._text = text.tobytes()
        time_ns, flag, count = read_epoch_line(
            byte_view(self._text), 0, _EPOCH_TEXT_LENGTH, self._version
        )
        if flag == NOT_AN_EPOCH:
            self._text = None
        return time_ns, flag, count

    def line_count(self, flag: int, count: int) -> int:
        return count + (1 if flag > 1 else 2)  # Observations have a clock line too.

    def read(self, data: Array, lines: Array, count: int, rows: Table[Observation]) -> int:
        self._epoch += 1
        title = _Title(self._names(), self._epoch, self._version < 3)
        count = _read_record(data, lines, title, self._columns, self._series, rows)
        if count < 0:
            self._text = None
            self._epoch += 1
        return count

    def plain_lines(self, lines: list[bytes], flag: int, count: int) -> list[bytes]:
        """The record that was read last, as a version 3 file would have it."""
        text, epoch, is_old = self._text or b"", self._epoch, self._version < 3
        if flag > 1:
            return [modern_title(text, math.nan) if is_old else text[:41].rstrip(), *lines[1:]]
        clock, clock_s = self._clock[0], math.nan
        if lines[1] and _read_field(byte_view(lines[1]), 0, len(lines[1]), epoch, clock) > 0:
            clock_s = clock.differences[0] * (1e-9 if is_old else 1e-12)
        if is_old:
            title = modern_title(text, clock_s)
        else:
            title = text[:35] + (b"" if math.isnan(clock_s) else b"%21.12f" % clock_s)
        out = np.empty(count * (4 + FIELD_WIDTH * self._series.shape[1]), np.uint8)
        length = _write_records(self._names(), count, epoch, self._series, out)
        return [title, *out[:length].tobytes().splitlines()]

    def _names(self) -> Array:
        return byte_view(self._text or b"")[41 if self._version >= 3 else 32 :]

    def ends_at_field(self, length: int) -> bool:
        return False


@kernel
def _apply_text_difference(data: Array, start: int, end: int, text: Array) -> None:
    for index in range(start, end):
        if data[index] != SPACE:
            text[index - start] = SPACE if data[index] == _AMPERSAND else data[index]


@kernel
def _read_record(
    data: Array,
    lines: Array,
    title: _Title,
    table: Table[Columns],
    series: Table2D[_Series],
    rows: Table[Observation],
) -> int:
    values, indicators = np.empty(MAXIMUM_TYPES), np.empty(MAXIMUM_TYPES, np.uint8)
    names, epoch, is_old = title
    count = 0
    for member in range(len(lines) - 2):
        satellite = read_satellite(names, 3 * member, len(names))
        if satellite < 0:
            return -1
        if satellite == 0:
            table[0].news |= NUMBER_OUT_OF_RANGE
            continue
        columns = table[satellite // PER_SYSTEM]
        start, end = lines[member + 2, 0], lines[member + 2, 1]
        for column in range(columns.count):
            values[column] = math.nan
            if start < end and data[start] != SPACE:
                start = _read_field(data, start, end, epoch, series[satellite, column])
                if start < 0:
                    return -1
                values[column] = series[satellite, column].differences[0] / 1000.0
            start += 1
        for column in range(columns.count):
            one = series[satellite, column]
            # Compact RINEX 1 forgets the flags of a blank value, and 3 only those of a satellite.
            if one.listed_epoch != epoch - 1 or (is_old and one.last_epoch != epoch):
                one.indicator = one.strength = SPACE
            one.listed_epoch = epoch
            if start + 2 * column < end and data[start + 2 * column] != SPACE:
                mark = data[start + 2 * column]
                one.indicator = SPACE if mark == _AMPERSAND else mark
            if start + 2 * column + 1 < end and data[start + 2 * column + 1] != SPACE:
                mark = data[start + 2 * column + 1]
                one.strength = SPACE if mark == _AMPERSAND else mark
            indicators[column] = one.indicator
        count = append_rows(satellite, columns, values, indicators, rows, count)
    return count


@kernel
def _write_records(
    names: Array, count: int, epoch: int, series: Table2D[_Series], out: Array
) -> int:
    length = 0
    for member in range(count):
        satellite, start = read_satellite(names, 3 * member, len(names)), length
        if satellite <= 0:
            continue
        out[start : start + 3 + FIELD_WIDTH * series.shape[1]].fill(SPACE)
        for place in range(3):
            out[start + place] = names[3 * member + place]
        length += 3
        for column in range(series.shape[1]):
            one, end = series[satellite, column], start + 17 + FIELD_WIDTH * column
            if one.last_epoch == epoch and -1e12 < one.differences[0] < 1e13:
                write_thousandths(out, end, one.differences[0] / 1000.0)
            if one.listed_epoch == epoch:
                out[end], out[end + 1], length = one.indicator, one.strength, end + 2
        while out[length - 1] == SPACE:
            length -= 1
        out[length] = NEWLINE
        length += 1
    return length


@kernel
def _read_field(data: Array, start: int, end: int, epoch: int, series: _Series) -> int:
    """Advance a series by one field. Returns the field's end, or -1 if it cannot be right."""
    continues = series.last_epoch == epoch - 1
    if start + 1 < end and data[start + 1] == _AMPERSAND:
        if not ZERO <= data[start] <= ZERO + _HIGHEST_ORDER:
            return -1
        series.order, series.target_order = 0, data[start] - ZERO
        start += 2
    elif continues:
        series.order = min(series.order + 1, series.target_order)
    else:
        return -1
    negative = start < end and data[start] == MINUS
    first = position = start + negative
    value = 0
    while position < end and data[position] != SPACE:
        if not ZERO <= data[position] <= NINE:
            return -1
        value = 10 * value + (int(data[position]) - ZERO)
        position += 1
    series.differences[series.order] = -value if negative else value
    for order in range(series.order - 1, -1, -1):
        series.differences[order] += series.differences[order + 1]
    series.last_epoch = epoch
    return position if 0 < position - first < 17 else -1
