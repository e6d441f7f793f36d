"""Says whether an epoch's time may discipline another clock, and if not, why.

An alarm must be sure before it wakes someone, but a clock loses nothing by a missing sample. So
the first sign of interference is enough here, and the detectors also look at every second.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from rtproc.engine.leap_seconds import LeapSeconds
from rtproc.estimators.clock.monitor import DISTRUSTED, ClockMonitor
from rtproc.estimators.interference.detector import Interference
from rtproc.estimators.interference.evidence import SPOOFING, headline
from rtproc.estimators.position import Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.results import Fix
from rtproc.gnss.time import MILLISECOND_NS
from rtproc.numerics.arrays import Vector

_CLOSE_LOOK_NS = 990 * MILLISECOND_NS
_CALM_S, _CALM_AFTER_ALARM_S = 10.0, 60.0
"""Without a doubt, before the time is vouched for again. An alarm takes the minute to close."""
_ACCEPTED_S = 1800.0
"""After this, stronger signals or another frequency are the new normal, as for the detectors."""
_FREQUENCY_JUMP, _LONGEST_STEP_S = 1e-7, 35.0
"""From one epoch to the next. The quartz of a u-blox carried by hand changed by 4e-9 at most."""
_OFF_MARKER_M, _OFF_MARKER_SIGMAS = 100.0, 6.0


class Doubt(NamedTuple):
    cause: str
    """A stable name for programs to match."""
    sentence: str


NO_FIX = Doubt("no_fix", "There is no position fix.")
_UNCHECKED = Doubt("unchecked_fix", "Too few satellites agree to check the fix.")
_DISTRUSTED = Doubt("clock", "The atomic clock has stepped or changed its rate against GNSS time.")
_JUMPED = Doubt("clock", "The receiver's frequency has jumped against GNSS time.")
_STRONG = Doubt(SPOOFING, "Nearly all signals have become stronger, as a spoofer's would be.")


class Vouching:
    def __init__(
        self,
        interference: Interference,
        leap_seconds: LeapSeconds,
        is_static: bool,
        heeded: Collection[str],
    ) -> None:
        """`heeded` has those of the alarms `jamming` and `spoofing` that are switched on."""
        self._interference, self._leap_seconds, self._heeded = interference, leap_seconds, heeded
        self._close_look = Interference(is_static, _CLOSE_LOOK_NS)
        self.doubt: Doubt | None = NO_FIX
        """As of the latest epoch."""
        self._latest, self._time_ns = NO_FIX, 0
        self._wait_s = self._strong_s = self._jumped_s = 0.0
        self._frequency = math.nan

    def start_over(self) -> None:
        """A step of the time clears the detectors, but not the wait that they have caused."""
        self._close_look.start_over()
        self._time_ns = 0

    def update(
        self,
        observed: Observed,
        solution: Solution,
        fix: Fix | None,
        clock: ClockMonitor,
        antenna_m: Vector,
        marker_m: Vector | None,
    ) -> None:
        """`antenna_m` is as for the detectors. `marker_m` is known, but need not be borne out."""
        step_s = (observed.time_ns - self._time_ns) * 1e-9 if self._time_ns else 0.0
        self._time_ns = observed.time_ns
        self._close_look.update(observed, solution, clock, antenna_m)
        alarm = self._alarm()
        doubts = (
            alarm,
            self._first_sign(step_s),
            _DISTRUSTED if clock.state == DISTRUSTED else None,
            self._frequency_jump(clock.rate_m_s / LIGHT_SPEED_M_S, step_s),
            _doubt_of_fix(solution, fix, marker_m),
        )
        self._wait_s -= step_s
        if doubt := next(filter(None, doubts), None):
            self._wait_s = max(self._wait_s, _CALM_AFTER_ALARM_S if alarm else _CALM_S)
            self.doubt = self._latest = doubt
        elif self._wait_s > 0.0:
            cause, sentence = self._latest
            self.doubt = Doubt(cause, f"The feed waits after a recent doubt, which was: {sentence}")
        else:
            sentence = self._leap_seconds.doubt(observed, solution)
            self.doubt = Doubt("leap_seconds", sentence) if sentence else None

    def _alarm(self) -> Doubt | None:
        for evidence in self._interference.evidence:
            if evidence.alarm in self._heeded:
                return Doubt(evidence.alarm, f"{headline(evidence.alarm)} {evidence.sentence}")
        return None

    def _first_sign(self, step_s: float) -> Doubt | None:
        is_strong = SPOOFING in self._heeded and self._close_look.has_strong_signals
        self._strong_s = self._strong_s + step_s if is_strong else 0.0
        for detectors in (self._close_look, self._interference):
            for alarm, sign in detectors.first_signs():
                if alarm in self._heeded:
                    return Doubt(alarm, f"There is a first sign of {alarm}: {sign}.")
        return _STRONG if is_strong and self._strong_s < _ACCEPTED_S else None

    def _frequency_jump(self, frequency: float, step_s: float) -> Doubt | None:
        """It shows a fast drag of time on a quartz too, which the detectors cannot see."""
        has_jumped = abs(frequency - self._frequency) > _FREQUENCY_JUMP
        if has_jumped and 0.0 < step_s < _LONGEST_STEP_S and self._jumped_s < _ACCEPTED_S:
            self._jumped_s += step_s
            return _JUMPED
        if not (math.isnan(frequency) and self._jumped_s):
            self._frequency, self._jumped_s = frequency, 0.0
        return None


def _doubt_of_fix(solution: Solution, fix: Fix | None, marker_m: Vector | None) -> Doubt | None:
    if not (fix and solution.is_measured and math.isfinite(fix.clock_m)):
        return NO_FIX
    if solution.doubt or not solution.position[0].is_checked:
        return _UNCHECKED
    distance_m = math.dist(fix.position_m, marker_m) if marker_m else 0.0
    if distance_m > max(_OFF_MARKER_M, _OFF_MARKER_SIGMAS * fix.sigma_3d_m):
        return Doubt("position_off", f"The fix is {distance_m:.0f} m from the station's position.")
    return None
