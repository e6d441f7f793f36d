"""Decodes the observation messages from before MSM: 1002, 1004, 1010 and 1012."""

from rtproc.formats.bits import read_signed, read_unsigned
from rtproc.formats.numbering import BASIC_SIGNALS
from rtproc.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_SPEED_M_S
from rtproc.gnss.observations import Observation, start_row
from rtproc.gnss.satellites import GLONASS, GPS, HIGHEST_CHANNEL, PER_SYSTEM, SBAS, by_system
from rtproc.gnss.signals import carrier_frequency_hz, signal_index
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

MESSAGES = {1002: (GPS, 1), 1004: (GPS, 2), 1010: (GLONASS, 1), 1012: (GLONASS, 2)}
"""The system and the number of bands."""
TIME_BITS = tuple(by_system({GPS: 30, GLONASS: 27}, 0))

# By system: number, code indicator, channel, range, phase, lock, whole ranges, strength.
_FIRST_BAND_BITS = constant(
    by_system({GPS: [6, 1, 0, 24, 20, 7, 8, 8], GLONASS: [6, 1, 5, 25, 20, 7, 7, 8]}, [0] * 8), "i8"
)
_FIRST_BAND_TOTAL = constant(_FIRST_BAND_BITS.sum(axis=1), "i8")
_SECOND_BAND_TOTAL = 2 + 14 + 20 + 7 + 8
_SIGNALS = constant(
    [
        [[signal_index(system, name) for name in names.split()] for names in bands]
        for system, bands in enumerate(
            by_system(
                {GPS: ("1C 1P 1C 1C", "2X 2P 2D 2W"), GLONASS: ("1C 1P 1C 1C", "2C 2P 2P 2P")},
                ("- - - -", "- - - -"),
            )
        )
    ],
    "i8",
)
"""By system, band and code indicator."""
_ROLLOVER_CYCLES = 1500.0


@kernel
def decode_legacy(
    payload: Array, system: int, bands: int, offsets: Array, rows: Table[Observation]
) -> int:
    """Fill up to 62 rows, and return their count, or -1 if the message is malformed.

    `offsets` keeps, by satellite and band, the phase less code last seen, to undo rollovers.
    """
    position = 24 + TIME_BITS[system] + 10
    if position > 8 * len(payload):
        return -1
    satellites = read_unsigned(payload, position - 9, 5)
    block_bits = _FIRST_BAND_TOTAL[system] + (bands - 1) * _SECOND_BAND_TOTAL
    if position + satellites * block_bits > 8 * len(payload):
        return -1
    count = 0
    for start in range(position, position + satellites * block_bits, block_bits):
        first = rows[count]
        if not _read_first_band(payload, start, system, offsets, first):
            continue
        count += 1
        if bands == 2 and first.satellite // PER_SYSTEM == system:
            second_start = start + _FIRST_BAND_TOTAL[system]
            count += _read_second_band(payload, second_start, first, offsets, rows[count])
    return count


@kernel
def _read_first_band(
    payload: Array, position: int, system: int, offsets: Array, row: Observation
) -> bool:
    widths = _FIRST_BAND_BITS[system]
    number = read_unsigned(payload, position, widths[0])
    if number == 0:
        return False
    indicator = read_unsigned(payload, position + 6, widths[1])
    if number >= 40:
        start_row(row, SBAS * PER_SYSTEM + number - 20, BASIC_SIGNALS[SBAS])
    else:
        start_row(row, system * PER_SYSTEM + number, _SIGNALS[system, 0, indicator])
    position += 7
    channel = read_unsigned(payload, position, widths[2]) - 7
    if row.satellite // PER_SYSTEM == GLONASS and channel <= HIGHEST_CHANNEL:
        row.channel = channel
    position += widths[2]
    fraction = read_unsigned(payload, position, widths[3])
    position += widths[3]
    whole = read_unsigned(payload, position + 27, widths[6])
    modulus_ms = 2 if system == GLONASS else 1
    row.code_m = fraction * 0.02 + whole * modulus_ms * LIGHT_MILLISECOND_M
    _read_phase(payload, position, row.code_m, offsets[row.satellite, :1], row)
    _set_strength(row, read_unsigned(payload, position + 27 + widths[6], widths[7]))
    return whole > 0


@kernel
def _read_second_band(
    payload: Array, position: int, first: Observation, offsets: Array, row: Observation
) -> bool:
    indicator = read_unsigned(payload, position, 2)
    start_row(row, int(first.satellite), _SIGNALS[first.satellite // PER_SYSTEM, 1, indicator])
    row.channel = first.channel
    difference = read_signed(payload, position + 2, 14)
    if difference != -(1 << 13):
        row.code_m = first.code_m + difference * 0.02
    has_phase = _read_phase(payload, position + 16, first.code_m, offsets[row.satellite, 1:], row)
    _set_strength(row, read_unsigned(payload, position + 43, 8))
    return has_phase or difference != -(1 << 13)


@kernel
def _read_phase(
    payload: Array, position: int, code_m: float, last_offset: Array, row: Observation
) -> bool:
    indicator = read_unsigned(payload, position + 20, 7)
    doublings = indicator // 24
    row.lock_time_s = ((indicator % 24 + 24) << doublings) - 24
    difference = read_signed(payload, position, 20)
    if difference == -(1 << 19):
        return False
    frequency_hz = carrier_frequency_hz(row.satellite // PER_SYSTEM, row.signal, row.channel)
    offset_cycles = difference * 0.0005 * frequency_hz / LIGHT_SPEED_M_S
    if abs(offset_cycles - last_offset[0]) > _ROLLOVER_CYCLES / 2:
        rollovers = round((last_offset[0] - offset_cycles) / _ROLLOVER_CYCLES)
        offset_cycles += rollovers * _ROLLOVER_CYCLES
    last_offset[0] = offset_cycles
    row.phase_cycles = code_m * frequency_hz / LIGHT_SPEED_M_S + offset_cycles
    return True


@kernel
def _set_strength(row: Observation, quarters: int) -> None:
    if quarters:
        row.cn0_dbhz = quarters * 0.25
