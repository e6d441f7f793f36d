"""Weighted least squares on the corrected ranges, with RAIM and SBAS protection levels.

    misclosure = -direction . (east, north, up) + receiver clock of the satellite's system + noise

The unknowns are the antenna's offset from the origin and a clock for each system. RAIM's fault
detection and exclusion (FDE) drops the range with the largest normalised residual, for as long as
that is too large and the fault can be placed. Protection levels follow the model of DO-229,
appendix J.
"""

import math
from typing import NamedTuple

import numpy as np

from rtproc.estimators.position import CodeFit, Position, set_marker
from rtproc.gnss import status
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.geodesy import local_axes
from rtproc.gnss.receiver_clocks import CLOCK_COUNT
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row
from rtproc.numerics.vectors import add_scaled, dot, load, store

_EAST, _NORTH, _UP, _CLOCKS = range(4)
_UNKNOWNS = _CLOCKS + CLOCK_COUNT

_FAULT_SIGMAS = 4.5
"""A sound range exceeds it seven times in a million."""
_GROSS_SIGMAS = 12.0
"""A fault that cannot be placed costs the protection levels, and beyond this the fix."""
_ABSURD_M = 1e9
"""The rounding of a larger misclosure would drown the others."""
_LARGEST_BOUNDED_SCALE = 4.0
"""Residuals twice their expected size mean reflections, which no SBAS bound covers."""
_APPROACH_HORIZONTAL_K, _EN_ROUTE_HORIZONTAL_K, _VERTICAL_K = 6.0, 6.18, 5.33
"""DO-229's multiples of the bounding sigma."""


class KnownClock(Row):
    """A prediction of one receiver clock, which counts as one more satellite."""

    is_known: bool
    clock: int
    value_m: float
    variance_m2: float


class _Equations(NamedTuple):
    """A row for each satellite, and a last one for the known clock."""

    design: Array
    values_m: Array
    weights: Array
    estimate_m: Array
    covariance: Array


@kernel
def clear_residuals(tables: Ref[EpochTables], fit_ref: Ref[CodeFit]) -> None:
    for sat in range(tables[0].satellite_count):
        residual = fit_ref[0].residuals[sat]
        residual.residual_m, residual.is_excluded = math.nan, False


@kernel
def solve_position(
    tables: Ref[EpochTables],
    fit_ref: Ref[CodeFit],
    antenna_offset_m: Vector,
    known_clock: Ref[KnownClock],
    position_ref: Ref[Position],
) -> tuple[float, int, int]:
    """Returns the PDOP, which is NaN without a solution; the count of faults; and the clock."""
    epoch, fit, position = tables[0], fit_ref[0], position_ref[0]
    clear_residuals(tables, fit_ref)
    axes = local_axes(epoch.origin.geodetic[0], epoch.origin.geodetic[1])
    equations = _equations(epoch, fit, axes, known_clock[0])
    design, values_m, weights, estimate_m, covariance = equations
    redundancy, worst_sigmas = least_squares.solve_rejecting(
        design, values_m, weights, _FAULT_SIGMAS, estimate_m, covariance
    )
    if redundancy < 0 or worst_sigmas > _GROSS_SIGMAS:
        return math.nan, 0, 0
    faults, chi_square = _note_residuals(equations, fit, position)
    clock, integrity = _clock_and_integrity(epoch, fit, weights)

    marker_m = load(epoch.origin.position_m)
    for axis in range(3):
        marker_m = add_scaled(marker_m, estimate_m[axis] - antenna_offset_m[axis], axes[axis])
    set_marker(position, marker_m)
    position.clock_m = estimate_m[_CLOCKS + clock]
    # The variance of unit weight may widen the stated errors, and never narrows them.
    scale = max(chi_square / redundancy, 1.0) if redundancy else 1.0
    position.sigma_east_m = math.sqrt(scale * covariance[_EAST, _EAST])
    position.sigma_north_m = math.sqrt(scale * covariance[_NORTH, _NORTH])
    position.sigma_up_m = math.sqrt(scale * covariance[_UP, _UP])
    position.east_north_covariance_m2 = scale * covariance[_EAST, _NORTH]
    position.hpl_m = position.vpl_m = math.nan
    is_bounded = integrity != status.UNBOUNDED and not known_clock[0].is_known
    if is_bounded and worst_sigmas <= _FAULT_SIGMAS and scale <= _LARGEST_BOUNDED_SCALE:
        position.hpl_m, position.vpl_m = _protection_levels(equations, fit, integrity)
    _set_dilutions(equations, position)
    with_clock_m2 = covariance[_CLOCKS + clock]
    position.clock, position.clock_variance_m2 = clock, scale * with_clock_m2[_CLOCKS + clock]
    store(position.clock_covariances_m2, add_scaled((0.0, 0.0, 0.0), scale, load(with_clock_m2)))
    # An absurd orbit can leave no number.
    return math.nan if math.isnan(position.x_m) else position.pdop, faults, clock


@kernel
def _equations(
    epoch: EpochTables, fit: CodeFit, axes: tuple[Vector, Vector, Vector], known_clock: KnownClock
) -> _Equations:
    count = epoch.satellite_count
    design, values_m, weights = (
        np.zeros((count + 1, _UNKNOWNS)),
        np.zeros(count + 1),
        np.zeros(count + 1),
    )
    for sat in range(count):
        ranged = fit.ranges[sat]
        if ranged.status != status.USED:
            continue
        for axis in range(3):
            design[sat, axis] = -dot(load(epoch.sights[sat].direction), axes[axis])
        design[sat, _CLOCKS + epoch.satellites[sat].receiver_clock] = 1.0
        if abs(ranged.misclosure_m) < _ABSURD_M:
            values_m[sat], weights[sat] = ranged.misclosure_m, 1.0 / ranged.variance_m2
    if known_clock.is_known:
        design[count, _CLOCKS + known_clock.clock] = 1.0
        values_m[count], weights[count] = known_clock.value_m, 1.0 / known_clock.variance_m2
    return _Equations(
        design=design,
        values_m=values_m,
        weights=weights,
        estimate_m=np.zeros(_UNKNOWNS),
        covariance=np.empty((_UNKNOWNS, _UNKNOWNS)),
    )


@kernel
def _note_residuals(equations: _Equations, fit: CodeFit, position: Position) -> tuple[int, float]:
    """Returns the count of faults, and the weighted sum of squares."""
    faults, squares_m2, chi_square = 0, 0.0, 0.0
    position.satellites = position.calibrated_satellites = 0
    for sat in range(len(equations.weights) - 1):
        ranged, residual = fit.ranges[sat], fit.residuals[sat]
        if ranged.status != status.USED:
            continue
        residual.residual_m = least_squares.residual(
            equations.design, equations.values_m, sat, equations.estimate_m
        )
        if equations.weights[sat] == 0.0:
            residual.is_excluded = True
            faults += 1
            continue
        position.satellites += 1
        position.calibrated_satellites += not math.isnan(ranged.bias_m)
        squares_m2 += residual.residual_m**2
        chi_square += equations.weights[sat] * residual.residual_m**2
    position.residual_rms_m = math.sqrt(squares_m2 / position.satellites)
    return faults, chi_square


@kernel
def _clock_and_integrity(epoch: EpochTables, fit: CodeFit, weights: Array) -> tuple[int, int]:
    """The clock of the first satellite in use, and the least integrity among them all."""
    clock, integrity = -1, status.FULL_BOUND
    for sat in range(epoch.satellite_count):
        if weights[sat] != 0.0:
            clock = epoch.satellites[sat].receiver_clock if clock < 0 else clock
            integrity = min(integrity, fit.ranges[sat].integrity)
    return max(clock, 0), integrity


@kernel
def _protection_levels(equations: _Equations, fit: CodeFit, integrity: int) -> tuple[float, float]:
    """HPL and VPL, with each bound carried through the weights that were really used."""
    design, weights, covariance = equations.design, equations.weights, equations.covariance
    east_m2 = north_m2 = cross_m2 = up_m2 = 0.0
    for sat in range(len(weights) - 1):
        if weights[sat] > 0.0:
            east = north = up = 0.0
            for unknown in range(_UNKNOWNS):
                east += covariance[_EAST, unknown] * design[sat, unknown]
                north += covariance[_NORTH, unknown] * design[sat, unknown]
                up += covariance[_UP, unknown] * design[sat, unknown]
            scale = weights[sat] ** 2 * fit.ranges[sat].bound_variance_m2
            east_m2 += scale * east**2
            north_m2 += scale * north**2
            cross_m2 += scale * east * north
            up_m2 += scale * up**2
    major_m = math.sqrt((east_m2 + north_m2) / 2 + math.hypot((east_m2 - north_m2) / 2, cross_m2))
    if integrity == status.FULL_BOUND:
        return _APPROACH_HORIZONTAL_K * major_m, _VERTICAL_K * math.sqrt(up_m2)
    return _EN_ROUTE_HORIZONTAL_K * major_m, math.nan


@kernel
def _set_dilutions(equations: _Equations, position: Position) -> None:
    cofactors, unit_weights = np.empty((_UNKNOWNS, _UNKNOWNS)), np.empty(len(equations.weights))
    for row in range(len(unit_weights)):
        unit_weights[row] = 1.0 if equations.weights[row] > 0.0 else 0.0
    if (
        least_squares.solve(
            equations.design, equations.values_m, unit_weights, np.empty(_UNKNOWNS), cofactors
        )
        < 0
    ):
        position.pdop = position.hdop = position.vdop = math.inf
        return
    horizontal = cofactors[_EAST, _EAST] + cofactors[_NORTH, _NORTH]
    position.pdop = math.sqrt(horizontal + cofactors[_UP, _UP])
    position.hdop, position.vdop = math.sqrt(horizontal), math.sqrt(cofactors[_UP, _UP])
