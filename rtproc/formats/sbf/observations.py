"""The sub-blocks of MeasEpoch: a satellite's first signal in full, and the others as offsets."""

from rtproc.formats.blocks import read_little, signed
from rtproc.formats.sbf import layout
from rtproc.formats.unread import SECOND_ANTENNA, UNKNOWN_SATELLITE, UNKNOWN_SYSTEM, mark_unread
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, Observation, start_row
from rtproc.gnss.satellites import GALILEO, GLONASS, HIGHEST_CHANNEL, PER_SYSTEM, UNKNOWN_CHANNEL
from rtproc.gnss.signals import carrier_frequency_hz, signal_index
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

_EXTENDED_NUMBER, _GALILEO_E6 = 31, 19
_GALILEO_E6B = signal_index(GALILEO, "6B")


@kernel
def decode_measurements(
    data: Array,
    satellites: int,
    first_bytes: int,
    further_bytes: int,
    e6b: bool,
    rows: Table[Observation],
    unread: Array,
) -> int:
    """Fill a row per known signal of the main antenna. Returns their count, or -1 if cut short."""
    count = end = 0
    for _ in range(satellites):
        start = end
        if start + first_bytes > len(data):
            return -1
        end = start + first_bytes + further_bytes * int(data[start + 19])
        if end > len(data):
            return -1
        satellite, first = layout.SATELLITE_OF_SVID[data[start + 2]], count
        if satellite < 0:
            mark_unread(unread, UNKNOWN_SYSTEM, UNKNOWN_SATELLITE)
            continue
        if not _start(rows[first], satellite, data[start + 1], data[start + 18], e6b, unread):
            continue
        _read_first(data, start, rows[first])
        count += 1
        for further in range(start + first_bytes, end, further_bytes):
            if _start(rows[count], satellite, data[further], data[further + 5], e6b, unread):
                _read_further(data, further, rows[first], rows[count])
                count += 1
    return count


@kernel
def _start(
    row: Observation, satellite: int, kind: int, notes: int, e6b: bool, unread: Array
) -> bool:
    """Name the row, if its signal is known and of the main antenna."""
    number, notes = int(kind), int(notes)
    if number > _EXTENDED_NUMBER:
        mark_unread(unread, UNKNOWN_SYSTEM, SECOND_ANTENNA)
        return False
    if number == _EXTENDED_NUMBER:
        number = 32 + (notes >> 3)
    signal = layout.SIGNAL_OF_NUMBER[satellite // PER_SYSTEM, number]
    if signal < 0:
        mark_unread(unread, satellite // PER_SYSTEM, number)
        return False
    start_row(row, satellite, _GALILEO_E6B if e6b and number == _GALILEO_E6 else signal)
    if notes & 4:
        row.indicators = HALF_CYCLE_UNRESOLVED
    return True


@kernel
def _read_first(data: Array, start: int, row: Observation) -> None:
    channel = (int(data[start + 18]) >> 3) - layout.CHANNEL_OFFSET
    has_channel = row.satellite // PER_SYSTEM == GLONASS and 8 <= data[start + 1] <= 11
    known = has_channel and -layout.CHANNEL_OFFSET < channel <= HIGHEST_CHANNEL
    row.channel = channel if known else UNKNOWN_CHANNEL
    code_mm = (int(data[start + 3]) & 15) << 32 | read_little(data, start + 4, 4)
    if code_mm:
        row.code_m = code_mm * 1e-3
    doppler = signed(read_little(data, start + 8, 4), 32)
    if doppler != -(1 << 31):
        row.doppler_hz = doppler * 1e-4
    lock_time_s = read_little(data, start + 16, 2)
    if lock_time_s != 0xFFFF:
        row.lock_time_s = lock_time_s
        _set_phase(row, read_little(data, start + 12, 3))
    _set_strength(row, int(data[start + 1]), int(data[start + 15]))


@kernel
def _read_further(data: Array, start: int, first: Observation, row: Observation) -> None:
    row.channel, high_bits = first.channel, int(data[start + 3])
    code_mm = signed(high_bits << 16 | read_little(data, start + 6, 2), 19)
    if code_mm != -(1 << 18):
        row.code_m = first.code_m + code_mm * 1e-3
    doppler = signed(high_bits >> 3 << 16 | read_little(data, start + 10, 2), 21)
    if doppler != -(1 << 20):
        ratio = _frequency_hz(row) / _frequency_hz(first)
        row.doppler_hz = first.doppler_hz * ratio + doppler * 1e-4
    if data[start + 1] != 0xFF:
        row.lock_time_s = data[start + 1]
    _set_phase(row, int(data[start + 4]) << 16 | read_little(data, start + 8, 2))
    _set_strength(row, int(data[start]), int(data[start + 2]))


@kernel
def _frequency_hz(row: Observation) -> float:
    return carrier_frequency_hz(row.satellite // PER_SYSTEM, int(row.signal), int(row.channel))


@kernel
def _set_phase(row: Observation, bits: int) -> None:
    """The field is the phase less the code, in thousandths of a cycle."""
    if bits != 1 << 23:
        code_cycles = row.code_m * _frequency_hz(row) / LIGHT_SPEED_M_S
        row.phase_cycles = code_cycles + signed(bits, 24) * 1e-3


@kernel
def _set_strength(row: Observation, number: int, quarters: int) -> None:
    if quarters != 0xFF:  # Only the weak, semi-codeless GPS signals count from zero.
        row.cn0_dbhz = 0.25 * quarters + (0.0 if 1 <= number <= 2 else 10.0)
