"""Running overlapping Allan deviation and time deviation, at octaves of the sampling interval."""

import math
from typing import Any

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.arrays import Row, row_type
from rtproc.numerics.jit import kernel

OCTAVES = 13
_RING = 4 << OCTAVES - 1
_SHORTEST_INTERVAL_S = 1.0
_RECENT_SPANS, _LEAST_RECENT_S = 16, 1800.0

STABILITY = row_type(
    first_ns="i8",
    interval_s="f8",
    latest="i8",  # Sample numbers: the last, and the first of the series and of its unbroken run.
    series_start="i8",
    run_start="i8",
    ring_m=("f8", _RING),
    counts=("i8", OCTAVES),
    squares_m2=("f8", OCTAVES),
    recent_counts=("i8", OCTAVES),
    recent_m2=("f8", OCTAVES),  # The mean square with a short memory, for the clock's model.
    windows_m=("f8", OCTAVES),
    window_counts=("i8", OCTAVES),
    window_squares_m2=("f8", OCTAVES),
)


@kernel
def _second_difference_m(stability: Row, sample: int, span: int) -> float:
    ring_m = stability.ring_m
    middle_m = ring_m[(sample - span) % _RING]
    return ring_m[sample % _RING] - 2.0 * middle_m + ring_m[(sample - 2 * span) % _RING]


@kernel
def add_sample(stability: Row, time_ns: int, step_s: float, offset_m: float, runs_on: bool) -> None:
    """`step_s` is the time since the epoch before. Without `runs_on`, a new series starts."""
    interval_s = max(round(step_s, 1), _SHORTEST_INTERVAL_S)
    if not interval_s > 0.9 * stability.interval_s > 0.0:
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
    if sample <= stability.latest or abs(place - sample) * stability.interval_s > 0.004:
        return
    for missing in range(max(stability.latest + 1, stability.series_start), sample):
        stability.ring_m[missing % _RING], stability.run_start = math.nan, sample
    stability.ring_m[sample % _RING], stability.latest = offset_m, sample
    for octave in range(OCTAVES):
        if sample - stability.series_start >= 2 << octave:
            _add_octave(stability, sample, octave)


@kernel
def _add_octave(stability: Row, sample: int, octave: int) -> None:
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


def deviations(stability: Row) -> list[dict[str, Any]]:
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
