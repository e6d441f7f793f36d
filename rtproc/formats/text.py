"""Fixed-column text: its lines, numbers and times."""

import contextlib
import math
import re

import numpy as np

from rtproc.formats.digits import BLANKS, number_in, read_word
from rtproc.gnss.errors import RtprocError
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel

SPACE, PLUS, MINUS, POINT, COMMA, ZERO, NINE = b" +-.,09"
NEWLINE, RETURN = b"\n\r"
UNREADABLE = math.inf
"""Marks a field that holds no number, as NaN marks a blank one."""

MAXIMUM_FILE_BYTES, MAXIMUM_FILE_LINES = 256 * 2**20, 5_000_000

_SHORTEST_USUAL_LINE, _MOST_BLANK_LINES = 40, 9
_BLANK_LINES = re.compile(rb"\n(?:[ \t\r]*+\n){%d}[ \t\r\n]*\n" % _MOST_BLANK_LINES)
"""Longer runs are cut. A shorter one may be the blank lines of a record."""
_POWERS_OF_TEN = constant([10.0**power for power in range(128)])
_GROUPS = constant([list(b"%03d" % group) for group in range(1000)], "u1")
_DAYS_BEFORE_MONTH = constant([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334], "i8")


def decode_text(data: bytes) -> str:
    """Header text is meant to be ASCII, and comes in any code page. A byte stays one column."""
    return data.decode("latin-1")


def readable(text: str) -> str:
    """A name from `decode_text`, as UTF-8 if it is that, and without the blanks around it."""
    with contextlib.suppress(UnicodeError):
        text = text.encode("latin-1").decode()
    return text.strip()


class WholeText:
    """Collects a file that is parsed at its end, within limits on what that will take."""

    def __init__(self, name: str, remedy: str) -> None:
        self._name, self._remedy = name, remedy
        self._data, self._given_bytes, self._lines = bytearray(), 0, 0

    def add(self, data: bytes) -> None:
        self._given_bytes += len(data)
        if self._given_bytes > MAXIMUM_FILE_BYTES:
            limit = f"{MAXIMUM_FILE_BYTES >> 20} MiB"
            raise RtprocError(f"The {self._name} file is larger than {limit}; {self._remedy}.")
        if data.count(b"\n") > len(data) // _SHORTEST_USUAL_LINE:
            data = _BLANK_LINES.sub(b"\n" * _MOST_BLANK_LINES, data)
        self._data += data
        self._lines += data.count(b"\n")
        if self._lines > MAXIMUM_FILE_LINES:
            raise RtprocError(
                f"The {self._name} file has over {MAXIMUM_FILE_LINES} lines; {self._remedy}."
            )

    def take(self) -> bytes:
        data, self._data = bytes(self._data), bytearray()
        return data


def line_bounds(data: Array) -> Array:
    """Start and end of each finished line, without line ends and trailing spaces."""
    return _trimmed_lines(data, np.flatnonzero(data == NEWLINE))


@kernel
def _trimmed_lines(data: Array, newlines: Array) -> Array:
    bounds = np.empty((len(newlines), 2), np.int64)
    start = 0
    for line in range(len(newlines)):
        end = newlines[line]
        while end > start and (data[end - 1] == RETURN or data[end - 1] == SPACE):
            end -= 1
        bounds[line, 0], bounds[line, 1] = start, end
        start = newlines[line] + 1
    return bounds


@kernel
def read_number(data: Array, start: int, width: int, line_end: int) -> float:
    """A Fortran number such as `-.125D-03`; NaN if blank, and UNREADABLE if it is none."""
    end = min(start + width, line_end)
    while start < end and data[start] == SPACE:
        start += 1
    while start < end and data[end - 1] == SPACE:
        end -= 1
    if start >= end:
        return math.nan
    sign = -1.0 if data[start] == MINUS else 1.0
    start += data[start] == MINUS or data[start] == PLUS
    mantissa, digits, point = 0, 0, -1
    while start < end:
        if ZERO <= data[start] <= NINE:
            mantissa = 10 * mantissa + (int(data[start]) - ZERO)
            digits += 1
        elif data[start] == POINT and point < 0:
            point = digits
        else:
            break
        start += 1
    exponent = (point - digits if point >= 0 else 0) + _read_exponent(data, start, end)
    if digits == 0 or digits > 18 or abs(exponent) >= len(_POWERS_OF_TEN):
        return UNREADABLE
    if exponent < 0:
        return sign * mantissa / _POWERS_OF_TEN[-exponent]
    return sign * mantissa * _POWERS_OF_TEN[exponent]


@kernel
def read_thousandths(data: Array, start: int, line_end: int) -> float:
    """As `read_number` of 14 columns, and far faster where they have three decimals and no sign."""
    if start + 14 > line_end:
        return math.nan if start >= line_end else read_number(data, start, 14, line_end)
    field, head = data[start:], read_word(data, start)
    if head == BLANKS and read_word(data, start + 6) == BLANKS:
        return math.nan
    count = number_in(head)
    is_usual = count >= 0 and field[10] == POINT
    if head != BLANKS or field[8] != SPACE:
        count, is_usual = _with_digit(count, is_usual, field[8])
    for place in (9, 11, 12, 13):
        count, is_usual = _with_digit(count, is_usual, field[place])
    return count / 1000.0 if is_usual else read_number(data, start, 14, line_end)


@kernel
def _with_digit(count: int, is_usual: bool, letter: int) -> tuple[int, bool]:
    digit = (int(letter) - ZERO) & 255
    return 10 * count + digit, is_usual & (digit <= 9)


@kernel
def _read_exponent(data: Array, start: int, end: int) -> int:
    """Zero if there is none, and beyond any real exponent if the text is not one."""
    if start == end:
        return 0
    if not 100 <= data[start] | 32 <= 101 or not 2 <= end - start <= 5:  # d, D, e or E
        return 9999
    signed = data[start + 1] == MINUS or data[start + 1] == PLUS
    exponent = 9999 if start + 1 + signed == end else 0
    for index in range(start + 1 + signed, end):
        if not ZERO <= data[index] <= NINE:
            return 9999
        exponent = 10 * exponent + (int(data[index]) - ZERO)
    return -exponent if data[start + 1] == MINUS else exponent


@kernel
def read_time_ns(data: Array, start: int, year_width: int, second_width: int, end: int) -> int:
    """A year, four fields of three columns, and seconds, since 1980-01-06; -1 if it is no time."""
    year = read_number(data, start, year_width, end)
    start += year_width
    month, day = read_number(data, start, 3, end), read_number(data, start + 3, 3, end)
    hour, minute = read_number(data, start + 6, 3, end), read_number(data, start + 9, 3, end)
    second = read_number(data, start + 12, second_width, end)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    dated = 1980 <= year < 2095 and 1 <= month <= 12 and 1 <= day <= 31
    if not (dated and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
        return -1
    leap_days = (int(year) - 1980 + 3 + (month > 2)) // 4
    days = 365 * (int(year) - 1980) + leap_days + _DAYS_BEFORE_MONTH[int(month) - 1] + int(day) - 6
    minutes = (24 * days + int(hour)) * 60 + int(minute)
    return minutes * 60_000_000_000 + round(second * 1e7) * 100


@kernel
def write_thousandths(text: Array, end: int, value: float) -> None:
    """Write a number with three decimals into blank text, so that it ends before `end`."""
    thousand = np.uint64(1000)  # Unsigned division by a constant is the quickest.
    whole, group = divmod(np.uint64(abs(value) * 1000.0 + 0.5), thousand)
    _write_group(text, end - 3, group, 0)
    text[end - 4], start = POINT, end - 7
    while whole >= thousand:
        whole, group = divmod(whole, thousand)
        _write_group(text, start, group, 0)
        start -= 3
    zeros = 2 if whole < 10 else 1 if whole < 100 else 0
    _write_group(text, start, whole, zeros)
    if value < 0.0:
        text[start + zeros - 1] = MINUS


@kernel
def _write_group(text: Array, start: int, group: np.uint64, skipped: int) -> None:
    for place in range(3):
        if place >= skipped:
            text[np.uint64(start + place)] = _GROUPS[group, place]


@kernel
def append_text(text: Array, end: int, letters: Array) -> int:
    """Without its zero bytes. Returns the new end."""
    for letter in letters:
        if letter:
            text[end] = letter
            end += 1
    return end


@kernel
def append_field(text: Array, end: int, value: float, decimals: int) -> int:
    """A comma and a number, or the comma alone if it is NaN or absurd. Returns the new end."""
    text[end] = COMMA
    if not abs(value) < 1e9:
        return end + 1
    if value < 0.0:
        end += 1
        text[end] = MINUS
    count, digits = np.uint64(abs(value) * _POWERS_OF_TEN[decimals] + 0.5), decimals + 1
    while count >= _POWERS_OF_TEN[digits]:
        digits += 1
    end += digits + 1
    text[end - decimals] = POINT
    for place in range(digits):
        count, digit = divmod(count, np.uint64(10))
        text[np.uint64(end - place - (place >= decimals))] = _GROUPS[digit, 2]
    return end + 1
