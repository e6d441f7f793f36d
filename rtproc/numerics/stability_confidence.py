"""How far a clock's measured deviation may lie from its true one.

The noise type is identified by the lag-1 autocorrelation (Riley and Greenhall, 2004). It gives the
equivalent degrees of freedom (Greenhall and Riley, 2004), and the variance is then chi-squared.
`alpha` is the exponent of the frequency's spectrum, and `order` that of the phase's differences:
2 for the Allan variances, and 3 for Hadamard's.
"""

import functools
import math

import numpy as np

from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

NOISE_NAMES = {
    2: "white phase",
    1: "flicker phase",
    0: "white frequency",
    -1: "flicker frequency",
    -2: "random-walk frequency",
    -3: "flicker-walk frequency",
    -4: "random-run frequency",
}
WHITE_PHASE, FLICKER_PHASE, WHITE_FREQUENCY, RANDOM_RUN = 2, 1, 0, -4
UNIDENTIFIED = 3
LEAST_TO_IDENTIFY = 30
_STATIONARY_BELOW = 0.25

_MOST_LAGS = 100
"""Beyond it, Greenhall's sum is replaced by its limit, (a0 - a1 / r) / r over r averaging times."""
_MODIFIED_LIMITS = {
    2: (7 / 9, 1 / 2),
    1: (0.997, 0.616),
    0: (1.033, 0.607),
    -1: (1.048, 0.534),
    -2: (1.302, 0.535),
}
_LIMITS = {
    2: {1: (790.0, 410.0), 0: (2 / 3, 1 / 3), -1: (0.852, 0.375), -2: (1.079, 0.368)},
    3: {
        1: (9950.0, 6520.0),
        0: (7 / 9, 1 / 2),
        -1: (0.997, 0.617),
        -2: (1.033, 0.607),
        -3: (1.053, 0.553),
        -4: (1.302, 0.535),
    },
}
"""By order and alpha."""
_FLICKER_PHASE_SCALES = {2: (15.23, 12.0), 3: (47.8, 40.0)}
"""b0 and b1 of b0 + b1 ln(span), by order."""
_EXPANSION_FROM_DEGREES = 30.0
"""There, the expansion of the chi-squared quantile is within 1e-5 of it."""


@kernel
def noise_type(phases: Array, span: int) -> int:
    """Alpha at `span` samples, or UNIDENTIFIED. The series may have NaNs, but no break."""
    series = np.empty((len(phases) + span - 1) // span)
    known = 0
    for place in range(len(series)):
        series[place] = phases[place * span]
        known += not math.isnan(series[place])
    if known < LEAST_TO_IDENTIFY:
        return UNIDENTIFIED
    _remove_parabola(series)
    for order in range(4):
        count = len(series) - order
        correlation = _lag_1_correlation(series, count)
        if not correlation > -1.0:
            return UNIDENTIFIED
        delta = correlation / (1.0 + correlation)
        if delta < _STATIONARY_BELOW:
            return max(min(2 - round(2.0 * delta) - 2 * order, WHITE_PHASE), RANDOM_RUN)
        for place in range(count - 1):
            series[place] = series[place + 1] - series[place]
    return RANDOM_RUN


@kernel
def _remove_parabola(series: Array) -> None:
    """By polynomials that are orthogonal over the known samples, one degree after the other."""
    centre = bend = shift = former_norm = 0.0
    for degree in range(3):
        norm = moment = projection = 0.0
        for place in range(len(series)):
            if not math.isnan(series[place]):
                basis = _polynomial(degree, place, centre, bend, shift)
                norm += basis**2
                moment += place * basis**2
                projection += basis * series[place]
        for place in range(len(series)):
            series[place] -= projection / norm * _polynomial(degree, place, centre, bend, shift)
        if degree == 0:
            centre, former_norm = moment / norm, norm
        else:
            bend, shift = moment / norm, norm / former_norm


@kernel
def _polynomial(degree: int, place: int, centre: float, bend: float, shift: float) -> float:
    if degree == 2:
        return (place - bend) * (place - centre) - shift
    return place - centre if degree else 1.0


@kernel
def _lag_1_correlation(series: Array, count: int) -> float:
    """NaN if gaps leave too few neighbours, or nothing varies."""
    total, known = 0.0, 0
    for place in range(count):
        if not math.isnan(series[place]):
            total, known = total + series[place], known + 1
    mean, squares, products, pairs = total / known, 0.0, 0.0, 0
    for place in range(count):
        if not math.isnan(series[place]):
            squares += (series[place] - mean) ** 2
            if place and not math.isnan(series[place - 1]):
                products += (series[place] - mean) * (series[place - 1] - mean)
                pairs += 1
    if pairs < LEAST_TO_IDENTIFY // 2:
        return math.nan
    return products / squares * (known - 1) / pairs


def degrees_of_freedom(alpha: int, order: int, span: int, terms: int, is_modified: bool) -> float:
    """Of a mean of `terms` overlapping squared differences over `span` samples."""
    alpha = max(alpha, 2 - 2 * order)  # The variance does not converge for a redder noise.
    spans = terms / span
    if alpha == WHITE_PHASE and not is_modified:
        shared = sum(
            max(1.0 - lag / spans, 0.0) * math.comb(2 * order, order - lag) ** 2
            for lag in range(1, order + 1)
        )
        return terms / (1.0 + 2.0 * shared / math.comb(2 * order, order) ** 2)
    is_flicker_phase = alpha == FLICKER_PHASE and not is_modified
    lags = min(terms, (order + 1) * span)
    if lags <= _MOST_LAGS:
        is_resolved = is_flicker_phase or (order + 1) * span <= _MOST_LAGS
        averaging = 1.0 if is_modified else span if is_resolved else math.inf
        squares = _squared_covariances(alpha, order, averaging, span, lags)
        return terms * float(squares[0]) / _basic_sum(squares, terms)
    b0, b1 = _FLICKER_PHASE_SCALES[order]
    scale = (b0 + b1 * math.log(span)) ** 2 if is_flicker_phase else 1.0
    if spans > order + 1:
        a0, a1 = (_MODIFIED_LIMITS if is_modified else _LIMITS[order])[alpha]
        return scale * spans / (a0 - a1 / spans)
    stride = _MOST_LAGS / spans
    averaging = 1.0 if is_modified else stride if is_flicker_phase else math.inf
    squares = _squared_covariances(alpha, order, averaging, stride, _MOST_LAGS)
    scale = scale if is_flicker_phase else float(squares[0])
    return _MOST_LAGS * scale / _basic_sum(squares, _MOST_LAGS)


def _basic_sum(squares: Array, terms: int) -> float:
    weighted = squares * (1.0 - np.arange(len(squares)) / terms)
    return float(2.0 * weighted.sum() - weighted[0] - weighted[-1])


@functools.lru_cache(maxsize=64)
def _squared_covariances(
    alpha: int, order: int, averaging: float, stride: float, lags: int
) -> Array:
    """Of two differences that are 0 to `lags` strides apart, with tau as the unit of time.

    The phase is taken as a mean over tau / `averaging`.
    """
    shifts = np.arange(-order, order + 1)
    weights = [(-1) ** abs(shift) * math.comb(2 * order, order + shift) for shift in shifts]
    times = np.arange(lags + 1)[:, None] / stride + shifts
    if math.isinf(averaging):
        phase = _power_law(times, alpha + 2)
    else:
        around = _power_law(times[..., None] + np.array([-1.0, 0.0, 1.0]) / averaging, alpha)
        phase = averaging**2 * (around @ [-1.0, 2.0, -1.0])
    return (phase @ weights) ** 2


def _power_law(times: Array, alpha: int) -> Array:
    """The generalised autocovariance of the phase's integral, but for a factor."""
    sizes = np.abs(times)
    power = sizes ** (3 - alpha)
    return power * np.log(np.where(sizes > 0.0, sizes, 1.0)) if alpha % 2 else power


def interval_factors(degrees: float) -> tuple[float, float]:
    """What a deviation is multiplied by for the two ends of its 68.3% interval."""
    low, high = (math.sqrt(degrees / chi_squared(degrees, sigmas)) for sigmas in (1.0, -1.0))
    return low, high


def chi_squared(degrees: float, sigmas: float) -> float:
    """The quantile that corresponds to so many sigmas of a normal distribution, near one."""
    root, z = math.sqrt(2.0 * degrees), sigmas
    quantile = (  # Cornish and Fisher's expansion.
        degrees
        + z * root
        + 2.0 * (z**2 - 1.0) / 3.0
        + (z**3 - 7.0 * z) / (9.0 * root)
        - (6.0 * z**4 + 14.0 * z**2 - 32.0) / (405.0 * degrees)
        + (9.0 * z**5 + 256.0 * z**3 - 433.0 * z) / (2430.0 * degrees * root)
    )
    if degrees >= _EXPANSION_FROM_DEGREES:
        return quantile
    wanted, shape = 0.5 * math.erfc(-z / math.sqrt(2.0)), 0.5 * degrees
    half = 0.5 * max(quantile, 0.01)
    for _ in range(20):  # Newton's method, in the logarithm so that the quantile stays positive.
        slope = math.exp(shape * math.log(half) - half - math.lgamma(shape))
        step = (slope * _gamma_series(shape, half) - wanted) / slope
        half *= math.exp(-step)
        if abs(step) < 1e-4:
            break
    return 2.0 * half


def _gamma_series(shape: float, value: float) -> float:
    """The lower incomplete gamma function over value^shape exp(-value)."""
    total = term = 1.0 / shape
    while term > 1e-10 * total:
        shape += 1.0
        term *= value / shape
        total += term
    return total
