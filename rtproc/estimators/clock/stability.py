"""The stability of the clock since the run began, in the rows of `numerics/stability_rows.py`.

Thirteen octaves take every sample, and equal those of `numerics/stability.py`. Longer ones would
need megabytes of history, so they take one step in 256: the phase itself for the Allan and Hadamard
deviations and MTIE, and its mean over the step for the modified Allan and time deviations. These
are the same estimators with less overlap, and their intervals allow for that.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.stored_state import SINGLE, StoredState, StoredTable
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Ref, Row, Table, new_ref, sparse_table
from rtproc.numerics.stability_confidence import noise_type
from rtproc.numerics.stability_rows import LEAST_WINDOW_SHARE, Octave, Squares, stability_rows

_OCTAVES = 13
_RING = 4 * 2 ** (_OCTAVES - 1)
"""The third difference looks back three times the longest tau."""
_STRIDE_OCTAVES = 8
_STRIDE = 2**_STRIDE_OCTAVES
_SERIES = ("all", "points", "means")
_ALL, _POINTS, _MEANS = range(len(_SERIES))
_SHORTEST_INTERVAL_S = 1.0
_TAG_TOLERANCE_S = 0.02
"""An epoch counts as a sample if it lies this near one. Receivers' tags wander by milliseconds."""
_SETTLED_STEPS = 30
"""So many equal steps make a new interval. A stray epoch or a gap must not undo days of data."""


class _Sampling(Row):
    interval_s: float
    sampled_ns: int  # The time of the latest sample.
    epoch_ns: int
    step_s: float  # The latest between epochs, and how often in a row it has come again.
    repeats: int


class _Series(Row):
    count: int  # Of all samples, with the missing ones.
    start: int  # The number of the first sample after the latest break.
    ring_m: Annotated[Floats, _RING]
    counts: Annotated[Ints, _OCTAVES]  # Of the second differences.
    squares_m2: Annotated[Floats, _OCTAVES]
    third_counts: Annotated[Ints, _OCTAVES]
    third_squares_m2: Annotated[Floats, _OCTAVES]
    windows_m: Annotated[Floats, _OCTAVES]  # The sum of the second differences within the last tau.
    window_terms: Annotated[Ints, _OCTAVES]
    window_counts: Annotated[Ints, _OCTAVES]
    window_squares_m2: Annotated[Floats, _OCTAVES]
    mtie_m: Annotated[Floats, _OCTAVES]  # Up to the latest whole block of tau.


class RunningStability:
    def __init__(self) -> None:
        self._sampling, self._series = new_ref(_Sampling), sparse_table(_Series, len(_SERIES))

    def add(self, time_ns: int, phase_m: float, runs_on: bool) -> None:
        """A NaN is a gap. Without `runs_on`, no difference reaches back before this epoch."""
        _add(self._sampling, self._series, time_ns, phase_m, runs_on)

    def describe(self) -> list[dict[str, Any]]:
        return stability_rows(self._octaves())

    def stored_state(self) -> StoredState:
        return {
            "stability": StoredTable(self._series, (_SERIES,)),
            "stability_sampling": StoredTable(self._sampling, (SINGLE,)),
        }

    def _octaves(self) -> Iterator[Octave]:
        interval_s, mtie_m = float(self._sampling[0].interval_s), 0.0
        latest_m = [_latest_phases_m(self._series, kind) for kind in (_ALL, _POINTS)]
        for kind, means_kind, skipped in ((_ALL, _ALL, 0), (_POINTS, _MEANS, _STRIDE_OCTAVES)):
            series, means = self._series[kind], self._series[means_kind]
            first = _OCTAVES - skipped if skipped else 0
            if not series.counts[first:].any():
                continue
            second = _squares(series.squares_m2, series.counts)
            averaged = _squares(means.window_squares_m2, means.window_counts)
            third = _squares(series.third_squares_m2, series.third_counts)
            for octave in range(first, np.flatnonzero(series.counts)[-1] + 1):
                mtie_m = max(mtie_m, _present_mtie_m(self._series, kind, octave))
                yield Octave(
                    tau_s=interval_s * 2 ** (octave + skipped),
                    span=2**octave,
                    second=second[octave],
                    averaged=averaged[octave],
                    third=third[octave],
                    mtie_s=mtie_m / LIGHT_SPEED_M_S,
                    alpha=_noise_type(latest_m[_ALL], latest_m[_POINTS], 2 ** (octave + skipped)),
                )


def _noise_type(all_m: Array, points_m: Array, span: int) -> int:
    """The thinned series reaches further back, once the ring of all samples is full."""
    if len(all_m) == _RING and span >= _STRIDE:
        return noise_type(points_m, span // _STRIDE)
    return noise_type(all_m, span)


def _squares(totals_m2: Array, counts: Array) -> list[Squares]:
    return list(map(Squares, (totals_m2 / LIGHT_SPEED_M_S**2).tolist(), counts.tolist()))


@kernel
def _latest_phases_m(table: Table[_Series], kind: int) -> Array:
    """Since the latest break, as far as the ring holds them."""
    series = table[kind]
    phases_m = np.empty(max(min(series.count - series.start, _RING), 0))
    for place in range(len(phases_m)):
        phases_m[place] = series.ring_m[(series.count - len(phases_m) + place) % _RING]
    return phases_m


@kernel
def _present_mtie_m(table: Table[_Series], kind: int, octave: int) -> float:
    return _mtie_m(table[kind], octave)


@kernel
def _add(
    sampling_ref: Ref[_Sampling], table: Table[_Series], time_ns: int, phase_m: float, runs_on: bool
) -> None:
    sampling, series = sampling_ref[0], table[_ALL]
    step_s = (time_ns - sampling.epoch_ns) * 1e-9
    if sampling.epoch_ns:
        _follow_interval(sampling, table, max(round(step_s, 1), _SHORTEST_INTERVAL_S))
    sampling.epoch_ns = time_ns
    elapsed_s = (time_ns - sampling.sampled_ns) * 1e-9
    if not (runs_on and abs(elapsed_s) < _RING * sampling.interval_s):
        _break(table)
    if not math.isfinite(phase_m):
        return
    if series.count > series.start:
        steps = round(elapsed_s / sampling.interval_s)
        is_near = abs(elapsed_s - steps * sampling.interval_s) < min(_TAG_TOLERANCE_S, 0.4 * step_s)
        if is_near and steps > 0:
            for _ in range(steps - 1):
                _add_sample(table, math.nan)
        elif sampling.repeats > 1 and abs(step_s / sampling.interval_s - 1.0) < 0.1:
            _break(table)  # The epochs have moved to another grid.
        else:
            return
    _add_sample(table, phase_m)
    sampling.sampled_ns = time_ns


@kernel
def _follow_interval(sampling: _Sampling, table: Table[_Series], step_s: float) -> None:
    """With another interval, all starts anew."""
    sampling.repeats = sampling.repeats + 1 if step_s == sampling.step_s else 0
    sampling.step_s = step_s
    if not sampling.interval_s > 0.0:
        sampling.interval_s = step_s
    is_young = table[_ALL].count < _SETTLED_STEPS
    if step_s != sampling.interval_s and (
        sampling.repeats >= _SETTLED_STEPS or (is_young and step_s < 0.9 * sampling.interval_s)
    ):
        sampling.interval_s = step_s
        _break(table)
        for series in table:
            for octave in range(_OCTAVES):
                series.counts[octave] = series.third_counts[octave] = 0
                series.squares_m2[octave] = series.third_squares_m2[octave] = 0.0
                series.window_counts[octave] = 0
                series.window_squares_m2[octave] = series.mtie_m[octave] = 0.0


@kernel
def _break(table: Table[_Series]) -> None:
    for series in table:
        if series.start != series.count:
            for octave in range(_OCTAVES):
                series.mtie_m[octave] = _mtie_m(series, octave)
                series.windows_m[octave], series.window_terms[octave] = 0.0, 0
            series.start = series.count


@kernel
def _add_sample(table: Table[_Series], phase_m: float) -> None:
    series = table[_ALL]
    _push(series, phase_m)
    if (series.count - series.start) % _STRIDE == 0:
        _push(table[_POINTS], phase_m)
        _push(table[_MEANS], _stride_mean_m(series))


@kernel
def _stride_mean_m(series: _Series) -> float:
    """A missing sample takes its mirror image with it, so that the mean is of the middle time."""
    total_m, terms = 0.0, 0
    for place in range(_STRIDE // 2):
        early_m = series.ring_m[(series.count - _STRIDE + place) % _RING]
        pair_m = early_m + series.ring_m[(series.count - 1 - place) % _RING]
        if not math.isnan(pair_m):
            total_m, terms = total_m + pair_m, terms + 2
    return total_m / terms if terms >= LEAST_WINDOW_SHARE * _STRIDE else math.nan


@kernel
def _push(series: _Series, phase_m: float) -> None:
    sample = series.count
    series.ring_m[sample % _RING], series.count = phase_m, sample + 1
    for octave in range(_OCTAVES):
        if series.count % (1 << octave) == 0:
            series.mtie_m[octave] = _mtie_m(series, octave)
        if sample - series.start >= 2 << octave:
            _add_differences(series, sample, octave)


@kernel
def _add_differences(series: _Series, sample: int, octave: int) -> None:
    span = 1 << octave
    newest_m = _second_difference_m(series, sample, span)
    oldest_m = _second_difference_m(series, sample - span, span)
    if not math.isnan(newest_m):
        series.counts[octave] += 1
        series.squares_m2[octave] += newest_m**2
        series.windows_m[octave] += newest_m
        series.window_terms[octave] += 1
    if not math.isnan(oldest_m):
        series.windows_m[octave] -= oldest_m
        series.window_terms[octave] -= 1
    if not math.isnan(newest_m - oldest_m):
        series.third_counts[octave] += 1
        series.third_squares_m2[octave] += (newest_m - oldest_m) ** 2
    terms = series.window_terms[octave]
    if sample - series.start >= 3 * span - 1 and terms >= LEAST_WINDOW_SHARE * span:
        series.window_counts[octave] += 1
        series.window_squares_m2[octave] += (series.windows_m[octave] / terms) ** 2


@kernel
def _second_difference_m(series: _Series, sample: int, span: int) -> float:
    if sample - 2 * span < series.start:
        return math.nan
    ring_m = series.ring_m
    middle_m = ring_m[(sample - span) % _RING]
    return (ring_m[sample % _RING] - middle_m) - (middle_m - ring_m[(sample - 2 * span) % _RING])


@kernel
def _mtie_m(series: _Series, octave: int) -> float:
    """With the pairs that end in the latest block of tau, whether that is whole or not.

    Going back through the block, each sample may be paired with one more of the block before. That
    is two readings a sample, and needs no history beside the ring. A NaN fails every comparison.
    """
    span, largest_m = 1 << octave, series.mtie_m[octave]
    block = (series.count - 1) // span * span
    low_m = earlier_low_m = math.inf
    high_m = earlier_high_m = -math.inf
    for sample in range(block + span - 1, max(block, series.start) - 1, -1):
        if sample - span >= series.start:
            earlier_m = series.ring_m[(sample - span) % _RING]
            earlier_low_m = earlier_m if earlier_m < earlier_low_m else earlier_low_m
            earlier_high_m = earlier_m if earlier_m > earlier_high_m else earlier_high_m
        phase_m = series.ring_m[sample % _RING] if sample < series.count else math.nan
        if not math.isnan(phase_m):
            low_m, high_m = min(low_m, phase_m), max(high_m, phase_m)
            largest_m = max(largest_m, phase_m - earlier_low_m, earlier_high_m - phase_m)
    return max(largest_m, high_m - low_m)
