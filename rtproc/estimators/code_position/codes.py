"""Which one or two codes of a satellite go into the position."""

import math

import numpy as np

from rtproc.estimators.position import CodeFit, CodeRange
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    PER_SYSTEM,
    SYSTEM_COUNT,
    by_system,
)
from rtproc.gnss.signals import BAND_COUNT, BANDS, SIGNAL_NAMES, SIGNALS_PER_SYSTEM, signal_index
from rtproc.gnss.status import USED
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel

NO_BAND = 0


def _band_table(bands: dict[int, tuple[int, ...]]) -> Array:
    """By system and preference."""
    width = max(map(len, bands.values()))
    return constant([own + (NO_BAND,) * (width - len(own)) for own in by_system(bands, ())], "i8")


PRIMARY_BANDS = _band_table({GPS: (1,), GLONASS: (1,), GALILEO: (1,), BEIDOU: (2,)})
"""Those that can give a position alone. A system takes the first that any satellite has."""
_SECONDARY_BANDS = _band_table({GPS: (2, 5), GLONASS: (2,), GALILEO: (7, 5), BEIDOU: (6, 7)})
"""That to which the broadcast clock refers comes first."""
_PREFERRED_SHARE = 0.7
"""A band keeps its preference while it has this share of the satellites that a later one has."""
_LEAST_PAIRED_SHARE = 0.5

_HAS_GROUP_DELAY = constant(
    [
        [system != BEIDOU or name[1] in "IQX" for name in names]
        + [False] * (SIGNALS_PER_SYSTEM - len(names))
        for system, names in enumerate(SIGNAL_NAMES)
    ],
    "?",
)
"""BeiDou's D1 and D2 messages give none for the signals of its third generation."""
GPS_P1 = signal_index(GPS, "1W")


@kernel
def _usable_band(epoch: EpochTables, obs: int) -> int:
    observation = epoch.observations[obs]
    system = observation.satellite // PER_SYSTEM
    has_code = not math.isnan(observation.code_m + observation.frequency_hz)
    is_usable = has_code and _HAS_GROUP_DELAY[system, observation.signal]
    return BANDS[system, observation.signal] if is_usable else NO_BAND


@kernel
def code_on_band(epoch: EpochTables, sat: int, band: int) -> int:
    """The row of the satellite's most preferred code on a band, or -1."""
    if band != NO_BAND:
        for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
            if _usable_band(epoch, obs) == band:
                return obs
    return -1


@kernel
def count_bands(fit: CodeFit, epoch: EpochTables) -> Array:
    """By system and band: the admitted satellites that have a code on it."""
    counts = np.zeros((SYSTEM_COUNT, BAND_COUNT), np.int64)
    for sat in range(epoch.satellite_count):
        tracked, counted = epoch.satellites[sat], 1 << NO_BAND
        if fit.ranges[sat].status != USED:
            continue
        for obs in range(tracked.first_row, tracked.end_row):
            band = _usable_band(epoch, obs)
            counts[tracked.satellite // PER_SYSTEM, band] += not counted >> band & 1
            counted |= 1 << band
    return counts


@kernel
def choose_bands(counts: Array, system: int, must_pair: bool) -> tuple[int, int]:
    """The primary band, and the secondary, or NO_BAND where too few satellites have one.

    They serve the whole system, so that the receiver's own delay goes into the system's clock.
    """
    primary, secondary = PRIMARY_BANDS[system, 0], _SECONDARY_BANDS[system, 0]
    for band in PRIMARY_BANDS[system]:
        if counts[system, band] and not counts[system, primary]:
            primary = band
    for band in _SECONDARY_BANDS[system]:
        if counts[system, secondary] < _PREFERRED_SHARE * counts[system, band]:
            secondary = band
    is_common = counts[system, secondary] >= _LEAST_PAIRED_SHARE * counts[system, primary]
    return primary, secondary if must_pair or is_common else NO_BAND


@kernel
def choose_codes(
    ranged: CodeRange, epoch: EpochTables, sat: int, bands: tuple[int, int], for_sbas: bool
) -> None:
    """SBAS clocks refer to the C/A code, and GPS's own to the P codes."""
    primary_band, secondary_band = bands
    ranged.primary_row = code_on_band(epoch, sat, primary_band)
    ranged.secondary_row = code_on_band(epoch, sat, secondary_band)
    if ranged.secondary_row >= 0 and not for_sbas:
        p1_row = gps_p1_row(epoch, sat)
        ranged.primary_row = p1_row if p1_row >= 0 else ranged.primary_row


@kernel
def gps_p1_row(epoch: EpochTables, sat: int) -> int:
    """-1 without such a code."""
    tracked = epoch.satellites[sat]
    if tracked.satellite // PER_SYSTEM == GPS:
        for obs in range(tracked.first_row, tracked.end_row):
            if epoch.observations[obs].signal == GPS_P1 and not math.isnan(
                epoch.observations[obs].code_m
            ):
                return obs
    return -1
