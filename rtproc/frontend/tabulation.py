"""Makes an epoch's tables of observations and satellites from the messages that hold it."""

import math
from typing import Annotated

from rtproc.corrections.broadcast import BroadcastEphemerides
from rtproc.frontend.glonass_channels import ChannelMeter
from rtproc.gnss.beidou import (
    IS_BEIDOU_3_SIGNAL,
    LAST_BEIDOU_2_NUMBER,
    is_beidou_2_by_number,
    is_of_beidou_2,
)
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.observations import MAXIMUM_ROWS, NOMINAL_CARRIER, Observation, has_measurement
from rtproc.gnss.receiver_clocks import receiver_clock
from rtproc.gnss.records import ALL_SYSTEMS, Event, Observations
from rtproc.gnss.satellites import BEIDOU, GLONASS, PER_SYSTEM, SATELLITE_COUNT, UNKNOWN_CHANNEL
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, carrier_frequency_hz
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ints, Ints16, Ref, Row, Table, Table2D, new_ref

_LEAST_CODE_M, _LARGEST_CODE_M = 1e6, 3e8
"""Wide, since a receiver that never steers its clock is tens of milliseconds off."""
_LARGEST_PHASE_CYCLES, _LARGEST_DOPPLER_HZ = 1e13, 1e6
_TOP_OF_OLD_SCALE = 9.5
"""Old files give a scale of 1 to 9 in place of a strength."""
_EVIDENCE_LIFE_NS = DAY_NS
"""Of a satellite's generation. It bridges lost signals, and lets a number pass to another."""


class _Gathered(Row):
    """The observations in the order of their arrival, and an index that sorts them."""

    count: int
    rows: Annotated[Table[Observation], MAXIMUM_ROWS]
    signal_counts: Annotated[Ints16, SATELLITE_COUNT]
    places: Annotated[Ints16, SATELLITE_COUNT, SIGNALS_PER_SYSTEM]  # From one; zero for none.
    channels: Annotated[Ints16, SATELLITE_COUNT]  # GLONASS's. They last from epoch to epoch.
    beidou_3_signal_ns: Annotated[Ints, PER_SYSTEM]  # By number: when one was last tracked.


class Tabulator:
    def __init__(
        self,
        tables: Ref[EpochTables],
        ephemerides: BroadcastEphemerides,
        stated_channels: dict[int, int],
    ) -> None:
        self._tables, self._gathered = tables, new_ref(_Gathered)
        self._channels = self._gathered[0].channels
        self._channels.fill(UNKNOWN_CHANNEL)
        self._ephemerides, self._additions = ephemerides, 0
        self._meter = ChannelMeter()
        self.learn_channels(stated_channels)
        self.observation_count = self.satellite_count = 0
        self.lacks_channel = False

    @property
    def observations(self) -> Table[Observation]:
        return self._tables[0].observations[: self.observation_count]

    def learn_channels(self, channels: dict[int, int]) -> None:
        """The latest word holds, so what ephemerides have said until now is taken first."""
        stated = self._ephemerides.channels_since(self._additions)
        self._additions = self._ephemerides.additions
        for satellite, channel in (stated | channels).items():
            self._channels[satellite] = channel

    def load(self, parts: list[Observations]) -> None:
        """Sort the rows by satellite and signal, and give them their frequencies."""
        if self._additions != self._ephemerides.additions:
            self.learn_channels({})
        for part in parts:
            superseded = _systems_in_msm(parts) if part.legacy else 0
            _gather(part.rows, superseded, self._gathered)
        self.observation_count, self.satellite_count, self.lacks_channel = _arrange(
            self._gathered, self._ephemerides.table, parts[0].time_ns, self._tables
        )

    def measure_channels(self, time_ns: int) -> list[Event]:
        """They hold from the next epoch on, until a source states others."""
        measured, events = self._meter.measure(time_ns, self.observations)
        self.learn_channels(measured)
        return events


def _systems_in_msm(parts: list[Observations]) -> int:
    """A bit for each. Their legacy messages repeat them, more coarsely."""
    return sum(
        {1 << part.system for part in parts if not part.legacy and part.system != ALL_SYSTEMS}
    )


@kernel
def _gather(part: Table[Observation], superseded: int, gathered_ref: Ref[_Gathered]) -> None:
    """Append the rows that are new and hold a measurement."""
    gathered = gathered_ref[0]
    for row in part:
        is_superseded = superseded >> row.satellite // PER_SYSTEM & 1
        is_repeated = gathered.places[row.satellite, row.signal] > 0
        if is_superseded or is_repeated or gathered.count == MAXIMUM_ROWS:
            continue
        gathered.rows[gathered.count] = row
        kept = gathered.rows[gathered.count]
        if not _LEAST_CODE_M < kept.code_m < _LARGEST_CODE_M:
            kept.code_m = math.nan
        if not abs(kept.phase_cycles) < _LARGEST_PHASE_CYCLES:
            kept.phase_cycles = math.nan
        if not abs(kept.doppler_hz) < _LARGEST_DOPPLER_HZ:
            kept.doppler_hz = math.nan
        if has_measurement(kept):
            gathered.count += 1
            gathered.signal_counts[row.satellite] += 1
            gathered.places[row.satellite, row.signal] = gathered.count


@kernel
def _arrange(
    gathered_ref: Ref[_Gathered],
    ephemerides: Table2D[Ephemeris],
    time_ns: int,
    tables: Ref[EpochTables],
) -> tuple[int, int, bool]:
    """Returns the counts of observations and satellites, and whether a channel is unknown."""
    gathered, epoch = gathered_ref[0], tables[0]
    obs, lacks_channel = 0, False
    for satellite in range(SATELLITE_COUNT):
        signal = 0
        while gathered.signal_counts[satellite]:
            place = gathered.places[satellite, signal]
            if place:
                gathered.places[satellite, signal] = 0
                gathered.signal_counts[satellite] -= 1
                epoch.observations[obs] = gathered.rows[place - 1]
                tune(epoch.observations[obs], gathered.channels)
                lacks_channel |= math.isnan(epoch.observations[obs].frequency_hz)
                obs += 1
            signal += 1
    gathered.count = 0
    epoch.time_ns, epoch.observation_count = time_ns, obs
    _list_satellites(epoch)
    for sat in range(epoch.satellite_count):
        tracked = epoch.satellites[sat]
        system, number = divmod(tracked.satellite, PER_SYSTEM)
        if system == BEIDOU and number <= LAST_BEIDOU_2_NUMBER:
            is_second = _is_beidou_2(gathered, ephemerides[tracked.satellite], epoch, sat)
            tracked.receiver_clock = receiver_clock(tracked.satellite, is_second)
    return epoch.observation_count, epoch.satellite_count, lacks_channel


@kernel
def _is_beidou_2(
    gathered: _Gathered, slots: Table[Ephemeris], epoch: EpochTables, sat: int
) -> bool:
    """By its signals, else by its nearest ephemeris, else by its number and the date."""
    tracked, time_ns = epoch.satellites[sat], epoch.time_ns
    number = tracked.satellite % PER_SYSTEM
    for obs in range(tracked.first_row, tracked.end_row):
        if IS_BEIDOU_3_SIGNAL[epoch.observations[obs].signal]:
            gathered.beidou_3_signal_ns[number] = time_ns
    if abs(time_ns - gathered.beidou_3_signal_ns[number]) < _EVIDENCE_LIFE_NS:
        return False
    is_second, least_age_ns = is_beidou_2_by_number(tracked.satellite, time_ns), _EVIDENCE_LIFE_NS
    for ephemeris in slots:
        age_ns = abs(time_ns - ephemeris.orbit_time_ns)
        if age_ns < least_age_ns:
            is_second, least_age_ns = is_of_beidou_2(ephemeris), age_ns
    return is_second


@kernel
def load_sorted(rows: Table[Observation], time_ns: int, tables: Ref[EpochTables]) -> None:
    """For a job whose rows are grouped by satellite already, and have their frequencies."""
    epoch = tables[0]
    epoch.time_ns, epoch.observation_count = time_ns, min(len(rows), MAXIMUM_ROWS)
    for obs in range(epoch.observation_count):
        epoch.observations[obs] = rows[obs]
    _list_satellites(epoch)


@kernel
def _list_satellites(epoch: EpochTables) -> None:
    epoch.satellite_count = 0
    for obs in range(epoch.observation_count):
        observation = epoch.observations[obs]
        is_new = obs == 0 or observation.satellite != epoch.observations[obs - 1].satellite
        epoch.satellite_count += is_new
        tracked = epoch.satellites[epoch.satellite_count - 1]
        if is_new:
            tracked.satellite, tracked.first_row = observation.satellite, obs
            is_second = is_beidou_2_by_number(tracked.satellite, epoch.time_ns)
            tracked.receiver_clock = receiver_clock(tracked.satellite, is_second)
        if is_new or math.isnan(tracked.code_m):
            tracked.code_m = observation.code_m
        tracked.end_row = obs + 1
    _note_strengths(epoch)


@kernel
def _note_strengths(epoch: EpochTables) -> None:
    """Beside real strengths, a value under ten is no mark of the old scale, but a faint signal."""
    is_in_dbhz = False
    for observation in epoch.observations[: epoch.observation_count]:
        is_in_dbhz |= observation.cn0_dbhz > _TOP_OF_OLD_SCALE
    for tracked in epoch.satellites[: epoch.satellite_count]:
        strongest_dbhz = 0.0
        for obs in range(tracked.first_row, tracked.end_row):
            if epoch.observations[obs].cn0_dbhz > strongest_dbhz:
                strongest_dbhz = epoch.observations[obs].cn0_dbhz
        tracked.strongest_dbhz = strongest_dbhz if is_in_dbhz and strongest_dbhz else math.nan


@kernel
def tune(row: Observation, channels: Array) -> None:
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
