"""The receiver's clock as the chain uses it and reports it."""

import math
from typing import Any

from rtproc.engine.settings import Settings
from rtproc.filters.clock.monitor import STATES, ClockMonitor
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.records import Event
from rtproc.gnss.results import Clock, Fix
from rtproc.numerics.arrays import Array
from rtproc.positioning.aiding import ClockAiding, gps_clock_m
from rtproc.positioning.solution import NO_CLOCK, ClockTie


class Timing:
    def __init__(self, settings: Settings) -> None:
        self.monitor = ClockMonitor(settings.clock, settings.oscillator)
        self._aiding = ClockAiding(self.monitor.stated_noise)
        self._aids = settings.clock_aiding and not settings.static
        delays_ns = settings.antenna_delay + settings.cable_delay + settings.receiver_delay
        self._delay_s = 1e-9 * delays_ns
        self._offset_s = math.nan

    def follow(
        self,
        time_ns: int,
        step_m: float,
        variance_m2: float,
        code_jump_m: float,
        phase_jump_m: float,
    ) -> list[Event]:
        """Before the position, so that a fault never reaches it."""
        events = self.monitor.update(time_ns, step_m - phase_jump_m, variance_m2)
        if not self.monitor.trusted:
            self._aiding.forget()
        elif code_jump_m:
            self._aiding.jump(code_jump_m)
        return events

    def forecast(self, time_ns: int) -> tuple[int, float, float]:
        return self._aiding.forecast(time_ns, self.monitor.noise) if self._aids else NO_CLOCK

    def aid(self, time_ns: int, fix: Fix, tie: ClockTie) -> tuple[Fix, list[Event]]:
        if not (self._aids and self.monitor.trusted):
            return fix, []
        return self._aiding.aid(time_ns, fix, tie, self.monitor.rate_m_s, self.monitor.noise)

    def report(self, sky: Array, known_offset_m: Array, fix_clock_m: float) -> Clock:
        """At a known position, given from the origin, one GPS satellite tells the offset."""
        clock_m = fix_clock_m if math.isnan(known_offset_m[0]) else gps_clock_m(sky, known_offset_m)
        self._offset_s, monitor = clock_m / LIGHT_SPEED_M_S - self._delay_s, self.monitor
        return Clock(
            self._offset_s,
            monitor.phase_m / LIGHT_SPEED_M_S,
            monitor.rate_m_s / LIGHT_SPEED_M_S,
            STATES[monitor.state],
        )

    def describe(self) -> dict[str, Any]:
        return {"offset_s": self._offset_s, **self.monitor.describe()}
