"""Holds each signal's strength against the station's own pattern.

    excess = C/N0 - pattern(system, signal, elevation)

The pattern is a running mean. A jammer raises the noise of a whole band, so nearly all signals in
it are weak at once, whereas a tree or a wall shades only some. A spoofer's signals come from one
transmitter, so they may be too strong, or all equally strong.
"""

import math
from typing import Annotated

from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.observations import MAXIMUM_ROWS
from rtproc.gnss.satellites import GPS, PER_SYSTEM, SYSTEM_COUNT
from rtproc.gnss.signals import SIGNAL_NAMES, SIGNALS_PER_SYSTEM, carrier_frequency_hz
from rtproc.gnss.status import USED
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints16, Row, Table

BANDS_HZ = {
    "L1": 1575.42e6,
    "G1": 1602.0e6,
    "B1I": 1561.098e6,
    "L2": 1227.6e6,
    "G2": 1246.0e6,
    "L5": 1176.45e6,
    "E5b": 1207.14e6,
    "E6": 1278.75e6,
}
"""A jammer may hit one and spare the others. A signal belongs to the nearest."""
BAND_WIDTH_HZ = 32e6
_BAND_COUNT = len(BANDS_HZ)
_CENTRES_HZ = constant(list(BANDS_HZ.values()))
_HAS_FLEX_POWER = constant([name[1] in "WPYDM" for name in SIGNAL_NAMES[GPS]], "i8")
"""GPS shifts some 10 dB into and out of its military signals, on most satellites at once."""
_BIN_RAD, _BINS = math.radians(10.0), 9
"""The lowest bin is left out, since the ground decides the strength there."""
_MEMORY_S, _DISTURBED_MEMORY_S, _DISTURBED_DB = 3600.0, 43_200.0, 3.0
"""Snow is learnt as it falls. A sudden change, such as another cable, takes most of a day."""
_LEAST_SAMPLES = 4
_STANDING_DROP_DB, _MOVING_DROP_DB, _CLOSING_SHARE = 9.0, 12.0, 0.6
"""In the mean. A tropical station has lost 8 dB on all bands for ten minutes, as water on its
antenna would cause. Trees and buildings take 10 dB from a moving antenna."""
_SATELLITES_DIFFER_DB = 3.0
"""From the pattern, by their power and the antenna's azimuth."""
_STANDING_S, _MOVING_S = 10.0, 30.0
"""How long a drop must last. An underpass is over sooner."""
_LEAST_SIGNALS, _NEARLY_ALL = 4, 0.8
_RAISED_DB = 3.0
_LEAST_EQUAL_SIGNALS, _EQUAL_DB, _PATTERN_SPREAD_DB = 6, 0.7, 1.8
"""Whole decibels and noise alone spread the strengths by 0.5 dB. An antenna's gain adds 2 to 4."""


class _Level(Row):
    dbhz: float
    samples: int


class Band(Row):
    """The sums are over this look's signals that have a pattern."""

    count: int
    weak: int
    raised: int
    sums_dbhz: Annotated[Floats, 2]  # Of the strengths, and of the pattern's.
    squares: Annotated[Floats, 2]
    excess_squares: float
    excess_db: float  # The mean.
    spread_db: float
    weak_s: float  # Since the first look of a run of such looks; negative outside of one.
    equal_s: float
    is_jammed: bool
    is_raised: bool
    is_equalised: bool


class Strengths(Row):
    bands: Annotated[Table[Band], _BAND_COUNT]
    band_of: Annotated[Ints16, SYSTEM_COUNT, SIGNALS_PER_SYSTEM]  # -1 if it is not watched.
    pattern: Annotated[Table[_Level], SYSTEM_COUNT * SIGNALS_PER_SYSTEM * _BINS]
    # This look's signals: the observation, its place in the pattern, and its band.
    seen_count: int
    seen: Annotated[Ints16, MAXIMUM_ROWS, 3]


@kernel
def prepare_strengths(strengths: Strengths) -> None:
    for band in range(_BAND_COUNT):
        strengths.bands[band].weak_s = strengths.bands[band].equal_s = -1.0
    for system in range(SYSTEM_COUNT):
        for signal in range(SIGNALS_PER_SYSTEM):
            frequency_hz, nearest_hz = carrier_frequency_hz(system, signal, 0), 0.5 * BAND_WIDTH_HZ
            strengths.band_of[system, signal] = -1
            if system == GPS and signal < len(_HAS_FLEX_POWER) and _HAS_FLEX_POWER[signal]:
                continue
            for band in range(_BAND_COUNT):
                if abs(frequency_hz - _CENTRES_HZ[band]) < nearest_hz:
                    strengths.band_of[system, signal] = band
                    nearest_hz = abs(frequency_hz - _CENTRES_HZ[band])


@kernel
def watch_strengths(
    strengths: Strengths, epoch: EpochTables, span_s: float, is_standing: bool
) -> bool:
    """Returns whether a band is jammed or equalised."""
    drop_db = _STANDING_DROP_DB if is_standing else _MOVING_DROP_DB
    _compare(strengths, epoch, drop_db)
    has_evidence = False
    for number in range(_BAND_COUNT):
        band = strengths.bands[number]
        _judge(band, span_s, is_standing)
        has_evidence |= band.is_jammed or band.is_equalised
    _learn(strengths, epoch, span_s)
    return has_evidence


@kernel
def _compare(strengths: Strengths, epoch: EpochTables, drop_db: float) -> None:
    """Of a satellite's signals in one band, the most preferred stands for all."""
    for number in range(_BAND_COUNT):
        band = strengths.bands[number]
        band.count = band.weak = band.raised = 0
        band.sums_dbhz[0] = band.sums_dbhz[1] = band.squares[0] = band.squares[1] = 0.0
        band.excess_squares = 0.0
    count = 0
    for sat in range(epoch.satellite_count):
        tracked, elevation_rad = epoch.satellites[sat], epoch.sights[sat].elevation_rad
        if epoch.orbits[sat].status != USED or not elevation_rad > _BIN_RAD:
            continue
        system, ring = (
            tracked.satellite // PER_SYSTEM,
            min(int(elevation_rad / _BIN_RAD), _BINS - 1),
        )
        taken = 0
        for obs in range(tracked.first_row, tracked.end_row):
            row = epoch.observations[obs]
            number = strengths.band_of[system, row.signal]
            if number < 0 or taken >> number & 1 or not row.cn0_dbhz > 0.0:
                continue
            taken |= 1 << number
            place = (system * SIGNALS_PER_SYSTEM + row.signal) * _BINS + ring
            seen = strengths.seen
            seen[count, 0], seen[count, 1], seen[count, 2] = obs, place, number
            count += 1
            level = strengths.pattern[place]
            if level.samples >= _LEAST_SAMPLES:
                _count(strengths.bands[number], row.cn0_dbhz, level.dbhz, drop_db)
    strengths.seen_count = count


@kernel
def _count(band: Band, dbhz: float, usual_dbhz: float, drop_db: float) -> None:
    band.count += 1
    band.weak += usual_dbhz - dbhz >= _limit_db(band, drop_db) - _SATELLITES_DIFFER_DB
    band.excess_squares += (dbhz - usual_dbhz) ** 2
    band.raised += dbhz - usual_dbhz >= _RAISED_DB
    band.sums_dbhz[0] += dbhz
    band.sums_dbhz[1] += usual_dbhz
    band.squares[0] += dbhz**2
    band.squares[1] += usual_dbhz**2


@kernel
def _limit_db(band: Band, drop_db: float) -> float:
    return drop_db * _CLOSING_SHARE if band.is_jammed else drop_db


@kernel
def _is_weak(band: Band, is_standing: bool) -> bool:
    """A jammer leaves few signals, so once it is found, any that are left will do.

    An antenna that moves may be carried indoors. Walls weaken signals unevenly, and noise does not.
    """
    count, drop_db = band.count, _STANDING_DROP_DB if is_standing else _MOVING_DROP_DB
    if not (-band.excess_db >= _limit_db(band, drop_db) and band.weak >= _NEARLY_ALL * count):
        return False
    is_even = band.excess_squares / count - band.excess_db**2 < _SATELLITES_DIFFER_DB**2
    return band.is_jammed or (count >= _LEAST_SIGNALS and (is_standing or is_even))


@kernel
def _judge(band: Band, span_s: float, is_standing: bool) -> None:
    count, least_s = band.count, _STANDING_S if is_standing else _MOVING_S
    band.excess_db = (band.sums_dbhz[0] - band.sums_dbhz[1]) / count if count else 0.0
    is_weak = _is_weak(band, is_standing)
    band.is_raised = count >= _LEAST_SIGNALS and band.raised >= _NEARLY_ALL * count
    is_equal = False
    if count >= _LEAST_EQUAL_SIGNALS and band.excess_db > 0.0:
        band.spread_db = _spread_db(band, 0)
        is_equal = band.spread_db < _EQUAL_DB and _spread_db(band, 1) > _PATTERN_SPREAD_DB
    band.weak_s = _lasted_s(band.weak_s, is_weak, span_s)
    band.equal_s = _lasted_s(band.equal_s, is_equal, span_s)
    band.is_jammed = band.weak_s >= least_s or (is_weak and band.is_jammed)
    band.is_equalised = band.equal_s >= _MOVING_S


@kernel
def _spread_db(band: Band, which: int) -> float:
    mean_dbhz = band.sums_dbhz[which] / band.count
    return math.sqrt(max(band.squares[which] / band.count - mean_dbhz**2, 0.0))


@kernel
def _lasted_s(former_s: float, holds: bool, span_s: float) -> float:
    if not holds:
        return -1.0
    return 0.0 if former_s < 0.0 else former_s + span_s


@kernel
def _learn(strengths: Strengths, epoch: EpochTables, span_s: float) -> None:
    """A disturbed band starts no new part of the pattern, and hardly changes the rest."""
    span_s = min(span_s, 60.0)
    for number in range(strengths.seen_count):
        seen = strengths.seen
        level, band = strengths.pattern[seen[number, 1]], strengths.bands[seen[number, 2]]
        share = span_s / _DISTURBED_MEMORY_S
        if abs(band.excess_db) < _DISTURBED_DB and band.equal_s < 0.0:
            level.samples += 1
            share = max(span_s / _MEMORY_S, 1.0 / level.samples)
        level.dbhz += share * (epoch.observations[seen[number, 0]].cn0_dbhz - level.dbhz)
