"""Takes phases that their receiver calls noisy past the filters, and on to the outputs.

Such a phase is valid, and an RTK engine can use it. Here it has no weight: it comes with heavy
multipath or a loop about to lose lock, and on real captures the fixes got worse wherever it carried
the smoothing. Slip control sees a gap in its place, so only the receiver's own lock vouches for it.
"""

import math

import numpy as np

from rtproc.gnss.observations import HALF_CYCLE_SUBTRACTED, LOSS_OF_LOCK, MAXIMUM_ROWS
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

NOISIEST_USED_CYCLES = 0.022
"""Between 5 and 6 of u-blox's steps of 0.004 cycles."""
_LOCK_RESOLUTION = 0.95

_MEASURED = row_type(phase_cycles="f8", lock_time_s="f8", is_noisy="?")
_PUBLISHED = row_type(
    time_ns="i8",
    lock_time_s="f8",  # As the receiver gave it.
    indicators="i8",
    repair_cycles="f8",  # What was taken off the measured phase.
    was_noisy="?",
    started_ns="i8",  # Of the published arc.
)
"""Of each signal's latest phase that went out."""


class NoisyPhases:
    def __init__(self) -> None:
        self.are_published = True
        """Jobs that edit or adjust whole arcs afterwards have no use for them."""
        self.count = 0
        self._measured = np.zeros(MAXIMUM_ROWS, _MEASURED)
        self._published = sparse_table((SATELLITE_COUNT, SIGNALS_PER_SYSTEM), _PUBLISHED)
        self._states_noise = False

    def set_aside(self, rows: Array) -> None:
        """Before the filters."""
        self._states_noise, count = _set_aside(rows, self._measured)
        self.count += count

    def put_back(self, time_ns: int, rows: Array) -> None:
        """After them. A published arc runs on through noisy phases, or is flagged."""
        if self._states_noise and self.are_published:
            _put_back(time_ns, rows, self._measured, self._published)


@kernel
def _set_aside(rows: Array, measured: Array) -> tuple[bool, int]:
    """Whether any row states its noise, and how many are noisy."""
    states_noise, count = False, 0
    for index in range(len(rows)):
        row, kept = rows[index], measured[index]
        states_noise |= not math.isnan(row.phase_sigma_cycles)
        kept.phase_cycles, kept.lock_time_s = row.phase_cycles, row.lock_time_s
        kept.is_noisy = row.phase_sigma_cycles > NOISIEST_USED_CYCLES
        if kept.is_noisy:
            row.phase_cycles = math.nan
            count += 1
    return states_noise, count


@kernel
def _put_back(time_ns: int, rows: Array, measured: Array, published: Array) -> None:
    for index in range(len(rows)):
        row, kept = rows[index], measured[index]
        last = published[row.satellite, row.signal]
        if kept.is_noisy:
            is_broken = _has_lost_lock(time_ns, row, kept, last)
            repair_cycles = 0.0 if is_broken else last.repair_cycles
            row.phase_cycles = kept.phase_cycles - repair_cycles
        elif math.isnan(row.phase_cycles):
            continue
        else:
            # Slip control joins it to its last good phase, not to the noisy ones between.
            repair_cycles = kept.phase_cycles - row.phase_cycles
            is_shifted = abs(repair_cycles - last.repair_cycles) > 0.25
            is_broken = last.was_noisy and (is_shifted or _has_lost_lock(time_ns, row, kept, last))
        if is_broken:
            row.indicators |= LOSS_OF_LOCK
            last.started_ns = time_ns
        if kept.is_noisy or row.lock_time_s > (time_ns - last.started_ns) * 1e-9:
            row.lock_time_s = (time_ns - last.started_ns) * 1e-9
        else:
            last.started_ns = time_ns - round(row.lock_time_s * 1e9)
        last.time_ns, last.lock_time_s, last.indicators = time_ns, kept.lock_time_s, row.indicators
        last.repair_cycles, last.was_noisy = repair_cycles, kept.is_noisy


@kernel
def _has_lost_lock(time_ns: int, row: Row, kept: Row, last: Row) -> bool:
    gap_s = (time_ns - last.time_ns) * 1e-9
    has_run_on = kept.lock_time_s >= max(last.lock_time_s, _LOCK_RESOLUTION * gap_s) and gap_s > 0
    return not has_run_on or (row.indicators ^ last.indicators) & HALF_CYCLE_SUBTRACTED != 0
