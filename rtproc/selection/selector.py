"""Runs the position estimators on an epoch, and takes the solution that is published."""

import dataclasses
import math

from rtproc.estimators.clock.receiver_clock import ReceiverClock
from rtproc.estimators.code_position.least_squares import NO_CLOCK
from rtproc.estimators.position import Solution
from rtproc.estimators.ppp import Ppp
from rtproc.frontend.records import Observed
from rtproc.gnss.records import Event
from rtproc.selection.plans import PlanChoice


class Selector:
    def __init__(self, plans: PlanChoice, ppp: Ppp | None, clock: ReceiverClock) -> None:
        """`ppp` is None where each epoch must stand on its own codes."""
        self._plans, self._ppp, self._clock = plans, ppp, clock

    def solve(self, observed: Observed, events: list[Event]) -> Solution:
        """The code position comes first, since it alone has RAIM and protection levels.

        What earlier epochs know then refines it: the float ambiguities, and an atomic clock.
        """
        solution = self._plans.solve(observed)
        if (
            solution.fix is None
            and (clock := self._clock.forecast(observed.time_ns)) is not NO_CLOCK
        ):
            solution = self._plans.solve_on_clock(observed, clock)
        if solution.fix is None or math.isnan(
            solution.fix.x_m
        ):  # An absurd orbit leaves no number.
            return dataclasses.replace(solution, fix=None)
        if solution.fix.clock_aided:
            return solution
        if self._ppp:
            solution = self._ppp.refine(observed, solution, events)
        return self._clock.aid(observed.time_ns, solution, events)
