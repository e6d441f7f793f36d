"""Phase levelled to code: each satellite's slant TEC, short of a bias, and its codes' offsets."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.batch.network.tracking import Tracks
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.signals import ionosphere_factor
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Row
from rtproc.numerics.statistics import MEDIAN_TO_SIGMA


class CodeOffset(Row):
    """A signal's delay less that of its link's first is `offset_m` less `share` of the link's
    bias."""

    link: int
    signal: int
    share: float
    offset_m: float
    sigma_m: float


_SHORTEST_ARC_S = 900.0
_LONGEST_GAP_NS = 10 * MINUTE_NS
_MULTIPATH_MEMORY_S = 300.0
_LEAST_LEVEL_ERROR_M = 0.04
"""The receiver's delays wander with its temperature."""
_WORST_CODE_M = 3.0
_OUTLIER_SIGMAS = 4.0


class Arc(NamedTuple):
    epochs: Array
    levelled_m: Array
    """The second code less the first, as the phases have it."""
    sigma_m: float


def delay_per_tecu_m(tracks: Tracks, first: int, second: int) -> float:
    first_hz, second_hz = tracks.frequencies_hz[[first, second]]
    return TEC_UNIT_M * (ionosphere_factor(second_hz) - ionosphere_factor(first_hz))


def levelled_arcs(
    tracks: Tracks, first: int, second: int, elevations_rad: Array, mask_rad: float
) -> list[Arc]:
    phases_m = tracks.phases_m[:, first] - tracks.phases_m[:, second]
    excess_m = tracks.codes_m[:, second] - tracks.codes_m[:, first] - phases_m
    usable = np.flatnonzero(~np.isnan(excess_m) & (elevations_rad >= mask_rad))
    breaks = np.diff(tracks.arcs[usable, first] + tracks.arcs[usable, second]) > 0
    breaks |= np.diff(tracks.times_ns[usable]) > _LONGEST_GAP_NS
    arcs = []
    for epochs in np.split(usable, np.flatnonzero(breaks) + 1):
        if len(epochs) < 4 or np.ptp(tracks.times_ns[epochs]) < _SHORTEST_ARC_S * 1e9:
            continue
        level_m, sigma_m = _mean(excess_m[epochs], elevations_rad[epochs], tracks.times_ns[epochs])
        if sigma_m < _WORST_CODE_M:
            sigma_m = math.hypot(sigma_m, _LEAST_LEVEL_ERROR_M)
            arcs.append(Arc(epochs, phases_m[epochs] + level_m, sigma_m))
    return arcs


def code_offsets(
    tracks: Tracks, first: int, second: int, elevations_rad: Array, mask_rad: float
) -> list[dict[str, float]]:
    """The fields of `CodeOffset` but the link, for each signal. They need no ionosphere model."""
    codes_m = tracks.codes_m
    found = []
    for column in np.flatnonzero(tracks.satellites == tracks.satellites[first]).tolist():
        share = delay_per_tecu_m(tracks, first, column) / delay_per_tecu_m(tracks, first, second)
        offset_m = sigma_m = 0.0
        if column not in (first, second):
            values_m = codes_m[:, column] - (1.0 - share) * codes_m[:, first]
            values_m -= share * codes_m[:, second]
            usable = ~np.isnan(values_m) & (elevations_rad >= mask_rad)
            # A converter that copies one code into another's column has measured nothing.
            if not (usable.sum() >= 10 and np.ptp(values_m[usable]) > 1e-4):
                continue
            offset_m, sigma_m = _mean(
                values_m[usable], elevations_rad[usable], tracks.times_ns[usable]
            )
        signal = int(tracks.signals[column])
        found.append({"signal": signal, "share": share, "offset_m": offset_m, "sigma_m": sigma_m})
    return found


def _mean(values_m: Array, elevations_rad: Array, times_ns: Array) -> tuple[float, float]:
    """Weighted by elevation and without outliers; its sigma allows for multipath's memory."""
    sines = np.sin(elevations_rad)
    errors_m = np.abs(values_m - np.median(values_m)) * sines
    scatter_m = MEDIAN_TO_SIGMA * float(np.median(errors_m))
    weights = sines**2 * (errors_m <= _OUTLIER_SIGMAS * scatter_m)
    repeats = max(_MULTIPATH_MEMORY_S / (np.median(np.diff(times_ns)) * 1e-9), 1.0)
    return weights @ values_m / weights.sum(), scatter_m * math.sqrt(repeats / weights.sum())
