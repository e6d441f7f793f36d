"""What the receiver itself says of each phase, and the flags that follow from the verdicts."""

import math

from rtproc.frontend.slips import verdicts
from rtproc.frontend.slips.state import NEW_PASS_NS, Arc, SlipState
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables, Phase
from rtproc.gnss.observations import (
    HALF_CYCLE_SUBTRACTED,
    HALF_CYCLE_UNRESOLVED,
    LOSS_OF_LOCK,
    Observation,
)
from rtproc.numerics.jit import kernel

NOISIEST_USED_CYCLES = 0.022
"""Between 5 and 6 of u-blox's steps of 0.004 cycles. `engine/noisy_phases.py` says why."""
LOCK_RESOLUTION = 0.95
"""The finest RTCM indicator rounds a lock time down by up to 1/32."""
GAP_INTERVALS = 2.5
"""One missing epoch is no gap, and two are."""
_SHORT_GAP_S = 10.0


@kernel
def is_noisy(observation: Observation) -> bool:
    return observation.phase_sigma_cycles > NOISIEST_USED_CYCLES


@kernel
def link_phases(slips: SlipState, epoch: EpochTables) -> None:
    """Give each phase its first verdict, and its step as measured."""
    for obs in range(epoch.observation_count):
        observation, phase = epoch.observations[obs], epoch.phases[obs]
        arc = slips.arcs[observation.satellite, observation.signal]
        phase.measured_cycles = math.nan if is_noisy(observation) else observation.phase_cycles
        phase.since_ns, phase.onset_ns = arc.seen_ns, epoch.time_ns
        phase.ionosphere_step_m = phase.residual_m = phase.noise_m = math.nan
        phase.slip_cycles = 0.0
        phase.step_m = (
            phase.measured_cycles * LIGHT_SPEED_M_S / observation.frequency_hz - arc.phase_m
        )
        if math.isnan(phase.step_m):
            phase.verdict, phase.cause = verdicts.NO_PHASE, verdicts.NO_CAUSE
            arc.indicators |= observation.indicators & LOSS_OF_LOCK  # It holds for the next phase.
        else:
            phase.verdict, phase.cause = _verdict(
                observation, arc, epoch.time_ns, slips.receiver.interval_s
            )


@kernel
def _verdict(
    observation: Observation, arc: Arc, time_ns: int, interval_s: float
) -> tuple[int, int]:
    if arc.seen_ns == 0:
        return verdicts.NEW_ARC, verdicts.NO_CAUSE
    if time_ns - arc.seen_ns > NEW_PASS_NS or observation.frequency_hz != arc.frequency_hz:
        return verdicts.RESTARTED, verdicts.NO_CAUSE

    gap_s, lock_time_s = (time_ns - arc.seen_ns) * 1e-9, observation.lock_time_s
    cause = verdicts.NO_CAUSE
    if (observation.indicators | arc.indicators) & LOSS_OF_LOCK:
        cause = verdicts.LOST_LOCK
    elif lock_time_s < arc.lock_time_s or lock_time_s < LOCK_RESOLUTION * gap_s:
        if arc.started_ns == arc.seen_ns and not lock_time_s < arc.lock_time_s:
            return verdicts.RESTARTED, verdicts.NO_CAUSE
        cause = verdicts.LOST_LOCK
    elif math.isnan(lock_time_s) and gap_s > max(_SHORT_GAP_S, GAP_INTERVALS * interval_s):
        cause = verdicts.GAP

    if observation.indicators & HALF_CYCLE_UNRESOLVED:
        return verdicts.RESET if cause else verdicts.NO_PHASE, cause
    if arc.half_cycle_epochs:  # On one epoch the flag marks a slip; on more, a doubtful span.
        marks_slip = arc.half_cycle_epochs == 1 and arc.started_ns < arc.seen_ns
        return verdicts.UNDECIDED if marks_slip else verdicts.RESET, verdicts.HALF_CYCLE
    if (observation.indicators ^ arc.indicators) & HALF_CYCLE_SUBTRACTED:
        cause = verdicts.HALF_CYCLE
    return verdicts.UNDECIDED, cause


@kernel
def extend_arcs(slips: SlipState, epoch: EpochTables) -> int:
    """Remember the epoch, and give each phase its repair and flags. Counts those with a cause."""
    count = 0
    for obs in range(epoch.observation_count):
        observation, phase = epoch.observations[obs], epoch.phases[obs]
        phase.cycles, phase.indicators = phase.measured_cycles, observation.indicators
        phase.lock_time_s = phase.unrepaired_lock_time_s = observation.lock_time_s
        if math.isnan(phase.measured_cycles + observation.frequency_hz):
            continue
        arc = slips.arcs[observation.satellite, observation.signal]
        _remember(epoch.time_ns, observation, arc)
        _flag(epoch.time_ns, phase, arc)
        if slips.is_resuming and phase.slip_cycles:  # The last run may have published a reset.
            phase.indicators |= LOSS_OF_LOCK
            arc.started_ns = epoch.time_ns
        is_outlier = phase.verdict == verdicts.NO_PHASE and phase.cause != verdicts.NO_CAUSE
        phase.cycles = math.nan if is_outlier else phase.measured_cycles - arc.repair_cycles
        phase.lock_time_s = (epoch.time_ns - arc.started_ns) * 1e-9
        phase.unrepaired_lock_time_s = (epoch.time_ns - arc.unbroken_ns) * 1e-9
        count += phase.cause != verdicts.NO_CAUSE
    return count


@kernel
def _remember(time_ns: int, observation: Observation, arc: Arc) -> None:
    wavelength_m = LIGHT_SPEED_M_S / observation.frequency_hz
    arc.seen_ns, arc.indicators = time_ns, observation.indicators & ~LOSS_OF_LOCK
    arc.frequency_hz, arc.phase_m = (
        observation.frequency_hz,
        observation.phase_cycles * wavelength_m,
    )
    arc.range_rate_m_s = -observation.doppler_hz * wavelength_m
    arc.code_m, arc.lock_time_s = observation.code_m, observation.lock_time_s
    is_unresolved = observation.indicators & HALF_CYCLE_UNRESOLVED
    arc.half_cycle_epochs = arc.half_cycle_epochs + 1 if is_unresolved else 0


@kernel
def _flag(time_ns: int, phase: Phase, arc: Arc) -> None:
    if phase.verdict == verdicts.NEW_ARC:
        locked_ns = int(arc.lock_time_s * 1e9) if arc.lock_time_s > 0.0 else 0
        arc.started_ns = arc.unbroken_ns = time_ns - locked_ns
    elif phase.verdict == verdicts.RESTARTED or phase.verdict == verdicts.RESET:
        arc.started_ns = arc.unbroken_ns = time_ns
        phase.indicators |= LOSS_OF_LOCK
    elif phase.cause:
        arc.unbroken_ns = time_ns
        phase.indicators &= ~LOSS_OF_LOCK
