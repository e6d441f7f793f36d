"""Signals by RINEX 3 name. A signal is its index in its system's list, best first."""

import math

from rtproc.gnss.constants import L1_FREQUENCY_HZ
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, UNKNOWN_CHANNEL
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel

SIGNAL_NAMES = tuple(
    tuple(band[0] + attribute for band in bands.split() for attribute in band[1:])
    for bands in (
        "1CWPYLXSM 2WPYDLXSCM 5QXI",
        "1CP 2PC 3QXI 4BXA 6BXA",
        "1CXBZA 7QXI 5QXI 8QXI 6CXBZA",
        "2IXQ 6IXQPDZA 7IXQPDZ 5PXD 1PXDLSZA 8PXD",
        "1CELXSZB 2LXS 5QXIPDZ 6LXSEZ",
        "1C 5QXI",
        "5ABCX 9ABCX 1PDX",
    )
)
SIGNALS_PER_SYSTEM = max(map(len, SIGNAL_NAMES))
"""The width of tables by signal. It follows the lists, and nothing stored depends on it."""
BAND_COUNT = 10
"""The width of tables by band, which is a RINEX digit."""
LEAST_BAND_SEPARATION_HZ = 2e8
"""Nearer carriers, such as E5a and E5b, measure the ionosphere too poorly to count as a pair."""

_CARRIERS_MHZ: tuple[dict[int, float], ...] = (
    {1: 1575.42, 2: 1227.60, 5: 1176.45},
    {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    {1: 1575.42, 5: 1176.45},
    {1: 1575.42, 5: 1176.45, 9: 2492.028},
)
_GLONASS_SPACING_HZ = constant([0.0, 562_500.0, 437_500.0])

BANDS = constant(
    [
        [int(name[0]) for name in names] + [0] * (SIGNALS_PER_SYSTEM - len(names))
        for names in SIGNAL_NAMES
    ],
    "i8",
)
"""The RINEX band digit, by system and signal."""
_CENTRES_HZ = constant(
    [[round(bands.get(band, 0) * 1e6) for band in range(BAND_COUNT)] for bands in _CARRIERS_MHZ]
)


def signal_index(system: int, name: str) -> int:
    """The index of a signal such as `1C`, or -1 if the system has none of that name."""
    names = SIGNAL_NAMES[system]
    return names.index(name) if name in names else -1


def signal_indices(system: int, names: str) -> list[int]:
    """Of signals written as bands with their attributes, such as `1CW 2L`."""
    return [
        SIGNAL_NAMES[system].index(band[0] + attribute)
        for band in names.split()
        for attribute in band[1:]
    ]


def is_upper_band(system: int, band: int) -> bool:
    """Whether a band lies near GPS L1."""
    return 1500.0 < _CARRIERS_MHZ[system].get(band, 0.0) < 1700.0


def signal_name(satellite: int, signal: int) -> str:
    """The RINEX 3 name, such as `1C`, of one of a satellite's signals."""
    return SIGNAL_NAMES[satellite // PER_SYSTEM][signal]


@kernel
def carrier_frequency_hz(system: int, signal: int, channel: int) -> float:
    """NaN for a GLONASS FDMA signal whose channel is unknown."""
    band = BANDS[system, signal]
    if system != GLONASS or band > 2:
        return _CENTRES_HZ[system, band]
    if channel == UNKNOWN_CHANNEL:
        return math.nan
    return _CENTRES_HZ[system, band] + channel * _GLONASS_SPACING_HZ[band]


@kernel
def can_pair(system: int, first_band: int, second_band: int) -> bool:
    """Whether two bands lie far enough apart to measure the ionosphere."""
    separation_hz = _CENTRES_HZ[system, first_band] - _CENTRES_HZ[system, second_band]
    return abs(separation_hz) >= LEAST_BAND_SEPARATION_HZ


@kernel
def ionosphere_factor(frequency_hz: float) -> float:
    """The ionospheric delay on a carrier over that on GPS L1."""
    return (L1_FREQUENCY_HZ / frequency_hz) ** 2
