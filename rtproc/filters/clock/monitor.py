"""Follows the clock by carrier phase, and decides whether it can be predicted."""

import math
from typing import Any

import numpy as np

from rtproc.filters.clock import model as models
from rtproc.filters.clock.model import MODEL, OSCILLATOR_NOISE, Noise
from rtproc.filters.clock.stability import OCTAVES, STABILITY, add_sample, deviations
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.records import Event, warning
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.statistics import median

STATES = ("undecided", "atomic", "free", "distrusted")
UNDECIDED, ATOMIC, FREE, DISTRUSTED = range(len(STATES))
_NO_NEWS, _JUDGED, _STEPPED, _FREQUENCY_JUMPED, _REFERENCE_LOST = range(5)

_JITTERS, _AFTERMATH = 31, 5
_MONITOR = row_type(
    time_ns="i8",
    state="i8",
    phase_m="f8",  # Summed from the steps, without whole-millisecond jumps.
    rate_m_s="f8",
    samples="i8",
    jitters_m=("f8", _JITTERS),
    noise=("f8", 3),
    white_m2="f8",
    measuring_m2="f8",  # The usual variance of a measured step.
    model=MODEL,
    drift_sums=("f8", 2),
    # An anomaly, and the rates that followed it.
    anomaly_ns="i8",
    anomaly_m="f8",
    former_rate_m_s="f8",
    former_error_m_s="f8",
    aftermath="i8",
    aftermath_m_s=("f8", _AFTERMATH),
)

_ATOMIC_WHITE, _ATOMIC_FLOOR = 2.5e-11, 2e-13
"""The Allan deviation that a poor rubidium stays under."""
_LONGEST_JUDGED_S, _LONGEST_MODELLED_S = 1100.0, 8200.0
_DEMANDS = {"atomic": (4, 0.5), "auto": (10, 1.0), "free": (10, 1.0)}
"""Steps that must have been seen, and the steadiness that they must show."""
_HYSTERESIS = (1.0, 0.8, 1.5, 1.0)
_ANOMALY_SIGMAS, _LEAST_ANOMALY_M = 7.0, 0.05
_DRIFT_ALLOWANCE, _DRIFT_LIMIT = 1.5, 20.0
_PROBATION_NS = 30 * MINUTE_NS
_NOT_PREDICTED = (math.nan, math.nan)


class ClockMonitor:
    def __init__(self, choice: str, oscillator: str | None) -> None:
        self._choice = "free" if oscillator == "quartz" and choice == "auto" else choice
        self.stated_noise = OSCILLATOR_NOISE.get(oscillator or "", (0.0, 0.0, 0.0))
        self.monitors, self.stabilities = np.zeros(1, _MONITOR), np.zeros(1, STABILITY)
        self.state, self.trusted = UNDECIDED, False
        self.phase_m = self.rate_m_s = math.nan
        self.noise: Noise = OSCILLATOR_NOISE["quartz"]

    def tables(self) -> dict[str, Array]:
        return {"clock": self.monitors, "stability": self.stabilities}

    def predicted_step(self, time_ns: int) -> tuple[float, float]:
        """Since the latest epoch, and its variance; NaN unless the clock is trusted."""
        return _predicted_step(self.monitors, time_ns) if self.trusted else _NOT_PREDICTED

    def update(self, time_ns: int, step_m: float, variance_m2: float) -> list[Event]:
        """Take the step that phase has measured since the latest epoch, or NaN."""
        was = self.state
        news, self.state, self.phase_m, self.rate_m_s, self.noise = _update(
            *(self.monitors, self.stabilities, _DEMANDS[self._choice], self.stated_noise),
            *(time_ns, step_m, variance_m2),
        )
        self.trusted = self.state == ATOMIC and self._choice != "free"
        if news == _JUDGED:
            return self._verdict(time_ns, was)
        return [self._fault(news)] if news else []

    def describe(self) -> dict[str, Any]:
        return {
            "state": STATES[self.state],
            "trusted": self.trusted,
            "frequency_offset": self.rate_m_s / LIGHT_SPEED_M_S,
            "stability": deviations(self.stabilities[0]),
        }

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
        quiet = self._choice == "free" or (was, self.state) == (UNDECIDED, FREE)
        return [] if quiet else [Event(time_ns, "clock", text, {"state": STATES[self.state]})]

    def _fault(self, news: int) -> Event:
        monitor = self.monitors[0]
        rates_m_s = monitor.aftermath_m_s - monitor.former_rate_m_s
        step_ns = round(float(monitor.anomaly_m) / LIGHT_SPEED_M_S * 1e9, 3)
        change = float(f"{rates_m_s.mean() / LIGHT_SPEED_M_S:.3g}")
        kind, text, details = {
            _STEPPED: ("clock_step", f"has stepped by {step_ns:g} ns", {"step_ns": step_ns}),
            _FREQUENCY_JUMPED: (
                "clock_frequency_jump",
                f"has changed its frequency by {change:g}",
                {"change": change},
            ),
            _REFERENCE_LOST: ("clock_reference_lost", "seems to have lost its reference", {}),
        }[news]
        text = f"The clock {text}, and is not trusted until it has been steady for half an hour."
        return Event(int(monitor.anomaly_ns), kind, text, details)


@kernel
def _noise_of(monitor: Row) -> Noise:
    return monitor.noise[0], monitor.noise[1], monitor.noise[2]


@kernel
def _predicted_step(monitors: Array, time_ns: int) -> tuple[float, float]:
    monitor = monitors[0]
    offset_m, variance_m2 = models.forecast(monitor.model, time_ns, _noise_of(monitor))
    if monitor.model.time_ns != monitor.time_ns:
        return math.nan, math.nan
    return offset_m - monitor.phase_m, variance_m2 + 2.0 * monitor.white_m2


@kernel
def _update(
    monitors: Array,
    stabilities: Array,
    demands: tuple[int, float],
    stated: Noise,
    time_ns: int,
    step_m: float,
    variance_m2: float,
) -> tuple[int, int, float, float, Noise]:
    monitor, stability = monitors[0], stabilities[0]
    model, span_s = monitor.model, (time_ns - monitor.time_ns) * 1e-9
    expected_m, expected_m2 = models.forecast(model, time_ns, _noise_of(monitor))
    runs_on, monitor.time_ns, news = not math.isnan(step_m), time_ns, _NO_NEWS
    if not runs_on:  # The offset is lost, but not the rate.
        if model.time_ns:
            models.advance(model, time_ns, _noise_of(monitor))
            variances = (monitor.white_m2, model.covariance[1, 1], 0.0)
            models.start(model, time_ns, monitor.phase_m, model.state[1], variances)
            add_sample(stability, time_ns, span_s, monitor.phase_m, False)
        return news, monitor.state, math.nan, math.nan, _noise_of(monitor)
    monitor.phase_m += step_m
    monitor.measuring_m2 += (variance_m2 - monitor.measuring_m2) / min(monitor.samples + 1, 100)
    misfit_m, expected_m2 = monitor.phase_m - expected_m, expected_m2 + monitor.white_m2
    sigmas = misfit_m / math.sqrt(expected_m2 + variance_m2)
    wild = not abs(sigmas) < _ANOMALY_SIGMAS and abs(misfit_m) > _LEAST_ANOMALY_M
    if monitor.state == ATOMIC and (wild or _is_drifting(monitor, sigmas)):
        _distrust(monitor, stability, time_ns, misfit_m * wild, math.sqrt(expected_m2) / span_s)
    elif monitor.state == DISTRUSTED and monitor.aftermath < _AFTERMATH:
        news = _follow_aftermath(monitor, step_m / span_s)
    if wild or not model.time_ns:
        models.start(
            model, time_ns, monitor.phase_m, step_m / span_s, (0.0, misfit_m**2 + 1.0, 0.0)
        )
    else:
        models.advance(model, time_ns, _noise_of(monitor))
        models.absorb(model, monitor.phase_m, monitor.white_m2)
    unsettled = monitor.state == DISTRUSTED and monitor.aftermath < _AFTERMATH
    add_sample(stability, time_ns, span_s, monitor.phase_m, not unsettled)
    steady = _measure_noise(monitor, stability, stated, step_m / span_s, span_s)
    on_probation = monitor.state == DISTRUSTED and time_ns - monitor.anomaly_ns < _PROBATION_NS
    if monitor.samples > demands[0] and not (on_probation or news):
        state = ATOMIC if steady > demands[1] * _HYSTERESIS[monitor.state] else FREE
        news, monitor.state = _JUDGED * (state != monitor.state), state
    return news, monitor.state, monitor.phase_m, model.state[1], _noise_of(monitor)


@kernel
def _is_drifting(monitor: Row, sigmas: float) -> bool:
    """A change of frequency too small for one epoch shows in the sum of many."""
    sums = monitor.drift_sums
    sums[0] = max(sums[0] + sigmas - _DRIFT_ALLOWANCE, 0.0)
    sums[1] = max(sums[1] - sigmas - _DRIFT_ALLOWANCE, 0.0)
    return max(sums[0], sums[1]) > _DRIFT_LIMIT


@kernel
def _distrust(monitor: Row, stability: Row, time_ns: int, size_m: float, error_m_s: float) -> None:
    monitor.state, monitor.anomaly_ns, monitor.anomaly_m = DISTRUSTED, time_ns, size_m
    monitor.former_rate_m_s, monitor.former_error_m_s = monitor.model.state[1], error_m_s
    monitor.aftermath, monitor.drift_sums[0], monitor.drift_sums[1] = 0, 0.0, 0.0
    for octave in range(OCTAVES):
        stability.recent_counts[octave] = 0


@kernel
def _follow_aftermath(monitor: Row, rate_m_s: float) -> int:
    """A step leaves the rate as it was, a jump leaves another, and a free oscillator none."""
    rates_m_s = monitor.aftermath_m_s
    rates_m_s[monitor.aftermath] = rate_m_s
    monitor.aftermath += 1
    if monitor.aftermath < _AFTERMATH:
        return _NO_NEWS
    mean_m_s = scatter = 0.0
    for each_m_s in rates_m_s:
        mean_m_s += each_m_s / _AFTERMATH
    for each_m_s in rates_m_s:
        scatter += ((each_m_s - mean_m_s) / monitor.former_error_m_s) ** 2 / _AFTERMATH
    if scatter > 9.0:
        return _REFERENCE_LOST
    changed = abs(mean_m_s - monitor.former_rate_m_s) > 2.0 * monitor.former_error_m_s
    return _FREQUENCY_JUMPED if changed or not monitor.anomaly_m else _STEPPED


@kernel
def _atomic_limit_m(monitor: Row, span_s: float, interval_s: float) -> float:
    """With what the satellites' errors add, which is much when they are few."""
    limit_s = _ATOMIC_WHITE * math.sqrt(span_s) + _ATOMIC_FLOOR * span_s
    steps = max(span_s / max(interval_s, 5.0), 1.0)
    return LIGHT_SPEED_M_S * limit_s + 2.0 * math.sqrt(monitor.measuring_m2) * steps**0.75


@kernel
def _measure_noise(
    monitor: Row, stability: Row, stated: Noise, rate_m_s: float, span_s: float
) -> float:
    """Set the model's noise. Returns how many times steadier than a poor rubidium the clock is."""
    jitter_m = abs(rate_m_s - monitor.rate_m_s) * min(span_s, stability.interval_s) / math.sqrt(2.0)
    monitor.jitters_m[(monitor.samples - 1) % _JITTERS], monitor.rate_m_s = jitter_m, rate_m_s
    monitor.samples += 1
    count = min(monitor.samples - 1, _JITTERS)
    step_m = max(1.5 * median(monitor.jitters_m[:count].copy(), count), 1e-3) if count else 100.0
    interval_s = min(span_s, stability.interval_s)
    walk_m2_s, margin = (
        step_m**2 / interval_s,
        _atomic_limit_m(monitor, interval_s, interval_s) / step_m,
    )
    bending_m2_s3 = 3.0 * walk_m2_s / (30.0 * interval_s) ** 2
    for octave in range(OCTAVES):
        tau_s = stability.interval_s * (1 << octave)
        if stability.recent_counts[octave] < max(2 << octave, 20) or tau_s > _LONGEST_MODELLED_S:
            break
        allan_m2 = max(0.5 * stability.recent_m2[octave], 1e-6)
        if tau_s <= _LONGEST_JUDGED_S:
            margin = min(margin, _atomic_limit_m(monitor, tau_s, interval_s) / math.sqrt(allan_m2))
        if tau_s < 60.0:
            walk_m2_s = allan_m2 / tau_s
        # What the white noise does not explain; at least a part, since few samples tell.
        bending_m2_s3 = 3.0 * max(allan_m2 - walk_m2_s * tau_s, 0.3 * allan_m2) / tau_s**3
        bending_m2_s3 = min(bending_m2_s3, 3.0 * allan_m2 / (tau_s * max(tau_s, 30.0) ** 2))
    monitor.white_m2 = max(0.5 * (step_m**2 - walk_m2_s * interval_s), 1e-6)
    monitor.noise[0] = max(walk_m2_s, stated[0])
    monitor.noise[1], monitor.noise[2] = stated[1] or bending_m2_s3, stated[2]
    return margin
