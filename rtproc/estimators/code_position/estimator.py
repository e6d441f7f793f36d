"""The code position under any plan. Which plan to take is for `selection/plans.py` to decide."""

import math
from typing import NamedTuple

from rtproc.estimators.channel_biases.estimator import ChannelBiases
from rtproc.estimators.code_position.least_squares import (
    KnownClock,
    clear_residuals,
    solve_position,
)
from rtproc.estimators.code_position.ranges import IONOSPHERE_NAMES, KLOBUCHAR, Rules, form_ranges
from rtproc.estimators.position import CodeFit, Position, Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.status import UNBOUNDED
from rtproc.numerics.rows import Ref, new_ref

_NO_CLOCK = new_ref(KnownClock)


class Plan(NamedTuple):
    """One way to a position: its orbits and clocks, and its treatment of the ionosphere."""

    mode: int
    ionosphere: int
    must_pair: bool = False
    least_integrity: int = UNBOUNDED


class Ranges:
    """One plan's ranges and solution, as of the latest epoch for which they were asked."""

    def __init__(self, plan: Plan, systems: int, mask_deg: float) -> None:
        self.solution = Solution(mode=plan.mode, fit=new_ref(CodeFit), position=new_ref(Position))
        self.rules = new_ref(Rules)
        rules = self.rules[0]
        rules.mode, rules.ionosphere = plan.mode, plan.ionosphere
        rules.must_pair, rules.least_integrity = plan.must_pair, plan.least_integrity
        rules.systems, rules.mask_rad = systems, math.radians(mask_deg)
        self.is_calibrated = False
        self.epoch_number = -1
        self.usable = 0
        self.as_planned = 0
        """Of the usable ones, those with the planned ionosphere; the rest have Klobuchar's."""


class CodePosition:
    def __init__(self, systems: int, mask_deg: float, biases: ChannelBiases) -> None:
        self._systems, self._mask_deg, self._biases = systems, mask_deg, biases
        self._ranges: dict[Plan, Ranges] = {}

    def ranges(self, plan: Plan, observed: Observed) -> Ranges:
        if (ranges := self._ranges.get(plan)) is None:
            ranges = self._ranges[plan] = Ranges(plan, self._systems, self._mask_deg)
        if ranges.epoch_number != observed.number:
            live, stored = self._biases.live, self._biases.stored
            if ranges.is_calibrated != stored.holds_for(plan.mode):
                ranges.rules[0].is_calibrated = ranges.is_calibrated = stored.holds_for(plan.mode)
            ranges.epoch_number = observed.number
            ranges.usable, ranges.as_planned = form_ranges(
                ranges.rules,
                live.table(plan.mode),
                stored.table,
                observed.tables,
                ranges.solution.fit,
            )
        return ranges

    def solve(
        self,
        plan: Plan,
        observed: Observed,
        largest_pdop: float,
        least_satellites: float = 4,
        known_clock: Ref[KnownClock] = _NO_CLOCK,
    ) -> Solution:
        """Without a position, the solution still says of each satellite why it is out."""
        ranges = self.ranges(plan, observed)
        solution = ranges.solution
        if ranges.usable < least_satellites:
            clear_residuals(observed.tables, solution.fit)
            solution.has_position = False
            return solution
        pdop, solution.faults, solution.clock = solve_position(
            observed.tables,
            solution.fit,
            observed.station.antenna_offset_m,
            known_clock,
            solution.position,
        )
        solution.has_position = pdop <= largest_pdop
        is_mostly_modelled = 2 * ranges.as_planned < ranges.usable
        solution.ionosphere = IONOSPHERE_NAMES[KLOBUCHAR if is_mostly_modelled else plan.ionosphere]
        solution.is_clock_aided = known_clock is not _NO_CLOCK
        return solution
