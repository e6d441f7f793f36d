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
_LARGEST_FORECAST_M2 = 0.1**2
"""Across a break, a forecast with less variance joins two pieces better than their codes do."""
_LARGEST_DISAGREEMENT_M = 0.2
"""Between such a forecast and the codes. With more, the receiver's clock has stepped."""
_LEVEL_SPAN_NS, _BIN_NS = DAY_NS, HOUR_NS
"""The sigma of the codes' moving mean, which is wide enough to average their daily wander."""
_SMOOTHING_NS = 3 * MINUTE_NS


class Followed(NamedTuple):
    """The engine's clock at each epoch, in metres."""

    times_ns: Array
    phases_m: Array
    """Where no step was measured, it has been carried on by a forecast."""
    runs: Array
    """It counts up at those epochs."""
    forecasts_m2: Array
    """The sum so far of those forecasts' variances."""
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
    own = Followed._make(column[rows] for column in followed)
    is_lost = np.isnan(steps_m[1:])
    phases_m = np.cumsum([0.0, *np.where(is_lost, np.diff(own.phases_m), steps_m[1:])])
    is_followed = _followed_ns(followed, rows) <= _LONGEST_BRIDGE_NS
    pieces = np.cumsum([False, *(is_lost & ~(is_followed & (np.diff(own.runs) == 0)))])

    differences_m = code_clocks_m + own.scale_steps_m - phases_m
    is_foreseen = is_followed & (np.diff(own.forecasts_m2) < _LARGEST_FORECAST_M2)
    for part in _joined(_runs_of(pieces), is_foreseen, differences_m, variances_m2):
        phases_m[part] += _level_m(times_ns[part], differences_m[part], variances_m2[part])

    unknown_m = np.full(len(followed.runs), np.nan)
    series = ClockSeries(unknown_m, unknown_m.copy(), np.zeros_like(followed.runs))
    for part in _runs_of(pieces + own.runs):
        _fill(series, followed, rows[part], phases_m[part], pieces[part.start])
    offsets_m = series.phases_m - followed.scale_steps_m
    milliseconds = np.rint((followed.code_clocks_m - offsets_m) / LIGHT_MILLISECOND_M)
    series.offsets_m[:] = offsets_m + LIGHT_MILLISECOND_M * milliseconds
    return series


def _followed_ns(followed: Followed, rows: Array) -> Array:
    """From each of these rows to the next: the time over which the engine has measured steps."""
    spans_ns = np.diff(followed.times_ns) * (np.diff(followed.runs) == 0)
    return np.diff(np.cumsum([0, *spans_ns.tolist()])[rows])


def _runs_of(numbers: Array) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(numbers)]
    return list(map(slice, edges, edges[1:]))


def _joined(
    pieces: list[slice], is_foreseen: Array, differences_m: Array, variances_m2: Array
) -> list[slice]:
    """Those that a steady clock's forecast ties together share their level."""
    joined = pieces[:1]
    for piece in pieces[1:]:
        before = joined[-1]
        if is_foreseen[piece.start - 1]:
            first_m, second_m = (
                _mean_m(differences_m[each], variances_m2[each]) for each in (before, piece)
            )
            if abs(without_milliseconds_m(second_m - first_m)) < _LARGEST_DISAGREEMENT_M:
                joined[-1] = slice(before.start, piece.stop)
                continue
        joined.append(piece)
    return joined


def _weighted(differences_m: Array, variances_m2: Array) -> tuple[float, Array, Array]:
    """The first that is known, all less that and without whole milliseconds, and their weights."""
    is_known = np.isfinite(differences_m)
    first_m = float(differences_m[np.argmax(is_known)])
    rests_m = np.where(is_known, without_milliseconds_m(differences_m - first_m), 0.0)
    return first_m, rests_m, np.where(is_known, 1.0 / variances_m2, 0.0)


def _mean_m(differences_m: Array, variances_m2: Array) -> float:
    first_m, rests_m, weights = _weighted(differences_m, variances_m2)
    return first_m + float(rests_m @ weights / weights.sum()) if weights.any() else first_m


def _level_m(times_ns: Array, differences_m: Array, variances_m2: Array) -> Array:
    """Their moving mean. NaN if none is known."""
    first_m, rests_m, weights = _weighted(differences_m, variances_m2)
    bins = (times_ns - times_ns[0]) // _BIN_NS
    totals_m, counts = np.bincount(bins, weights * rests_m), np.bincount(bins, weights)
    means_m = _moving_mean(totals_m, counts, _LEVEL_SPAN_NS / _BIN_NS)
    centres_ns = (np.arange(len(totals_m)) + 0.5) * _BIN_NS
    return first_m + np.interp(times_ns - times_ns[0], centres_ns, means_m)


def _moving_mean(totals: Array, counts: Array, sigma: float) -> Array:
    """With Gaussian weights. `sigma` is in places."""
    reach = int(4.0 * sigma) + 1
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    total, count = (np.convolve(each, weights)[reach:-reach] for each in (totals, counts))
    return total / np.where(count > 0.0, count, np.nan)


def _fill(
    series: ClockSeries, followed: Followed, rows: Array, phases_m: Array, piece: int
) -> None:
    """From samples at these rows, between which both PPP's phase and the engine's go on."""
    series.phases_m[rows], series.pieces[rows] = phases_m, piece
    if len(rows) < 2:
        return
    times_ns, corrections_m = followed.times_ns, phases_m - followed.phases_m[rows]
    since_ns = times_ns[rows] - times_ns[rows[0]]
    sigma = _SMOOTHING_NS / float(np.median(np.diff(since_ns)))
    smooth_m = _moving_mean(corrections_m - corrections_m[0], np.ones(len(rows)), sigma)
    # The engine's phase also reaches a little way beyond the samples.
    ends_ns = times_ns[rows[0]] - _LONGEST_BRIDGE_NS, times_ns[rows[-1]] + _LONGEST_BRIDGE_NS
    near = np.arange(*times_ns.searchsorted(ends_ns))
    is_free = (near >= rows[0]) | np.isnan(series.phases_m[near])
    own = near[is_free & (followed.runs[near] == followed.runs[rows[0]])]
    between_m = np.interp(times_ns[own] - times_ns[rows[0]], since_ns, smooth_m)
    series.phases_m[own] = followed.phases_m[own] + corrections_m[0] + between_m
    series.pieces[own] = piece
