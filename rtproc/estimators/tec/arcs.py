"""A satellite's geometry-free phase: the signals that form it, its levelling to code, and ROTI.

    phase TEC = (L1 - L2) / unit + ambiguity,    code TEC = (P2 - P1) / unit + code biases

where a unit is what one TECU puts between the two carriers. Carrier-to-code levelling takes the
weighted mean of code less phase over the arc, as the offset that removes the ambiguity.
"""

import math
from typing import Annotated, NamedTuple

from rtproc.corrections.pair_biases import PairDelays, difference_m, stated_sigma_m
from rtproc.frontend.slips.verdicts import CONTINUOUS, NO_PHASE
from rtproc.gnss.constants import LIGHT_SPEED_M_S, TEC_UNIT_M
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.sampling import TAG_SLACK_NS
from rtproc.gnss.satellites import GALILEO, GLONASS, GPS, PER_SYSTEM, by_system
from rtproc.gnss.signals import ionosphere_factor, signal_index
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Row

RATE_STEP_NS, _RATES, _LEAST_RATES = 30 * SECOND_NS, 10, 5
_SHORTEST_RATE_S, _LONGEST_RATE_S = 19.0, 41.0
"""Data at 20 s gives steps of 20 and 40 s."""


class TecArc(Row):
    started_ns: int
    time_ns: int
    first_signal: int
    second_signal: int
    first_phase: int  # The signals whose phases carry those codes.
    second_phase: int
    unit_m: float  # What one TEC unit puts between the two.
    phase_tecu: float
    offset_tecu: float  # Code less phase, averaged.
    weight: float  # Of that average: one over its variance.
    outliers: int
    # The rate of TEC.
    sample_ns: int
    sample_tecu: float
    steps: Annotated[Ints, _RATES]
    rates_tecu_min: Annotated[Floats, _RATES]
    roti_tecu_min: float
    # The code biases, second less first.
    reviewed_ns: int
    known_tecu: float  # What files or the broadcast say.
    bias: int  # The rest is this one of the bias filter's.
    bias_tecu: float
    bias_variance: float
    calibration: int
    used_ns: int  # When the bias filter last had a sample.


class _Rows(NamedTuple):
    """Of two codes and their phases; -1 for what is missing."""

    first_code: int
    second_code: int
    first_phase: int
    second_phase: int


_UPPER_BAND_HZ = 1.5e9
_GROUP_DELAY_CODES = constant(
    by_system({GPS: signal_index(GPS, "1W"), GLONASS: signal_index(GLONASS, "1P")}, 0), "i8"
)
"""The codes that the broadcast group delays are for; in other systems, the most preferred."""
_CODE_NOISE_M = constant(by_system({GLONASS: 0.65, GALILEO: 0.3}, 0.4))
"""Of the difference of two codes from the zenith."""
_MULTIPATH_MEMORY_S = 60.0
_FIRST_SAMPLE_SHARE = 0.01
"""An arc's first code has passed no test, so it counts for little."""
_PATIENCE_NS = 100 * SECOND_NS
_OUTLIER_SIGMAS, _OUTLIERS_BEFORE_RESTART = 6.0, 3


@kernel
def step_number(time_ns: int) -> int:
    return (time_ns + TAG_SLACK_NS) // RATE_STEP_NS


@kernel
def receiver_bias_m(
    files: PairDelays, satellite: int, first: int, second: int
) -> tuple[float, float, bool]:
    """A file's value or NaN, its sigma, and whether it is the whole bias for this satellite."""
    system, own, is_whole = satellite // PER_SYSTEM, files.in_receiver[satellite], True
    if math.isnan(difference_m(own[first], own[second])):
        own, is_whole = files.in_receiver[system * PER_SYSTEM], system != GLONASS
    return difference_m(own[first], own[second]), stated_sigma_m(own[first], own[second]), is_whole


@kernel
def _has_phase(epoch: EpochTables, obs: int) -> bool:
    return epoch.phases[obs].verdict != NO_PHASE and not math.isnan(epoch.phases[obs].cycles)


@kernel
def _phase_row(epoch: EpochTables, sat: int, obs: int) -> int:
    """The code's own phase, else another on its carrier; -1 if either is missing."""
    if math.isnan(epoch.observations[obs].code_m):
        return -1
    if _has_phase(epoch, obs):
        return obs
    for other in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        is_alike = epoch.observations[other].frequency_hz == epoch.observations[obs].frequency_hz
        if is_alike and _has_phase(epoch, other):
            return other
    return -1


@kernel
def _best_rows(files: PairDelays, epoch: EpochTables, sat: int) -> _Rows:
    """Codes whose biases a file gives come first, then those that the broadcast delays are for."""
    tracked = epoch.satellites[sat]
    system, delays = tracked.satellite // PER_SYSTEM, files.in_satellite[tracked.satellite]
    first_code = second_code = first_phase = second_phase = best_score = -1
    for first in range(tracked.first_row, tracked.end_row):
        for second in range(tracked.first_row, tracked.end_row):
            upper, lower = epoch.observations[first], epoch.observations[second]
            if not upper.frequency_hz > _UPPER_BAND_HZ > lower.frequency_hz:
                continue
            phases = _phase_row(epoch, sat, first), _phase_row(epoch, sat, second)
            in_receiver_m, _, _ = receiver_bias_m(
                files, tracked.satellite, upper.signal, lower.signal
            )
            in_satellite_m = difference_m(delays[upper.signal], delays[lower.signal])
            score = 4 * (not math.isnan(in_satellite_m)) + 2 * (not math.isnan(in_receiver_m))
            score += upper.signal == _GROUP_DELAY_CODES[system]
            if min(phases) >= 0 and score > best_score:
                first_code, second_code, best_score = first, second, score
                first_phase, second_phase = phases
    return _Rows(first_code, second_code, first_phase, second_phase)


@kernel
def _own_rows(arc: TecArc, epoch: EpochTables, sat: int) -> _Rows:
    first_code = second_code = first_phase = second_phase = -1
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        signal = epoch.observations[obs].signal
        if not math.isnan(epoch.observations[obs].code_m):
            first_code = obs if signal == arc.first_signal else first_code
            second_code = obs if signal == arc.second_signal else second_code
        if _has_phase(epoch, obs):
            first_phase = obs if signal == arc.first_phase else first_phase
            second_phase = obs if signal == arc.second_phase else second_phase
    return _Rows(first_code, second_code, first_phase, second_phase)


@kernel
def follow(arc: TecArc, files: PairDelays, epoch: EpochTables, sat: int) -> bool:
    """Extend the arc or start it anew. False if this epoch has nothing for it."""
    rows, time_ns = _own_rows(arc, epoch, sat), epoch.time_ns
    elapsed_s, runs_on = (time_ns - arc.time_ns) * 1e-9, min(rows) >= 0 and arc.time_ns != 0
    if not runs_on and time_ns - arc.time_ns < _PATIENCE_NS:
        return False
    for obs in (rows.first_phase, rows.second_phase):
        runs_on = (
            runs_on
            and epoch.phases[obs].verdict == CONTINUOUS
            and epoch.phases[obs].lock_time_s >= elapsed_s
        )
    # Signals are acquired one by one, so an arc that is still young may move to better ones.
    is_young = time_ns - arc.started_ns < _PATIENCE_NS
    if not runs_on or (is_young and step_number(time_ns) != step_number(arc.time_ns)):
        best = _best_rows(files, epoch, sat)
        if best.first_code < 0:
            return False
        if (
            not runs_on
            or best.first_code != rows.first_code
            or best.second_code != rows.second_code
        ):
            rows = best
            _restart(arc, rows, epoch)

    first_s = (
        epoch.phases[rows.first_phase].cycles / epoch.observations[rows.first_phase].frequency_hz
    )
    second_s = (
        epoch.phases[rows.second_phase].cycles / epoch.observations[rows.second_phase].frequency_hz
    )
    arc.time_ns, arc.phase_tecu = time_ns, LIGHT_SPEED_M_S * (first_s - second_s) / arc.unit_m
    code_m = (
        epoch.observations[rows.second_code].code_m - epoch.observations[rows.first_code].code_m
    )
    _level(arc, epoch, sat, code_m / arc.unit_m, elapsed_s)
    return True


@kernel
def _restart(arc: TecArc, rows: _Rows, epoch: EpochTables) -> None:
    """The rates stay, since a stormy ionosphere is what breaks arcs most."""
    first, second = epoch.observations[rows.first_code], epoch.observations[rows.second_code]
    arc.first_signal, arc.second_signal = first.signal, second.signal
    arc.first_phase = epoch.observations[rows.first_phase].signal
    arc.second_phase = epoch.observations[rows.second_phase].signal
    arc.unit_m = (
        ionosphere_factor(second.frequency_hz) - ionosphere_factor(first.frequency_hz)
    ) * TEC_UNIT_M
    arc.started_ns, arc.weight, arc.bias_variance = epoch.time_ns, 0.0, math.inf
    arc.sample_ns = arc.reviewed_ns = arc.used_ns = arc.outliers = 0


@kernel
def _level(arc: TecArc, epoch: EpochTables, sat: int, code_tecu: float, elapsed_s: float) -> None:
    """Low and weak signals count less, and samples that share their multipath count as one."""
    system, noise_scale = (
        epoch.satellites[sat].satellite // PER_SYSTEM,
        epoch.sights[sat].noise_scale,
    )
    noise_tecu = _CODE_NOISE_M[system] * noise_scale / arc.unit_m
    residual_tecu = code_tecu - arc.phase_tecu - arc.offset_tecu
    if residual_tecu**2 > _OUTLIER_SIGMAS**2 * (noise_tecu**2 + 1.0 / arc.weight):
        arc.outliers += 1
        if arc.outliers <= _OUTLIERS_BEFORE_RESTART:
            return
        arc.weight = 0.0  # A wild first code, or a slip that no test caught.
    share = _FIRST_SAMPLE_SHARE
    if arc.weight:
        share = min(elapsed_s / (_MULTIPATH_MEMORY_S * noise_scale), 1.0)
    weight = share / noise_tecu**2
    arc.weight, arc.outliers = arc.weight + weight, 0
    arc.offset_tecu += residual_tecu * weight / arc.weight


@kernel
def sample_rate(arc: TecArc) -> None:
    """ROTI, after Pi and others (1997): the deviation of the rates over 30 s, within 5 minutes.

    The step is the same at any data rate, since a shorter one sees finer structure and more noise.
    """
    step, elapsed_s = step_number(arc.time_ns), (arc.time_ns - arc.sample_ns) * 1e-9
    if _SHORTEST_RATE_S < elapsed_s < _LONGEST_RATE_S:
        arc.steps[step % _RATES] = step
        arc.rates_tecu_min[step % _RATES] = 60.0 * (arc.phase_tecu - arc.sample_tecu) / elapsed_s
    arc.sample_ns, arc.sample_tecu = arc.time_ns, arc.phase_tecu
    count, total, squares = 0, 0.0, 0.0
    for place in range(_RATES):
        if step - arc.steps[place] < _RATES:
            count += 1
            total += arc.rates_tecu_min[place]
            squares += arc.rates_tecu_min[place] ** 2
    arc.roti_tecu_min = math.nan
    if count >= _LEAST_RATES:
        arc.roti_tecu_min = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
