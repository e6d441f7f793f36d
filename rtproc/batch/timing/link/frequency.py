"""The frequency difference as the slope of a line, with an error that allows for correlation.

A link's residuals are never independent, so the usual error of a slope is far too small. The
series is averaged into bins, whose noise is taken as white plus a random walk:

    covariance = scale (diagonal(1 / samples) + ratio min(t1, t2))

Each ratio is weighed by its restricted likelihood, and gives a variance of the line's slope.
"""

import math
from typing import NamedTuple

import numpy as np

from rtproc.numerics.arrays import Array

_BINS = 64
_FEWEST_BINS = 6
"""With fewer, the noise is too uncertain to give a variance."""
_RATIOS = np.logspace(-1.0, 4.0, 21)
"""The walk's variance over the whole span, against the white variance of a usual bin."""


class Line(NamedTuple):
    frequency: float
    sigma: float
    """NaN for a series that is too short, as the frequency is for a single sample."""
    residuals_ns: Array


def fit_line(times_ns: Array, values_ns: Array) -> Line:
    if (span_ns := float(times_ns[-1] - times_ns[0])) == 0.0:
        return Line(math.nan, math.nan, np.zeros(len(times_ns)))
    shares = (times_ns - times_ns[0]) / span_ns
    centred = shares - shares.mean()
    rise_ns = centred @ (values_ns - values_ns.mean()) / (centred @ centred)
    residuals_ns = values_ns - values_ns.mean() - rise_ns * centred
    return Line(
        float(rise_ns / span_ns), _rise_sigma_ns(shares, residuals_ns) / span_ns, residuals_ns
    )


def _rise_sigma_ns(shares: Array, residuals_ns: Array) -> float:
    _, bins, sizes = np.unique(
        (shares * _BINS).astype(int).clip(max=_BINS - 1), return_inverse=True, return_counts=True
    )
    if (count := len(sizes)) < _FEWEST_BINS:
        return math.nan
    times, means_ns = np.bincount(bins, shares) / sizes, np.bincount(bins, residuals_ns) / sizes
    if not means_ns.any():
        return 0.0
    design = np.column_stack([np.ones(count), times])
    gains = sizes * (times - shares.mean())
    gains /= gains @ times
    likelihoods, variances_ns2 = [], []
    for ratio in _RATIOS:
        covariance = np.diag(np.median(sizes) / sizes) + ratio * np.minimum.outer(times, times)
        root = np.linalg.cholesky(covariance)
        whitened = np.linalg.solve(root, np.column_stack([design, means_ns]))
        *line, misfit_ns = np.abs(np.diag(np.linalg.qr(whitened, "r")))
        volume = np.log(np.diag(root)).sum() + np.log(line).sum()
        likelihoods.append(-volume - (count - 2) * math.log(max(misfit_ns, 1e-30)))
        variances_ns2.append(misfit_ns**2 / (count - 4) * (gains @ covariance @ gains))
    weights = np.exp(np.array(likelihoods) - max(likelihoods))
    return math.sqrt(np.average(variances_ns2, weights=weights))
