"""Hatanaka compression: plain RINEX 3 or 4 to Compact RINEX 3.0.

Y. Hatanaka, "A compression format and tools for GNSS observation data", Bulletin of the
Geographical Survey Institute 55, 2008. Each value becomes its third difference in time, and each
epoch line and run of flags becomes the letters in which it differs from the one before.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Annotated

import numpy as np

from rtproc.formats.rinex.columns import SYSTEM_OF_LETTER
from rtproc.formats.rinex.header import MAXIMUM_TYPES
from rtproc.formats.rinex.header_lines import header_bytes
from rtproc.formats.rinex.plain import EPOCH_MARK, FIELD_WIDTH, VALUE_WIDTH
from rtproc.formats.text import (
    MINUS,
    NEWLINE,
    SPACE,
    ZERO,
    line_bounds,
    read_number,
    read_thousandths,
)
from rtproc.gnss.satellites import SYSTEM_COUNT
from rtproc.gnss.version import __version__
from rtproc.numerics.arrays import Array, byte_view
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ints, Ref, Row, Table, Table2D, new_ref, sparse_table_2d

_AMPERSAND = ord("&")
_ORDER = 3
_LARGEST_DIFFERENCE = 10**10
"""After a larger one the series starts afresh, as the format's own program has it."""
_LARGEST_VALUE = 1e14
"""Only a damaged field, read with an exponent, is larger. It is left blank."""
_FLAG_COLUMN, _COUNT_COLUMN, _CLOCK_COLUMN, _CLOCK_WIDTH = 31, 32, 41, 15
_NUMBERS = 100
_LONGEST_TITLE = _CLOCK_COLUMN + 3 * 999
_MOST_BYTES_PER_FIELD = 24


class _Series(Row):
    last_epoch: int
    order: int
    differences: Annotated[Ints, _ORDER + 1]  # The value itself, then its differences.
    flags: Annotated[Array, "u1", 2]


class _State(Row):
    epoch: int  # An event counts too, so that everything starts afresh after it.
    title_epoch: int
    title: Annotated[Array, "u1", _LONGEST_TITLE]
    title_length: int
    satellite_epochs: Annotated[Ints, SYSTEM_COUNT * _NUMBERS]
    clock: Annotated[Table[_Series], 1]


def compact_opening(created: datetime) -> bytes:
    """The two lines that go before the header."""
    return header_bytes(
        [
            ("CRINEX VERS   / TYPE", f"{'3.0':20}COMPACT RINEX FORMAT"),
            ("CRINEX PROG / DATE", f"{'rtproc ' + __version__:40}{created:%d-%b-%y %H:%M}"),
        ]
    )


def compact_body(pieces: Iterable[bytes], type_counts: list[int]) -> Iterator[bytes]:
    """`pieces` make up a body that rtproc has written. A last record that is cut is left out."""
    state, widths, pending = new_ref(_State), np.array(type_counts, np.int64), b""
    state[0].epoch = 1
    series = sparse_table_2d(_Series, (SYSTEM_COUNT * _NUMBERS, max(*type_counts, 1)))
    for piece in pieces:
        pending += piece
        data = byte_view(pending)
        lines = line_bounds(data)
        room = len(data) + len(lines) * (_MOST_BYTES_PER_FIELD * max(*type_counts, 4))
        out = np.empty(room + _LONGEST_TITLE, np.uint8)
        used, length = _compress(data, lines, widths, state, series, out)
        pending = pending[lines[used, 0] if used < len(lines) else pending.rfind(b"\n") + 1 :]
        yield out[:length].tobytes()


@kernel
def _compress(
    data: Array,
    lines: Array,
    widths: Array,
    state_ref: Ref[_State],
    series: Table2D[_Series],
    out: Array,
) -> tuple[int, int]:
    """Whole records only. Returns the number of their lines, and the length of the result."""
    state, line, length = state_ref[0], 0, 0
    while line < len(lines):
        start, end = lines[line, 0], lines[line, 1]
        count = read_number(data, start + _COUNT_COLUMN, 3, end)
        if start == end or data[start] != EPOCH_MARK or not 0 <= count < 1000:
            line += 1  # Only damage to the disk leaves such a line.
            continue
        record = lines[line : line + 1 + int(count)]
        if len(record) <= count:
            break
        state.epoch += 1
        if data[start + _FLAG_COLUMN] > ZERO + 1:
            for each in range(len(record)):
                length = _copy_line(data, record[each, 0], record[each, 1], out, length)
        else:
            length = _write_title(data, record, state, out, length)
            clock_s = read_number(data, start + _CLOCK_COLUMN, _CLOCK_WIDTH, end)
            if -10.0 < clock_s < 100.0:  # Some writers overfill the field, which this cannot.
                length = _write_value(
                    round(clock_s * 1e12), state.epoch, state.clock[0], out, length
                )
            length = _end_line(out, length)
            for each in range(1, len(record)):
                length = _write_satellite(data, record[each], widths, state, series, out, length)
        line += len(record)
    return line, length


@kernel
def _copy_line(data: Array, start: int, end: int, out: Array, length: int) -> int:
    for index in range(start, end):
        out[length + index - start] = data[index]
    return _end_line(out, length + end - start)


@kernel
def _end_line(out: Array, length: int) -> int:
    while length and out[length - 1] == SPACE:
        length -= 1
    out[length] = NEWLINE
    return length + 1


@kernel
def _difference(letter: int, former: int) -> int:
    return SPACE if letter == former else _AMPERSAND if letter == SPACE else letter


@kernel
def _write_title(data: Array, record: Array, state: _State, out: Array, length: int) -> int:
    """The epoch line with the satellites' names in place of the clock."""
    continues = state.title_epoch == state.epoch - 1
    own_length = _CLOCK_COLUMN + 3 * len(record) - 3
    total = max(own_length, state.title_length if continues else 0)
    for place in range(total):
        letter = SPACE
        if place < _COUNT_COLUMN + 3:
            letter = data[record[0, 0] + place]
        elif _CLOCK_COLUMN <= place < own_length:
            member, column = divmod(place - _CLOCK_COLUMN, 3)
            letter = data[record[1 + member, 0] + column]
        former = state.title[place] if place < state.title_length else SPACE
        out[length + place] = _difference(letter, former) if continues else letter
        state.title[place] = letter
    state.title_epoch, state.title_length = state.epoch, own_length
    return _end_line(out, length + total)


@kernel
def _write_satellite(
    data: Array,
    bounds: Array,
    widths: Array,
    state: _State,
    series: Table2D[_Series],
    out: Array,
    length: int,
) -> int:
    start, end = bounds[0], bounds[1]
    system, number = SYSTEM_OF_LETTER[data[start]], read_number(data, start + 1, 2, end)
    if system < 0 or not 0 <= number < _NUMBERS:
        return _end_line(out, length)
    satellite, width = system * _NUMBERS + int(number), min(widths[system], MAXIMUM_TYPES)
    continues = state.satellite_epochs[satellite] == state.epoch - 1
    state.satellite_epochs[satellite] = state.epoch
    for column in range(width):
        value = read_thousandths(data, start + 3 + FIELD_WIDTH * column, end)
        if abs(value) < _LARGEST_VALUE:
            one = series[satellite, column]
            length = _write_value(round(value * 1000.0), state.epoch, one, out, length)
        out[length] = SPACE
        length += 1
    for column in range(width):
        flags = series[satellite, column].flags
        for place in range(2):
            index = start + 3 + FIELD_WIDTH * column + VALUE_WIDTH + place
            letter = data[index] if index < end else SPACE
            # A new satellite's flags are all written out, with the mark for a blank.
            out[length] = _difference(letter, flags[place] if continues else 0)
            flags[place], length = letter, length + 1
    return _end_line(out, length)


@kernel
def _write_value(value: int, epoch: int, series: _Series, out: Array, length: int) -> int:
    continues, newest = series.last_epoch == epoch - 1, value
    if continues:
        series.order = min(series.order + 1, _ORDER)
        for order in range(series.order):
            series.differences[order], newest = newest, newest - series.differences[order]
        series.differences[series.order] = newest
    if not continues or abs(newest) >= _LARGEST_DIFFERENCE:
        series.order, series.differences[0], newest = 0, value, value
        out[length], out[length + 1] = ZERO + _ORDER, _AMPERSAND
        length += 2
    series.last_epoch = epoch
    return _write_integer(newest, out, length)


@kernel
def _write_integer(value: int, out: Array, length: int) -> int:
    if value < 0:
        out[length], value, length = MINUS, -value, length + 1
    digits, rest = 1, value // 10
    while rest:
        digits, rest = digits + 1, rest // 10
    for place in range(digits):
        out[length + digits - 1 - place], value = ZERO + value % 10, value // 10
    return length + digits
