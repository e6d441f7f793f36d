"""The step of a precise product's time scale from one file to the next.

A centre solves each day alone. Every satellite's clock then jumps by about 0.1 ns at midnight, and
the reference against which they are all stated may step as well.
"""

import math

import numpy as np

from rtproc.gnss.satellites import GPS, PER_SYSTEM
from rtproc.orbits.joining import CLOCK, Joined

_LEAST_SATELLITES = 4
_MEDIAN_SIGMAS = 1.86
"""The median's sigma times the root of the count, over the median deviation from it."""
_SIGNIFICANT_SIGMAS = 3.0


def scale_step_m(clocks: Joined, first: int) -> float:
    """`first` is the later file's first time. Zero unless GPS's clocks clearly step together."""
    if not 2 <= first < len(clocks.times_ns) - 1:
        return 0.0
    columns = clocks.columns[GPS * PER_SYSTEM : (GPS + 1) * PER_SYSTEM]
    around = slice(first - 2, first + 2)
    changes_m = np.diff(clocks.values[around, columns[columns >= 0], CLOCK], axis=0)
    before_ns, across_ns, after_ns = np.diff(clocks.times_ns[around]).tolist()
    if not (before_ns and after_ns):
        return 0.0
    # The rates on both sides count by the spans over which they are measured.
    jumps_m = changes_m[1] - across_ns * (changes_m[0] + changes_m[2]) / (before_ns + after_ns)
    jumps_m = jumps_m[np.isfinite(jumps_m)]
    if len(jumps_m) < _LEAST_SATELLITES:
        return 0.0
    median_m = float(np.median(jumps_m))
    sigma_m = _MEDIAN_SIGMAS * np.median(np.abs(jumps_m - median_m)) / math.sqrt(len(jumps_m))
    # A clock is stated less the scale, so the scale has moved the other way.
    return -median_m if abs(median_m) > _SIGNIFICANT_SIGMAS * sigma_m else 0.0
