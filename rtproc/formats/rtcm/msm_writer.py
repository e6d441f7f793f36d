"""Encodes observations as MSM4 or MSM7."""

import math

import numpy as np

from rtproc.formats.bits import write_bits
from rtproc.formats.rtcm import msm_layout as msm
from rtproc.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_SPEED_M_S
from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK, Observation
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SBAS
from rtproc.gnss.signals import LEAST_BAND_SEPARATION_HZ
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row, Table, Table2D


class PhaseOffset(Row):
    """MSM keeps phase within 1171 m of code, so a signal may need whole cycles taken off."""

    cycles: float
    shifted_ns: int


_ROUGH_RATE_BITS = int(msm.SATELLITE_BITS[-1, msm.ROUGH_RATE])
_PHASE_SPAN_MS = 2.0**-8 * 0.999


@kernel
def _carried(row: Observation) -> bool:
    """Whether RTCM has a place for the row's satellite and signal."""
    system, number = divmod(int(row.satellite), PER_SYSTEM)
    first_number = 1 + (msm.SBAS_NUMBER_OFFSET if system == SBAS else 0)
    return number >= first_number and msm.PLACE_OF_SIGNAL[system, row.signal] >= 0


@kernel
def find_uncarried(rows: Table[Observation], named: Array) -> int:
    """A row that RTCM cannot carry, of a kind that is not yet `named`, as it then is; or -1.

    `named` is by system and signal, and has a last column for satellites.
    """
    for index in range(len(rows)):
        row = rows[index]
        if not _carried(row):
            system = row.satellite // PER_SYSTEM
            column = row.signal if msm.PLACE_OF_SIGNAL[system, row.signal] < 0 else -1
            if not named[system, column]:
                named[system, column] = True
                return index
    return -1


@kernel
def is_dual_frequency(rows: Table[Observation]) -> bool:
    """Whether each satellite with phase has it on two bands, as divergence-free smoothing needs."""
    satellite, first_hz, is_dual = -1, math.nan, True
    for row in rows:
        if math.isnan(row.phase_cycles):
            continue
        if row.satellite != satellite:
            if not is_dual:
                return False
            satellite, first_hz, is_dual = row.satellite, row.frequency_hz, False
        is_dual |= abs(row.frequency_hz - first_hz) > LEAST_BAND_SEPARATION_HZ
    return is_dual and satellite >= 0 and satellite // PER_SYSTEM != SBAS


@kernel
def plan_messages(rows: Table[Observation], spans: Array) -> int:
    """Split a sorted table into spans of one system and at most 64 cells; returns their count."""
    count = satellites = signal_mask = signals = 0
    start = 0
    while start < len(rows):
        satellite = rows[start].satellite
        end, own_mask = start, 0
        while end < len(rows) and rows[end].satellite == satellite:
            if _carried(rows[end]):
                own_mask |= 1 << msm.PLACE_OF_SIGNAL[satellite // PER_SYSTEM, rows[end].signal]
            end += 1
        if own_mask:
            signals = 0
            for place in range(msm.SIGNAL_MASK_WIDTH):
                signals += (signal_mask | own_mask) >> place & 1
            joins = count > 0 and (satellites + 1) * signals <= msm.MAXIMUM_CELLS
            if (
                not joins
                or rows[spans[count - 1, 0]].satellite // PER_SYSTEM != satellite // PER_SYSTEM
            ):
                spans[count, 0] = start
                count += 1
                satellites = signal_mask = 0
            spans[count - 1, 1] = end
            satellites += 1
            signal_mask |= own_mask
        start = end
    return count


@kernel
def encode_body(
    rows: Table[Observation],
    level: int,
    time_ns: int,
    offsets: Table2D[PhaseOffset],
    payload: Array,
) -> int:
    """Write the masks and data of one planned span into a zeroed payload; returns its bytes."""
    system = rows[0].satellite // PER_SYSTEM
    first_number = 1 + (msm.SBAS_NUMBER_OFFSET if system == SBAS else 0)
    # Row index by member and signal place.
    grid = np.full((PER_SYSTEM, msm.SIGNAL_MASK_WIDTH), -1, np.int16)
    in_use = np.zeros(msm.SIGNAL_MASK_WIDTH, np.bool_)
    members, previous = 0, -1
    for index in range(len(rows)):
        row = rows[index]
        if _carried(row):
            members += row.satellite != previous
            previous = row.satellite
            place = msm.PLACE_OF_SIGNAL[system, row.signal]
            grid[members - 1, place], in_use[place] = index, True
            write_bits(payload, msm.SATELLITE_MASK_BIT + previous % PER_SYSTEM - first_number, 1, 1)
            write_bits(payload, msm.SIGNAL_MASK_BIT + place, 1, 1)
    satellite_bits, cell_bits = msm.SATELLITE_BITS[level - 4], msm.CELL_BITS[level - 4]
    satellite_fields = np.zeros((members, len(satellite_bits)), np.int64)
    cell_fields = np.zeros((msm.MAXIMUM_CELLS, len(cell_bits)), np.int64)
    position, cells = msm.CELL_MASK_BIT, 0
    for member in range(members):
        rough_ms, rate_m_s = _fill_satellite(rows, grid[member], satellite_fields[member])
        for place in range(msm.SIGNAL_MASK_WIDTH):
            if in_use[place]:
                position = write_bits(payload, position, 1, int(grid[member, place] >= 0))
            if grid[member, place] >= 0:
                row = rows[grid[member, place]]
                offset = offsets[row.satellite, row.signal]
                _fill_cell(row, level, rough_ms, rate_m_s, time_ns, offset, cell_fields[cells])
                cells += 1
    position = _write_fields(payload, position, satellite_fields, members, satellite_bits)
    return (_write_fields(payload, position, cell_fields, cells, cell_bits) + 7) // 8


@kernel
def _write_fields(payload: Array, position: int, fields: Array, count: int, widths: Array) -> int:
    for field in range(len(widths)):
        for index in range(count if widths[field] else 0):
            position = write_bits(payload, position, widths[field], fields[index, field])
    return position


@kernel
def _signed_field(value: float, width: int) -> int:
    """The nearest count, or the mark for invalid where the value is missing or does not fit."""
    limit = 1 << (width - 1)
    return round(value) if abs(value) < limit - 0.5 else -limit


@kernel
def _fill_satellite(rows: Table[Observation], indices: Array, fields: Array) -> tuple[float, float]:
    rough_ms = rate_m_s = math.nan
    for index in indices:
        if index >= 0:
            row = rows[index]
            if math.isnan(rough_ms) and 0.0 < row.code_m < 254.0 * LIGHT_MILLISECOND_M:
                rough_ms = np.rint(row.code_m / LIGHT_MILLISECOND_M * 1024.0) / 1024.0
            if math.isnan(rate_m_s) and abs(row.doppler_hz / row.frequency_hz) < 2.7e-5:
                rate_m_s = np.rint(-row.doppler_hz * LIGHT_SPEED_M_S / row.frequency_hz)
            if row.satellite // PER_SYSTEM == GLONASS:
                fields[msm.EXTENDED] = row.channel + 7 if -7 <= row.channel <= 6 else 15
    fields[msm.WHOLE_MS] = 255 if math.isnan(rough_ms) else int(rough_ms)
    fields[msm.FRACTION_MS] = 0 if math.isnan(rough_ms) else int(rough_ms * 1024.0) % 1024
    fields[msm.ROUGH_RATE] = _signed_field(rate_m_s, _ROUGH_RATE_BITS)
    return rough_ms, rate_m_s


@kernel
def _fill_cell(
    row: Observation,
    level: int,
    rough_ms: float,
    rate_m_s: float,
    time_ns: int,
    offset: PhaseOffset,
    fields: Array,
) -> None:
    widths, scales = msm.CELL_BITS[level - 4], msm.CELL_SCALES[level - 4]
    cycle_ms = 1e3 / row.frequency_hz
    if row.indicators & LOSS_OF_LOCK or time_ns < offset.shifted_ns:
        offset.cycles, offset.shifted_ns = 0.0, time_ns
    if abs((row.phase_cycles - offset.cycles) * cycle_ms - rough_ms) > _PHASE_SPAN_MS:
        offset.cycles = np.rint(row.phase_cycles - rough_ms / cycle_ms)
        offset.shifted_ns = time_ns  # To the reader this is a new arc.
    fine_code_ms = row.code_m / LIGHT_MILLISECOND_M - rough_ms
    fine_phase_ms = (row.phase_cycles - offset.cycles) * cycle_ms - rough_ms
    fine_rate_m_s = -row.doppler_hz * LIGHT_SPEED_M_S / row.frequency_hz - rate_m_s
    for field, value in (
        (msm.CODE, fine_code_ms),
        (msm.PHASE, fine_phase_ms),
        (msm.FINE_RATE, fine_rate_m_s),
    ):
        if widths[field]:
            fields[field] = _signed_field(value / scales[field], widths[field])
    if row.lock_time_s > 0.0:
        lock_s = min(row.lock_time_s, (time_ns - offset.shifted_ns) * 1e-9)
        fields[msm.LOCK] = _lock_indicator(lock_s, widths[msm.LOCK])
    fields[msm.HALF_CYCLE] = (row.indicators & HALF_CYCLE_UNRESOLVED) != 0
    if row.cn0_dbhz > 0.0:
        highest = (1 << widths[msm.STRENGTH]) - 1.0
        fields[msm.STRENGTH] = round(min(row.cn0_dbhz / scales[msm.STRENGTH], highest))


@kernel
def _lock_indicator(lock_s: float, bits: int) -> int:
    """The highest that stands for no more than the lock time."""
    if bits > 4:
        return msm.extended_lock_indicator(lock_s)
    indicator = 15
    while msm.lock_time_s(indicator, bits) > lock_s:
        indicator -= 1
    return indicator
