"""Columns of numbers with fixed decimals, as Python writes them and for many rows at once."""

import itertools
import math
import operator
from collections.abc import Sequence

import numpy as np

from rtproc.formats.text import COMMA, MINUS, NEWLINE, POINT, ZERO
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel

_POWERS_OF_TEN = constant([10**power for power in range(18)], "i8")
_LARGEST_COUNT = 2.0**52
"""Below it a float can hold every half, so its rounding never carries a product past one."""
_WIDEST_FIELD = 20


class DecimalColumns:
    """Takes two or more attributes by name, each with its number of decimals up to 15."""

    def __init__(self, **decimals: int) -> None:
        self._values_of = operator.attrgetter(*decimals)
        self._decimals = np.array(list(decimals.values()), np.int64)
        self._template = ",".join(f"%.{count}f" for count in decimals.values())

    def texts(self, records: Sequence[object]) -> list[str]:
        """The fields of each record, with commas between them. That of a NaN is empty."""
        values = np.fromiter(itertools.chain.from_iterable(map(self._values_of, records)), float)
        text = np.empty(len(values) * _WIDEST_FIELD, np.uint8)
        lines = text[: _write_lines(values, self._decimals, text)].tobytes().decode().splitlines()
        return [
            line or (self._template % self._values_of(record)).replace("nan", "")
            for line, record in zip(lines, records, strict=True)
        ]


@kernel
def _write_lines(values: Array, decimals: Array, text: Array) -> int:
    """Returns the length. A line stays empty if one of its numbers must be left to Python."""
    end = 0
    for first in range(0, len(values), len(decimals)):
        start = end
        for column in range(len(decimals)):
            end = _append_number(text, end, values[first + column], decimals[column])
            if end < 0:
                end = start + 1
                break
            text[end] = COMMA
            end += 1
        text[end - 1] = NEWLINE
    return end


@kernel
def _append_number(text: Array, end: int, value: float, decimals: int) -> int:
    """Returns the new end; or -1 if it is too large, or too near a tie to tell how it rounds."""
    if math.isnan(value):
        return end
    product = abs(value) * _POWERS_OF_TEN[decimals]
    if product >= _LARGEST_COUNT or abs(product - np.rint(product)) == 0.5:
        return -1
    if math.copysign(1.0, value) < 0.0:
        text[end] = MINUS
        end += 1
    count, digits = int(np.rint(product)), decimals + 1
    while count >= _POWERS_OF_TEN[digits]:
        digits += 1
    last, rest = end + digits - (decimals == 0), np.uint64(count)
    for place in range(last, end - 1, -1):
        if decimals and place == last - decimals:
            text[place] = POINT
        else:
            rest, digit = divmod(rest, np.uint64(10))
            text[place] = np.uint64(ZERO) + digit
    return last + 1
