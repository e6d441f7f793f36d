"""Holds the antenna's stated position against the tracks. Each metre of error is up to 3.3 ns.

c * REFSYS = -direction . (true position - stated position) + clock
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtproc.estimators.cggtts.fitting import Fitted
from rtproc.formats.cggtts.schedule import TRACKS_PER_DAY
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.numerics.arrays import Array, Vector

LEAST_TRACKS = 5
_WRONG_M, _WRONG_ON_ONE_FREQUENCY_M = 12.0, 30.0
_LEAST_RANGE_ERROR_M, _WRONG_SIGMAS = 1.0, 4.0
_DOUBTFUL_M, _DOUBTFUL_SIGMAS = 2.0, 3.0
_HEIGHT_ERROR_M = 1.5
"""It does not average away. The standard's troposphere, for one, is too dry for the tropics."""
_LEAST_STARTS = 3
_INDEPENDENT_STARTS = 4
"""Errors of orbits and clocks last for about an hour."""


class Offset(NamedTuple):
    vector_m: Array
    sigma_m: float
    """In three dimensions."""

    @property
    def distance_m(self) -> float:
        return math.hypot(*self.vector_m)

    def is_gross(self, is_dual: bool) -> bool:
        limit_m = _WRONG_M if is_dual else _WRONG_ON_ONE_FREQUENCY_M
        return self.distance_m > max(limit_m, _WRONG_SIGMAS * self.sigma_m)


def offset_of(fitted: Fitted) -> Offset:
    """From at least `LEAST_TRACKS` tracks of one system."""
    ranges_m = np.array([track.refsys.value_ns for track in fitted.tracks]) * NANOSECOND_M
    ranges_m -= ranges_m.mean()
    design = fitted.directions.mean(0) - fitted.directions
    inverse = np.linalg.pinv(design)
    offset_m = inverse @ ranges_m
    error_m = math.sqrt(((ranges_m - design @ offset_m) ** 2).sum() / (len(ranges_m) - 4))
    return Offset(offset_m, max(error_m, _LEAST_RANGE_ERROR_M) * float(np.linalg.norm(inverse)))


class RecentOffsets:
    """A day of them shows an error that one start cannot."""

    def __init__(self) -> None:
        self._offsets: deque[Offset] = deque(maxlen=TRACKS_PER_DAY)

    def add(self, offset: Offset, antenna_m: Vector) -> float:
        """Returns the distance by which the position is wrong, or zero if that is not proven."""
        self._offsets.append(offset)
        if len(self._offsets) < _LEAST_STARTS:
            return 0.0
        vector_m = np.median([each.vector_m for each in self._offsets], axis=0)
        up = np.divide(antenna_m, math.hypot(*antenna_m))
        unexplained_m = vector_m - up * np.clip(vector_m @ up, -_HEIGHT_ERROR_M, _HEIGHT_ERROR_M)
        sigma_m = np.median([each.sigma_m for each in self._offsets])
        sigma_m /= math.sqrt(max(len(self._offsets) / _INDEPENDENT_STARTS, 1.0))
        is_proven = math.hypot(*unexplained_m) > max(_DOUBTFUL_M, _DOUBTFUL_SIGMAS * sigma_m)
        return math.hypot(*vector_m) if is_proven else 0.0
