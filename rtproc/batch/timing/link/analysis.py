"""What a difference of two clocks comes to: its mean, frequency, steps and stability."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from rtproc.batch.timing.link import cleaning
from rtproc.batch.timing.link.frequency import Line, fit_line
from rtproc.batch.timing.link.series import CODE, PPP, Difference, Series
from rtproc.estimators.clock.floor import with_limits
from rtproc.numerics.stability import stability

LINK, CLOCKS = "link", "clocks"
_CLEAR_RATIO = 2.0
"""Of a time deviation to the link's own, from which on the clocks make most of it. A delay
that changes alike for all satellites, as with a receiver's temperature, counts as a clock's."""
_CODE_ERROR_M = 0.5
"""Of a clock from one epoch's codes."""
_MOST_PIECES = 100
"""With more steps, such as a quartz clock's millisecond jumps, their sizes are taken off."""


class Link:
    def __init__(self, difference: Difference, removes_outliers: bool) -> None:
        self.difference, whole = difference, difference.series
        is_outlier = cleaning.outliers(whole) & removes_outliers
        self.series: Series = whole.rows(~is_outlier)
        self.outliers: Series = whole.rows(is_outlier)
        self.steps = cleaning.steps(self.series)
        self.line = _line(self.series, self.steps)
        self.mean_ns = float(self.series.values_ns.mean())
        self.deviation_ns = float(self.series.values_ns.std())
        spare = len(self.series.times_ns) - 2 - len(self.steps)
        squares_ns2 = float(self.line.residuals_ns @ self.line.residuals_ns)
        self.scatter_ns = math.sqrt(squares_ns2 / spare) if spare > 0 else math.nan
        """About the line, with the steps taken out."""

    @cached_property
    def stability(self) -> list[dict[str, Any]]:
        """Each row has the link's own noise where that is known, and says what limits it."""
        series, breaks_ns = self.series, [each.time_ns for each in self.steps]
        rows = stability(series.times_ns, series.values_ns * 1e-9, breaks_ns)
        measured_s = {}
        if noise := self.difference.noise:
            noise = noise.rows(np.isin(noise.times_ns, series.times_ns))
            own = stability(noise.times_ns, noise.values_ns * 1e-9)
            measured_s = {row["tau_s"]: row["time_deviation_s"] for row in own}
        is_ppp, is_clear = self.difference.method == PPP, False
        floors = with_limits(rows, PPP) if is_ppp else with_limits(rows, CODE, _CODE_ERROR_M)
        for row, floor in zip(rows, floors, strict=True):
            row["link_noise_s"] = noise_s = measured_s.get(row["tau_s"])
            if noise_s is not None and row["time_deviation_s"] is not None:
                is_clear = row["time_deviation_s"] > _CLEAR_RATIO * noise_s
            elif row["time_deviation_s"] is not None or not measured_s:
                is_clear = floor["limited_by"] == "clock"
            row["limited_by"] = CLOCKS if is_clear else LINK
        return rows


def _line(series: Series, steps: list[cleaning.Step]) -> Line:
    pieces, values_ns = cleaning.pieces_between(series, steps), series.values_ns
    if len(steps) > _MOST_PIECES:
        values_ns = values_ns - np.cumsum([0.0, *(each.size_ns for each in steps)])[pieces]
        pieces = np.zeros_like(pieces)
    return fit_line(series.times_ns, values_ns, pieces)
