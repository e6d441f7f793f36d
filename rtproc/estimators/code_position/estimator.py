"""The code position under any plan. Which plan to take is for `selection/plans.py` to decide."""

import math
from typing import NamedTuple

from rtproc.estimators.channel_biases.estimator import ChannelBiases
from rtproc.estimators.code_position.least_squares import (
    NO_CLOCK,
    Figures,
    KnownClock,
    clear_residuals,
    solve_position,
)
from rtproc.estimators.code_position.ranges import IONOSPHERE_NAMES, KLOBUCHAR, Rules, form_ranges
from rtproc.estimators.position import ClockTie, CodeFit, Coordinates, Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.modes import MODES, SBAS_MODE
from rtproc.gnss.results import Fix
from rtproc.gnss.status import UNBOUNDED
from rtproc.numerics.rows import fields_of, new_ref


class Plan(NamedTuple):
    """One way to a position: its orbits and clocks, and its treatment of the ionosphere."""

    mode: int
    ionosphere: int
    must_pair: bool = False
    least_integrity: int = UNBOUNDED


class Ranges:
    """One plan's corrected ranges in the latest epoch for which they were asked."""

    def __init__(self, plan: Plan, systems: int, mask_deg: float) -> None:
        self.plan, self.fit, self.rules = plan, new_ref(CodeFit), new_ref(Rules)
        rules = self.rules[0]
        rules.mode, rules.ionosphere = plan.mode, plan.ionosphere
        rules.must_pair, rules.least_integrity = plan.must_pair, plan.least_integrity
        rules.systems, rules.mask_rad = systems, math.radians(mask_deg)
        self.is_calibrated = False
        self.observed: Observed | None = None
        self.usable = 0
        self.as_planned = 0
        """Of the usable ones, those with the planned ionosphere; the rest have Klobuchar's."""


class CodePosition:
    def __init__(self, systems: int, mask_deg: float, biases: ChannelBiases) -> None:
        self._systems, self._mask_deg, self._biases = systems, mask_deg, biases
        self._ranges: dict[Plan, Ranges] = {}
        self._coordinates, self._figures = new_ref(Coordinates), new_ref(Figures)

    def ranges(self, plan: Plan, observed: Observed) -> Ranges:
        if (ranges := self._ranges.get(plan)) is None:
            ranges = self._ranges[plan] = Ranges(plan, self._systems, self._mask_deg)
        if ranges.observed is not observed:
            live, stored = self._biases.live, self._biases.stored
            if ranges.is_calibrated != stored.holds_for(plan.mode):
                ranges.rules[0].is_calibrated = ranges.is_calibrated = stored.holds_for(plan.mode)
            ranges.observed = observed
            ranges.usable, ranges.as_planned = form_ranges(
                ranges.rules, live.table(plan.mode), stored.table, observed.tables, ranges.fit
            )
        return ranges

    def solve(
        self,
        plan: Plan,
        observed: Observed,
        largest_pdop: float,
        least_satellites: float = 4,
        known_clock: KnownClock = NO_CLOCK,
    ) -> Solution:
        """Without a fix, the solution still says of each satellite why it is out."""
        ranges = self.ranges(plan, observed)
        if ranges.usable < least_satellites:
            clear_residuals(observed.tables, ranges.fit)
            return Solution(plan.mode, ranges.fit)
        faults, clock, clock_variance_m2, covariances_m2 = solve_position(
            observed.tables,
            ranges.fit,
            observed.station.antenna_offset_m,
            known_clock,
            self._coordinates,
            self._figures,
        )
        figures = fields_of(self._figures)
        if not figures["pdop"] <= largest_pdop:
            return Solution(plan.mode, ranges.fit)
        is_mostly_modelled = 2 * ranges.as_planned < ranges.usable
        sbas = observed.sbas if plan.mode == SBAS_MODE else None
        fix = Fix(
            **fields_of(self._coordinates),
            **figures,
            mode=MODES[plan.mode],
            ionosphere=IONOSPHERE_NAMES[KLOBUCHAR if is_mostly_modelled else plan.ionosphere],
            sbas_prn=sbas.prn or None if sbas else None,
            sbas_test=sbas.in_test(observed.time_ns) if sbas else False,
            clock_aided=known_clock is not NO_CLOCK,
        )
        tie = ClockTie(clock=clock, variance_m2=clock_variance_m2, covariances_m2=covariances_m2)
        return Solution(plan.mode, ranges.fit, fix=fix, tie=tie, faults=faults)
