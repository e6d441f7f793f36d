"""How much time has really passed between two epochs, by how far the ranges have moved.

Over a short time each range changes at a steady rate. With three epochs, the step from the second
to the third is then, satellite by satellite, one multiple of the step from the first to the second:

    code_3 - code_2 = ratio * (code_2 - code_1) + receiver clock

The ratio is that of the true intervals, whatever the time tags say. Range rates differ by hundreds
of metres a second, so a tag that is one second off stands out far above the noise.
"""

import math

import numpy as np

from rtproc.gnss.observations import Observation
from rtproc.numerics.rows import Table

_LEAST_SATELLITES = 5
_LEAST_MISFIT_M = 30.0
"""Of the tags' ratio: far more than noise, multipath or a vehicle's acceleration can make."""
_LEAST_GAIN = 10.0
"""The measured ratio must fit this many times better than the tags' ratio."""
_LEAST_DIFFERENCE = 0.1
"""Between the two ratios, as a share. The curvature of the ranges stays below it for minutes."""


def ratio_against_tags(epochs: list[list[Table[Observation]]], tagged_ratio: float) -> float | None:
    """The ratio of the intervals between three epochs, if it disproves that of their tags."""
    first, second, third = map(_codes_m, epochs)
    by_satellite = {key[0]: key for key in third if key in first and key in second}
    if len(by_satellite) < _LEAST_SATELLITES:
        return None
    codes_m = np.array(
        [[codes[key] for key in by_satellite.values()] for codes in (first, second, third)]
    )
    steps_m = np.diff(codes_m, axis=0)
    earlier_m, later_m = steps_m - np.median(steps_m, axis=1, keepdims=True)  # Less the clock.
    is_fast = (np.abs(earlier_m) >= np.median(np.abs(earlier_m))) & (earlier_m != 0.0)
    if not is_fast.any():
        return None
    ratio = float(np.median(later_m[is_fast] / earlier_m[is_fast]))
    misfit_m, tagged_misfit_m = (
        np.quantile(np.abs(later_m - each * earlier_m), 0.75) for each in (ratio, tagged_ratio)
    )
    differs = abs(ratio - tagged_ratio) > _LEAST_DIFFERENCE * min(abs(ratio), abs(tagged_ratio))
    fits_better = tagged_misfit_m > max(_LEAST_GAIN * misfit_m, _LEAST_MISFIT_M)
    # A jump of the ranges between the first two epochs fits no ratio.
    is_steady = _LEAST_GAIN * misfit_m < np.quantile(np.abs(later_m), 0.75)
    return ratio if differs and fits_better and is_steady else None


def has_moved_on(earlier: list[Table[Observation]], rows: Table[Observation]) -> bool:
    """Whether the rows were measured at another time than the earlier ones of their signals."""
    before_m, after_m = _codes_m(earlier), _codes_m([rows])
    steps_m = [abs(code_m - before_m[key]) for key, code_m in after_m.items() if key in before_m]
    return bool(steps_m) and float(np.median(steps_m)) > _LEAST_MISFIT_M


def _codes_m(tables: list[Table[Observation]]) -> dict[tuple[int, int], float]:
    """By satellite and signal."""
    return {
        (satellite, signal): code_m
        for rows in tables
        for satellite, signal, code_m in rows[["satellite", "signal", "code_m"]].tolist()
        if math.isfinite(code_m) and 0.0 < code_m < 1e9
    }
