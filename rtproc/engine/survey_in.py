"""Finds the position of a station that has none, as the mean of its sound fixes."""

import math
from typing import Annotated

import numpy as np

from rtproc.engine.known_position import DOUBT_M
from rtproc.engine.recent_fixes import RecentFixes
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import Fix
from rtproc.gnss.stored_state import SINGLE, StoredState, StoredTable
from rtproc.numerics.arrays import Vector
from rtproc.numerics.rows import Floats, Row, new_ref


class _Sums(Row):
    time_ns: int
    span_s: float
    fixes: int
    mean_m: Annotated[Floats, 3]
    scatter_m2: float
    expected_m2: float
    reports: int
    timed_out: bool


_ERROR_MEMORY_S, _LONGEST_STEP_S, _REPORT_INTERVAL_S = 1800.0, 60.0, 600.0
"""Fixes share their errors for about half an hour, and a gap counts for a minute at most."""
_PATIENCE = 4.0
"""Times the least duration, or an hour's."""
_CHECKED_FIXES, _MOST_CHECKED_FIXES, _LEAST_TOLERANCE_M = 10, 300, 4.0
"""A saved survey is taken back after so few fixes, within so many metres, and given up after so
many. The tolerance is what code positions are often off by for minutes."""
_OUTLIER_SCATTERS = 5.0
_MOVED_AFTER_S = 180.0
_LONGEST_CHECK_S = 2 * _ERROR_MEMORY_S
_MOVED_SIGMAS = 3.0 * math.sqrt(2.0)
"""Three sigmas of a difference between two means, since the saved survey has its error too."""


class SurveyIn:
    def __init__(self, hours: float, accuracy_m: float) -> None:
        self._least_s, self._accuracy_m = 3600.0 * hours, accuracy_m
        self._sums = new_ref(_Sums)
        self.marker_m: Vector | None = None
        """The result, once it may be used."""
        self._saved_m: Vector | None = None
        self._has_told_of_move = False
        self._recent = RecentFixes()
        self._apart_since_ns: int | None = None
        """On the clock of the recent fixes: since when they have kept away from the mean."""
        self._outlier_m = DOUBT_M

    def stored_state(self) -> StoredState:
        return {"survey": StoredTable(self._sums, (SINGLE,))}

    def offer(self, marker_m: Vector) -> None:
        """The result of an earlier run, which the fixes must bear out."""
        self._saved_m = marker_m

    def start_over(self, time_ns: int) -> Event:
        """The former result is still taken back if the first fixes return to it."""
        self._saved_m, self._has_told_of_move = self.marker_m or self._saved_m, True
        if self.marker_m:
            self._recent = RecentFixes()
        self._sums[:], self.marker_m, self._apart_since_ns = 0, None, None
        text = "The fixes have kept to another place for minutes, so a new survey has begun."
        return warning(time_ns, "antenna_moved", text)

    def add(self, time_ns: int, fix: Fix) -> list[Event]:
        sums, position_m = self._sums[0], fix.position_m
        if self._recent.add(time_ns, position_m) and self._has_left_the_mean():
            if sums.span_s >= _MOVED_AFTER_S:
                return [self.start_over(time_ns)]
            self._sums[:], self._apart_since_ns = 0, None  # Its first fixes were merely wild.
        if sums.fixes and math.dist(position_m, sums.mean_m.tolist()) > self._outlier_m:
            sums.time_ns = time_ns
            return []
        return self._average(time_ns, fix)

    def _has_left_the_mean(self) -> bool:
        """For longer than the mean itself has stood, or else for minutes."""
        sums, recent = self._sums[0], self._recent
        if len(recent) >= _CHECKED_FIXES:
            # The nearest third gives the noise, also while the fixes are split between two places.
            self._outlier_m = max(DOUBT_M, _OUTLIER_SCATTERS * recent.scatter_m(1 / 3))
        if not (sums.fixes and recent.stands_apart_from(sums.mean_m.tolist(), DOUBT_M)):
            self._apart_since_ns = None
            return False
        if self._apart_since_ns is None:
            self._apart_since_ns = recent.elapsed_ns
        apart_s = (recent.elapsed_ns - self._apart_since_ns) * 1e-9
        return apart_s >= min(sums.span_s, _MOVED_AFTER_S)

    def _average(self, time_ns: int, fix: Fix) -> list[Event]:
        sums = self._sums[0]
        step_s = (time_ns - sums.time_ns) * 1e-9
        sums.span_s += min(step_s, _LONGEST_STEP_S) if sums.fixes and step_s > 0 else 0.0
        sums.time_ns, sums.fixes = time_ns, sums.fixes + 1
        off_m = np.subtract(fix.position_m, sums.mean_m)
        sums.mean_m += off_m / sums.fixes
        sums.scatter_m2 += off_m @ off_m * (1.0 - 1.0 / sums.fixes)
        sums.expected_m2 += fix.sigma_east_m**2 + fix.sigma_north_m**2 + fix.sigma_up_m**2
        # Fixes share their errors for about half an hour, so few of them count as independent.
        variance_m2 = max(sums.scatter_m2, sums.expected_m2) / sums.fixes
        sigma_m = math.sqrt(variance_m2 / (1.0 + sums.span_s / _ERROR_MEMORY_S))
        if self._saved_m:
            return self._check(time_ns, self._saved_m, sigma_m)
        return self._progress(time_ns, sigma_m)

    def _check(self, time_ns: int, saved_m: Vector, sigma_m: float) -> list[Event]:
        sums = self._sums[0]
        distance_m = math.dist(saved_m, sums.mean_m)
        is_lasting = sums.fixes >= _MOST_CHECKED_FIXES and sums.span_s >= _MOVED_AFTER_S
        # A few metres may be an error that the fixes share, so they are given time to pass.
        is_final = is_lasting and sums.span_s >= min(self._least_s, _LONGEST_CHECK_S)
        tolerance_m = max(2.0 * sigma_m, _LEAST_TOLERANCE_M)
        if is_final:
            tolerance_m = max(tolerance_m, min(_MOVED_SIGMAS * sigma_m, DOUBT_M))
        if sums.fixes >= _CHECKED_FIXES and distance_m < tolerance_m:
            self.marker_m, self._saved_m, self._sums[:] = saved_m, None, 0
            text = f"The fixes lie {distance_m:.1f} m from the saved survey, so it is used."
            return [Event(time_ns, "position_confirmed", text)]
        if not (is_final or (is_lasting and distance_m >= DOUBT_M)):
            return []
        self._saved_m = None
        if self._has_told_of_move:
            return []
        text = f"The fixes lie {distance_m:.0f} m from the saved survey, so a new one has begun."
        return [warning(time_ns, "antenna_moved", text)]

    def _progress(self, time_ns: int, sigma_m: float) -> list[Event]:
        sums = self._sums[0]
        details = {"hours": round(float(sums.span_s) / 3600.0, 3), "sigma_m": round(sigma_m, 3)}
        if sums.span_s >= self._least_s and sigma_m <= self._accuracy_m:
            x_m, y_m, z_m = np.round(sums.mean_m, 4).tolist()
            self.marker_m, self._sums[:] = (x_m, y_m, z_m), 0
            text = f"The survey is done: {x_m:.2f},{y_m:.2f},{z_m:.2f}, to {sigma_m:.2f} m."
            return [
                Event(time_ns, "surveyed", text, details | {"x_m": x_m, "y_m": y_m, "z_m": z_m})
            ]
        state = (
            f"{sums.span_s / 3600.0:.2f} of {self._least_s / 3600.0:g} h, "
            f"{sigma_m:.2f} m of the {self._accuracy_m:g} m asked for"
        )
        if sums.span_s > _PATIENCE * max(self._least_s, 3600.0) and not sums.timed_out:
            sums.timed_out = True
            text = (
                f"The survey is overdue ({state}); check the antenna, or raise --survey-accuracy."
            )
            return [warning(time_ns, "survey_overdue", text)]
        if sums.span_s < sums.reports * _REPORT_INTERVAL_S:
            return []
        sums.reports += 1
        return [Event(time_ns, "survey_progress", f"Surveying: {state}.", details)]
