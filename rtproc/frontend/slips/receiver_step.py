"""The receiver's displacement and clock step, by least squares on time-differenced carrier phase.

    range-step residual = -direction . displacement + clock step + range rate * sampling shift

The last term is there only at a clock jump. Satellites that misfit are rejected one by one. Each
satellite is then given the range step that the others predict for it. Where they are too few, an
atomic clock and a standing antenna take their place, as priors on the unknowns.
"""

import math
from typing import NamedTuple

import numpy as np

from rtproc.frontend.slips.clock_jumps import has_jumped
from rtproc.frontend.slips.residuals import LIMIT_SIGMAS, form_range_step
from rtproc.frontend.slips.state import SlipState
from rtproc.frontend.slips.verdicts import CONTINUOUS, GAP, GEOMETRY, NO_CAUSE, UNDECIDED
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import dot, load, norm, store

_CLOCK, _SAMPLING, _UNKNOWNS = 3, 4, 5
"""The displacement's three axes come first."""
_STILLNESS_M = 0.001
"""How far a standing antenna may move between epochs."""
_HELD_WEIGHT = 1e6
_MOVED_SIGMAS, _LEAST_SATELLITES_TO_SEE_MOTION = 6.0, 6
_AXIS_SHARE = 0.33
"""On average a line of sight sees a third of the variance along each of the three axes."""
_LEAST_RELIABLE_REDUNDANCY = 2
_LEAST_REDUNDANCY_AFTER_PAUSE, _SATELLITES_PER_REJECTION = 4, 8
"""After a pause any satellite may have slipped, so seven in eight must agree."""
_LEAST_REDUNDANCY_NUMBER = 1e-3
"""Below it, the other satellites say nothing of this one."""


class _Equations(NamedTuple):
    """A row for each satellite, and then one for the prior on each unknown."""

    design: Array
    values_m: Array
    weights: Array
    estimate_m: Array
    covariance: Array


@kernel
def solve_receiver(
    slips: SlipState, epoch: EpochTables, clock_step_m: float, clock_variance_m2: float
) -> None:
    """Solve, and complete each satellite's prediction. The clock's step is its model's, or NaN."""
    after_pause = _is_after_pause(epoch)
    if after_pause:  # Phases that all still agree have not slipped.
        _solve(slips, epoch, True, math.nan, math.nan)
    if not (after_pause and slips.step.is_solved):
        _solve(slips, epoch, False, clock_step_m, clock_variance_m2)
    for sat in range(epoch.satellite_count):
        step, prediction = slips.range_steps[sat], slips.predictions[sat]
        trend = slips.tracks[epoch.satellites[sat].satellite].range_trend
        prediction.receiver_step_m = step.fitted_m
        prediction.range_step_m = prediction.model_step_m + step.others_step_m
        prediction.range_step_m += trend.rate_m_s * prediction.interval_s
        prediction.range_variance_m2 = prediction.model_variance_m2 + step.others_variance_m2
        prediction.source = NO_CAUSE if math.isnan(prediction.range_step_m) else GEOMETRY
        prediction.may_repair = slips.step.is_reliable and prediction.source == GEOMETRY


@kernel
def _is_after_pause(epoch: EpochTables) -> bool:
    """Whether there are phases after a gap, and none without one."""
    has_gap = False
    for obs in range(epoch.observation_count):
        phase = epoch.phases[obs]
        if phase.verdict == CONTINUOUS or (phase.verdict == UNDECIDED and phase.cause == NO_CAUSE):
            return False
        has_gap |= phase.verdict == UNDECIDED and phase.cause == GAP
    return has_gap


@kernel
def _equations(slips: SlipState, epoch: EpochTables) -> _Equations:
    count, rows = epoch.satellite_count, epoch.satellite_count + _UNKNOWNS
    design, values_m = np.zeros((rows, _UNKNOWNS)), np.zeros(rows)
    for sat in range(count):
        for axis in range(3):
            design[sat, axis] = -epoch.sights[sat].direction[axis]
        design[sat, _CLOCK] = 1.0
        design[sat, _SAMPLING] = has_jumped(epoch) * slips.range_steps[sat].millisecond_m
        values_m[sat] = slips.range_steps[sat].residual_m
    for unknown in range(_UNKNOWNS):
        design[count + unknown, unknown] = 1.0
    return _Equations(
        design=design,
        values_m=values_m,
        weights=np.zeros(rows),
        estimate_m=np.zeros(_UNKNOWNS),
        covariance=np.empty((_UNKNOWNS, _UNKNOWNS)),
    )


@kernel
def _set_prior(equations: _Equations, unknown: int, value_m: float, weight: float) -> None:
    row = len(equations.values_m) - _UNKNOWNS + unknown
    equations.values_m[row], equations.weights[row] = value_m, weight


@kernel
def _set_standing(equations: _Equations, is_standing: bool) -> None:
    for axis in range(3):
        _set_prior(equations, axis, 0.0, _STILLNESS_M**-2 if is_standing else 0.0)


@kernel
def _fit(slips: SlipState, equations: _Equations) -> tuple[int, int]:
    """Drop the worst satellite while one misfits. Returns the redundancy, and those kept."""
    design, values_m, weights, estimate_m, covariance = equations
    count, kept = len(values_m) - _UNKNOWNS, 0
    for sat in range(count):
        is_present = not math.isnan(values_m[sat])
        weights[sat] = 1.0 / slips.range_steps[sat].variance_m2 if is_present else 0.0
        kept += is_present
    while True:
        redundancy = least_squares.solve(design, values_m, weights, estimate_m, covariance)
        if redundancy < 1:
            return redundancy, kept
        worst, _ = least_squares.worst_row(
            design, values_m[:count], weights, estimate_m, covariance, LIMIT_SIGMAS
        )
        if worst < 0:
            return redundancy, kept
        weights[worst], kept = 0.0, kept - 1


@kernel
def _solve(
    slips: SlipState,
    epoch: EpochTables,
    after_pause: bool,
    clock_step_m: float,
    clock_variance_m2: float,
) -> None:
    step, offered = slips.step, 0
    for sat in range(epoch.satellite_count):
        form_range_step(slips, epoch, sat, GAP if after_pause else NO_CAUSE)
        offered += not math.isnan(slips.range_steps[sat].residual_m)
    equations = _equations(slips, epoch)
    _set_standing(equations, slips.is_static)
    redundancy, kept = _fit(slips, equations)

    step.has_moved = False
    if slips.is_static and offered - kept > 1 and offered >= _LEAST_SATELLITES_TO_SEE_MOTION:
        step.has_moved = _fits_better_in_motion(slips, equations, kept)
        _set_standing(equations, not step.has_moved)
        redundancy, kept = _fit(slips, equations)
    if has_jumped(epoch) and redundancy > 0:
        # Receivers differ in whether the moment of sampling moves too: by whole milliseconds.
        _set_prior(equations, _SAMPLING, np.rint(equations.estimate_m[_SAMPLING]), _HELD_WEIGHT)
        redundancy, kept = _fit(slips, equations)

    rejected = offered - kept
    step.is_solved = kept > 0 and redundancy >= 0
    step.is_reliable = (
        step.is_solved and redundancy >= _LEAST_RELIABLE_REDUNDANCY and redundancy > rejected
    )
    if after_pause:
        step.is_solved = step.is_reliable = (
            redundancy >= _LEAST_REDUNDANCY_AFTER_PAUSE
            and rejected <= offered // _SATELLITES_PER_REJECTION
        )
    step.measured_clock_m = equations.estimate_m[_CLOCK] if step.is_solved else math.nan
    step.measured_clock_variance_m2 = equations.covariance[_CLOCK, _CLOCK]
    _note_standing_clock(slips, equations)

    if not (step.is_reliable or has_jumped(epoch) or math.isnan(clock_step_m)):
        _set_prior(equations, _CLOCK, clock_step_m, 1.0 / clock_variance_m2)
        redundancy, kept = _fit(slips, equations)
        rejected, is_standing = offered - kept, slips.is_static and not step.has_moved
        if rejected:  # The step that was measured without the clock's model may hold a slip.
            step.measured_clock_m = math.nan
        step.is_solved = redundancy >= 0 and (is_standing or kept >= 3)
        step.is_reliable = step.is_solved and (is_standing or redundancy > max(rejected, 1))
    is_explained = rejected <= min(max(redundancy, 0), 1)
    step.is_inconsistent = not (is_explained or step.is_reliable or after_pause)
    step.is_checked = step.is_solved and not step.is_inconsistent and redundancy > 0
    _note_solution(slips, equations)


@kernel
def _note_standing_clock(slips: SlipState, equations: _Equations) -> None:
    """Given no displacement, the clock's step is about three times as precise."""
    step, covariance = slips.step, equations.covariance
    crossed_m2 = load(covariance[_CLOCK])
    gains = least_squares.solve_three(covariance, crossed_m2)
    step.standing_change_m = -dot(gains, load(equations.estimate_m))
    step.standing_variance_m2 = covariance[_CLOCK, _CLOCK] - dot(gains, crossed_m2)


@kernel
def _fits_better_in_motion(slips: SlipState, equations: _Equations, kept_standing: int) -> bool:
    _set_standing(equations, False)
    redundancy, kept = _fit(slips, equations)
    covariance = equations.covariance
    error_m = math.sqrt(abs(covariance[0, 0] + covariance[1, 1] + covariance[2, 2]))
    is_significant = norm(load(equations.estimate_m)) > _MOVED_SIGMAS * error_m
    return redundancy >= _LEAST_RELIABLE_REDUNDANCY and kept > kept_standing + 1 and is_significant


@kernel
def _note_solution(slips: SlipState, equations: _Equations) -> None:
    """Leaving a satellite out needs no new solution: it follows from its redundancy number."""
    design, values_m, weights, estimate_m, covariance = equations
    step = slips.step
    store(step.displacement_m, load(estimate_m))
    step.clock_m, step.sampling_ms = estimate_m[_CLOCK], estimate_m[_SAMPLING]
    step.variance_m2 = 0.0
    for axis in range(3):
        step.variance_m2 += _AXIS_SHARE * covariance[axis, axis]
        store(step.displacement_covariance_m2[axis], load(covariance[axis]))
    step.variance_m2 += covariance[_CLOCK, _CLOCK]

    for sat in range(len(values_m) - _UNKNOWNS):
        own = slips.range_steps[sat]
        own.is_rejected = weights[sat] == 0.0 and not math.isnan(values_m[sat])
        own.fitted_m = own.others_step_m = own.others_variance_m2 = math.nan
        if not step.is_solved:
            continue
        own.fitted_m = 0.0
        for unknown in range(_UNKNOWNS):
            own.fitted_m += design[sat, unknown] * estimate_m[unknown]
        fitted_m2 = least_squares.fitted_variance(design, sat, covariance)
        redundancy_number = 1.0 - fitted_m2 * weights[sat]
        if redundancy_number > _LEAST_REDUNDANCY_NUMBER:
            pull_m = (values_m[sat] - own.fitted_m) * (1.0 / redundancy_number - 1.0)
            own.others_step_m = own.fitted_m - (pull_m if weights[sat] else 0.0)
            own.others_variance_m2 = fitted_m2 / redundancy_number
