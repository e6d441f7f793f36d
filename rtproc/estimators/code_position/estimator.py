"""The code position in any mode. Which mode to take is for `selection/modes.py` to decide.

An epoch goes through these modules in turn: `ranges.py`, `signals.py`, `ionosphere.py`,
`weighting.py` and `least_squares.py`. Solving changes nothing that lasts, so several modes can be
tried. The one that is chosen then teaches `noise.py` and `reference.py`.
"""

import math

from rtproc.estimators.channel_biases.estimator import ChannelBiases
from rtproc.estimators.channel_biases.live import ChannelBias
from rtproc.estimators.channel_biases.stored import StoredBias
from rtproc.estimators.code_position import noise, reference
from rtproc.estimators.code_position.equations import KnownClock
from rtproc.estimators.code_position.ionosphere import fit_ionosphere
from rtproc.estimators.code_position.least_squares import Verdict, solve_position
from rtproc.estimators.code_position.noise import TELLING_REDUNDANCY, Noise
from rtproc.estimators.code_position.raim import NO_DOUBT, REFUSALS, WRONG_TIME
from rtproc.estimators.code_position.ranges import form_ranges
from rtproc.estimators.code_position.reference import Reference
from rtproc.estimators.code_position.rules import (
    FREQUENCIES,
    IONOSPHERE_NAMES,
    Rules,
    count_covered,
)
from rtproc.estimators.code_position.signals import gather_signals
from rtproc.estimators.code_position.weighting import weigh_ranges
from rtproc.estimators.position import CLOCK_GROUP_NAMES, CodeFit, Position, Solution, sigma_3d_m
from rtproc.estimators.velocity.motion import Motion
from rtproc.frontend.records import Observed
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.geodesy import local_axes
from rtproc.gnss.stored_state import SATELLITES, SINGLE, StoredState, StoredTable
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, Table, Table2D, new_ref

_NO_CLOCK = new_ref(KnownClock)


class _Memory(Row):
    noise: Noise
    reference: Reference


class _Work(Row):
    """One mode's."""

    rules: Rules
    verdict: Verdict


class _Mode:
    def __init__(self, mode: int) -> None:
        self.solution = Solution(mode=mode, fit=new_ref(CodeFit), position=new_ref(Position))
        self.work = new_ref(_Work)
        self.is_calibrated = False


class CodePosition:
    def __init__(
        self,
        biases: ChannelBiases,
        *,
        systems: int,
        mask_deg: float,
        frequencies: str,
        takes_uncovered: bool,
    ) -> None:
        self._biases, self._rules, self._memory = biases, new_ref(Rules), new_ref(_Memory)
        rules = self._rules[0]
        rules.systems, rules.mask_rad = systems, math.radians(mask_deg)
        rules.frequencies, rules.takes_uncovered = FREQUENCIES.index(frequencies), takes_uncovered
        self._modes: dict[int, _Mode] = {}
        self.start_over()

    def start_over(self) -> None:
        self._memory.fill(0)
        noise.start(self._memory[0].noise)

    def stored_state(self) -> StoredState:
        learnt = self._memory["noise"]
        return {
            "reference": StoredTable(self._memory["reference"], (SINGLE,)),
            "noise_levels": StoredTable(learnt["levels"], (SINGLE,)),
            "noise_of_groups": StoredTable(learnt["groups"][0], (CLOCK_GROUP_NAMES,)),
            "noise_of_satellites": StoredTable(learnt["satellites"][0], (SATELLITES,)),
        }

    def carry(self, motion: Ref[Motion]) -> None:
        """Once in each epoch, before it is solved."""
        _carry(self._memory, motion)

    def covered(self, mode: int, observed: Observed) -> int:
        """How many satellites have the mode's own orbits and clocks."""
        return _count_covered(self._mode(mode).work, observed.tables)

    def solve(
        self, mode: int, observed: Observed, known_clock: Ref[KnownClock] = _NO_CLOCK
    ) -> Solution:
        """Without a position, the solution still says of each satellite why it is out."""
        own, live, stored = self._mode(mode), self._biases.live, self._biases.stored
        if own.is_calibrated != stored.holds_for(mode):
            own.work[0].rules.is_calibrated = own.is_calibrated = stored.holds_for(mode)
        solution, tables = own.solution, observed.tables
        ionosphere = _form(
            own.work, self._memory, live.table(mode), stored.table, tables, solution.fit
        )
        (
            solution.has_position,
            solution.sigma_m,
            solution.clock,
            solution.service,
            solution.covered,
            solution.faults,
            solution.doubt,
        ) = _solve(
            own.work,
            self._memory,
            tables,
            solution.fit,
            known_clock,
            observed.station.antenna_offset_m,
            solution.position,
        )
        if solution.doubt == WRONG_TIME:
            solution.tag_error_s = -float(own.work[0].verdict.final.time_error_s)
        solution.ionosphere = IONOSPHERE_NAMES[ionosphere]
        solution.is_clock_aided = known_clock is not _NO_CLOCK
        return solution

    def learn(self, observed: Observed, solution: Solution) -> None:
        """From the one that is chosen, even if its position is withheld."""
        _learn(self._modes[solution.mode].work, self._memory, observed.tables, solution.fit)

    def _mode(self, mode: int) -> _Mode:
        if (own := self._modes.get(mode)) is None:
            own = self._modes[mode] = _Mode(mode)
            own.work["rules"] = self._rules
            own.work[0].rules.mode = mode
        return own


@kernel
def _carry(memory: Ref[_Memory], motion: Ref[Motion]) -> None:
    reference.carry(memory[0].reference, motion[0])


@kernel
def _count_covered(work: Ref[_Work], tables: Ref[EpochTables]) -> int:
    return count_covered(work[0].rules, tables[0])


@kernel
def _form(
    work: Ref[_Work],
    memory: Ref[_Memory],
    live: Table2D[ChannelBias],
    stored: Table[StoredBias],
    tables: Ref[EpochTables],
    fit_ref: Ref[CodeFit],
) -> int:
    """Returns the ionosphere of the plain ranges."""
    rules, learnt, epoch, fit = work[0].rules, memory[0].noise, tables[0], fit_ref[0]
    form_ranges(rules, live, stored, learnt, epoch, fit)
    gather_signals(rules, learnt, epoch, fit)
    fit_ionosphere(epoch, fit)
    weigh_ranges(learnt, epoch, fit)
    return rules.ionosphere


@kernel
def _solve(
    work: Ref[_Work],
    memory: Ref[_Memory],
    tables: Ref[EpochTables],
    fit_ref: Ref[CodeFit],
    known_clock: Ref[KnownClock],
    antenna_offset_m: Vector,
    position_ref: Ref[Position],
) -> tuple[bool, float, int, int, int, int, int]:
    verdict, position = work[0].verdict, position_ref[0]
    has_position = solve_position(
        tables[0],
        fit_ref[0],
        memory[0].reference,
        known_clock[0],
        antenna_offset_m,
        verdict,
        position,
    )
    return (
        has_position,
        sigma_3d_m(position) if has_position else math.inf,
        position.clock,
        verdict.service,
        verdict.covered,
        verdict.faults,
        verdict.final.doubt,
    )


@kernel
def _learn(
    work: Ref[_Work], memory: Ref[_Memory], tables: Ref[EpochTables], fit_ref: Ref[CodeFit]
) -> None:
    verdict, epoch = work[0].verdict, tables[0]
    doubt, redundancy = verdict.final.doubt, verdict.alone.redundancy
    # With few spare satellites, a misfit is likelier a fault than the usual noise.
    is_telling = doubt == NO_DOUBT or (doubt not in REFUSALS and redundancy >= TELLING_REDUNDANCY)
    if verdict.final.redundancy >= 0 and is_telling:
        noise.learn(memory[0].noise, epoch, fit_ref[0], redundancy)
    axes = local_axes(epoch.origin.geodetic[0], epoch.origin.geodetic[1])
    earlier = memory[0].reference
    earlier.dissents = earlier.dissents + 1 if verdict.dissents else 0
    reference.renew(earlier, verdict.alone, verdict.final, verdict.overrules_reference, epoch, axes)
