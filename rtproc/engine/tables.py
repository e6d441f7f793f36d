"""Makes an epoch's observation and satellite tables from the messages that hold it."""

import math

import numpy as np

from rtproc.engine.assembly import Parts
from rtproc.gnss.observations import MAXIMUM_ROWS, NOMINAL_CARRIER, OBSERVATION, has_measurement
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SATELLITE_COUNT, UNKNOWN_CHANNEL
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, carrier_frequency_hz
from rtproc.gnss.sky import SKY, list_satellites
from rtproc.numerics.arrays import Array, Row, zeroed
from rtproc.numerics.jit import kernel

_CODE_RANGE_M = (1e6, 3e8)
"""Wide, since a receiver that never steers its clock is tens of milliseconds off."""


class TableMaker:
    def __init__(self, stated_channels: dict[int, int]) -> None:
        self._channels = np.full(SATELLITE_COUNT, UNKNOWN_CHANNEL, np.int64)
        self._gathered = np.empty(MAXIMUM_ROWS, OBSERVATION)
        self._signals = np.zeros(SATELLITE_COUNT, np.int64)
        self._places = np.empty((SATELLITE_COUNT, SIGNALS_PER_SYSTEM), np.int16)
        self.learn_channels(stated_channels)

    def learn_channels(self, channels: dict[int, int]) -> None:
        for satellite, channel in channels.items():
            self._channels[satellite] = channel

    def make(self, parts: Parts) -> tuple[Array, Array, bool]:
        """Sorted rows with their frequencies, the sky, and whether a GLONASS channel is unknown."""
        count = satellites = 0
        for part in parts:
            superseded = 0  # Systems that also come as MSM, a bit for each.
            if part.legacy:
                superseded = sum({1 << other.system % 8 for other in parts if not other.legacy})
            count, new = _gather(
                part.rows, superseded, self._gathered, count, self._signals, self._places
            )
            satellites += new
        rows, sky = np.empty(count, OBSERVATION), zeroed(satellites, SKY)
        lacking = _arrange(self._gathered, self._signals, self._places, self._channels, rows, sky)
        return rows, sky, lacking


@kernel
def _gather(
    part: Array, superseded: int, gathered: Array, count: int, signals: Array, places: Array
) -> tuple[int, int]:
    """Append the rows that are new and hold a measurement. Returns rows, and new satellites."""
    satellites = 0
    for row in part:
        repeated = (
            signals[row.satellite] >> row.signal & 1
            or superseded >> row.satellite // PER_SYSTEM & 1
        )
        if repeated or count == len(gathered):
            continue
        gathered[count] = row
        row = gathered[count]
        if not _CODE_RANGE_M[0] < row.code_m < _CODE_RANGE_M[1]:
            row.code_m = math.nan
        if not abs(row.phase_cycles) < 1e13:
            row.phase_cycles = math.nan
        if not abs(row.doppler_hz) < 1e6:
            row.doppler_hz = math.nan
        if has_measurement(row):
            satellites += signals[row.satellite] == 0
            signals[row.satellite] |= 1 << row.signal
            places[row.satellite, row.signal] = count
            count += 1
    return count, satellites


@kernel
def _arrange(
    gathered: Array, signals: Array, places: Array, channels: Array, rows: Array, sky: Array
) -> bool:
    count, lacking = 0, False
    for satellite in range(len(signals)):
        signal, present, signals[satellite] = 0, signals[satellite], 0
        while present:
            if present & 1:
                rows[count] = gathered[places[satellite, signal]]
                _tune(rows[count], channels)
                lacking |= math.isnan(rows[count].frequency_hz)
                count += 1
            present >>= 1
            signal += 1
    list_satellites(rows, sky)
    return lacking


@kernel
def _tune(row: Row, channels: Array) -> None:
    """Set the frequency. Cycles that presume a channel wait until it is known."""
    system = row.satellite // PER_SYSTEM
    if system == GLONASS and row.channel != UNKNOWN_CHANNEL:
        channels[row.satellite] = row.channel
    row.channel = channels[row.satellite]
    row.frequency_hz = carrier_frequency_hz(system, row.signal, row.channel)
    if row.indicators & NOMINAL_CARRIER:
        scale = row.frequency_hz / carrier_frequency_hz(system, row.signal, 0)
        row.phase_cycles *= scale
        row.doppler_hz *= scale
        row.indicators &= ~NOMINAL_CARRIER
