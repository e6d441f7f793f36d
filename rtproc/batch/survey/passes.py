"""Runs a standing antenna's measurements through the phase filter backwards, and then forwards.

The forward run stops every few minutes. There the backward run's states are added to a copy of its
own, which gives each ambiguity and the troposphere by the data on both sides. The integers that are
safe in that copy are held in the forward run. At the end it has therefore taken each measurement
once, and the integers of every arc that could be fixed. See docs/methods-ppp.md.

Memory is bounded: records are thinned, and once they span two hours the older hour is run through.
"""

import math
from typing import Any

from rtproc.batch.survey import fusion, records
from rtproc.estimators.phase import fixing, report
from rtproc.estimators.phase.filter import Filter, update
from rtproc.estimators.phase.fixing import Resolution
from rtproc.estimators.phase.measurements import Measurements
from rtproc.estimators.position import Position
from rtproc.gnss.results import Fix, Troposphere
from rtproc.gnss.sampling import is_due
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, new_ref

MOST_RECORDS = 240
_STEPS_NS = tuple(seconds * SECOND_NS for seconds in (1, 5, 10, 30))
"""Between the records that are kept. Multipath is so slow that 30 s lose little."""
_STOP_INTERVALS_NS = tuple(seconds * SECOND_NS for seconds in (10, 30, 60, 300))
_MOST_STOPS = 30
_LEAST_BACKWARD_RECORDS = 5
"""With fewer, too much of the backward run is the epoch that the forward run has as well."""
_USUAL_MISFIT = 0.5
"""Between the two runs, under an open sky. It is below one since they share their priors."""
_MARKER_FIELDS: tuple[str, ...] = ("x_m", "y_m", "z_m", "latitude_deg", "longitude_deg", "height_m")
_MARKER_FIELDS += ("sigma_east_m", "sigma_north_m", "sigma_up_m")


class Passes:
    def __init__(self, *, fixes_ambiguities: bool) -> None:
        self._fixes_ambiguities = fixes_ambiguities
        self._records: list[Ref[Measurements]] = []
        """Those that the forward run has yet to take."""
        self._steps_ns, self._step_ns = iter(_STEPS_NS), 1
        self._code_jumps_m = 0.0
        self._forward, self._result = _static_filter(), new_ref(Resolution)
        self._fixed_stops = 0
        self._misfits: list[float] = []
        self.troposphere: list[Troposphere] = []
        """At each stop."""

    def add(self, measured: Ref[Measurements]) -> None:
        self._code_jumps_m += measured[0].code_jump_m
        self._keep(records.kept_copy(measured, self._code_jumps_m))
        while len(self._records) > MOST_RECORDS and (step_ns := next(self._steps_ns, 0)):
            kept, self._records, self._step_ns = self._records, [], step_ns
            for each in kept:
                self._keep(each)
        if len(self._records) > MOST_RECORDS:
            self._run(MOST_RECORDS // 2)

    def finish(self, fix: Fix) -> Fix:
        """The last record's fix, with the marker by all. Its sigmas grow if the runs disagree."""
        last, position = self._records[-1], new_ref(Position)
        self._run(len(self._records))
        misfits = [each for each in self._misfits if not math.isnan(each)] or [0.0]
        self._result["covariance"] *= max(sum(misfits) / len(misfits) / _USUAL_MISFIT, 1.0)
        _set_position(self._forward, last, self._result, position)
        found: dict[str, Any] = {name: position[name].item() for name in _MARKER_FIELDS}
        is_fixed = 2 * self._fixed_stops > len(self.troposphere)
        return fix._replace(ambiguities="fixed" if is_fixed else "float", **found)

    def _keep(self, record: Ref[Measurements]) -> None:
        """The latest is always kept, until the next shows that it was not the first of a step."""
        kept = self._records
        if len(kept) > 1 and not is_due(kept[-2][0].time_ns, kept[-1][0].time_ns, self._step_ns):
            records.absorb(record, kept.pop())
        kept.append(record)

    def _run(self, count: int) -> None:
        """Let the forward run take the oldest records, with the help of all that are kept."""
        stops = self._choose_stops(count)
        backward = self._run_backward(stops)
        for number, record in enumerate(self._records[:count]):
            _update(self._forward, record)
            if number in stops:
                self._stop(record, backward.pop(number, None))
        del self._records[:count]

    def _choose_stops(self, count: int) -> set[int]:
        times_ns = [int(record[0].time_ns) for record in self._records]
        span_ns = abs(times_ns[-1] - times_ns[0])
        fitting = (each for each in _STOP_INTERVALS_NS if span_ns <= _MOST_STOPS * each)
        interval_ns = next(fitting, _STOP_INTERVALS_NS[-1])
        before_ns = [int(self._forward[0].states.time_ns), *times_ns]
        stops = {at for at in range(count) if is_due(before_ns[at], times_ns[at], interval_ns)}
        return stops | {len(times_ns) - 1} if count == len(times_ns) else stops

    def _run_backward(self, stops: set[int]) -> dict[int, fusion.Snapshot]:
        own, kept, snapshots = _static_filter(), self._records, {}
        for number in reversed(range(len(kept))):
            is_last = number == len(kept) - 1
            _update(own, kept[-1] if is_last else records.turned(kept[number], kept[number + 1]))
            if number in stops and len(kept) - number >= _LEAST_BACKWARD_RECORDS:
                snapshots[number] = fusion.snapshot(own)
        return snapshots

    def _stop(self, record: Ref[Measurements], backward: fusion.Snapshot | None) -> None:
        own, result = self._forward, self._result
        _resolve(own, record, self._fixes_ambiguities, result)  # It may add states.
        if backward:
            with fusion.for_a_moment(own):
                self._misfits.append(fusion.add_backward(own, backward))
                _resolve(own, record, self._fixes_ambiguities, result)
        if result[0].levels:
            fusion.hold(own, record, result)
        self._fixed_stops += bool(result[0].is_fixed)
        time_ns = int(record[0].time_ns)
        self.troposphere.append(Troposphere(*report.troposphere_m(record, result), time_ns))


def exercise() -> None:
    """Calls each kernel, for `app/warm_up.py`."""
    own, record, result = _static_filter(), new_ref(Measurements), new_ref(Resolution)
    _update(own, record)
    _resolve(own, record, False, result)
    _set_position(own, record, result, new_ref(Position))


def _static_filter() -> Ref[Filter]:
    own = new_ref(Filter)
    own[0].is_static = True
    return own


@kernel
def _update(own: Ref[Filter], measured: Ref[Measurements]) -> None:
    update(own[0], measured[0])


@kernel
def _resolve(
    own: Ref[Filter], measured: Ref[Measurements], fixes: bool, result: Ref[Resolution]
) -> None:
    if fixes:
        fixing.resolve(own[0], measured[0], result[0])
    else:
        fixing.leave_float(own[0], result[0])


@kernel
def _set_position(
    own: Ref[Filter], measured: Ref[Measurements], result: Ref[Resolution], position: Ref[Position]
) -> None:
    report.refine(own[0], measured[0], result[0], position[0])
