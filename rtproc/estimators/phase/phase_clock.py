"""The receiver's clock as the phase filter's carrier phases alone give it.

Phases show only the sum of a clock and the ambiguities, so the clock's state has an arbitrary
datum. Left alone, that datum would move with the filter's view of the ionosphere. It is therefore
held at the mean of the clocks that have been given so far, in which converged epochs count most.
The codes then move the code delays, and not this clock.
"""

import math

from rtproc.estimators.phase.filter import LEAST_SATELLITES, Filter, update
from rtproc.estimators.phase.measurements import Measurements
from rtproc.estimators.phase.report import form_clock
from rtproc.estimators.phase.states import ZENITH, States, copy_states
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row
from rtproc.numerics.sparse_kalman import absorb, predicted
from rtproc.numerics.vectors import dot, load

_DATUM_FACTOR = 100.0**2
"""On the clock's variance. The datum is held so loosely that nothing measurable is affected."""
_ZENITH_FACTOR = 2.0
"""An error of the zenith delay goes into the clock by the usual mapping."""
_CODE_LIMIT_SIGMAS = 5.0
_LEAST_OLD_PHASES = 4
"""Two satellites carry the datum, and check each other."""
_MOVED_SHARE = 0.3
"""If so many of the phases misfit at once, the antenna is not where it was."""


class PhaseClock(Row):
    clock: int  # Which of the receiver's clocks it is.
    clock_m: float  # NaN without one.
    code_clock_m: float  # By this epoch's plain codes, which makes it absolute.
    code_variance_m2: float
    variance_m2: float  # What the errors of the height and the troposphere give it.
    runs_on: bool  # It has the datum of the epoch before.


@kernel
def follow(
    own: Filter, spare: States, measured: Measurements, wanted: int, result: PhaseClock
) -> None:
    """Run the filter through an epoch. `spare` is room for a copy of its states."""
    had_clock = result.clock == wanted and not math.isnan(result.clock_m)
    result.clock, result.runs_on = wanted, False
    result.clock_m = result.code_clock_m = math.nan
    if _update_standing(own, spare, measured) < LEAST_SATELLITES:
        return
    clock, states = own.clock, own.states
    form_clock(own, measured, wanted, clock)
    if not clock.count:
        return
    _average_codes(own, measured, predicted(clock, states.values), result)
    result.clock_m = states.values[clock.places[0]]
    result.variance_m2 = _variance_m2(own, measured)
    result.runs_on = had_clock and _old_phases(own, measured, wanted) >= _LEAST_OLD_PHASES
    _hold_datum(own, result)


@kernel
def _update_standing(own: Filter, spare: States, measured: Measurements) -> int:
    """With the position held, if the antenna seems to have stood and the phases bear that out."""
    own.is_static = True
    if measured.stood_s > 0.0 and own.states.count and own.states.has_position:
        copy_states(own.states, spare)
        count = update(own, measured)
        if not _do_phases_misfit(own):
            return count
        copy_states(spare, own.states)
    own.states.has_position = False
    return update(own, measured)


@kernel
def _do_phases_misfit(own: Filter) -> bool:
    phases = rejected = 0
    for source in own.sources[: own.count]:
        phases += source.is_phase
        rejected += source.is_phase and source.is_rejected
    return rejected > _MOVED_SHARE * phases


@kernel
def _old_phases(own: Filter, measured: Measurements, wanted: int) -> int:
    """How many of that clock's go on from an earlier epoch."""
    count = 0
    for source in own.sources[: own.count]:
        is_old = source.is_phase and own.carriers[source.carrier].is_old and not source.is_rejected
        count += is_old and measured.paths[measured.carriers[source.carrier].path].clock == wanted
    return count


@kernel
def _average_codes(
    own: Filter, measured: Measurements, expected_m: float, result: PhaseClock
) -> None:
    """With the filter's position and troposphere. Its own code delay would be a noisier mean, since
    it weighs the first codes of a pass most.
    """
    values, total_m, weight = own.states.values, 0.0, 0.0
    for number in range(measured.path_count):
        path, clock_m, variance_m2, shares = measured.paths[number], 0.0, 0.0, 0.0
        for carrier in measured.carriers[: measured.carrier_count]:
            if carrier.path == number and carrier.plain_share and path.clock == result.clock:
                clock_m += carrier.plain_share * carrier.code_m
                variance_m2 += carrier.plain_share**2 * carrier.code_error_m2
                shares += abs(carrier.plain_share)
        clock_m -= dot(load(path.slope), load(values))
        clock_m -= dot(load(path.troposphere), load(values[ZENITH:]))
        is_pair = shares > 1.0
        if is_pair and (clock_m - expected_m) ** 2 < _CODE_LIMIT_SIGMAS**2 * variance_m2:
            total_m, weight = total_m + clock_m / variance_m2, weight + 1.0 / variance_m2
    result.code_clock_m, result.code_variance_m2 = total_m / weight, 1.0 / weight


@kernel
def _variance_m2(own: Filter, measured: Measurements) -> float:
    covariance, up = own.states.covariance, load(measured.up)
    variance_m2 = _ZENITH_FACTOR**2 * covariance[ZENITH, ZENITH]
    for axis in range(3):
        variance_m2 += up[axis] * dot(load(covariance[axis]), up)
    return variance_m2


@kernel
def _hold_datum(own: Filter, result: PhaseClock) -> None:
    """Take the clock as a measurement of itself. The epoch's first equation serves as room."""
    states, equation = own.states, own.equations[0]
    equation.count, equation.places[0], equation.coefficients[0] = 1, own.clock.places[0], 1.0
    equation.value, equation.variance = result.clock_m, _DATUM_FACTOR * result.variance_m2
    absorb(own.equations[:1], states.values, states.covariance, states.count, own.gains)
