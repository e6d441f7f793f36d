"""Runs the position estimators on an epoch, and takes the solution that is published."""

from rtproc.estimators.clock.receiver_clock import ReceiverClock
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
        if not solution.has_position:
            clock = self._clock.forecast(observed.time_ns)
            return solution if clock is None else self._plans.solve_on_clock(observed, clock)
        if self._ppp:
            solution = self._ppp.refine(observed, solution, events)
        return self._clock.aid(observed.time_ns, solution, events)
