"""The Allan variances by which the monitor judges a clock: with a short memory, at octaves of tau.

Each is kept as the mean square of D = x(t) - 2 x(t - tau) + x(t - 2 tau), which is 2 tau^2 times
the Allan variance. What is reported is in `stability.py`.
"""

import math
from typing import Annotated

from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Row

OCTAVES = 13
_RING = 2**OCTAVES + 1
"""Twice the longest tau."""
_SHORTEST_INTERVAL_S = 1.0
_RECENT_SPANS, _LEAST_RECENT_S = 16, 1800.0
_TAG_TOLERANCE_S = 0.004
"""An epoch counts as a sample if it lies this near one. Receivers' tags wander by milliseconds."""
_FASTER_BELOW = 0.9
"""The series starts anew when epochs come at less than this share of its interval."""


class RecentVariances(Row):
    first_ns: int
    interval_s: float
    latest: int  # Sample numbers: the last, and the first of the series.
    series_start: int
    ring_m: Annotated[Floats, _RING]
    recent_counts: Annotated[Ints, OCTAVES]
    recent_m2: Annotated[Floats, OCTAVES]


@kernel
def add_sample(
    variances: RecentVariances, time_ns: int, step_s: float, offset_m: float, runs_on: bool
) -> None:
    """`step_s` is the time since the epoch before. Without `runs_on`, a new series starts."""
    interval_s = max(round(step_s, 1), _SHORTEST_INTERVAL_S)
    if not interval_s > _FASTER_BELOW * variances.interval_s > 0.0:
        variances.first_ns, variances.interval_s, variances.latest = time_ns, interval_s, -1
        for octave in range(OCTAVES):
            variances.recent_counts[octave] = 0
        runs_on = False
    place = (time_ns - variances.first_ns) * 1e-9 / variances.interval_s
    sample = round(place)
    if not runs_on or sample - variances.latest >= _RING:
        variances.series_start = max(sample, variances.latest + 1)
    if sample <= variances.latest or abs(place - sample) * variances.interval_s > _TAG_TOLERANCE_S:
        return
    for missing in range(max(variances.latest + 1, variances.series_start), sample):
        variances.ring_m[missing % _RING] = math.nan
    variances.ring_m[sample % _RING], variances.latest = offset_m, sample
    for octave in range(OCTAVES):
        if sample - variances.series_start >= 2 << octave:
            _add_octave(variances, sample, octave)


@kernel
def _add_octave(variances: RecentVariances, sample: int, octave: int) -> None:
    span, ring_m = 1 << octave, variances.ring_m
    middle_m = ring_m[(sample - span) % _RING]
    difference_m = ring_m[sample % _RING] - 2.0 * middle_m + ring_m[(sample - 2 * span) % _RING]
    if math.isnan(difference_m):
        return
    variances.recent_counts[octave] += 1
    memory = max(_RECENT_SPANS * span, _LEAST_RECENT_S / variances.interval_s)
    variances.recent_m2[octave] += (difference_m**2 - variances.recent_m2[octave]) / min(
        variances.recent_counts[octave], memory
    )
