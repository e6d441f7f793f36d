"""What a predictable clock does for the position.

Height and clock are hard to tell apart in one epoch. A model of the clock, fed with the fixes as
they are without it, averages their errors over hours. It is then one more measurement of the fix:

    shift = cov(position, clock) (model's clock - fix's clock) / (sum of their variances)

The stated position has no part in it.
"""

import math

from rtproc.estimators.clock import model as models
from rtproc.estimators.clock.model import OFFSET, ClockModel, Noise
from rtproc.estimators.code_position.equations import KnownClock
from rtproc.estimators.position import (
    Position,
    Solution,
    allow_for_faults,
    marker_of,
    move_bounds,
    set_marker,
)
from rtproc.gnss.geodesy import displaced
from rtproc.gnss.records import Event
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, new_ref
from rtproc.numerics.vectors import load

_ERROR_MEMORY_S, _LONGEST_STEP_S = 3600.0, 60.0
"""Fixes share their errors for about an hour. One after a gap counts for no more than a minute."""
_FIRST_VARIANCE_FACTOR = 5.0**2
"""So that the model soon forgets the one fix with which it starts."""
_RATE_ERROR_M_S = 1e-3
"""Of the rate that phase has measured, with which the model starts."""
_LIMIT_SIGMAS, _MOST_MISFITS = 4.0, 5
_LEAST_GAIN = 0.1
_LARGEST_ERROR_M = 10.0
"""Beyond it, the prediction is no stand-in for a satellite."""
_FITS, _MISFITS, _SHIFTED = range(3)


class ClockAiding:
    def __init__(self, stated_noise: Noise) -> None:
        self._stated_noise = stated_noise if any(stated_noise) else None
        self._model, self._position = new_ref(ClockModel), new_ref(Position)
        self._basis: tuple[int, int, str, int] | None = None
        """The fixes' mode, service, ionosphere and clock. Each has its own delays in the clock."""
        self._misfits = 0

    def forget(self) -> None:
        self._basis = None

    def jump(self, jump_m: float) -> None:
        self._model[0].state[OFFSET] += jump_m

    def forecast(self, time_ns: int, noise: Noise) -> Ref[KnownClock] | None:
        if self._basis is None:
            return None
        clock_m, variance_m2 = _forecast(self._model, time_ns, self._stated_noise or noise)
        if not variance_m2 < _LARGEST_ERROR_M**2:
            return None
        forecast = new_ref(KnownClock)
        known = forecast[0]
        *_, known.clock = self._basis
        known.is_known, known.value_m, known.variance_m2 = True, clock_m, variance_m2
        return forecast

    def aid(
        self, time_ns: int, solution: Solution, rate_m_s: float, noise: Noise, events: list[Event]
    ) -> Solution:
        basis = (solution.mode, solution.service, solution.ionosphere, solution.clock)
        if basis != self._basis:
            if not math.isnan(rate_m_s):
                self._basis, self._misfits = basis, 0
                _start(self._model, time_ns, solution.position, rate_m_s)
            return solution
        outcome, misfit_m = _aid(
            self._model, time_ns, self._stated_noise or noise, solution.position, self._position
        )
        self._misfits = self._misfits + 1 if outcome == _MISFITS else 0
        if self._misfits >= _MOST_MISFITS:
            self.forget()
            text = f"The fixes' clock is {-misfit_m:+.1f} m from its model, which starts afresh."
            events.append(Event(time_ns, "note", text))
        if outcome != _SHIFTED:
            return solution
        return solution.refined(self._position, solution.clock, solution.kind, is_clock_aided=True)


@kernel
def _forecast(model_ref: Ref[ClockModel], time_ns: int, noise: Noise) -> tuple[float, float]:
    return models.forecast(model_ref[0], time_ns, noise)


@kernel
def _start(model_ref: Ref[ClockModel], time_ns: int, given: Ref[Position], rate_m_s: float) -> None:
    first_m2 = _FIRST_VARIANCE_FACTOR * given[0].clock_variance_m2
    models.start(model_ref[0], time_ns, given[0].clock_m, first_m2, rate_m_s, _RATE_ERROR_M_S**2)


@kernel
def _aid(
    model_ref: Ref[ClockModel],
    time_ns: int,
    noise: Noise,
    given: Ref[Position],
    result: Ref[Position],
) -> tuple[int, float]:
    """Returns the outcome, and the model's clock less the position's."""
    model, clock_m, variance_m2 = model_ref[0], given[0].clock_m, given[0].clock_variance_m2
    span_s = (time_ns - model.time_ns) * 1e-9
    models.advance(model, time_ns, noise)
    misfit_m = model.state[OFFSET] - clock_m
    total_m2 = model.covariance[OFFSET, OFFSET] + variance_m2
    if not misfit_m**2 <= _LIMIT_SIGMAS**2 * total_m2:
        return _MISFITS, misfit_m
    models.update(model, clock_m, variance_m2 * _ERROR_MEMORY_S / min(span_s, _LONGEST_STEP_S))
    if variance_m2 < _LEAST_GAIN * total_m2:
        return _FITS, misfit_m
    result[0] = given[0]
    _shift(result[0], misfit_m, total_m2)
    return _SHIFTED, misfit_m


@kernel
def _shift(position: Position, misfit_m: float, total_m2: float) -> None:
    gain_per_m = misfit_m / total_m2
    east_m2, north_m2, up_m2 = load(position.clock_covariances_m2)
    east_m, north_m, up_m = gain_per_m * east_m2, gain_per_m * north_m2, gain_per_m * up_m2
    set_marker(position, displaced(marker_of(position), (east_m, north_m, up_m)))
    position.clock_m += position.clock_variance_m2 * gain_per_m
    position.sigma_up_m = math.sqrt(max(position.sigma_up_m**2 - up_m2**2 / total_m2, 0.0))
    position.east_up_covariance_m2 -= east_m2 * up_m2 / total_m2
    position.north_up_covariance_m2 -= north_m2 * up_m2 / total_m2
    move_bounds(position, (east_m, north_m, up_m))
    allow_for_faults(position)
