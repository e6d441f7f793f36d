"""The code position of one epoch: weighted least squares, RAIM, and the stated errors.

The sigmas are those of the solution. Where RAIM's interval reaches beyond 10 m, they are widened
until five of them cover it. So an error of over 10 m stays within five sigmas even with a fault.
"""

import math

import numpy as np

from rtproc.estimators.code_position import raim, reference
from rtproc.estimators.code_position.detours import shift_by_detours_m
from rtproc.estimators.code_position.equations import (
    EAST,
    NORTH,
    PLANE,
    UP,
    Equations,
    KnownClock,
    form_equations,
    residual_m,
    solve_equations,
)
from rtproc.estimators.code_position.protection import protection_levels
from rtproc.estimators.code_position.raim import Findings
from rtproc.estimators.code_position.reference import Reference
from rtproc.estimators.code_position.signals import is_covered
from rtproc.estimators.position import (
    PLANE_TERMS,
    STATED_SIGMAS,
    CodeFit,
    Position,
    allow_for_faults,
    set_marker,
    sigma_3d_m,
)
from rtproc.gnss import status
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.geodesy import local_axes
from rtproc.gnss.receiver_clocks import CLOCK_COUNT
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Axes, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row
from rtproc.numerics.vectors import ZERO, add_scaled, load, norm, store

_ALERT_LIMIT_M = 10.0
_LARGEST_PDOP = 30.0
"""Beyond it, a metre of range error is tens in the fix."""
_LARGEST_SIGMA_M, _LARGEST_DOUBTED_SIGMA_M = 1000.0, 50.0
"""In three dimensions. A fix with a larger error is withheld."""
_AMPLE_REDUNDANCY = 4
"""So many spare satellites, which all agree, outweigh the reference."""
_PATIENCE_S = 60.0
"""Unless their interval is narrow, they must do so for this long: the reflections from one wall
agree on the antenna's mirror image."""
_LEAST_DISSENTS = 4
"""And in so many epochs before, without a break: noisy ranges can agree once by chance."""
_FITTING_FACTOR = 4.0
_NARROWING_REDUNDANCY = 20
_LEAST_UNCHECKED_DBHZ = 27.0
"""A weaker signal may be a false lock, kilometres off, so it must have a check."""


class Verdict(Row):
    """What RAIM has found in one mode."""

    alone: Findings  # With the satellites alone.
    final: Findings  # With the reference as well, where that was needed and fits.
    overrules_reference: bool
    dissents: bool  # Enough satellites agree on another place than the reference's.
    faults: int
    service: int  # Whose datum the position's clock has.
    covered: int  # The satellites in use that have the mode's own orbits and clocks.


@kernel
def solve_position(
    epoch: EpochTables,
    fit: CodeFit,
    earlier: Reference,
    known_clock: KnownClock,
    antenna_offset_m: Vector,
    verdict: Verdict,
    position: Position,
) -> bool:
    """False if there is no position, or it is withheld."""
    axes = local_axes(epoch.origin.geodetic[0], epoch.origin.geodetic[1])
    equations = form_equations(epoch, fit, axes, known_clock)
    first_weights = equations.weights.copy()
    raim.examine(equations, verdict.alone)
    verdict.final, verdict.overrules_reference, verdict.dissents = verdict.alone, False, False
    redundancy, chi_square = verdict.alone.redundancy, verdict.alone.chi_square
    if redundancy >= 0 and earlier.is_known:
        reference_m = reference.offset_m(earlier, epoch, axes)
        if _needs_reference(earlier, reference_m, equations, verdict):
            _consult(earlier, reference_m, equations, first_weights, verdict)
            redundancy, chi_square = solve_equations(equations)
    _note_residuals(equations, redundancy >= 0, first_weights, fit, verdict)
    if redundancy < 0:
        return False
    is_well_checked = verdict.final.is_checked and verdict.final.redundancy > 1
    if not is_well_checked and _has_weak_signal(epoch, equations):
        verdict.final.doubt = raim.UNCHECKED_WEAK
    if earlier.suspicion_s > 0.0 and not verdict.final.is_checked:
        verdict.final.doubt = raim.UNCHECKED_SUSPECT
    position.is_checked = verdict.final.is_checked
    position.is_doubted = verdict.final.doubt != raim.NO_DOUBT
    _set_place(equations, epoch, axes, antenna_offset_m, position)
    factor = _stated_factor(redundancy, chi_square)
    _set_errors(equations, fit, factor, position)
    # Once an exclusion has taken the last spare satellite, a second fault would pass into PPP.
    is_suspect = position.is_doubted or (verdict.faults > 0 and redundancy == 0)
    _set_bounds(equations, fit, verdict.final, is_suspect, position)
    _set_noise(equations, fit, factor, position)
    store(position.detour_shift_m, shift_by_detours_m(equations, fit, redundancy, chi_square))
    _set_counts(equations, fit, position)
    verdict.service = _service(equations, epoch, fit)
    if verdict.final.doubt != raim.NO_DOUBT or known_clock.is_known:
        position.hpl_m = position.vpl_m = math.nan
    _set_dilutions(equations, position)
    return _is_worth_publishing(position, verdict.final.doubt)


@kernel
def _stated_factor(redundancy: int, chi_square: float) -> float:
    """The variance factor. It narrows the errors only as far as many residuals bear that out."""
    if redundancy == 0:
        return 1.0
    return max(chi_square, min(redundancy, _NARROWING_REDUNDANCY)) / redundancy


@kernel
def _reach_m(equations: Equations, findings: Findings) -> Vector:
    """How far the interval reaches from the solution."""
    low_m, high_m, at_m = findings.low_m, findings.high_m, equations.estimate_m
    return (
        max(high_m[EAST] - at_m[EAST], at_m[EAST] - low_m[EAST]),
        max(high_m[NORTH] - at_m[NORTH], at_m[NORTH] - low_m[NORTH]),
        max(high_m[UP] - at_m[UP], at_m[UP] - low_m[UP]),
    )


@kernel
def _needs_reference(
    earlier: Reference, reference_m: Vector, equations: Equations, verdict: Verdict
) -> bool:
    alone = verdict.alone
    if alone.has_alarm and not earlier.is_checked:  # The fault may have been in it too.
        verdict.overrules_reference = True
        return False
    is_contradicted = reference.contradicts(earlier, reference_m, equations)
    is_sound = alone.is_checked and alone.doubt == raim.NO_DOUBT
    least_redundancy = (
        _AMPLE_REDUNDANCY * (2 if alone.has_alarm else 1) if earlier.is_checked else 1
    )
    is_narrow = norm(_reach_m(equations, alone)) <= _ALERT_LIMIT_M
    has_lasted = earlier.unconfirmed_s > _PATIENCE_S and earlier.dissents >= _LEAST_DISSENTS
    verdict.dissents = is_contradicted and is_sound and alone.redundancy >= least_redundancy
    if verdict.dissents and (is_narrow or has_lasted or not earlier.is_checked):
        verdict.overrules_reference = True
        return False
    return is_contradicted or not (is_sound and is_narrow)


@kernel
def _consult(
    earlier: Reference,
    reference_m: Vector,
    equations: Equations,
    first_weights: Array,
    verdict: Verdict,
) -> None:
    """If the reference cannot settle the matter, the interval covers both accounts."""
    final, own_weights = verdict.final, equations.weights.copy()
    equations.weights[:] = first_weights
    reference.add_rows(earlier, reference_m, equations)
    raim.examine(equations, final)
    reference.remove_rows(equations)
    fits = final.redundancy >= 0 and final.factor <= max(_FITTING_FACTOR, verdict.alone.factor)
    if final.doubt == raim.WRONG_TIME and earlier.is_checked:
        return
    if fits and (earlier.is_checked or not final.has_alarm):
        final.is_checked &= earlier.is_checked or verdict.alone.is_checked
        return
    equations.weights[:] = own_weights
    verdict.final = verdict.alone
    final.doubt = final.doubt or raim.UNPLACED_FAULT
    for axis in range(3):
        reach_m = raim.BOUND_SIGMAS * earlier.sigmas_m[axis]
        final.low_m[axis] = min(final.low_m[axis], reference_m[axis] - reach_m)
        final.high_m[axis] = max(final.high_m[axis], reference_m[axis] + reach_m)


@kernel
def _note_residuals(
    equations: Equations, is_solved: bool, first_weights: Array, fit: CodeFit, verdict: Verdict
) -> None:
    verdict.faults = verdict.covered = 0
    for sat in range(equations.satellite_count):
        residual, is_admitted = fit.residuals[sat], fit.weighted[sat].status == status.USED
        residual.residual_m = residual.variance_m2 = math.nan
        residual.is_excluded = is_admitted and equations.weights[sat] == 0.0
        verdict.faults += residual.is_excluded
        verdict.covered += equations.weights[sat] > 0.0 and is_covered(fit.signals[sat])
        if is_admitted and is_solved:
            fitted_m2 = least_squares.fitted_variance(equations.design, sat, equations.covariance)
            # The solution follows a range that is in it, and adds its own error to one that is not.
            share = equations.weights[sat] / first_weights[sat]
            residual.residual_m = residual_m(equations, sat)
            residual.variance_m2 = fit.weighted[sat].variance_m2 + (1.0 - 2.0 * share) * fitted_m2


@kernel
def _has_weak_signal(epoch: EpochTables, equations: Equations) -> bool:
    for sat in range(equations.satellite_count):
        if (
            equations.weights[sat] > 0.0
            and epoch.satellites[sat].strongest_dbhz < _LEAST_UNCHECKED_DBHZ
        ):
            return True
    return False


@kernel
def _set_place(
    equations: Equations,
    epoch: EpochTables,
    axes: Axes,
    antenna_offset_m: Vector,
    position: Position,
) -> None:
    marker_m = load(epoch.origin.position_m)
    for axis in range(3):
        step_m = equations.estimate_m[axis] - antenna_offset_m[axis]
        marker_m = add_scaled(marker_m, step_m, axes[axis])
    set_marker(position, marker_m)


@kernel
def _first_group(equations: Equations, fit: CodeFit) -> int:
    """The first clock that a satellite in use has. One of covered satellites goes before others."""
    first = len(equations.columns)
    for sat in range(equations.satellite_count):
        if equations.weights[sat] > 0.0:
            first = min(first, fit.signals[sat].group)
    return first


@kernel
def _service(equations: Equations, epoch: EpochTables, fit: CodeFit) -> int:
    group = _first_group(equations, fit)
    for sat in range(equations.satellite_count):
        if equations.weights[sat] > 0.0 and fit.signals[sat].group == group:
            return epoch.products[sat].service if group < CLOCK_COUNT else -1
    return -1


@kernel
def _set_errors(equations: Equations, fit: CodeFit, factor: float, position: Position) -> None:
    covariance, group = equations.covariance, _first_group(equations, fit)
    column = equations.columns[group]
    position.clock, position.clock_m = group % CLOCK_COUNT, equations.estimate_m[column]
    position.clock_variance_m2 = factor * covariance[column, column]
    with_clock_m2 = add_scaled(ZERO, factor, load(covariance[column]))
    store(position.clock_covariances_m2, with_clock_m2)
    position.sigma_east_m = math.sqrt(factor * covariance[EAST, EAST])
    position.sigma_north_m = math.sqrt(factor * covariance[NORTH, NORTH])
    position.sigma_up_m = math.sqrt(factor * covariance[UP, UP])
    position.east_north_covariance_m2 = factor * covariance[EAST, NORTH]
    position.east_up_covariance_m2 = factor * covariance[EAST, UP]
    position.north_up_covariance_m2 = factor * covariance[NORTH, UP]


@kernel
def _set_bounds(
    equations: Equations, fit: CodeFit, findings: Findings, is_suspect: bool, position: Position
) -> None:
    reach_m = _reach_m(equations, findings)
    sigma_m = sigma_3d_m(position)
    is_telling = is_suspect or norm(reach_m) > STATED_SIGMAS * sigma_m
    is_wide = is_telling and norm(reach_m) > _ALERT_LIMIT_M
    store(position.fault_sigmas_m, add_scaled(ZERO, is_wide / STATED_SIGMAS, reach_m))
    allow_for_faults(position)
    hpl_m, vpl_m = protection_levels(equations, fit)
    # The service bounds its own corrections, and knows nothing of a fault at the receiver.
    position.hpl_m = np.maximum(hpl_m, math.hypot(reach_m[EAST], reach_m[NORTH]))
    position.vpl_m = np.maximum(vpl_m, reach_m[UP])


@kernel
def _set_noise(equations: Equations, fit: CodeFit, factor: float, position: Position) -> None:
    covariance = equations.covariance
    noise = total = 0.0
    for sat in range(equations.satellite_count):
        weight = equations.weights[sat]
        if weight > 0.0:
            noise += weight * fit.weighted[sat].noise_m2 / fit.weighted[sat].variance_m2
            total += weight
    for axis in range(3):  # All that the variance factor adds is the receiver's.
        noise_factor = max(factor - 1.0, 0.0) + min(factor, 1.0) * noise / total
        faultless_m2 = factor * covariance[axis, axis] - position.fault_sigmas_m[axis] ** 2
        noise_m2 = min(noise_factor * covariance[axis, axis], faultless_m2)
        position.noise_m2[axis] = max(noise_m2, 0.0)


@kernel
def _set_counts(equations: Equations, fit: CodeFit, position: Position) -> None:
    squares_m2, position.satellites, position.calibrated_satellites = 0.0, 0, 0
    for sat in range(equations.satellite_count):
        if equations.weights[sat] > 0.0:
            position.satellites += 1
            position.calibrated_satellites += not math.isnan(fit.ranges[sat].bias_m)
            squares_m2 += fit.residuals[sat].residual_m ** 2
    position.residual_rms_m = math.sqrt(squares_m2 / position.satellites)


@kernel
def _set_dilutions(equations: Equations, position: Position) -> None:
    """The geometry's alone: without weights, and without the ionosphere's plane."""
    rows, size = len(equations.weights), len(equations.estimate_m) - PLANE_TERMS
    design, weights, cofactors = np.zeros((rows, size)), np.zeros(rows), np.empty((size, size))
    for row in range(rows):
        is_prior = 0 <= row - equations.satellite_count < PLANE_TERMS
        if equations.weights[row] > 0.0 and not is_prior:
            weights[row] = 1.0
            for column in range(size):
                design[row, column] = equations.design[
                    row, column + PLANE_TERMS * (column >= PLANE)
                ]
    redundancy = least_squares.solve(design, equations.values_m, weights, np.empty(size), cofactors)
    if redundancy < 0:
        position.pdop = position.hdop = position.vdop = math.inf
        return
    horizontal = cofactors[EAST, EAST] + cofactors[NORTH, NORTH]
    position.pdop = math.sqrt(horizontal + cofactors[UP, UP])
    position.hdop, position.vdop = math.sqrt(horizontal), math.sqrt(cofactors[UP, UP])


@kernel
def _is_worth_publishing(position: Position, doubt: int) -> bool:
    if doubt in raim.REFUSALS or not position.pdop <= _LARGEST_PDOP:
        return False
    limit_m = _LARGEST_SIGMA_M if doubt == raim.NO_DOUBT else _LARGEST_DOUBTED_SIGMA_M
    # An absurd orbit can leave no number.
    return sigma_3d_m(position) <= limit_m and not math.isnan(position.x_m)
