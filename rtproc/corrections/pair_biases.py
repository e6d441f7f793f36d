"""What bias files say of the difference between two codes, in a satellite and in this receiver."""

import numpy as np

from rtproc.corrections.code_biases import best_first
from rtproc.gnss.products import CodeBiases
from rtproc.gnss.records import Station
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, POSITIONING_SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

_DELAY = row_type(delay_m="f8", sigma_m="f8", family="i8")
"""Only delays of one family may be compared. Family zero is unknown."""
IN_SATELLITE, IN_RECEIVER = range(2)


class PairBiases:
    """A receiver's value for a whole system stands under that system's satellite zero."""

    def __init__(self) -> None:
        self.table = sparse_table((2, POSITIONING_SATELLITE_COUNT, SIGNALS_PER_SYSTEM), _DELAY)
        self._files: list[CodeBiases] = []
        self._hour, self._station = -1, Station()

    def add(self, record: CodeBiases) -> None:
        self._files.append(record)
        self._hour = -1

    def refresh(self, time_ns: int, station: Station) -> None:
        if time_ns // HOUR_NS == self._hour and station is self._station:
            return
        self._hour, self._station = time_ns // HOUR_NS, station
        code, own = station.marker[:4].upper(), [each for each in self._files if not each.from_maps]
        kinds = own, [each for each in self._files if each.from_maps]
        satellites, of_maps = ([each.rows for each in files] for files in kinds)
        self.table.fill(0)
        _link(best_first(satellites, of_maps, time_ns), self.table[IN_SATELLITE])
        receiver, of_maps = (
            [rows for each in files for name, rows in each.stations.items() if name[:4] == code]
            for files in kinds
        )
        _link(best_first(receiver, of_maps, time_ns), self.table[IN_RECEIVER])
        if station.calibrated:  # Its GLONASS codes are no longer those that the file describes.
            self.table[IN_RECEIVER, GLONASS * PER_SYSTEM : (GLONASS + 1) * PER_SYSTEM].fill(0)


@kernel
def _link(rows: Array, table: Array) -> None:
    """Join signals into families, row by row. The first row that ties two signals holds."""
    clock_family = SIGNALS_PER_SYSTEM + 1
    for row in rows:
        delays = table[row.satellite]
        own = delays[row.signal]
        own.family = own.family or row.signal + 1
        family, shift_m = clock_family, row.bias_m - own.delay_m
        if row.other_signal >= 0:
            other = delays[row.other_signal]
            other.family = other.family or row.other_signal + 1
            family, shift_m = other.family, shift_m + other.delay_m
        former = own.family
        if former != family:
            for signal in (row.signal, row.other_signal if row.other_signal >= 0 else row.signal):
                delays[signal].sigma_m = np.fmax(delays[signal].sigma_m, row.sigma_m)
        if former == clock_family:  # These are against the clock, and must stay so.
            former, family, shift_m = family, former, -shift_m
        for delay in delays:
            if delay.family == former != family:
                delay.family, delay.delay_m = family, delay.delay_m + shift_m


@kernel
def difference_m(first: Row, second: Row) -> float:
    """The second signal's delay less the first's, or NaN."""
    return second.delay_m - first.delay_m if first.family == second.family != 0 else np.nan


@kernel
def stated_sigma_m(first: Row, second: Row) -> float:
    """Each signal has that of the worst row that names it; theirs in common is no worse."""
    return min(first.sigma_m, second.sigma_m)
