"""What the receiver itself says of each phase, and the arcs that follow from all the tests."""

import math

from rtproc.filters import carrier as verdicts
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import HALF_CYCLE_SUBTRACTED, HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel

NEW_PASS_NS = 15 * MINUTE_NS
_SHORT_GAP_S = 10.0
_LOCK_RESOLUTION = 0.95
"""The finest RTCM indicator rounds a lock time down by up to 1/32."""


@kernel
def link_phases(time_ns: int, interval_s: float, rows: Array, arcs: Array, carriers: Array) -> None:
    """Give each row its first verdict, and its step."""
    for index in range(len(rows)):
        row, carrier = rows[index], carriers[index]
        arc = arcs[row.satellite, row.signal]
        carrier.since_ns, carrier.ionosphere_step_m = arc.seen_ns, math.nan
        carrier.step_m = row.phase_cycles * LIGHT_SPEED_M_S / row.frequency_hz - arc.phase_m
        if math.isnan(carrier.step_m):
            carrier.verdict = verdicts.NO_PHASE
            arc.indicators |= row.indicators & LOSS_OF_LOCK  # It holds for the next phase.
        else:
            carrier.verdict = _verdict(row, arc, time_ns, interval_s)


@kernel
def _verdict(row: Row, arc: Row, time_ns: int, interval_s: float) -> int:
    if arc.seen_ns == 0:
        return verdicts.NEW_ARC
    gap_s = (time_ns - arc.seen_ns) * 1e-9
    if time_ns - arc.seen_ns > NEW_PASS_NS or row.frequency_hz != arc.frequency_hz:
        return verdicts.RESTARTED
    if (row.indicators | arc.indicators) & LOSS_OF_LOCK:
        return verdicts.LOST_LOCK
    if row.lock_time_s < arc.lock_time_s or row.lock_time_s < _LOCK_RESOLUTION * gap_s:
        fresh = arc.started_ns == arc.seen_ns and not row.lock_time_s < arc.lock_time_s
        return verdicts.RESTARTED if fresh else verdicts.LOST_LOCK
    if math.isnan(row.lock_time_s) and gap_s > max(_SHORT_GAP_S, 2.5 * interval_s):
        return verdicts.GAP
    if row.indicators & HALF_CYCLE_UNRESOLVED:
        return verdicts.NO_PHASE
    if (
        arc.indicators & HALF_CYCLE_UNRESOLVED
        or (row.indicators ^ arc.indicators) & HALF_CYCLE_SUBTRACTED
    ):
        return verdicts.HALF_CYCLE
    return verdicts.CONTINUOUS


@kernel
def extend_arcs(time_ns: int, rows: Array, arcs: Array, carriers: Array) -> int:
    """Remember this epoch, make flags and lock times agree with the verdicts, and count slips."""
    slips = 0
    for index in range(len(rows)):
        row, verdict = rows[index], carriers[index].verdict
        if math.isnan(carriers[index].step_m):
            continue
        arc, wavelength_m = arcs[row.satellite, row.signal], LIGHT_SPEED_M_S / row.frequency_hz
        arc.seen_ns, arc.indicators, arc.frequency_hz = (
            time_ns,
            row.indicators & ~LOSS_OF_LOCK,
            row.frequency_hz,
        )
        arc.phase_m, arc.range_rate_m_s = (
            row.phase_cycles * wavelength_m,
            -row.doppler_hz * wavelength_m,
        )
        arc.code_m, arc.lock_time_s = row.code_m, row.lock_time_s
        if verdict == verdicts.NEW_ARC:
            arc.started_ns = time_ns - (int(row.lock_time_s * 1e9) if row.lock_time_s > 0.0 else 0)
        elif verdict >= verdicts.RESTARTED:
            arc.started_ns = time_ns
            row.indicators |= LOSS_OF_LOCK
        row.lock_time_s = (time_ns - arc.started_ns) * 1e-9
        slips += verdict >= verdicts.FIRST_SLIP
    return slips
