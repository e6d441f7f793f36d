"""The rate at which a model's error grows, and the noise about it.

This is the adaptive Kalman filter of Kosarev (2016, 2.72-2.81), with the rate as its one state:

    rho = innovation^2 / (P + R),   c = max(1, rho / 3.8),   K = c P' / (c P' + R)

R is the measurement's variance. The rate's own is P at the middle of the batch and P' at its end.
Beyond three sigma a measurement is rejected, and after several in a row a moving median finds the
rate again. Steps are summed into batches of half a minute, so that the filter behaves alike at any
data rate.
"""

import math
from typing import Annotated

from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Row
from rtproc.numerics.statistics import median

WINDOW = 5
"""Of the moving median and the moving mean; Kosarev's choice (section 3.2)."""
BATCH_S = 29.0
"""Half a minute, with room for the jitter of time tags."""
SHORT, LONG = range(2)
"""Steps within a batch mostly show white noise, so they have variance factors of their own."""
MEAN, MOVING = range(2)


class Trend(Row):
    rate_m_s: float
    rate_variance_m2_s2: float
    recent_m_s: Annotated[Floats, WINDOW]
    sorted_m_s: Annotated[Floats, WINDOW]  # Room for finding their median.
    batches: int
    rejections: int  # In a row.
    sum_m: float
    sum_s: float
    # A variance is a model times a factor that follows the residuals: the larger of a long mean
    # and a moving one. They are by SHORT or LONG, and then by MEAN or MOVING.
    factors: Annotated[Floats, 2, 2]
    samples: Annotated[Ints, 2]


_ADAPT_ABOVE = 3.8
"""Of rho (2.79). It is the 95% point of chi-square with one degree of freedom."""
_REJECT_ABOVE = 3.0**2
"""Of rho: three sigma (2.81)."""
_FIRST_FACTOR, _FIRST_FACTOR_SAMPLES = 4.0, 3
"""A new pass starts with twice the modelled sigma, which counts as this many samples."""
_LEAST_FACTOR, _LARGEST_FACTOR = 0.1, 1e5
_MEAN_MEMORIES = (60, 24)
"""In samples, by SHORT or LONG: a minute of data at 1 Hz, and twelve minutes of batches."""
_CLIPPED_SQUARE = 4.0**2
_MOST_LAG = 5.0
"""Noise falls quickly as a satellite rises or a storm passes, so the mean is held to this many
times the moving factor."""


@kernel
def restart(trend: Trend, rate_error_m_s: float) -> None:
    trend.rate_m_s, trend.rate_variance_m2_s2 = 0.0, rate_error_m_s**2
    trend.batches = trend.rejections = 0
    trend.sum_m = trend.sum_s = 0.0
    for span in (SHORT, LONG):
        trend.samples[span] = 0
        trend.factors[span, MEAN] = trend.factors[span, MOVING] = _FIRST_FACTOR


@kernel
def factor(trend: Trend, is_long: bool) -> float:
    span = LONG if is_long else SHORT
    return max(trend.factors[span, MEAN], trend.factors[span, MOVING])


@kernel
def sample_count(trend: Trend) -> int:
    return trend.samples[SHORT] + trend.samples[LONG]


@kernel
def adapt(trend: Trend, is_long: bool, square: float) -> None:
    """`square` is a residual's, over its variance. Clipping keeps a slip from blinding the test."""
    span = LONG if is_long else SHORT
    seen = min(square, _CLIPPED_SQUARE) * factor(trend, is_long)
    trend.samples[span] += 1
    memory = min(_MEAN_MEMORIES[span], trend.samples[span] + _FIRST_FACTOR_SAMPLES)
    mean = _averaged(trend.factors[span, MEAN], seen, memory)
    trend.factors[span, MOVING] = _averaged(trend.factors[span, MOVING], seen, WINDOW)
    trend.factors[span, MEAN] = min(mean, _MOST_LAG * trend.factors[span, MOVING])


@kernel
def _averaged(held: float, seen: float, memory: int) -> float:
    return min(max(held + (seen - held) / memory, _LEAST_FACTOR), _LARGEST_FACTOR)


@kernel
def drift_variance_m2(trend: Trend, rate_walk_m2_s3: float, span_s: float) -> float:
    """Of the step that the rate predicts. An integrated random walk adds q t^3 / 3."""
    return span_s**2 * (trend.rate_variance_m2_s2 + rate_walk_m2_s3 * span_s / 3.0)


@kernel
def add_step(trend: Trend, step_m: float, span_s: float) -> bool:
    """True when the batch is full."""
    trend.sum_m += step_m
    trend.sum_s += span_s
    return trend.sum_s >= BATCH_S


@kernel
def update_rate(trend: Trend, noise_m2: float, rate_walk_m2_s3: float) -> None:
    """With the full batch, whose own variance is `noise_m2`."""
    span_s = trend.sum_s
    seen_m_s, trend.sum_m, trend.sum_s = trend.sum_m / span_s, 0.0, 0.0
    trend.recent_m_s[trend.batches % WINDOW] = seen_m_s
    trend.batches += 1
    # The batch measures the mean rate, which has a third of the walk that the last rate has.
    predicted_m2_s2 = trend.rate_variance_m2_s2 + rate_walk_m2_s3 * span_s / 3.0
    noise_m2_s2 = noise_m2 / span_s**2
    rho = (seen_m_s - trend.rate_m_s) ** 2 / (predicted_m2_s2 + noise_m2_s2)
    adapt(trend, True, rho)
    predicted_m2_s2 += rate_walk_m2_s3 * span_s * 2.0 / 3.0

    trend.rejections = trend.rejections + 1 if rho > _REJECT_ABOVE and trend.batches > 1 else 0
    if trend.rejections > WINDOW // 2:
        count = min(trend.batches, WINDOW)
        for place in range(count):
            trend.sorted_m_s[place] = trend.recent_m_s[place]
        trend.rate_m_s = median(trend.sorted_m_s, count)
        trend.rate_variance_m2_s2 = predicted_m2_s2 + noise_m2_s2
    elif trend.rejections:
        trend.rate_variance_m2_s2 = predicted_m2_s2
    else:
        predicted_m2_s2 *= max(1.0, rho / _ADAPT_ABOVE)
        gain = predicted_m2_s2 / (predicted_m2_s2 + noise_m2_s2)
        trend.rate_m_s += gain * (seen_m_s - trend.rate_m_s)
        trend.rate_variance_m2_s2 = (1.0 - gain) * predicted_m2_s2


@kernel
def fade(trend: Trend, span_s: float, memory_s: float) -> None:
    """Let the rate decay, as in a Gauss-Markov process."""
    trend.rate_m_s *= math.exp(-span_s / memory_s)
