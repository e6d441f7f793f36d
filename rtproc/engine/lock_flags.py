"""RINEX's loss-of-lock flag from what the receiver itself says, and from nothing else.

Most protocols give a lock time in place of a flag. A flag in an epoch that is not kept passes to
the next phase of that signal that is.
"""

import math

from rtproc.engine.assembly import Parts
from rtproc.frontend.slips.lock import LOCK_RESOLUTION
from rtproc.gnss.observations import (
    HALF_CYCLE_SUBTRACTED,
    HALF_CYCLE_UNRESOLVED,
    LOSS_OF_LOCK,
    Observation,
)
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import SECOND_NS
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
        self._time_ns, self._step_ns = 0, SECOND_NS
        self._is_legacy: dict[int, bool] = {}
        """By system: whether its phases came from RTCM's messages from before MSM."""

    def note_messages(self, parts: Parts) -> None:
        """Those messages count a phase's cycles from another origin than MSM does."""
        if not (self._is_legacy or any(part.legacy for part in parts)):
            return
        for system in {part.system for part in parts}:
            is_legacy = all(part.legacy for part in parts if part.system == system)
            if self._is_legacy.get(system, False) != is_legacy:
                self._locks["seen_ns"][system * PER_SYSTEM : (system + 1) * PER_SYSTEM] = 0
            self._is_legacy[system] = is_legacy

    def set(self, time_ns: int, rows: Table[Observation], *, is_kept: bool) -> int:
        """Flags the rows in place, and returns how many flags it has added."""
        added = _flag_rows(self._locks, time_ns, self._step_ns, rows, is_kept)
        if self._time_ns:
            self._step_ns = abs(time_ns - self._time_ns)
        self._time_ns = time_ns
        return added


@kernel
def _has_lost_lock(row: Observation, lock: _Lock, time_ns: int, step_ns: int) -> bool:
    """MSM4 states as little as half of the true lock time, which counts only after a gap."""
    gap_ns = abs(time_ns - lock.seen_ns)  # Decades, for a signal that is new.
    least_s = gap_ns * 1e-9 * LOCK_RESOLUTION * (1.0 if gap_ns > 1.5 * step_ns else 0.5)
    return row.lock_time_s < max(lock.lock_time_s, least_s)


@kernel
def _flag_rows(
    locks: Table2D[_Lock], time_ns: int, step_ns: int, rows: Table[Observation], is_kept: bool
) -> int:
    added = 0
    for row in rows:
        lock, has_phase = locks[row.satellite, row.signal], not math.isnan(row.phase_cycles)
        lock.is_flag_due |= row.indicators & LOSS_OF_LOCK != 0
        if not math.isnan(row.lock_time_s):
            lock.is_flag_due |= _has_lost_lock(row, lock, time_ns, step_ns)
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
