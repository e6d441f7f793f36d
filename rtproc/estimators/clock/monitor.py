"""Follows the receiver's clock by carrier phase, and decides whether it can be predicted.

The measurement is the clock's step from time-differenced carrier phase, summed into an offset. It
feeds the model of `model.py`, whose noise comes from the clock's own measured Allan deviation.

The clock is atomic while that deviation stays under a poor rubidium's and its frequency is nearly
right. A quartz that is steered to GNSS time can do as much, so the clock must first show that it
is not steered: it is far from that time, or steadier than the solution that would steer it.

It is distrusted after one large innovation, or a run of small ones that a two-sided CUSUM test
finds.
"""

import math
from typing import Annotated, Any

import numpy as np

from rtproc.estimators.clock import model as models
from rtproc.estimators.clock.model import DRIFT, OFFSET, OSCILLATOR_NOISE, RATE, ClockModel, Noise
from rtproc.estimators.clock.recent_variances import OCTAVES, RecentVariances, add_sample
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.records import Event, warning
from rtproc.gnss.stored_state import SINGLE, StoredState, StoredTable
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row, new_ref
from rtproc.numerics.statistics import median
from rtproc.numerics.vectors import load, store

STATES = ("undecided", "atomic", "free", "distrusted")
UNDECIDED, ATOMIC, FREE, DISTRUSTED = range(len(STATES))
_NO_EVENT, _JUDGED, _STEPPED, _FREQUENCY_JUMPED, _REFERENCE_LOST = range(5)
_JITTERS, _AFTERMATH = 31, 5


class _Monitor(Row):
    time_ns: int
    state: int
    phase_m: float  # Summed from the steps, without whole-millisecond jumps.
    rate_m_s: float
    samples: int
    jitters_m: Annotated[Floats, _JITTERS]  # The latest changes of the step, as one step's noise.
    noise: Annotated[Floats, 3]
    white_m2: float  # White phase noise.
    measuring_m2: float  # The usual variance of a measured step.
    model: ClockModel
    drift_sums: Annotated[Floats, 2]  # The CUSUM test's, upward and downward.
    # An anomaly, and the rates that followed it.
    anomaly_ns: int
    anomaly_m: float
    former_rate_m_s: float
    former_error_m_s: float
    aftermath: int
    aftermath_m_s: Annotated[Floats, _AFTERMATH]


class _Demands(Row):
    """What the user's statements make of the test."""

    is_said_atomic: bool  # The user's word then stands for all evidence but the stability.
    least_steps: int
    least_margin: float  # How many times steadier than a poor rubidium the clock must be.
    stated_noise: Annotated[Floats, 3]  # Zero if no oscillator is stated.


class _Clock(Row):
    demands: _Demands
    monitor: _Monitor
    variances: RecentVariances


_ATOMIC_WHITE, _ATOMIC_FLOOR = 2.5e-11, 2e-13
"""The Allan deviation that a poor rubidium stays under: at one second, and at its best."""
_LARGEST_RATE_M_S = 5e-9 * LIGHT_SPEED_M_S
"""A rubidium ages by about 1e-9 in its life. A TCXO is off by 1e-7, an OCXO by 1e-8 in a year."""
_SHORTEST_PROOF_S = 8.0
"""Over a second, a TCXO is within the measurements' noise of a rubidium. Its rate then wanders."""
_STEERED_FLOOR, _STEERED_FROM_S = 3e-13, 100.0
"""A steered clock follows a code solution, which wanders by centimetres in minutes. The quietest
stretches of five steered stations had twice this Allan deviation at two minutes."""
_RESOLUTION_M = 1e-4
"""Of a phase in RINEX. A clock that wanders less than this has been taken out of the data."""
_CORRELATED_STEP_S, _STEP_GROWTH = 5.0, 0.75
"""The satellites' errors in summed steps grow between a random walk (0.5) and a drift (1)."""
_LONGEST_JUDGED_S, _LONGEST_MODELLED_S = 1100.0, 8200.0
"""They take in the octaves up to 1024 s and 8192 s."""
_LEAST_OCTAVE_SAMPLES = 20
_WHITE_FREQUENCY_BELOW_S, _SHORTEST_RATE_WALK_S = 60.0, 30.0
"""The deviation is read as white frequency noise below a minute, and as a walk of the rate from
half a minute on."""
_LEAST_UNEXPLAINED_SHARE = 0.3
_LEAST_NOISE_M, _UNKNOWN_NOISE_M = 1e-3, 100.0
_MEDIAN_TO_SIGMA = 1.5
_MEASURING_MEMORY = 100
_HYSTERESIS = (1.0, 2 / 3, 1.5, 1.0)
"""On the margin, by state, so that a clock near the limit does not change state all the time."""
_ANOMALY_SIGMAS, _LEAST_ANOMALY_M = 7.0, 0.05
_CUSUM_ALLOWANCE, _CUSUM_LIMIT = 1.5, 20.0
"""In sigmas. The allowance is wide as neighbouring innovations share the satellites' errors."""
_SCATTER_SIGMAS, _CHANGE_SIGMAS = 3.0, 2.0
_PROBATION_NS = 30 * MINUTE_NS
_NOT_PREDICTED = (math.nan, math.nan)


class ClockMonitor:
    def __init__(self, choice: str, oscillator: str | None) -> None:
        self._choice = "free" if oscillator == "quartz" and choice == "auto" else choice
        self.stated_noise = OSCILLATOR_NOISE.get(oscillator or "", (0.0, 0.0, 0.0))
        self._clock = new_ref(_Clock)
        demands = self._clock[0].demands
        # A clock that is said to be atomic is believed sooner.
        demands.least_steps, demands.least_margin = (4, 0.5) if choice == "atomic" else (10, 1.0)
        demands.is_said_atomic = choice == "atomic"
        demands.stated_noise[:] = self.stated_noise
        self.state, self.trusted = UNDECIDED, False
        self.has_lost_reference = False
        """The latest fault was that, and the clock has not been atomic since."""
        self.phase_m = self.rate_m_s = math.nan
        self.runs_on = False
        """The latest step was measured, and is not part of a fault."""
        self.noise: Noise = OSCILLATOR_NOISE["quartz"]

    def stored_state(self) -> StoredState:
        return {
            "clock": StoredTable(self._clock["monitor"], (SINGLE,)),
            "clock_variances": StoredTable(self._clock["variances"], (SINGLE,)),
        }

    def predicted_step(self, time_ns: int) -> tuple[float, float]:
        """Since the latest epoch, and its variance; NaN unless the clock is trusted."""
        return _predicted_step(self._clock, time_ns) if self.trusted else _NOT_PREDICTED

    def update(
        self, time_ns: int, step_m: float, variance_m2: float, is_off_time: bool
    ) -> list[Event]:
        """Take the step that phase has measured since the latest epoch, or NaN.

        `is_off_time` says that the clock is further from GNSS time than steering would leave it.
        """
        was = self.state
        event, self.state, self.phase_m, self.rate_m_s, self.noise, self.runs_on = _update(
            self._clock, time_ns, step_m, variance_m2, is_off_time
        )
        self.trusted = self.state == ATOMIC and self._choice != "free"
        if not event:
            return []
        if event == _REFERENCE_LOST or self.state == ATOMIC:
            self.has_lost_reference = event == _REFERENCE_LOST
        return self._verdict(time_ns, was) if event == _JUDGED else [self._fault(event)]

    def describe(self) -> dict[str, Any]:
        return {"state": STATES[self.state], "trusted": self.trusted}

    def _verdict(self, time_ns: int, was: int) -> list[Event]:
        if self.state == FREE and self._choice == "atomic":
            text = (
                "The clock is not as steady as an atomic one, so --clock atomic is not followed; "
                "check the reference and its cable."
            )
            return [warning(time_ns, "clock_not_atomic", text)]
        text = "The clock is as steady as an atomic one."
        if self.state == FREE:
            text = "The clock runs free, so it is taken from the satellites in each epoch."
        quiet = self._choice == "free" or self.state == UNDECIDED
        quiet |= (was, self.state) == (UNDECIDED, FREE)
        return [] if quiet else [Event(time_ns, "clock", text, {"state": STATES[self.state]})]

    def _fault(self, event: int) -> Event:
        monitor = self._clock[0].monitor
        rates_m_s = monitor.aftermath_m_s - monitor.former_rate_m_s
        kind, text, details = "clock_reference_lost", "seems to have lost its reference", {}
        if event == _STEPPED:
            step_ns = round(float(monitor.anomaly_m) / LIGHT_SPEED_M_S * 1e9, 3)
            kind, text, details = (
                "clock_step",
                f"has stepped by {step_ns:g} ns",
                {"step_ns": step_ns},
            )
        elif event == _FREQUENCY_JUMPED:
            change = float(f"{rates_m_s.mean() / LIGHT_SPEED_M_S:.3g}")
            kind, details = "clock_frequency_jump", {"change": change}
            text = f"has changed its frequency by {change:g}"
        text = f"The clock {text}, and is not trusted until it has been steady for half an hour."
        return Event(int(monitor.anomaly_ns), kind, text, details)


@kernel
def _predicted_step(clock_ref: Ref[_Clock], time_ns: int) -> tuple[float, float]:
    monitor = clock_ref[0].monitor
    if monitor.model.time_ns != monitor.time_ns:
        return math.nan, math.nan
    offset_m, variance_m2 = models.forecast(monitor.model, time_ns, load(monitor.noise))
    return offset_m - monitor.phase_m, variance_m2 + 2.0 * monitor.white_m2


@kernel
def _update(
    clock_ref: Ref[_Clock], time_ns: int, step_m: float, variance_m2: float, is_off_time: bool
) -> tuple[int, int, float, float, Noise, bool]:
    """Returns the event, if any, and what `ClockMonitor` keeps of the epoch."""
    clock, monitor = clock_ref[0], clock_ref[0].monitor
    span_s, monitor.time_ns = (time_ns - monitor.time_ns) * 1e-9, time_ns
    if math.isnan(step_m):
        _bridge(clock, span_s)
        return _NO_EVENT, monitor.state, math.nan, math.nan, load(monitor.noise), False
    event = _follow(clock, step_m, variance_m2, span_s)
    is_unsettled = monitor.state == DISTRUSTED and monitor.aftermath < _AFTERMATH
    add_sample(clock.variances, time_ns, span_s, monitor.phase_m, not is_unsettled)
    margins = _measure_noise(clock, step_m / span_s, span_s)
    is_on_probation = monitor.state == DISTRUSTED and time_ns - monitor.anomaly_ns < _PROBATION_NS
    if monitor.samples > clock.demands.least_steps and not (is_on_probation or event):
        state = _judge(clock, margins, is_off_time)
        event = _JUDGED if state != monitor.state else _NO_EVENT
        monitor.state = state
    rate_m_s = monitor.model.state[RATE]
    return event, monitor.state, monitor.phase_m, rate_m_s, load(monitor.noise), not is_unsettled


@kernel
def _judge(clock: _Clock, margins: tuple[float, float], is_off_time: bool) -> int:
    """The new state. Without evidence either way, the verdict stays as it is."""
    monitor, demands = clock.monitor, clock.demands
    margin, best_margin = margins
    least_margin = demands.least_margin * _HYSTERESIS[monitor.state]
    if demands.is_said_atomic:
        return ATOMIC if margin > least_margin else FREE
    if not best_margin > least_margin or abs(monitor.model.state[RATE]) > _LARGEST_RATE_M_S:
        return FREE
    if margin > least_margin and _is_proven(clock.variances, is_off_time):
        return ATOMIC
    return UNDECIDED if monitor.state == DISTRUSTED else monitor.state


@kernel
def _is_proven(variances: RecentVariances, is_off_time: bool) -> bool:
    """Whether the clock has been seen for long enough, and cannot be a steered one."""
    if is_off_time and variances.interval_s >= _SHORTEST_PROOF_S:
        return True
    for octave in range(OCTAVES):
        tau_s = variances.interval_s * (1 << octave)
        if not _is_measured(variances, octave) or tau_s > _LONGEST_JUDGED_S:
            break
        allan_m = math.sqrt(0.5 * variances.recent_m2[octave])
        outdoes_steering = _RESOLUTION_M < allan_m < _STEERED_FLOOR * LIGHT_SPEED_M_S * tau_s
        if (is_off_time and tau_s >= _SHORTEST_PROOF_S) or (
            outdoes_steering and tau_s >= _STEERED_FROM_S
        ):
            return True
    return False


@kernel
def _is_measured(variances: RecentVariances, octave: int) -> bool:
    return bool(variances.recent_counts[octave] >= max(2 << octave, _LEAST_OCTAVE_SAMPLES))


@kernel
def _bridge(clock: _Clock, span_s: float) -> None:
    """Without a step the offset is lost, but not the rate."""
    monitor, model = clock.monitor, clock.monitor.model
    if model.time_ns:
        models.advance(model, monitor.time_ns, load(monitor.noise))
        rate_m_s, rate_m2_s2 = model.state[RATE], model.covariance[RATE, RATE]
        models.start(
            model, monitor.time_ns, monitor.phase_m, monitor.white_m2, rate_m_s, rate_m2_s2
        )
        add_sample(clock.variances, monitor.time_ns, span_s, monitor.phase_m, False)


@kernel
def _follow(clock: _Clock, step_m: float, variance_m2: float, span_s: float) -> int:
    """Test the step, and update the model with it. Returns the event, if any."""
    monitor, model, event = clock.monitor, clock.monitor.model, _NO_EVENT
    expected_m, expected_m2 = models.forecast(model, monitor.time_ns, load(monitor.noise))
    expected_m2 += monitor.white_m2
    monitor.phase_m += step_m
    monitor.measuring_m2 += (variance_m2 - monitor.measuring_m2) / min(
        monitor.samples + 1, _MEASURING_MEMORY
    )
    innovation_m = monitor.phase_m - expected_m
    sigmas = innovation_m / math.sqrt(expected_m2 + variance_m2)
    is_anomaly = not abs(sigmas) < _ANOMALY_SIGMAS and abs(innovation_m) > _LEAST_ANOMALY_M
    if monitor.state == ATOMIC and (is_anomaly or _is_drifting(monitor, sigmas)):
        _distrust(clock, innovation_m * is_anomaly, math.sqrt(expected_m2) / span_s)
    elif monitor.state == DISTRUSTED and monitor.aftermath < _AFTERMATH:
        event = _follow_aftermath(monitor, step_m / span_s)
    if is_anomaly or not model.time_ns:  # The rate is then all but unknown.
        models.start(
            model, monitor.time_ns, monitor.phase_m, 0.0, step_m / span_s, innovation_m**2 + 1.0
        )
    else:
        models.advance(model, monitor.time_ns, load(monitor.noise))
        models.update(model, monitor.phase_m, monitor.white_m2)
    return event


@kernel
def _is_drifting(monitor: _Monitor, sigmas: float) -> bool:
    """A change of frequency too small for one epoch shows in the sum of many."""
    upward = max(monitor.drift_sums[0] + sigmas - _CUSUM_ALLOWANCE, 0.0)
    downward = max(monitor.drift_sums[1] - sigmas - _CUSUM_ALLOWANCE, 0.0)
    monitor.drift_sums[0], monitor.drift_sums[1] = upward, downward
    return max(upward, downward) > _CUSUM_LIMIT


@kernel
def _distrust(clock: _Clock, size_m: float, error_m_s: float) -> None:
    monitor = clock.monitor
    monitor.state, monitor.anomaly_ns, monitor.anomaly_m = DISTRUSTED, monitor.time_ns, size_m
    monitor.former_rate_m_s, monitor.former_error_m_s = monitor.model.state[RATE], error_m_s
    monitor.aftermath = 0
    monitor.drift_sums[0] = monitor.drift_sums[1] = 0.0
    for octave in range(OCTAVES):
        clock.variances.recent_counts[octave] = 0


@kernel
def _follow_aftermath(monitor: _Monitor, rate_m_s: float) -> int:
    """A step leaves the rate as it was, a jump leaves another, and a free oscillator none."""
    rates_m_s = monitor.aftermath_m_s
    rates_m_s[monitor.aftermath] = rate_m_s
    monitor.aftermath += 1
    if monitor.aftermath < _AFTERMATH:
        return _NO_EVENT
    mean_m_s = scatter = 0.0
    for each_m_s in rates_m_s:
        mean_m_s += each_m_s / _AFTERMATH
    for each_m_s in rates_m_s:
        scatter += ((each_m_s - mean_m_s) / monitor.former_error_m_s) ** 2 / _AFTERMATH
    if scatter > _SCATTER_SIGMAS**2:
        return _REFERENCE_LOST
    has_changed = (
        abs(mean_m_s - monitor.former_rate_m_s) > _CHANGE_SIGMAS * monitor.former_error_m_s
    )
    return _FREQUENCY_JUMPED if has_changed or not monitor.anomaly_m else _STEPPED


@kernel
def _poor_rubidium_m(span_s: float) -> float:
    return LIGHT_SPEED_M_S * (_ATOMIC_WHITE * math.sqrt(span_s) + _ATOMIC_FLOOR * span_s)


@kernel
def _atomic_limit_m(clock: _Clock, span_s: float, interval_s: float) -> float:
    """With two sigmas of what the satellites' errors add, which is much when they are few.

    Poor measurements may excuse a clock that is atomic already, but they prove nothing of another.
    """
    step_s = max(interval_s, _CORRELATED_STEP_S)
    sigma_m = math.sqrt(clock.monitor.measuring_m2)
    if not (clock.monitor.state == ATOMIC or clock.demands.is_said_atomic):
        sigma_m = min(sigma_m, 0.5 * _poor_rubidium_m(step_s))
    return _poor_rubidium_m(span_s) + 2.0 * sigma_m * max(span_s / step_s, 1.0) ** _STEP_GROWTH


@kernel
def _sampling_factor(independent_samples: float) -> float:
    """By which a deviation may come out too large, at two sigmas."""
    return 1.0 + 2.0 / math.sqrt(2.0 * independent_samples)


@kernel
def _step_noise_m(monitor: _Monitor, rate_m_s: float, interval_s: float) -> float:
    """By the median change from one step to the next, which a single fault does not move."""
    jitter_m = abs(rate_m_s - monitor.rate_m_s) * interval_s / math.sqrt(2.0)
    monitor.jitters_m[(monitor.samples - 1) % _JITTERS], monitor.rate_m_s = jitter_m, rate_m_s
    count = min(monitor.samples, _JITTERS)
    monitor.samples += 1
    if not count:
        return _UNKNOWN_NOISE_M
    jitters_m = np.empty(count)
    for place in range(count):
        jitters_m[place] = monitor.jitters_m[place]
    return max(_MEDIAN_TO_SIGMA * median(jitters_m, count), _LEAST_NOISE_M)


@kernel
def _measure_noise(clock: _Clock, rate_m_s: float, span_s: float) -> tuple[float, float]:
    """Set the model's noise. Returns how many times steadier than a poor rubidium the clock is.

    The second value is the most that this may be, given how few samples tell.
    """
    monitor, variances = clock.monitor, clock.variances
    interval_s = min(span_s, variances.interval_s)
    step_m = _step_noise_m(monitor, rate_m_s, interval_s)
    margin = _atomic_limit_m(clock, interval_s, interval_s) / step_m
    best_margin = margin * _sampling_factor(0.5 * min(monitor.samples, _JITTERS))
    offset_walk_m2_s = step_m**2 / interval_s
    # Until longer spans are measured, the two walks are taken to be equal at 30 intervals.
    rate_walk_m2_s3 = 3.0 * offset_walk_m2_s / (30.0 * interval_s) ** 2
    for octave in range(OCTAVES):
        tau_s = variances.interval_s * (1 << octave)
        if not _is_measured(variances, octave) or tau_s > _LONGEST_MODELLED_S:
            break
        allan_m2 = max(0.5 * variances.recent_m2[octave], _LEAST_NOISE_M**2)  # Times tau squared.
        if tau_s <= _LONGEST_JUDGED_S:
            own = _atomic_limit_m(clock, tau_s, interval_s) / math.sqrt(allan_m2)
            spans = variances.recent_counts[octave] / (1 << octave)
            margin, best_margin = min(margin, own), min(best_margin, own * _sampling_factor(spans))
        if tau_s < _WHITE_FREQUENCY_BELOW_S:
            offset_walk_m2_s = allan_m2 / tau_s
        # What the white noise does not explain; at least a part, since few samples tell.
        unexplained_m2 = max(
            allan_m2 - offset_walk_m2_s * tau_s, _LEAST_UNEXPLAINED_SHARE * allan_m2
        )
        largest_m2_s3 = 3.0 * allan_m2 / (tau_s * max(tau_s, _SHORTEST_RATE_WALK_S) ** 2)
        rate_walk_m2_s3 = min(3.0 * unexplained_m2 / tau_s**3, largest_m2_s3)

    monitor.white_m2 = max(0.5 * (step_m**2 - offset_walk_m2_s * interval_s), _LEAST_NOISE_M**2)
    stated = clock.demands.stated_noise
    store(
        monitor.noise,
        (max(offset_walk_m2_s, stated[OFFSET]), stated[RATE] or rate_walk_m2_s3, stated[DRIFT]),
    )
    return margin, best_margin
