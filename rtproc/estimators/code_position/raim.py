"""RAIM by solution separation: which ranges are faulty, and where the antenna can be if they are.

A hypothesis names the ranges that are faulty. Its cost is twice its negative log-likelihood:

    cost = (10 + redundancy) ln(1 + chi^2 / 10) + for each fault: 18 + ln(1 + its size^2 / variance)

The first term is Student's, so "all ranges are noisier than expected" competes with every
exclusion. A range is excluded only if it is faulty in 99% of the hypotheses, by their likelihood.
Otherwise it loses that share of its weight.

Every hypothesis that costs less than the best plus 20 is plausible, and so is one further fault of
any range, or of the time tag. The antenna lies within four sigmas of the solution of one of them.
That interval is the result.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rtproc.estimators.code_position.equations import (
    CLOCKS,
    Equations,
    residual_m,
    solve_equations,
    variance_factor,
)
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row
from rtproc.numerics.vectors import load

NO_DOUBT, UNPLACED_FAULT, MISFIT, WRONG_TIME, UNCHECKED_WEAK, UNCHECKED_SUSPECT = range(6)
"""A fault shows but cannot be placed; all ranges misfit; the time tag is off; a fix from weak
signals has no check; or one has none after a fault that was never placed."""
REFUSALS = (WRONG_TIME, UNCHECKED_WEAK, UNCHECKED_SUSPECT)
"""With these there is no fix, whatever its sigma."""
BOUND_SIGMAS = 4.0

_PRIOR_REDUNDANCY = 10.0
"""The variances count as if ten residuals had borne them out."""
_FAULT_COST, _PLAUSIBLE_COST = 18.0, 20.0
"""The first makes a lone residual a fault near 4.5 sigmas. The second is odds of 20,000 to 1."""
_FURTHER_FAULT_COST = 10.0
"""From the third on: faults come together, as reflections do."""
_CERTAIN_SHARE, _SUSPECT_SHARE = 0.99, 0.05
_QUIET_SIGMAS, _QUIET_FACTOR = 3.0, 2.0
"""Within both, no hypothesis can beat that of no fault, and none is sought."""
_MISFIT_FACTOR = 4.0
"""Residuals twice their expected size."""
_LARGEST_CHECKED_M, _LEAST_USEFUL_CHECK = 50.0, 0.01
"""The others check a range if they tell its bias to this length, or to ten of its own sigmas."""
_LARGEST_CHECKED_S = 0.1
"""The same for the time tag: in that time a range changes by about as much."""
_LEAST_CHECK = 1e-9


class Findings(Row):
    """Positions are east, north and up from the origin."""

    redundancy: int  # Of what is left. -1 without a solution.
    chi_square: float
    factor: float  # The variance factor.
    doubt: int
    has_alarm: bool  # A range has lost weight, or there is doubt.
    is_checked: bool  # Every range that matters has others that check it.
    time_error_s: float  # True time less the tag.
    low_m: Annotated[Floats, 3]
    high_m: Annotated[Floats, 3]


class _Separation(NamedTuple):
    """A solution's ranges, each divided by its sigma."""

    residuals: Array
    checks: Array
    """Redundancy numbers: the share of a bias that shows in the range's own residual."""
    gains: Array
    """By range and unknown: how far a bias moves the solution."""


class _Hypothesis(NamedTuple):
    first: int
    second: int
    """-1 for no fault."""
    cost: float
    factor: float


@kernel
def examine(equations: Equations, findings: Findings) -> None:
    """Lower the weights of faulty ranges, and leave the equations solved."""
    findings.doubt, findings.has_alarm, findings.is_checked = NO_DOUBT, False, True
    findings.time_error_s = 0.0
    for axis in range(3):
        findings.low_m[axis], findings.high_m[axis] = math.inf, -math.inf
    redundancy, chi_square = solve_equations(equations)
    findings.redundancy = redundancy
    if redundancy < 0:
        return
    separation = _separate(equations)
    _, worst_squared = _worst(separation)
    if worst_squared > _QUIET_SIGMAS**2 or chi_square > _QUIET_FACTOR * redundancy:
        _seek_faults(equations, separation, redundancy, chi_square, findings)
        redundancy, chi_square = solve_equations(equations)
        separation = _separate(equations)
    findings.redundancy, findings.factor = redundancy, variance_factor(redundancy, chi_square)
    findings.chi_square = chi_square
    if findings.doubt == NO_DOUBT and findings.factor > _MISFIT_FACTOR:
        findings.doubt = MISFIT
    findings.has_alarm |= findings.doubt != NO_DOUBT
    _cover_one_more_fault(equations, separation, findings)


@kernel
def _separate(equations: Equations) -> _Separation:
    count, design, covariance = equations.satellite_count, equations.design, equations.covariance
    size = len(covariance)
    residuals, checks, gains = np.zeros(count), np.zeros(count), np.zeros((count, size))
    for sat in range(count):
        root = math.sqrt(equations.weights[sat])
        if root == 0.0:
            continue
        for unknown in range(size):
            if design[sat, unknown] != 0.0:
                for other in range(size):
                    gains[sat, other] += root * design[sat, unknown] * covariance[unknown, other]
        residuals[sat] = root * residual_m(equations, sat)
        checks[sat] = 1.0 - _coupling(equations, gains, sat, sat)
    return _Separation(residuals=residuals, checks=checks, gains=gains)


@kernel
def _coupling(equations: Equations, gains: Array, first: int, second: int) -> float:
    """How much of a bias in one range the solution puts into its value for another."""
    total = 0.0
    for unknown in range(gains.shape[1]):
        total += gains[first, unknown] * equations.design[second, unknown]
    return total * math.sqrt(equations.weights[second])


@kernel
def _worst(separation: _Separation) -> tuple[int, float]:
    """The range with the largest normalised residual, and its square."""
    worst, worst_squared = -1, 0.0
    for sat in range(len(separation.checks)):
        if separation.checks[sat] > _LEAST_CHECK:
            squared = separation.residuals[sat] ** 2 / separation.checks[sat]
            if squared > worst_squared:
                worst, worst_squared = sat, squared
    return worst, worst_squared


@kernel
def _misfit_cost(redundancy: int, chi_square: float) -> float:
    return (_PRIOR_REDUNDANCY + redundancy) * math.log1p(max(chi_square, 0.0) / _PRIOR_REDUNDANCY)


@kernel
def _seek_faults(
    equations: Equations,
    separation: _Separation,
    redundancy: int,
    chi_square: float,
    findings: Findings,
) -> None:
    weights, first_weights = equations.weights, equations.weights.copy()
    time_error = _time_error(equations, separation)
    error_s, time_squared, _, _ = time_error
    time_factor = variance_factor(redundancy - 1, chi_square - time_squared)
    time_cost = _misfit_cost(redundancy - 1, chi_square - time_squared)
    time_cost += _FAULT_COST + math.log1p(time_squared)
    order, faults, cost = _exclude_one_by_one(equations, separation, redundancy, chi_square)
    weights[:] = first_weights
    is_time_best = time_cost < cost - _FAULT_COST  # A range's fault is the commoner one.
    if is_time_best and redundancy > 1 and time_factor <= _MISFIT_FACTOR**2:
        findings.doubt, findings.time_error_s = WRONG_TIME, error_s
        return
    if time_cost < cost + _PLAUSIBLE_COST:
        solve_equations(equations)
        _cover_time_error(equations, time_error, time_factor, findings)
    # The last two are weighed against all others that could take their place.
    for number in range(faults - 2):
        weights[order[number]] = 0.0
    findings.has_alarm = faults > 2
    _weigh_hypotheses(equations, findings)
    left, left_square = solve_equations(equations)
    if variance_factor(left, left_square) > _MISFIT_FACTOR**2:
        _exclude_a_system(equations, first_weights, findings)


@kernel
def _exclude_one_by_one(
    equations: Equations, separation: _Separation, redundancy: int, chi_square: float
) -> tuple[Array, int, float]:
    """The ranges, worst first; how many of them it costs least to exclude; and that cost.

    As many ranges must be spare afterwards as are excluded, or any few could be made to agree.
    """
    order, fault_costs = np.empty(equations.satellite_count, np.int64), 0.0
    best_count, best_cost, count = 0, _misfit_cost(redundancy, chi_square), 0
    while count + 1 < redundancy:
        worst, worst_squared = _worst(separation)
        if worst_squared < _QUIET_SIGMAS**2:
            break
        order[count], equations.weights[worst] = worst, 0.0
        fault_costs += _FAULT_COST if count < 2 else _FURTHER_FAULT_COST
        fault_costs += math.log1p(worst_squared)
        count += 1
        redundancy, chi_square = solve_equations(equations)
        if redundancy < 0:
            break
        separation = _separate(equations)
        cost = _misfit_cost(redundancy, chi_square) + fault_costs
        if cost < best_cost:
            best_count, best_cost = count, cost
    return order, best_count, best_cost


@kernel
def _biases(
    equations: Equations, separation: _Separation, first: int, second: int
) -> tuple[float, float, Vector]:
    """Of one or two ranges, in their sigmas; and the variances and covariance. NaN if unchecked."""
    residuals, checks = separation.residuals, separation.checks
    if second < 0:
        return residuals[first] / checks[first], 0.0, (1.0 / checks[first], 0.0, 0.0)
    coupling = _coupling(equations, separation.gains, first, second)
    determinant = checks[first] * checks[second] - coupling**2
    scale = 1.0 / determinant if determinant > _LEAST_CHECK else math.nan
    return (
        scale * (checks[second] * residuals[first] + coupling * residuals[second]),
        scale * (checks[first] * residuals[second] + coupling * residuals[first]),
        (scale * checks[second], scale * checks[first], scale * coupling),
    )


@kernel
def _list_hypotheses(
    equations: Equations, separation: _Separation, redundancy: int, chi_square: float
) -> list[_Hypothesis]:
    """Those of no fault, of one and of two that may be plausible."""
    residuals, checks = separation.residuals, separation.checks
    least_cost = _misfit_cost(redundancy, chi_square)
    found = [_Hypothesis(-1, -1, least_cost, variance_factor(redundancy, chi_square))]
    for first in range(len(checks)):
        for second in range(-1, first):
            faults = 1 + (second >= 0)
            least_check = checks[first] if second < 0 else min(checks[first], checks[second])
            if faults > redundancy or least_check <= _LEAST_CHECK:
                continue
            bias, other_bias, variances = _biases(equations, separation, first, second)
            left_square = chi_square - bias * residuals[first] - other_bias * residuals[second]
            cost = _misfit_cost(redundancy - faults, left_square) + faults * _FAULT_COST
            if not cost < least_cost + _PLAUSIBLE_COST:
                continue
            cost += math.log1p(bias**2 / variances[0])
            cost += math.log1p(other_bias**2 / variances[1]) if second >= 0 else 0.0
            least_cost = min(least_cost, cost)
            factor = variance_factor(redundancy - faults, left_square)
            found.append(_Hypothesis(first, second, cost, factor))
    return [each for each in found if each.cost < least_cost + _PLAUSIBLE_COST]


@kernel
def _weigh_hypotheses(equations: Equations, findings: Findings) -> None:
    redundancy, chi_square = solve_equations(equations)
    separation = _separate(equations)
    hypotheses = _list_hypotheses(equations, separation, redundancy, chi_square)
    shares, total = np.zeros(equations.satellite_count + 1), 0.0  # The last is for no fault.
    for hypothesis in hypotheses:
        likelihood = math.exp(0.5 * (hypotheses[0].cost - hypothesis.cost))
        shares[hypothesis.first] += likelihood
        shares[hypothesis.second] += likelihood
        total += likelihood
        if hypothesis.first >= 0:
            _cover_hypothesis(equations, separation, hypothesis, findings)
    for sat in range(equations.satellite_count):
        share = shares[sat] / total
        if share > _SUSPECT_SHARE:
            findings.has_alarm = True
            equations.weights[sat] *= 0.0 if share > _CERTAIN_SHARE else 1.0 - share
        if _SUSPECT_SHARE < share <= _CERTAIN_SHARE:
            findings.doubt = UNPLACED_FAULT


@kernel
def _exclude_a_system(equations: Equations, first_weights: Array, findings: Findings) -> None:
    """If the ranges fit without one clock's satellites, and without no other's."""
    weights, former_weights, culprit = equations.weights, equations.weights.copy(), -1
    for column in range(CLOCKS, len(equations.estimate_m)):
        _leave_out(equations, first_weights, column)
        redundancy, chi_square = solve_equations(equations)
        if redundancy >= 0 and variance_factor(redundancy, chi_square) <= _MISFIT_FACTOR:
            if culprit >= 0 or redundancy < 2:
                culprit = -1
                break
            culprit = column
    if culprit < 0:
        weights[:] = former_weights
        return
    _leave_out(equations, first_weights, culprit)
    findings.doubt, findings.has_alarm = NO_DOUBT, True
    for axis in range(3):
        findings.low_m[axis], findings.high_m[axis] = math.inf, -math.inf


@kernel
def _leave_out(equations: Equations, first_weights: Array, column: int) -> None:
    for row in range(len(first_weights)):
        equations.weights[row] = 0.0 if equations.design[row, column] else first_weights[row]


@kernel
def _time_error(
    equations: Equations, separation: _Separation
) -> tuple[float, float, float, Vector]:
    """Its estimate, that squared over its variance, the variance, and its gains on the position."""
    size = len(equations.estimate_m)
    gains, loads, product, norm = np.zeros(size), np.zeros(size), 0.0, 0.0
    for sat in range(equations.satellite_count):
        if equations.weights[sat] > 0.0:
            root = math.sqrt(equations.weights[sat])
            rate = root * equations.range_rates_m_s[sat]
            product, norm = product + rate * separation.residuals[sat], norm + rate**2
            for unknown in range(size):
                gains[unknown] += rate * separation.gains[sat, unknown]
                loads[unknown] += rate * root * equations.design[sat, unknown]
    information = norm
    for unknown in range(size):
        information -= loads[unknown] * gains[unknown]
    if not information > _LEAST_CHECK * norm:
        return 0.0, 0.0, math.inf, load(gains)
    return product / information, product**2 / information, 1.0 / information, load(gains)


@kernel
def _cover(findings: Findings, axis: int, centre_m: float, variance_m2: float) -> None:
    reach_m = BOUND_SIGMAS * math.sqrt(variance_m2)
    findings.low_m[axis] = min(findings.low_m[axis], centre_m - reach_m)
    findings.high_m[axis] = max(findings.high_m[axis], centre_m + reach_m)


@kernel
def _cover_hypothesis(
    equations: Equations, separation: _Separation, hypothesis: _Hypothesis, findings: Findings
) -> None:
    first, second = hypothesis.first, hypothesis.second
    bias, other_bias, (variance, other_variance, covariance) = _biases(
        equations, separation, first, second
    )
    for axis in range(3):
        gain, other_gain = separation.gains[first, axis], separation.gains[second, axis]
        centre_m = equations.estimate_m[axis] - gain * bias - other_gain * other_bias
        variance_m2 = equations.covariance[axis, axis] + gain**2 * variance
        variance_m2 += other_gain**2 * other_variance + 2.0 * gain * other_gain * covariance
        _cover(findings, axis, centre_m, hypothesis.factor * variance_m2)


@kernel
def _cover_one_more_fault(
    equations: Equations, separation: _Separation, findings: Findings
) -> None:
    estimate_m, covariance, factor = equations.estimate_m, equations.covariance, findings.factor
    for axis in range(3):
        _cover(findings, axis, estimate_m[axis], factor * covariance[axis, axis])
    for sat in range(equations.satellite_count):
        influence = 0.0
        for axis in range(3):
            influence = max(influence, separation.gains[sat, axis] ** 2 / covariance[axis, axis])
        check = separation.checks[sat]
        if influence < _LEAST_CHECK:  # It is out, or serves only its own clock.
            continue
        if (
            check > _LEAST_USEFUL_CHECK
            or check * equations.weights[sat] * _LARGEST_CHECKED_M**2 > 1.0
        ):
            _cover_hypothesis(equations, separation, _Hypothesis(sat, -1, 0.0, factor), findings)
        else:
            findings.is_checked = False
    _cover_time_error(equations, _time_error(equations, separation), factor, findings)


@kernel
def _cover_time_error(
    equations: Equations,
    time_error: tuple[float, float, float, Vector],
    factor: float,
    findings: Findings,
) -> None:
    error_s, _, variance_s2, gains = time_error
    if variance_s2 < _LARGEST_CHECKED_S**2:
        for axis in range(3):
            variance_m2 = equations.covariance[axis, axis] + gains[axis] ** 2 * variance_s2
            centre_m = equations.estimate_m[axis] - gains[axis] * error_s
            _cover(findings, axis, centre_m, factor * variance_m2)
