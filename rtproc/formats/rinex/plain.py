"""The epochs of an uncompressed observation file."""

import functools
import math

import numpy as np

from rtproc.formats.rinex.columns import Columns, append_rows, read_satellite
from rtproc.formats.rinex.header import MAXIMUM_TYPES
from rtproc.formats.text import SPACE, UNREADABLE, read_number, read_thousandths, read_time_ns
from rtproc.gnss.observations import MAXIMUM_ROWS, Observation, empty_observations
from rtproc.gnss.records import Observations
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import HOUR_NS, MINUTE_NS, to_datetime
from rtproc.numerics.arrays import Array, byte_view
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

EPOCH_MARK = ord(">")
NOT_AN_EPOCH = -1
FIELD_WIDTH, VALUE_WIDTH = 16, 14
"""A value is followed by its loss-of-lock indicator and its signal strength."""
_ROWS_AT_ONCE = 2 * MAXIMUM_ROWS


@kernel
def read_epoch_line(data: Array, start: int, end: int, version: int) -> tuple[int, int, int]:
    """Time, flag and count. The flag is NOT_AN_EPOCH for any other line."""
    flag_column = start + (31 if version >= 3 else 28)
    if flag_column + 1 >= end or (version >= 3 and data[start] != EPOCH_MARK):
        return 0, NOT_AN_EPOCH, 0
    time_ns = read_time_ns(data, start + 1, 5 if version >= 3 else 2, 11, end)
    flag = read_number(data, flag_column - 2, 3, end)
    count = read_number(data, flag_column + 1, 3, end)
    flag = 0.0 if math.isnan(flag) else flag
    undated_event = 2 <= flag <= 5 and math.isnan(read_number(data, start + 1, 25, end))
    if not (0 <= flag <= 6 and 0 <= count < 1000) or (time_ns < 0 and not undated_event):
        return 0, NOT_AN_EPOCH, 0
    return time_ns, int(flag), int(count)


def epoch_title(time_ns: int, count: int = 0, flag: int = 0) -> bytes:
    """The epoch line of RINEX 3. An event may have no time, which a negative one stands for."""
    if time_ns < 0:
        return b">%31d%3d" % (flag, count)
    hour, rest_ns = divmod(time_ns, HOUR_NS)
    clock = rest_ns // MINUTE_NS, rest_ns % MINUTE_NS * 1e-9
    return b"%s %02d%11.7f  %d%3d" % (hour_title(hour), *clock, flag, count)


@functools.lru_cache(maxsize=2)
def hour_title(hour: int) -> bytes:
    return f"> {to_datetime(hour * HOUR_NS):%Y %m %d %H}".encode()


def modern_title(old: bytes, clock_s: float) -> bytes:
    """The epoch line of RINEX 2, as RINEX 3 has it. The receiver's clock may be NaN."""
    time_ns, flag, count = read_epoch_line(byte_view(old), 0, len(old), 2)
    title = epoch_title(time_ns, count, flag)
    return title + b"%21.12f" % clock_s if abs(clock_s) < 10.0 else title


class PlainBody:
    """Reads epochs from lines given by their bounds in a buffer."""

    def __init__(self, version: int, columns: Table[Columns]) -> None:
        self._version, self._columns = version, columns

    def epoch_line(self, data: Array, lines: Array, line: int) -> tuple[int, int, int]:
        return read_epoch_line(data, lines.item(line, 0), lines.item(line, 1), self._version)

    def line_count(self, flag: int, count: int) -> int:
        """The length of a record, with its epoch line."""
        return 1 + count if 2 <= flag <= 5 else _line_count(count, self._version, self._columns)

    def read(self, data: Array, lines: Array, count: int, rows: Table[Observation]) -> int:
        """Fill rows from one record's lines. Returns their count, or -1 if a line is damaged."""
        return _read_record(data, lines, count, self._version, self._columns, rows)

    def read_run(self, data: Array, lines: Array) -> tuple[list[Observations], int]:
        """The ordinary epochs with which the lines begin, and the number of their lines."""
        rows = empty_observations(min(len(lines) * SIGNALS_PER_SYSTEM, _ROWS_AT_ONCE))
        ends = np.empty((len(lines), 2), np.int64)
        count, used = _read_run(data, lines, self._version, self._columns, rows, ends)
        epochs, start = [], 0
        for time_ns, end in ends[:count].tolist():
            epochs.append(Observations(time_ns, rows[start:end]))
            start = end
        return epochs, used

    def plain_lines(self, lines: list[bytes], flag: int, count: int) -> list[bytes]:
        """A record as a version 3 file would have it."""
        if self._version >= 3:
            return lines
        clock_s = read_number(byte_view(lines[0]), 68, 12, len(lines[0]))
        title = modern_title(lines[0], clock_s)
        if 2 <= flag <= 5:
            return [title, *lines[1:]]
        first, step = max((count + 11) // 12, 1), (int(self._columns[0].count) + 4) // 5
        names = b"".join(line[32:68].ljust(36) for line in lines[:first])
        fields = [line[:80].ljust(80) for line in lines[first:]]
        return [
            title,
            *(
                names[3 * at : 3 * at + 3] + b"".join(fields[step * at : step * at + step]).rstrip()
                for at in range(count)
            ),
        ]

    def ends_at_field(self, length: int) -> bool:
        """Whether a last line of this length, which lacks its line end, cuts no number."""
        return (length - (3 if self._version >= 3 else 0)) % FIELD_WIDTH in (0, 14, 15)


@kernel
def _line_count(satellites: int, version: int, table: Table[Columns]) -> int:
    if version >= 3:
        return 1 + satellites
    return max((satellites + 11) // 12, 1) + satellites * ((table[0].count + 4) // 5)


@kernel
def _read_run(
    data: Array,
    lines: Array,
    version: int,
    table: Table[Columns],
    rows: Table[Observation],
    ends: Array,
) -> tuple[int, int]:
    """Read epochs until one is flagged, cut or damaged, has news, or finds no room.

    `ends` takes each one's time and the end of its rows. Returns their count and their lines'.
    """
    most_signals = 0
    for columns in table:
        most_signals = max(most_signals, columns.signal_count)
    epochs = line = end = 0
    while line < len(lines):
        time_ns, flag, satellites = read_epoch_line(data, lines[line, 0], lines[line, 1], version)
        next_line = line + _line_count(satellites, version, table)
        room = min(satellites * most_signals, MAXIMUM_ROWS)
        if flag != 0 or next_line > len(lines) or end + room > len(rows):
            break
        own = rows[end : end + room]
        count = _read_record(data, lines[line:next_line], satellites, version, table, own)
        if count < 0 or _has_news(table):
            break
        line, end = next_line, end + count
        ends[epochs, 0], ends[epochs, 1] = time_ns, end
        epochs += 1
    return epochs, line


@kernel
def _has_news(table: Table[Columns]) -> bool:
    news = 0
    for columns in table:
        news |= columns.news
    return news != 0


@kernel
def _read_record(
    data: Array,
    lines: Array,
    satellites: int,
    version: int,
    table: Table[Columns],
    rows: Table[Observation],
) -> int:
    values, indicators = np.empty(MAXIMUM_TYPES), np.empty(MAXIMUM_TYPES, np.uint8)
    per_line, indent = (MAXIMUM_TYPES, 3) if version >= 3 else (5, 0)
    line = 1 if version >= 3 else max((satellites + 11) // 12, 1)
    count = 0
    for member in range(satellites):
        name_line = line if version >= 3 else member // 12
        name_column = 0 if version >= 3 else 32 + 3 * (member % 12)
        satellite = read_satellite(data, lines[name_line, 0] + name_column, lines[name_line, 1])
        if satellite < 0:
            return -1
        columns = table[satellite // PER_SYSTEM]
        for first in range(0, max(columns.count, 1), per_line):
            start, end = lines[line, 0] + indent, lines[line, 1]
            for column in range(first, min(first + per_line, columns.count)):
                values[column] = read_thousandths(data, start, end)
                indicators[column] = data[start + 14] if start + 14 < end else SPACE
                if values[column] == UNREADABLE:
                    return -1
                start += FIELD_WIDTH
            line += 1
        count = append_rows(satellite, columns, values, indicators, rows, count)
    return count
