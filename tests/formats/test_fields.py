"""The quick readers and writers of fields, against plain ones."""

import math
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from rtproc.formats.bits import crc24q, read_run
from rtproc.formats.decimals import DecimalColumns
from rtproc.formats.text import append_field, read_number, read_thousandths, write_thousandths
from rtproc.numerics.arrays import byte_view

_MANY = settings(max_examples=150)
_COUNTS = st.integers(1, 12).flatmap(lambda digits: st.integers(-(10**digits) + 1, 10**digits - 1))


def _written_field(value, decimals):
    text = np.full(24, ord("#"), np.uint8)
    end = append_field(text, 2, value, decimals)
    assert set(text[:2].tobytes() + text[end:].tobytes()) == {ord("#")}
    return text[2:end].tobytes().decode()


@_MANY
@given(_COUNTS)
@example(9_999_999_999_999)
@example(-999_999_999_999)
@example(-1)
@example(1_000_000)
def test_thousandths_are_written_and_read_as_python_does(count):
    value, text = count / 1000, np.full(20, ord(" "), np.uint8)
    write_thousandths(text, 17, value)
    assert text.tobytes() == b"   %14.3f   " % value
    assert read_thousandths(byte_view(text.tobytes()), 3, 20) == value


@pytest.mark.parametrize(
    "field",
    [
        b"  21234567.890",
        b"        -0.125",
        b"          .500",
        14 * b" ",
        b"1234567890.123",
        b"         7.250",
    ],
)
def test_a_damaged_or_cut_number_is_read_as_by_the_general_reader(field):
    for place in range(14):
        for letter in b" +-./09:DE\0\xb0\xff":
            data = byte_view(b"7" + field[:place] + bytes([letter]) + field[place + 1 :] + b"77")
            for end in (0, place, 14, 15, 17):
                found, expected = read_thousandths(data, 1, end), read_number(data, 1, 14, end)
                assert found == expected or (math.isnan(found) and math.isnan(expected))


@_MANY
@given(_COUNTS, st.integers(1, 3))
@example(999_999_999_999, 1)
@example(-9_996, 2)
@example(-4, 2)
def test_a_field_is_pythons_but_for_ties(count, decimals):
    value = count / 1000
    is_tie = abs(count) % 10 ** (3 - decimals) * 2 == 10 ** (3 - decimals)
    if is_tie:
        error = Decimal(_written_field(value, decimals)[1:]) - Decimal(count) / 1000
        assert abs(error) == Decimal("0.5") / 10**decimals
    else:
        assert _written_field(value, decimals) == f",{value:.{decimals}f}"


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1e9, -1e300])
def test_the_field_of_an_absurd_number_is_empty(value):
    assert _written_field(value, 3) == ","


@given(st.binary(max_size=40), st.binary(max_size=3))
def test_the_check_is_pyrtcms_at_every_length(data, before):
    view, start = byte_view(before + data), len(before)
    for length in range(len(data) + 1):
        assert crc24q(view, start, start + length) == calc_crc24q(data[:length])


@given(st.binary(min_size=4, max_size=24), st.integers(0, 32))
def test_a_run_of_any_width_is_read_up_to_the_last_bit(data, start):
    text = f"{int.from_bytes(data):0{8 * len(data)}b}"
    for width in range(26):
        count = (len(text) - start) // width if width else 3
        for first in (start, len(text) - count * width):
            values = np.full(count, -1)
            assert read_run(byte_view(data), first, width, values) == first + count * width
            fields = (text[first + index * width :][:width] for index in range(count))
            assert values.tolist() == [int(field or "0", 2) for field in fields]


_ANY_NUMBER = st.floats() | st.floats(-1e7, 1e7) | st.integers(-9999, 9999).map(lambda n: n / 400)


@_MANY
@given(st.lists(st.tuples(_ANY_NUMBER, _ANY_NUMBER), max_size=5), st.integers(0, 15))
@example([(-0.0, -1e-9), (0.125, 2.675), (math.nan, math.nan), (1.0, -math.inf), (9.999, 1.0)], 2)
@example([(4.5035996273704, -4.4), (1e-15, 0.0)], 15)
def test_decimal_columns_are_pythons_with_nothing_for_nan(pairs, decimals):
    records = [SimpleNamespace(first=first, second=second) for first, second in pairs]
    expected = [f"{first:.{decimals}f},{second:.2f}".replace("nan", "") for first, second in pairs]
    assert DecimalColumns(first=decimals, second=2).texts(records) == expected
