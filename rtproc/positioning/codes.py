"""Which one or two codes of a satellite go into the position."""

import math

import numpy as np

from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    PER_SYSTEM,
    POSITIONING_SYSTEM_COUNT,
)
from rtproc.gnss.signals import BANDS, SIGNAL_NAMES, SIGNALS_PER_SYSTEM, signal_index
from rtproc.gnss.sky import USED
from rtproc.numerics.arrays import Array, Row, constant
from rtproc.numerics.jit import kernel

_BAND_CHOICES = {GPS: (1, 2, 5), GLONASS: (1, 2, 2), GALILEO: (1, 7, 5), BEIDOU: (2, 6, 7)}
_BANDS = constant([_BAND_CHOICES[system] for system in range(POSITIONING_SYSTEM_COUNT)], "i8")
"""The first band, then the second by preference: that of the broadcast clock comes first."""
FIRST_BANDS = _BANDS[:, 0]
_HAS_GROUP_DELAY = constant(
    [
        [
            system != BEIDOU or name[1] in "IQX"
            for name in (names + ("??",) * SIGNALS_PER_SYSTEM)[:SIGNALS_PER_SYSTEM]
        ]
        for system, names in enumerate(SIGNAL_NAMES[:POSITIONING_SYSTEM_COUNT])
    ],
    "?",
)
GPS_P1 = signal_index(GPS, "1W")


@kernel
def code_on_band(view: Row, band: int, rows: Array) -> int:
    """The row of the satellite's best code on a band, or -1."""
    system = view.satellite // PER_SYSTEM
    for index in range(view.first_row, view.end_row):
        row = rows[index]
        usable = _HAS_GROUP_DELAY[system, row.signal] and not math.isnan(
            row.code_m + row.frequency_hz
        )
        if usable and BANDS[system, row.signal] == band:
            return index
    return -1


@kernel
def second_bands(rows: Array, sky: Array, insist: bool) -> Array:
    """Each system's second band, or zero where too few satellites have one.

    One band serves a whole system, so that the receiver's own delay goes into the system's clock.
    """
    counts = np.zeros((POSITIONING_SYSTEM_COUNT, 3), np.int64)
    for view in sky:
        if view.status == USED:
            system = view.satellite // PER_SYSTEM
            for choice in range(3):
                counts[system, choice] += code_on_band(view, _BANDS[system, choice], rows) >= 0
    bands = np.zeros(POSITIONING_SYSTEM_COUNT, np.int64)
    for system in range(POSITIONING_SYSTEM_COUNT):
        choice = 1 if counts[system, 1] >= 0.7 * counts[system, 2] else 2
        if insist or counts[system, choice] >= 0.5 * counts[system, 0]:
            bands[system] = _BANDS[system, choice]
    return bands


@kernel
def choose_codes(view: Row, second_band: int, for_sbas: bool, rows: Array) -> None:
    """SBAS clocks refer to the C/A code, and GPS's own to the P codes."""
    system = view.satellite // PER_SYSTEM
    view.primary_row = code_on_band(view, _BANDS[system, 0], rows)
    view.secondary_row = code_on_band(view, second_band, rows) if second_band else -1
    if system == GPS and view.secondary_row >= 0 and not for_sbas:
        for index in range(view.first_row, view.end_row):
            if rows[index].signal == GPS_P1 and not math.isnan(rows[index].code_m):
                view.primary_row = index
