"""Synthetic phase for gaps, and for bursts of outliers."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtproc.batch.repair.bridging import Sizes
from rtproc.batch.repair.kriging import ANY_SERIES, krige
from rtproc.batch.repair.record import PhaseRecord
from rtproc.batch.repair.series import LONGEST_GAP_S, Arcs, Series
from rtproc.frontend.slips.verdicts import CONTINUOUS, OUTLIERS
from rtproc.numerics.arrays import Array

_DEGREE, _ROUGHEST_MODEL_M = 7, 0.1
_LEAST_STEPS, _MOST_TARGETS = 10, 25
_BURST_WINDOW_S, _LEAST_BURST_SAMPLES, _WILDEST_BURST_M = 61.0, 15, 0.12


class Fill(NamedTuple):
    satellite: int
    signal: int
    is_burst: bool
    times_ns: Array
    cycles: Array
    """They run on from the measured phase before the gap."""


class Filler:
    def __init__(self, record: PhaseRecord, gaps: bool, bursts: bool) -> None:
        self._record, self._wanted = record, (gaps, bursts)
        self._times_ns = np.array(record.times_ns)
        self._times_s = (self._times_ns - record.first_day_ns) * 1e-9
        self._clocks_m = np.array(record.clocks_m)
        self._interval_ns = (
            int(np.median(np.diff(self._times_ns))) if len(self._times_ns) > 1 else 1
        )

    def fills(self, arcs: Arcs, likeliest: Sizes) -> Iterator[Fill]:
        own = arcs.own
        for column, signal in enumerate(own.signals):
            rows = np.flatnonzero(arcs.good[:, column])
            spans_s = np.diff(own.times_s[rows])
            gaps = (spans_s > 1.5e-9 * self._interval_ns) & (spans_s <= LONGEST_GAP_S)
            for start, end in zip(rows[:-1][gaps].tolist(), rows[1:][gaps].tolist(), strict=True):
                between = slice(start + 1, end)
                is_burst = bool((own.causes[between, column] == OUTLIERS).any())
                flagged = np.isfinite(own.phases_m[between, column]).any() and not is_burst
                cycles = likeliest.get((int(own.epochs[end]), own.satellite, signal))
                cycles = 0.0 if own.verdicts[end, column] == CONTINUOUS else cycles
                if not self._wanted[is_burst] or flagged or cycles is None:
                    continue
                if found := self._predict(arcs, column, start, end, cycles, is_burst):
                    yield Fill(own.satellite, signal, is_burst, *found)

    def _missing_ns(self, first: int, last: int) -> Array:
        """The epochs between two, with those that the data lacks altogether."""
        known_ns, times_ns = self._times_ns[first : last + 1].tolist(), []
        for earlier_ns, later_ns in itertools.pairwise(known_ns):
            count = max(round((later_ns - earlier_ns) / self._interval_ns), 1)
            times_ns += [earlier_ns + step * self._interval_ns for step in range(count)]
        return np.array(times_ns[1:])

    def _predict(
        self, arcs: Arcs, column: int, start: int, end: int, cycles: float, is_burst: bool
    ) -> tuple[Array, Array] | None:
        """The receiver's clock is known in the gap, and the rest of the model is smooth."""
        own, wavelength_m = arcs.own, arcs.own.wavelengths_m[column]
        start_s, end_s, models = own.times_s[start], own.times_s[end], own.models
        near = np.abs(own.times_s - 0.5 * (start_s + end_s)) < 0.5 * (end_s - start_s) + 730.0
        near &= (models["segment"] == models["segment"][start]) & np.isfinite(
            arcs.residuals_m[:, column]
        )
        rows, (first, last) = np.flatnonzero(near), own.epochs[[start, end]]
        if not (near[start] and near[end]) or len(rows) <= 2 * _DEGREE:
            return None
        epochs, times_s = own.epochs[rows], own.times_s[rows]
        if any(epochs[0] < jump <= epochs[-1] for jump in self._record.jumps):
            return None
        smooth_m = models["model_m"][rows] - self._clocks_m[epochs]
        curve = np.polynomial.Chebyshev.fit(times_s, smooth_m, _DEGREE)
        if np.std(smooth_m - curve(times_s)) > _ROUGHEST_MODEL_M:  # The antenna moves.
            return None
        left_m = arcs.phases_m[rows, column] - self._clocks_m[epochs] - curve(times_s)
        left_m -= cycles * wavelength_m * (rows >= end)
        runs = arcs.numbers[rows, column] - (rows >= end) * (
            own.verdicts[end, column] != CONTINUOUS
        )
        spans_s, steps_m = Series(times_s, left_m, runs).steps_around(start_s, end_s, spanned=True)
        if len(steps_m) < _LEAST_STEPS or not len(missing_ns := self._missing_ns(first, last)):
            return None
        missing_s = (missing_ns - self._record.first_day_ns) * 1e-9
        nodes_s = np.linspace(missing_s[0], missing_s[-1], min(len(missing_s), _MOST_TARGETS))
        wanted_s = np.column_stack([np.full(len(nodes_s), start_s), nodes_s])
        phases_m = np.interp(
            missing_s, nodes_s, krige(spans_s, steps_m, wanted_s, ANY_SERIES, 0.0)[0]
        )
        phases_m += left_m[rows.searchsorted(start)] + curve(missing_s)
        phases_m += np.interp(missing_s, self._times_s, self._clocks_m)
        if is_burst:
            measured_m = np.full(len(missing_s), np.nan)
            places = missing_s.searchsorted(own.times_s[start + 1 : end] - 1e-4)
            measured_m[places] = arcs.phases_m[start + 1 : end, column]
            phases_m += _slow_part_m(measured_m - phases_m, self._interval_ns * 1e-9)
        phases_m += own.phases_m[start, column] - arcs.phases_m[start, column]
        return missing_ns, phases_m / wavelength_m


def _slow_part_m(misfits_m: Array, interval_s: float) -> Array | float:
    """The moving mean of a burst that is noise about the truth, and not rubbish."""
    present = np.isfinite(misfits_m)
    size = min(round(_BURST_WINDOW_S / interval_s), len(misfits_m))
    if min(size, present.sum()) < _LEAST_BURST_SAMPLES:
        return 0.0
    if np.std(np.diff(misfits_m[present])) > _WILDEST_BURST_M * np.sqrt(2):
        return 0.0
    # Beyond the ends the prediction is right, which the padding says.
    window = np.ones(size)
    counts = size - np.convolve(~present, window, "same")
    return np.convolve(np.where(present, misfits_m, 0.0), window, "same") / np.maximum(counts, 1.0)
