"""Where the antenna has been lately, by medians, on which a spell of wild fixes has no hold."""

import math
import statistics
from collections import deque

from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Vector

_SAMPLE_INTERVAL_NS, _SPAN_NS = 5 * SECOND_NS, 240 * SECOND_NS
"""The median moves once a displacement has lasted for half the span."""
_LEAST_SAMPLES = 31
"""Slow data needs a longer span, or the atmosphere's swings would pass for displacements."""
_FIRST_FIXES = 9
"""These all count, so that a position that is wrong from the start is soon found out."""


class RecentFixes:
    def __init__(self) -> None:
        self._samples: deque[tuple[int, Vector]] = deque()
        self._time_ns = 0
        self.elapsed_ns = 0
        """Of the data, without its gaps and its steps of time."""
        self.median_m: Vector = (math.nan, math.nan, math.nan)

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, time_ns: int, position_m: Vector) -> bool:
        """Whether the median has been renewed."""
        samples, step_ns, self._time_ns = self._samples, time_ns - self._time_ns, time_ns
        self.elapsed_ns += min(max(step_ns, 0), 6 * _SAMPLE_INTERVAL_NS) if samples else 0
        if len(samples) >= _FIRST_FIXES and self.elapsed_ns < samples[-1][0] + _SAMPLE_INTERVAL_NS:
            return False
        samples.append((self.elapsed_ns, position_m))
        while len(samples) > _LEAST_SAMPLES and samples[0][0] < self.elapsed_ns - _SPAN_NS:
            samples.popleft()
        x_m, y_m, z_m = map(statistics.median, zip(*(each for _, each in samples), strict=True))
        self.median_m = (x_m, y_m, z_m)
        return True

    def fill(self, time_ns: int, position_m: Vector) -> None:
        """Start as if the antenna had stood there for the whole span."""
        times_ns = range(self.elapsed_ns - _SPAN_NS, self.elapsed_ns + 1, _SAMPLE_INTERVAL_NS)
        self._samples = deque((each, position_m) for each in times_ns)
        self._time_ns, self.median_m = time_ns, position_m

    def scatter_m(self, share: float) -> float:
        """The distance from the median within which this share of the fixes lies."""
        distances_m = sorted(math.dist(each, self.median_m) for _, each in self._samples)
        return distances_m[int(share * (len(distances_m) - 1))]

    def stands_apart_from(self, position_m: Vector, least_m: float) -> bool:
        """Whether the fixes keep to one place, which is not this one."""
        distance_m = math.dist(self.median_m, position_m)
        return distance_m > least_m and distance_m > 3.0 * self.scatter_m(0.75)
