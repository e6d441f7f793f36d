"""Tells a series' outliers, which come back, from its steps, which stay."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtproc.batch.timing.link.series import Series, robust_sigma, usual_step_ns
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array

_OUTLIER_SIGMAS, _STEP_SIGMAS = 5.0, 8.0
"""Of the change from one sample to the next."""
_LEAST_SIGMA_NS = 0.01
"""PPP's noise. A smoother series would otherwise have outliers of a picosecond."""
_BURST_NS, _BURST_SAMPLES = 150 * SECOND_NS, (3, 30)
"""The longest excursion that counts as outliers, and the bounds on it in samples."""
_LONGEST_GAP = 10
"""In intervals. Beyond it, samples are not each other's neighbours."""
_FEWEST_SAMPLES = 8


class Step(NamedTuple):
    time_ns: int
    """Of the first sample after it."""
    size_ns: float


def outliers(series: Series) -> Array:
    """Those far from the median of their neighbours. A median follows a step exactly."""
    is_outlier = np.zeros(len(series.times_ns), bool)
    if len(is_outlier) < _FEWEST_SAMPLES:
        return is_outlier
    level_ns, sigma_ns = _levelled(series)
    interval_ns, reach = usual_step_ns(series.times_ns), _reach(series)
    gaps = np.flatnonzero(np.diff(series.times_ns) > _LONGEST_GAP * interval_ns) + 1
    for rows in np.split(np.arange(len(level_ns)), gaps):
        if len(rows) > 2:
            windows_ns = sliding_window_view(
                np.pad(level_ns[rows], reach, "reflect"), 2 * reach + 1
            )
            deviations_ns = level_ns[rows] - np.median(windows_ns, axis=1)
            # Where the frequency is not the usual one, each sample is far from the one before.
            slopes_ns = np.median(np.abs(np.diff(windows_ns, axis=1)), axis=1)
            is_outlier[rows] = np.abs(deviations_ns) > _OUTLIER_SIGMAS * slopes_ns.clip(sigma_ns)
    return is_outlier


def steps(series: Series) -> list[Step]:
    """Changes between neighbours that are far beyond those around them, and are not taken back."""
    if len(series.times_ns) < _FEWEST_SAMPLES:
        return []
    level_ns, sigma_ns = _levelled(series)
    times_ns, reach = series.times_ns, _reach(series)
    intervals = (np.diff(times_ns) / usual_step_ns(times_ns)).clip(1.0)
    changes_ns, found = np.diff(level_ns), []
    # Across a gap a clock wanders, as a random walk at the least.
    limits_ns = _STEP_SIGMAS * sigma_ns * np.sqrt(intervals)
    for place in np.flatnonzero(np.abs(changes_ns) > limits_ns).tolist():
        before, after = (
            slice(max(place + 1 - reach, 0), place + 1),
            slice(place + 1, place + 1 + reach),
        )
        near = slice(before.start, after.stop - 1)
        rate_ns = np.median(changes_ns[near] / intervals[near])
        change_ns = changes_ns[place] - rate_ns * intervals[place]
        lasting_ns = np.median(level_ns[after]) - np.median(level_ns[before])
        lasting_ns -= rate_ns * (reach - 1 + intervals[place])
        if abs(change_ns) > limits_ns[place] and lasting_ns / change_ns > 0.5:
            found.append(Step(int(times_ns[place + 1]), float(change_ns)))
    return found


def without_steps(series: Series, found: list[Step]) -> Array:
    totals_ns = np.cumsum([0.0, *(each.size_ns for each in found)])
    passed = np.searchsorted([each.time_ns for each in found], series.times_ns, "right")
    return series.values_ns - totals_ns[passed]


def _levelled(series: Series) -> tuple[Array, float]:
    """The values less their usual rate, and the noise of the change between two."""
    elapsed_ns = (series.times_ns - series.times_ns[0]).astype(float)
    rate = np.median(np.diff(series.values_ns) / np.diff(elapsed_ns))
    level_ns = series.values_ns - rate * elapsed_ns
    return level_ns, max(robust_sigma(np.diff(level_ns)), _LEAST_SIGMA_NS)


def _reach(series: Series) -> int:
    return int(np.clip(_BURST_NS // usual_step_ns(series.times_ns), *_BURST_SAMPLES))
