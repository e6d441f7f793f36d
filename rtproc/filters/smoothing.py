"""Smooths each code with its carrier over the whole pass.

The ionosphere delays code and advances phase, so the phase's step needs twice the ionosphere's
step added. Two frequencies measure that. On one, a model gives the part that comes from the
changing slant, and a second state, the rate of divergence, learns the rest.
"""

import math

from rtproc.filters.carrier import CONTINUOUS, NO_PHASE
from rtproc.filters.slips.forecast import slant
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, ionosphere_factor
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

_STATE = row_type(
    time_ns="i8",
    code_m="f8",
    divergence_m_s="f8",
    code_variance_m2="f8",
    covariance_m2_s="f8",
    divergence_variance_m2_s2="f8",
    noise_factor="f8",
    obliquity="f8",
    outliers="i8",
)

_CODE_NOISE_M, _GLONASS_CODE_NOISE_M = 0.25, 0.45
_MULTIPATH_MEMORY_S = 60.0
"""Samples closer than this share their error, so together they count as one. It is
longer toward the horizon."""
_AMBIGUITY_WALK_M2_S = 1e-8
_DIVERGENCE_M_S = 6e-4
_DIVERGENCE_WALK_M2_S3 = 2e-10
_NOISE_MEMORY_S = 300.0
_PATIENCE_S = 660.0
_OUTLIER_SIGMAS, _OUTLIER_FLOOR_M, _OUTLIERS_BEFORE_RESTART = 6.0, 2.0, 3


class Smoother:
    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._states = sparse_table((SATELLITE_COUNT, SIGNALS_PER_SYSTEM), _STATE)

    def tables(self) -> dict[str, Array]:
        return {"smoothing": self._states}

    def smooth(self, time_ns: int, rows: Array, sky: Array, carriers: Array) -> None:
        """Fill in each row's smoothed code and its variance."""
        _smooth(self._states, self._enabled, time_ns, rows, sky, carriers)


@kernel
def _smooth(
    states: Array, enabled: bool, time_ns: int, rows: Array, sky: Array, carriers: Array
) -> None:
    if carriers[0].code_jump_m:  # Also for the satellites that are in a gap.
        for state in states.ravel():
            state.code_m += carriers[0].code_jump_m
    for view in sky:
        noise_m = (
            _GLONASS_CODE_NOISE_M if view.satellite // PER_SYSTEM == GLONASS else _CODE_NOISE_M
        )
        noise_m2 = (noise_m * view.noise_scale) ** 2
        for index in range(view.first_row, view.end_row):
            state, code_m = states[view.satellite, rows[index].signal], rows[index].code_m
            source = _carrying_row(view, index, state.time_ns, rows, carriers) if enabled else -1
            interval_s = (time_ns - state.time_ns) * 1e-9
            if source < 0 and carriers[index].verdict == NO_PHASE and interval_s < _PATIENCE_S:
                carriers[index].smoothed_m = code_m  # The state waits for the phase to come back.
                carriers[index].smoothed_variance_m2 = noise_m2 * state.noise_factor
                continue
            if source >= 0:
                _predict(state, view, carriers[source], rows[index].frequency_hz, interval_s)
                _update(state, code_m, noise_m2, interval_s, view.noise_scale)
            if source < 0 or state.outliers > _OUTLIERS_BEFORE_RESTART or math.isnan(state.code_m):
                _restart(state, view, code_m, noise_m2, interval_s)
            state.time_ns, state.obliquity = time_ns, view.obliquity
            carriers[index].smoothed_m = math.nan if math.isnan(code_m) else state.code_m
            carriers[index].smoothed_variance_m2 = min(
                state.code_variance_m2, noise_m2 * state.noise_factor
            )


@kernel
def _carrying_row(view: Row, index: int, since_ns: int, rows: Array, carriers: Array) -> int:
    """The row's own phase if it is continuous since then, else another on its carrier, or -1."""
    if carriers[index].verdict == CONTINUOUS and carriers[index].since_ns == since_ns:
        return index
    for other in range(view.first_row, view.end_row):
        continuous = carriers[other].verdict == CONTINUOUS and carriers[other].since_ns == since_ns
        if continuous and rows[other].frequency_hz == rows[index].frequency_hz:
            return other
    return -1


@kernel
def _restart(state: Row, view: Row, code_m: float, noise_m2: float, interval_s: float) -> None:
    if interval_s > _NOISE_MEMORY_S:
        state.noise_factor = 1.0
    state.code_m, state.code_variance_m2, state.outliers = code_m, noise_m2 * state.noise_factor, -1
    state.divergence_m_s = state.covariance_m2_s = 0.0
    state.divergence_variance_m2_s2 = (_DIVERGENCE_M_S * slant(view)) ** 2


@kernel
def _predict(state: Row, view: Row, carrier: Row, frequency_hz: float, interval_s: float) -> None:
    ionosphere_step_m = carrier.ionosphere_step_m
    if math.isnan(ionosphere_step_m):
        delay_m = view.klobuchar_m if math.isnan(view.grid_delay_m) else view.grid_delay_m
        ionosphere_step_m = delay_m * (1.0 - state.obliquity / view.obliquity)
        ionosphere_step_m = 0.0 if math.isnan(ionosphere_step_m) else ionosphere_step_m
        state.code_m += state.divergence_m_s * interval_s
        spread_m2_s = state.divergence_variance_m2_s2 * interval_s
        state.code_variance_m2 += (2.0 * state.covariance_m2_s + spread_m2_s) * interval_s
        state.covariance_m2_s += spread_m2_s
        state.divergence_variance_m2_s2 += _DIVERGENCE_WALK_M2_S3 * slant(view) ** 2 * interval_s
    state.code_m += carrier.step_m
    state.code_m += 2.0 * ionosphere_factor(frequency_hz) * ionosphere_step_m
    state.code_variance_m2 += _AMBIGUITY_WALK_M2_S * interval_s


@kernel
def _update(state: Row, code_m: float, noise_m2: float, interval_s: float, scale: float) -> None:
    innovation_m = code_m - state.code_m
    if math.isnan(innovation_m):
        return
    sharing = max(_MULTIPATH_MEMORY_S * scale / interval_s, 1.0)
    variance_m2 = noise_m2 * state.noise_factor
    expected_m2 = variance_m2 + min(state.code_variance_m2, variance_m2)
    if state.outliers < 0:  # Only now is it known how many samples the first one shares with.
        state.code_variance_m2 += (sharing - 1.0) * variance_m2
    ratio = min(innovation_m**2 / expected_m2, _OUTLIER_SIGMAS**2)
    gain = min(interval_s / _NOISE_MEMORY_S * 4.0, 0.05)
    state.noise_factor = max(state.noise_factor * (1.0 + gain * (ratio - 1.0)), 0.5)
    if abs(innovation_m) > _OUTLIER_SIGMAS * math.sqrt(expected_m2) + _OUTLIER_FLOOR_M:
        # A wild first sample, or a step that no test caught, must not be carried on.
        state.outliers = _OUTLIERS_BEFORE_RESTART + 1 if state.outliers < 0 else state.outliers + 1
        return
    state.outliers = 0
    total_m2 = state.code_variance_m2 + sharing * variance_m2
    code_gain, divergence_gain = state.code_variance_m2 / total_m2, state.covariance_m2_s / total_m2
    state.code_m += code_gain * innovation_m
    state.divergence_m_s += divergence_gain * innovation_m
    state.divergence_variance_m2_s2 -= divergence_gain * state.covariance_m2_s
    state.covariance_m2_s *= 1.0 - code_gain
    state.code_variance_m2 *= 1.0 - code_gain
