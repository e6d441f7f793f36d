"""What a predictable clock does for the position.

Height and clock are hard to tell apart in one epoch. A model of the clock, fed with the fixes as
they are without it, averages their errors over hours. It is then one more measurement of the fix:

    shift = cov(position, clock) (model's clock - fix's clock) / (sum of their variances)

The stated position has no part in it.
"""

import math

from rtproc.estimators.clock import model as models
from rtproc.estimators.clock.model import OFFSET, ClockModel, Noise
from rtproc.estimators.code_position.least_squares import NO_CLOCK, KnownClock
from rtproc.estimators.position import ClockTie
from rtproc.gnss.geodesy import displaced, geodetic
from rtproc.gnss.records import Event
from rtproc.gnss.results import Fix
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, new_ref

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


class ClockAiding:
    def __init__(self, stated_noise: Noise) -> None:
        self._stated_noise = stated_noise if any(stated_noise) else None
        self._model = new_ref(ClockModel)
        self._basis: tuple[str, str, int] | None = None
        """The mode, ionosphere and clock of the fixes. Each has its own delays in the clock."""
        self._misfits = 0

    def forget(self) -> None:
        self._basis = None

    def jump(self, jump_m: float) -> None:
        self._model[0].state[OFFSET] += jump_m

    def forecast(self, time_ns: int, noise: Noise) -> KnownClock:
        if self._basis is None:
            return NO_CLOCK
        clock_m, variance_m2 = _forecast(self._model, time_ns, self._stated_noise or noise)
        if not variance_m2 < _LARGEST_ERROR_M**2:
            return NO_CLOCK
        _, _, clock = self._basis
        return KnownClock(clock=clock, value_m=clock_m, variance_m2=variance_m2)

    def aid(
        self, time_ns: int, fix: Fix, tie: ClockTie, rate_m_s: float, noise: Noise
    ) -> tuple[Fix, list[Event]]:
        basis = (fix.mode, fix.ionosphere, tie.clock)
        if basis != self._basis:
            if not math.isnan(rate_m_s):
                self._basis, self._misfits = basis, 0
                _start(self._model, time_ns, fix.clock_m, tie.variance_m2, rate_m_s)
            return fix, []
        misfit_m, total_m2 = _learn(
            self._model, time_ns, self._stated_noise or noise, fix.clock_m, tie.variance_m2
        )
        if misfit_m**2 > _LIMIT_SIGMAS**2 * total_m2:
            self._misfits += 1
            if self._misfits < _MOST_MISFITS:
                return fix, []
            self.forget()
            text = f"The fixes' clock is {-misfit_m:+.1f} m from its model, which starts afresh."
            return fix, [Event(time_ns, "note", text)]
        self._misfits = 0
        if tie.variance_m2 < _LEAST_GAIN * total_m2:
            return fix, []
        return _shifted(fix, tie, misfit_m, total_m2), []


def _shifted(fix: Fix, tie: ClockTie, misfit_m: float, total_m2: float) -> Fix:
    """Protection levels bound the fix as it was, so they grow by the distance from it."""
    gain_per_m = misfit_m / total_m2
    east_m2, north_m2, up_m2 = tie.covariances_m2
    east_m, north_m, up_m = gain_per_m * east_m2, gain_per_m * north_m2, gain_per_m * up_m2
    x_m, y_m, z_m = marker_m = displaced(fix.position_m, (east_m, north_m, up_m))
    latitude_rad, longitude_rad, height_m = geodetic(marker_m)
    return fix._replace(
        x_m=x_m,
        y_m=y_m,
        z_m=z_m,
        latitude_deg=math.degrees(latitude_rad),
        longitude_deg=math.degrees(longitude_rad),
        height_m=height_m,
        clock_m=fix.clock_m + tie.variance_m2 * gain_per_m,
        sigma_up_m=math.sqrt(max(fix.sigma_up_m**2 - up_m2**2 / total_m2, 0.0)),
        hpl_m=fix.hpl_m + math.hypot(east_m, north_m),
        vpl_m=fix.vpl_m + abs(up_m),
        clock_aided=True,
    )


@kernel
def _forecast(model_ref: Ref[ClockModel], time_ns: int, noise: Noise) -> tuple[float, float]:
    return models.forecast(model_ref[0], time_ns, noise)


@kernel
def _start(
    model_ref: Ref[ClockModel], time_ns: int, clock_m: float, variance_m2: float, rate_m_s: float
) -> None:
    first_m2 = _FIRST_VARIANCE_FACTOR * variance_m2
    models.start(model_ref[0], time_ns, clock_m, first_m2, rate_m_s, _RATE_ERROR_M_S**2)


@kernel
def _learn(
    model_ref: Ref[ClockModel], time_ns: int, noise: Noise, clock_m: float, variance_m2: float
) -> tuple[float, float]:
    """The model's clock less the fix's, and the variance of that."""
    model = model_ref[0]
    span_s = (time_ns - model.time_ns) * 1e-9
    models.advance(model, time_ns, noise)
    misfit_m, total_m2 = (
        model.state[OFFSET] - clock_m,
        model.covariance[OFFSET, OFFSET] + variance_m2,
    )
    if misfit_m**2 <= _LIMIT_SIGMAS**2 * total_m2:
        models.update(model, clock_m, variance_m2 * _ERROR_MEMORY_S / min(span_s, _LONGEST_STEP_S))
    return misfit_m, total_m2
