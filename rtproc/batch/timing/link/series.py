"""A clock or a difference of clocks in time, as the parts of a link hand it on."""

from dataclasses import dataclass, field

import numpy as np

from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, SECOND_NS, iso_text, tabulated_leap_seconds
from rtproc.numerics.arrays import Array
from rtproc.numerics.statistics import MEDIAN_TO_SIGMA

COMMON_VIEW, ALL_IN_VIEW, PPP, CODE, MIXED = "common-view", "all-in-view", "ppp", "code", "mixed"
"""The methods. `code` is between runs without PPP, and `mixed` between unlike kinds of clock."""


@dataclass
class Series:
    times_ns: Array
    """Ascending, in GPS time."""
    values_ns: Array
    satellites: Array
    """Their count. NaN where the files do not tell."""

    def rows(self, chosen: Array) -> "Series":
        return Series(self.times_ns[chosen], self.values_ns[chosen], self.satellites[chosen])


@dataclass
class Difference:
    """A less B, before it is searched for outliers in time."""

    method: str
    series: Series
    signal: str = ""
    """Such as `G L3P`; empty between clocks."""
    noise: Series | None = None
    """The link's own, without the clocks, if the satellites can be set against each other."""
    counts: dict[str, int] = field(default_factory=dict)
    """Of the satellites' tracks: used, and left out for each reason."""

    @property
    def is_of_tracks(self) -> bool:
        return bool(self.signal)

    def mjd(self, times_ns: Array) -> Array:
        """In the time of the files: UTC for tracks, and GPS time for epochs."""
        if self.is_of_tracks:
            leaps_s = np.array([tabulated_leap_seconds(each) for each in times_ns.tolist()], int)
            times_ns = times_ns - leaps_s * SECOND_NS
        return GPS_EPOCH_MJD + times_ns / DAY_NS


def usual_step_ns(times_ns: Array) -> int:
    steps_ns = np.diff(times_ns)
    return int(np.percentile(steps_ns, 50, method="lower")) if len(steps_ns) else 0


def robust_sigma(deviations: Array) -> float:
    return MEDIAN_TO_SIGMA * float(np.median(np.abs(deviations))) if len(deviations) else 0.0


def span_text(times_ns: Array) -> str:
    first, last = (iso_text(int(each))[:16] for each in (times_ns.min(), times_ns.max()))
    return f"from {first} to {last}"
