"""The clock's published phase: the monitor's summed steps, held to the best estimator at hand."""

import math
from typing import NamedTuple

from rtproc.corrections.precise import PreciseFiles
from rtproc.estimators.clock import drift
from rtproc.estimators.clock import model as models
from rtproc.estimators.clock.milliseconds import without_milliseconds_m
from rtproc.estimators.clock.model import OFFSET, RATE, ClockModel, Noise
from rtproc.estimators.clock.monitor import ClockMonitor
from rtproc.estimators.clock.offsets import CodeClock
from rtproc.estimators.clock.ppp_clock import PppClock
from rtproc.estimators.position import Solution
from rtproc.estimators.velocity.motion import Motion
from rtproc.frontend.records import Observed
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.modes import HAS_PRODUCT, MODES
from rtproc.gnss.receiver_clocks import CLOCK_COUNT
from rtproc.gnss.stored_state import SINGLE, StoredState, StoredTable
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, new_ref

_NOISIEST_FOR_PPP_M2_S = (1e-10 * LIGHT_SPEED_M_S) ** 2
"""A clock with more white frequency noise hides all that PPP would gain over the codes."""
_LARGEST_BRIDGE_M2 = 0.1**2
"""Of a forecast step. With more, the codes of a day would level the phase as well."""
_UNKNOWN_PLACE_FACTOR = 3.0**2
"""On a code clock's variance, for the error of the height that it is measured with."""
_PHASE_NOISE_M2, _UNKNOWN_RATE_M2_S2, _RESTART_SIGMAS = 0.003**2, 1.0, 7.0
_LOST_PHASE_M2 = 100.0**2
"""These are for the frequency's model. It starts anew at a fault, as the monitor's does."""
_IONOSPHERES = ("measured", "grid", "klobuchar")


class _Sum(NamedTuple):
    """The monitor's, in one epoch. NaN without a step."""

    time_ns: int
    summed_m: float


class ClockPhase:
    def __init__(self, precise: PreciseFiles, motion: Ref[Motion]) -> None:
        self._precise, self._motion = precise, motion
        self.ppp = PppClock(motion)
        self._drift, self._model = new_ref(drift.Drift), new_ref(ClockModel)
        self.start_over()

    def start_over(self) -> None:
        self._drift[...] = self._model[...] = 0
        self._latest = _Sum(0, math.nan)
        self.phase_m = self.rate_m_s = self._level_m = math.nan
        self.is_bridged = False
        """The latest step is the clock's forecast, since it could not be measured."""
        self.scale_step_m = 0.0
        """The time scale's own, which such a step leaves out."""
        self.estimator = ""

    def stored_state(self) -> StoredState:
        return self.ppp.stored_state("clock_ppp") | {
            "clock_drift": StoredTable(self._drift, (SINGLE,)),
            "clock_frequency": StoredTable(self._model, (SINGLE,)),
        }

    def advance(self, observed: Observed, monitor: ClockMonitor) -> None:
        """After the monitor has taken the epoch's step."""
        self.ppp.note(observed)
        time_ns, summed_m, rate_m_s = observed.time_ns, monitor.phase_m, monitor.rate_m_s
        self.is_bridged, self.scale_step_m = False, 0.0
        if not math.isnan(summed_m):
            correction_m = drift.follow(self._drift, observed.tables, self._motion)
        elif not math.isnan(correction_m := self._bridge(time_ns, monitor)):
            summed_m, rate_m_s = self._latest.summed_m, self.rate_m_s
            self.is_bridged = True
        else:
            drift.restart(self._drift, time_ns, self._model[0].state[RATE])
            self._level_m = math.nan
        self.phase_m = summed_m + correction_m
        self.rate_m_s = _rate_m_s(self._model, time_ns, self.phase_m, rate_m_s, monitor.noise)
        self._latest = _Sum(time_ns, summed_m)

    def _bridge(self, time_ns: int, monitor: ClockMonitor) -> float:
        """Where one precise file ends, the satellites' clocks jump and no step can be measured.

        A steady clock's own forecast then stands in. Returns the sum's correction, or else NaN.
        """
        before = self._latest
        span_s = (time_ns - before.time_ns) * 1e-9
        variance_m2 = monitor.noise[OFFSET] * span_s + monitor.noise[RATE] * span_s**3
        if not variance_m2 < _LARGEST_BRIDGE_M2 or math.isnan(before.summed_m):
            return math.nan
        scale_step_m = self._precise.scale_step_m(before.time_ns, time_ns)
        if scale_step_m is None:
            return math.nan
        step_m, self.scale_step_m = self.rate_m_s * span_s, scale_step_m
        self._level_m -= scale_step_m
        return drift.bridge(self._drift, time_ns, step_m, variance_m2, scale_step_m)

    @property
    def step_sigma_m(self) -> float:
        """The usual error of a measured step."""
        return math.sqrt(self._drift[0].step_variance_m2)

    def learn(
        self,
        observed: Observed,
        solution: Solution,
        code: CodeClock,
        monitor: ClockMonitor,
        *,
        is_at_known_place: bool,
    ) -> None:
        """From the epoch's ranges, once RAIM has checked them."""
        time_ns, summed_m, ppp = observed.time_ns, self._latest.summed_m, self.ppp
        allows_ppp = HAS_PRODUCT[solution.mode] and solution.ionosphere == "measured"
        is_steady = monitor.noise[OFFSET] < _NOISIEST_FOR_PPP_M2_S
        if allows_ppp and ppp.is_due(time_ns, is_steady) and _is_sound(solution):
            ppp.take(observed, solution)
        self.estimator = ""
        if math.isnan(summed_m):
            return
        if allows_ppp and ppp.is_current(time_ns):
            self.estimator = "ppp"
            if ppp.sampled_ns == time_ns:
                self._take_ppp(summed_m, -_code_datum(solution, ppp.clock))
        elif not math.isnan(code.clock_m):
            self.estimator, self._level_m = "code", math.nan
            variance_m2 = code.variance_m2 * (1.0 if is_at_known_place else _UNKNOWN_PLACE_FACTOR)
            datum = _code_datum(solution, code.clock)
            drift.take_code(self._drift, summed_m, code.clock_m, variance_m2, datum)

    def _take_ppp(self, summed_m: float, code_datum: int) -> None:
        """Its own codes are better than the fix's, since it knows the troposphere."""
        found = self.ppp.result[0]
        variance_m2 = found.code_variance_m2 + found.variance_m2
        drift.take_ppp(self._drift, summed_m, self.ppp.result)
        drift.take_code(self._drift, summed_m, found.code_clock_m, variance_m2, code_datum)
        self._level_m = drift.level_m(self._drift)

    def ppp_clock_m(self, code: CodeClock) -> float:
        """The phase on the level that PPP's codes give it, with the code clock's milliseconds."""
        if self.estimator != "ppp" or code.clock != self.ppp.clock:
            return math.nan
        return code.clock_m + without_milliseconds_m(self.phase_m + self._level_m - code.clock_m)

    def exercise(self, observed: Observed, solution: Solution) -> None:
        self.ppp.take(observed, solution)
        drift.follow(self._drift, observed.tables, self._motion)
        drift.bridge(self._drift, observed.time_ns, 0.0, 0.0, 0.0)
        drift.restart(self._drift, observed.time_ns, 0.0)
        self._take_ppp(0.0, 1)


@kernel
def _rate_m_s(
    model_ref: Ref[ClockModel], time_ns: int, phase_m: float, first_rate_m_s: float, noise: Noise
) -> float:
    """By a model like the monitor's, whose own rate has the drift of the summed steps in it."""
    model = model_ref[0]
    if math.isnan(phase_m):  # The phase is lost, but not the rate.
        model.covariance[OFFSET, OFFSET] += _LOST_PHASE_M2
        return math.nan
    expected_m, expected_m2 = models.forecast(model, time_ns, noise)
    limit_m2 = _RESTART_SIGMAS**2 * (expected_m2 + _PHASE_NOISE_M2)
    if model.time_ns and (phase_m - expected_m) ** 2 < limit_m2:
        models.advance(model, time_ns, noise)
        models.update(model, phase_m, _PHASE_NOISE_M2)
    else:
        models.start(model, time_ns, phase_m, _PHASE_NOISE_M2, first_rate_m_s, _UNKNOWN_RATE_M2_S2)
    return model.state[RATE]


def _is_sound(solution: Solution) -> bool:
    return solution.is_measured and not solution.doubt


def _code_datum(solution: Solution, clock: int) -> int:
    """Above zero, and negated for PPP. Each of its parts leaves other delays in the codes."""
    ionosphere = _IONOSPHERES.index(solution.ionosphere) if solution.ionosphere else 0
    source = solution.service * len(MODES) + solution.mode
    return 1 + (source * len(_IONOSPHERES) + ionosphere) * CLOCK_COUNT + clock
