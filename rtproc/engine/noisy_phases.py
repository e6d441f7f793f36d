"""Publishes the phases that their receiver calls noisy, which the front end does not use.

Such a phase is valid, and an RTK engine can use it. Here it has no weight: it comes with heavy
multipath or a loop about to lose lock, and on real captures the fixes got worse wherever it carried
the smoothing. Slip control sees a gap in its place, so only the receiver's own lock vouches for it.
"""

import math

from rtproc.frontend.slips.lock import LOCK_RESOLUTION, is_noisy
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.observations import HALF_CYCLE_SUBTRACTED, LOSS_OF_LOCK, Observation
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, Table, Table2D, sparse_table_2d

_SAME_REPAIR_CYCLES = 0.25
"""Repairs come in half cycles at the least."""


class _Published(Row):
    """A signal's latest phase that went out."""

    time_ns: int
    lock_time_s: float  # As the receiver gave it.
    indicators: int
    repair_cycles: float  # What was taken off the measured phase.
    was_noisy: bool
    started_ns: int  # Of the published arc.


class NoisyPhases:
    def __init__(self) -> None:
        self.are_published = True
        """Jobs that edit or adjust whole arcs afterwards have no use for them."""
        self.count = 0
        self._published = sparse_table_2d(_Published, (SATELLITE_COUNT, SIGNALS_PER_SYSTEM))

    def publish(self, tables: Ref[EpochTables], rows: Table[Observation]) -> None:
        """Add them to the published rows. An arc runs on through noisy phases, or is flagged."""
        self.count += _publish(self._published, self.are_published, tables, rows)


@kernel
def _publish(
    published: Table2D[_Published],
    is_wanted: bool,
    tables: Ref[EpochTables],
    rows: Table[Observation],
) -> int:
    """Returns how many are noisy."""
    epoch, count = tables[0], 0
    for obs in range(epoch.observation_count):
        measured = epoch.observations[obs]
        count += is_noisy(measured)
        if is_wanted and (is_noisy(measured) or not math.isnan(rows[obs].phase_cycles)):
            _extend_arc(
                published[measured.satellite, measured.signal], epoch.time_ns, measured, rows[obs]
            )
    return count


@kernel
def _extend_arc(last: _Published, time_ns: int, measured: Observation, row: Observation) -> None:
    if is_noisy(measured):
        is_broken = _has_lost_lock(last, time_ns, measured)
        repair_cycles = 0.0 if is_broken else last.repair_cycles
        row.phase_cycles = measured.phase_cycles - repair_cycles
    else:
        # Slip control joins it to its last good phase, not to the noisy ones between.
        repair_cycles = measured.phase_cycles - row.phase_cycles
        is_shifted = abs(repair_cycles - last.repair_cycles) > _SAME_REPAIR_CYCLES
        is_broken = last.was_noisy and (is_shifted or _has_lost_lock(last, time_ns, measured))
    if is_broken:
        row.indicators |= LOSS_OF_LOCK
        last.started_ns = time_ns
    if is_noisy(measured) or row.lock_time_s > (time_ns - last.started_ns) * 1e-9:
        row.lock_time_s = (time_ns - last.started_ns) * 1e-9
    else:
        last.started_ns = time_ns - round(row.lock_time_s * 1e9)
    last.time_ns, last.lock_time_s, last.indicators = time_ns, measured.lock_time_s, row.indicators
    last.repair_cycles, last.was_noisy = repair_cycles, is_noisy(measured)


@kernel
def _has_lost_lock(last: _Published, time_ns: int, measured: Observation) -> bool:
    gap_s = (time_ns - last.time_ns) * 1e-9
    has_run_on = (
        measured.lock_time_s >= max(last.lock_time_s, LOCK_RESOLUTION * gap_s) and gap_s > 0
    )
    return not has_run_on or (measured.indicators ^ last.indicators) & HALF_CYCLE_SUBTRACTED != 0
