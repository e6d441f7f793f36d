"""RINEX's loss-of-lock flag from what the receiver itself says, and from nothing else.

Most protocols give a lock time in place of a flag. A flag in an epoch that is not kept passes to
the next phase of that signal that is.
"""

import math

from rtproc.frontend.slips.lock import LOCK_RESOLUTION
from rtproc.gnss.observations import (
    HALF_CYCLE_SUBTRACTED,
    HALF_CYCLE_UNRESOLVED,
    LOSS_OF_LOCK,
    Observation,
)
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row, Table, Table2D, sparse_table_2d


class _Lock(Row):
    seen_ns: int
    lock_time_s: float
    indicators: int
    is_flag_due: bool


class LockFlags:
    def __init__(self) -> None:
        self._locks = sparse_table_2d(_Lock, (SATELLITE_COUNT, SIGNALS_PER_SYSTEM))

    def set(self, time_ns: int, rows: Table[Observation], *, is_kept: bool) -> int:
        """Flags the rows in place, and returns how many flags it has added."""
        return _flag_rows(self._locks, time_ns, rows, is_kept)


@kernel
def _flag_rows(locks: Table2D[_Lock], time_ns: int, rows: Table[Observation], is_kept: bool) -> int:
    added = 0
    for row in rows:
        lock, has_phase = locks[row.satellite, row.signal], not math.isnan(row.phase_cycles)
        lock.is_flag_due |= row.indicators & LOSS_OF_LOCK != 0
        if not math.isnan(row.lock_time_s):
            gap_s = abs(time_ns - lock.seen_ns) * 1e-9  # Decades, for a signal that is new.
            lock.is_flag_due |= row.lock_time_s < max(lock.lock_time_s, LOCK_RESOLUTION * gap_s)
            lock.seen_ns, lock.lock_time_s = time_ns, row.lock_time_s
        if not has_phase:
            continue
        changed, lock.indicators = lock.indicators ^ row.indicators, row.indicators
        lock.is_flag_due |= changed & HALF_CYCLE_SUBTRACTED != 0
        if not is_kept:
            lock.is_flag_due |= changed & row.indicators & HALF_CYCLE_UNRESOLVED != 0
        elif lock.is_flag_due:
            added += row.indicators & LOSS_OF_LOCK == 0
            row.indicators |= LOSS_OF_LOCK
            lock.is_flag_due = False
    return added
