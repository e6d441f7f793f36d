"""The live Kalman filter for GLONASS inter-channel code biases (Isaev and Podkorytov, 2019, 3-6).

    misclosure + direction . reference position = channel bias + GLONASS receiver clock + noise

The reference position is the known one, or else one that leans on the other systems. The states
are a bias for each satellite, and the clock. The clock wanders, so it is estimated afresh in each
epoch, and only differences between satellites are seen.

The paper keeps a scalar filter for each satellite. One joint filter also remembers which were seen
together, and so ties the passes of a day sooner.
"""

import math
from typing import Annotated, Any

import numpy as np

from rtproc.estimators.position import CodeFit, CodeRange, Solution, is_used
from rtproc.frontend.records import Observed
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.modes import MODES
from rtproc.gnss.receiver_clocks import CLOCK_COUNT
from rtproc.gnss.records import Event
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, satellite_name
from rtproc.gnss.signals import signal_name
from rtproc.gnss.stored_state import GLONASS_SLOTS, StoredState, StoredTable
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Vector, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row, Table, Table2D, sparse_table_2d
from rtproc.numerics.vectors import dot, load, store, subtract


class ChannelBias(Row):
    time_ns: int
    channel: int
    first_signal: int
    second_signal: int  # -1 for a single code.
    bias_m: float
    variance_m2: float  # Against the mean of the satellites in view.
    covariances_m2: Annotated[Floats, PER_SYSTEM]  # By slot number.
    applied: bool
    announced: bool


_KINDS = ("single", "pair")
"""A code's bias and an ionosphere-free pair's share no clock, so each kind has its own filter."""
_SINGLE, _PAIR = range(len(_KINDS))
_PRIOR_VARIANCES_M2 = constant([1.5**2, 3.5**2])
"""By kind. Real receivers spread by about this much."""
_APPLY_BELOW = 0.25
"""Of the prior variance: an estimate is applied once it has halved the sigma."""
_WALK_M2_S = 1e-7
"""9 cm in a day, for temperature and ageing."""
_ERROR_MEMORY_S = 1800.0
"""Orbit, ionosphere and smoothed multipath errors last about this long."""
_LONGEST_STEP_S = 60.0
"""A sample after a gap counts for no more than this."""
_REFERENCE_VARIANCE_M2 = 3.0**2
"""Added to GLONASS in the reference position, so that the biases do not shape it."""
_LEAST_GLONASS, _LEAST_OTHERS = 3, 4
_CLOCK, _CLOCK_VARIANCE_M2 = 0, 1e8
"""No satellite has slot zero, so the clock takes its place in the filter."""
_UNKNOWNS = 3 + CLOCK_COUNT


class LiveBiases:
    def __init__(self) -> None:
        self._tables = [sparse_table_2d(ChannelBias, (len(_KINDS), PER_SYSTEM)) for _ in MODES]
        """An estimate holds only for the orbits and clocks that it was made with."""

    def table(self, mode: int) -> Table2D[ChannelBias]:
        """By kind and slot."""
        return self._tables[mode]

    def stored_state(self) -> StoredState:
        return {
            f"biases_{mode}": StoredTable(
                table, (_KINDS, GLONASS_SLOTS), ("first_signal", "second_signal")
            )
            for mode, table in zip(MODES, self._tables, strict=True)
        }

    def update(self, observed: Observed, solution: Solution, antenna_m: Vector) -> list[Event]:
        """`antenna_m` is the known position, or NaN."""
        table = self._tables[solution.mode]
        if not _update(table, observed.tables, solution.fit, antenna_m):
            return []
        events = []
        for kind, slot in np.argwhere(table["applied"] & ~table["announced"]).tolist():
            table[kind, slot].announced = True
            entry = _entry(MODES[solution.mode], slot, table[kind, slot])
            text = "{satellite} {signal}: a channel bias of {bias_m:.2f} m is applied from now on."
            events.append(Event(observed.time_ns, "bias_applied", text.format(**entry), entry))
        return events

    def estimates(self) -> list[dict[str, Any]]:
        return [
            _entry(mode, slot, table[kind, slot])
            for mode, table in zip(MODES, self._tables, strict=True)
            for kind, slot in np.argwhere(table["time_ns"] > 0).tolist()
        ]


def _entry(mode: str, slot: int, state: ChannelBias) -> dict[str, Any]:
    satellite, signals = GLONASS * PER_SYSTEM + slot, (state.first_signal, state.second_signal)
    return {
        "satellite": satellite_name(satellite),
        "channel": int(state.channel),
        "signal": "+".join("C" + signal_name(satellite, each) for each in signals if each >= 0),
        "bias_m": round(float(state.bias_m), 3),
        "sigma_m": round(math.sqrt(state.variance_m2), 3),
        "applied": bool(state.applied),
        "mode": mode,
    }


@kernel
def _kind(ranged: CodeRange) -> int:
    return _PAIR if ranged.secondary_row >= 0 else _SINGLE


@kernel
def prior_variance_m2(ranged: CodeRange) -> float:
    return _PRIOR_VARIANCES_M2[_kind(ranged)]


@kernel
def _slot(ranged: CodeRange, epoch: EpochTables) -> int:
    return epoch.observations[ranged.primary_row].satellite % PER_SYSTEM


@kernel
def _second_signal(ranged: CodeRange, epoch: EpochTables) -> int:
    return epoch.observations[ranged.secondary_row].signal if ranged.secondary_row >= 0 else -1


@kernel
def _belongs(state: ChannelBias, ranged: CodeRange, epoch: EpochTables) -> bool:
    """Whether an estimate was made for the channel and codes that are in use now."""
    first = epoch.observations[ranged.primary_row]
    same_codes = state.first_signal == first.signal and state.second_signal == _second_signal(
        ranged, epoch
    )
    return state.time_ns > 0 and state.channel == first.channel and same_codes


@kernel
def live_bias(
    table: Table2D[ChannelBias], ranged: CodeRange, epoch: EpochTables
) -> tuple[float, float]:
    """Of a GLONASS range whose codes are chosen: its bias or NaN, and the variance that is left."""
    state = table[_kind(ranged), _slot(ranged, epoch)]
    if state.applied and _belongs(state, ranged, epoch):
        return state.bias_m, state.variance_m2
    return math.nan, prior_variance_m2(ranged)


@kernel
def _is_glonass_in_use(epoch: EpochTables, fit: CodeFit, sat: int) -> bool:
    return epoch.satellites[sat].satellite // PER_SYSTEM == GLONASS and is_used(fit, sat)


@kernel
def _update(
    table: Table2D[ChannelBias], tables: Ref[EpochTables], fit_ref: Ref[CodeFit], antenna_m: Vector
) -> bool:
    """True if an estimate has become good enough to apply."""
    epoch, fit = tables[0], fit_ref[0]
    kind, sats = _commonest_kind(epoch, fit)
    if len(sats) < _LEAST_GLONASS:
        return False
    offset_m, covariance = np.zeros(_UNKNOWNS), np.zeros((_UNKNOWNS, _UNKNOWNS))
    store(offset_m, subtract(antenna_m, load(epoch.origin.position_m)))
    if math.isnan(offset_m[0]) and not _reference_position(epoch, fit, offset_m, covariance):
        return False

    states, slots = table[kind], np.empty(len(sats), np.int64)
    for number, sat in enumerate(sats):
        ranged = fit.ranges[sat]
        slots[number] = _slot(ranged, epoch)
        if not _belongs(states[slots[number]], ranged, epoch):
            _start(states, ranged, epoch)
    size = PER_SYSTEM
    while not states[size - 1].time_ns:
        size -= 1
    _forget(states, _CLOCK, math.nan, _CLOCK_VARIANCE_M2)
    for number, sat in enumerate(sats):
        direction = load(epoch.sights[sat].direction)
        value_m, variance_m2 = _measurement(fit.ranges[sat], direction, offset_m, covariance)
        _absorb(states[:size], slots[number], epoch.time_ns, value_m, variance_m2)
    return _review(states, slots, _PRIOR_VARIANCES_M2[kind])


@kernel
def _commonest_kind(epoch: EpochTables, fit: CodeFit) -> tuple[int, Array]:
    """Among the GLONASS satellites in use; and those that are of it."""
    sats, counts = (
        np.empty((len(_KINDS), epoch.satellite_count), np.int64),
        np.zeros(len(_KINDS), np.int64),
    )
    for sat in range(epoch.satellite_count):
        if _is_glonass_in_use(epoch, fit, sat):
            kind = _kind(fit.ranges[sat])
            sats[kind, counts[kind]] = sat
            counts[kind] += 1
    kind = _PAIR if counts[_PAIR] >= counts[_SINGLE] else _SINGLE
    return kind, sats[kind][: counts[kind]]


@kernel
def _reference_position(
    epoch: EpochTables, fit: CodeFit, offset_m: Array, covariance: Array
) -> bool:
    count, others = epoch.satellite_count, 0
    design, values_m, weights = np.zeros((count, _UNKNOWNS)), np.zeros(count), np.zeros(count)
    for sat in range(count):
        if is_used(fit, sat):
            for axis in range(3):
                design[sat, axis] = -epoch.sights[sat].direction[axis]
            design[sat, 3 + epoch.satellites[sat].receiver_clock] = 1.0
            is_glonass = _is_glonass_in_use(epoch, fit, sat)
            values_m[sat] = fit.ranges[sat].misclosure_m
            weights[sat] = 1.0 / (fit.ranges[sat].variance_m2 + _REFERENCE_VARIANCE_M2 * is_glonass)
            others += not is_glonass
    return (
        others >= _LEAST_OTHERS
        and least_squares.solve(design, values_m, weights, offset_m, covariance) >= 0
    )


@kernel
def _forget(states: Table[ChannelBias], slot: int, value_m: float, variance_m2: float) -> None:
    for other in range(PER_SYSTEM):
        if states[other].time_ns or other == _CLOCK:
            states[slot].covariances_m2[other] = states[other].covariances_m2[slot] = 0.0
    states[slot].bias_m, states[slot].covariances_m2[slot] = value_m, variance_m2


@kernel
def _start(states: Table[ChannelBias], ranged: CodeRange, epoch: EpochTables) -> None:
    slot, first = _slot(ranged, epoch), epoch.observations[ranged.primary_row]
    state = states[slot]
    state.time_ns, state.channel = epoch.time_ns, first.channel
    state.first_signal, state.second_signal = first.signal, _second_signal(ranged, epoch)
    state.applied = state.announced = False
    _forget(states, slot, 0.0, prior_variance_m2(ranged))


@kernel
def _measurement(
    ranged: CodeRange, direction: Vector, offset_m: Array, covariance: Array
) -> tuple[float, float]:
    """The bias and clock that one satellite shows at the reference position, and its variance."""
    value_m = ranged.misclosure_m + dot(direction, load(offset_m))
    variance_m2 = ranged.variance_m2 - ranged.bias_variance_m2
    for first in range(3):
        for second in range(3):
            variance_m2 += direction[first] * covariance[first, second] * direction[second]
    return value_m + (0.0 if math.isnan(ranged.bias_m) else ranged.bias_m), variance_m2


@kernel
def _absorb(
    states: Table[ChannelBias], slot: int, time_ns: int, value_m: float, variance_m2: float
) -> None:
    """One measurement of a satellite's bias plus the clock."""
    state, clock = states[slot], states[_CLOCK]
    elapsed_s = (time_ns - state.time_ns) * 1e-9
    state.time_ns = time_ns
    if elapsed_s <= 0.0:
        return
    state.covariances_m2[slot] += _WALK_M2_S * elapsed_s
    if math.isnan(clock.bias_m):
        clock.bias_m = value_m
    innovation_m = value_m - state.bias_m - clock.bias_m
    cross_m2 = np.empty(len(states))
    for other in range(len(states)):
        cross_m2[other] = state.covariances_m2[other] + clock.covariances_m2[other]
    share = min(elapsed_s, _LONGEST_STEP_S) / _ERROR_MEMORY_S  # Of one independent sample.
    total_m2 = cross_m2[slot] + cross_m2[_CLOCK] + variance_m2 / share
    for first in range(len(states)):
        gain, covariances_m2 = cross_m2[first] / total_m2, states[first].covariances_m2
        states[first].bias_m += gain * innovation_m
        for second in range(len(states)):
            covariances_m2[second] -= gain * cross_m2[second]


@kernel
def _review(states: Table[ChannelBias], slots: Array, prior_m2: float) -> bool:
    """What counts is a bias against the mean of those in view: the clock takes the rest."""
    with_mean_m2, of_mean_m2, has_news = np.zeros(len(slots)), 0.0, False
    for number, slot in enumerate(slots):
        for other in slots:
            with_mean_m2[number] += states[slot].covariances_m2[other] / len(slots)
        of_mean_m2 += with_mean_m2[number]
    of_mean_m2 /= len(slots)
    for number, slot in enumerate(slots):
        state = states[slot]
        state.variance_m2 = state.covariances_m2[slot] - 2.0 * with_mean_m2[number] + of_mean_m2
        if not state.applied and state.variance_m2 < _APPLY_BELOW * prior_m2:
            state.applied = has_news = True
    return has_news
