"""How far the position moves when walls lengthen many ranges together.

The fit takes up most of such detours, so its residuals and sigmas understate them. A range is taken
to be long by its detour's sigma, which follows from its strength. Glass and metal reflect with
little loss, though. Residuals that no open sky would leave are therefore put down to walls too, and
a wall's detour grows with the cosine of the elevation.
"""

import math

from rtproc.estimators.code_position.equations import EAST, NORTH, UP, Equations, position_gains
from rtproc.estimators.position import CodeFit
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import ZERO, add_scaled

_OPEN_SKY_RMS_M = 2.0
"""Empirical: orbits, clocks and the atmosphere leave less than this in the residuals."""
_DETOUR_PER_RMS = 3.0
"""At the horizon. Detours that are spread evenly up to a length scatter by about a third of it."""


@kernel
def shift_by_detours_m(
    equations: Equations, fit: CodeFit, redundancy: int, chi_square: float
) -> Vector:
    """East, north and up: along each, the larger of the two shifts."""
    excess_m2 = _mean_square_m2(equations, redundancy, chi_square) - _OPEN_SKY_RMS_M**2
    at_horizon_m = _DETOUR_PER_RMS * math.sqrt(max(excess_m2, 0.0))
    design, by_strength_m, by_residuals_m = equations.design, ZERO, ZERO
    for sat in range(equations.satellite_count):
        if equations.weights[sat] > 0.0 and (fit.signals[sat].detour_m2 or at_horizon_m):
            gains = position_gains(design, equations.weights, equations.covariance, sat)
            cosine = math.sqrt(design[sat, EAST] ** 2 + design[sat, NORTH] ** 2)
            by_strength_m = add_scaled(by_strength_m, math.sqrt(fit.signals[sat].detour_m2), gains)
            by_residuals_m = add_scaled(by_residuals_m, at_horizon_m * cosine, gains)
    return (
        _larger(by_strength_m[EAST], by_residuals_m[EAST]),
        _larger(by_strength_m[NORTH], by_residuals_m[NORTH]),
        _larger(by_strength_m[UP], by_residuals_m[UP]),
    )


@kernel
def _larger(first: float, second: float) -> float:
    return first if abs(first) >= abs(second) else second


@kernel
def _mean_square_m2(equations: Equations, redundancy: int, chi_square: float) -> float:
    """The variance that the residuals show for a range of the mean weight."""
    if redundancy == 0:
        return 0.0
    count, total_weight = 0, 0.0
    for weight in equations.weights[: equations.satellite_count]:
        count += weight > 0.0
        total_weight += weight
    return chi_square / redundancy * count / total_weight
