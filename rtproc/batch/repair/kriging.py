"""What a series did between two times, from its steps before and after.

This is what a Kalman filter run forward and backward gives, worked out in one piece. The series is
white noise, a random walk, a walk of its rate, and the error of a clock that is interpolated
between samples. How much there is of each is weighed by how well each mix explains the steps.
"""

import math

import numpy as np

from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import load

_UNIT_S = 30.0
# Mixes of the two walks and interpolation: variances over one unit, against the white noise's.
ANY_SERIES = constant(
    [
        (walk, rate_walk, 0.0)
        for walk in (0.05, 0.5, 5.0, 100.0)
        for rate_walk in (1e-4, 3e-3, 0.1, 3.0, 100.0)
    ]
)
PRECISE_RANGE = constant(
    [
        (walk, rate_walk, interpolation)
        for walk in (0.03, 0.25, 1.5)
        for rate_walk in (1e-5, 1e-3)
        for interpolation in (0.3, 1.5, 7.0, 30.0, 150.0)
    ]
)
"""With precise products and two frequencies, only the troposphere is left to walk."""
_UNKNOWN_RATE = 1e6
_LEAST_NOISE_M = 5e-4


@kernel
def _parts(first_s: float, second_s: float, sample_s: float) -> tuple[float, float, float, float]:
    """The generalised covariance of each kind of noise, between two times."""
    apart, interpolation = abs(first_s - second_s) / _UNIT_S, 0.0
    if sample_s > 0.0 and (first_s + 0.02) // sample_s == (second_s + 0.02) // sample_s:
        early_s = (min(first_s, second_s) + 0.02) % sample_s
        interpolation = early_s * (1.0 - (early_s + apart * _UNIT_S) / sample_s) / _UNIT_S
    return 1.0 * (apart == 0.0), -0.5 * apart, apart**3 / 12.0, interpolation


@kernel
def _covariances(spans_s: Array, others_s: Array, sample_s: float) -> Array:
    """Between steps over two lists of spans: of each kind of noise, then of an unknown rate."""
    found = np.zeros((len(spans_s), len(others_s), 5))
    for row in range(len(spans_s)):
        for column in range(len(others_s)):
            for corner in range(4):
                parts = _parts(spans_s[row, corner & 1], others_s[column, corner >> 1], sample_s)
                for kind in range(4):
                    found[row, column, kind] += parts[kind] * (1.0 if corner % 3 == 0 else -1.0)
            lengths_s2 = spans_s[row, 1] - spans_s[row, 0]
            lengths_s2 *= others_s[column, 1] - others_s[column, 0]
            found[row, column, 4] = lengths_s2 / _UNIT_S**2
    return found


@kernel
def _mixed(parts: Array, row: int, column: int, mix: tuple[float, float, float]) -> float:
    total = parts[row, column, 0] + _UNKNOWN_RATE * parts[row, column, 4]
    for kind in range(3):
        total += mix[kind] * parts[row, column, 1 + kind]
    return total


@kernel
def _whiten(factor: Array, values: Array) -> float:
    """Solve with a Cholesky factor, in place, and return the sum of squares."""
    total = 0.0
    for row in range(len(values)):
        for column in range(row):
            values[row] -= factor[row, column] * values[column]
        values[row] /= factor[row, row]
        total += values[row] ** 2
    return total


@kernel
def _factorise(parts: Array, mix: tuple[float, float, float], factor: Array) -> float:
    """Returns half the logarithm of the determinant."""
    total = 0.0
    for row in range(len(factor)):
        for column in range(row):
            factor[row, column] = _mixed(parts, row, column, mix)
        square = _mixed(parts, row, row, mix) - _whiten(factor, factor[row, :row])
        factor[row, row] = math.sqrt(square)
        total += math.log(factor[row, row])
    return total


@kernel
def krige(
    spans_s: Array, steps_m: Array, wanted_s: Array, mixes: Array, sample_s: float
) -> tuple[Array, float]:
    """The steps over the wanted spans, and the variance of the last. Spans are pairs of times.

    `sample_s` is the interval of a precise clock that is in the series, or zero.
    """
    count = len(steps_m)
    own, cross = _covariances(spans_s, spans_s, sample_s), _covariances(wanted_s, spans_s, sample_s)
    last = _covariances(wanted_s[-1:], wanted_s[-1:], sample_s)
    means_m = np.zeros((len(mixes), len(wanted_s)))
    scores, variances_m2 = np.empty(len(mixes)), np.empty(len(mixes))
    factor, white, column = np.empty((count, count)), np.empty(count), np.empty(count)
    for number in range(len(mixes)):
        mix = load(mixes[number])
        half_log = _factorise(own, mix, factor)
        for place in range(count):
            white[place] = steps_m[place]
        scale_m2 = _whiten(factor, white) / (count - 3) + _LEAST_NOISE_M**2
        scores[number] = -half_log - 0.5 * (count - 1) * math.log(scale_m2)
        for target in range(len(wanted_s)):
            for place in range(count):
                column[place] = _mixed(cross, target, place, mix)
            variances_m2[number] = scale_m2 * (_mixed(last, 0, 0, mix) - _whiten(factor, column))
            for place in range(count):
                means_m[number, target] += column[place] * white[place]
    return _average(means_m, variances_m2, scores)


@kernel
def _average(means_m: Array, variances_m2: Array, scores: Array) -> tuple[Array, float]:
    best, total, square_m2, mean_m = -math.inf, 0.0, 0.0, np.zeros(means_m.shape[1])
    for score in scores:
        best = score if score > best else best
    for number in range(len(scores)):
        weight = math.exp(scores[number] - best)
        if weight > 0.0:
            total += weight
            square_m2 += weight * (variances_m2[number] + means_m[number, -1] ** 2)
            for target in range(len(mean_m)):
                mean_m[target] += weight * means_m[number, target]
    for target in range(len(mean_m)):
        mean_m[target] /= total
    return mean_m, square_m2 / total - mean_m[-1] ** 2
