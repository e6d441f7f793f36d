"""The receiver's clock as one stage: it is followed, it aids the position, and it is reported.

The reported offset from GPS time is by code. At a known position it is the weighted mean of

    misclosure + direction . (antenna - origin)

over the GPS satellites in use, and otherwise the fix's own clock.
"""

import math
from typing import Any

from rtproc.estimators.clock.aiding import ClockAiding
from rtproc.estimators.clock.monitor import ATOMIC, STATES, ClockMonitor
from rtproc.estimators.clock.stability import RunningStability
from rtproc.estimators.code_position.equations import KnownClock
from rtproc.estimators.position import CodeFit, Solution, is_used
from rtproc.frontend.records import Observed
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.receiver_clocks import GPS_CLOCK
from rtproc.gnss.records import Event
from rtproc.gnss.results import Clock, Fix
from rtproc.gnss.stored_state import StoredState
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref
from rtproc.numerics.vectors import dot, load, subtract

_STEERED_WITHIN_M = 100e-9 * LIGHT_SPEED_M_S
"""A receiver steers by its own solution, whose clock differs from ours by the ionosphere and the
delays of the signals that it uses. Real steered stations were within 50 ns."""
_OTHER_STEERED_WITHIN_M = 500e-9 * LIGHT_SPEED_M_S
"""For a receiver that tracks GPS, and may steer by it, while another system is in use. That adds
the inter-system bias, and real ones reach 200 ns."""
_MILLISECOND_M = 1e-3 * LIGHT_SPEED_M_S
_OFF_TIME_EPOCHS = 10
"""In a row, so that a few bad fixes prove nothing."""


class ReceiverClock:
    def __init__(
        self, *, choice: str, oscillator: str | None, aids_position: bool, delay_s: float
    ) -> None:
        """`delay_s` is that of antenna, cable and receiver together."""
        self._choice, self._oscillator = choice, oscillator
        self._aids_position, self._delay_s = aids_position, delay_s
        self.start_over()

    def start_over(self) -> None:
        self.monitor = ClockMonitor(self._choice, self._oscillator)
        self._aiding = ClockAiding(self.monitor.stated_noise)
        self._stability = RunningStability()
        self._offset_s, self._off_time_epochs = math.nan, 0

    def stored_state(self) -> StoredState:
        return self.monitor.stored_state() | self._stability.stored_state()

    def follow(self, observed: Observed) -> list[Event]:
        """Before the position, so that a fault never reaches it."""
        events = self.monitor.update(
            observed.time_ns,
            observed.clock_step_m,
            observed.clock_step_variance_m2,
            self._off_time_epochs >= _OFF_TIME_EPOCHS,
        )
        if not self.monitor.trusted:
            self._aiding.forget()
        elif observed.code_jump_m:
            self._aiding.jump(observed.code_jump_m)
        return events

    def forecast(self, time_ns: int) -> Ref[KnownClock] | None:
        return self._aiding.forecast(time_ns, self.monitor.noise) if self._aids_position else None

    def aid(self, time_ns: int, solution: Solution, events: list[Event]) -> Solution:
        monitor = self.monitor
        if not (self._aids_position and monitor.trusted):
            return solution
        return self._aiding.aid(time_ns, solution, monitor.rate_m_s, monitor.noise, events)

    def report(
        self, observed: Observed, solution: Solution, fix: Fix | None, antenna_m: Vector
    ) -> Clock:
        """`antenna_m` is the known position, or NaN. There, one GPS satellite tells the offset."""
        clock_m, monitor = math.nan, self.monitor
        is_refused = solution.doubt and not solution.is_measured
        if not (math.isnan(antenna_m[0]) or is_refused):
            clock_m = _clock_m(observed.tables, solution.fit, antenna_m, True)
        elif fix and solution.clock == GPS_CLOCK:
            clock_m = fix.clock_m
        self._offset_s = clock_m / LIGHT_SPEED_M_S - self._delay_s
        if monitor.state != ATOMIC:
            if fix:
                self._note_offset(observed, fix.clock_m, solution.clock == GPS_CLOCK)
            elif math.isnan(clock_m):
                other_m = _clock_m(observed.tables, solution.fit, antenna_m, False)
                self._note_offset(observed, other_m, False)
            else:
                self._note_offset(observed, clock_m, True)
        self._stability.add(observed.time_ns, monitor.summed_m, monitor.runs_on)
        return Clock(
            offset_s=self._offset_s,
            phase_s=monitor.phase_m / LIGHT_SPEED_M_S,
            frequency_offset=monitor.rate_m_s / LIGHT_SPEED_M_S,
            state=STATES[monitor.state],
            time_ns=observed.time_ns,
        )

    def _note_offset(self, observed: Observed, clock_m: float, is_gps: bool) -> None:
        """Some receivers steer to whichever millisecond they started on."""
        limit_m = _STEERED_WITHIN_M
        if not (is_gps or math.isnan(clock_m)):
            clocks = observed.tables[0].satellites["receiver_clock"][: observed.satellite_count]
            limit_m = _OTHER_STEERED_WITHIN_M if GPS_CLOCK in clocks else limit_m
        is_off = limit_m < clock_m % _MILLISECOND_M < _MILLISECOND_M - limit_m
        self._off_time_epochs = self._off_time_epochs + 1 if is_off else 0

    def describe(self) -> dict[str, Any]:
        stability = self._stability.describe()
        return {"offset_s": self._offset_s, **self.monitor.describe(), "stability": stability}


@kernel
def _clock_m(
    tables: Ref[EpochTables], fit_ref: Ref[CodeFit], antenna_m: Vector, is_gps: bool
) -> float:
    """By GPS, or by all the other systems. NaN without a satellite."""
    epoch, fit = tables[0], fit_ref[0]
    offset_m = subtract(antenna_m, load(epoch.origin.position_m))
    total_m = weight = 0.0
    for sat in range(epoch.satellite_count):
        if is_used(fit, sat) and (epoch.satellites[sat].receiver_clock == GPS_CLOCK) == is_gps:
            clock_m = fit.ranges[sat].misclosure_m + dot(
                load(epoch.sights[sat].direction), offset_m
            )
            total_m += clock_m / fit.ranges[sat].variance_m2
            weight += 1.0 / fit.ranges[sat].variance_m2
    return total_m / weight
