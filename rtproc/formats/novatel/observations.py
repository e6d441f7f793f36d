"""The measurement records of RANGE and RANGECMP."""

import math

from rtproc.formats.blocks import read_little, signed
from rtproc.formats.novatel import layout
from rtproc.formats.numbering import BASIC_SIGNALS
from rtproc.formats.unread import UNKNOWN_SATELLITE, mark_unread
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import (
    HALF_CYCLE_SUBTRACTED,
    HALF_CYCLE_UNRESOLVED,
    Observation,
    start_row,
)
from rtproc.gnss.satellites import GLONASS, HIGHEST_CHANNEL, PER_SYSTEM, QZSS, SBAS
from rtproc.gnss.signals import carrier_frequency_hz, signal_index
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

_ROLL_OVER_CYCLES = 2.0**23
_QZSS_L1S, _QZSS_L1S_PRN_OFFSET = signal_index(QZSS, "1Z"), 182


@kernel
def decode_range(blocks: Table[layout.RangeBlock], rows: Table[Observation], unread: Array) -> int:
    """Fill a row per known signal, and return their count."""
    count = 0
    for block in blocks:
        row, status = rows[count], int(block.status)
        if _start(row, int(block.prn), status, unread):
            row.code_m, row.phase_cycles = block.code_m, -block.doppler_range_cycles
            row.doppler_hz = block.doppler_hz
            if 0.0 < block.cn0_dbhz < 100.0:
                row.cn0_dbhz = block.cn0_dbhz
            if 0.0 <= block.lock_time_s < 1e9:
                row.lock_time_s = block.lock_time_s
            _finish(row, status, int(block.channel))
            count += 1
    return count


@kernel
def decode_compressed(data: Array, rows: Table[Observation], unread: Array) -> int:
    """As `decode_range`, for as many records as there are rows."""
    count, has_channels = 0, False
    for index in range(len(rows)):  # Where the channel's field is spare, it is always zero.
        start = index * layout.COMPRESSED_BYTES
        has_channels |= data[start + 2] & 7 == 1 and data[start + 21] >> 2 != 0
    for index in range(len(rows)):
        row, start = rows[count], index * layout.COMPRESSED_BYTES
        status = read_little(data, start, 4)
        if _start(row, int(data[start + 17]), status, unread):
            row.doppler_hz = signed(read_little(data, start + 4, 4), 28) / 256
            row.code_m = (read_little(data, start + 7, 5) >> 4) / 128
            row.phase_cycles = -signed(read_little(data, start + 12, 4), 32) / 256
            # The code tells how often the phase has rolled over; any GLONASS channel will do.
            frequency_hz = carrier_frequency_hz(row.satellite // PER_SYSTEM, int(row.signal), 0)
            lacking_cycles = row.code_m * frequency_hz / LIGHT_SPEED_M_S - row.phase_cycles
            roll_overs = math.floor(lacking_cycles / _ROLL_OVER_CYCLES + 0.5)
            row.phase_cycles += _ROLL_OVER_CYCLES * roll_overs
            bits = read_little(data, start + 18, 4)
            row.lock_time_s, row.cn0_dbhz = (bits & 0x1FFFFF) / 32, 20.0 + (bits >> 21 & 31)
            _finish(row, status, bits >> 26 if has_channels else 255)
            count += 1
    return count


@kernel
def _start(row: Observation, prn: int, status: int, unread: Array) -> bool:
    """Name the row, if its satellite and signal are known."""
    system = layout.SYSTEM_OF_STATUS[status >> 16 & 7]
    if system < 0 or (system == GLONASS and not status & layout.PARITY_KNOWN):
        # Until it has read a GLONASS string, the receiver only guesses the slot.
        mark_unread(unread, system, status >> 21 & 31 if system < 0 else UNKNOWN_SATELLITE)
        return False
    number = prn - layout.PRN_OFFSETS[system]
    signal = layout.SIGNAL_OF_TYPE[system, status >> 21 & 31]
    if system == SBAS and signal == BASIC_SIGNALS[SBAS] and 0 < prn - _QZSS_L1S_PRN_OFFSET <= 10:
        system, number, signal = QZSS, prn - _QZSS_L1S_PRN_OFFSET, _QZSS_L1S
    if signal < 0 or not 0 < number < PER_SYSTEM:
        mark_unread(unread, system, status >> 21 & 31 if signal < 0 else UNKNOWN_SATELLITE)
        return False
    start_row(row, system * PER_SYSTEM + number, signal)
    return True


@kernel
def _finish(row: Observation, status: int, channel_field: int) -> None:
    channel = channel_field - layout.CHANNEL_OFFSET
    if row.satellite // PER_SYSTEM == GLONASS and channel <= HIGHEST_CHANNEL:
        row.channel = channel
    if not status & layout.CODE_LOCKED:
        row.code_m = math.nan
    if not status & layout.PHASE_LOCKED:
        row.phase_cycles = row.doppler_hz = math.nan
    if not status & layout.PARITY_KNOWN:
        row.indicators |= HALF_CYCLE_UNRESOLVED
    if status & layout.HALF_CYCLE_ADDED:
        row.indicators |= HALF_CYCLE_SUBTRACTED
