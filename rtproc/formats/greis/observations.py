"""Joins the measurement messages of one epoch into rows."""

import math

import numpy as np

from rtproc.formats.greis import layout
from rtproc.formats.numbering import BASIC_SIGNALS
from rtproc.formats.unread import UNKNOWN_SATELLITE, UNKNOWN_SYSTEM, mark_unread
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import (
    HALF_CYCLE_UNRESOLVED,
    Observation,
    empty_observations,
    has_measurement,
    start_row,
)
from rtproc.gnss.satellites import (
    GLONASS,
    GPS,
    HIGHEST_CHANNEL,
    LOWEST_CHANNEL,
    PER_SYSTEM,
    UNKNOWN_CHANNEL,
)
from rtproc.gnss.signals import carrier_frequency_hz
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

_ROLL_OVER_CYCLES = 2.0**22
_UNKNOWN = (-1, 0)


class SatelliteIndex:
    """The satellites to which the values belong. It may be sent only when it changes."""

    def __init__(self) -> None:
        self._entries: list[tuple[int, int]] = []
        """System and number. GLONASS has its channel for a number."""
        self._slots: dict[int, int] = {}
        """By GLONASS channel."""
        self.table = np.empty((0, 2), np.int64)
        """Satellite, or -1 if it is unknown, and channel."""

    @property
    def lacks_slots(self) -> bool:
        return not self._slots and any(system == GLONASS for system, _ in self._entries)

    def take_indices(self, body: bytes) -> None:
        self._take([layout.SATELLITE_OF_INDEX.get(index, _UNKNOWN) for index in body])

    def take_extended_indices(self, body: bytes) -> None:
        entries = []
        for system_id, number in zip(body[::2], body[1::2], strict=True):
            system, offset = layout.EXTENDED_SYSTEMS.get(system_id, _UNKNOWN)
            offset = 256 * (number > 127) if system == GLONASS else offset * (number > offset)
            entries.append((system, number - offset))
        self._take(entries)

    def take_slots(self, body: bytes) -> None:
        channels = [channel for system, channel in self._entries if system == GLONASS]
        self._slots = dict(zip(channels, body, strict=True))
        self._tabulate()

    def _take(self, entries: list[tuple[int, int]]) -> None:
        if entries != self._entries:
            self._entries = entries
            # A channel that has been out of use may come back with the antipodal satellite.
            self._slots = {
                channel: slot
                for channel, slot in self._slots.items()
                if (GLONASS, channel) in entries
            }
            self._tabulate()

    def _tabulate(self) -> None:
        self.table = np.empty((len(self._entries), 2), np.int64)
        for place, (system, number) in enumerate(self._entries):
            channel = UNKNOWN_CHANNEL
            if system == GLONASS:
                channel, in_use = number, LOWEST_CHANNEL <= number <= HIGHEST_CHANNEL
                number = self._slots.get(channel, 0) if in_use else 0
            known = system >= 0 and 0 < number < PER_SYSTEM
            self.table[place] = (system * PER_SYSTEM + number if known else -1, channel)


def join_measurements(
    satellites: Array, bodies: dict[str, bytes], unread: Array
) -> tuple[Table[Observation], int]:
    """The rows, and how many messages did not have a value for each satellite."""
    values = np.full((len(satellites), layout.SLOTS + 1, len(layout.MISSING)), math.nan)
    misfits = 0
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN would warn.
        for name, body in bodies.items():
            form, slot, kind = layout.MEASUREMENTS[name]
            if len(body) == len(satellites) * int(kind[-1]):
                values[:, slot, form] = np.frombuffer(body, kind)
            else:
                misfits += 1
    values[values == layout.MISSING] = math.nan
    rows = empty_observations(len(satellites) * layout.SLOTS)
    return rows[: _fill_rows(satellites, values, rows, unread)], misfits


@kernel
def _fill_rows(satellites: Array, values: Array, rows: Table[Observation], unread: Array) -> int:
    count = 0
    for place in range(len(satellites)):
        satellite, channel = satellites[place, 0], satellites[place, 1]
        if satellite < 0:
            mark_unread(unread, UNKNOWN_SYSTEM, UNKNOWN_SATELLITE)
        for slot in range(layout.SLOTS if satellite >= 0 else 0):
            signal = layout.SIGNAL_OF_SLOT[satellite // PER_SYSTEM, slot]
            if signal >= 0:
                row = rows[count]
                start_row(row, satellite, signal)
                row.channel = channel
                _read_ranges(values[place], slot, row)
                _read_tracking(values[place, slot], row)
                count += has_measurement(row)
            elif _holds_any(values[place, slot]):
                mark_unread(unread, satellite // PER_SYSTEM, slot)
    return count


@kernel
def _holds_any(values: Array) -> bool:
    for value in values:  # noqa: SIM110 - a kernel cannot hold a generator.
        if value != 0.0 and not math.isnan(value):
            return True
    return False


@kernel
def _either(best: float, other: float) -> float:
    return other if math.isnan(best) else best


@kernel
def _reference(values: Array, form: int) -> float:
    return _either(values[layout.REFERENCE_SLOT, form], values[0, form])


@kernel
def _read_ranges(values: Array, slot: int, row: Observation) -> None:
    """Each from the finest form that was sent. Codes are in seconds."""
    system, channel, own = row.satellite // PER_SYSTEM, int(row.channel), values[slot]
    frequency_hz = carrier_frequency_hz(system, int(row.signal), channel)
    scale_s, offset_s = layout.SHORT_CODE_SCALES_S[system], layout.SHORT_CODE_OFFSETS_S[system]
    long_s = _reference(values, layout.CODE)
    short_s = _either(_reference(values, layout.SHORT_CODE) * scale_s + offset_s, long_s)
    long_s = _either(long_s, short_s)

    code_s = _either(own[layout.CODE], long_s + own[layout.RELATIVE_CODE])
    code_s = _either(code_s, own[layout.SHORT_CODE] * scale_s + offset_s)
    code_s = _either(code_s, short_s + own[layout.SHORT_RELATIVE_CODE] * 1e-11 + 2e-7)
    row.code_m = code_s * LIGHT_SPEED_M_S

    rolled_cycles = own[layout.SHORT_PHASE] / 1024
    lacking_cycles = _either(long_s, code_s) * frequency_hz - rolled_cycles
    rolled_cycles += _ROLL_OVER_CYCLES * np.rint(lacking_cycles / _ROLL_OVER_CYCLES)
    phase_s = _either(
        short_s + own[layout.SHORT_RELATIVE_PHASE] * 2.0**-40, long_s + own[layout.RELATIVE_PHASE]
    )
    row.phase_cycles = _either(own[layout.PHASE], _either(phase_s * frequency_hz, rolled_cycles))

    # The receiver's Doppler is the rate of the phase, which is the opposite of RINEX's.
    ratio = frequency_hz / carrier_frequency_hz(system, BASIC_SIGNALS[system], channel)
    relative = (_reference(values, layout.DOPPLER) + own[layout.RELATIVE_DOPPLER]) * ratio
    row.doppler_hz = -1e-4 * _either(own[layout.DOPPLER], relative)


@kernel
def _read_tracking(own: Array, row: Observation) -> None:
    coarse_dbhz = _either(own[layout.FINE_CN0] / 4, own[layout.CN0])
    row.cn0_dbhz = _either(own[layout.FINEST_CN0] / 256, coarse_dbhz)
    row.lock_time_s = own[layout.LOCK_TIME]
    # The other systems' first signals may have a pilot, which needs no preamble for its sign.
    flagged = row.satellite // PER_SYSTEM in (GPS, GLONASS) and own[layout.FLAGS] >= 0
    if flagged and not int(own[layout.FLAGS]) & layout.PREAMBLE_FOUND:
        row.indicators = HALF_CYCLE_UNRESOLVED
