"""Tells what the clock did from what one satellite did, and finds the tracks that are not sound.

The clock is common to all satellites, so every test of a satellite is made against the others.
A restless clock then costs no track, and a faulty satellite cannot pass for the clock.
"""

import math
from typing import NamedTuple

import numpy as np

from rtproc.estimators.cggtts.codes import Codes
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS
from rtproc.numerics.arrays import Array
from rtproc.numerics.statistics import MEDIAN_TO_SIGMA

LOW = "under the mask"
NO_EPHEMERIS = "without an ephemeris"
UNHEALTHY = "unhealthy"
NO_CODE = "without the codes"
NO_BIAS = "not in the GLONASS calibration"
INCOMPLETE = "interrupted"
NOISY = "noisy"
APART = "far from the other satellites"

_MILLISECOND_NS = 1e6
_OUTLIER_NS, _OUTLIER_SIGMAS = 30.0, 8.0
_STEP_NS, _STEP_SIGMAS = 20.0, 10.0
_NOISY_NS, _NOISY_FACTOR = 10.0, 4.0
"""Geodetic receivers stay under 6 ns at 10 degrees, in the sum of two codes."""
_APART_NS = {GPS: 12.0, GLONASS: 40.0, GALILEO: 12.0, BEIDOU: 25.0}
"""Five times what sound broadcast orbits, clocks and code biases put into a track."""
_APART_ON_ONE_FREQUENCY_NS = 40.0
"""Klobuchar's model can be this wrong at a low elevation."""
_APART_SIGMAS = 5.0
_DISCORD_NS = 100.0
"""More than the ionosphere and the channel biases put between the satellites of a system."""
_SLOPE_SPAN_S = 225.0
"""A slope times this is the RMS that it makes over a track."""


class ClockBehaviour(NamedTuple):
    jumps: int
    """Of whole milliseconds, which have been taken out."""
    step_ns: float
    """A step of any other size; zero if there was none."""
    frequency_offset: float
    allan_deviation: float
    """At 30 s, from carrier phase. NaN without any."""


class Reasons:
    """Why each satellite has no track. The first reason holds."""

    def __init__(self, count: int) -> None:
        self.is_good = np.ones(count, bool)
        self._reasons: dict[int, str] = {}

    def give(self, is_concerned: Array, reason: str) -> None:
        self._reasons |= dict.fromkeys(np.flatnonzero(is_concerned & self.is_good).tolist(), reason)
        self.is_good &= ~is_concerned

    def by_satellite(self, satellites: Array) -> dict[int, str]:
        return {int(satellites[sat]): why for sat, why in self._reasons.items() if why != LOW}


def median(values: Array, axis: int = -1) -> Array:
    """Of those that are not NaN. It is quicker than numpy's, and silent where there are none."""
    ordered = np.sort(np.moveaxis(values, axis, -1))
    counts = np.count_nonzero(ordered == ordered, axis=-1, keepdims=True)
    if not ordered.shape[-1]:
        return np.full(ordered.shape[:-1], np.nan)
    middles = np.concatenate([np.maximum(counts - 1, 0) // 2, counts // 2], axis=-1)
    return 0.5 * np.take_along_axis(ordered, middles, axis=-1).sum(-1)


def follow_clock(
    times_s: Array, refsys_ns: Array, phases_ns: Array, steps: Array
) -> tuple[Array, ClockBehaviour]:
    """REFSYS by epoch and satellite, for the clock as it stood at the middle of the track.

    `steps` are the epochs that begin each 30 s.
    """
    known = np.flatnonzero(np.isfinite(refsys_ns).any(1))
    changes_ns, spans_s = median(np.diff(refsys_ns[known], axis=0)), np.diff(times_s[known])
    rate_ns_s = float(median(changes_ns / spans_s))
    surprises_ns = np.nan_to_num(changes_ns - rate_ns_s * spans_s)
    jumps_ns = np.zeros(len(times_s))
    jumps_ns[known[1:]] = _whole_milliseconds_ns(surprises_ns)
    sums_ns = np.cumsum(jumps_ns)
    refsys_ns = refsys_ns - (sums_ns - sums_ns[np.abs(times_s).argmin()])[:, None]
    clock = ClockBehaviour(
        jumps=int(np.count_nonzero(jumps_ns)),
        step_ns=_step_ns(surprises_ns - jumps_ns[known[1:]], spans_s),
        frequency_offset=1e-9 * rate_ns_s,
        allan_deviation=_allan_deviation(times_s[steps], phases_ns[steps]),
    )
    return refsys_ns, clock


def _whole_milliseconds_ns(changes_ns: Array) -> Array:
    return np.rint(changes_ns / _MILLISECOND_NS) * _MILLISECOND_NS


def _step_ns(surprises_ns: Array, spans_s: Array) -> float:
    """A change from one epoch to the next that is far beyond the clock's others."""
    if not len(surprises_ns):
        return 0.0
    sigma_ns_s = MEDIAN_TO_SIGMA * median(np.abs(surprises_ns) / spans_s)
    limits_ns = np.maximum(_STEP_NS, _STEP_SIGMAS * sigma_ns_s * spans_s)
    total_ns = float(surprises_ns[np.abs(surprises_ns) > limits_ns].sum())
    return total_ns if abs(total_ns) > _STEP_NS else 0.0  # A wild epoch comes and goes.


def _allan_deviation(times_s: Array, phases_ns: Array) -> float:
    """Medians pass over cycle slips and jumps."""
    rates = 1e-9 * np.diff(phases_ns, axis=0) / np.diff(times_s)[:, None]
    changes = median(np.diff(rates, axis=0))
    return float(MEDIAN_TO_SIGMA * median(np.abs(changes)) / math.sqrt(2.0))


def deviations_ns(refsys_ns: Array) -> Array:
    """Each satellite's samples less the clock and its own mean offset."""
    offsets_ns = median(refsys_ns - median(refsys_ns)[:, None], axis=0)
    levelled_ns = refsys_ns - offsets_ns
    return levelled_ns - median(levelled_ns)[:, None]


def are_ordinary(deviations_ns: Array) -> Array:
    """By epoch and satellite. False for an outlier, and where there is no sample."""
    sizes_ns = np.abs(deviations_ns)
    sigmas_ns = MEDIAN_TO_SIGMA * median(sizes_ns, axis=0)
    return sizes_ns <= np.fmax(_OUTLIER_NS, _OUTLIER_SIGMAS * sigmas_ns)


def is_in_discord(refsys_ns: Array) -> bool:
    """Of one system's satellites. Then there is no majority to test them against."""
    return bool(median(np.abs(refsys_ns - median(refsys_ns))) > _DISCORD_NS)


def are_noisy(slopes_ns_s: Array, rms_ns: Array, is_good: Array) -> Array:
    """From the lines through the deviations. Reflections or a failing satellite clock do this."""
    sizes_ns = np.hypot(rms_ns, _SLOPE_SPAN_S * slopes_ns_s)
    return sizes_ns > np.fmax(_NOISY_NS, _NOISY_FACTOR * median(sizes_ns[is_good]))


def are_apart(refsys_ns: Array, is_good: Array, codes: Codes) -> Array:
    """A manoeuvre or a bad upload does this. Of two satellites that disagree, neither is kept."""
    distances_ns = np.abs(refsys_ns - median(refsys_ns[is_good]))
    limit_ns = _APART_NS[codes.system]
    limit_ns = limit_ns if codes.is_dual else max(limit_ns, _APART_ON_ONE_FREQUENCY_NS)
    if is_good.sum() > 2:
        sigma_ns = MEDIAN_TO_SIGMA * float(median(distances_ns[is_good]))
        limit_ns = max(limit_ns, _APART_SIGMAS * sigma_ns)
    return distances_ns > limit_ns
