"""A satellite's phases as series that run on between breaks, and their steps around a span."""

from typing import NamedTuple

import numpy as np

from rtproc.batch.repair.record import Pass
from rtproc.frontend.slips.verdicts import BREAKS, NO_PHASE
from rtproc.gnss.constants import L1_FREQUENCY_HZ, LIGHT_SPEED_M_S
from rtproc.numerics.arrays import Array

LONGEST_GAP_S = 661.0
_SPAN_S, _LEAST_SPANS, _MOST_SPANS, _GAP_PER_SPAN_S = 30.0, 10, 24, 40.0
"""Five minutes on each side of a short gap, and up to twelve of a long one."""
_LEAST_FACTOR_SPREAD = 0.3


class Series(NamedTuple):
    """Values may be differenced where their runs are the same."""

    times_s: Array
    values_m: Array
    runs: Array

    def steps_around(
        self, start_s: float, end_s: float, spanned: bool = False
    ) -> tuple[Array, Array]:
        """Spans of half a minute or more on both sides, and the steps over them."""
        spans = min(_LEAST_SPANS + int((end_s - start_s) / _GAP_PER_SPAN_S), _MOST_SPANS)
        reach_s, times_s = _SPAN_S * np.arange(spans + 1) - 0.01, self.times_s
        before = times_s.searchsorted(start_s - reach_s, "right") - 1
        after = times_s.searchsorted(end_s + reach_s)
        chosen = np.unique(np.concatenate([before[before >= 0], after[after < len(times_s)]]))
        spans_s = np.column_stack([times_s[chosen[:-1]], times_s[chosen[1:]]])
        usable = (np.diff(self.runs[chosen]) == 0) & (np.diff(spans_s)[:, 0] <= LONGEST_GAP_S)
        if not spanned:
            usable &= (spans_s[:, 1] <= start_s) | (spans_s[:, 0] >= end_s)
        return spans_s[usable], np.diff(self.values_m[chosen])[usable]


class Arcs:
    """Phases less their model and the live pass's repairs; NaN where they may not be used."""

    def __init__(self, own: Pass) -> None:
        self.own = own
        self.factors = (L1_FREQUENCY_HZ * own.wavelengths_m / LIGHT_SPEED_M_S) ** 2
        self.phases_m = own.phases_m - own.cycles.cumsum(0) * own.wavelengths_m
        self.good = own.verdicts != NO_PHASE
        self.residuals_m = np.where(
            self.good, self.phases_m - own.models["model_m"][:, None], np.nan
        )
        self.numbers = np.isin(own.verdicts, BREAKS).cumsum(0)
        """Of each phase's arc."""

    def last_good(self, row: int, column: int) -> int:
        """The row before this one, within the longest gap; or -1."""
        first = int(self.own.times_s.searchsorted(self.own.times_s[row] - LONGEST_GAP_S))
        found = np.flatnonzero(self.good[first:row, column])
        return first + int(found[-1]) if len(found) else -1

    def pair(self, columns: list[int]) -> tuple[int, int]:
        """The first of the signals, and the first on another band; or the first again."""
        apart = np.abs(self.factors[columns] - self.factors[columns[0]]) > _LEAST_FACTOR_SPREAD
        return columns[0], columns[int(apart.argmax())]

    def range_and_ionosphere(self, first: int, second: int) -> tuple[Series, Series]:
        """From two signals. From one, the range has the ionosphere in it."""
        residuals_m = self.residuals_m
        rows = np.flatnonzero(np.isfinite(residuals_m[:, first] + residuals_m[:, second]))
        spread = (self.factors[second] - self.factors[first]) or 1.0
        ionosphere_m = (residuals_m[rows, first] - residuals_m[rows, second]) / spread
        range_m = residuals_m[rows, first] + self.factors[first] * ionosphere_m
        runs = (
            self.numbers[rows, first]
            + self.numbers[rows, second]
            + self.own.models["segment"][rows]
        )
        times_s = self.own.times_s[rows]
        return Series(times_s, range_m, runs), Series(times_s, ionosphere_m, runs)
