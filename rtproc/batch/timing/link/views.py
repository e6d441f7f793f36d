"""Common view and all in view, from two tables of one signal's tracks.

    common view = mean over the satellites that both saw of (REFSYS at A - REFSYS at B)
    all in view = weighted mean of REFSYS at A - weighted mean of REFSYS at B

All in view weighs a track by the squared sine of its elevation, since the errors of the
troposphere and the broadcast orbit do not cancel in it.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rtproc.batch.timing.link.series import (
    ALL_IN_VIEW,
    COMMON_VIEW,
    Difference,
    Series,
    robust_sigma,
)
from rtproc.batch.timing.link.track_sets import track_keys
from rtproc.numerics.arrays import Array

_OUTLIER_SIGMAS = 5.0
_ELEVATION_BANDS_DEG = (20.0, 35.0)
"""Each has its own noise, so that a low satellite is not taken for an outlier."""
_LEAST_BAND_TRACKS = 20
_LEAST_VOTES = 3
_RESOLUTION_NS = 0.1


class TrackRules(NamedTuple):
    mask_deg: float = 10.0
    shortest_s: float = 750.0
    """With the next, as in OpenTTP's cmpcggtts."""
    largest_dsg_ns: float = 20.0
    removes_outliers: bool = True


class Averaged(NamedTuple):
    clock: Series
    noise: Series
    """Half the difference between the means of odd and even satellites, which has no clock."""


def usable(tracks: Array, rules: TrackRules, counts: Counter[str]) -> Array:
    for cause, column, least, most in (
        ("below_mask", "elevation_deg", rules.mask_deg, 90.0),
        ("too_short", "length_s", rules.shortest_s, np.inf),
        ("too_noisy", "dsg_ns", 0.0, rules.largest_dsg_ns),
    ):
        is_kept = (tracks[column] >= least) & (tracks[column] <= most)
        counts[cause] += int((~is_kept).sum())
        tracks = tracks[is_kept]
    return tracks


def common_view(first: Array, second: Array, rules: TrackRules, signal: str) -> Difference:
    counts: Counter[str] = Counter()
    first, second = usable(first, rules, counts), usable(second, rules, counts)
    _, own, other = np.intersect1d(track_keys(first), track_keys(second), return_indices=True)
    tracks = first[own]
    tracks["refsys_ns"] -= second["refsys_ns"][other]
    tracks["elevation_deg"] = np.minimum(tracks["elevation_deg"], second["elevation_deg"][other])
    clock, noise = _averaged(tracks, np.ones(len(tracks)), rules, counts)
    return Difference(COMMON_VIEW, clock, signal, noise, dict(counts))


def all_in_view(first: Array, second: Array, rules: TrackRules, signal: str) -> Difference:
    counts: Counter[str] = Counter()
    first, second = usable(first, rules, counts), usable(second, rules, counts)
    at_first, at_second = (
        side_in_view(own[np.isin(own["time_ns"], other["time_ns"])], rules, counts)
        for own, other in ((first, second), (second, first))
    )
    clock, noise = map(_less, at_first, at_second)
    return Difference(ALL_IN_VIEW, clock, signal, noise, dict(counts))


def side_in_view(tracks: Array, rules: TrackRules, counts: Counter[str]) -> Averaged:
    weights = np.sin(np.radians(tracks["elevation_deg"].clip(1.0))) ** 2
    return _averaged(tracks, weights, rules, counts)


def _less(first: Series, second: Series) -> Series:
    times_ns, own, other = np.intersect1d(first.times_ns, second.times_ns, return_indices=True)
    satellites = np.minimum(first.satellites[own], second.satellites[other])
    return Series(times_ns, first.values_ns[own] - second.values_ns[other], satellites)


def _averaged(tracks: Array, weights: Array, rules: TrackRules, counts: Counter[str]) -> Averaged:
    is_outlier = _outliers(tracks) if rules.removes_outliers else np.zeros(len(tracks), bool)
    counts["outliers"] += int(is_outlier.sum())
    counts["used"] += int((~is_outlier).sum())
    tracks, weights = tracks[~is_outlier], weights[~is_outlier]
    is_odd = tracks["satellite"] % 2 == 1
    odd, even = (_means(tracks[half], weights[half]) for half in (is_odd, ~is_odd))
    noise = _less(odd, even)
    noise.values_ns /= 2.0
    return Averaged(_means(tracks, weights), noise)


def _means(tracks: Array, weights: Array) -> Series:
    times_ns, epochs, sizes = np.unique(tracks["time_ns"], return_inverse=True, return_counts=True)
    means_ns = np.bincount(epochs, weights * tracks["refsys_ns"]) / np.bincount(epochs, weights)
    return Series(times_ns, means_ns, sizes.astype(float))


def _outliers(tracks: Array) -> Array:
    """A satellite is held against the others of its epoch, so no step of a clock can be one."""
    _, firsts, epochs, sizes = np.unique(
        tracks["time_ns"], return_index=True, return_inverse=True, return_counts=True
    )
    values_ns = tracks["refsys_ns"]
    ordered_ns = values_ns[np.lexsort((values_ns, epochs))]
    medians_ns = (ordered_ns[firsts + (sizes - 1) // 2] + ordered_ns[firsts + sizes // 2]) / 2.0
    deviations_ns, is_judged = values_ns - medians_ns[epochs], sizes[epochs] >= _LEAST_VOTES
    # The median's own deviation of zero says nothing of the noise.
    tells = is_judged & ((deviations_ns != 0.0) | (sizes[epochs] % 2 == 0))
    sigmas_ns = np.full(len(tracks), robust_sigma(deviations_ns[tells]))
    bands = np.searchsorted(_ELEVATION_BANDS_DEG, tracks["elevation_deg"])
    for band in np.unique(bands):
        if len(own_ns := deviations_ns[tells & (bands == band)]) >= _LEAST_BAND_TRACKS:
            sigmas_ns[bands == band] = robust_sigma(own_ns)
    return is_judged & (np.abs(deviations_ns) > _OUTLIER_SIGMAS * sigmas_ns.clip(_RESOLUTION_NS))
