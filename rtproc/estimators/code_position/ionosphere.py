"""Fits the ionosphere model's error, and the receiver's delays, to the differences between codes.

    code - primary code = (its factor - the primary's) (plane . loads + scatter) + offset + noise

The plane has a vertical part and two tilts. It is in units of its own expected size, so each term
has a prior of zero and one. There is an offset for each band of each clock group, which is
eliminated. The satellites with two frequencies thus mend the model for all, and their noise is
averaged over the sky before it reaches any range.
"""

import math

from rtproc.estimators.position import CLOCK_GROUPS, PLANE_TERMS, CodeFit, IonosphereFit
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.signals import BAND_COUNT
from rtproc.gnss.status import USED
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.least_squares import solve_three
from rtproc.numerics.vectors import ZERO, add_scaled, dot, load, store

_OUTLIER_SIGMAS, _MOST_ROUNDS = 4.0, 5


@kernel
def fit_ionosphere(epoch: EpochTables, fit: CodeFit) -> None:
    own = fit.ionosphere
    for sat in range(epoch.satellite_count):
        own.added_scatter_m2[sat] = 0.0
    for obs in range(epoch.observation_count):
        own.added_code_m2[obs] = own.variances_m2[obs] = 0.0
    for number in range(_MOST_ROUNDS):
        _fit(epoch, fit)
        worst_sigmas = _note_residuals(epoch, fit)
        if number == 0:
            for obs in range(epoch.observation_count):
                own.expected_m2[obs] = own.variances_m2[obs]
        if worst_sigmas <= _OUTLIER_SIGMAS:
            return
        _allow_for_outliers(epoch, fit, max(0.5 * worst_sigmas, _OUTLIER_SIGMAS))
    _fit(epoch, fit)


@kernel
def _primary_and_others(epoch: EpochTables, fit: CodeFit, sat: int) -> tuple[int, int]:
    """The row of a satellite's primary code, and the count of the others; zero without it."""
    primary, others = -1, 0
    if fit.signals[sat].status == USED:
        for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
            code = fit.signal_codes[obs]
            if code.is_used and code.band == fit.signals[sat].primary_band:
                primary = obs
            else:
                others += code.is_used
    return primary, others if primary >= 0 else 0


@kernel
def _difference(fit: CodeFit, sat: int, primary: int, obs: int) -> tuple[float, Vector, float]:
    """Its value, its loads on the plane, and its variance."""
    own, signals = fit.ionosphere, fit.signals[sat]
    first, second = fit.signal_codes[primary], fit.signal_codes[obs]
    spread = second.factor - first.factor
    variance_m2 = first.variance_m2 + own.added_code_m2[primary]
    variance_m2 += second.variance_m2 + own.added_code_m2[obs]
    variance_m2 += spread**2 * (signals.scatter_m2 + own.added_scatter_m2[sat])
    loads = add_scaled(ZERO, spread, load(signals.plane_loads))
    return second.value_m - first.value_m, loads, variance_m2


@kernel
def _fit(epoch: EpochTables, fit: CodeFit) -> None:
    own, right = fit.ionosphere, ZERO
    _clear(own)
    for sat in range(epoch.satellite_count):
        primary, others = _primary_and_others(epoch, fit, sat)
        for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
            if not others or obs == primary or not fit.signal_codes[obs].is_used:
                continue
            value_m, loads, variance_m2 = _difference(fit, sat, primary, obs)
            weight = 1.0 / (others * variance_m2)  # Its differences share most of their errors.
            offset = own.offsets[fit.signals[sat].group, fit.signal_codes[obs].band]
            # Each adds what it shows beyond the mean of those before it.
            loads = add_scaled(loads, -1.0, load(offset.plane_loads))
            value_m -= offset.offset_m
            share = weight / (offset.weight + weight)
            right = add_scaled(right, weight * (1.0 - share) * value_m, loads)
            for term in range(PLANE_TERMS):
                for other in range(PLANE_TERMS):
                    own.normal[term, other] += weight * (1.0 - share) * loads[term] * loads[other]
                offset.plane_loads[term] += share * loads[term]
            offset.offset_m += share * value_m
            offset.weight += weight
            offset.satellites += 1
    store(own.plane, solve_three(own.normal, right))


@kernel
def _clear(own: IonosphereFit) -> None:
    for term in range(PLANE_TERMS):
        for other in range(PLANE_TERMS):
            own.normal[term, other] = 1.0 if term == other else 0.0
    for group in range(CLOCK_GROUPS):
        for band in range(BAND_COUNT):
            offset = own.offsets[group, band]
            if offset.satellites:
                offset.satellites, offset.weight, offset.offset_m = 0, 0.0, 0.0
                store(offset.plane_loads, ZERO)


@kernel
def band_offset_m(own: IonosphereFit, group: int, band: int) -> float:
    """The receiver's delay on a band against the group's primary band. Zero if none is known."""
    offset = own.offsets[group, band]
    return offset.offset_m - dot(load(offset.plane_loads), load(own.plane))


@kernel
def _note_residuals(epoch: EpochTables, fit: CodeFit) -> float:
    """Returns the largest, in sigmas."""
    own, worst = fit.ionosphere, 0.0
    for sat in range(epoch.satellite_count):
        primary, others = _primary_and_others(epoch, fit, sat)
        for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
            if not others or obs == primary or not fit.signal_codes[obs].is_used:
                continue
            group, band = fit.signals[sat].group, fit.signal_codes[obs].band
            if own.offsets[group, band].satellites < 2:
                continue
            value_m, loads, variance_m2 = _difference(fit, sat, primary, obs)
            residual_m = value_m - dot(loads, load(own.plane)) - band_offset_m(own, group, band)
            variance_m2 -= 1.0 / (others * own.offsets[group, band].weight)
            own.residuals_m[obs], own.variances_m2[obs] = residual_m, variance_m2
            if variance_m2 > 0.0:
                worst = max(worst, residual_m**2 / variance_m2)
    return math.sqrt(worst)


@kernel
def _allow_for_outliers(epoch: EpochTables, fit: CodeFit, limit_sigmas: float) -> None:
    """A satellite's least certain part takes the blame, and a third code always does.

    If the ionosphere is blamed for a faulty code, the range is far off, and RAIM finds it.
    """
    own = fit.ionosphere
    for sat in range(epoch.satellite_count):
        signals = fit.signals[sat]
        primary, others = _primary_and_others(epoch, fit, sat)
        for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
            excess_m2, variance_m2 = own.residuals_m[obs] ** 2, own.variances_m2[obs]
            if not (others and 0.0 < limit_sigmas**2 * variance_m2 < excess_m2):
                continue
            first, second = fit.signal_codes[primary], fit.signal_codes[obs]
            spread_squared = (second.factor - first.factor) ** 2
            is_third = others > 1 and second.band != signals.pair_band
            scatter_m2 = spread_squared * signals.scatter_m2
            if is_third or second.variance_m2 > max(scatter_m2, first.variance_m2):
                own.added_code_m2[obs] += excess_m2
            elif first.variance_m2 > scatter_m2:
                own.added_code_m2[primary] += excess_m2
            else:
                own.added_scatter_m2[sat] += excess_m2 / spread_squared
