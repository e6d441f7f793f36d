"""The receiver's clock as one stage: it is followed, it aids the position, and it is reported."""

import math
from typing import Any

from rtproc.estimators.clock.aiding import ClockAiding
from rtproc.estimators.clock.monitor import ATOMIC, ClockMonitor
from rtproc.estimators.clock.readings import Readings
from rtproc.estimators.code_position.equations import KnownClock
from rtproc.estimators.position import Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_SPEED_M_S
from rtproc.gnss.receiver_clocks import GPS_CLOCK
from rtproc.gnss.records import Event
from rtproc.gnss.results import Clock, Fix
from rtproc.gnss.stored_state import StoredState
from rtproc.numerics.arrays import Vector
from rtproc.numerics.rows import Ref

_STEERED_WITHIN_M = 100e-9 * LIGHT_SPEED_M_S
"""A receiver steers by its own solution, whose clock differs from ours by the ionosphere and the
delays of the signals that it uses. Real steered stations were within 50 ns."""
_OTHER_STEERED_WITHIN_M = 500e-9 * LIGHT_SPEED_M_S
"""For a receiver that tracks GPS, and may steer by it, while another system is in use. That adds
the inter-system bias, and real ones reach 200 ns."""
_OFF_TIME_EPOCHS = 10
"""In a row, so that a few bad fixes prove nothing."""


class ReceiverClock:
    def __init__(
        self, readings: Readings, *, choice: str, oscillator: str | None, aids_position: bool
    ) -> None:
        self.readings, self._choice, self._oscillator = readings, choice, oscillator
        self._aids_position = aids_position
        self.start_over()

    def start_over(self) -> None:
        self.monitor = ClockMonitor(self._choice, self._oscillator)
        self._aiding = ClockAiding(self.monitor.stated_noise)
        self._off_time_epochs = 0
        self.readings.start_over()

    def stored_state(self) -> StoredState:
        return self.monitor.stored_state() | self.readings.stored_state()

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
        return events + self.readings.check_delays(observed.time_ns)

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
        """`antenna_m` is the known position, or NaN."""
        clock = self.readings.take(observed, solution, fix, antenna_m, self.monitor)
        if self.monitor.state != ATOMIC:
            if fix:
                self._note_offset(observed, fix.clock_m, solution.clock == GPS_CLOCK)
            else:
                code = self.readings.code
                self._note_offset(observed, code.clock_m, code.clock == GPS_CLOCK)
        return clock

    def _note_offset(self, observed: Observed, clock_m: float, is_gps: bool) -> None:
        """Some receivers steer to whichever millisecond they started on."""
        limit_m = _STEERED_WITHIN_M
        if not (is_gps or math.isnan(clock_m)):
            clocks = observed.tables[0].satellites["receiver_clock"][: observed.satellite_count]
            limit_m = _OTHER_STEERED_WITHIN_M if GPS_CLOCK in clocks else limit_m
        is_off = limit_m < clock_m % LIGHT_MILLISECOND_M < LIGHT_MILLISECOND_M - limit_m
        self._off_time_epochs = self._off_time_epochs + 1 if is_off else 0

    def describe(self) -> dict[str, Any]:
        return self.monitor.describe() | self.readings.describe()
