"""Tells a series' outliers, which come back, from its steps, which stay."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtproc.batch.timing.link.series import Series, robust_sigma, usual_step_ns
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array

_OUTLIER_SIGMAS, _STEP_SIGMAS = 5.0, 8.0
"""Of the change from one sample to the next."""
_RATE_SIGMAS = 2.0
"""From which on the rate about a step counts as its own, as a quartz clock's is."""
_SWING_SIGMAS = 5.0
"""Of the change over several samples. A steered clock's corrections stay within it."""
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
            changes_ns = np.diff(windows_ns, axis=1)
            noises_ns = np.median(np.abs(changes_ns), axis=1).clip(sigma_ns)
            # Beside a step, a clock that is off its usual rate is that far from the median.
            slopes_ns = (reach + 1) * np.abs(np.median(changes_ns, axis=1))
            limits_ns = np.maximum(_OUTLIER_SIGMAS * noises_ns, slopes_ns + 2.0 * sigma_ns)
            is_outlier[rows] = np.abs(deviations_ns) > limits_ns
    return is_outlier


def steps(series: Series) -> list[Step]:
    """Changes between neighbours that are far beyond those around them, and are not taken back."""
    if len(series.times_ns) < _FEWEST_SAMPLES:
        return []
    level_ns, sigma_ns = _levelled(series)
    times_ns, reach = series.times_ns, _reach(series)
    intervals = (np.diff(times_ns) / usual_step_ns(times_ns)).clip(1.0)
    changes_ns, found = np.diff(level_ns), []
    # Across a gap a clock wanders, and the error of its rate adds up.
    limits_ns = _STEP_SIGMAS * sigma_ns * np.sqrt(intervals + intervals**2 / len(times_ns))
    is_sudden = np.abs(changes_ns) > limits_ns
    calm_ns = np.cumsum(np.where(is_sudden, 0.0, changes_ns))
    swings_ns = calm_ns[2 * reach :] - calm_ns[: -2 * reach]
    least_ns = _SWING_SIGMAS * robust_sigma(swings_ns)
    for place in np.flatnonzero(is_sudden & (np.abs(changes_ns) > least_ns)).tolist():
        before, after = (
            slice(max(place + 1 - reach, 0), place + 1),
            slice(place + 1, place + 1 + reach),
        )
        near = slice(before.start, after.stop - 1)
        rates_ns = changes_ns[near] / intervals[near]
        rate_ns = np.median(rates_ns)
        rate_ns *= abs(rate_ns) > _RATE_SIGMAS * robust_sigma(rates_ns - rate_ns)
        change_ns = changes_ns[place] - rate_ns * intervals[place]
        lasting_ns = np.median(level_ns[after]) - np.median(level_ns[before])
        lasting_ns -= rate_ns * (reach - 1 + intervals[place])
        if abs(change_ns) > limits_ns[place] and lasting_ns / change_ns > 0.5:
            found.append(Step(int(times_ns[place + 1]), float(change_ns)))
    return found


def pieces_between(series: Series, found: list[Step]) -> Array:
    """For each sample, the count of the steps before it."""
    return np.searchsorted([each.time_ns for each in found], series.times_ns, "right")


def _levelled(series: Series) -> tuple[Array, float]:
    """The values less their usual rate, and the noise of the change between two."""
    elapsed_ns = (series.times_ns - series.times_ns[0]).astype(float)
    rate = np.median(np.diff(series.values_ns) / np.diff(elapsed_ns))
    level_ns = series.values_ns - rate * elapsed_ns
    return level_ns, max(robust_sigma(np.diff(level_ns)), _LEAST_SIGMA_NS)


def _reach(series: Series) -> int:
    return int(np.clip(_BURST_NS // usual_step_ns(series.times_ns), *_BURST_SAMPLES))
