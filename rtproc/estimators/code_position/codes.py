"""Which one or two codes of a satellite go into the position."""

import math

import numpy as np

from rtproc.estimators.position import CodeFit, CodeRange
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.receiver_clocks import CLOCK_COUNT, CLOCK_SYSTEMS
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    PER_SYSTEM,
    QZSS,
    by_system,
)
from rtproc.gnss.signals import BAND_COUNT, BANDS, can_pair, signal_index
from rtproc.gnss.status import USED
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel

NO_BAND = 0


def _band_table(bands: dict[int, tuple[int, ...]]) -> Array:
    """By system and preference."""
    width = max(map(len, bands.values()))
    return constant([own + (NO_BAND,) * (width - len(own)) for own in by_system(bands, ())], "i8")


PRIMARY_BANDS = _band_table(
    {
        GPS: (1, 5, 2),
        GLONASS: (1,),
        GALILEO: (1, 5, 7, 8),
        BEIDOU: (2, 1, 5, 6, 7),
        QZSS: (1, 5, 2),
        NAVIC: (5, 1, 9),
    }
)
"""Those that can give a position alone."""
_SECONDARY_BANDS = _band_table(
    {GPS: (2, 5), GLONASS: (2,), GALILEO: (7, 5, 8), BEIDOU: (6, 5, 7), QZSS: (2, 5), NAVIC: (9, 1)}
)
"""That to which the broadcast clock refers comes first."""
_PREFERRED_SHARE = 0.7
"""A band keeps its preference while it has this share of the satellites that a later one has."""
_PRIMARY_SHARE = 0.5
"""The same for the primary band, whose change moves the receiver's clock by its own delay."""
_LEAST_PAIRED_SHARE = 0.5
_SBAS_BAND = 1
GPS_P1 = signal_index(GPS, "1W")


@kernel
def _usable_band(epoch: EpochTables, obs: int) -> int:
    observation = epoch.observations[obs]
    has_code = not math.isnan(observation.code_m + observation.frequency_hz)
    is_usable = has_code and not epoch.broadcast_delays[obs].is_unhealthy
    return BANDS[observation.satellite // PER_SYSTEM, observation.signal] if is_usable else NO_BAND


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
    """By receiver clock and band: the admitted satellites that have a code on it."""
    counts = np.zeros((CLOCK_COUNT, BAND_COUNT), np.int64)
    for sat in range(epoch.satellite_count):
        tracked, counted = epoch.satellites[sat], 1 << NO_BAND
        if fit.ranges[sat].status != USED:
            continue
        for obs in range(tracked.first_row, tracked.end_row):
            band = _usable_band(epoch, obs)
            counts[tracked.receiver_clock, band] += not counted >> band & 1
            counted |= 1 << band
    return counts


@kernel
def choose_bands(counts: Array, clock: int, must_pair: bool) -> tuple[int, int]:
    """The primary band, and the secondary, or NO_BAND where too few satellites have one.

    They serve all satellites of a receiver clock, so that the receiver's own delay goes into it.
    """
    system, own = CLOCK_SYSTEMS[clock], counts[clock]
    primary = PRIMARY_BANDS[system, 0]
    for band in PRIMARY_BANDS[system]:
        is_better = own[primary] < _PRIMARY_SHARE * own[band]
        if is_better and not (must_pair and _partner(own, system, band) == NO_BAND):
            primary = band
    secondary = _partner(own, system, primary)
    is_common = own[secondary] >= _LEAST_PAIRED_SHARE * own[primary]
    return primary, secondary if must_pair or is_common else NO_BAND


@kernel
def _partner(counts: Array, system: int, primary: int) -> int:
    """The best band that is tracked and far enough from the primary, or NO_BAND."""
    secondary = NO_BAND
    for band in _SECONDARY_BANDS[system]:
        if counts[secondary] < _PREFERRED_SHARE * counts[band] and can_pair(system, primary, band):
            secondary = band
    return secondary


@kernel
def choose_codes(
    ranged: CodeRange, epoch: EpochTables, sat: int, bands: tuple[int, int], for_sbas: bool
) -> None:
    """SBAS clocks refer to the C/A code, and GPS's own to the P codes."""
    primary_band, secondary_band = bands
    ranged.primary_row = code_on_band(epoch, sat, _SBAS_BAND if for_sbas else primary_band)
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
