"""The clock by code: against the time scale of the orbits and clocks, and against each system's.

Each is the weighted mean, over a system's satellites in use, of

    misclosure + direction . (antenna - origin) - the station's delay for those codes

A system's own time is that of its broadcast clocks, so for it each misclosure is first turned into
what the broadcast orbit and clock would have given.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rtproc.estimators.code_position.codes import code_on_band
from rtproc.estimators.code_position.signals import is_covered
from rtproc.estimators.position import CodeFit, Position, Solution, is_used, marker_of, status_in
from rtproc.frontend import computed
from rtproc.frontend.records import Observed
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.delays import Delays, signal_label
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.geodesy import displaced
from rtproc.gnss.modes import BROADCAST_MODE
from rtproc.gnss.receiver_clocks import BEIDOU_2_CLOCK, CLOCK_COUNT, CLOCK_NAMES, GPS_CLOCK
from rtproc.gnss.satellites import PER_SYSTEM, POSITIONING_SYSTEMS, SYSTEM_COUNT
from rtproc.gnss.signals import BANDS, SIGNAL_NAMES, SIGNALS_PER_SYSTEM, can_pair
from rtproc.gnss.status import USED
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Ref, Row, Table, new_ref
from rtproc.numerics.vectors import dot, load, subtract

SystemOffsets = tuple[float, float, float, float, float, float]
"""In seconds, in the order of `POSITIONING_SYSTEMS`."""

_GLONASS, _GALILEO, _BEIDOU, _QZSS, _NAVIC = map(
    CLOCK_NAMES.index, ("GLONASS", "Galileo", "BeiDou", "QZSS", "NavIC")
)
_MEMORY_S = 4 * 3600.0
"""Of the means of the systems' differences. It spans a change of the satellites in view."""


class _Mean(Row):
    total_m: float
    weight: float


class _Offsets(Row):
    delays_m: Annotated[Floats, SYSTEM_COUNT, SIGNALS_PER_SYSTEM]
    has_delays: Annotated[Ints, SYSTEM_COUNT]  # A bit for each signal whose band has its own.
    used_signals: Annotated[Ints, SYSTEM_COUNT]  # A bit for each that has ever served.
    time_ns: int
    first_clock: int  # The one that has given the latest `CodeClock`.
    # By receiver clock. The first three are of the latest epoch.
    on_scale: Annotated[Table[_Mean], CLOCK_COUNT]
    plain_delays: Annotated[Table[_Mean], CLOCK_COUNT]
    on_broadcast: Annotated[Table[_Mean], CLOCK_COUNT]
    less_gps: Annotated[Table[_Mean], CLOCK_COUNT]


class CodeClock(NamedTuple):
    """Against the time scale of the orbits and clocks. NaN without a satellite or a position."""

    clock: int
    """Which of the receiver's clocks it is: the first that has satellites."""
    clock_m: float
    variance_m2: float
    delay_m: float
    """The station's, which is still in `clock_m`."""


class Offsets:
    def __init__(self, delays: Delays) -> None:
        self._delays, self._own = delays, new_ref(_Offsets)
        self._own[0].delays_m[:] = delay_table_m(delays)
        for system, signal in delays.signals_ns:
            for other in np.flatnonzero(BANDS[system] == BANDS[system, signal]).tolist():
                self._own[0].has_delays[system] |= 1 << other

    def measure(
        self, observed: Observed, solution: Solution, antenna_m: Vector
    ) -> tuple[CodeClock, SystemOffsets]:
        """At the known `antenna_m`. If that is NaN, the solution's own position stands in."""
        clock, systems_s = _measure(
            self._own,
            observed.tables,
            solution.mode,
            solution.fit,
            antenna_m,
            solution.position,
            observed.station.antenna_offset_m,
        )
        return CodeClock._make(clock), systems_s

    def less_gps_s(self) -> SystemOffsets:
        """Each system's time less GPS time, with the receiver's delay between them."""
        return _less_gps_s(self._own)

    def lacking_delays(self) -> list[str]:
        """The signals that have served, and whose internal delay is not stated."""
        used = self._own[0].used_signals
        return [
            signal_label(system, signal)
            for system in POSITIONING_SYSTEMS
            for signal in range(len(SIGNAL_NAMES[system]))
            if used[system] >> signal & 1 and not self._delays.is_stated(system, signal)
        ]


def delay_table_m(delays: Delays) -> Floats:
    """By system and signal."""
    table_m = np.zeros((SYSTEM_COUNT, SIGNALS_PER_SYSTEM))
    for system in POSITIONING_SYSTEMS if delays else ():
        for signal in range(len(SIGNAL_NAMES[system])):
            table_m[system, signal] = delays.total_ns(system, signal) * 1e-9 * LIGHT_SPEED_M_S
    return table_m


@kernel
def _measure(
    own_ref: Ref[_Offsets],
    tables: Ref[EpochTables],
    mode: int,
    fit_ref: Ref[CodeFit],
    antenna_m: Vector,
    position: Ref[Position],
    antenna_offset_m: Vector,
) -> tuple[tuple[int, float, float, float], SystemOffsets]:
    own, epoch, fit = own_ref[0], tables[0], fit_ref[0]
    for clock in range(CLOCK_COUNT):
        for mean in (own.on_scale[clock], own.plain_delays[clock], own.on_broadcast[clock]):
            mean.total_m = mean.weight = 0.0
    if math.isnan(antenna_m[0]):
        antenna_m = displaced(marker_of(position[0]), antenna_offset_m)
    offset_m = subtract(antenna_m, load(epoch.origin.position_m))
    for sat in range(epoch.satellite_count):
        shift_m = dot(load(epoch.sights[sat].direction), offset_m)
        if is_used(fit, sat):
            _add_plain_range(own, epoch, mode, fit, sat, shift_m)
        elif status_in(fit, sat) == USED and not is_covered(fit.signals[sat]):
            _add_uncovered_range(own, epoch, fit, sat, shift_m)
    _average_differences(own, epoch.time_ns)
    first = 0
    while first < CLOCK_COUNT - 1 and not own.on_scale[first].weight:
        first += 1
    own.first_clock = first
    mean, delay_m = own.on_scale[first], _value_m(own.plain_delays[first])
    return (first, _value_m(mean), 1.0 / mean.weight, delay_m), _by_system_s(own.on_broadcast)


@kernel
def _add_plain_range(
    own: _Offsets, epoch: EpochTables, mode: int, fit: CodeFit, sat: int, shift_m: float
) -> None:
    ranged, clock = fit.ranges[sat], epoch.satellites[sat].receiver_clock
    first, second = ranged.primary_row, ranged.secondary_row
    second_share = computed.second_weight(epoch, first, second)
    delay_m = change_m = 0.0
    for obs, share in ((first, 1.0 - second_share), (second, second_share)):
        if obs >= 0:
            delay_m += share * _delay_m(own, epoch, obs)
            change_m += share * _less_broadcast_m(epoch, mode, sat, obs)
    clock_m, variance_m2 = ranged.misclosure_m + shift_m, ranged.variance_m2
    _add(own.on_scale[clock], clock_m, variance_m2)
    _add(own.plain_delays[clock], delay_m, variance_m2)

    is_replaced = False
    if epoch.broadcast[sat].status == USED:
        variance_m2 += 0.0 if mode == BROADCAST_MODE else epoch.broadcast[sat].variance_m2
        clock_m += change_m - delay_m
        if second >= 0 and _lacks_delay(own, epoch, first) != _lacks_delay(own, epoch, second):
            clock_m = _stated_pair_m(own, epoch, sat) + shift_m
            is_replaced = not math.isnan(clock_m)
        if not math.isnan(clock_m):
            _add(own.on_broadcast[clock], clock_m, variance_m2)
    if clock == own.first_clock or not is_replaced:
        _note_use(own, epoch, first)
        _note_use(own, epoch, second)


@kernel
def _lacks_delay(own: _Offsets, epoch: EpochTables, obs: int) -> bool:
    observation = epoch.observations[obs]
    return not own.has_delays[observation.satellite // PER_SYSTEM] >> observation.signal & 1


@kernel
def _stated_pair_m(own: _Offsets, epoch: EpochTables, sat: int) -> float:
    """Another pair's misclosure by the broadcast clock, less its delays; or NaN.

    With a delay for only one of two codes, the offset would be wrong by more than that delay.
    """
    tracked, first, second = epoch.satellites[sat], -1, -1
    system = tracked.satellite // PER_SYSTEM
    for obs in range(tracked.first_row, tracked.end_row):
        band = BANDS[system, epoch.observations[obs].signal]
        if _lacks_delay(own, epoch, obs) or code_on_band(epoch, sat, band) != obs:
            continue
        if first < 0:
            first = obs
        elif second < 0 and can_pair(system, BANDS[system, epoch.observations[first].signal], band):
            second = obs
    if second < 0:
        return math.nan
    clock_m, second_share = 0.0, computed.second_weight(epoch, first, second)
    for obs, share in ((first, 1.0 - second_share), (second, second_share)):
        code_m = computed.code_omc_m(BROADCAST_MODE, epoch, sat, obs)
        code_m -= computed.code_delay_m(BROADCAST_MODE, epoch, sat, obs)
        clock_m += share * (code_m - _delay_m(own, epoch, obs))
        _note_use(own, epoch, obs)
    return clock_m


@kernel
def _add_uncovered_range(
    own: _Offsets, epoch: EpochTables, fit: CodeFit, sat: int, shift_m: float
) -> None:
    """It has the broadcast clock already. It counts only while its system has no plain range."""
    clock, weighted = epoch.satellites[sat].receiver_clock, fit.weighted[sat]
    obs = code_on_band(epoch, sat, fit.signals[sat].primary_band)
    for other in range(epoch.satellite_count):
        if epoch.satellites[other].receiver_clock == clock and is_used(fit, other):
            return
    if obs >= 0:
        clock_m = weighted.misclosure_m + shift_m - _delay_m(own, epoch, obs)
        _note_use(own, epoch, obs)
        _add(own.on_broadcast[clock], clock_m, weighted.variance_m2)


@kernel
def _delay_m(own: _Offsets, epoch: EpochTables, obs: int) -> float:
    observation = epoch.observations[obs]
    return own.delays_m[observation.satellite // PER_SYSTEM, observation.signal]


@kernel
def _note_use(own: _Offsets, epoch: EpochTables, obs: int) -> None:
    if obs >= 0:
        observation = epoch.observations[obs]
        own.used_signals[observation.satellite // PER_SYSTEM] |= 1 << observation.signal


@kernel
def _less_broadcast_m(epoch: EpochTables, mode: int, sat: int, obs: int) -> float:
    """A code as this mode computes it, less as the broadcast does."""
    if mode == BROADCAST_MODE:
        return 0.0
    range_m = computed.computed_range_m(mode, epoch, sat, obs)
    range_m -= computed.computed_range_m(BROADCAST_MODE, epoch, sat, obs)
    delay_m = computed.code_delay_m(mode, epoch, sat, obs)
    return range_m + delay_m - computed.code_delay_m(BROADCAST_MODE, epoch, sat, obs)


@kernel
def _add(mean: _Mean, value_m: float, variance_m2: float) -> None:
    mean.total_m += value_m / variance_m2
    mean.weight += 1.0 / variance_m2


@kernel
def _value_m(mean: _Mean) -> float:
    return mean.total_m / mean.weight


@kernel
def _average_differences(own: _Offsets, time_ns: int) -> None:
    kept = math.exp(-abs(time_ns - own.time_ns) * 1e-9 / _MEMORY_S)
    own.time_ns, gps = time_ns, own.on_broadcast[GPS_CLOCK]
    for clock in range(CLOCK_COUNT):
        mean, other = own.less_gps[clock], own.on_broadcast[clock]
        difference_m = _value_m(gps) - _value_m(other)
        mean.total_m, mean.weight = kept * mean.total_m, kept * mean.weight
        if not math.isnan(difference_m):
            _add(mean, difference_m, 1.0 / gps.weight + 1.0 / other.weight)


@kernel
def _less_gps_s(own: Ref[_Offsets]) -> SystemOffsets:
    return _by_system_s(own[0].less_gps)


@kernel
def _by_system_s(means: Table[_Mean]) -> SystemOffsets:
    """BeiDou-2 serves only without BeiDou-3, since a receiver delays the two differently."""
    beidou = _BEIDOU if means[_BEIDOU].weight else BEIDOU_2_CLOCK
    return (
        _value_m(means[GPS_CLOCK]) / LIGHT_SPEED_M_S,
        _value_m(means[_GLONASS]) / LIGHT_SPEED_M_S,
        _value_m(means[_GALILEO]) / LIGHT_SPEED_M_S,
        _value_m(means[beidou]) / LIGHT_SPEED_M_S,
        _value_m(means[_QZSS]) / LIGHT_SPEED_M_S,
        _value_m(means[_NAVIC]) / LIGHT_SPEED_M_S,
    )
