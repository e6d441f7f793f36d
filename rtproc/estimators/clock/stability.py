"""Running overlapping Allan deviation and time deviation, at octaves of the sampling interval.

With D = x(t) - 2 x(t - tau) + x(t - 2 tau), the second difference of the clock's offset:

    Allan variance = mean(D^2) / (2 tau^2),    time variance = mean((D averaged over tau)^2) / 6
"""

import math
from typing import Annotated, Any

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Row

OCTAVES = 13
_RING = 4 * 2 ** (OCTAVES - 1)
"""The time deviation looks back three times the longest tau."""
_SHORTEST_INTERVAL_S = 1.0
_RECENT_SPANS, _LEAST_RECENT_S = 16, 1800.0
_TAG_TOLERANCE_S = 0.004
"""An epoch counts as a sample if it lies this near one. Receivers' tags wander by milliseconds."""
_FASTER_BELOW = 0.9
"""The series starts anew when epochs come at less than this share of its interval."""


class Stability(Row):
    first_ns: int
    interval_s: float
    latest: int  # Sample numbers: the last, and the first of the series and of its unbroken run.
    series_start: int
    run_start: int
    ring_m: Annotated[Floats, _RING]
    counts: Annotated[Ints, OCTAVES]
    squares_m2: Annotated[Floats, OCTAVES]
    recent_counts: Annotated[Ints, OCTAVES]
    recent_m2: Annotated[
        Floats, OCTAVES
    ]  # The mean square with a short memory, for the clock's model.
    windows_m: Annotated[Floats, OCTAVES]
    window_counts: Annotated[Ints, OCTAVES]
    window_squares_m2: Annotated[Floats, OCTAVES]


@kernel
def _second_difference_m(stability: Stability, sample: int, span: int) -> float:
    ring_m = stability.ring_m
    middle_m = ring_m[(sample - span) % _RING]
    return ring_m[sample % _RING] - 2.0 * middle_m + ring_m[(sample - 2 * span) % _RING]


@kernel
def add_sample(
    stability: Stability, time_ns: int, step_s: float, offset_m: float, runs_on: bool
) -> None:
    """`step_s` is the time since the epoch before. Without `runs_on`, a new series starts."""
    interval_s = max(round(step_s, 1), _SHORTEST_INTERVAL_S)
    if not interval_s > _FASTER_BELOW * stability.interval_s > 0.0:
        stability.first_ns, stability.interval_s, stability.latest = time_ns, interval_s, -1
        for octave in range(OCTAVES):
            stability.counts[octave] = stability.recent_counts[octave] = 0
            stability.window_counts[octave] = 0
            stability.squares_m2[octave] = stability.window_squares_m2[octave] = 0.0
        runs_on = False
    place = (time_ns - stability.first_ns) * 1e-9 / stability.interval_s
    sample = round(place)
    if not runs_on or sample - stability.latest >= _RING:
        stability.series_start = stability.run_start = max(sample, stability.latest + 1)
    if sample <= stability.latest or abs(place - sample) * stability.interval_s > _TAG_TOLERANCE_S:
        return
    for missing in range(max(stability.latest + 1, stability.series_start), sample):
        stability.ring_m[missing % _RING], stability.run_start = math.nan, sample
    stability.ring_m[sample % _RING], stability.latest = offset_m, sample
    for octave in range(OCTAVES):
        if sample - stability.series_start >= 2 << octave:
            _add_octave(stability, sample, octave)


@kernel
def _add_octave(stability: Stability, sample: int, octave: int) -> None:
    span, run = 1 << octave, sample - stability.run_start
    difference_m = _second_difference_m(stability, sample, span)
    if math.isnan(difference_m):
        return
    stability.counts[octave] += 1
    stability.squares_m2[octave] += difference_m**2
    stability.recent_counts[octave] += 1
    memory = max(_RECENT_SPANS * span, _LEAST_RECENT_S / stability.interval_s)
    stability.recent_m2[octave] += (difference_m**2 - stability.recent_m2[octave]) / min(
        stability.recent_counts[octave], memory
    )
    if run < 2 * span:
        return
    stability.windows_m[octave] = difference_m + stability.windows_m[octave] * (run > 2 * span)
    if run >= 3 * span:
        stability.windows_m[octave] -= _second_difference_m(stability, sample - span, span)
    if run >= 3 * span - 1:
        stability.window_counts[octave] += 1
        stability.window_squares_m2[octave] += (stability.windows_m[octave] / span) ** 2


def deviations(stability: Stability) -> list[dict[str, Any]]:
    """Since the run began. A time deviation needs a longer span, and is None until then."""
    rows = []
    for octave in range(OCTAVES):
        if count := int(stability.counts[octave]):
            tau_s, windows = (
                float(stability.interval_s) * 2**octave,
                stability.window_counts[octave],
            )
            allan_m = math.sqrt(stability.squares_m2[octave] / (2 * count))
            time_m = math.sqrt(stability.window_squares_m2[octave] / (6 * max(windows, 1)))
            rows.append(
                {
                    "tau_s": tau_s,
                    "allan_deviation": allan_m / (LIGHT_SPEED_M_S * tau_s),
                    "time_deviation_s": time_m / LIGHT_SPEED_M_S if windows else None,
                    "samples": count,
                }
            )
    return rows
