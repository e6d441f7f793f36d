"""The weighted mean of several centres' tables, by centre, time, satellite and component."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from rtproc.batch.orbits import tables
from rtproc.numerics.arrays import Array

_OUTLIER_FACTOR = 6.0
_MOST_OUTLIERS = 1 / 3
_LEAST_SIGMA_M = 0.002
_HARMLESS_M, _GROSS_M = 0.1, 1.0


class Mean(NamedTuple):
    values_m: Array
    weights: Array
    """By centre, time and satellite, as one over the variance; zero for a gap or an outlier."""
    outliers: Array
    scatter_m: Array
    """Of one centre about the mean, by satellite. NaN where only one has the satellite."""


def weighted_mean(values_m: Array, satellites: Array) -> Mean:
    """Weights and outliers are judged against the median.

    Against the plain mean, a spoilt centre would spoil the others' weights too; against the
    weighted one, the best centre would end up with all the weight.
    """
    present: Array = np.isfinite(values_m.sum(-1))
    sizes_m = np.sqrt(((values_m - tables.median(values_m, 0)) ** 2).mean(-1))
    sizes_m[:, present.sum(0) < 2] = np.nan
    outliers, variances_m2 = np.zeros_like(present), np.ones(sizes_m.shape[::2])
    for _, columns in tables.systems_of(satellites):
        outliers[..., columns] = _outliers(sizes_m[..., columns], present[..., columns])
        own_m2 = tables.mean(np.where(outliers, np.nan, sizes_m)[..., columns] ** 2, 1)
        # Half is the centre's usual variance, as a satellite may lie near the median by chance.
        usual_m2 = tables.median(own_m2, 1)[:, None]
        both_m2 = np.nan_to_num(
            (np.where(np.isnan(own_m2), usual_m2, own_m2) + usual_m2) / 2, nan=1.0
        )
        variances_m2[:, columns] = both_m2 + _unseen_variance_m2(values_m[:, :, columns])
    weights = (present & ~outliers) / variances_m2[:, None]
    counts = (weights > 0.0).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = weights / weights.sum(0)
        mean_m = (shares[..., None] * np.nan_to_num(values_m)).sum(0)
        spread_m2 = (shares * np.nan_to_num((values_m - mean_m) ** 2).mean(-1)).sum(0)
        spread_m2 = np.where(counts > 1, spread_m2 / (1.0 - (shares**2).sum(0)), np.nan)
    return Mean(mean_m, weights, outliers, np.sqrt(tables.mean(spread_m2, 0)))


def _unseen_variance_m2(values_m: Array) -> float:
    """Errors that two centres share do not show between them, and would earn both too much weight.

    So no centre is believed to be better than the closest two agree.
    """
    pairs_m = np.array(
        [tables.median(tables.rms(one - other, (0, 2))) for one, other in combinations(values_m, 2)]
    )
    return float(np.fmax(np.fmin.reduce(pairs_m, initial=np.nan), _LEAST_SIGMA_M)) ** 2


def _outliers(sizes_m: Array, present: Array) -> Array:
    # With an odd count one centre is the median, so the size that is usual is of the next nearest.
    usual_m = tables.median(np.sort(sizes_m, 0)[min(1, len(sizes_m) - 1)], 0)
    limits_m = np.fmax(_OUTLIER_FACTOR * np.fmax(usual_m, tables.median(usual_m)), _HARMLESS_M)
    far = sizes_m > limits_m
    # A centre that came and went would make the mean jump.
    far |= present & (far.sum(1) > _MOST_OUTLIERS * present.sum(1))[:, None]
    # Where no majority remains to say who is right, only a gross disagreement leaves a gap.
    undecided = (present & ~far).sum(0) < 2
    return np.where(undecided, sizes_m > np.fmax(limits_m, _GROSS_M), far)
