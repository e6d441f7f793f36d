"""What each system says by itself: position and clock by code, and their steps by carrier phase.

    misclosure                         = -direction . offset + clock
    change of (phase - modelled range) = -former direction . displacement - turn . offset
                                         + clock step

The offset is the antenna's from the origin, and the turn is the change of the direction.

A fit counts only if the system's satellites agree with each other, as a spoofer's do and faulty
or reflected ones do not. The phases are the measured ones, since slip control takes a standing
antenna and one clock for granted, and may remove as slips just what is sought here.
"""

import math
from typing import Annotated

from rtproc.estimators.position import CodeFit
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.receiver_clocks import CLOCK_COUNT
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.signals import LEAST_BAND_SEPARATION_HZ, SIGNALS_PER_SYSTEM
from rtproc.gnss.status import USED
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.least_squares import invert_in_place
from rtproc.numerics.rows import Floats, Row, Table
from rtproc.numerics.vectors import add_scaled, dot, load, norm, store, subtract

_CLOCK, _UNKNOWNS = 3, 4
_LEAST_SATELLITES, _MOST_SATELLITES = 6, 32
_MISFIT_SIGMAS, _LEAST_REDUNDANCY = 4.0, 1e-9
_PULL_SHARE = 0.5
"""A fault can hide in a satellite that the others hardly check. So a sigma is at least this share
of any one satellite's pull, and what one satellite has caused stays within two sigmas."""
_LOWEST_RAD = math.radians(7.0)
"""Lower down, the troposphere's model errs by more than a centimetre in half a minute."""
_STEP_NOISE_M, _PAIR_DRIFT_M_S, _SINGLE_DRIFT_M_S = 0.01, 0.002, 0.004
"""The errors of a step: noise, and the drift of broadcast orbits and clocks and of a code position
10 m off. On one frequency the ionosphere drifts too."""
_LONGEST_STEP_S = 65.0
_SAME_PLACE_M = 30.0
"""Without a code fit, the last one serves if the origin is still this near it."""


class Fit(Row):
    """Its sigmas are NaN if there is none."""

    position_m: Annotated[Floats, 3]
    position_sigma_m: float  # In three dimensions.
    clock_m: float
    clock_sigma_m: float


class _Equation(Row):
    design: Annotated[Floats, _UNKNOWNS]
    value_m: float
    weight: float
    turn: Annotated[Floats, 3]  # For a step.


class _Equations(Row):
    count: int
    rows: Annotated[Table[_Equation], _MOST_SATELLITES]


class _Carrier(Row):
    """A satellite's phase at the latest look that had it."""

    look: int
    signals: int  # Names the one or two that were used.
    omc_m: float
    direction: Annotated[Floats, 3]


class Fits(Row):
    by_code: Annotated[Table[Fit], CLOCK_COUNT]  # Earth-fixed, by receiver clock.
    by_phase: Annotated[Table[Fit], CLOCK_COUNT]  # Since the look before.
    looks: int
    origin_m: Annotated[Floats, 3]
    carriers: Annotated[Table[_Carrier], SATELLITE_COUNT]
    # Room to work in.
    codes: Annotated[Table[_Equations], CLOCK_COUNT]
    steps: Annotated[Table[_Equations], CLOCK_COUNT]
    covariance: Annotated[Floats, _UNKNOWNS, _UNKNOWNS]
    right_side: Annotated[Floats, _UNKNOWNS]
    estimate_m: Annotated[Floats, _UNKNOWNS]


@kernel
def fit_systems(fits: Fits, epoch: EpochTables, ranges: CodeFit, span_s: float) -> None:
    """`span_s` is the time since the look before."""
    origin_m = load(epoch.origin.position_m)
    shift_m = subtract(origin_m, load(fits.origin_m))
    store(fits.origin_m, origin_m)
    fits.looks += 1
    for clock in range(CLOCK_COUNT):
        fits.codes[clock].count = fits.steps[clock].count = 0
    for sat in range(epoch.satellite_count):
        clock, sight = epoch.satellites[sat].receiver_clock, epoch.sights[sat]
        if clock < 0 or epoch.orbits[sat].status != USED or not sight.elevation_rad > _LOWEST_RAD:
            continue
        direction, own = load(sight.direction), ranges.ranges[sat]
        if own.status == USED:
            _add(fits.codes[clock], direction, own.misclosure_m, own.variance_m2, (0.0, 0.0, 0.0))
        former = load(fits.carriers[epoch.satellites[sat].satellite].direction)
        step_m, drift_m_s = _phase_step(fits, epoch, sat, shift_m)
        if span_s < _LONGEST_STEP_S:
            variance_m2 = _STEP_NOISE_M**2 + (drift_m_s * span_s) ** 2
            _add(fits.steps[clock], former, step_m, variance_m2, subtract(direction, former))
    for clock in range(CLOCK_COUNT):
        _fit_system(fits, clock)


@kernel
def _fit_system(fits: Fits, clock: int) -> None:
    """Faulty satellites can take the origin far away, so the system's own offset is needed."""
    code, steps, origin_m = fits.by_code[clock], fits.steps[clock], load(fits.origin_m)
    _solve(fits, fits.codes[clock], code)
    has_code = not math.isnan(code.position_sigma_m)
    if has_code:
        store(code.position_m, add_scaled(origin_m, 1.0, load(code.position_m)))
    offset_m = subtract(load(code.position_m), origin_m)
    if not (has_code or norm(offset_m) < _SAME_PLACE_M):
        steps.count = 0
    for number in range(steps.count):
        steps.rows[number].value_m += dot(load(steps.rows[number].turn), offset_m)
    _solve(fits, steps, fits.by_phase[clock])


@kernel
def _phase_step(fits: Fits, epoch: EpochTables, sat: int, shift_m: Vector) -> tuple[float, float]:
    """Or NaN; and how fast its error grows. `shift_m` is how far the origin has moved."""
    tracked = epoch.satellites[sat]
    phase_m, first_hz, signals, drift_m_s = math.nan, math.nan, 0, _SINGLE_DRIFT_M_S
    for obs in range(tracked.first_row, tracked.end_row):
        row = epoch.observations[obs]
        own_m = row.phase_cycles * LIGHT_SPEED_M_S / row.frequency_hz
        if math.isnan(phase_m):
            phase_m, first_hz, signals = own_m, row.frequency_hz, int(row.signal)
        elif abs(row.frequency_hz - first_hz) > LEAST_BAND_SEPARATION_HZ and not math.isnan(own_m):
            phase_m += (own_m - phase_m) / (1.0 - (first_hz / row.frequency_hz) ** 2)
            signals, drift_m_s = signals + SIGNALS_PER_SYSTEM * (row.signal + 1), _PAIR_DRIFT_M_S
            break
    carrier, omc_m = fits.carriers[tracked.satellite], phase_m - epoch.sights[sat].range_m
    step_m = omc_m - carrier.omc_m - dot(load(carrier.direction), shift_m)
    runs_on = carrier.look == fits.looks - 1 > 0 and carrier.signals == signals
    carrier.look, carrier.signals, carrier.omc_m = fits.looks, signals, omc_m
    store(carrier.direction, load(epoch.sights[sat].direction))
    return step_m if runs_on else math.nan, drift_m_s


@kernel
def _add(
    equations: _Equations, direction: Vector, value_m: float, variance_m2: float, turn: Vector
) -> None:
    if equations.count < _MOST_SATELLITES and variance_m2 > 0.0 and math.isfinite(value_m):
        row = equations.rows[equations.count]
        store(row.design, (-direction[0], -direction[1], -direction[2]))
        row.design[_CLOCK], row.value_m, row.weight = 1.0, value_m, 1.0 / variance_m2
        store(row.turn, turn)
        equations.count += 1


@kernel
def _solve(fits: Fits, equations: _Equations, fit: Fit) -> None:
    """Drop the worst satellite while one misfits, but no more than a few.

    Among many subsets one may agree by chance, so each rejection asks for one more to remain.
    """
    fit.position_sigma_m = fit.clock_sigma_m = math.nan
    least = _LEAST_SATELLITES
    while equations.count >= least and _adjust(fits, equations):
        worst, position_pull_m, clock_pull_m = _check(fits, equations)
        if worst < 0:
            covariance = fits.covariance
            store(fit.position_m, load(fits.estimate_m))
            fit.clock_m = fits.estimate_m[_CLOCK]
            position_m = math.sqrt(covariance[0, 0] + covariance[1, 1] + covariance[2, 2])
            clock_m = math.sqrt(covariance[_CLOCK, _CLOCK])
            fit.position_sigma_m = max(position_m, _PULL_SHARE * position_pull_m)
            fit.clock_sigma_m = max(clock_m, _PULL_SHARE * clock_pull_m)
            return
        equations.count, least = equations.count - 1, least + 1
        equations.rows[worst] = equations.rows[equations.count]


@kernel
def _adjust(fits: Fits, equations: _Equations) -> bool:
    """Least squares of a fixed size, which the compiler unrolls; `numerics` has the general one."""
    normal, right_side = fits.covariance, fits.right_side
    for first in range(_UNKNOWNS):
        right_side[first] = 0.0
        for second in range(_UNKNOWNS):
            normal[first, second] = 0.0
    for number in range(equations.count):
        row = equations.rows[number]
        for first in range(_UNKNOWNS):
            weighted = row.design[first] * row.weight
            right_side[first] += weighted * row.value_m
            for second in range(_UNKNOWNS):
                normal[first, second] += weighted * row.design[second]
    if not invert_in_place(normal):
        return False
    for first in range(_UNKNOWNS):
        fits.estimate_m[first] = 0.0
        for second in range(_UNKNOWNS):
            fits.estimate_m[first] += fits.covariance[first, second] * right_side[second]
    return True


@kernel
def _check(fits: Fits, equations: _Equations) -> tuple[int, float, float]:
    """The row that misfits most, or -1; and the largest pulls of a row on position and clock.

    A row's pull is what the solution would change by without it, C a w v / r, with two sigmas of
    that change added in quadrature. Here v is its residual, and r its redundancy number.
    """
    worst, worst_square, position_m2, clock_m2 = -1, _MISFIT_SIGMAS**2, 0.0, 0.0
    for number in range(equations.count):
        row = equations.rows[number]
        residual_m, redundancy, gain_m4, gain_m2 = row.value_m, 1.0, 0.0, 0.0
        for first in range(_UNKNOWNS):
            gain_m4 += gain_m2**2  # It lags by one, and so leaves out the clock's.
            gain_m2 = 0.0
            for second in range(_UNKNOWNS):
                gain_m2 += fits.covariance[first, second] * row.design[second]
            redundancy -= row.weight * row.design[first] * gain_m2
            residual_m -= row.design[first] * fits.estimate_m[first]
        weight = row.weight / max(redundancy, _LEAST_REDUNDANCY)
        square = weight * residual_m**2
        pull_per_m2 = weight * (square + 2.0**2)
        position_m2 = max(position_m2, gain_m4 * pull_per_m2)
        clock_m2 = max(clock_m2, gain_m2**2 * pull_per_m2)
        if square > worst_square:
            worst, worst_square = number, square
    return worst, math.sqrt(position_m2), math.sqrt(clock_m2)
