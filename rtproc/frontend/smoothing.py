"""Smooths each code with its carrier over the whole pass (Isaev and Podkorytov, 2019, 8-9).

Each signal has a Kalman filter with two states: its code P, and the rate d at which code and
carrier diverge. The ionosphere I delays the code and advances the phase L, so from epoch to epoch

    P(k) = P(k-1) + [L(k) - L(k-1)] + 2 [I(k) - I(k-1)]

and the measurement is the raw code. Two frequencies measure the step of I, and d has no part. On
one, a model gives the part that comes from the changing slant, and d learns the rest.
"""

import math

from rtproc.frontend.line_of_sight import modelled_ionosphere_m, obliquity_or_middling
from rtproc.frontend.slips.verdicts import CONTINUOUS, NO_PHASE
from rtproc.gnss.epoch_tables import EpochTables, LineOfSight
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, ionosphere_factor
from rtproc.gnss.stored_state import SATELLITES, SIGNALS, StoredState, StoredTable
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, Table2D, sparse_table_2d


class _Filter(Row):
    time_ns: int
    code_m: float
    divergence_m_s: float
    code_variance_m2: float
    covariance_m2_s: float
    divergence_variance_m2_s2: float
    noise_factor: float  # Measured over assumed variance of the raw code.
    drift_m: float  # The running mean of the innovations.
    obliquity: float
    outliers: int  # In a row; or _JUST_STARTED.


_JUST_STARTED = -1
_CODE_NOISE_M, _GLONASS_CODE_NOISE_M = 0.25, 0.45
"""From the zenith. GLONASS's chips are twice as long. The noise factor corrects both."""
_STATED_SIGMA_FACTOR = 1.5
"""The codes of u-blox receivers scatter by this much more than they state."""
_MULTIPATH_MEMORY_S = 60.0
"""Samples closer than this share their error, so together they count as one. It is
longer toward the horizon."""
_AMBIGUITY_WALK_M2_S = 1e-8
"""6 mm in an hour, so that the oldest samples of a pass slowly lose their weight."""
_DIVERGENCE_M_S, _DIVERGENCE_WALK_M2_S3 = 6e-4, 2e-10
"""Empirical, at the zenith: 2 m an hour, and a rate that changes by as much in half an hour."""
_NOISE_MEMORY_S, _LARGEST_NOISE_GAIN, _LEAST_NOISE_FACTOR = 300.0, 0.05, 0.5
"""The noise factor follows the innovations with a quarter of this memory, or 20 samples."""
_DRIFT_MEMORY_S, _LARGEST_DRIFT_GAIN, _DRIFT_SIGMAS = 20.0, 0.25, 4.0
"""A code that leaves its carrier slowly raises the noise factor, and so is never an outlier. The
mean of its innovations finds it."""
_PATIENCE_S = 660.0
"""As long as slip control can bridge a gap."""
_OUTLIER_SIGMAS, _OUTLIER_FLOOR_M, _OUTLIERS_BEFORE_RESTART = 6.0, 2.0, 3


class Smoother:
    def __init__(self, tables: Ref[EpochTables], enabled: bool) -> None:
        self._tables, self._enabled = tables, enabled
        self._filters = sparse_table_2d(_Filter, (SATELLITE_COUNT, SIGNALS_PER_SYSTEM))

    def stored_state(self) -> StoredState:
        return {"smoothing": StoredTable(self._filters, (SATELLITES, SIGNALS))}

    def smooth(self) -> None:
        _smooth(self._filters, self._enabled, self._tables)


@kernel
def _smooth(filters: Table2D[_Filter], enabled: bool, tables: Ref[EpochTables]) -> None:
    epoch = tables[0]
    jump_m = epoch.motion.code_jump_m - epoch.motion.phase_jump_m
    if jump_m:
        _follow_jump(filters, jump_m)
    for sat in range(epoch.satellite_count):
        tracked = epoch.satellites[sat]
        for obs in range(tracked.first_row, tracked.end_row):
            state = filters[tracked.satellite, epoch.observations[obs].signal]
            carrier = _carrying_row(epoch, sat, obs, state.time_ns) if enabled else -1
            _smooth_signal(state, epoch, sat, obs, carrier)


@kernel
def _follow_jump(filters: Table2D[_Filter], jump_m: float) -> None:
    """A clock jump that the code took and the phase did not, also for signals that are in a gap."""
    for satellite in range(SATELLITE_COUNT):
        for state in filters[satellite]:
            if state.time_ns:
                state.code_m += jump_m


@kernel
def _carrying_row(epoch: EpochTables, sat: int, obs: int, since_ns: int) -> int:
    """The code's own phase if it is continuous since then, else another on its carrier, or -1."""
    if epoch.phases[obs].verdict == CONTINUOUS and epoch.phases[obs].since_ns == since_ns:
        return obs
    for other in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        phase = epoch.phases[other]
        is_alike = epoch.observations[other].frequency_hz == epoch.observations[obs].frequency_hz
        if is_alike and phase.verdict == CONTINUOUS and phase.since_ns == since_ns:
            return other
    return -1


@kernel
def _smooth_signal(state: _Filter, epoch: EpochTables, sat: int, obs: int, carrier: int) -> None:
    """`carrier` is the row of the phase that carries the code from its last epoch, or -1."""
    sight, code_m, smoothed = epoch.sights[sat], epoch.observations[obs].code_m, epoch.codes[obs]
    is_glonass = epoch.satellites[sat].satellite // PER_SYSTEM == GLONASS
    noise_m2 = ((_GLONASS_CODE_NOISE_M if is_glonass else _CODE_NOISE_M) * sight.noise_scale) ** 2
    stated_m2 = (_STATED_SIGMA_FACTOR * epoch.observations[obs].code_sigma_m) ** 2
    noise_m2 = stated_m2 if stated_m2 > noise_m2 else noise_m2
    interval_s = (epoch.time_ns - state.time_ns) * 1e-9
    if carrier < 0 and epoch.phases[obs].verdict == NO_PHASE and interval_s < _PATIENCE_S:
        smoothed.code_m = code_m  # The state waits for the phase to come back.
        smoothed.variance_m2 = smoothed.raw_variance_m2 = noise_m2 * (state.noise_factor or 1.0)
        return
    if carrier >= 0:
        _predict(state, epoch, sat, carrier, interval_s)
        _update(state, code_m, noise_m2, interval_s, sight.noise_scale)
    if carrier < 0 or state.outliers > _OUTLIERS_BEFORE_RESTART or math.isnan(state.code_m):
        _restart(state, sight, code_m, noise_m2, interval_s)
    state.time_ns, state.obliquity = epoch.time_ns, sight.obliquity
    smoothed.code_m = math.nan if math.isnan(code_m) else state.code_m
    smoothed.raw_variance_m2 = noise_m2 * state.noise_factor
    smoothed.variance_m2 = min(state.code_variance_m2, smoothed.raw_variance_m2)


@kernel
def _restart(
    state: _Filter, sight: LineOfSight, code_m: float, noise_m2: float, interval_s: float
) -> None:
    if interval_s > _NOISE_MEMORY_S:
        state.noise_factor = 1.0
    state.code_m, state.code_variance_m2 = code_m, noise_m2 * state.noise_factor
    state.outliers, state.drift_m = _JUST_STARTED, 0.0
    state.divergence_m_s = state.covariance_m2_s = 0.0
    state.divergence_variance_m2_s2 = (_DIVERGENCE_M_S * obliquity_or_middling(sight)) ** 2


@kernel
def _predict(state: _Filter, epoch: EpochTables, sat: int, carrier: int, interval_s: float) -> None:
    sight, phase = epoch.sights[sat], epoch.phases[carrier]
    ionosphere_step_m = phase.ionosphere_step_m
    if math.isnan(ionosphere_step_m):
        ionosphere_step_m = modelled_ionosphere_m(epoch, sat) * (
            1.0 - state.obliquity / sight.obliquity
        )
        ionosphere_step_m = 0.0 if math.isnan(ionosphere_step_m) else ionosphere_step_m
        state.code_m += state.divergence_m_s * interval_s
        spread_m2_s = state.divergence_variance_m2_s2 * interval_s
        state.code_variance_m2 += (2.0 * state.covariance_m2_s + spread_m2_s) * interval_s
        state.covariance_m2_s += spread_m2_s
        state.divergence_variance_m2_s2 += (
            _DIVERGENCE_WALK_M2_S3 * obliquity_or_middling(sight) ** 2 * interval_s
        )
    state.code_m += phase.step_m
    state.code_m += (
        2.0 * ionosphere_factor(epoch.observations[carrier].frequency_hz) * ionosphere_step_m
    )
    state.code_variance_m2 += _AMBIGUITY_WALK_M2_S * interval_s


@kernel
def _update(
    state: _Filter, code_m: float, noise_m2: float, interval_s: float, noise_scale: float
) -> None:
    innovation_m = code_m - state.code_m
    if math.isnan(innovation_m):
        return
    correlated_samples = max(_MULTIPATH_MEMORY_S * noise_scale / interval_s, 1.0)
    variance_m2 = noise_m2 * state.noise_factor
    expected_m2 = variance_m2 + min(state.code_variance_m2, variance_m2)
    is_second_sample = state.outliers == _JUST_STARTED
    if is_second_sample:  # Only now is it known how many samples the first one shares with.
        state.code_variance_m2 += (correlated_samples - 1.0) * variance_m2

    ratio = min(innovation_m**2 / expected_m2, _OUTLIER_SIGMAS**2)
    gain = min(interval_s / _NOISE_MEMORY_S * 4.0, _LARGEST_NOISE_GAIN)
    state.noise_factor = max(state.noise_factor * (1.0 + gain * (ratio - 1.0)), _LEAST_NOISE_FACTOR)
    if abs(innovation_m) > _OUTLIER_SIGMAS * math.sqrt(expected_m2) + _OUTLIER_FLOOR_M:
        # A wild first sample, or a step that no test caught, must not be carried on.
        state.outliers = _OUTLIERS_BEFORE_RESTART + 1 if is_second_sample else state.outliers + 1
        return

    state.drift_m += min(interval_s / _DRIFT_MEMORY_S, _LARGEST_DRIFT_GAIN) * (
        innovation_m - state.drift_m
    )
    has_drifted = abs(state.drift_m) > _DRIFT_SIGMAS * math.sqrt(noise_m2) + _OUTLIER_FLOOR_M
    state.outliers = _OUTLIERS_BEFORE_RESTART + 1 if has_drifted else 0
    total_m2 = state.code_variance_m2 + correlated_samples * variance_m2
    code_gain, divergence_gain = state.code_variance_m2 / total_m2, state.covariance_m2_s / total_m2
    state.code_m += code_gain * innovation_m
    state.divergence_m_s += divergence_gain * innovation_m
    state.divergence_variance_m2_s2 -= divergence_gain * state.covariance_m2_s
    state.covariance_m2_s *= 1.0 - code_gain
    state.code_variance_m2 *= 1.0 - code_gain
