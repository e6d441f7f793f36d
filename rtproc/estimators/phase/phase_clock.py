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
from rtproc.estimators.phase.states import ZENITH
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row
from rtproc.numerics.sparse_kalman import absorb, predicted
from rtproc.numerics.vectors import dot, load

_DATUM_FACTOR = 100.0**2
"""On the clock's variance. The datum is held so loosely that nothing measurable is affected."""
_ZENITH_FACTOR = 2.0
"""An error of the zenith delay goes into the clock by the usual mapping."""
_LEAST_OLD_PHASES = 4
"""Two satellites carry the datum, and check each other."""
_MOVED_SHARE = 0.3
"""If so many of the phases misfit at once, the antenna is not where it was."""


class PhaseClock(Row):
    clock: int  # Which of the receiver's clocks it is.
    clock_m: float  # NaN without one.
    code_clock_m: float  # With the delay of the plain codes, which makes it absolute.
    variance_m2: float  # What the errors of the height and the troposphere give it.
    runs_on: bool  # It has the datum of the epoch before.
    doubts_place: bool


@kernel
def follow(own: Filter, measured: Measurements, wanted: int, result: PhaseClock) -> None:
    """Run the filter through an epoch. The position is held if the antenna has stood."""
    own.is_static = True
    own.states.has_position &= measured.stood_s > 0.0 and not result.doubts_place
    had_clock = result.clock == wanted and not math.isnan(result.clock_m)
    result.clock = wanted
    result.clock_m = result.code_clock_m = math.nan
    result.runs_on = False
    if update(own, measured) < LEAST_SATELLITES:
        return
    old_phases, result.doubts_place = _review_phases(own, measured, wanted)
    clock, states = own.clock, own.states
    form_clock(own, measured, wanted, clock)
    if not clock.count:
        return
    result.code_clock_m = predicted(clock, states.values)
    result.clock_m = states.values[clock.places[0]]
    result.variance_m2 = _variance_m2(own, measured)
    result.runs_on = had_clock and old_phases >= _LEAST_OLD_PHASES
    _hold_datum(own, result)


@kernel
def _review_phases(own: Filter, measured: Measurements, wanted: int) -> tuple[int, bool]:
    """How many of the clock's phases go on from the epoch before, and whether many misfit."""
    phases = rejected = old = 0
    for source in own.sources[: own.count]:
        if source.is_phase:
            carrier = measured.carriers[source.carrier]
            is_old = own.carriers[source.carrier].is_old and not source.is_rejected
            old += is_old and measured.paths[carrier.path].clock == wanted
            phases, rejected = phases + 1, rejected + source.is_rejected
    return old, rejected > _MOVED_SHARE * phases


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
