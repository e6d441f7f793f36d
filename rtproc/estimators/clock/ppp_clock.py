"""A PPP filter for the clock alone, which takes an epoch every two minutes.

The position's own filter does not serve: it may be a smoother, RTK or absent, and it lets the
height move, which goes straight into the clock. This one holds the antenna while the phases show
that it stands.
"""

import math

from rtproc.estimators.phase import phase_clock
from rtproc.estimators.phase.filter import Filter
from rtproc.estimators.phase.fixing import Resolution
from rtproc.estimators.phase.history import History
from rtproc.estimators.phase.levels import learn
from rtproc.estimators.phase.measurements import Measurements
from rtproc.estimators.phase.phase_clock import PhaseClock
from rtproc.estimators.phase.states import States
from rtproc.estimators.phase.technique import Ppp
from rtproc.estimators.position import Solution
from rtproc.estimators.velocity.motion import Motion
from rtproc.frontend.records import Observed
from rtproc.gnss.sampling import is_due
from rtproc.gnss.stored_state import SINGLE, StoredState, StoredTable
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, new_ref

INTERVAL_NS = 120 * SECOND_NS
"""Summed steps of the phase drift by about a centimetre in that time."""
_PATIENCE_NS = 600 * SECOND_NS
_PHASE_DELAY_WALK_M2_S = 1e-9
"""Less than for a position, so that the daily wander of the codes stays out of the clock."""


class PppClock(Ppp):
    def __init__(self, motion: Ref[Motion]) -> None:
        super().__init__(smooths_code=False, is_static=True, fixes=False)
        self._interval_ns, self._takes_any_clock = INTERVAL_NS, False
        self._is_standing = motion["is_presumed_standing"]
        self.result, self._spare = new_ref(PhaseClock), new_ref(States)
        self.sampled_ns, self._has_clock = 0, False
        self.clock = 0
        """Which of the receiver's clocks it has followed last."""
        self._has_stood, self._jumps_m = True, 0.0

    def note(self, observed: Observed) -> None:
        """For every epoch, whether or not it is taken."""
        self._has_stood = self._has_stood and self._is_standing.item()
        self._jumps_m += observed.code_jump_m - observed.phase_jump_m

    def sample_every(self, interval_ns: int) -> None:
        """For a job that wants the measurements, whatever the clock is."""
        self._interval_ns, self._takes_any_clock = interval_ns, True

    def is_due(self, time_ns: int, is_steady: bool) -> bool:
        is_wanted = is_steady or self._takes_any_clock
        return is_wanted and is_due(self.sampled_ns, time_ns, self._interval_ns)

    def is_current(self, time_ns: int) -> bool:
        """Whether it has given a clock lately."""
        return self._has_clock and 0 <= time_ns - self.sampled_ns < _PATIENCE_NS

    def stored_state(self, name: str) -> StoredState:
        return super().stored_state(name) | {name: StoredTable(self.result, (SINGLE,))}

    def take(self, observed: Observed, solution: Solution) -> None:
        self.clock = solution.clock
        self.gather(observed, solution)
        self._stood_s[0] = math.inf if self._has_stood else 0.0
        self.measured["code_jump_m"] = self._jumps_m
        self._has_clock = _follow(
            self._filter,
            self._spare,
            self.measured,
            self._history,
            self._resolution,
            solution.clock,
            self.result,
        )
        self.sampled_ns, self._has_stood, self._jumps_m = observed.time_ns, True, 0.0


@kernel
def _follow(
    own: Ref[Filter],
    spare: Ref[States],
    measured_ref: Ref[Measurements],
    past: Ref[History],
    unfixed: Ref[Resolution],
    wanted: int,
    result: Ref[PhaseClock],
) -> bool:
    """Returns whether there is a clock."""
    measured = measured_ref[0]
    if measured.stood_s:
        measured.phase_delay_walk_m2_s = _PHASE_DELAY_WALK_M2_S
    phase_clock.follow(own[0], spare[0], measured, wanted, result[0])
    if math.isnan(result[0].clock_m):
        return False
    learn(past[0].levels, own[0], measured, unfixed[0])
    return True
