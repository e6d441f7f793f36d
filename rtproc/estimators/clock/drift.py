"""Takes the drift out of the clock's summed steps, by PPP where there is one and always by code.

Each step from carrier phase is good to millimetres. But errors of the position, the troposphere and
the orbits change as the satellites move, and the sum drifts by nanoseconds in a day. A Kalman
filter estimates what must be added to it:

    phase       = summed steps + correction
    PPP's clock = summed steps + correction + PPP's datum + noise
    code clock  = summed steps + correction + code datum  + noise

The states are the correction, its rate, and the two datums. A datum starts anew whenever its
estimator or its time scale changes, so neither puts a step into the phase.
"""

import math
from typing import Annotated

import numpy as np

from rtproc.estimators.phase.phase_clock import PhaseClock
from rtproc.estimators.velocity.motion import Motion
from rtproc.gnss.constants import LIGHT_MILLISECOND_M
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.numerics import kalman
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row

_CORRECTION, _RATE, _PPP_DATUM, _CODE_DATUM = range(4)
_FREE_M2 = 100.0**2
_WALKING_SHARE = 0.3
"""Of a step's variance. The rest is noise of the phases, which the next step takes back."""
_RATE_M_S, _RATE_MEMORY_S = 1e-4, 3600.0
"""The sum drifts by about 0.3 m an hour, for as long as the same satellites are in view."""
_MISFIT_MEMORY, _LARGEST_RATE_FACTOR = 10.0, 1000.0
"""PPP's misfits raise the rate's variance, as where the steps rest on broadcast orbits."""
_LARGEST_MENDED_M2 = 0.5**2
_STEP_MEMORY = 1000
_PPP_NOISE_M, _PPP_WALK_M2_S = 0.01, 1e-9
"""PPP's datum wanders by a centimetre in a day."""
_CONVERGING_SHARE = 0.1
"""Of the changes of PPP's variance: what its clock shows, with its datum held as it is."""
_CODE_MEMORY_S = 1800.0
"""The errors of the codes' mean last for so long."""
_CODE_WALK_M2_S = 1e-8
"""A receiver's code delays change against its phase delays by centimetres in a day."""
_LIMIT_SIGMAS, _MOST_MISFITS = 5.0, 10
"""After so many code clocks in a row beyond that limit, the codes have stepped."""
_SLEW_S = 120.0
"""A new correction is applied over this time, to keep it out of the short-term stability."""


class Drift(Row):
    time_ns: int
    values: Annotated[Floats, 4]
    covariance: Annotated[Floats, 4, 4]
    applied_m: float
    forecast_m2: float  # The variance of the forecasts since the latest measured step.
    steps: int
    step_variance_m2: float  # The usual one.
    rate_excess: float  # The factor on the rate's variance, less one.
    has_ppp_datum: bool
    least_ppp_variance_m2: float
    code_datum: int  # It names what the code clock rests on. Zero before there is one.
    code_ns: int
    misfits: int


@kernel
def follow(own_ref: Ref[Drift], tables: Ref[EpochTables], motion: Ref[Motion]) -> float:
    """For an epoch with a step. Returns what to add to the summed steps."""
    own, time_ns, step = own_ref[0], tables[0].time_ns, tables[0].motion
    change_m, variance_m2 = 0.0, step.clock_step_variance_m2
    if motion[0].is_standing and step.standing_variance_m2 > 0.0:
        change_m, variance_m2 = step.standing_change_m, step.standing_variance_m2
    own.forecast_m2, own.steps = 0.0, min(own.steps + 1, _STEP_MEMORY)
    own.step_variance_m2 += (variance_m2 - own.step_variance_m2) / own.steps
    values, covariance = own.values, own.covariance
    span_s, own.time_ns = (time_ns - own.time_ns) * 1e-9, time_ns
    _move_on(own, span_s)
    covariance[_CORRECTION, _CORRECTION] += _WALKING_SHARE * variance_m2
    values[_CORRECTION] += change_m
    own.applied_m += change_m + span_s * values[_RATE]
    own.applied_m += (values[_CORRECTION] - own.applied_m) * min(span_s / _SLEW_S, 1.0)
    return own.applied_m


@kernel
def forecast(
    own_ref: Ref[Drift], time_ns: int, step_m: float, variance_m2: float, scale_step_m: float
) -> float:
    """Likewise, for a step that is only forecast. The codes' time scale may have stepped.

    The codes later mend a forecast's small error. After a large one the phase starts anew, since
    mending that would look like instability.
    """
    own = own_ref[0]
    own.has_ppp_datum = False
    own.forecast_m2 += variance_m2
    own.applied_m += step_m
    own.values[_CODE_DATUM] -= scale_step_m
    if own.forecast_m2 < _LARGEST_MENDED_M2:
        own.values[_CORRECTION] += step_m
        own.covariance[_CORRECTION, _CORRECTION] += variance_m2
    else:
        kalman.reset(own.values, own.covariance, _CORRECTION, own.applied_m, 0.0)
        kalman.reset(own.values, own.covariance, _RATE, 0.0, _RATE_M_S**2)
        own.code_datum = 0
    own.time_ns = time_ns
    return own.applied_m


@kernel
def _move_on(own: Drift, span_s: float) -> None:
    values, covariance, kept = own.values, own.covariance, math.exp(-span_s / _RATE_MEMORY_S)
    values[_CORRECTION] += span_s * values[_RATE]
    values[_RATE] *= kept
    for other in range(len(values)):
        covariance[_CORRECTION, other] += span_s * covariance[_RATE, other]
        covariance[_RATE, other] *= kept
    for other in range(len(values)):
        covariance[other, _CORRECTION] += span_s * covariance[other, _RATE]
        covariance[other, _RATE] *= kept
    covariance[_RATE, _RATE] += (1.0 - kept**2) * (1.0 + own.rate_excess) * _RATE_M_S**2
    covariance[_PPP_DATUM, _PPP_DATUM] += _PPP_WALK_M2_S * span_s
    covariance[_CODE_DATUM, _CODE_DATUM] += _CODE_WALK_M2_S * span_s


@kernel
def take_ppp(own_ref: Ref[Drift], summed_m: float, clock_ref: Ref[PhaseClock]) -> None:
    own, clock = own_ref[0], clock_ref[0]
    own.has_ppp_datum &= clock.runs_on
    if math.isnan(clock.clock_m):
        return
    if not own.has_ppp_datum:
        _start_datum(own, _PPP_DATUM, clock.clock_m - summed_m)
        own.has_ppp_datum, own.least_ppp_variance_m2 = True, clock.variance_m2
    fall_m2 = max(own.least_ppp_variance_m2 - clock.variance_m2, 0.0)
    own.covariance[_PPP_DATUM, _PPP_DATUM] += _CONVERGING_SHARE * fall_m2
    own.least_ppp_variance_m2 -= fall_m2
    noise_m2 = _PPP_NOISE_M**2 + _CONVERGING_SHARE * (clock.variance_m2 - own.least_ppp_variance_m2)
    misfit_m, misfit_m2 = _misfit(own, _PPP_DATUM, clock.clock_m - summed_m, noise_m2)
    _learn_rate(own, min(misfit_m**2 / misfit_m2, _LIMIT_SIGMAS**2))
    if misfit_m**2 > _LIMIT_SIGMAS**2 * misfit_m2:  # A step was wrong, which is not a drift.
        own.covariance[_CORRECTION, _CORRECTION] += misfit_m**2
    _update(own, _PPP_DATUM, misfit_m, noise_m2)


@kernel
def _learn_rate(own: Drift, squares: float) -> None:
    factor = (1.0 + own.rate_excess) * (1.0 + (squares - 1.0) / _MISFIT_MEMORY)
    own.rate_excess = min(max(factor, 1.0), _LARGEST_RATE_FACTOR) - 1.0


@kernel
def level_m(own_ref: Ref[Drift]) -> float:
    """What makes the phase absolute, whole milliseconds aside. NaN before a code has told it."""
    return own_ref[0].values[_CODE_DATUM] if own_ref[0].code_datum else math.nan


@kernel
def take_code(
    own_ref: Ref[Drift], summed_m: float, clock_m: float, variance_m2: float, datum: int
) -> None:
    own = own_ref[0]
    if math.isnan(clock_m):
        return
    if datum != own.code_datum or own.misfits >= _MOST_MISFITS:
        _start_datum(own, _CODE_DATUM, clock_m - summed_m)
        own.code_datum, own.code_ns, own.misfits = datum, own.time_ns, 0
    misfit_m, misfit_m2 = _misfit(own, _CODE_DATUM, clock_m - summed_m, variance_m2)
    is_misfit = misfit_m**2 > _LIMIT_SIGMAS**2 * misfit_m2
    own.misfits = own.misfits + 1 if is_misfit else 0
    span_s, own.code_ns = (own.time_ns - own.code_ns) * 1e-9, own.time_ns
    if not is_misfit:
        repeats = max(2.0 * _CODE_MEMORY_S / span_s, 1.0) if span_s > 0.0 else 1.0
        _update(own, _CODE_DATUM, misfit_m, repeats * variance_m2)


@kernel
def _start_datum(own: Drift, datum: int, measured_m: float) -> None:
    kalman.reset(own.values, own.covariance, datum, measured_m - own.values[_CORRECTION], _FREE_M2)


@kernel
def _misfit(own: Drift, datum: int, measured_m: float, noise_m2: float) -> tuple[float, float]:
    """With its variance. Whole milliseconds are jumps, which the summed steps leave out."""
    misfit_m = measured_m - own.values[_CORRECTION] - own.values[datum]
    misfit_m -= LIGHT_MILLISECOND_M * np.rint(misfit_m / LIGHT_MILLISECOND_M)
    covariance = own.covariance
    own_m2 = covariance[_CORRECTION, _CORRECTION] + covariance[datum, datum]
    return misfit_m, own_m2 + 2.0 * covariance[_CORRECTION, datum] + noise_m2


@kernel
def _update(own: Drift, datum: int, misfit_m: float, noise_m2: float) -> None:
    design = np.zeros(len(own.values))
    design[_CORRECTION] = design[datum] = 1.0
    value_m = kalman.predicted(own.values, design) + misfit_m
    kalman.update(own.values, own.covariance, design, value_m, noise_m2)
