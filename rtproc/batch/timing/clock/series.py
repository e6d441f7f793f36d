"""Joins PPP's samples and the engine's phase into the clock at every epoch.

PPP's steps are summed over each piece in which the phases go on. The codes give such a piece its
level, as a mean over about two days, so there is no jump where a day ends. The engine's own phase
supplies what is quicker than a few minutes: it rests on all systems' satellites together.
"""

from typing import NamedTuple

import numpy as np

from rtproc.batch.timing.clock.passes import Sample
from rtproc.estimators.clock.milliseconds import without_milliseconds_m
from rtproc.gnss.constants import LIGHT_MILLISECOND_M
from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS
from rtproc.numerics.arrays import Array

_LONGEST_BRIDGE_NS = 3 * MINUTE_NS
"""For so long the engine's phase may stand in for PPP's."""
_LEVEL_SPAN_NS, _BIN_NS = DAY_NS, HOUR_NS
"""The sigma of the codes' moving mean, which is wide enough to average their daily wander."""
_SMOOTHING_NS = 3 * MINUTE_NS


class Followed(NamedTuple):
    """The engine's clock at each epoch, in metres."""

    times_ns: Array
    phases_m: Array
    code_clocks_m: Array
    """They tell the whole milliseconds."""
    scale_steps_m: Array
    """The sum so far of the time scale's steps that the phase has been carried over."""


class ClockSeries(NamedTuple):
    """At the same epochs. NaN where there is no clock by PPP."""

    offsets_m: Array
    """Against the products' time scale, with its steps."""
    phases_m: Array
    """Without those steps, and without jumps of whole milliseconds."""
    pieces: Array
    """It counts up wherever the phases do not go on."""


def clock_series(samples: list[Sample], followed: Followed) -> ClockSeries:
    times_ns, steps_m, code_clocks_m, variances_m2 = map(np.array, zip(*samples, strict=True))
    rows = followed.times_ns.searchsorted(times_ns)
    runs = np.cumsum(np.isnan(followed.phases_m))
    may_bridge = (np.diff(runs[rows]) == 0) & (np.diff(times_ns) <= _LONGEST_BRIDGE_NS)
    is_bridged = np.isnan(steps_m[1:]) & may_bridge
    steps_m[1:][is_bridged] = np.diff(followed.phases_m[rows])[is_bridged]

    pieces = np.cumsum(np.isnan(steps_m))
    phases_m = np.nancumsum(steps_m)
    unstepped_m = code_clocks_m + followed.scale_steps_m[rows]
    for piece in _runs_of(pieces):
        differences_m = unstepped_m[piece] - phases_m[piece]
        phases_m[piece] += _level_m(times_ns[piece], differences_m, variances_m2[piece])

    series = ClockSeries(
        np.full(len(runs), np.nan), np.full(len(runs), np.nan), np.zeros_like(runs)
    )
    for part in _runs_of(pieces + runs[rows]):
        _fill(series, followed, runs, rows[part], phases_m[part], pieces[part.start])
    offsets_m = series.phases_m - followed.scale_steps_m
    milliseconds = np.rint((followed.code_clocks_m - offsets_m) / LIGHT_MILLISECOND_M)
    series.offsets_m[:] = offsets_m + LIGHT_MILLISECOND_M * milliseconds
    series.phases_m[np.isnan(series.offsets_m)] = np.nan
    return series


def _runs_of(numbers: Array) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(numbers)]
    return list(map(slice, edges, edges[1:]))


def _level_m(times_ns: Array, differences_m: Array, variances_m2: Array) -> Array:
    """Their moving mean. They may differ by whole milliseconds, and may be NaN."""
    is_known = np.isfinite(differences_m)
    if not is_known.any():
        return differences_m
    first_m = differences_m[is_known][0]
    bins = (times_ns[is_known] - times_ns[0]) // _BIN_NS
    weights = 1.0 / variances_m2[is_known]
    totals_m = np.bincount(
        bins, weights * without_milliseconds_m(differences_m[is_known] - first_m)
    )
    centres_ns = (np.arange(len(totals_m)) + 0.5) * _BIN_NS
    means_m = _moving_mean(totals_m, np.bincount(bins, weights), _LEVEL_SPAN_NS / _BIN_NS)
    return first_m + np.interp(times_ns - times_ns[0], centres_ns, means_m)


def _moving_mean(totals: Array, counts: Array, sigma: float) -> Array:
    """With Gaussian weights. `sigma` is in places."""
    reach = int(4.0 * sigma) + 1
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    total, count = (np.convolve(each, weights)[reach:-reach] for each in (totals, counts))
    return total / count


def _fill(
    series: ClockSeries, followed: Followed, runs: Array, rows: Array, phases_m: Array, piece: int
) -> None:
    """From samples at these rows, between which both PPP's phase and the engine's go on."""
    times_ns = followed.times_ns
    series.phases_m[rows], series.pieces[rows] = phases_m, piece
    corrections_m = phases_m - followed.phases_m[rows]
    is_known = np.isfinite(corrections_m)
    if is_known.sum() < 2:
        return
    sampled_ns, corrections_m = times_ns[rows[is_known]], corrections_m[is_known]
    interval_ns = np.median(np.diff(sampled_ns))
    smooth_m = corrections_m[0] + _moving_mean(
        corrections_m - corrections_m[0], np.ones(len(sampled_ns)), _SMOOTHING_NS / interval_ns
    )
    # The epochs up to the next sample's time belong to these as well.
    later = slice(rows[0], times_ns.searchsorted(sampled_ns[-1] + int(interval_ns)))
    own = rows[0] + np.flatnonzero(runs[later] == runs[rows[0]])
    own = own[np.isfinite(followed.phases_m[own])]
    between_m = np.interp(times_ns[own] - sampled_ns[0], sampled_ns - sampled_ns[0], smooth_m)
    series.phases_m[own], series.pieces[own] = followed.phases_m[own] + between_m, piece
