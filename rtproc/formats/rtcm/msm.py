"""Decodes MSM4 to MSM7."""

import math

import numpy as np

from rtproc.formats.bits import read_run
from rtproc.formats.rtcm import msm_layout as msm
from rtproc.formats.unread import UNKNOWN_SATELLITE, mark_unread
from rtproc.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_SPEED_M_S
from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, NOMINAL_CARRIER, Observation, start_row
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SBAS
from rtproc.gnss.signals import carrier_frequency_hz
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

# A message is unpacked into a table with a line for each of its fields, and for each mask.
_WIDTHS = constant(np.hstack([msm.SATELLITE_BITS, msm.CELL_BITS]), "i8")
_CELL = msm.SATELLITE_BITS.shape[1]
_SATELLITES, _SIGNALS, _CELLS, _FIELD_COUNT = range(_WIDTHS.shape[1], _WIDTHS.shape[1] + 4)


@kernel
def decode_msm(
    payload: Array, system: int, level: int, rows: Table[Observation], unread: Array
) -> int:
    """Fill up to 64 rows from an MSM of `level` 4 to 7. Returns their count, or -1 if malformed."""
    available_bits = 8 * len(payload)
    if available_bits < msm.CELL_MASK_BIT:
        return -1
    fields = np.empty((_FIELD_COUNT, msm.MAXIMUM_CELLS), np.int64)
    satellites = _set_places(
        payload, msm.SATELLITE_MASK_BIT, msm.SATELLITE_MASK_WIDTH, fields[_SATELLITES]
    )
    signals = _set_places(payload, msm.SIGNAL_MASK_BIT, msm.SIGNAL_MASK_WIDTH, fields[_SIGNALS])
    position = msm.CELL_MASK_BIT + satellites * signals
    if satellites * signals > msm.MAXIMUM_CELLS or position > available_bits:
        return -1
    cells = _set_places(payload, msm.CELL_MASK_BIT, satellites * signals, fields[_CELLS])
    for field, width in enumerate(_WIDTHS[level - 4]):
        values = fields[field, : satellites if field < _CELL else cells]
        if position + width * len(values) > available_bits:
            return -1
        position = read_run(payload, position, width, values)
    return _fill_rows(fields, system, level, signals, cells, rows, unread)


@kernel
def _set_places(payload: Array, start: int, width: int, places: Array) -> int:
    count = 0
    for place in range(width):
        places[count] = place
        count += int(payload[(start + place) >> 3]) >> (7 - ((start + place) & 7)) & 1
    return count


@kernel
def _fill_rows(
    fields: Array,
    system: int,
    level: int,
    signals: int,
    cells: int,
    rows: Table[Observation],
    unread: Array,
) -> int:
    count = 0
    for cell in range(cells):
        member, column = divmod(fields[_CELLS, cell], signals)
        number = fields[_SATELLITES, member] + 1 + (msm.SBAS_NUMBER_OFFSET if system == SBAS else 0)
        signal = msm.SIGNAL_AT_PLACE[system, fields[_SIGNALS, column]]
        if signal >= 0 and number < PER_SYSTEM:
            row = rows[count]
            start_row(row, system * PER_SYSTEM + number, signal)
            rough_ms, rate_m_s = _read_satellite(fields[:_CELL, member], level, row)
            _read_cell(fields[_CELL:, cell], level, rough_ms, rate_m_s, row)
            count += 1
        else:
            signal_id = fields[_SIGNALS, column] + 1
            mark_unread(unread, system, signal_id if signal < 0 else UNKNOWN_SATELLITE)
    return count


@kernel
def _signed(raw: int, width: int) -> float:
    """NaN if the field is absent, or holds the lowest value, which marks it invalid."""
    if width == 0 or raw == 1 << (width - 1):
        return math.nan
    return float(raw - (raw >> (width - 1) << width))


@kernel
def _read_satellite(raw: Array, level: int, row: Observation) -> tuple[float, float]:
    widths = msm.SATELLITE_BITS[level - 4]
    rough_ms = raw[msm.WHOLE_MS] + raw[msm.FRACTION_MS] / 1024.0
    if row.satellite // PER_SYSTEM == GLONASS and widths[msm.EXTENDED] and raw[msm.EXTENDED] <= 13:
        row.channel = raw[msm.EXTENDED] - 7
    rate_m_s = _signed(raw[msm.ROUGH_RATE], widths[msm.ROUGH_RATE])
    return (math.nan if raw[msm.WHOLE_MS] == 255 or rough_ms == 0.0 else rough_ms), rate_m_s


@kernel
def _read_cell(raw: Array, level: int, rough_ms: float, rate_m_s: float, row: Observation) -> None:
    widths, scales = msm.CELL_BITS[level - 4], msm.CELL_SCALES[level - 4]
    system = row.satellite // PER_SYSTEM
    frequency_hz = carrier_frequency_hz(system, row.signal, row.channel)
    if math.isnan(frequency_hz):
        frequency_hz = carrier_frequency_hz(system, row.signal, 0)
        row.indicators |= NOMINAL_CARRIER
    code_ms = rough_ms + _signed(raw[msm.CODE], widths[msm.CODE]) * scales[msm.CODE]
    phase_ms = rough_ms + _signed(raw[msm.PHASE], widths[msm.PHASE]) * scales[msm.PHASE]
    rate_m_s += _signed(raw[msm.FINE_RATE], widths[msm.FINE_RATE]) * scales[msm.FINE_RATE]
    row.code_m = code_ms * LIGHT_MILLISECOND_M
    row.phase_cycles = phase_ms * 1e-3 * frequency_hz
    row.doppler_hz = -rate_m_s * frequency_hz / LIGHT_SPEED_M_S
    row.lock_time_s = msm.lock_time_s(raw[msm.LOCK], widths[msm.LOCK])
    if raw[msm.HALF_CYCLE]:
        row.indicators |= HALF_CYCLE_UNRESOLVED
    if raw[msm.STRENGTH]:
        row.cn0_dbhz = raw[msm.STRENGTH] * scales[msm.STRENGTH]
