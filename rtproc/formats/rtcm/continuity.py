"""Keeps the arcs of a stream true for its rovers, which see only the epochs that are sent.

A loss of lock in an epoch that is left out is flagged in the next one that has the phase. A clock
jump of whole milliseconds in only the code, or only the phase, is given to both: MSM keeps the two
within 1171 m of each other, so it would otherwise restart every arc.
"""

import math

import numpy as np

from rtproc.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_SPEED_M_S
from rtproc.gnss.observations import LOSS_OF_LOCK, Observation
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row, Table, Table2D, new_table, sparse_table_2d
from rtproc.numerics.statistics import consensus

_JUMP_TOLERANCE_MS = 100.0 / LIGHT_MILLISECOND_M
"""Far above the noise of a code, and far below a millisecond."""


class _Arc(Row):
    lock_time_s: float  # Of its latest phase.
    is_broken: bool  # Since its phase was last sent.
    has_divergence: bool
    divergence_ms: float  # Phase less code, with the clock's jumps made good.


class Continuity:
    def __init__(self, systems: frozenset[int]) -> None:
        self._system_bits = sum(1 << system for system in systems)
        self._arcs = sparse_table_2d(_Arc, (SATELLITE_COUNT, SIGNALS_PER_SYSTEM))
        self._phase_shift_ms = 0.0

    def follow(self, rows: Table[Observation]) -> None:
        """Call it for every epoch, sent or not."""
        self._phase_shift_ms = _extend_arcs(self._arcs, self._phase_shift_ms, rows)

    def rows_to_send(self, rows: Table[Observation], shift_s: float) -> Table[Observation]:
        """Those of the chosen systems, for a time tag that is later by `shift_s`."""
        sent, phase_shift_s = new_table(Observation, len(rows)), self._phase_shift_ms * 1e-3
        return sent[: _copy(self._arcs, self._system_bits, shift_s, phase_shift_s, rows, sent)]


@kernel
def _divergence_ms(row: Observation, phase_shift_ms: float) -> float:
    phase_ms = row.phase_cycles / row.frequency_hz * 1e3 + phase_shift_ms
    return phase_ms - row.code_m / LIGHT_MILLISECOND_M


@kernel
def _find_jump_ms(arcs: Table2D[_Arc], phase_shift_ms: float, rows: Table[Observation]) -> float:
    """The whole milliseconds by which most phases have stepped against their codes."""
    steps_ms, count = np.empty(len(rows)), 0
    for row in rows:
        arc = arcs[row.satellite, row.signal]
        steps_ms[count] = _divergence_ms(row, phase_shift_ms) - arc.divergence_ms
        count += arc.has_divergence and not math.isnan(steps_ms[count])
    step_ms = consensus(steps_ms, count, _JUMP_TOLERANCE_MS)
    return np.rint(step_ms) if abs(step_ms - np.rint(step_ms)) < _JUMP_TOLERANCE_MS else 0.0


@kernel
def _extend_arcs(arcs: Table2D[_Arc], phase_shift_ms: float, rows: Table[Observation]) -> float:
    """Returns the phases' shift from this epoch on."""
    phase_shift_ms -= _find_jump_ms(arcs, phase_shift_ms, rows)
    for row in rows:
        arc = arcs[row.satellite, row.signal]
        arc.is_broken |= row.indicators & LOSS_OF_LOCK != 0
        if not math.isnan(row.phase_cycles):
            arc.is_broken |= row.lock_time_s < arc.lock_time_s
            arc.lock_time_s = row.lock_time_s
        divergence_ms = _divergence_ms(row, phase_shift_ms)
        if not math.isnan(divergence_ms):
            arc.has_divergence, arc.divergence_ms = True, divergence_ms
    return phase_shift_ms


@kernel
def _copy(
    arcs: Table2D[_Arc],
    system_bits: int,
    shift_s: float,
    phase_shift_s: float,
    rows: Table[Observation],
    sent: Table[Observation],
) -> int:
    count = 0
    for index in range(len(rows)):
        if not system_bits >> rows[index].satellite // PER_SYSTEM & 1:
            continue
        sent[count] = rows[index]
        row = sent[count]
        count += 1
        arc = arcs[row.satellite, row.signal]
        row.code_m += shift_s * LIGHT_SPEED_M_S
        row.phase_cycles += (shift_s + phase_shift_s) * row.frequency_hz
        if arc.is_broken:
            row.indicators |= LOSS_OF_LOCK
        if math.isnan(row.phase_cycles):
            # The receiver's own count may be lower than the arc's, and would read as a slip.
            row.lock_time_s = arc.lock_time_s
        else:
            arc.is_broken = False
    return count
