"""What the receiver itself says of each phase, and the flags that follow from the verdicts."""

import math

from rtproc.filters import carrier as verdicts
from rtproc.filters.slips.state import NEW_PASS_NS
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import HALF_CYCLE_SUBTRACTED, HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel

_SHORT_GAP_S = 10.0
_LOCK_RESOLUTION = 0.95
"""The finest RTCM indicator rounds a lock time down by up to 1/32."""


@kernel
def link_phases(time_ns: int, interval_s: float, rows: Array, arcs: Array, carriers: Array) -> None:
    """Give each row its first verdict, and its step as measured."""
    for index in range(len(rows)):
        row, carrier = rows[index], carriers[index]
        arc = arcs[row.satellite, row.signal]
        carrier.since_ns, carrier.onset_ns = arc.seen_ns, time_ns
        carrier.ionosphere_step_m = carrier.misfit_m = carrier.noise_m = math.nan
        carrier.measured_cycles, carrier.slip_cycles = row.phase_cycles, 0.0
        carrier.step_m = row.phase_cycles * LIGHT_SPEED_M_S / row.frequency_hz - arc.phase_m
        carrier.verdict, carrier.cause = verdicts.NO_PHASE, verdicts.NO_CAUSE
        if math.isnan(carrier.step_m):
            arc.indicators |= row.indicators & LOSS_OF_LOCK  # It holds for the next phase.
        else:
            carrier.verdict, carrier.cause = _verdict(row, arc, time_ns, interval_s)


@kernel
def _verdict(row: Row, arc: Row, time_ns: int, interval_s: float) -> tuple[int, int]:
    if arc.seen_ns == 0:
        return verdicts.NEW_ARC, verdicts.NO_CAUSE
    if time_ns - arc.seen_ns > NEW_PASS_NS or row.frequency_hz != arc.frequency_hz:
        return verdicts.RESTARTED, verdicts.NO_CAUSE
    gap_s, cause = (time_ns - arc.seen_ns) * 1e-9, verdicts.NO_CAUSE
    if (row.indicators | arc.indicators) & LOSS_OF_LOCK:
        cause = verdicts.LOST_LOCK
    elif row.lock_time_s < arc.lock_time_s or row.lock_time_s < _LOCK_RESOLUTION * gap_s:
        if arc.started_ns == arc.seen_ns and not row.lock_time_s < arc.lock_time_s:
            return verdicts.RESTARTED, verdicts.NO_CAUSE
        cause = verdicts.LOST_LOCK
    elif math.isnan(row.lock_time_s) and gap_s > max(_SHORT_GAP_S, 2.5 * interval_s):
        cause = verdicts.GAP
    if row.indicators & HALF_CYCLE_UNRESOLVED:
        return verdicts.RESET if cause else verdicts.NO_PHASE, cause
    if arc.half_cycle_epochs:  # On one epoch the flag marks a slip; on more, a doubtful span.
        marks_slip = arc.half_cycle_epochs == 1 and arc.started_ns < arc.seen_ns
        return verdicts.UNJUDGED if marks_slip else verdicts.RESET, verdicts.HALF_CYCLE
    if (row.indicators ^ arc.indicators) & HALF_CYCLE_SUBTRACTED:
        cause = verdicts.HALF_CYCLE
    return verdicts.UNJUDGED, cause


@kernel
def extend_arcs(time_ns: int, rows: Array, arcs: Array, carriers: Array) -> int:
    """Remember the epoch, and give the rows their repairs and flags. Counts what is news."""
    news = 0
    for index in range(len(rows)):
        row, carrier = rows[index], carriers[index]
        if math.isnan(row.phase_cycles + row.frequency_hz):
            carrier.measured_lock_time_s = row.lock_time_s
            continue
        arc = arcs[row.satellite, row.signal]
        _remember(time_ns, row, arc)
        if carrier.verdict == verdicts.NEW_ARC:
            locked_ns = int(row.lock_time_s * 1e9) if row.lock_time_s > 0.0 else 0
            arc.started_ns = arc.unbroken_ns = time_ns - locked_ns
        elif carrier.verdict >= verdicts.RESTARTED:
            arc.started_ns = arc.unbroken_ns = time_ns
            row.indicators |= LOSS_OF_LOCK
        elif carrier.cause:
            arc.unbroken_ns = time_ns
            row.indicators &= ~LOSS_OF_LOCK
        withheld = carrier.verdict == verdicts.NO_PHASE and carrier.cause
        row.phase_cycles = math.nan if withheld else row.phase_cycles - arc.repair_cycles
        row.lock_time_s = (time_ns - arc.started_ns) * 1e-9
        carrier.measured_lock_time_s = (time_ns - arc.unbroken_ns) * 1e-9
        news += carrier.cause != verdicts.NO_CAUSE
    return news


@kernel
def _remember(time_ns: int, row: Row, arc: Row) -> None:
    wavelength_m = LIGHT_SPEED_M_S / row.frequency_hz
    arc.seen_ns, arc.indicators = time_ns, row.indicators & ~LOSS_OF_LOCK
    arc.frequency_hz, arc.phase_m = row.frequency_hz, row.phase_cycles * wavelength_m
    arc.range_rate_m_s = -row.doppler_hz * wavelength_m
    arc.code_m, arc.lock_time_s = row.code_m, row.lock_time_s
    unresolved = row.indicators & HALF_CYCLE_UNRESOLVED
    arc.half_cycle_epochs = arc.half_cycle_epochs + 1 if unresolved else 0


@kernel
def undo_repairs(rows: Array, carriers: Array) -> None:
    """Put the measured phases back, flagged wherever they may not run on."""
    for index in range(len(rows)):
        row, carrier = rows[index], carriers[index]
        row.phase_cycles, row.lock_time_s = carrier.measured_cycles, carrier.measured_lock_time_s
        if carrier.cause:
            row.indicators |= LOSS_OF_LOCK
