"""The position that the user states, and whether the data bears it out."""

import math

import numpy as np

from rtproc.gnss.geodesy import displaced
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import Fix
from rtproc.numerics.arrays import Vector

_DOUBT_M, _BELIEF_M = 12.0, 8.0
_FAR_M, _LEAST_ERROR_M = 100.0, 0.1
_MEMORY_FIXES = 100


class KnownPosition:
    def __init__(self, marker_m: Vector | None) -> None:
        self.marker_m = marker_m
        self.trusted = marker_m is not None
        self.antenna_m = np.full(3, np.nan)
        self._mean_error_m = [0.0, 0.0, 0.0]
        self._fixes = 0

    @property
    def error_m(self) -> float:
        """As far as the fixes tell; NaN before they can."""
        return math.hypot(*self._mean_error_m, _LEAST_ERROR_M) if self._fixes > 3 else math.nan

    def adopt(self, marker_m: Vector | None) -> None:
        """Take a position from a coordinate file, unless one is stated."""
        if self.marker_m is None and marker_m is not None:
            self.marker_m, self.trusted = marker_m, True

    def forget(self) -> None:
        self.marker_m, self.trusted, self._fixes = None, False, 0

    def set_antenna_offset(self, offset_m: Vector) -> Vector | None:
        """Returns the antenna's position."""
        if self.marker_m is None:
            return None
        self.antenna_m[:] = antenna_m = displaced(self.marker_m, offset_m)
        return antenna_m

    def check(self, time_ns: int, fix: Fix) -> list[Event]:
        """Watch the fixes' mean, so that one poor fix casts no doubt."""
        if self.marker_m is None:
            return []
        self._fixes = min(self._fixes + 1, _MEMORY_FIXES)
        for axis, value_m in enumerate(fix[:3]):
            self._mean_error_m[axis] += (
                value_m - self.marker_m[axis] - self._mean_error_m[axis]
            ) / self._fixes
        distance_m = math.hypot(*self._mean_error_m)
        if not self.trusted and distance_m < _BELIEF_M:
            self.trusted = True
            return [Event(time_ns, "position_confirmed", "The fixes agree with --position again.")]
        if self.trusted and distance_m > max(_DOUBT_M, _FAR_M / self._fixes):
            self.trusted = False
            text = (
                f"--position is {distance_m:.0f} m from the computed position, so it is neither "
                "used nor published; correct it or leave it out."
            )
            return [warning(time_ns, "wrong_position", text)]
        return []
