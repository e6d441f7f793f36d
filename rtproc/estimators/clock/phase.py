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
from rtproc.estimators.code_position.rules import IONOSPHERE_NAMES
from rtproc.estimators.position import Solution
from rtproc.estimators.velocity.motion import Motion
from rtproc.frontend.records import Observed
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.modes import HAS_PRODUCT, MODES
from rtproc.gnss.receiver_clocks import CLOCK_COUNT, GPS_CLOCK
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


class CarriedPhase(NamedTuple):
    """The latest epoch's phase, also where no step was measured and a forecast stands in."""

    phase_m: float
    forecast_variance_m2: float
    scale_step_m: float
    """The time scale's own, which such a forecast has left out."""


class ClockPhase:
    def __init__(self, precise: PreciseFiles, motion: Ref[Motion]) -> None:
        self._precise, self._motion = precise, motion
        self.ppp = PppClock(motion)
        self._drift, self._model = new_ref(drift.Drift), new_ref(ClockModel)
        self.start_over()

    def start_over(self) -> None:
        self._drift[...] = self._model[...] = 0
        self.phase_m = self.rate_m_s = self._level_m = math.nan
        self._time_ns, self._summed_m, self._carried_m = 0, 0.0, 0.0
        self._forecast_m2 = self._scale_step_m = 0.0
        self.is_bridged = False
        """The latest step is the clock's forecast, and the phase runs on across it."""
        self.estimator = ""

    def stored_state(self) -> StoredState:
        return self.ppp.stored_state("clock_ppp") | {
            "clock_drift": StoredTable(self._drift, (SINGLE,)),
            "clock_frequency": StoredTable(self._model, (SINGLE,)),
        }

    def advance(self, observed: Observed, monitor: ClockMonitor) -> None:
        """After the monitor has taken the epoch's step."""
        self.ppp.note(observed)
        time_ns, rate_m_s = observed.time_ns, monitor.rate_m_s
        self.is_bridged, self._forecast_m2, self._scale_step_m = False, 0.0, 0.0
        is_measured = not math.isnan(monitor.phase_m)
        if is_measured:
            self._summed_m = monitor.phase_m
            correction_m = drift.follow(self._drift, observed.tables, self._motion)
        else:
            correction_m, rate_m_s = self._forecast(time_ns, monitor.noise), self.rate_m_s
        self._time_ns, self._carried_m = time_ns, self._summed_m + correction_m
        self.phase_m = self._carried_m if is_measured or self.is_bridged else math.nan
        self.rate_m_s = _rate_m_s(self._model, time_ns, self.phase_m, rate_m_s, monitor.noise)

    def _forecast(self, time_ns: int, noise: Noise) -> float:
        """For an epoch without a step. Returns the sum's correction.

        That happens wherever one precise file ends, since the satellites' clocks jump there. A
        steady clock's phase then runs on. Anywhere else it breaks off.
        """
        step_m, self._forecast_m2 = _forecast_step(self._model, self._time_ns, time_ns, noise)
        scale_step_m = self._precise.scale_step_m(self._time_ns, time_ns)
        may_run_on = self._forecast_m2 < _LARGEST_BRIDGE_M2 and not math.isnan(self.phase_m)
        self.is_bridged = may_run_on and scale_step_m is not None
        self._scale_step_m = scale_step_m or 0.0
        self._level_m = self._level_m - self._scale_step_m if self.is_bridged else math.nan
        return drift.forecast(self._drift, time_ns, step_m, self._forecast_m2, self._scale_step_m)

    @property
    def carried(self) -> CarriedPhase:
        return CarriedPhase(self._carried_m, self._forecast_m2, self._scale_step_m)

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
        time_ns, summed_m, ppp = observed.time_ns, self._summed_m, self.ppp
        allows_ppp = HAS_PRODUCT[solution.mode] and solution.ionosphere == "measured"
        is_steady = monitor.noise[OFFSET] < _NOISIEST_FOR_PPP_M2_S
        if allows_ppp and ppp.is_due(time_ns, is_steady) and _is_sound(solution):
            ppp.take(observed, solution)
        self.estimator = ""
        if math.isnan(self.phase_m):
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
        """The phase on the level of PPP's GPS codes, with the code clock's milliseconds."""
        if not (self.estimator == "ppp" and code.clock == self.ppp.clock == GPS_CLOCK):
            return math.nan
        return code.clock_m + without_milliseconds_m(self.phase_m + self._level_m - code.clock_m)

    def exercise(self, observed: Observed, solution: Solution) -> None:
        """Calls the kernels that an empty epoch does not reach, for `app/warm_up.py`."""
        self.ppp.take(observed, solution)
        drift.follow(self._drift, observed.tables, self._motion)
        self._forecast(observed.time_ns, (0.0, 0.0, 0.0))
        self._take_ppp(0.0, 1)


@kernel
def _forecast_step(
    model_ref: Ref[ClockModel], before_ns: int, time_ns: int, noise: Noise
) -> tuple[float, float]:
    """From the epoch before, which may have lacked a step too; and what it adds to the variance."""
    model = model_ref[0]
    if not model.time_ns:
        return 0.0, _LOST_PHASE_M2
    before_m, before_m2 = models.forecast(model, max(before_ns, model.time_ns), noise)
    phase_m, variance_m2 = models.forecast(model, time_ns, noise)
    return phase_m - before_m, variance_m2 - before_m2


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
    ionosphere = IONOSPHERE_NAMES.index(solution.ionosphere) if solution.ionosphere else 0
    source = solution.service * len(MODES) + solution.mode
    return 1 + (source * len(IONOSPHERE_NAMES) + ionosphere) * CLOCK_COUNT + clock
