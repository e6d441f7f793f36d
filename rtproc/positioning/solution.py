"""Weighted least squares with a clock per system, fault exclusion and protection levels."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.gnss import sky as status
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, dot, load
from rtproc.positioning.origin import UNKNOWNS

FAULT_SIGMAS = 4.5
_GROSS_SIGMAS = 12.0
_ABSURD_M = 1e9
"""A fault that cannot be placed costs the protection levels, and beyond this the fix."""
_LARGEST_BOUNDED_SCALE = 4.0
"""Residuals twice their expected size mean reflections, which no SBAS bound covers."""
_APPROACH_HORIZONTAL_K, _EN_ROUTE_HORIZONTAL_K, _VERTICAL_K = 6.0, 6.18, 5.33

FIELD_COUNT = 19
"""The numbers with which a `Fix` starts."""
_PDOP = 8
NO_CLOCK = (0, math.nan, math.nan)


class ClockTie(NamedTuple):
    """Which of the solution's clocks a fix has, and how east, north and up vary with it."""

    clock: int
    variance_m2: float
    cross_m2: Vector


@kernel
def solve_position(
    origin_m: Array,
    antenna_offset_m: Vector,
    known_clock: tuple[int, float, float],
    sky: Array,
    fields: Array,
) -> tuple[float, int, tuple[int, float, Vector]]:
    """Fill `fields`. Returns PDOP (NaN without a fix), the count of faults, and a `ClockTie`.

    A clock's place, value and variance count as one more satellite, unless they are NaN.
    """
    place = geodetic(load(origin_m))
    axes = local_axes(place[0], place[1])
    design, values_m, weights = (
        np.zeros((len(sky) + 1, UNKNOWNS)),
        np.zeros(len(sky) + 1),
        np.zeros(len(sky) + 1),
    )
    on_clock = not math.isnan(known_clock[1])
    if on_clock:
        design[-1, 3 + known_clock[0]] = 1.0
        values_m[-1], weights[-1] = known_clock[1], 1.0 / known_clock[2]
    for member in range(len(sky)):
        view = sky[member]
        if view.status == status.USED:
            for axis in range(3):
                design[member, axis] = -dot(load(view.direction), axes[axis])
            design[member, 3 + view.receiver_clock] = 1.0
            values_m[member], weights[member] = view.misclosure_m, 1.0 / view.variance_m2
            if not abs(view.misclosure_m) < _ABSURD_M:  # Its rounding would drown the others.
                values_m[member] = weights[member] = 0.0
    estimate_m, covariance = np.zeros(UNKNOWNS), np.empty((UNKNOWNS, UNKNOWNS))
    redundancy, worst = least_squares.solve_rejecting(
        design, values_m, weights, FAULT_SIGMAS, estimate_m, covariance
    )
    if redundancy < 0 or worst > _GROSS_SIGMAS:
        return math.nan, 0, (0, math.nan, (0.0, 0.0, 0.0))
    faults, integrity, variance_factor, clock = _note_residuals(
        design, values_m, weights, estimate_m, sky, fields
    )

    marker_m = load(origin_m)
    for axis in range(3):
        marker_m = add_scaled(marker_m, estimate_m[axis] - antenna_offset_m[axis], axes[axis])
    latitude_rad, longitude_rad, fields[5] = geodetic(marker_m)
    fields[0], fields[1], fields[2] = marker_m
    fields[3], fields[4] = math.degrees(latitude_rad), math.degrees(longitude_rad)
    scale = max(variance_factor / redundancy, 1.0) if redundancy else 1.0
    for axis in range(3):
        fields[11 + axis] = math.sqrt(scale * covariance[axis, axis])
    fields[14], fields[16], fields[17] = scale * covariance[0, 1], math.nan, math.nan
    bounded = integrity != status.UNBOUNDED and not on_clock
    if bounded and worst <= FAULT_SIGMAS and scale <= _LARGEST_BOUNDED_SCALE:
        fields[16], fields[17] = _protection_levels(design, weights, covariance, sky, integrity)
    fields[_PDOP], fields[9], fields[10] = _dilutions(design, values_m, weights)
    ties_m2 = covariance[3 + clock]
    cross_m2 = (scale * ties_m2[0], scale * ties_m2[1], scale * ties_m2[2])
    return fields[_PDOP], faults, (clock, scale * ties_m2[3 + clock], cross_m2)


@kernel
def _note_residuals(
    design: Array, values_m: Array, weights: Array, estimate_m: Array, sky: Array, fields: Array
) -> tuple[int, int, float, int]:
    """Returns faults, the least integrity in use, the weighted sum of squares, and the clock."""
    faults = used = calibrated = clock = 0
    integrity, squares_m2, weighted_squares = status.FULL_BOUND, 0.0, 0.0
    for member in range(len(sky)):
        view = sky[member]
        if view.status != status.USED:
            continue
        view.residual_m = least_squares.residual(design, values_m, member, estimate_m)
        if weights[member] == 0.0:
            view.status = status.FAULT
            faults += 1
            continue
        if not used:
            clock, fields[6] = view.receiver_clock, estimate_m[3 + view.receiver_clock]
        used += 1
        calibrated += not math.isnan(view.bias_m)
        integrity = min(integrity, view.integrity)
        squares_m2 += view.residual_m**2
        weighted_squares += weights[member] * view.residual_m**2
    fields[7], fields[15], fields[18] = used, math.sqrt(squares_m2 / used), calibrated
    return faults, integrity, weighted_squares, clock


@kernel
def _protection_levels(
    design: Array, weights: Array, covariance: Array, sky: Array, integrity: int
) -> tuple[float, float]:
    """DO-229 appendix J, with each bound carried through the weights that were really used."""
    east_m2 = north_m2 = cross_m2 = up_m2 = 0.0
    for member in range(len(sky)):
        if weights[member] > 0.0:
            east = north = up = 0.0
            for unknown in range(UNKNOWNS):
                east += covariance[0, unknown] * design[member, unknown]
                north += covariance[1, unknown] * design[member, unknown]
                up += covariance[2, unknown] * design[member, unknown]
            scale = weights[member] ** 2 * sky[member].bound_variance_m2
            east_m2 += scale * east**2
            north_m2 += scale * north**2
            cross_m2 += scale * east * north
            up_m2 += scale * up**2
    major_m = math.sqrt((east_m2 + north_m2) / 2 + math.hypot((east_m2 - north_m2) / 2, cross_m2))
    if integrity == status.FULL_BOUND:
        return _APPROACH_HORIZONTAL_K * major_m, _VERTICAL_K * math.sqrt(up_m2)
    return _EN_ROUTE_HORIZONTAL_K * major_m, math.nan


@kernel
def _dilutions(design: Array, values_m: Array, weights: Array) -> Vector:
    """Position, horizontal and vertical."""
    cofactors = np.empty((UNKNOWNS, UNKNOWNS))
    if least_squares.solve(design, values_m, np.sign(weights), np.empty(UNKNOWNS), cofactors) < 0:
        return math.inf, math.inf, math.inf
    horizontal = cofactors[0, 0] + cofactors[1, 1]
    return (
        math.sqrt(horizontal + cofactors[2, 2]),
        math.sqrt(horizontal),
        math.sqrt(cofactors[2, 2]),
    )
