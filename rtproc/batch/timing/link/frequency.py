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
_FEWEST_DEGREES = 4
"""With fewer, the noise is too uncertain to give a variance."""
_RATIOS = np.logspace(-1.0, 4.0, 21)
"""The walk's variance over the whole span, against the white variance of a usual bin."""


class Line(NamedTuple):
    frequency: float
    sigma: float
    """NaN for a series that is too short, as the frequency is for a single sample."""
    residuals_ns: Array


def fit_line(times_ns: Array, values_ns: Array, pieces: Array) -> Line:
    """`pieces` numbers the samples from zero, and each piece gets a level of its own."""
    span_ns = float(times_ns[-1] - times_ns[0])
    shares = (times_ns - times_ns[0]) / max(span_ns, 1.0)
    centred, centred_ns = (each - _means(each, pieces)[pieces] for each in (shares, values_ns))
    if not centred.any():
        return Line(math.nan, math.nan, centred_ns)
    gains = centred / (centred @ centred)
    rise_ns = float(gains @ centred_ns)
    residuals_ns = centred_ns - rise_ns * centred
    sigma_ns = _rise_sigma_ns(shares, pieces, gains, residuals_ns)
    return Line(rise_ns / span_ns, sigma_ns / span_ns, residuals_ns)


def _means(values: Array, groups: Array) -> Array:
    return np.bincount(groups, values) / np.bincount(groups)


def _rise_sigma_ns(shares: Array, pieces: Array, gains: Array, residuals_ns: Array) -> float:
    slots = (shares * _BINS).astype(int).clip(max=_BINS - 1) + pieces
    _, firsts, bins, sizes = np.unique(
        slots, return_index=True, return_inverse=True, return_counts=True
    )
    times, means_ns = _means(shares, bins), _means(residuals_ns, bins)
    design = np.column_stack([np.eye(pieces[-1] + 1)[pieces[firsts]], times])
    if (degrees := len(design) - design.shape[1]) < _FEWEST_DEGREES:
        return math.nan
    gains = np.bincount(bins, gains)
    # A walk's mean over a bin varies less than its value at the bin's middle.
    ranks = np.arange(len(bins)) - firsts[bins]
    walk = np.minimum.outer(times, times)
    np.fill_diagonal(walk, np.bincount(bins, shares * (2 * (sizes[bins] - ranks) - 1)) / sizes**2)
    likelihoods, variances_ns2 = [], []
    for ratio in _RATIOS:
        covariance = np.diag(np.median(sizes) / sizes) + ratio * walk
        root = np.linalg.cholesky(covariance)
        whitened = np.linalg.solve(root, np.column_stack([design, means_ns]))
        *line, misfit_ns = np.abs(np.diag(np.linalg.qr(whitened, "r")))
        volume = np.log(np.diag(root)).sum() + np.log(line).sum()
        likelihoods.append(-volume - degrees * math.log(max(misfit_ns, 1e-30)))
        variances_ns2.append(misfit_ns**2 / (degrees - 2) * (gains @ covariance @ gains))
    weights = np.exp(np.array(likelihoods) - max(likelihoods))
    return math.sqrt(np.average(variances_ns2, weights=weights))
