"""Runs the clock's measurements through the phase filter forwards, backwards and forwards again.

The first run only converges. An error of a few millimetres to the east makes the clock drift, so it
takes a whole day. Each later run starts from the states in which the one before has ended, and the
clock's change from one record to the next is the weighted mean of what those two say. Memory is
bounded, since the records are taken a day at a time.
"""

import math
from typing import NamedTuple

from rtproc.batch.survey import records
from rtproc.estimators.clock.milliseconds import without_milliseconds_m
from rtproc.estimators.clock.offsets import delay_table_m
from rtproc.estimators.phase import phase_clock
from rtproc.estimators.phase.filter import Filter
from rtproc.estimators.phase.measurements import Measurements
from rtproc.estimators.phase.phase_clock import PhaseClock
from rtproc.estimators.phase.states import States
from rtproc.gnss.delays import Delays
from rtproc.gnss.geodesy import displaced
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.time import DAY_NS, MINUTE_NS
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, new_ref
from rtproc.numerics.vectors import NOWHERE, ZERO, add_scaled, load, subtract

_WINDOW_NS = DAY_NS
_LONGEST_GAP_NS = 10 * MINUTE_NS
"""After a longer one the filter has lost too much, and starts anew."""
_SETTLING_S = 3600.0
"""After all its arcs have started anew, a run counts less for about so long."""


class Sample(NamedTuple):
    """The clock at one record, without the stated delays. Whole milliseconds mean nothing."""

    time_ns: int
    step_m: float
    """Since the sample before, by phase. NaN if no phase has gone on."""
    code_clock_m: float
    code_variance_m2: float


class _Estimate(NamedTuple):
    step_m: float
    """Since the record that this run took before."""
    code_clock_m: float
    code_variance_m2: float
    weight: float


class _TwoWayFilter:
    """It can turn round at any record."""

    def __init__(self, clock: int) -> None:
        self._clock, self._filter, self._result = clock, new_ref(Filter), new_ref(PhaseClock)
        self._spare = new_ref(States)
        self._time_ns, self._clock_m, self._age_s = 0, math.nan, 0.0

    def take(self, record: Ref[Measurements]) -> _Estimate:
        clock_m, variance_m2, runs_on, code_clock_m, code_variance_m2 = _follow(
            self._filter, self._spare, record, self._clock, self._result
        )
        time_ns, step_m = record["time_ns"].item(), math.nan
        self._age_s = self._age_s + abs(time_ns - self._time_ns) * 1e-9 if runs_on else 1.0
        if runs_on:
            step_m = without_milliseconds_m(clock_m - self._clock_m)
        self._time_ns, self._clock_m = time_ns, clock_m
        variance_m2 *= 1.0 + _SETTLING_S / self._age_s
        weight = 1.0 / variance_m2 if variance_m2 else 0.0  # It is zero until there is a clock.
        return _Estimate(step_m, code_clock_m, code_variance_m2, weight)

    def marker_m(self, record: Ref[Measurements]) -> Vector:
        """After it has taken that record."""
        return _marker_m(self._filter, record)

    def take_backwards(self, kept: list[Ref[Measurements]]) -> list[_Estimate]:
        """It stands at the last of them. The estimates are of the others, in the order of time."""
        estimates = []
        for record, following in zip(kept[-2::-1], kept[:0:-1], strict=True):
            turned = records.turned(record, following)
            turned["stood_s"] = following["stood_s"]
            estimates.append(self.take(turned))
        return estimates[::-1]


class ClockPasses:
    def __init__(self, delays: Delays, clock: int) -> None:
        """`clock` is the one of the receiver's that is wanted."""
        self._delays_m, self._clock = delay_table_m(delays), clock
        self._filter: _TwoWayFilter | None = None
        self._records: list[Ref[Measurements]] = []
        """If there is a filter, it has taken the first."""
        self._code_jumps_m = 0.0
        self.samples: list[Sample] = []
        self.marker_m = NOWHERE
        """As the latest run has found it."""

    def add(self, measured: Ref[Measurements]) -> None:
        time_ns, kept = measured["time_ns"].item(), self._records
        if kept and time_ns - kept[-1]["time_ns"].item() > _LONGEST_GAP_NS:
            self.finish()
        elif kept and time_ns - kept[0]["time_ns"].item() > _WINDOW_NS:
            self._run()
        self._code_jumps_m += measured[0].code_jump_m
        record = records.kept_copy(measured, self._code_jumps_m)
        carriers = record["carriers"][0, : record[0].carrier_count]
        systems = record["paths"]["satellite"][0, carriers["path"]] // PER_SYSTEM
        carriers["code_m"] -= self._delays_m[systems, carriers["code_signal"]]
        self._records.append(record)

    def finish(self) -> None:
        if len(self._records) > 1:
            self._run()
        self._filter, self._records = None, []

    def _run(self) -> None:
        kept, is_first = self._records, self._filter is None
        run = self._filter = self._filter or _TwoWayFilter(self._clock)
        for record in kept if is_first else kept[1:]:
            run.take(record)
        behind = run.take_backwards(kept)
        ahead = [run.take(record) for record in kept[1:]]
        self.marker_m = run.marker_m(kept[-1])
        if is_first:
            self._add_sample(kept[0], math.nan, behind[0], behind[0])
        for number, (onward, back) in enumerate(zip(ahead, behind, strict=True), start=1):
            step_m = _mean(onward.step_m, onward.weight, -back.step_m, back.weight)
            here = behind[number] if number < len(behind) else onward
            self._add_sample(kept[number], step_m, onward, here)
        del kept[:-1]

    def _add_sample(
        self, record: Ref[Measurements], step_m: float, first: _Estimate, second: _Estimate
    ) -> None:
        code_m = _mean(first.code_clock_m, first.weight, second.code_clock_m, second.weight)
        variance_m2 = min(first.code_variance_m2, second.code_variance_m2)
        self.samples.append(Sample(record["time_ns"].item(), step_m, code_m, variance_m2))


def _mean(first: float, first_weight: float, second: float, second_weight: float) -> float:
    """Either may be NaN."""
    if math.isnan(first) or math.isnan(second):
        return second if math.isnan(first) else first
    return first + (second - first) * second_weight / (first_weight + second_weight)


def exercise() -> None:
    """Calls each kernel, for `app/warm_up.py`."""
    _marker_m(new_ref(Filter), new_ref(Measurements))
    _follow(new_ref(Filter), new_ref(States), new_ref(Measurements), 0, new_ref(PhaseClock))


@kernel
def _marker_m(own: Ref[Filter], measured: Ref[Measurements]) -> Vector:
    antenna_m = add_scaled(load(measured[0].origin_m), 1.0, load(own[0].states.values))
    return displaced(antenna_m, subtract(ZERO, load(measured[0].antenna_offset_m)))


@kernel
def _follow(
    own: Ref[Filter],
    spare: Ref[States],
    measured: Ref[Measurements],
    clock: int,
    result_ref: Ref[PhaseClock],
) -> tuple[float, float, bool, float, float]:
    result = result_ref[0]
    phase_clock.follow(own[0], spare[0], measured[0], clock, result)
    return (
        result.clock_m,
        result.variance_m2,
        result.runs_on,
        result.code_clock_m,
        result.code_variance_m2,
    )
