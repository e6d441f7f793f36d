"""SBAS protection levels, after the model of DO-229, appendix J.

They rest on a solution of their own, from the plain ranges that the service bounds. The published
fix also has other signals and other satellites in it, so the levels grow by the distance between
the two.
"""

import math

import numpy as np

from rtproc.estimators.code_position.equations import EAST, NORTH, UP, Equations, position_gains
from rtproc.estimators.position import CodeFit, is_used
from rtproc.gnss import status
from rtproc.gnss.receiver_clocks import CLOCK_COUNT
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

_APPROACH_HORIZONTAL_K, _EN_ROUTE_HORIZONTAL_K, _VERTICAL_K = 6.0, 6.18, 5.33
"""DO-229's multiples of the bounding sigma."""
_LEAST_FULL_SHARE = 0.7
"""Of the bounded satellites, for those that support both levels to serve alone."""
_LARGEST_LEVEL_M = 556.0
"""The widest alert limit of an approach. A larger level says only that the geometry is poor."""
_UNKNOWNS = 3 + CLOCK_COUNT


@kernel
def protection_levels(equations: Equations, fit: CodeFit) -> tuple[float, float]:
    """HPL and VPL about the equations' solution. NaN for one that the service cannot support."""
    bounded = full = 0
    for sat in range(equations.satellite_count):
        if is_used(fit, sat):
            bounded += fit.ranges[sat].integrity >= status.HORIZONTAL_BOUND
            full += fit.ranges[sat].integrity == status.FULL_BOUND
    if full >= max(_LEAST_FULL_SHARE * bounded, 4):
        hpl_m, vpl_m = _levels(equations, fit, status.FULL_BOUND)
        if max(hpl_m, vpl_m) < _LARGEST_LEVEL_M:
            return hpl_m, vpl_m
    hpl_m = _levels(equations, fit, status.HORIZONTAL_BOUND)[0] if bounded >= 4 else math.nan
    return hpl_m if hpl_m < _LARGEST_LEVEL_M else math.nan, math.nan


@kernel
def _levels(equations: Equations, fit: CodeFit, integrity: int) -> tuple[float, float]:
    count = equations.satellite_count
    design, values_m, weights = np.zeros((count, _UNKNOWNS)), np.zeros(count), np.zeros(count)
    for sat in range(count):
        if is_used(fit, sat) and fit.ranges[sat].integrity >= integrity:
            for axis in range(3):
                design[sat, axis] = equations.design[sat, axis]
            design[sat, 3 + fit.signals[sat].group] = 1.0
            values_m[sat] = fit.ranges[sat].misclosure_m
            weights[sat] = 1.0 / fit.ranges[sat].variance_m2
    estimate_m, covariance = np.zeros(_UNKNOWNS), np.empty((_UNKNOWNS, _UNKNOWNS))
    if least_squares.solve(design, values_m, weights, estimate_m, covariance) < 0:
        return math.inf, math.inf
    major_m, up_m = _bounding_sigmas(design, weights, covariance, fit)
    published_m = equations.estimate_m
    apart_m = math.hypot(
        published_m[EAST] - estimate_m[EAST], published_m[NORTH] - estimate_m[NORTH]
    )
    is_full = integrity == status.FULL_BOUND
    return (
        (_APPROACH_HORIZONTAL_K if is_full else _EN_ROUTE_HORIZONTAL_K) * major_m + apart_m,
        _VERTICAL_K * up_m + abs(published_m[UP] - estimate_m[UP]),
    )


@kernel
def _bounding_sigmas(
    design: Array, weights: Array, covariance: Array, fit: CodeFit
) -> tuple[float, float]:
    """The major axis and the vertical, with each bound carried through the weights in use."""
    east_m2 = north_m2 = cross_m2 = up_m2 = 0.0
    for sat in range(len(weights)):
        if weights[sat] > 0.0:
            east, north, up = position_gains(design, weights, covariance, sat)
            bound_m2 = fit.ranges[sat].bound_variance_m2
            east_m2 += bound_m2 * east**2
            north_m2 += bound_m2 * north**2
            cross_m2 += bound_m2 * east * north
            up_m2 += bound_m2 * up**2
    major_m = math.sqrt((east_m2 + north_m2) / 2 + math.hypot((east_m2 - north_m2) / 2, cross_m2))
    return major_m, math.sqrt(up_m2)
