"""Work on tables by time and satellite, in which NaN is a gap."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rtproc.corrections.attitude import body_axes
from rtproc.gnss.constants import EARTH_RATE_RAD_S
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS, iso_text
from rtproc.numerics.arrays import Array
from rtproc.orbits.series import interpolated, turned_about_pole

_LONGEST_CLOCK_STEP_NS = 15 * MINUTE_NS
_FARTHEST_NEIGHBOUR_NS = 3 * HOUR_NS

Axis = int | tuple[int, ...] | None


def _quietly(function: Callable[..., Any], values: Array, axis: Axis) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Nothing but gaps gives NaN, as it should.
        return np.asarray(function(values, axis))


def mean(values: Array, axis: Axis = None) -> Array:
    return _quietly(np.nanmean, values, axis)


def median(values: Array, axis: Axis = None) -> Array:
    return _quietly(np.nanmedian, values, axis)


def rms(values: Array, axis: Axis = None) -> Array:
    return np.asarray(np.sqrt(mean(values**2, axis)))


def systems_of(satellites: Array) -> Iterator[tuple[int, Array]]:
    """Each system, with its columns."""
    for system in np.unique(satellites // PER_SYSTEM).tolist():
        yield system, np.flatnonzero(satellites // PER_SYSTEM == system)


def days_of(times_ns: Array) -> list[tuple[str, Array]]:
    """Each date, with its rows. A closing 24:00 belongs to the day that it closes."""
    days = times_ns // DAY_NS
    if len(days) > 1 and times_ns[-1] % DAY_NS < MINUTE_NS and days[-2] == days[-1] - 1:
        days[-1] -= 1
    return [
        (iso_text(day * DAY_NS)[:10], np.flatnonzero(days == day))
        for day in np.unique(days).tolist()
    ]


def grid_ns(first_ns: int, last_ns: int, step_ns: int) -> Array:
    """The whole steps from midnight that lie in a span."""
    return np.arange(-(-first_ns // step_ns), last_ns // step_ns + 1) * step_ns


def interval_ns(times_ns: Array) -> int:
    return int(np.median(np.diff(times_ns))) if len(times_ns) > 1 else _LONGEST_CLOCK_STEP_NS


def picked(series: SatelliteSeries, times_ns: Array, satellites: Array) -> SatelliteSeries:
    """With just these rows and columns, in new arrays; what it lacks is a gap."""
    rows, columns = (
        np.minimum(own.searchsorted(wanted), len(own) - 1)
        for own, wanted in ((series.times_ns, times_ns), (series.satellites, satellites))
    )
    known = series.satellites[columns] == satellites
    absent = ~np.outer(series.times_ns[rows] == times_ns, known)

    def take(values: Array, gap: float) -> Array:
        taken = values[np.ix_(rows, columns)]
        taken[absent] = gap
        return taken

    accuracies_m = series.accuracies_m
    return replace(
        series,
        times_ns=times_ns,
        satellites=satellites,
        clocks_m=take(series.clocks_m, np.nan),
        positions_m=None if series.positions_m is None else take(series.positions_m, np.nan),
        accuracies_m=None
        if accuracies_m is None
        else np.where(known, accuracies_m[columns], np.nan),
        predicted=np.zeros_like(absent) if series.predicted is None else take(series.predicted, 0),
    )


def resampled(series: SatelliteSeries, times_ns: Array, satellites: Array) -> SatelliteSeries:
    """As `picked`, but between its epochs orbits are interpolated, and clocks along a line."""
    result, own_ns = picked(series, times_ns, satellites), series.times_ns
    inside = (own_ns[0] < times_ns) & (times_ns < own_ns[-1])
    rows = np.flatnonzero(inside & ~np.isin(times_ns, own_ns))
    after = own_ns.searchsorted(times_ns[rows])
    steps_ns = own_ns[after] - own_ns[after - 1]
    near = steps_ns <= min(_LONGEST_CLOCK_STEP_NS, 1.5 * interval_ns(own_ns))
    if not near.any():
        return result
    rows, after, own = rows[near], after[near], picked(series, own_ns, satellites)
    shares = ((own_ns[after] - times_ns[rows]) / steps_ns[near])[:, None]
    result.clocks_m[rows] = shares * own.clocks_m[after - 1] + (1.0 - shares) * own.clocks_m[after]
    if result.positions_m is not None:
        result.positions_m[rows] = interpolated(own, times_ns[rows])
    if result.predicted is not None and own.predicted is not None:
        result.predicted[rows] = own.predicted[after]
    return result


def unit(vectors: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def nominal_attitudes(positions_m: Array, sun_m: Array) -> Array:
    """The observation model's body axes, as the rows of a matrix for each time and satellite."""
    return np.array(
        [
            [body_axes(tuple(position_m), tuple(own_sun_m)) for position_m in row]
            for row, own_sun_m in zip(positions_m.tolist(), sun_m.tolist(), strict=True)
        ]
    )


def track_axes(positions_m: Array, normals: Array) -> Array:
    """Radial, along-track and cross-track unit vectors, as the rows of a matrix for each sample."""
    radial, across = unit(positions_m), unit(normals)
    return np.stack([radial, np.cross(across, radial), across], -2)


def orbit_axes(times_ns: Array, positions_m: Array) -> Array:
    """The orbit's plane is taken from one neighbouring epoch, so a gap costs no more samples."""
    steps_ns = np.diff(times_ns)
    turns_rad = (
        np.where(steps_ns <= _FARTHEST_NEIGHBOUR_NS, steps_ns * 1e-9, np.nan) * EARTH_RATE_RAD_S
    )
    onward, backward = np.full((2, *positions_m.shape), np.nan)
    onward[:-1] = np.cross(positions_m[:-1], turned_about_pole(positions_m[1:], turns_rad))
    backward[1:] = np.cross(turned_about_pole(positions_m[:-1], -turns_rad), positions_m[1:])
    return track_axes(positions_m, np.where(np.isnan(onward), backward, onward))


def epoch_datum_m(differences_m: Array) -> Array:
    """Each epoch's mean over one system's clocks, but for those that are far from the rest."""
    rest_m = np.abs(differences_m - median(differences_m, 1)[:, None])
    limit_m = 7.5 * np.fmax(median(rest_m, 1), median(rest_m))[:, None]  # Five sigma.
    return mean(np.where(rest_m <= limit_m + 1e-3, differences_m, np.nan), 1)


def datum_and_offsets_m(differences_m: Array) -> tuple[Array, Array]:
    """What is common to each epoch, and to each satellite.

    They are found in turn, lest the datum jump when a satellite with an offset comes or goes.
    """
    datum_m = epoch_datum_m(differences_m)
    for _ in range(3):
        offsets_m = median(differences_m - datum_m[:, None], 0)
        datum_m = epoch_datum_m(differences_m - offsets_m)
    return datum_m, offsets_m


def product_step_ns(files: list[SatelliteSeries]) -> int:
    """Five minutes if all are that dense, and else fifteen."""
    dense = all(interval_ns(each.times_ns) <= 5 * MINUTE_NS for each in files)
    return (5 if dense else 15) * MINUTE_NS


def on_product_grid(series: SatelliteSeries) -> SatelliteSeries:
    """Every 5 or 15 minutes from midnight, if that leaves any epoch."""
    times_ns = grid_ns(series.times_ns[0], series.times_ns[-1], product_step_ns([series]))
    return resampled(series, times_ns, series.satellites) if len(times_ns) else series
