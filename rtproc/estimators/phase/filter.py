"""A Kalman filter on uncombined code and phase, for every band and system.

    range = slope . position + clock + troposphere + range error + satellite's clock error
    code  = range + factor * I + code delay + code error + detour + noise
    phase = range - factor * I + ambiguity + noise

Both are observed minus computed: as they are for PPP, and less the base's for RTK. The states are
the antenna's position; a clock for each system; the zenith delay with its two gradients; the
receiver's delay for each code signal; for each satellite its slant ionosphere I and its errors; a
float ambiguity for each arc; and two errors that all satellites share: the size of the detours,
and a part of I. Clocks are white noise, and so is the position unless it stands. See
docs/methods-ppp.md.
"""

import math
from typing import Annotated

from rtproc.estimators.phase import states as book
from rtproc.estimators.phase.measurements import (
    MOST_CARRIERS,
    MOST_PATHS,
    Carrier,
    Measurements,
    Path,
)
from rtproc.estimators.phase.states import MOST_STATES, PERMANENT, ZENITH, States
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row, Table
from rtproc.numerics.sparse_kalman import (
    GROUP,
    Equation,
    absorb,
    add_term,
    predicted,
    predicted_variance,
)

LEAST_SATELLITES = 4
"""With a phase, for a position."""
_LIMIT_SIGMAS = 4.5
"""On a residual over its own sigma, which is Baarda's w-test."""
_DOUBT_SQUARES = 6.0
"""With few satellites, one fault fails several tests almost equally. All within this much of the
worst go with it, since each is at least a twentieth as likely to be the cause.
"""
_LEAST_REDUNDANCY = 1e-4
"""Below this share of its variance, a residual is only rounding."""


class PathPlaces(Row):
    clock: int
    range_error: int
    clock_error: int  # Like the next, -1 if it has none.
    code_error: int
    ionosphere: int


class CarrierPlaces(Row):
    """-1 for what it lacks."""

    code_delay: int
    ambiguity: int
    is_old: bool  # Its ambiguity goes on from an earlier epoch.


class Source(Row):
    """Of an equation."""

    carrier: int
    is_phase: bool
    is_rejected: bool
    error_m2: float
    redundancy: float  # The share of an error in it that shows in its residual.
    squares: float  # Of its residual over that one's sigma.


class Filter(Row):
    is_static: bool
    states: States
    # Of the latest epoch.
    detour: int
    model_error: int
    paths: Annotated[Table[PathPlaces], MOST_PATHS]
    carriers: Annotated[Table[CarrierPlaces], MOST_CARRIERS]
    count: int
    equations: Annotated[Table[Equation], 2 * MOST_CARRIERS]
    sources: Annotated[Table[Source], 2 * MOST_CARRIERS]
    predicted_values: Annotated[Floats, MOST_STATES]
    predicted_variances: Annotated[Floats, MOST_STATES]
    # Room for the work.
    clock: Equation
    gains: Annotated[Floats, GROUP, MOST_STATES]


@kernel
def update(own: Filter, measured: Measurements) -> int:
    """One epoch. Returns the number of satellites that have a phase in it."""
    states = own.states
    book.advance(states, measured, own.is_static)
    _find_states(own, measured)
    # A new state takes its value from its first equation. So the clocks start from the phases
    # that go on, and a new ambiguity from the clock.
    own.count = 0
    _add_phases(own, measured, False)
    _add_codes(own, measured)
    _add_phases(own, measured, True)
    for place in range(states.count):
        own.predicted_values[place] = states.values[place]
        own.predicted_variances[place] = states.covariance[place, place]
    absorb(own.equations[: own.count], states.values, states.covariance, states.count, own.gains)
    _reject_misfits(own)
    _free_jumped_delays(own)
    if math.isnan(states.values[0]):  # Only a damaged checkpoint can do that.
        book.clear(states)
        return 0
    count = _satellites_with_phase(own, measured)
    states.has_position |= count >= LEAST_SATELLITES
    return count


@kernel
def _satellites_with_phase(own: Filter, measured: Measurements) -> int:
    count, last_path = 0, -1
    for number in range(measured.carrier_count):
        if own.carriers[number].ambiguity >= 0 and measured.carriers[number].path != last_path:
            count, last_path = count + 1, measured.carriers[number].path
    return count


@kernel
def _find_states(own: Filter, measured: Measurements) -> None:
    states = own.states
    own.detour = book.find_process(states, book.DETOUR, 0, measured.detour)
    own.model_error = book.find_process(states, book.MODEL_ERROR, 0, measured.model_error)
    for number in range(measured.path_count):
        _find_path_states(states, measured.paths[number], own.paths[number])
    for number in range(measured.carrier_count):
        carrier, found = measured.carriers[number], own.carriers[number]
        path, places = measured.paths[carrier.path], own.paths[carrier.path]
        found.code_delay = found.ambiguity = -1
        if min(places.clock, places.range_error, places.ionosphere) < 0:
            continue
        if not math.isnan(carrier.code_m):
            found.code_delay = book.find_delay(
                states, book.CODE_DELAY, path, carrier.code_signal, carrier.base_signal
            )
        if found.code_delay >= 0:
            states.keys[found.code_delay].walk_m2_s = measured.code_delay_walk_m2_s
        if not math.isnan(carrier.phase_m):
            found.ambiguity = _find_ambiguity(states, path, carrier)
            found.is_old = found.ambiguity >= 0 and not states.keys[found.ambiguity].is_new


@kernel
def _find_path_states(states: States, path: Path, places: PathPlaces) -> None:
    satellite = path.satellite
    places.clock = book.find_delay(states, book.CLOCK, path, -1, -1)
    places.range_error = book.find_process(states, book.RANGE_ERROR, satellite, path.range_error)
    places.ionosphere = book.find_process(states, book.IONOSPHERE, satellite, path.ionosphere)
    places.clock_error = book.find_process(states, book.CLOCK_ERROR, satellite, path.clock_error)
    places.code_error = book.find_process(states, book.CODE_ERROR, satellite, path.code_error)


@kernel
def _find_ambiguity(states: States, path: Path, carrier: Carrier) -> int:
    place = book.find(
        states,
        book.AMBIGUITY,
        path.satellite,
        path.clock,
        carrier.phase_signal,
        carrier.base_signal,
    )
    if place >= 0:
        key = states.keys[place]
        if key.arc_ns != carrier.arc_ns:
            book.restart(states, place)
        key.arc_ns, key.walk_m2_s = carrier.arc_ns, carrier.walk_m2_s
    return place


@kernel
def _add_phases(own: Filter, measured: Measurements, are_new: bool) -> None:
    for number in range(measured.carrier_count):
        carrier, place = measured.carriers[number], own.carriers[number].ambiguity
        if place >= 0 and own.states.keys[place].is_new == are_new:
            equation = _begin_equation(own, measured, number, True)
            add_term(equation, place, 1.0)
            equation.value, equation.variance = carrier.phase_m, carrier.phase_variance_m2
            _start_new_states(own.states, equation)


@kernel
def _add_codes(own: Filter, measured: Measurements) -> None:
    for number in range(measured.carrier_count):
        carrier, place = measured.carriers[number], own.carriers[number].code_delay
        if place >= 0 and carrier.code_variance_m2 < math.inf:
            equation = _begin_equation(own, measured, number, False)
            add_term(equation, place, 1.0)
            if own.paths[carrier.path].code_error >= 0:
                add_term(equation, own.paths[carrier.path].code_error, 1.0)
            if carrier.detour_m and own.detour >= 0:
                add_term(equation, own.detour, carrier.detour_m)
            equation.value, equation.variance = carrier.code_m, carrier.code_variance_m2
            _start_new_states(own.states, equation)


@kernel
def _begin_equation(own: Filter, measured: Measurements, number: int, is_phase: bool) -> Equation:
    """With the terms that code and phase share."""
    carrier = measured.carriers[number]
    equation, source = own.equations[own.count], own.sources[own.count]
    path, places = measured.paths[carrier.path], own.paths[carrier.path]
    own.count += 1
    source.carrier, source.is_phase, source.is_rejected = number, is_phase, False
    source.error_m2 = carrier.phase_error_m2 if is_phase else carrier.code_error_m2
    equation.count = 0
    for axis in range(3):
        add_term(equation, axis, path.slope[axis])
        if path.troposphere[axis]:
            add_term(equation, ZENITH + axis, path.troposphere[axis])
    add_term(equation, places.clock, 1.0)
    add_term(equation, places.range_error, 1.0)
    if places.clock_error >= 0:
        add_term(equation, places.clock_error, 1.0)
    factor = -carrier.ionosphere_factor if is_phase else carrier.ionosphere_factor
    add_term(equation, places.ionosphere, factor)
    if path.model_error_m and own.model_error >= 0:
        add_term(equation, own.model_error, factor * path.model_error_m)
    return equation


@kernel
def _start_new_states(states: States, equation: Equation) -> None:
    """The first takes up the whole misfit. Each has a coefficient of one."""
    for place in equation.places[: equation.count]:
        if place >= PERMANENT and states.keys[place].is_new:
            states.keys[place].is_new = False
            states.values[place] += equation.value - predicted(equation, states.values)


@kernel
def _reject_misfits(own: Filter) -> None:
    for _ in range(own.count):
        worst_squares = _test_residuals(own)
        if not worst_squares > _LIMIT_SIGMAS**2:
            break
        least_squares = max(worst_squares - _DOUBT_SQUARES, _LIMIT_SIGMAS**2)
        for number in range(own.count):
            if own.sources[number].squares >= least_squares and not own.sources[number].is_rejected:
                _reject(own, number)


@kernel
def _free_jumped_delays(own: Filter) -> None:
    """If most codes misfit, they have jumped against the phases, and would never fit again."""
    codes = rejected = 0
    for source in own.sources[: own.count]:
        codes += not source.is_phase
        rejected += source.is_rejected and not source.is_phase
    if rejected >= LEAST_SATELLITES and 2 * rejected > codes:
        for place in range(PERMANENT, own.states.count):
            if own.states.keys[place].kind == book.CODE_DELAY:
                book.restart(own.states, place)


@kernel
def _test_residuals(own: Filter) -> float:
    """Returns the largest `squares` of the equations that are still in."""
    worst_squares = 0.0
    for number in range(own.count):
        equation, source = own.equations[number], own.sources[number]
        if source.is_rejected:
            continue
        residual_m = equation.value - predicted(equation, own.states.values)
        explained = predicted_variance(equation, own.states.covariance) / equation.variance
        source.redundancy = source.squares = 0.0
        if 1.0 - explained > _LEAST_REDUNDANCY:
            source.redundancy = 1.0 - explained
            source.squares = residual_m**2 / (source.error_m2 * source.redundancy)
        if source.squares > worst_squares:
            worst_squares = source.squares
    return worst_squares


@kernel
def _reject(own: Filter, number: int) -> None:
    """Take an equation back. A phase then starts a new ambiguity, since it may have slipped."""
    states, equation, source = own.states, own.equations[number], own.sources[number]
    source.is_rejected = True
    alone = own.equations[number : number + 1]
    equation.variance = -equation.variance
    absorb(alone, states.values, states.covariance, states.count, own.gains)
    equation.variance = -equation.variance
    if source.is_phase:
        book.restart(states, own.carriers[source.carrier].ambiguity)
        _start_new_states(states, equation)
        absorb(alone, states.values, states.covariance, states.count, own.gains)
