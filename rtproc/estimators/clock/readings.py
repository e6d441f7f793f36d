"""What a laboratory reads of the clock: its offsets, its phase, its frequency and its stability."""

import math
from typing import Any

from rtproc.corrections.store import Corrections
from rtproc.estimators.clock import floor
from rtproc.estimators.clock.monitor import STATES, ClockMonitor
from rtproc.estimators.clock.offsets import CodeClock, Offsets, SystemOffsets
from rtproc.estimators.clock.phase import ClockPhase
from rtproc.estimators.clock.stability import RunningStability
from rtproc.estimators.position import Solution
from rtproc.estimators.velocity.motion import Motion
from rtproc.frontend.records import Observed
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.delays import Delays
from rtproc.gnss.modes import MODES, REPLACES_BROADCAST
from rtproc.gnss.receiver_clocks import GPS_CLOCK
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import Clock, Fix
from rtproc.gnss.sampling import is_due
from rtproc.gnss.satellites import POSITIONING_SYSTEMS, SYSTEM_LETTERS, SYSTEM_NAMES
from rtproc.gnss.stored_state import StoredState
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.arrays import Vector
from rtproc.numerics.rows import Ref
from rtproc.numerics.vectors import NOWHERE

_NO_CODE_CLOCK = CodeClock(GPS_CLOCK, math.nan, math.nan, math.nan)
_NO_OFFSETS: SystemOffsets = (math.nan,) * 6


class Readings:
    def __init__(self, corrections: Corrections, delays: Delays, motion: Ref[Motion]) -> None:
        self._corrections, self._has_delays = corrections, bool(delays)
        self._offsets = Offsets(delays)
        self._stated_letters = {SYSTEM_LETTERS[system] for system, _ in delays.signals_ns}
        self._checked_ns, self._told = 0, set[str]()
        self.phase = ClockPhase(corrections.precise, motion)
        self.start_over()

    def start_over(self) -> None:
        self.phase.start_over()
        self._stability = RunningStability()
        self.code, self._systems_s, self._latest = _NO_CODE_CLOCK, _NO_OFFSETS, Clock()
        self._epochs_by_estimator = {"ppp": 0, "code": 0, "": 0}

    def stored_state(self) -> StoredState:
        return self.phase.stored_state() | self._stability.stored_state()

    def take(
        self,
        observed: Observed,
        solution: Solution,
        fix: Fix | None,
        antenna_m: Vector,
        monitor: ClockMonitor,
    ) -> Clock:
        """`antenna_m` is the known position, or NaN. There, one satellite tells the offset."""
        time_ns, phase = observed.time_ns, self.phase
        is_known = not (math.isnan(antenna_m[0]) or (solution.doubt and not solution.is_measured))
        self.code, self._systems_s = _NO_CODE_CLOCK, _NO_OFFSETS
        if is_known or solution.is_measured:
            known_m = antenna_m if is_known else NOWHERE
            self.code, self._systems_s = self._offsets.measure(observed, solution, known_m)
        phase.advance(observed, monitor)
        phase.learn(observed, solution, self.code, monitor, is_at_known_place=is_known)
        self._stability.add(time_ns, phase.phase_m, monitor.runs_on or phase.is_bridged)
        self._epochs_by_estimator[phase.estimator] += 1

        clock_m = self.code.clock_m if self.code.clock == GPS_CLOCK else math.nan
        if fix and not is_known and solution.clock == GPS_CLOCK:
            clock_m = fix.clock_m
        self._latest = Clock(
            (clock_m - self.code.delay_m) / LIGHT_SPEED_M_S,
            phase.phase_m / LIGHT_SPEED_M_S,
            phase.rate_m_s / LIGHT_SPEED_M_S,
            STATES[monitor.state],
            time_ns,
            self._time_scale(solution.mode),
            phase.estimator,
            self._offset_utc_s(time_ns),
            *self._systems_s,
            (phase.ppp_clock_m(self.code) - self.code.delay_m) / LIGHT_SPEED_M_S,
        )
        return self._latest

    def check_delays(self, time_ns: int) -> list[Event]:
        """Once for each signal that serves without a delay, in a system that has some stated."""
        if not (self._stated_letters and is_due(self._checked_ns, time_ns, MINUTE_NS)):
            return []
        self._checked_ns = time_ns
        lacking = [name for name in self._offsets.lacking_delays() if name not in self._told]
        self._told.update(lacking)
        if not (names := [name for name in lacking if name[0] in self._stated_letters]):
            return []
        text = (
            f"--signal-delays lacks {', '.join(names)}. An offset of the clock that rests on such "
            "a signal is uncalibrated, or empty."
        )
        return [warning(time_ns, "delay_missing", text)]

    def _time_scale(self, mode: int) -> str:
        if REPLACES_BROADCAST[mode]:
            return self._corrections.precise.clock_agency or MODES[mode]
        return MODES[mode]

    def _offset_utc_s(self, time_ns: int) -> float:
        """By the first system that is in use and has told its offset from UTC."""
        for system, offset_s in zip(POSITIONING_SYSTEMS, self._systems_s, strict=True):
            if not math.isnan(offset_s):
                offset_s += self._corrections.time_offsets.utc_s(system, time_ns)
                if not math.isnan(offset_s):
                    return offset_s
        return math.nan

    def describe(self) -> dict[str, Any]:
        """The stability's limits are those of PPP only if that has served nearly throughout."""
        latest, epochs = self._latest, self._epochs_by_estimator
        step_sigma_m = self.phase.step_sigma_m
        estimator = "ppp" if epochs["ppp"] > 4 * epochs["code"] else "code"
        return {
            "offset_s": latest.offset_s,
            "frequency_offset": latest.frequency_offset,
            "time_scale": latest.time_scale,
            "estimator": latest.estimator,
            "offset_ppp_s": latest.offset_ppp_s,
            "offset_utc_s": latest.offset_utc_s,
            "systems": self._systems(),
            "delays": {"stated": self._has_delays, "missing": self._offsets.lacking_delays()},
            "step_sigma_m": step_sigma_m,
            "limit": floor.limit_text(estimator, latest.time_scale),
            "stability": floor.with_limits(self._stability.describe(), estimator, step_sigma_m),
        }

    def _systems(self) -> list[dict[str, Any]]:
        broadcast, time_ns = self._corrections.time_offsets, self._latest.time_ns
        rows = zip(POSITIONING_SYSTEMS, self._systems_s, self._offsets.less_gps_s(), strict=True)
        return [
            {
                "system": SYSTEM_NAMES[system],
                "offset_s": offset_s,
                "less_gps_s": less_gps_s,
                "broadcast_less_gps_s": broadcast.gps_s(system, time_ns),
            }
            for system, offset_s, less_gps_s in rows
            if not (math.isnan(offset_s) and math.isnan(less_gps_s))
        ]
