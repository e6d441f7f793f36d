"""The linear equations of a code position.

    misclosure = -direction . (east, north, up) + loads . plane + its group's clock + noise

The unknowns are the antenna's offset from the origin, what the codes' differences have left of the
ionospheric plane, and a clock for each group that has a satellite. There is a row for each
satellite, by `sat`. After them come the rows of the plane's prior, of a known clock, and of the
reference position. A row of weight zero takes no part.
"""

from typing import NamedTuple

import numpy as np

from rtproc.estimators.position import CLOCK_GROUPS, PLANE_TERMS, CodeFit
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.status import USED
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Axes, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row
from rtproc.numerics.vectors import ZERO, add_scaled, dot, load

EAST, NORTH, UP, PLANE = range(4)
CLOCKS = PLANE + PLANE_TERMS
KNOWN_CLOCK_ROW = PLANE_TERMS
REFERENCE_ROWS = KNOWN_CLOCK_ROW + 1
"""These two count from the end of the satellites' rows."""
_ABSURD_M = 1e9
"""The rounding of a larger misclosure would drown the others."""


class KnownClock(Row):
    """A prediction of one receiver clock, which counts as one more satellite."""

    is_known: bool
    clock: int
    value_m: float
    variance_m2: float


class Equations(NamedTuple):
    satellite_count: int
    design: Array
    values_m: Array
    weights: Array
    range_rates_m_s: Array
    """What an error of the time tag would add to each row."""
    columns: Array
    """By clock group; -1 for one without satellites."""
    estimate_m: Array
    covariance: Array


@kernel
def form_equations(
    epoch: EpochTables, fit: CodeFit, axes: Axes, known_clock: KnownClock
) -> Equations:
    count, columns, size = epoch.satellite_count, np.full(CLOCK_GROUPS, -1), CLOCKS
    for sat in range(count):
        if fit.weighted[sat].status == USED and columns[fit.signals[sat].group] < 0:
            columns[fit.signals[sat].group], size = size, size + 1
    rows = count + REFERENCE_ROWS + 3
    design, values_m, weights = np.zeros((rows, size)), np.zeros(rows), np.zeros(rows)
    range_rates_m_s = np.zeros(rows)

    for sat in range(count):
        weighted, direction = fit.weighted[sat], load(epoch.sights[sat].direction)
        if weighted.status != USED:
            continue
        for axis in range(3):
            design[sat, axis] = -dot(direction, axes[axis])
        for term in range(PLANE_TERMS):
            design[sat, PLANE + term] = weighted.plane_loads[term]
        design[sat, columns[fit.signals[sat].group]] = 1.0
        if abs(weighted.misclosure_m) < _ABSURD_M:
            values_m[sat], weights[sat] = weighted.misclosure_m, 1.0 / weighted.variance_m2
            range_rates_m_s[sat] = dot(direction, load(epoch.orbits[sat].velocity_m_s))

    prior = design[count : count + PLANE_TERMS, PLANE:CLOCKS]
    for term in range(PLANE_TERMS):
        weights[count + term] = 1.0
        for other in range(PLANE_TERMS):
            prior[term, other] = fit.ionosphere.normal[term, other]
    least_squares.factorise_in_place(prior)
    if known_clock.is_known and columns[known_clock.clock] >= 0:
        row = count + KNOWN_CLOCK_ROW
        design[row, columns[known_clock.clock]] = 1.0
        values_m[row], weights[row] = known_clock.value_m, 1.0 / known_clock.variance_m2
    for axis in range(3):
        design[count + REFERENCE_ROWS + axis, axis] = 1.0
    return Equations(
        satellite_count=count,
        design=design,
        values_m=values_m,
        weights=weights,
        range_rates_m_s=range_rates_m_s,
        columns=columns,
        estimate_m=np.zeros(size),
        covariance=np.empty((size, size)),
    )


@kernel
def residual_m(equations: Equations, row: int) -> float:
    return least_squares.residual(equations.design, equations.values_m, row, equations.estimate_m)


@kernel
def position_gains(design: Array, weights: Array, covariance: Array, row: int) -> Vector:
    """How far a metre in one row moves a solution east, north and up."""
    gains = ZERO
    for unknown in range(len(covariance)):
        gains = add_scaled(gains, weights[row] * design[row, unknown], load(covariance[unknown]))
    return gains


@kernel
def solve_equations(equations: Equations) -> tuple[int, float]:
    """Returns the redundancy, which is -1 without a solution, and the weighted sum of squares."""
    weights, satellites = equations.weights, 0
    for sat in range(equations.satellite_count):
        satellites += weights[sat] > 0.0
    if not satellites:
        return -1, 0.0
    redundancy = least_squares.solve(
        equations.design, equations.values_m, weights, equations.estimate_m, equations.covariance
    )
    chi_square = 0.0
    if redundancy > 0:
        for row in range(len(weights)):
            if weights[row] > 0.0:
                chi_square += weights[row] * residual_m(equations, row) ** 2
    return redundancy, chi_square


@kernel
def variance_factor(redundancy: int, chi_square: float) -> float:
    """A posteriori, and at least one."""
    return max(chi_square / redundancy, 1.0) if redundancy > 0 else 1.0
