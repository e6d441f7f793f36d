"""The phase filter as PPP or as RTK: each gathers its own measurements, and the rest is shared."""

from typing import NamedTuple

from rtproc.estimators.phase import differenced, fixing, report, undifferenced
from rtproc.estimators.phase.filter import LEAST_SATELLITES, Filter, update
from rtproc.estimators.phase.fixing import Resolution
from rtproc.estimators.phase.history import History
from rtproc.estimators.phase.levels import LEVEL_NAMES, learn
from rtproc.estimators.phase.measurements import Measurements
from rtproc.estimators.phase.states import MOST_STATES
from rtproc.estimators.position import Position, Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.results import Troposphere
from rtproc.gnss.signals import BAND_COUNT
from rtproc.gnss.stored_state import (
    SATELLITES,
    SINGLE,
    StoredFilter,
    StoredState,
    StoredTable,
    clear_state,
    numbered,
)
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, new_ref

_STATE_NAMES = numbered("state", MOST_STATES)
_BAND_NAMES = numbered("band", BAND_COUNT)
_SIGNAL_COLUMNS = ("signal", "base_signal")


class Outcome(NamedTuple):
    has_position: bool
    is_fixed: bool
    has_restarted: bool
    """Too few arcs have gone on, so the position rests on this epoch's raw codes."""
    sigma_m: float
    """In three dimensions, without a fault."""
    apart_m: float
    """From the code position."""


class Technique:
    """What PPP and RTK have in common."""

    def __init__(self, past: Ref[History], *, is_static: bool, fixes: bool) -> None:
        self._history, self._fixes = past, fixes
        self._filter, self._resolution = new_ref(Filter), new_ref(Resolution)
        self._filter[0].is_static = is_static
        self.measured = new_ref(Measurements)
        """The latest epoch, as the filter has taken it."""
        self.position = new_ref(Position)

    def stored_state(self, name: str) -> StoredState:
        """The position is not held: the antenna may be moved between two runs, and if it is not,
        the ambiguities give it back at once.
        """
        states, past = self._filter[0].states, self._history[0]
        return {
            f"{name}_states": StoredFilter(_STATE_NAMES, states.values, states.covariance),
            f"{name}_keys": StoredTable(states.keys, (_STATE_NAMES,), _SIGNAL_COLUMNS),
            f"{name}_arcs": StoredTable(past.arcs, (SATELLITES, _BAND_NAMES), _SIGNAL_COLUMNS),
            f"{name}_satellites": StoredTable(past.satellites, (SATELLITES,)),
            f"{name}_chain": StoredTable(past.chain, (SINGLE,)),
            f"{name}_levels": StoredTable(past.levels, (LEVEL_NAMES,)),
        }

    def forget(self) -> None:
        clear_state(self.stored_state(""))
        self._filter[0].states.count = 0

    def take_over(self, other: "Technique") -> None:
        """Go on from another filter's state."""
        is_static = self._filter[0].is_static
        self._filter[:], self._history[:] = other._filter, other._history
        self._filter[0].is_static = is_static

    def _solve(self, code: Solution) -> Outcome:
        return Outcome._make(
            _solve(
                self._filter,
                self.measured,
                self._history,
                self._fixes,
                self._resolution,
                code.position,
                self.position,
            )
        )


class Ppp(Technique):
    """It also serves as the smoother of code positions."""

    def __init__(self, *, smooths_code: bool, is_static: bool, fixes: bool) -> None:
        self._own = new_ref(undifferenced.Undifferenced)
        self._own[0].smooths_code = smooths_code
        super().__init__(self._own[0].history, is_static=is_static, fixes=fixes)
        self._stood_s, self._lacks_antenna = self.measured["stood_s"], self._own["lacks_antenna"]

    def solve(self, observed: Observed, code: Solution, stood_s: float = 0.0) -> Outcome:
        """For so long before this epoch the antenna is taken to have stood."""
        self._stood_s[0] = stood_s
        self.gather(observed, code)
        return self._solve(code)

    def gather(self, observed: Observed, code: Solution) -> None:
        self._lacks_antenna[0] = observed.lacks_antenna
        undifferenced.gather(
            self._own,
            observed.tables,
            code.fit,
            code.mode,
            code.position,
            observed.station.antenna_offset_m,
            self.measured,
        )

    def troposphere(self, time_ns: int) -> Troposphere:
        return Troposphere(*report.troposphere_m(self.measured, self._resolution), time_ns)


class Rtk(Technique):
    def __init__(self, *, is_single: bool, is_static: bool, fixes: bool) -> None:
        self._own = new_ref(differenced.Differenced)
        self._own[0].is_single = is_single
        super().__init__(self._own[0].history, is_static=is_static, fixes=fixes)

    def solve(self, observed: Observed, code: Solution) -> Outcome:
        assert observed.differences is not None
        differenced.gather(
            self._own,
            observed.tables,
            code.fit,
            observed.differences,
            code.position,
            observed.station.antenna_offset_m,
            self.measured,
        )
        return self._solve(code)


@kernel
def _solve(
    filter_ref: Ref[Filter],
    measured_ref: Ref[Measurements],
    past: Ref[History],
    fixes: bool,
    resolution: Ref[Resolution],
    code: Ref[Position],
    position: Ref[Position],
) -> tuple[bool, bool, bool, float, float]:
    """Returns an `Outcome`."""
    own, measured, result = filter_ref[0], measured_ref[0], resolution[0]
    if update(own, measured) < LEAST_SATELLITES:
        return False, False, True, 0.0, 0.0
    if fixes:
        fixing.resolve(own, measured, result)
    else:
        fixing.leave_float(own, result)
    learn(past[0].levels, own, measured, result)
    position[0] = code[0]
    sigma_m, apart_m = report.refine(own, measured, result, position[0])
    return True, result.is_fixed, past[0].chain[0].epochs == 1, sigma_m, apart_m
