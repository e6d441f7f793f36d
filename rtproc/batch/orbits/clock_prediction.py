"""Satellite clocks extended by a line and periodic terms, fitted to their steps.

Working on steps makes a jump or an outlier one bad value, which is dropped. The fit is weighted by
each clock's own noise, so the line follows the last hours of a clock that wanders and the whole
span of one that does not.
"""

import itertools
from typing import Any

import numpy as np

from rtproc.batch.orbits.fitting import thinned
from rtproc.batch.orbits.tables import systems_of
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GALILEO, GLONASS, GPS, PER_SYSTEM, by_system
from rtproc.gnss.time import DAY_NS, HOUR_NS
from rtproc.numerics.arrays import Array

_MOST_STEPS = 192
_STALEST_NS = 12 * HOUR_NS
_FEWEST_STEPS = 8
_FEWEST_FOR_DATUM = 4
_JUMP_SIGMAS = 5.0
_LEAST_NOISE_M = 1e-3
_RATE_M_DAY = 100.0
"""Wide enough to leave the line free."""
_PERIODS_DAYS = by_system({GPS: 0.4986, GLONASS: 0.4693, GALILEO: 0.5866}, 0.5370)
"""Of a medium orbit. The last is BeiDou's."""
_SYNCHRONOUS_M, _SIDEREAL_DAYS = 4e7, 0.9973

# The sizes that are tried for each clock; the likeliest weigh most.
_WANDERS_M_DAY = tuple(NANOSECOND_M * each for each in (0.3, 1.5, 6.0))
_WAVES_M = tuple(NANOSECOND_M * each for each in (0.07, 0.35))
_DRIFTS_M_DAY2 = tuple(NANOSECOND_M * each for each in (0.2, 3.0, 40.0))  # A new rubidium.


def predict_clocks(series: SatelliteSeries, future_ns: Array) -> Array:
    """By time and satellite, on the time scale of the series' end.

    NaN for a clock with under two hours of values, or none in the last twelve.
    """
    predicted_m = np.full((len(future_ns), len(series.satellites)), np.nan)
    clocks_m = series.clocks_m
    if series.predicted is not None:
        clocks_m = np.where(series.predicted, np.nan, clocks_m)
    for _, columns in systems_of(series.satellites):
        rows = thinned(series.times_ns, clocks_m[:, columns])[-_MOST_STEPS:]
        if len(rows) <= _FEWEST_STEPS:
            continue
        times_ns, own_m = series.times_ns[rows], clocks_m[np.ix_(rows, columns)]
        days, ahead_days = ((each - times_ns[-1]) / DAY_NS for each in (times_ns, future_ns))
        datum_m, datum_m_day = _datum(days, own_m)
        for column, values_m in zip(columns, own_m.T - datum_m, strict=True):
            known = np.isfinite(values_m)
            if known.sum() > _FEWEST_STEPS and times_ns[-1] - times_ns[known][-1] <= _STALEST_NS:
                period_days = _period_days(series, int(column))
                extended_m = _extended(days[known], values_m[known], ahead_days, period_days)
                predicted_m[:, column] = extended_m + datum_m_day * ahead_days
    return predicted_m


def _period_days(series: SatelliteSeries, column: int) -> float:
    positions_m = series.positions_m
    if (
        positions_m is not None
        and (np.hypot.reduce(positions_m[:, column], -1) > _SYNCHRONOUS_M).any()
    ):
        return _SIDEREAL_DAYS
    return _PERIODS_DAYS[series.satellites[column] // PER_SYSTEM]


def _median(values: Array, axis: int = 0) -> Any:
    return np.ma.median(values, axis)


def _datum(days: Array, clocks_m: Array) -> tuple[Array, float]:
    """What all the clocks do together, as zero at the end; and its latest rate."""
    widths_days = np.diff(days)
    steps_m = np.diff(clocks_m, axis=0)
    steps_m = np.ma.masked_invalid(steps_m[:, np.isfinite(steps_m).sum(axis=0) >= _FEWEST_STEPS])
    if steps_m.shape[1] < _FEWEST_FOR_DATUM:
        return np.zeros(len(days)), 0.0
    common_m = np.zeros((len(widths_days), 1))
    for _ in range(2):
        rates = _median((steps_m - common_m) / widths_days[:, None], axis=0)
        own_m = steps_m - rates * widths_days[:, None]
        common_m = _median(own_m, axis=1).filled(0.0)[:, None]
    own_m -= common_m
    sigmas_m = np.maximum(1.48 * _median(np.abs(own_m), axis=0), _LEAST_NOISE_M)
    sigmas_m = np.maximum(sigmas_m, 0.5 * _median(sigmas_m))
    weights = sigmas_m**-2 * (np.abs(own_m) < _JUMP_SIGMAS * sigmas_m)
    common_m = common_m[:, 0] + ((weights * own_m).sum(axis=1) / weights.sum(axis=1)).filled(0.0)
    datum_m = np.concatenate([[0.0], common_m.cumsum()])
    latest = days[1:] > -0.5
    rates = common_m[latest] / widths_days[latest]
    apart = np.abs(rates - np.median(rates))
    return datum_m - datum_m[-1], float(rates[apart <= 7 * np.median(apart)].mean())


def _extended(days: Array, values_m: Array, ahead_days: Array, period_days: float) -> Array:
    widths_days = np.diff(days)
    rate_m_day = np.median(np.diff(values_m) / widths_days)
    steps_m = np.diff(values_m) - rate_m_day * widths_days
    sizes = np.abs(_without_drift(days, steps_m)) / np.sqrt(widths_days)
    noise = max(1.48 * float(np.median(sizes)), 10 * _LEAST_NOISE_M)
    kept = np.flatnonzero(sizes < _JUMP_SIGMAS * noise)
    # One value cannot tell a jump from an outlier, so the start is the last that another confirms.
    last = kept[-1] + 1
    starts = np.concatenate([days[kept], np.full(len(ahead_days), days[last])])
    ends = np.concatenate([days[kept + 1], ahead_days])
    walk, white, wander, waves, drift, line = _covariances(starts, ends, len(kept), period_days)
    fixed = _RATE_M_DAY**2 * line
    scores, results_m = [], []
    for share, wander_size, wave_size, drift_size in itertools.product(
        (0.3, 0.9), _WANDERS_M_DAY, _WAVES_M, _DRIFTS_M_DAY2
    ):
        total = fixed + noise**2 * share * walk + wander_size**2 * wander
        total += noise**2 * 0.1 * np.median(widths_days) * white
        total += wave_size**2 * waves + drift_size**2 * drift
        past, future = total[: len(kept)], total[len(kept) :]
        solved = np.linalg.solve(past, steps_m[kept])
        scores.append(-0.5 * (steps_m[kept] @ solved + np.linalg.slogdet(past)[1]))
        results_m.append(future @ solved)
    weights = np.exp(0.5 * (np.array(scores) - max(scores)))
    change_m = np.average(results_m, axis=0, weights=weights)
    return values_m[last] + rate_m_day * (ahead_days - days[last]) + change_m


def _without_drift(days: Array, steps_m: Array) -> Array:
    """So that a strong drift is not taken for noise."""
    middles, rates, half = (days[1:] + days[:-1]) / 2, steps_m / np.diff(days), len(steps_m) // 2
    slopes = (rates[-half:] - rates[:half]) / (middles[-half:] - middles[:half])
    rates = rates - np.median(slopes) * middles
    return (rates - np.median(rates)) * np.diff(days)


def _covariances(starts: Array, ends: Array, count: int, period_days: float) -> Array:
    """Of each step with the first `count`, for a unit of each kind of change."""
    total = np.zeros((6, len(starts), count))
    for (left, sign), (right, other_sign) in itertools.product(((starts, -1), (ends, 1)), repeat=2):
        apart, product = np.abs(left[:, None] - right[:count]), left[:, None] * right[:count]
        angles_rad = 2 * np.pi / period_days * apart
        kinds = (
            -0.5 * apart,
            apart == 0,
            -apart - np.exp(-apart),  # A frequency that is remembered for a day.
            (np.cos(angles_rad) + 0.25 * np.cos(2 * angles_rad)) * np.exp(-((apart / 4) ** 2)),
            product**2,
            product,
        )
        total += sign * other_sign * np.array(kinds)
    return total
