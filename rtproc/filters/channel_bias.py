"""The live Kalman filter for GLONASS inter-channel code biases (Isaev and Podkorytov, 2019).

The offset between the GLONASS and GPS clocks wanders, so it is estimated afresh in each epoch, and
only differences between satellites are seen. The paper keeps a scalar filter for each satellite.
One joint filter also remembers which were seen together, and so ties the passes of a day sooner.
"""

import math
from typing import Any

import numpy as np

from rtproc.gnss.records import Event
from rtproc.gnss.results import MODES
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, satellite_name
from rtproc.gnss.signals import signal_name
from rtproc.gnss.sky import CLOCK_COUNT, USED
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Row, constant, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import dot, load

BIAS = row_type(
    time_ns="i8",
    channel="i8",
    signals=("i8", 2),
    bias_m="f8",
    variance_m2="f8",
    covariances_m2=("f8", PER_SYSTEM),
    applied="?",
    announced="?",
)

PRIOR_VARIANCES_M2 = constant([1.5**2, 3.5**2])
"""Of one code, and of an ionosphere-free pair."""
_APPLY_BELOW = 0.25
"""Of the prior variance."""
_WALK_M2_S = 1e-7
_ERROR_MEMORY_S = 1800.0
"""Orbit, ionosphere and smoothed multipath errors last about this long."""
_LONGEST_STEP_S = 60.0
_REFERENCE_VARIANCE_M2 = 3.0**2
_CLOCK, _CLOCK_VARIANCE_M2 = 0, 1e8
"""No satellite has slot zero, so the clock takes its place in the filter."""
_UNKNOWNS = 3 + CLOCK_COUNT


class ChannelBiasFilter:
    def __init__(self) -> None:
        self._tables = [np.zeros((2, PER_SYSTEM), BIAS) for _ in MODES]
        """An estimate holds only for the orbits and clocks that it was made with."""

    def table(self, mode: int) -> Array:
        """By one code or a pair, and by slot."""
        return self._tables[mode]

    def tables(self) -> dict[str, Array]:
        return {f"biases_{mode}": table for mode, table in zip(MODES, self._tables, strict=True)}

    def update(
        self, time_ns: int, mode: int, known_offset_m: Array, rows: Array, sky: Array
    ) -> list[Event]:
        """Learn from a solved epoch. The known position is relative to the origin, or NaN."""
        table = self._tables[mode]
        if not _update(table, time_ns, known_offset_m, rows, sky):
            return []
        fresh = table["applied"] & ~table["announced"]
        table["announced"] |= fresh
        events = []
        for paired, slot in np.argwhere(fresh).tolist():
            entry = _entry(MODES[mode], slot, table[paired, slot])
            text = "{satellite} {signal}: a channel bias of {bias_m:.2f} m is applied from now on."
            events.append(Event(time_ns, "bias_applied", text.format(**entry), entry))
        return events

    def estimates(self) -> list[dict[str, Any]]:
        return [
            _entry(mode, slot, table[paired, slot])
            for mode, table in zip(MODES, self._tables, strict=True)
            for paired, slot in np.argwhere(table["time_ns"] > 0).tolist()
        ]


def _entry(mode: str, slot: int, state: Row) -> dict[str, Any]:
    satellite = GLONASS * PER_SYSTEM + slot
    codes = ["C" + signal_name(satellite, signal) for signal in state.signals if signal >= 0]
    return {
        "satellite": satellite_name(satellite),
        "channel": int(state.channel),
        "signal": "+".join(codes),
        "bias_m": round(float(state.bias_m), 3),
        "sigma_m": round(math.sqrt(state.variance_m2), 3),
        "applied": bool(state.applied),
        "mode": mode,
    }


@kernel
def _state_of(table: Array, view: Row) -> Row:
    return table[int(view.secondary_row >= 0), view.satellite % PER_SYSTEM]


@kernel
def _second_signal(view: Row, rows: Array) -> int:
    return rows[view.secondary_row].signal if view.secondary_row >= 0 else -1


@kernel
def _belongs(state: Row, view: Row, rows: Array) -> bool:
    """Whether an estimate was made for the channel and codes that are in use now."""
    first = rows[view.primary_row]
    same_codes = state.signals[0] == first.signal and state.signals[1] == _second_signal(view, rows)
    return state.time_ns > 0 and state.channel == first.channel and same_codes


@kernel
def set_bias(table: Array, view: Row, rows: Array) -> None:
    """Give a GLONASS satellite, whose codes are chosen, its bias and the variance that is left."""
    state = _state_of(table, view)
    view.bias_m, view.bias_variance_m2 = math.nan, PRIOR_VARIANCES_M2[int(view.secondary_row >= 0)]
    if state.applied and _belongs(state, view, rows):
        view.bias_m, view.bias_variance_m2 = state.bias_m, state.variance_m2


@kernel
def _is_glonass_in_use(view: Row) -> bool:
    return view.status == USED and view.satellite // PER_SYSTEM == GLONASS


@kernel
def _reference_position(sky: Array, offset_m: Array, covariance: Array) -> bool:
    """A position that leans on the other systems, so that the biases do not shape it."""
    design, values_m, weights = (
        np.zeros((len(sky), _UNKNOWNS)),
        np.zeros(len(sky)),
        np.zeros(len(sky)),
    )
    others = 0
    for member in range(len(sky)):
        view = sky[member]
        if view.status == USED:
            for axis in range(3):
                design[member, axis] = -view.direction[axis]
            design[member, 3 + view.receiver_clock] = 1.0
            values_m[member] = view.misclosure_m
            weights[member] = 1.0 / (
                view.variance_m2 + _REFERENCE_VARIANCE_M2 * _is_glonass_in_use(view)
            )
            others += not _is_glonass_in_use(view)
    return others >= 4 and least_squares.solve(design, values_m, weights, offset_m, covariance) >= 0


@kernel
def _update(table: Array, time_ns: int, known_offset_m: Array, rows: Array, sky: Array) -> bool:
    """True if an estimate has become good enough to apply."""
    counts = np.zeros(2, np.int64)
    for view in sky:
        counts[int(view.secondary_row >= 0)] += _is_glonass_in_use(view)
    offset_m, covariance = np.zeros(_UNKNOWNS), np.zeros((_UNKNOWNS, _UNKNOWNS))
    for axis in range(3):
        offset_m[axis] = known_offset_m[axis]
    paired = int(counts[1] >= counts[0])  # Codes and pairs do not share a clock.
    if counts[paired] < 3 or (
        math.isnan(offset_m[0]) and not _reference_position(sky, offset_m, covariance)
    ):
        return False
    states, seen = table[paired], np.zeros(PER_SYSTEM, np.bool_)
    for view in sky:
        if _is_glonass_in_use(view) and (view.secondary_row >= 0) == paired:
            seen[view.satellite % PER_SYSTEM] = True
            if not _belongs(_state_of(table, view), view, rows):
                _start(states, view, rows, time_ns)
    size = PER_SYSTEM
    while not states[size - 1].time_ns:
        size -= 1
    _forget(states, _CLOCK, math.nan, _CLOCK_VARIANCE_M2)
    for view in sky:
        if _is_glonass_in_use(view) and (view.secondary_row >= 0) == paired:
            residual_m, variance_m2 = _residual(view, offset_m, covariance)
            _absorb(states[:size], view.satellite % PER_SYSTEM, time_ns, residual_m, variance_m2)
    return _review(states, seen, PRIOR_VARIANCES_M2[paired])


@kernel
def _forget(states: Array, slot: int, value_m: float, variance_m2: float) -> None:
    for other in range(PER_SYSTEM):
        states[slot].covariances_m2[other] = states[other].covariances_m2[slot] = 0.0
    states[slot].bias_m, states[slot].covariances_m2[slot] = value_m, variance_m2


@kernel
def _start(states: Array, view: Row, rows: Array, time_ns: int) -> None:
    slot = view.satellite % PER_SYSTEM
    state, first = states[slot], rows[view.primary_row]
    state.time_ns, state.channel = time_ns, first.channel
    state.signals[0], state.signals[1] = first.signal, _second_signal(view, rows)
    state.applied = state.announced = False
    _forget(states, slot, 0.0, PRIOR_VARIANCES_M2[int(view.secondary_row >= 0)])


@kernel
def _residual(view: Row, offset_m: Array, covariance: Array) -> tuple[float, float]:
    """The bias and clock that one satellite shows at the reference position, and its variance."""
    residual_m = view.misclosure_m + dot(load(view.direction), load(offset_m))
    variance_m2 = view.variance_m2 - view.bias_variance_m2
    for first in range(3):
        for second in range(3):
            variance_m2 += (
                view.direction[first] * covariance[first, second] * view.direction[second]
            )
    return residual_m + (0.0 if math.isnan(view.bias_m) else view.bias_m), variance_m2


@kernel
def _absorb(states: Array, slot: int, time_ns: int, residual_m: float, variance_m2: float) -> None:
    """One measurement of a satellite's bias plus the clock."""
    state, clock = states[slot], states[_CLOCK]
    elapsed_s = (time_ns - state.time_ns) * 1e-9
    state.time_ns = time_ns
    if elapsed_s <= 0.0:
        return
    state.covariances_m2[slot] += _WALK_M2_S * elapsed_s
    if math.isnan(clock.bias_m):
        clock.bias_m = residual_m
    innovation_m = residual_m - state.bias_m - clock.bias_m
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
def _review(states: Array, seen: Array, prior_m2: float) -> bool:
    """What counts is a bias against the mean of those in view: the clock takes the rest."""
    slots, means_m2, news = np.flatnonzero(seen), np.zeros(PER_SYSTEM), False
    for slot in slots:
        for other in slots:
            means_m2[slot] += states[slot].covariances_m2[other] / len(slots)
    overall_m2 = means_m2.sum() / len(slots)
    for slot in slots:
        state = states[slot]
        state.variance_m2 = state.covariances_m2[slot] - 2.0 * means_m2[slot] + overall_m2
        if not state.applied and state.variance_m2 < _APPLY_BELOW * prior_m2:
            state.applied = news = True
    return news
