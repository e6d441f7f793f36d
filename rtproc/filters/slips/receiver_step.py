"""The receiver's displacement and clock step, from the satellites that did not slip.

Each satellite is then given the range step that the others predict for it. Where they are too few,
an atomic clock and a standing antenna take their place.
"""

import math

import numpy as np

from rtproc.filters.carrier import GEOMETRY, NO_CAUSE
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel

WITNESS = row_type(
    misfit_m="f8",  # The range step that the model leaves; NaN if it has none to offer.
    variance_m2="f8",
    rate_m="f8",  # What a millisecond does to its range.
    direction=("f8", 3),
    # What the solution says of it.
    step_m="f8",
    others_step_m="f8",
    others_variance_m2="f8",
    rejected="?",
)
STEP = row_type(
    solved="?",
    sound="?",  # Enough agree for a repair to rest on it.
    split="?",  # They disagree, and there is no telling which is wrong.
    moved="?",
    values_m=("f8", 5),  # Displacement, clock, and milliseconds by which the sampling moved.
    variance_m2="f8",
    clock_m="f8",  # By the satellites alone, or NaN.
    clock_variance_m2="f8",
)

_CLOCK, _SAMPLING, _UNKNOWNS = 3, 4, 5
_STILLNESS_M = 0.001
_LIMIT_SIGMAS = 4.0
_MOVED_SIGMAS = 6.0


@kernel
def solve_step(
    witnesses: Array,
    is_static: bool,
    jumped: bool,
    clock: tuple[float, float],
    unanimous: bool,
    step: Row,
) -> None:
    """`clock` is the predicted step and its variance, or NaN.

    With `unanimous` any satellite may have slipped, so seven in eight must agree.
    """
    count = len(witnesses)
    design, values_m = np.zeros((count + _UNKNOWNS, _UNKNOWNS)), np.zeros(count + _UNKNOWNS)
    offered = 0
    for member in range(count):
        witness = witnesses[member]
        for axis in range(3):
            design[member, axis] = -witness.direction[axis]
        design[member, _CLOCK], design[member, _SAMPLING] = 1.0, jumped * witness.rate_m
        values_m[member] = witness.misfit_m
        offered += not math.isnan(witness.misfit_m)
    for unknown in range(_UNKNOWNS):
        design[count + unknown, unknown] = 1.0
    weights, priors = np.zeros(len(values_m)), np.zeros(_UNKNOWNS)
    covariance, estimate_m = np.empty((_UNKNOWNS, _UNKNOWNS)), step.values_m
    priors[:3] = is_static * _STILLNESS_M**-2
    spare, kept = _fit(witnesses, design, values_m, priors, weights, estimate_m, covariance)
    step.moved = False
    if is_static and offered - kept > 1 and offered > 5:
        priors[:3] = 0.0
        spare, free = _fit(witnesses, design, values_m, priors, weights, estimate_m, covariance)
        distance_m = math.sqrt(estimate_m[0] ** 2 + estimate_m[1] ** 2 + estimate_m[2] ** 2)
        error_m = math.sqrt(abs(covariance[0, 0] + covariance[1, 1] + covariance[2, 2]))
        step.moved = spare > 1 and free > kept + 1 and distance_m > _MOVED_SIGMAS * error_m
        priors[:3] = 0.0 if step.moved else _STILLNESS_M**-2
        spare, kept = _fit(witnesses, design, values_m, priors, weights, estimate_m, covariance)
    if jumped and spare > 0:  # Receivers differ in whether the moment of sampling moves too.
        values_m[count + _SAMPLING], priors[_SAMPLING] = np.rint(estimate_m[_SAMPLING]), 1e6
        spare, kept = _fit(witnesses, design, values_m, priors, weights, estimate_m, covariance)
    step.solved = kept > 0 and spare >= 0
    step.sound = step.solved and spare >= 2 and spare > offered - kept
    if unanimous:
        step.solved = step.sound = spare >= 4 and offered - kept <= offered // 8
    step.split = offered - kept > min(max(spare, 0), 1) and not (step.sound or unanimous)
    step.clock_m = estimate_m[_CLOCK] if step.solved else math.nan
    step.clock_variance_m2 = covariance[_CLOCK, _CLOCK]
    if not (step.sound or jumped or unanimous or math.isnan(clock[0])):
        values_m[count + _CLOCK], priors[_CLOCK] = clock[0], 1.0 / clock[1]
        spare, kept = _fit(witnesses, design, values_m, priors, weights, estimate_m, covariance)
        step.clock_m = step.clock_m if kept == offered else math.nan  # It may hold a slip.
        standing = priors[0] > 0.0
        step.solved = spare >= 0 and (standing or kept >= 3)
        step.sound = step.solved and (standing or spare > max(offered - kept, 1))
        step.split = offered - kept > min(max(spare, 0), 1) and not step.sound
    _note(witnesses, design, values_m, weights, covariance, step)


@kernel
def _fit(
    witnesses: Array,
    design: Array,
    values_m: Array,
    priors: Array,
    weights: Array,
    estimate_m: Array,
    covariance: Array,
) -> tuple[int, int]:
    """Drop the worst satellite while one misfits. Returns the redundancy, and those kept."""
    count, kept = len(witnesses), 0
    for member in range(count):
        present = not math.isnan(values_m[member])
        weights[member] = 1.0 / witnesses[member].variance_m2 if present else 0.0
        kept += present
    weights[count:] = priors
    while True:
        spare = least_squares.solve(design, values_m, weights, estimate_m, covariance)
        worst, _ = least_squares.worst_row(
            design[:count], values_m[:count], weights, estimate_m, covariance, _LIMIT_SIGMAS
        )
        if spare < 1 or worst < 0:
            return spare, kept
        weights[worst], kept = 0.0, kept - 1


@kernel
def _note(
    witnesses: Array, design: Array, values_m: Array, weights: Array, covariance: Array, step: Row
) -> None:
    step.variance_m2 = 0.0
    for unknown in range(_CLOCK + 1):
        step.variance_m2 += covariance[unknown, unknown] * (1.0 if unknown == _CLOCK else 0.33)
    for member in range(len(witnesses)):
        witness = witnesses[member]
        witness.rejected = weights[member] == 0.0 and not math.isnan(values_m[member])
        witness.step_m = witness.others_step_m = math.nan
        if not step.solved:
            continue
        witness.step_m = 0.0
        for unknown in range(_UNKNOWNS):
            witness.step_m += design[member, unknown] * step.values_m[unknown]
        fitted_m2 = least_squares.fitted_variance(design, member, covariance)
        freedom = 1.0 - fitted_m2 * weights[member]
        if freedom > 1e-3:
            pull_m = (values_m[member] - witness.step_m) * (1.0 / freedom - 1.0)
            witness.others_step_m = witness.step_m - (pull_m if weights[member] else 0.0)
            witness.others_variance_m2 = fitted_m2 / freedom


@kernel
def hand_out(witness: Row, step: Row, trend: Row, forecast: Row) -> None:
    """Complete a satellite's forecast."""
    forecast.receiver_step_m = witness.step_m
    forecast.range_step_m = forecast.model_step_m + witness.others_step_m
    forecast.range_step_m += trend.rate_m_s * forecast.interval_s
    forecast.range_variance_m2 = forecast.model_variance_m2 + witness.others_variance_m2
    forecast.source = NO_CAUSE if math.isnan(forecast.range_step_m) else GEOMETRY
    forecast.may_repair = step.sound and forecast.source == GEOMETRY
