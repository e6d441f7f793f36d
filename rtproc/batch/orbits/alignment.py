"""Brings clocks to another time scale by an offset and a drift (Bezmenov, 2020, equations 5-8)."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.numerics.arrays import Array
from rtproc.numerics.statistics import MEDIAN_TO_SIGMA

_OUTLIER_SIGMAS = 5.0
_RESOLUTION_M = 1e-3
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


class ScaleFit(NamedTuple):
    """Clocks less reference. Everything is NaN or zero if the two have nothing in common."""

    start_ns: int
    offset_m: float
    drift_m_s: float
    scatter_m: float
    """Of what remains, from its median size."""
    used: int
    outliers: int

    def at(self, times_ns: Array) -> Array:
        """What to subtract from the clocks, in metres."""
        return np.asarray(self.offset_m + self.drift_m_s * (times_ns - self.start_ns) * 1e-9)


def fit_time_scale(times_ns: Array, clocks_m: Array, reference_m: Array) -> ScaleFit:
    """The line of least absolute deviations through the difference of two tables.

    They are by time and satellite, with NaN for gaps, and should be of one system and one day.
    """
    differences_m = clocks_m - reference_m
    rows, _ = np.nonzero(np.isfinite(differences_m))
    if not len(rows):
        return ScaleFit(
            start_ns=0,
            offset_m=math.nan,
            drift_m_s=math.nan,
            scatter_m=math.nan,
            used=0,
            outliers=0,
        )
    values_m, times_s = (
        differences_m[np.isfinite(differences_m)],
        (times_ns - times_ns[0])[rows] * 1e-9,
    )
    kept = np.ones(len(rows), bool)
    # Outliers of one sign move even a median, so the fit is repeated without them.
    for _ in range(3):
        used = kept
        offset_m, drift_m_s = _least_absolute_line(times_s[used], values_m[used])
        sizes_m = np.abs(values_m - offset_m - drift_m_s * times_s)
        scatter_m = MEDIAN_TO_SIGMA * float(np.median(sizes_m[used]))
        kept = sizes_m <= _OUTLIER_SIGMAS * max(scatter_m, _RESOLUTION_M)
        if (kept == used).all():
            break
    count = int(used.sum())
    return ScaleFit(
        start_ns=int(times_ns[0]),
        offset_m=offset_m,
        drift_m_s=drift_m_s,
        scatter_m=scatter_m,
        used=count,
        outliers=len(rows) - count,
    )


def _least_absolute_line(times_s: Array, values_m: Array) -> tuple[float, float]:
    """For any slope the best offset is a median, and what that leaves is convex in the slope."""

    def cost_m(slope: float) -> float:
        rest_m = values_m - slope * times_s
        return float(np.abs(rest_m - np.median(rest_m)).sum())

    span_s = float(np.ptp(times_s))
    # The best line passes through two of the points, which bounds its slope.
    high = float(np.ptp(values_m) / np.diff(np.unique(times_s)).min()) if span_s else 0.0
    low = -high
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    left_m, right_m = cost_m(left), cost_m(right)
    while (high - low) * span_s > 0.01 * _RESOLUTION_M and low < left < right < high:
        if left_m <= right_m:
            high, right, right_m = right, left, left_m
            left = high - _GOLDEN * (high - low)
            left_m = cost_m(left)
        else:
            low, left, left_m = left, right, right_m
            right = low + _GOLDEN * (high - low)
            right_m = cost_m(right)
    slope = (low + high) / 2.0
    return float(np.median(values_m - slope * times_s)), slope
