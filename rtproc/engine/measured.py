"""Sorts a receiver's observations for the archive, and gives them RINEX's loss-of-lock flags.

The flags come from what the receiver itself says, and from nothing else. Most protocols give a lock
time in place of a flag. A flag in an epoch that is not kept passes to the next phase that is.
"""

import math
from typing import Annotated

import numpy as np

from rtproc.engine.assembly import Parts
from rtproc.frontend.slips.lock import LOCK_RESOLUTION
from rtproc.frontend.tabulation import tune
from rtproc.gnss.observations import (
    HALF_CYCLE_SUBTRACTED,
    HALF_CYCLE_UNRESOLVED,
    LOSS_OF_LOCK,
    MAXIMUM_ROWS,
    NOMINAL_CARRIER,
    OBSERVATION,
    Observation,
    empty_observations,
    has_measurement,
)
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_COUNT, UNKNOWN_CHANNEL
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ints, Ints16, Ref, Row, Table, Table2D, new_ref, sparse_table_2d

_TIME_NS, _END_BYTE, _IS_KEPT, _LEGACY_SYSTEMS = range(4)
"""The columns of a batch's epochs."""
_ROW_BYTES = OBSERVATION.itemsize


class Batch:
    """Epochs as they came. Bytes join far quicker than tables do."""

    def __init__(self) -> None:
        self.epochs: list[tuple[int, int, bool, int]] = []
        self._pieces: list[bytes] = []
        self._size_bytes = 0

    def add(self, parts: Parts, is_kept: bool) -> None:
        legacy_systems = 0
        for part in parts:
            rows = part.rows
            if part.legacy and any(
                each.system == part.system and not each.legacy for each in parts
            ):
                # It repeats that MSM more coarsely, but may add SBAS satellites.
                rows = rows[rows["satellite"] // PER_SYSTEM != part.system]
            elif part.legacy:
                legacy_systems |= 1 << part.system
            self._pieces.append(piece := rows.tobytes())
            self._size_bytes += len(piece)
        self.epochs.append((parts[0].time_ns, self._size_bytes, is_kept, legacy_systems))

    def rows(self) -> Table[Observation]:
        self._pieces = [b"".join(self._pieces)]
        return np.frombuffer(self._pieces[0], OBSERVATION)  # type: ignore[return-value]


class _Lock(Row):
    seen_ns: int
    lock_time_s: float
    indicators: int
    is_legacy: bool
    is_flag_due: bool


class _State(Row):
    systems: int  # A bit for each that is wanted.
    time_ns: int
    step_ns: int
    channels: Annotated[Ints16, SATELLITE_COUNT]
    order: Annotated[Ints, MAXIMUM_ROWS]  # Of one epoch: satellite, signal and row in one number.


class Sorter:
    def __init__(self, systems: int) -> None:
        self._state = new_ref(_State)
        self._state[0].systems, self._state[0].step_ns = systems, SECOND_NS
        self._channels = self._state[0].channels
        self._channels.fill(UNKNOWN_CHANNEL)
        self._locks = sparse_table_2d(_Lock, (SATELLITE_COUNT, SIGNALS_PER_SYSTEM))

    def learn_channels(self, channels: dict[int, int]) -> None:
        for satellite, channel in channels.items():
            self._channels[satellite] = channel

    def lacks_channel(self, batch: Batch) -> bool:
        """Whether a GLONASS phase that came in metres cannot be turned into cycles yet."""
        return _lacks_channel(batch.rows(), self._channels)

    def sort(self, batch: Batch) -> tuple[Table[Observation], Array, Array]:
        """The rows of the epochs that are kept, their times, and where the rows of each end."""
        given, epochs = batch.rows(), np.array(batch.epochs, np.int64)
        rows, ends = empty_observations(len(given)), np.empty(len(epochs), np.int64)
        _sort_epochs(self._state, self._locks, given, epochs, rows, ends)
        has_rows = np.diff(ends, prepend=0) > 0
        return rows[: ends[-1]], epochs[has_rows, _TIME_NS], ends[has_rows]


@kernel
def _lacks_channel(rows: Table[Observation], channels: Array) -> bool:
    lacks = False
    for row in rows:
        lacks |= (
            row.indicators & NOMINAL_CARRIER != 0 and channels[row.satellite] == UNKNOWN_CHANNEL
        )
    return lacks


@kernel
def _sort_epochs(
    state_ref: Ref[_State],
    locks: Table2D[_Lock],
    given: Table[Observation],
    epochs: Array,
    rows: Table[Observation],
    ends: Array,
) -> None:
    state, start, count = state_ref[0], 0, 0
    for epoch in range(len(epochs)):
        time_ns, end = epochs[epoch, _TIME_NS], epochs[epoch, _END_BYTE] // _ROW_BYTES
        own, is_kept = given[start:end], epochs[epoch, _IS_KEPT] != 0
        for place in range(_put_in_order(own, state)):
            key = state.order[place]
            if place and key // MAXIMUM_ROWS == state.order[place - 1] // MAXIMUM_ROWS:
                continue  # The signal has come twice.
            rows[count] = own[key % MAXIMUM_ROWS]
            row = rows[count]
            tune(row, state.channels)
            lock = locks[row.satellite, row.signal]
            is_legacy = epochs[epoch, _LEGACY_SYSTEMS] >> row.satellite // PER_SYSTEM & 1 != 0
            # RTCM's messages from before MSM count a phase's cycles from another origin.
            lock.is_flag_due |= is_legacy != lock.is_legacy
            lock.is_legacy = is_legacy
            _follow_lock(row, lock, time_ns, state.step_ns, is_kept)
            count += is_kept
        if state.time_ns:
            state.step_ns = abs(time_ns - state.time_ns)
        state.time_ns, start, ends[epoch] = time_ns, end, count


@kernel
def _put_in_order(rows: Table[Observation], state: _State) -> int:
    """By insertion, since most protocols send them nearly in order. Returns their count."""
    count = 0
    for index in range(min(len(rows), MAXIMUM_ROWS)):
        row = rows[index]
        if state.systems >> row.satellite // PER_SYSTEM & 1 and has_measurement(row):
            key = (int(row.satellite) * SIGNALS_PER_SYSTEM + row.signal) * MAXIMUM_ROWS + index
            place = count
            while place and state.order[place - 1] > key:
                state.order[place], place = state.order[place - 1], place - 1
            state.order[place], count = key, count + 1
    return count


@kernel
def _follow_lock(row: Observation, lock: _Lock, time_ns: int, step_ns: int, is_kept: bool) -> None:
    lock.is_flag_due |= row.indicators & LOSS_OF_LOCK != 0
    if not math.isnan(row.lock_time_s):
        gap_ns = abs(time_ns - lock.seen_ns)  # Decades, for a signal that is new.
        # MSM4 states as little as half of the true lock time. After a gap, that doubt is too much.
        least_s = gap_ns * 1e-9 * LOCK_RESOLUTION * (1.0 if gap_ns > 1.5 * step_ns else 0.5)
        lock.is_flag_due |= row.lock_time_s < max(lock.lock_time_s, least_s)
        lock.seen_ns, lock.lock_time_s = time_ns, row.lock_time_s
    if math.isnan(row.phase_cycles):
        return
    changed, lock.indicators = lock.indicators ^ row.indicators, row.indicators
    lock.is_flag_due |= changed & HALF_CYCLE_SUBTRACTED != 0
    if not is_kept:
        lock.is_flag_due |= changed & row.indicators & HALF_CYCLE_UNRESOLVED != 0
    elif lock.is_flag_due:
        row.indicators |= LOSS_OF_LOCK
        lock.is_flag_due = False
