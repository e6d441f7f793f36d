"""Joins overlapping orbit or clock files into one table, with the errors that they admit to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

CLOCK_WALK_M2_S, GLONASS_CLOCK_WALK_M2_S = 0.002**2, 0.004**2
_CLOCK_DRIFT_M_S, _GLONASS_CLOCK_DRIFT_M_S = 0.047 / 3600, 0.14 / 3600
"""With the walks, these give 0.5 m and 1.3 m RMS over the first 14 hours of a prediction."""
_CLOCK_START_M = 0.1
_WALK_SPAN_NS, _FITTED_S = 3 * HOUR_NS, 86_400.0
_UNSTATED_ACCURACY_M = 0.3
_FINAL_CODE_M = 1.024
_UNABSORBED_SHARE = 0.2
"""Of an orbit's error. A clock that was estimated with it takes up the rest."""


class Numbered(NamedTuple):
    number: int
    """From one, in the order of arrival."""
    series: SatelliteSeries


class Joined(NamedTuple):
    """Files joined end to end. Positions are in the Earth's frame as it was at the first time."""

    times_ns: Array
    files: Array
    """By time: the number of the file that holds then."""
    columns: Array
    """By satellite: its column, or -1."""
    values: Array
    """By time, column and one of the quantities below."""


X, Y, Z, ORBIT_VARIANCE, ORBIT_ERROR = range(5)
"""Of orbits: the position, the variance that it gives a range, and the stated error."""
CLOCK, CLOCK_VARIANCE = range(2)
"""Of clocks. Only a prediction has a variance."""


class _Part(NamedTuple):
    rank: tuple[int, ...]
    file: Numbered
    rows: range


@kernel
def clock_walk_m2_s(satellite: int) -> float:
    """The random walk of a satellite's clock."""
    return GLONASS_CLOCK_WALK_M2_S if satellite // PER_SYSTEM == GLONASS else CLOCK_WALK_M2_S


def observed_rows(series: SatelliteSeries) -> int:
    """How many come before the prediction. A few satellites may be predicted throughout."""
    if series.predicted is None:
        return len(series.times_ns)
    observed = (~series.predicted & np.isfinite(series.clocks_m)).any(axis=1)
    last = int(np.flatnonzero(observed).max(initial=-1))
    return last + 1 if series.predicted[last + 1 :].any() else len(series.times_ns)


def prediction_hours(series: SatelliteSeries, time_ns: int) -> int:
    count = observed_rows(series)
    if count == len(series.times_ns):
        return 0
    return max(-((int(series.times_ns[count]) - time_ns) // HOUR_NS), 0)


def join(files: list[Numbered], positions: bool) -> Joined:
    """At each time the best file holds: observed before predicted, then a clock file before an
    SP3, then the one that starts later."""
    satellites = np.unique(np.concatenate([each.series.satellites for each in files]))
    columns = np.full(SATELLITE_COUNT, -1, np.int64)
    columns[satellites] = np.arange(len(satellites))
    times, numbers, blocks = [], [], []
    claims: list[tuple[int, int]] = []
    for _, (number, series), rows in sorted(_parts(files), key=lambda part: part.rank)[::-1]:
        kept = _unclaimed(series.times_ns, rows, claims, positions)
        goes_on = rows.stop < len(series.times_ns)  # Then it holds until its prediction starts.
        end_ns = series.times_ns[rows.stop] - 1 if goes_on else series.times_ns[-1]
        claims.append((series.times_ns[rows[0]], end_ns))
        values = _orbit_values(series, kept) if positions else _clock_values(series, kept)
        blocks.append(np.full((len(kept), len(satellites), values.shape[2]), np.nan))
        blocks[-1][:, columns[series.satellites]] = values
        times.append(series.times_ns[kept])
        numbers.append(np.full(len(kept), number))
    times_ns = np.concatenate(times)
    order = np.argsort(times_ns, kind="stable")
    return Joined(
        times_ns=times_ns[order],
        files=np.concatenate(numbers)[order],
        columns=columns,
        values=np.concatenate(blocks)[order],
    )


def _parts(files: list[Numbered]) -> Iterator[_Part]:
    for file in files:
        series = file.series
        count, split = len(series.times_ns), observed_rows(series)
        rank = (series.positions_m is None, int(series.times_ns[0]), count, file.number)
        for is_observed, rows in ((True, range(split)), (False, range(split, count))):
            if rows:
                yield _Part((is_observed, *rank), file, rows)


def _unclaimed(
    times_ns: Array, rows: range, claims: list[tuple[int, int]], positions: bool
) -> Array:
    """Clocks are interpolated within one file, so the next needs a node where the better ends."""
    free = np.ones(len(times_ns), bool)
    for start_ns, end_ns in claims:
        free &= (times_ns < start_ns) | (times_ns >= end_ns + positions)
    if not positions and claims and rows.stop == len(free):
        free[-1] &= len(free) > 1 and free[-2]  # A last node alone would only hide the better one.
    free[: rows.start] = free[rows.stop :] = False
    return np.flatnonzero(free)


def _orbit_values(series: SatelliteSeries, rows: Array) -> Array:
    assert series.positions_m is not None
    shape = (len(rows), len(series.satellites))
    stated_m = np.broadcast_to(
        np.nan if series.accuracies_m is None else series.accuracies_m, shape
    )
    errors_m = _UNABSORBED_SHARE * stated_m
    if series.predicted is None or observed_rows(series) == len(series.times_ns):
        # Some centres give final orbits codes of up to a metre; weighting by them does harm.
        variances_m2 = np.fmax(errors_m**2 - (_UNABSORBED_SHARE * _FINAL_CODE_M) ** 2, 0.0)
    else:
        errors_m = np.where(series.predicted[rows], stated_m, errors_m)
        unstated_m = _UNSTATED_ACCURACY_M * series.predicted[rows]
        variances_m2 = np.where(np.isnan(errors_m), unstated_m, errors_m) ** 2
    return np.dstack([series.positions_m[rows], variances_m2, errors_m])


def _clock_values(series: SatelliteSeries, rows: Array) -> Array:
    clocks_m = series.clocks_m[rows]
    if series.predicted is None or not series.predicted[rows].any():
        return np.dstack([clocks_m, np.zeros_like(clocks_m)])
    times_ns = series.times_ns[:, None]
    observed = ~series.predicted & np.isfinite(series.clocks_m)
    observed_ns = np.maximum.accumulate(np.where(observed, times_ns, times_ns[0]))
    ages_s = (times_ns - observed_ns)[rows] * 1e-9
    is_glonass = series.satellites // PER_SYSTEM == GLONASS
    usual_m2 = (
        np.where(is_glonass, GLONASS_CLOCK_WALK_M2_S, CLOCK_WALK_M2_S) * ages_s
        + (np.where(is_glonass, _GLONASS_CLOCK_DRIFT_M_S, _CLOCK_DRIFT_M_S) * ages_s) ** 2
    )
    # A walk also spoils the rate that was fitted to a day of it.
    walks_m2_s = _walks_m2_s(series.times_ns, np.where(observed, series.clocks_m, np.nan))
    own_m2 = walks_m2_s * ages_s * (1.0 + ages_s / _FITTED_S)
    variances_m2 = _CLOCK_START_M**2 + np.maximum(usual_m2, own_m2)
    return np.dstack([clocks_m, variances_m2 * series.predicted[rows]])


def _walks_m2_s(times_ns: Array, clocks_m: Array) -> Array:
    """How each clock wandered while it was observed; caesium is several times worse than usual."""
    lag = int(np.searchsorted(times_ns, times_ns[0] + _WALK_SPAN_NS))
    bends_m = clocks_m[2 * lag :] - 2.0 * clocks_m[lag:-lag] + clocks_m[: -2 * lag]
    bends_m = bends_m[np.isfinite(bends_m).any(axis=1)]
    if not len(bends_m):
        return np.zeros(clocks_m.shape[1])
    bends_m -= np.nanmedian(bends_m, axis=1, keepdims=True)  # That is the reference clock's.
    counts = np.maximum(np.isfinite(bends_m).sum(axis=0), 1)
    return np.asarray(np.nansum(bends_m**2, axis=0) / counts / (2e-9 * _WALK_SPAN_NS))
