"""Each phase's residual against its track, and what a satellite's residuals say together."""

import math

from rtproc.frontend.slips.state import LONGEST_GAP_NS, SlipState
from rtproc.frontend.slips.verdicts import CONTINUOUS, GAP, NO_CAUSE, OUTLIERS, RESET, UNDECIDED
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.observations import Observation
from rtproc.gnss.satellites import PER_SYSTEM, SBAS
from rtproc.gnss.signals import LEAST_BAND_SEPARATION_HZ, ionosphere_factor
from rtproc.numerics.jit import kernel

LIMIT_SIGMAS = 4.0
"""Of the plain tests that stand beside the integer search."""
CORRELATED_NOISE_FACTOR = 1.6
"""The geometry-free ionosphere shares the first phase's noise. In a range that is corrected with
it, its variance therefore counts (f1 / f2)^2 times, which is 1.65 for L1 and L2."""


@kernel
def can_pair(first: Observation, second: Observation) -> bool:
    """Whether two signals measure the ionosphere. A transponder's carriers are not coherent."""
    is_apart = abs(first.frequency_hz - second.frequency_hz) > LEAST_BAND_SEPARATION_HZ
    return is_apart and first.satellite // PER_SYSTEM != SBAS


@kernel
def form_residuals(slips: SlipState, epoch: EpochTables, sat: int) -> None:
    """Give each phase that can be tested its residual, which still holds the range's step."""
    tracked = epoch.satellites[sat]
    track = slips.tracks[tracked.satellite]
    ionosphere_m = track.ionosphere_m + slips.predictions[sat].ionosphere_step_m
    for obs in range(tracked.first_row, tracked.end_row):
        observation, phase = epoch.observations[obs], epoch.phases[obs]
        arc = slips.arcs[tracked.satellite, observation.signal]
        if phase.verdict != UNDECIDED:
            continue
        if arc.outliers:
            phase.onset_ns, phase.cause = arc.onset_ns, phase.cause or OUTLIERS
        has_expired = epoch.time_ns - arc.good_ns > LONGEST_GAP_NS
        lacks_ambiguity = has_expired or arc.good_ns < track.ambiguities_ns
        is_incoherent = tracked.satellite // PER_SYSTEM == SBAS and obs > tracked.first_row
        if lacks_ambiguity and math.isnan(observation.lock_time_s):  # Then nothing vouches for it.
            phase.cause = phase.cause or GAP
        if lacks_ambiguity and phase.cause == OUTLIERS and not has_expired:
            arc.clean_steps = 0  # It cannot be joined up, but the burst's end is still awaited.
        elif lacks_ambiguity or is_incoherent:
            phase.verdict = RESET if phase.cause else CONTINUOUS
            continue
        phase_m = (
            (phase.measured_cycles - arc.repair_cycles) * LIGHT_SPEED_M_S / observation.frequency_hz
        )
        phase.residual_m = phase_m - arc.ambiguity_m - track.range_m
        phase.residual_m += ionosphere_factor(observation.frequency_hz) * ionosphere_m


@kernel
def leading_phases(epoch: EpochTables, sat: int, tolerated_cause: int) -> tuple[int, int]:
    """The most preferred phase that runs on or may, and that on another band; -1 for none."""
    first = -1
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        phase = epoch.phases[obs]
        may_run_on = phase.verdict == UNDECIDED and phase.cause in (NO_CAUSE, tolerated_cause)
        if (may_run_on or phase.verdict == CONTINUOUS) and not math.isnan(phase.residual_m):
            if first < 0:
                first = obs
            elif can_pair(epoch.observations[first], epoch.observations[obs]):
                return first, obs
    return first, -1


@kernel
def ionosphere_residual(
    epoch: EpochTables, first: int, second: int, phase_variance_m2: float
) -> tuple[float, float]:
    """By the geometry-free phase (Kosarev, 2016, 2.60-2.62); and the variance of its noise."""
    spread = ionosphere_factor(epoch.observations[second].frequency_hz)
    spread -= ionosphere_factor(epoch.observations[first].frequency_hz)
    residual_m = (epoch.phases[first].residual_m - epoch.phases[second].residual_m) / spread
    return residual_m, 2.0 * phase_variance_m2 / spread**2


@kernel
def form_range_step(slips: SlipState, epoch: EpochTables, sat: int, tolerated_cause: int) -> None:
    """Its range-step residual for the receiver's solution, unless its bands disagree."""
    prediction, step = slips.predictions[sat], slips.range_steps[sat]
    step.residual_m, step.millisecond_m = math.nan, 0.0
    if not math.isnan(prediction.model_step_m):
        step.millisecond_m = 1e-3 * prediction.model_step_m / prediction.interval_s
    first, second = leading_phases(epoch, sat, tolerated_cause)
    if first < 0:
        return
    factor = ionosphere_factor(epoch.observations[first].frequency_hz)
    residual_m, ionosphere_m2 = epoch.phases[first].residual_m, prediction.ionosphere_variance_m2
    if second >= 0 and not prediction.is_single_band:
        measured_m, noise_m2 = ionosphere_residual(
            epoch, first, second, prediction.phase_variance_m2
        )
        are_accepted = epoch.phases[first].verdict == epoch.phases[second].verdict == CONTINUOUS
        if measured_m**2 > LIMIT_SIGMAS**2 * (noise_m2 + ionosphere_m2) and not are_accepted:
            return
        gain = ionosphere_m2 / (ionosphere_m2 + noise_m2)
        residual_m += factor * gain * measured_m
        ionosphere_m2 = CORRELATED_NOISE_FACTOR * gain * noise_m2
    trend = slips.tracks[epoch.satellites[sat].satellite].range_trend
    step.residual_m = residual_m - prediction.model_step_m - trend.rate_m_s * prediction.interval_s
    step.variance_m2 = (
        prediction.model_variance_m2 + prediction.phase_variance_m2 + factor**2 * ionosphere_m2
    )
