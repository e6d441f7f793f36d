"""The measurement blocks of RXM-RAWX and RXM-RAW."""

from rtproc.formats.numbering import BASIC_SIGNALS
from rtproc.formats.ubx import layout
from rtproc.formats.unread import UNKNOWN_SATELLITE, mark_unread
from rtproc.gnss.observations import (
    HALF_CYCLE_SUBTRACTED,
    HALF_CYCLE_UNRESOLVED,
    LOSS_OF_LOCK,
    Observation,
    start_row,
)
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    HIGHEST_CHANNEL,
    PER_SYSTEM,
    SBAS,
    SBAS_PRN_OFFSET,
)
from rtproc.gnss.signals import signal_index
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

_CODE_SIGMA_UNIT_M, _PHASE_SIGMA_UNIT_CYCLES = 0.01, 0.004
_GALILEO_COMBINED = signal_index(GALILEO, "1X")


@kernel
def decode_rawx(
    blocks: Table[layout.RawxBlock], version: int, rows: Table[Observation], unread: Array
) -> int:
    """Fill a row per known signal, and return their count."""
    count = 0
    for block in blocks:
        system = layout.SYSTEM_OF_GNSS_ID[block.gnss_id] if block.gnss_id < 8 else -1
        number = int(block.number) - (SBAS_PRN_OFFSET if system == SBAS else 0)
        if system < 0 or not 0 < number < PER_SYSTEM:
            # GLONASS slot 255 is a satellite that has not yet named itself.
            mark_unread(unread, system, int(block.signal_id) if system < 0 else UNKNOWN_SATELLITE)
            continue
        if version == 0:
            signal = _GALILEO_COMBINED if system == GALILEO else BASIC_SIGNALS[system]
        else:
            signal = layout.SIGNAL_OF_ID[system, block.signal_id] if block.signal_id < 16 else -1
        if signal >= 0:
            start_row(rows[count], system * PER_SYSTEM + number, signal)
            _read_rawx_block(block, system, number, rows[count])
            count += 1
        else:
            mark_unread(unread, system, int(block.signal_id))
    return count


@kernel
def _read_rawx_block(block: layout.RawxBlock, system: int, number: int, row: Observation) -> None:
    if system == GLONASS and int(block.frequency_id) - 7 <= HIGHEST_CHANNEL:
        row.channel = int(block.frequency_id) - 7
    if block.tracking & layout.CODE_VALID:
        row.code_m = block.code_m
        row.code_sigma_m = _CODE_SIGMA_UNIT_M * (1 << (block.code_noise & 15))
    if block.tracking & layout.PHASE_VALID and block.phase_cycles not in (0.0, -0.5):
        row.phase_cycles = block.phase_cycles
        row.phase_sigma_cycles = _PHASE_SIGMA_UNIT_CYCLES * (block.phase_noise & 15)
        if system == BEIDOU and (number <= 5 or number >= 59):
            row.phase_cycles += 0.5  # These receivers track geostationary BeiDou inverted.
    row.doppler_hz = block.doppler_hz
    if block.cn0_dbhz:
        row.cn0_dbhz = block.cn0_dbhz
    row.lock_time_s = block.lock_time_ms * 1e-3
    if not block.tracking & layout.HALF_CYCLE_VALID:
        row.indicators |= HALF_CYCLE_UNRESOLVED
    if block.tracking & layout.HALF_CYCLE_TAKEN_OFF:
        row.indicators |= HALF_CYCLE_SUBTRACTED


@kernel
def decode_raw(blocks: Table[layout.RawBlock], rows: Table[Observation]) -> int:
    """As `decode_rawx`, for receivers that track only GPS and SBAS on L1."""
    count = 0
    for block in blocks:
        system = SBAS if block.prn > SBAS_PRN_OFFSET else GPS
        number = int(block.prn) - (SBAS_PRN_OFFSET if system == SBAS else 0)
        if 0 < number < PER_SYSTEM:
            row = rows[count]
            start_row(row, system * PER_SYSTEM + number, BASIC_SIGNALS[system])
            row.code_m, row.doppler_hz = block.code_m, block.doppler_hz
            if block.phase_cycles != 0.0:
                row.phase_cycles = block.phase_cycles
            if block.cn0_dbhz > 0:
                row.cn0_dbhz = block.cn0_dbhz
            row.indicators = block.lock_flags & (LOSS_OF_LOCK | HALF_CYCLE_UNRESOLVED)
            count += 1
    return count
