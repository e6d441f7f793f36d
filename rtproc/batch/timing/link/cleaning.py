"""Tells a series' outliers, which come back, from its steps, which stay."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtproc.batch.timing.link.series import Series, robust_sigma, usual_step_ns
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.statistics import MEDIAN_TO_SIGMA

_OUTLIER_SIGMAS, _STEP_SIGMAS = 4.0, 8.0
"""Of the change from one sample to the next."""
_RATE_SIGMAS = 4.0
"""From which on the rate about a sample is not the usual one, as a quartz clock's seldom is."""
_SWING_SIGMAS = 5.0
"""Of the change over several samples. A steered clock's corrections stay within it."""
_LEAST_SIGMA_NS = 0.01
"""PPP's noise. A smoother series would otherwise have outliers of a picosecond."""
_BURST_NS, _BURST_SAMPLES = 150 * SECOND_NS, (3, 10)
"""The longest excursion that counts as outliers, and the bounds on it in samples."""
_LONGEST_GAP = 10
"""In intervals. Beyond it, samples are not each other's neighbours."""
_FEWEST_SAMPLES = 8


class Step(NamedTuple):
    time_ns: int
    """Of the first sample after it."""
    size_ns: float


class _Levelled(NamedTuple):
    level_ns: Array
    """The values less what the clocks' frequency adds to them."""
    sigma_ns: float
    """Of the change from one sample to the next."""
    spreads_ns: Array
    """For each change, the median deviation of those around it."""


def outliers(series: Series) -> Array:
    """Those far from the median of their neighbours. A median follows a step exactly."""
    is_outlier = np.zeros(len(series.times_ns), bool)
    if len(is_outlier) < _FEWEST_SAMPLES:
        return is_outlier
    (level_ns, sigma_ns, spreads_ns), reach = _levelled(series), _reach(series)
    limits_ns = _OUTLIER_SIGMAS * np.append(spreads_ns, spreads_ns[-1]).clip(sigma_ns)
    gaps = np.flatnonzero(_intervals(series) > _LONGEST_GAP) + 1
    for rows in np.split(np.arange(len(level_ns)), gaps):
        if len(rows) > 2:
            medians_ns = np.median(_windows(level_ns[rows], reach), axis=1)
            is_outlier[rows] = np.abs(level_ns[rows] - medians_ns) > limits_ns[rows]
    return is_outlier


def steps(series: Series) -> list[Step]:
    """Changes between neighbours that are far beyond those around them, and are not taken back."""
    if len(series.times_ns) < _FEWEST_SAMPLES:
        return []
    (level_ns, sigma_ns, _), reach = _levelled(series), _reach(series)
    changes_ns, intervals = np.diff(level_ns), _intervals(series).clip(1.0)
    # Across a gap a clock wanders, and the error of its rate adds up.
    limits_ns = _STEP_SIGMAS * sigma_ns * np.sqrt(intervals + intervals**2 / len(level_ns))
    is_sudden = np.abs(changes_ns) > limits_ns
    calm_ns = np.cumsum(np.where(is_sudden, 0.0, changes_ns))
    least_ns = _SWING_SIGMAS * robust_sigma(calm_ns[2 * reach :] - calm_ns[: -2 * reach])
    found = []
    for after in (np.flatnonzero(is_sudden & (np.abs(changes_ns) > least_ns)) + 1).tolist():
        before_ns, after_ns = level_ns[max(after - reach, 0) : after], level_ns[after:][:reach]
        lasting = (np.median(after_ns) - np.median(before_ns)) / changes_ns[after - 1]
        if min(len(before_ns), len(after_ns)) > 1 and lasting > 0.5:
            found.append(Step(int(series.times_ns[after]), float(changes_ns[after - 1])))
    return found


def pieces_between(series: Series, found: list[Step]) -> Array:
    """For each sample, the count of the steps before it."""
    return np.searchsorted([each.time_ns for each in found], series.times_ns, "right")


def _levelled(series: Series) -> _Levelled:
    intervals, changes_ns, reach = _intervals(series), np.diff(series.values_ns), _reach(series)
    changes_ns -= np.median(changes_ns / intervals) * intervals
    sigma_ns = max(robust_sigma(changes_ns), _LEAST_SIGMA_NS)
    windows_ns = _windows(changes_ns / intervals, reach)
    rates_ns = np.median(windows_ns, axis=1)
    spreads_ns = np.median(np.abs(windows_ns - rates_ns[:, None]), axis=1)
    least_ns = robust_sigma(np.diff(changes_ns / intervals)) / np.sqrt(2.0)
    errors_ns = (MEDIAN_TO_SIGMA * spreads_ns).clip(least_ns) / np.sqrt(2 * reach + 1)
    changes_ns -= np.where(np.abs(rates_ns) > _RATE_SIGMAS * errors_ns, rates_ns, 0.0) * intervals
    return _Levelled(np.append(0.0, changes_ns.cumsum()), sigma_ns, spreads_ns)


def _intervals(series: Series) -> Array:
    """From each sample to the next, in usual steps."""
    return np.diff(series.times_ns) / usual_step_ns(series.times_ns)


def _windows(values: Array, reach: int) -> Array:
    return sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)


def _reach(series: Series) -> int:
    return int(np.clip(_BURST_NS // usual_step_ns(series.times_ns), *_BURST_SAMPLES))
