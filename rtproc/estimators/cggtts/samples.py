"""Keeps the raw codes of the track in progress, at most one epoch a second."""

from typing import NamedTuple

import numpy as np

from rtproc.formats.cggtts.schedule import Start
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.observations import MAXIMUM_ROWS
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.signals import BANDS
from rtproc.gnss.time import MILLISECOND_NS, SECOND_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Int16, Ref, Row, Table, dtype_of, new_table

TAG_SLACK_NS = 45 * MILLISECOND_NS
"""A receiver that does not steer its clock tags its epochs milliseconds before the second."""


class Sample(Row):
    time_ns: int
    code_m: float
    phase_m: float
    satellite: Int16
    signal: Int16
    channel: Int16


class Grid(NamedTuple):
    """One system's samples."""

    times_ns: Array
    satellites: Array
    channels: Array
    codes_m: Array
    """By code, epoch and satellite."""
    phases_m: Array
    """On the first code's band, by epoch and satellite. They serve only to judge the clock."""


class Samples:
    def __init__(self, is_wanted: Array) -> None:
        """`is_wanted` is by system and signal."""
        self._is_wanted, self._scratch = is_wanted, new_table(Sample, MAXIMUM_ROWS)
        self._data = bytearray()
        self._second = -1

    def add(self, time_ns: int, tables: Ref[EpochTables]) -> None:
        if (second := (time_ns + TAG_SLACK_NS) // SECOND_NS) > self._second:
            self._second = second
            self._data += self._scratch[: _pick(tables, self._is_wanted, self._scratch)].tobytes()

    def take(self) -> Array:
        """All that has been added."""
        data, self._data, self._second = self._data, bytearray(), -1
        return np.frombuffer(data, dtype_of(Sample))

    def restore(self, rows: Array, start: Start, now_ns: int) -> None:
        """Those of an earlier run that belong to this track."""
        times_ns = rows["time_ns"] + TAG_SLACK_NS
        is_kept = (start.time_ns <= times_ns) & (times_ns // SECOND_NS < now_ns // SECOND_NS)
        self._data[:0] = rows[is_kept].tobytes()


@kernel
def _pick(tables: Ref[EpochTables], is_wanted: Array, samples: Table[Sample]) -> int:
    epoch, count = tables[0], 0
    for row in epoch.observations[: epoch.observation_count]:
        is_measured = row.code_m > 0.0 and row.frequency_hz > 0.0
        if is_measured and is_wanted[row.satellite // PER_SYSTEM, row.signal]:
            sample = samples[count]
            sample.time_ns, sample.code_m = epoch.time_ns, row.code_m
            sample.phase_m = row.phase_cycles * LIGHT_SPEED_M_S / row.frequency_hz
            sample.satellite, sample.signal, sample.channel = row.satellite, row.signal, row.channel
            count += 1
    return count


def satellites_by_signal(rows: Array) -> dict[int, set[int]]:
    """Of one system's rows."""
    keys = np.flatnonzero(np.bincount(rows["satellite"].astype(int) * 256 + rows["signal"]))
    found: dict[int, set[int]] = {}
    for key in keys.tolist():
        found.setdefault(key % 256, set()).add(key // 256)
    return found


def grid_of(rows: Array, system: int, signals: list[int]) -> Grid:
    """Of one system's rows. NaN means missing."""
    times_ns, epochs = np.unique(rows["time_ns"], return_inverse=True)
    satellites, columns = np.unique(rows["satellite"].astype(int), return_inverse=True)
    channels = np.zeros(len(satellites), int)
    channels[columns] = rows["channel"]
    codes_m = np.full((len(signals), len(times_ns), len(satellites)), np.nan)
    phases_m = codes_m[0].copy()
    for number, signal in enumerate(signals):
        is_own = rows["signal"] == signal
        codes_m[number, epochs[is_own], columns[is_own]] = rows["code_m"][is_own]
    # P1 often comes without a phase of its own.
    is_on_band = BANDS[system, rows["signal"]] == BANDS[system, signals[0]]
    has_phase = is_on_band & np.isfinite(rows["phase_m"])
    phases_m[epochs[has_phase], columns[has_phase]] = rows["phase_m"][has_phase]
    return Grid(times_ns, satellites, channels, codes_m, phases_m)
