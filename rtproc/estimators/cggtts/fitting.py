"""One system's tracks from the samples of 13 minutes, after Defraigne and Petit (2015).

    REFSV  = (code - biases - range - troposphere - ionosphere) / c + relativity - delays
    REFSYS = REFSV + the satellite's broadcast clock

With two codes, their ionosphere-free sum is taken, after each has lost its group delay, its bias
and its delay in the station. Each quantity is then a straight line, given at the track's middle.
"""

import math
from typing import NamedTuple

import numpy as np

from rtproc.estimators.cggtts import screening
from rtproc.estimators.cggtts.codes import Codes
from rtproc.estimators.cggtts.model import Model
from rtproc.estimators.cggtts.samples import TAG_SLACK_NS, Grid
from rtproc.formats.cggtts.schedule import Start
from rtproc.formats.cggtts.writer import Fit, Track
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.satellites import GLONASS
from rtproc.gnss.signals import BANDS, carrier_frequency_hz, ionosphere_factor
from rtproc.gnss.status import NO_EPHEMERIS, UNHEALTHY
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array

LEAST_LENGTH_S = 600
STEP_S = 30
"""A satellite needs a sample in each such step in which the receiver has given an epoch."""
_BLOCK_S = 15
"""Faster data is averaged over this before the scatter is taken, as the standard smooths it."""


class Fitted(NamedTuple):
    tracks: list[Track]
    directions: Array
    """To each track's satellite."""
    left_out: dict[int, str]
    """The reason, by satellite. Those under the mask are not listed."""
    clock: screening.ClockBehaviour
    is_in_discord: bool
    is_under_horizon: bool
    """Most of the tracked satellites are, so the position is on another side of the Earth."""


def length_s(times_ns: Array, start: Start) -> int:
    """How much of a track these epochs cover."""
    return STEP_S * len(np.unique(_seconds(times_ns, start) // STEP_S))


def second_weight(codes: Codes) -> float:
    """Of the second code in the ionosphere-free sum. It is the same on all GLONASS channels."""
    if not codes.is_dual:
        return 0.0
    first_hz, second_hz = (carrier_frequency_hz(codes.system, each, 0) for each in codes.signals)
    return 1.0 / (1.0 - (first_hz / second_hz) ** 2)


def fit_tracks(
    grid: Grid, model: Model, codes: Codes, biases_m: Array, start: Start, mask_deg: float
) -> Fitted:
    """`biases_m` is what each code loses besides its group delay, by code and satellite."""
    sights, satellites = model.sights, model.satellites
    group_delays_m = satellites["group_delay_m"][:, BANDS[codes.system, codes.signals]].T
    codes_m = grid.codes_m - (group_delays_m + biases_m)[:, None, :]
    ionosphere_m = _ionosphere_m(codes_m, grid, model, codes)
    geometry_m = sights["range_m"] + sights["troposphere_m"] - sights["clock_m"]
    refsys_ns = (codes_m[0] - ionosphere_m - geometry_m) / NANOSECOND_M

    reasons = screening.Reasons(len(satellites))
    is_low = satellites["middle"]["elevation_rad"] < math.radians(mask_deg)
    reasons.give(satellites["status"] == NO_EPHEMERIS, screening.NO_EPHEMERIS)
    reasons.give(is_low, screening.LOW)
    reasons.give(satellites["status"] == UNHEALTHY, screening.UNHEALTHY)
    reasons.give(np.isfinite(grid.codes_m.sum(0)).sum(0) == 0, screening.NO_CODE)
    reasons.give(np.isnan(biases_m.sum(0)), screening.NO_BIAS)
    refsys_ns[:, ~reasons.is_good] = np.nan

    seconds = _seconds(grid.times_ns, start)
    times_s = (grid.times_ns - start.middle_ns) * 1e-9
    steps, blocks = _firsts(seconds // STEP_S), _firsts(seconds // _BLOCK_S)
    phases_ns = np.where(reasons.is_good, grid.phases_m - geometry_m, np.nan) / NANOSECOND_M
    refsys_ns, clock = screening.follow_clock(times_s, refsys_ns, phases_ns, steps)
    deviations_ns = screening.deviations_ns(refsys_ns)
    is_sample = screening.are_ordinary(deviations_ns)
    reasons.give(np.logical_or.reduceat(is_sample, steps).sum(0) < len(steps), screening.INCOMPLETE)

    refsv_ns = refsys_ns - sights["clock_m"] / NANOSECOND_M
    delays_ns = np.stack([sights["troposphere_m"], ionosphere_m]) / NANOSECOND_M
    series_ns = np.stack([refsv_ns, refsys_ns, *delays_ns, deviations_ns])
    lines = _lines(times_s, series_ns, is_sample, blocks)
    _, slopes_ns_s, rms_ns = lines[-1]
    is_in_discord = screening.is_in_discord(lines[1, 0, reasons.is_good])
    reasons.give(screening.are_noisy(slopes_ns_s, rms_ns, reasons.is_good), screening.NOISY)
    reasons.give(screening.are_apart(lines[1, 0], reasons.is_good, codes), screening.APART)

    tracks = []
    for sat in np.flatnonzero(reasons.is_good).tolist():
        refsv, refsys, troposphere, ionosphere, _ = map(Fit._make, lines[:, :, sat].tolist())
        middle = satellites[sat]["middle"]
        tracks.append(
            Track(
                satellite=int(grid.satellites[sat]),
                length_s=STEP_S * len(steps),
                elevation_deg=math.degrees(middle["elevation_rad"]),
                azimuth_deg=math.degrees(middle["azimuth_rad"]),
                refsv=refsv,
                refsys=refsys,
                ioe=int(satellites[sat]["ioe"]),
                troposphere=troposphere,
                ionosphere=ionosphere,
                channel=int(grid.channels[sat]) if codes.system == GLONASS else 0,
            )
        )
    directions = satellites["middle"]["direction"][reasons.is_good]
    elevations_rad = satellites["middle"]["elevation_rad"][satellites["status"] != NO_EPHEMERIS]
    is_under_horizon = bool(screening.median(elevations_rad) < 0.0)
    left_out = reasons.by_satellite(grid.satellites)
    return Fitted(tracks, directions, left_out, clock, is_in_discord, is_under_horizon)


def _ionosphere_m(codes_m: Array, grid: Grid, model: Model, codes: Codes) -> Array:
    """On the first code."""
    if codes.is_dual:
        return second_weight(codes) * (codes_m[0] - codes_m[1])
    factors = [
        ionosphere_factor(carrier_frequency_hz(codes.system, codes.signals[0], channel))
        for channel in grid.channels.tolist()
    ]
    return model.sights["klobuchar_m"] * factors


def _seconds(times_ns: Array, start: Start) -> Array:
    return (times_ns + TAG_SLACK_NS - start.time_ns) // SECOND_NS


def _firsts(numbers: Array) -> Array:
    """The places at which a rising series takes a new value."""
    return np.flatnonzero(np.diff(numbers, prepend=-1))


def _lines(times_s: Array, series_ns: Array, is_sample: Array, blocks: Array) -> Array:
    """Least squares. The series are by quantity, epoch and satellite; the result has the fields of
    `Fit` in the place of the epochs.
    """
    counts = np.maximum(is_sample.sum(0), 1)
    mean_times_s = times_s @ is_sample / counts
    spans_s = (times_s[:, None] - mean_times_s) * is_sample
    series_ns = np.where(is_sample, series_ns, 0.0)
    means_ns = series_ns.sum(1) / counts
    centred_ns = (series_ns - means_ns[:, None]) * is_sample
    slopes_ns_s = (centred_ns * spans_s).sum(1) / np.maximum((spans_s**2).sum(0), 1.0)
    residuals_ns = centred_ns - slopes_ns_s[:, None] * spans_s
    block_counts = np.add.reduceat(is_sample.astype(int), blocks)
    block_means_ns = np.add.reduceat(residuals_ns, blocks, axis=1) / np.maximum(block_counts, 1)
    rms_ns = np.sqrt((block_means_ns**2).sum(1) / np.maximum((block_counts > 0).sum(0), 1))
    return np.stack([means_ns - slopes_ns_s * mean_times_s, slopes_ns_s, rms_ns], axis=1)
