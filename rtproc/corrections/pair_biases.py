"""What bias files say of the difference between two codes, in a satellite and in this receiver."""

from typing import Annotated

import numpy as np

from rtproc.corrections.code_biases import best_first
from rtproc.gnss.products import CodeBias, CodeBiases
from rtproc.gnss.records import Station
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row, Table, Table2D, new_ref


class SignalDelay(Row):
    delay_m: float
    sigma_m: float
    family: int  # Only delays of one family may be compared. Zero is unknown.


class PairDelays(Row):
    """By satellite and signal. A receiver's value for a whole system is under its number zero."""

    in_satellite: Annotated[Table2D[SignalDelay], SATELLITE_COUNT, SIGNALS_PER_SYSTEM]
    in_receiver: Annotated[Table2D[SignalDelay], SATELLITE_COUNT, SIGNALS_PER_SYSTEM]


class PairBiases:
    """One station's view of the bias files."""

    def __init__(self) -> None:
        self.delays = new_ref(PairDelays)
        self._made_for: tuple[int, int, Station] | None = None

    def refresh(self, files: list[CodeBiases], time_ns: int, station: Station) -> None:
        if self._made_for == (len(files), time_ns // HOUR_NS, station):
            return
        self._made_for = (len(files), time_ns // HOUR_NS, station)
        self.delays = new_ref(PairDelays)
        delays = self.delays[0]
        own = [each for each in files if not each.from_maps]
        maps = [each for each in files if each.from_maps]
        satellites = best_first([each.rows for each in own], [each.rows for each in maps], time_ns)
        _link(satellites, delays.in_satellite)
        receiver = best_first(_rows_of(station, own), _rows_of(station, maps), time_ns)
        _link(receiver, delays.in_receiver)
        if station.calibrated:  # Its GLONASS codes are no longer those that the file describes.
            delays.in_receiver[GLONASS * PER_SYSTEM : (GLONASS + 1) * PER_SYSTEM].fill(0)


def _rows_of(station: Station, files: list[CodeBiases]) -> list[Table[CodeBias]]:
    code = station.marker[:4].upper()
    return [rows for each in files for name, rows in each.stations.items() if name[:4] == code]


@kernel
def _link(rows: Table[CodeBias], table: Table2D[SignalDelay]) -> None:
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
def difference_m(first: SignalDelay, second: SignalDelay) -> float:
    """The second signal's delay less the first's, or NaN."""
    return second.delay_m - first.delay_m if first.family == second.family != 0 else np.nan


@kernel
def stated_sigma_m(first: SignalDelay, second: SignalDelay) -> float:
    """Each signal has that of the worst row that names it; theirs in common is no worse."""
    return min(first.sigma_m, second.sigma_m)
