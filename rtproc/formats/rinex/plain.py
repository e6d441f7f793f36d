"""The epochs of an uncompressed observation file."""

import math

import numpy as np

from rtproc.formats.rinex.columns import Columns, append_rows, read_satellite
from rtproc.formats.rinex.header import MAXIMUM_TYPES
from rtproc.formats.text import SPACE, UNREADABLE, read_number, read_thousandths, read_time_ns
from rtproc.gnss.observations import Observation
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

EPOCH_MARK = ord(">")
NOT_AN_EPOCH = -1
FIELD_WIDTH = 16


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


class PlainBody:
    """Reads epochs from lines given by their bounds in a buffer."""

    def __init__(self, version: int, columns: Table[Columns]) -> None:
        self._version, self._columns = version, columns
        self._lines_per_satellite = (int(columns[0].count) + 4) // 5

    def epoch_line(self, data: Array, lines: Array, line: int) -> tuple[int, int, int]:
        return read_epoch_line(data, lines.item(line, 0), lines.item(line, 1), self._version)

    def line_count(self, flag: int, count: int) -> int:
        """The length of a record, with its epoch line."""
        if self._version >= 3 or 2 <= flag <= 5:
            return 1 + count
        return max((count + 11) // 12, 1) + count * self._lines_per_satellite

    def read(self, data: Array, lines: Array, count: int, rows: Table[Observation]) -> int:
        """Fill rows from one record's lines. Returns their count, or -1 if a line is damaged."""
        return _read_record(data, lines, count, self._version, self._columns, rows)

    def ends_at_field(self, length: int) -> bool:
        """Whether a last line of this length, which lacks its line end, cuts no number."""
        return (length - (3 if self._version >= 3 else 0)) % FIELD_WIDTH in (0, 14, 15)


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
