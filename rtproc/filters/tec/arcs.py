"""A satellite's geometry-free phase: the signals that form it, its level, and how it fluctuates."""

import math

from rtproc.corrections.pair_biases import IN_RECEIVER, IN_SATELLITE, difference_m, stated_sigma_m
from rtproc.filters.carrier import CONTINUOUS, NO_PHASE
from rtproc.gnss.constants import LIGHT_SPEED_M_S, TEC_UNIT_M
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.signals import ionosphere_factor, signal_index
from rtproc.gnss.time import MILLISECOND_NS, SECOND_NS
from rtproc.numerics.arrays import Array, Row, constant, row_type
from rtproc.numerics.jit import kernel

RATE_STEP_NS, _RATES, _LEAST_RATES = 30 * SECOND_NS, 10, 5
ARC = row_type(
    started_ns="i8",
    time_ns="i8",
    first_signal="i8",
    second_signal="i8",
    first_phase="i8",  # The signals whose phases carry those codes.
    second_phase="i8",
    unit_m="f8",  # What one TEC unit puts between the two.
    phase_tecu="f8",
    level_tecu="f8",  # Code less phase, averaged.
    weight="f8",  # Of that average: one over its variance.
    outliers="i8",
    # The rate of TEC.
    sample_ns="i8",
    sample_tecu="f8",
    steps=("i8", _RATES),
    rates_tecu_min=("f8", _RATES),
    roti_tecu_min="f8",
    # The code biases, second less first.
    reviewed_ns="i8",
    known_tecu="f8",  # What files or the broadcast say.
    place="i8",  # Of the rest, in the bias filter.
    key="i8",
    bias_tecu="f8",
    bias_variance="f8",
    calibration="i8",
    used_ns="i8",  # When the bias filter last had a sample.
)

_UPPER_BAND_HZ = 1.5e9
_P_CODES = constant([signal_index(GPS, "1W"), signal_index(GLONASS, "1P"), 0, 0], "i8")
_CODE_NOISE_M = constant([0.4, 0.65, 0.3, 0.4])
"""Of the difference of two codes from the zenith, by system."""
_MULTIPATH_MEMORY_S = 60.0
_PATIENCE_NS = 100 * SECOND_NS
_OUTLIER_SIGMAS, _OUTLIERS_BEFORE_RESTART = 6.0, 3
TAG_SLACK_NS = 20 * MILLISECOND_NS

_Rows = tuple[int, int, int, int]
"""Of two codes and their phases; -1 for what is missing."""


@kernel
def step_number(time_ns: int) -> int:
    return (time_ns + TAG_SLACK_NS) // RATE_STEP_NS


@kernel
def receiver_bias_m(
    files: Array, satellite: int, first: int, second: int
) -> tuple[float, float, bool]:
    """A file's value or NaN, its sigma, and whether it is the whole bias for this satellite."""
    system, own, is_whole = satellite // PER_SYSTEM, files[IN_RECEIVER, satellite], True
    if math.isnan(difference_m(own[first], own[second])):
        own, is_whole = files[IN_RECEIVER, system * PER_SYSTEM], system != GLONASS
    return difference_m(own[first], own[second]), stated_sigma_m(own[first], own[second]), is_whole


@kernel
def _has_phase(row: Row, carrier: Row) -> bool:
    return carrier.verdict != NO_PHASE and not math.isnan(row.phase_cycles)


@kernel
def _phase_row(view: Row, index: int, rows: Array, carriers: Array) -> int:
    """The code's own phase, else another on its carrier; -1 if either is missing."""
    if math.isnan(rows[index].code_m):
        return -1
    if _has_phase(rows[index], carriers[index]):
        return index
    for other in range(view.first_row, view.end_row):
        is_alike = rows[other].frequency_hz == rows[index].frequency_hz
        if is_alike and _has_phase(rows[other], carriers[other]):
            return other
    return -1


@kernel
def _best_rows(files: Array, view: Row, rows: Array, carriers: Array) -> _Rows:
    """Codes whose biases a file gives come first, then those that the broadcast delays are for."""
    system, delays = view.satellite // PER_SYSTEM, files[IN_SATELLITE, view.satellite]
    best, best_score = (-1, -1, -1, -1), -1
    for first in range(view.first_row, view.end_row):
        for second in range(view.first_row, view.end_row):
            one, other = rows[first], rows[second]
            if not one.frequency_hz > _UPPER_BAND_HZ > other.frequency_hz:
                continue
            phases = (
                _phase_row(view, first, rows, carriers),
                _phase_row(view, second, rows, carriers),
            )
            in_receiver_m = receiver_bias_m(files, view.satellite, one.signal, other.signal)[0]
            in_satellite_m = difference_m(delays[one.signal], delays[other.signal])
            score = 4 * (not math.isnan(in_satellite_m)) + 2 * (not math.isnan(in_receiver_m))
            score += one.signal == _P_CODES[system]
            if min(phases) >= 0 and score > best_score:
                best, best_score = (first, second, phases[0], phases[1]), score
    return best


@kernel
def _own_rows(arc: Row, view: Row, rows: Array, carriers: Array) -> _Rows:
    first = second = first_phase = second_phase = -1
    for index in range(view.first_row, view.end_row):
        signal = rows[index].signal
        if not math.isnan(rows[index].code_m):
            first = index if signal == arc.first_signal else first
            second = index if signal == arc.second_signal else second
        if _has_phase(rows[index], carriers[index]):
            first_phase = index if signal == arc.first_phase else first_phase
            second_phase = index if signal == arc.second_phase else second_phase
    return first, second, first_phase, second_phase


@kernel
def follow(arc: Row, files: Array, time_ns: int, view: Row, rows: Array, carriers: Array) -> bool:
    """Extend the arc or start it anew. False if this epoch has nothing for it."""
    own, elapsed_s = _own_rows(arc, view, rows, carriers), (time_ns - arc.time_ns) * 1e-9
    runs_on = min(own) >= 0 and arc.time_ns != 0
    if not runs_on and time_ns - arc.time_ns < _PATIENCE_NS:
        return False
    for index in own[2:]:
        runs_on = runs_on and carriers[index].verdict == CONTINUOUS
        runs_on = runs_on and rows[index].lock_time_s >= elapsed_s
    # Signals are acquired one by one, so an arc that is still young may move to better ones.
    is_young = time_ns - arc.started_ns < _PATIENCE_NS
    if not runs_on or (is_young and step_number(time_ns) != step_number(arc.time_ns)):
        best = _best_rows(files, view, rows, carriers)
        if best[0] < 0:
            return False
        if not runs_on or best[:2] != own[:2]:
            own = best
            _restart(arc, time_ns, own, rows)
    one, other = rows[own[2]], rows[own[3]]
    cycles_s = one.phase_cycles / one.frequency_hz - other.phase_cycles / other.frequency_hz
    arc.time_ns, arc.phase_tecu = time_ns, LIGHT_SPEED_M_S * cycles_s / arc.unit_m
    _level(arc, view, (rows[own[1]].code_m - rows[own[0]].code_m) / arc.unit_m, elapsed_s)
    return True


@kernel
def _restart(arc: Row, time_ns: int, own: _Rows, rows: Array) -> None:
    """The rates stay, since a stormy ionosphere is what breaks arcs most."""
    first, second = rows[own[0]], rows[own[1]]
    factor = ionosphere_factor(second.frequency_hz) - ionosphere_factor(first.frequency_hz)
    arc.first_signal, arc.second_signal = first.signal, second.signal
    arc.first_phase, arc.second_phase = rows[own[2]].signal, rows[own[3]].signal
    arc.unit_m, arc.weight, arc.bias_variance = factor * TEC_UNIT_M, 0.0, math.inf
    arc.started_ns = time_ns
    arc.sample_ns = arc.reviewed_ns = arc.used_ns = arc.outliers = 0


@kernel
def _level(arc: Row, view: Row, code_tecu: float, elapsed_s: float) -> None:
    """Low and weak signals count less, and samples that share their multipath count as one."""
    noise_tecu = _CODE_NOISE_M[view.satellite // PER_SYSTEM] * view.noise_scale / arc.unit_m
    misfit_tecu = code_tecu - arc.phase_tecu - arc.level_tecu
    if misfit_tecu**2 > _OUTLIER_SIGMAS**2 * (noise_tecu**2 + 1.0 / arc.weight):
        arc.outliers += 1
        if arc.outliers <= _OUTLIERS_BEFORE_RESTART:
            return
        arc.weight = 0.0  # A wild first code, or a slip that no test caught.
    share = min(elapsed_s / (_MULTIPATH_MEMORY_S * view.noise_scale), 1.0) if arc.weight else 0.01
    weight = share / noise_tecu**2
    arc.weight, arc.outliers = arc.weight + weight, 0
    arc.level_tecu += misfit_tecu * weight / arc.weight


@kernel
def sample_rate(arc: Row) -> None:
    """ROTI, after Pi and others (1997): the deviation of the rates over 30 s, within 5 minutes.

    The step is the same at any data rate, since a shorter one sees finer structure and more noise.
    """
    step, elapsed_s = step_number(arc.time_ns), (arc.time_ns - arc.sample_ns) * 1e-9
    if 19.0 < elapsed_s < 41.0:
        arc.steps[step % _RATES] = step
        arc.rates_tecu_min[step % _RATES] = 60.0 * (arc.phase_tecu - arc.sample_tecu) / elapsed_s
    arc.sample_ns, arc.sample_tecu = arc.time_ns, arc.phase_tecu
    count, total, squares = 0, 0.0, 0.0
    for place in range(_RATES):
        if step - arc.steps[place] < _RATES:
            rate = arc.rates_tecu_min[place]
            count, total, squares = count + 1, total + rate, squares + rate**2
    arc.roti_tecu_min = math.nan
    if count >= _LEAST_RATES:
        arc.roti_tecu_min = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
