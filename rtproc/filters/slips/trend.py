"""The rate at which a model's error grows, and the noise about it.

This is the paper's adaptive Kalman filter (2.72-2.81), with its moving median to find a rate that
the filter has lost. It is fed sums over half a minute, so that it behaves alike at any data rate.
"""

import math

from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.statistics import median

WINDOW = 5
KNOT_S = 29.0
RANGE, IONOSPHERE = range(2)

TREND = row_type(
    rate_m_s="f8",
    rate_variance_m2_s2="f8",
    recent_m_s=("f8", WINDOW),
    knots="i8",
    refusals="i8",
    sum_m="f8",
    sum_s="f8",
    # A variance is a model times a factor that follows the residuals: the larger of a long mean and
    # a moving one. Steps shorter than a knot have their own, since they mostly show white noise.
    factors=("f8", (2, 2)),
    samples=("i8", 2),
)

_FIRST_FACTOR, _LEAST_FACTOR, _LARGEST_FACTOR = 4.0, 0.1, 1e5
_LONG_MEMORY = (60, 24)
_CLIPPED_SQUARE, _MOST_LAG = 16.0, 5.0
_HURRY_ABOVE, _REFUSE_ABOVE = 3.8, 9.0


@kernel
def restart(trend: Row, rate_error_m_s: float) -> None:
    trend.rate_m_s, trend.rate_variance_m2_s2 = 0.0, rate_error_m_s**2
    trend.knots = trend.refusals = trend.samples[0] = trend.samples[1] = 0
    trend.sum_m = trend.sum_s = 0.0
    for scale in range(2):
        trend.factors[scale, 0] = trend.factors[scale, 1] = _FIRST_FACTOR


@kernel
def factor(trend: Row, is_long: bool) -> float:
    return max(trend.factors[int(is_long), 0], trend.factors[int(is_long), 1])


@kernel
def adapt(trend: Row, is_long: bool, square: float) -> None:
    """`square` is a residual's, over its variance. Clipping keeps a slip from blinding the test."""
    scale = int(is_long)
    seen = min(square, _CLIPPED_SQUARE) * factor(trend, is_long)
    trend.samples[scale] += 1
    for place, memory in enumerate((min(_LONG_MEMORY[scale], trend.samples[scale] + 3), WINDOW)):
        value = trend.factors[scale, place] + (seen - trend.factors[scale, place]) / memory
        trend.factors[scale, place] = min(max(value, _LEAST_FACTOR), _LARGEST_FACTOR)
    # Noise falls quickly as a satellite rises, or a storm passes.
    trend.factors[scale, 0] = min(trend.factors[scale, 0], _MOST_LAG * trend.factors[scale, 1])


@kernel
def drift_variance_m2(trend: Row, bending_m2_s3: float, span_s: float) -> float:
    """Of the step that the rate predicts, when the rate itself walks."""
    return span_s**2 * (trend.rate_variance_m2_s2 + bending_m2_s3 * span_s / 3.0)


@kernel
def gather(trend: Row, step_m: float, span_s: float) -> bool:
    """True when a knot is due."""
    trend.sum_m += step_m
    trend.sum_s += span_s
    return trend.sum_s >= KNOT_S


@kernel
def tie_knot(trend: Row, noise_m2: float, bending_m2_s3: float, scratch: Array) -> None:
    """Update the rate with the gathered step, whose own variance is `noise_m2`."""
    span_s = trend.sum_s
    seen_m_s, trend.sum_m, trend.sum_s = trend.sum_m / span_s, 0.0, 0.0
    trend.recent_m_s[trend.knots % WINDOW] = seen_m_s
    trend.knots += 1
    predicted = trend.rate_variance_m2_s2 + bending_m2_s3 * span_s / 3.0
    noise = noise_m2 / span_s**2
    square = (seen_m_s - trend.rate_m_s) ** 2 / (predicted + noise)
    adapt(trend, True, square)
    predicted += bending_m2_s3 * span_s * 2.0 / 3.0
    trend.refusals = trend.refusals + 1 if square > _REFUSE_ABOVE and trend.knots > 1 else 0
    if trend.refusals:
        trend.rate_variance_m2_s2 = predicted
        if trend.refusals > WINDOW // 2:
            count = min(trend.knots, WINDOW)
            for place in range(count):
                scratch[place] = trend.recent_m_s[place]
            trend.rate_m_s, trend.rate_variance_m2_s2 = median(scratch, count), predicted + noise
        return
    predicted *= max(1.0, square / _HURRY_ABOVE)
    gain = predicted / (predicted + noise)
    trend.rate_m_s += gain * (seen_m_s - trend.rate_m_s)
    trend.rate_variance_m2_s2 = (1.0 - gain) * predicted


@kernel
def fade(trend: Row, span_s: float, memory_s: float) -> None:
    trend.rate_m_s *= math.exp(-span_s / memory_s)
