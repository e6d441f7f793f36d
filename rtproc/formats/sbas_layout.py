"""SBAS L1 messages (RTCA DO-229, appendix A) as tables that decoder and encoder share.

A table has a row per field: bits, whether it is signed, and its scale. Masks are left out, being
plain runs of bits.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from rtproc.formats.bits import crc24q_of_bits, read_signed, read_unsigned
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel

PREAMBLES = (0x53, 0x9A, 0xC6)
BODY_BIT, BODY_BITS, HALF_BITS = 14, 212, 106
MASK_NUMBERS, MASK_PLACES = 210, 51
FAST_PLACES, MIXED_PLACES = 13, 6
LAST_GPS_NUMBER, LAST_GLONASS_NUMBER = 37, 61
BAND_COUNT, BAND_POINTS, BLOCK_POINTS = 11, 201, 15

_Fields = list[tuple[int, bool, float]]


def _unsigned(*widths: int, scale: float = 1.0) -> _Fields:
    return [(width, False, scale) for width in widths]


def _signed(*widths: int, scale: float = 1.0) -> _Fields:
    return [(width, True, scale) for width in widths]


_CLOCK_M = LIGHT_SPEED_M_S * 2.0**-31
_CORRECTION = _signed(12, scale=0.125)

FAST = constant(_unsigned(2, 2) + 13 * _CORRECTION + 13 * _unsigned(4))
"""Types 2-5: IODF, IODP, corrections, UDRE indicators."""
INTEGRITY = constant(4 * _unsigned(2) + 51 * _unsigned(4))
"""Type 6: the IODF of each fast block, UDRE indicators."""
FAST_DEGRADATION = constant(_unsigned(4, 2, 2) + 51 * _unsigned(4))
"""Type 7: latency, IODP, spare, degradation indicators."""
GEO_NAVIGATION_TYPE = 9
GEO_POSITION = constant(_unsigned(8, 13, 4) + _signed(30, 30, scale=0.08) + _signed(25, scale=0.4))
"""The start of type 9: spare, time, accuracy, position."""
DEGRADATION = constant(
    _unsigned(10, 10, scale=0.002)  # B_rrc, C_ltc_lsb
    + _unsigned(10, scale=5e-5) + _unsigned(9)  # C_ltc_v1, I_ltc_v1
    + _unsigned(10, scale=0.002) + _unsigned(9)  # C_ltc_v0, I_ltc_v0
    + _unsigned(29)  # For ranging on the GEO.
    + _unsigned(6, scale=0.5)  # C_er
    + _unsigned(10, scale=0.001) + _unsigned(9) + _unsigned(10, scale=5e-6)  # Step, I_iono, ramp
    + _unsigned(1, 1) + _unsigned(7, scale=0.1)  # RSS_udre, RSS_iono, C_covariance
)  # fmt: skip
"""Type 10."""
ALMANAC = constant(_unsigned(2, 8, 4, 4, 49))
"""A third of type 17: data id, PRN, provider, health, coarse orbit."""
ALMANAC_BITS = 67
GRID_MASK_HEADER = constant(_unsigned(4, 4, 2))
"""Type 18: the number of bands, the band, IODI."""
MIXED = constant(6 * _CORRECTION + 6 * _unsigned(4) + _unsigned(2, 2, 2, 4))
"""The first half of type 24: corrections, UDRE indicators, IODP, block, IODF, spare."""
_OFFSETS = _unsigned(6, 8) + _signed(9, 9, 9, scale=0.125) + _signed(10, scale=_CLOCK_M)
LONG_TERM = constant(_unsigned(1) + 2 * _OFFSETS + _unsigned(2, 1))
"""Half of type 25 with velocity code 0: twice place, IODE, position and clock; then IODP."""
LONG_TERM_WITH_RATES = constant(
    _unsigned(1, 6, 8)
    + _signed(11, 11, 11, scale=0.125) + _signed(11, scale=_CLOCK_M)
    + _signed(8, 8, 8, scale=2.0**-11) + _signed(8, scale=_CLOCK_M / 256)
    + _unsigned(13, scale=16.0) + _unsigned(2)
)  # fmt: skip
"""Velocity code 1: place, IODE, position, clock, their rates, time of day, IODP."""
GRID_DELAYS = constant(
    _unsigned(4, 4) + 15 * (_unsigned(9, scale=0.125) + _unsigned(4)) + _unsigned(2)
)
"""Type 26: band, block, pairs of delay and GIVE indicator, IODI."""
REGIONS = constant(_unsigned(3, 3, 3, 3, 2, 4, 4) + 5 * (_signed(8, 9, 8, 9) + _unsigned(1)))
"""Type 27: IODS, count, number, regions, priority, factors in and out; corners and shapes."""
COVARIANCE = constant(_unsigned(2) + 2 * (_unsigned(6, 3, 9, 9, 9, 9) + 6 * _signed(10)))
"""Type 28: IODP; twice place, exponent, diagonal and upper triangle of a Cholesky factor."""


def _band_points(band: int) -> list[tuple[int, int]]:
    """Latitude and longitude of a band's grid points, in the order of its mask."""
    if band >= 9:
        sign, polar_start = (1, -180) if band == 9 else (-1, -170)
        rings = (
            (60, -180, 5),
            (65, -180, 10),
            (70, -180, 10),
            (75, -180, 10),
            (85, polar_start, 30),
        )
        return [
            (sign * ring, east) for ring, start, step in rings for east in range(start, 180, step)
        ]
    points = []
    for longitude in range(40 * band - 180, 40 * band - 140, 5):
        latitudes = list(range(-55, 60, 5))
        if longitude % 10 == 0:
            latitudes = [-75, -65, *latitudes, 65, 75]
        latitudes = [-85] * (longitude % 90 == 40) + latitudes + [85] * (longitude % 90 == 0)
        points += [(latitude, longitude) for latitude in latitudes]
    return points


BAND_SIZES = constant([len(_band_points(band)) for band in range(BAND_COUNT)], "i8")
GRID_POINTS_DEG = constant(
    [(_band_points(band) + [(0, 0)] * BAND_POINTS)[:BAND_POINTS] for band in range(BAND_COUNT)],
    "i8",
)


@kernel
def unpack(data: Array, position: int, table: Array) -> Array:
    values = np.empty(len(table))
    for field in range(len(table)):
        width = int(table[field, 0])
        count = (
            read_signed(data, position, width)
            if table[field, 1]
            else read_unsigned(data, position, width)
        )
        values[field] = count * table[field, 2]
        position += width
    return values


def pack(table: Array, values: Iterable[float]) -> str:
    """The fields as a text of zeros and ones. Raises ValueError if a value does not fit."""
    bits = []
    for (width, signed, scale), value in zip(table.tolist(), values, strict=True):
        count, size = round(value / scale), 2 ** int(width)
        if not 0 <= count + signed * size // 2 < size:
            raise ValueError(f"{value} does not fit in {width:.0f} bits")
        bits.append(f"{count % size:0{int(width)}b}")
    return "".join(bits)


def pack_mask(numbers: Sequence[int], length: int) -> str:
    """A mask in which the given bits, counted from one, are set."""
    return f"{sum(1 << length - number for number in numbers):0{length}b}"


def preamble(second: int) -> int:
    """Of the message that begins in this second of GPS time."""
    return PREAMBLES[second % 3]


def message(kind: int, body: str, second: int) -> bytes:
    """The 32 bytes of a message that is sent in the given second."""
    bits = (preamble(second) << 6 | kind) << BODY_BITS | int(body.ljust(BODY_BITS, "0"), 2)
    return ((bits << 24 | crc24q_of_bits(bits, BODY_BIT + BODY_BITS)) << 6).to_bytes(32)
