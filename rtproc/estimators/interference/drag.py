"""Holds each system's own solution against what no spoofer controls.

    time:      the system's clock - the atomic clock's free run at its former rate
    place:     the system's position - that of an antenna which is known to stand
    systems:   one system's position and clock - another's

Each of these is a `Departure`, which should stay put.
"""

import math
from typing import Annotated, NamedTuple

from rtproc.estimators.interference import departure as departures
from rtproc.estimators.interference.departure import ZERO, Departure, Limits, Reading
from rtproc.estimators.interference.fits import Fit, Fits
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.receiver_clocks import CLOCK_COUNT
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row, Table
from rtproc.numerics.vectors import NOWHERE, load, norm, store, subtract

_SLOWEST_M_S = 0.025
"""A standing antenna's displacement errs by millimetres a second, or a centimetre in a storm."""
_LEAST_DRAG_M = 2.0
_TIME_LIMITS = Limits(3e-10 * LIGHT_SPEED_M_S, 10e-9 * LIGHT_SPEED_M_S, 500e-9 * LIGHT_SPEED_M_S)
"""A working rubidium's frequency jumps by 1e-11 or so, and a slipped cycle of a 5 MHz reference is
200 ns. Smaller faults are left to the clock's monitor."""
_PLACE_LIMITS = Limits(_SLOWEST_M_S, _LEAST_DRAG_M, 50.0)
"""A storm in the ionosphere moves a fix from one frequency by some 30 m."""
_UNMARKED_LIMITS = Limits(_SLOWEST_M_S, _LEAST_DRAG_M, math.inf)
"""Without a marker, an antenna that turns up elsewhere has simply been taken there."""
_SYSTEM_LIMITS = Limits(_SLOWEST_M_S, _LEAST_DRAG_M, 150.0)
"""Reflections in a street can move a system's solution by 100 m and leave it consistent."""
_MARKER_WITHIN_M = 20.0
"""A marker that no solution has come this near is a mistake, and no reference."""
_STANDING_S, _DRIVING_M_S = 120.0, 1.0
"""An atomic clock that has stood this long is taken for a station's, until it drives off."""
_RATE_MEMORY_S = 600.0
_RESTART_S = 15.0
"""After a longer gap the receiver may have restarted, with other clock offsets."""
_MILLISECOND_M = 1e-3 * LIGHT_SPEED_M_S


class Known(NamedTuple):
    """What the rest of the engine knows."""

    antenna_m: Vector
    """Stated or surveyed, or NaN."""
    is_static: bool
    """The user says so."""
    atomic_rate_m_s: float
    """NaN unless the clock is atomic just now."""
    has_lost_reference: bool
    """The clock has become as unsteady as a quartz, which a drag does not explain."""
    is_clock_free: bool
    """A fast drag leads to that verdict too, once the monitor's half hour of distrust is over."""


class _Pair(Row):
    position: Departure
    clock: Departure


class _System(Row):
    time: Departure
    place: Departure
    pairs: Annotated[Table[_Pair], CLOCK_COUNT]  # With each later system.


class Drags(Row):
    systems: Annotated[Table[_System], CLOCK_COUNT]
    span_s: float
    # The atomic clock's free run.
    has_clock: bool
    clock_m: float
    rate_m_s: float
    # Why the antenna is taken to stand.
    has_marker: bool
    marker_m: Annotated[Floats, 3]
    has_stood: bool
    still_s: float


@kernel
def watch_drags(drags: Drags, fits: Fits, known: Known, time_ns: int, span_s: float) -> bool:
    """Returns whether anything has departed."""
    now = (time_ns, span_s)
    if span_s > drags.span_s + _RESTART_S:
        _forget_offsets(drags)
    drags.span_s = min(span_s, 2.0 * drags.span_s + _RESTART_S)
    has_departed = _watch_time(drags, fits, known, now)
    has_departed |= _watch_place(drags, fits, known, now)
    return _watch_systems(drags, fits, now) or has_departed


@kernel
def _forget_offsets(drags: Drags) -> None:
    for clock in range(CLOCK_COUNT):
        system = drags.systems[clock]
        system.time.learnt_s = 0.0
        for other in range(CLOCK_COUNT):
            system.pairs[other].clock.learnt_s = 0.0


@kernel
def _without_milliseconds(value_m: float) -> float:
    """A receiver may step its clock by whole milliseconds."""
    return value_m - _MILLISECOND_M * math.floor(value_m / _MILLISECOND_M + 0.5)


@kernel
def _place_of(fit: Fit) -> Reading:
    return Reading(load(fit.position_m), fit.position_sigma_m)


@kernel
def _watch_time(drags: Drags, fits: Fits, known: Known, now: tuple[int, float]) -> bool:
    time_ns, span_s = now
    is_atomic = not math.isnan(known.atomic_rate_m_s)
    if not drags.has_clock:
        if is_atomic:
            drags.has_clock, drags.rate_m_s = True, known.atomic_rate_m_s
            for clock in range(CLOCK_COUNT):
                departures.forget(drags.systems[clock].time)
        return False
    drags.clock_m += drags.rate_m_s * span_s
    is_suspect = has_departed = is_given_up = False
    for clock in range(CLOCK_COUNT):
        time, step, code = drags.systems[clock].time, fits.by_phase[clock], fits.by_code[clock]
        is_given_up |= departures.is_given_up(time, time_ns)
        step_m = _without_milliseconds(step.clock_m) - drags.rate_m_s * span_s
        usual_m = time.usual_m[0]
        code_m = usual_m + _without_milliseconds(code.clock_m - drags.clock_m - usual_m)
        departures.follow(
            time,
            _TIME_LIMITS,
            now,
            Reading((step_m, 0.0, 0.0), step.clock_sigma_m),
            Reading((code_m, 0.0, 0.0), code.clock_sigma_m),
            NOWHERE,
        )
        is_suspect |= departures.is_suspect(time)
        has_departed |= departures.is_current(time, time_ns)
    if is_given_up or known.has_lost_reference or (known.is_clock_free and not is_suspect):
        drags.has_clock = False
    elif is_atomic and not is_suspect:
        share = min(span_s / _RATE_MEMORY_S, 1.0)
        drags.rate_m_s += share * (known.atomic_rate_m_s - drags.rate_m_s)
    return has_departed and drags.has_clock


@kernel
def _watch_place(drags: Drags, fits: Fits, known: Known, now: tuple[int, float]) -> bool:
    time_ns, span_s = now
    _note_stillness(drags, fits, known, span_s)
    is_said = drags.has_marker or known.is_static
    limits = _PLACE_LIMITS if is_said else _UNMARKED_LIMITS
    anchor_m = load(drags.marker_m) if drags.has_marker else NOWHERE
    has_departed = is_given_up = is_at_marker = False
    for clock in range(CLOCK_COUNT):
        is_given_up |= departures.is_given_up(drags.systems[clock].place, time_ns)
    if is_given_up:
        drags.has_marker = drags.has_stood = False
    for clock in range(CLOCK_COUNT):
        place, code = drags.systems[clock].place, _place_of(fits.by_code[clock])
        if (is_said or drags.has_stood) and not is_given_up:
            departures.follow(place, limits, now, _place_of(fits.by_phase[clock]), code, anchor_m)
        else:
            departures.forget(place)
        has_departed |= departures.is_current(place, time_ns)
        distance_m = norm(subtract(code.value_m, known.antenna_m))
        is_at_marker |= distance_m < _MARKER_WITHIN_M and not math.isnan(code.sigma_m)
    # The marker is kept, since the engine stops trusting it when the fixes leave it.
    if is_at_marker and not has_departed:
        drags.has_marker = True
        store(drags.marker_m, known.antenna_m)
    return has_departed


@kernel
def _note_stillness(drags: Drags, fits: Fits, known: Known, span_s: float) -> None:
    for clock in range(CLOCK_COUNT):
        step = _place_of(fits.by_phase[clock])
        if not math.isnan(step.sigma_m):
            is_moving = departures.is_moving(step, _SLOWEST_M_S, span_s)
            drags.still_s = 0.0 if is_moving else drags.still_s + span_s
            if drags.still_s >= _STANDING_S and not math.isnan(known.atomic_rate_m_s):
                drags.has_stood = True
            elif departures.is_moving(step, _DRIVING_M_S, span_s):
                drags.has_stood = False
            return


@kernel
def _watch_systems(drags: Drags, fits: Fits, now: tuple[int, float]) -> bool:
    has_departed = False
    for first in range(CLOCK_COUNT):
        for second in range(first + 1, CLOCK_COUNT):
            pair = drags.systems[first].pairs[second]
            moved, ticked = _difference(fits.by_phase[first], fits.by_phase[second])
            apart, offset = _difference(fits.by_code[first], fits.by_code[second])
            is_unseen = math.isnan(moved.sigma_m) and math.isnan(apart.sigma_m)
            if is_unseen and not (pair.position.opened_ns or pair.clock.opened_ns):
                continue
            departures.follow(pair.position, _SYSTEM_LIMITS, now, moved, apart, ZERO)
            departures.follow(pair.clock, _SYSTEM_LIMITS, now, ticked, offset, NOWHERE)
            has_departed |= pair.position.opened_ns != 0 or pair.clock.opened_ns != 0
    return has_departed


@kernel
def _difference(first: Fit, second: Fit) -> tuple[Reading, Reading]:
    """Of their positions, and of their clocks."""
    return (
        Reading(
            subtract(load(first.position_m), load(second.position_m)),
            math.sqrt(first.position_sigma_m**2 + second.position_sigma_m**2),
        ),
        Reading(
            (_without_milliseconds(first.clock_m - second.clock_m), 0.0, 0.0),
            math.sqrt(first.clock_sigma_m**2 + second.clock_sigma_m**2),
        ),
    )
