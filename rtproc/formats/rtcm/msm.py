"""Decodes MSM4 to MSM7."""

import math

import numpy as np

from rtproc.formats.bits import read_signed, read_unsigned
from rtproc.formats.rtcm import msm_layout as msm
from rtproc.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_SPEED_M_S
from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, NOMINAL_CARRIER, start_row
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SBAS
from rtproc.gnss.signals import carrier_frequency_hz
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel


@kernel
def decode_msm(payload: Array, system: int, level: int, rows: Array) -> int:
    """Fill up to 64 rows from an MSM of `level` 4 to 7. Returns their count, or -1 if malformed."""
    available_bits = 8 * len(payload)
    if available_bits < msm.CELL_MASK_BIT:
        return -1
    satellites = _set_places(payload, msm.SATELLITE_MASK_BIT, 64)
    signals = _set_places(payload, msm.SIGNAL_MASK_BIT, 32)
    mask_bits = len(satellites) * len(signals)
    if mask_bits > msm.MAXIMUM_CELLS or msm.CELL_MASK_BIT + mask_bits > available_bits:
        return -1
    cells = _set_places(payload, msm.CELL_MASK_BIT, mask_bits)
    satellite_bits, cell_bits = msm.SATELLITE_BITS[level - 4], msm.CELL_BITS[level - 4]
    satellite_starts = _field_starts(msm.CELL_MASK_BIT + mask_bits, satellite_bits, len(satellites))
    cell_starts = _field_starts(satellite_starts[-1], cell_bits, len(cells))
    if cell_starts[-1] > available_bits:
        return -1
    count = 0
    for cell in range(len(cells)):
        member = cells[cell] // len(signals)
        number = satellites[member] + 1 + (msm.SBAS_NUMBER_OFFSET if system == SBAS else 0)
        signal = msm.SIGNAL_AT_PLACE[system, signals[cells[cell] % len(signals)]]
        if signal >= 0 and number < PER_SYSTEM:
            row = rows[count]
            start_row(row, system * PER_SYSTEM + number, signal)
            rough_ms, rate_m_s = _read_satellite(payload, satellite_starts, level, member, row)
            _read_cell(payload, cell_starts, level, cell, rough_ms, rate_m_s, row)
            count += 1
    return count


@kernel
def _set_places(payload: Array, start: int, width: int) -> Array:
    places, count = np.empty(width, np.int64), 0
    for place in range(width):
        if payload[(start + place) >> 3] >> (7 - ((start + place) & 7)) & 1:
            places[count] = place
            count += 1
    return places[:count]


@kernel
def _field_starts(start: int, widths: Array, count: int) -> Array:
    """The first bit of each field's run of `count` values, and last of all the end."""
    starts = np.empty(len(widths) + 1, np.int64)
    starts[0] = start
    for field in range(len(widths)):
        starts[field + 1] = starts[field] + count * widths[field]
    return starts


@kernel
def _count(payload: Array, starts: Array, widths: Array, field: int, index: int) -> int:
    return read_unsigned(payload, starts[field] + index * widths[field], widths[field])


@kernel
def _value(payload: Array, starts: Array, widths: Array, field: int, index: int) -> float:
    """A signed field; NaN if it is absent, or holds the lowest value, which marks it invalid."""
    width = widths[field]
    if width == 0:
        return math.nan
    raw = read_signed(payload, starts[field] + index * width, width)
    return math.nan if raw == -(1 << (width - 1)) else float(raw)


@kernel
def _read_satellite(
    payload: Array, starts: Array, level: int, member: int, row: Row
) -> tuple[float, float]:
    widths = msm.SATELLITE_BITS[level - 4]
    whole_ms = _count(payload, starts, widths, msm.WHOLE_MS, member)
    rough_ms = whole_ms + _count(payload, starts, widths, msm.FRACTION_MS, member) / 1024.0
    if row.satellite // PER_SYSTEM == GLONASS and widths[msm.EXTENDED]:
        channel = _count(payload, starts, widths, msm.EXTENDED, member) - 7
        if channel <= 6:
            row.channel = channel
    rate_m_s = _value(payload, starts, widths, msm.ROUGH_RATE, member)
    return (math.nan if whole_ms == 255 or rough_ms == 0.0 else rough_ms), rate_m_s


@kernel
def _read_cell(
    payload: Array, starts: Array, level: int, cell: int, rough_ms: float, rate_m_s: float, row: Row
) -> None:
    widths, scales = msm.CELL_BITS[level - 4], msm.CELL_SCALES[level - 4]
    system = row.satellite // PER_SYSTEM
    frequency_hz = carrier_frequency_hz(system, row.signal, row.channel)
    if math.isnan(frequency_hz):
        frequency_hz = carrier_frequency_hz(system, row.signal, 0)
        row.indicators |= NOMINAL_CARRIER
    code_ms = rough_ms + _value(payload, starts, widths, msm.CODE, cell) * scales[msm.CODE]
    phase_ms = rough_ms + _value(payload, starts, widths, msm.PHASE, cell) * scales[msm.PHASE]
    rate_m_s += _value(payload, starts, widths, msm.FINE_RATE, cell) * scales[msm.FINE_RATE]
    row.code_m = code_ms * LIGHT_MILLISECOND_M
    row.phase_cycles = phase_ms * 1e-3 * frequency_hz
    row.doppler_hz = -rate_m_s * frequency_hz / LIGHT_SPEED_M_S
    lock = _count(payload, starts, widths, msm.LOCK, cell)
    row.lock_time_s = msm.lock_time_s(lock, widths[msm.LOCK])
    if _count(payload, starts, widths, msm.HALF_CYCLE, cell):
        row.indicators |= HALF_CYCLE_UNRESOLVED
    strength = _count(payload, starts, widths, msm.STRENGTH, cell)
    if strength:
        row.cn0_dbhz = strength * scales[msm.STRENGTH]
