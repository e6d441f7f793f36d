"""Chooses the mode of the code position, which is the source of its orbits and clocks.

Every mode that covers enough satellites gives a solution, and the one with the smallest expected
error is taken. The preferences are stated here and nowhere else.
"""

import math

from rtproc.estimators.code_position.equations import KnownClock
from rtproc.estimators.code_position.estimator import CodePosition
from rtproc.estimators.position import Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.modes import BROADCAST_MODE, HAS_PRODUCT, MODES, SBAS_MODE
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.rows import Ref

_COVERED_TO_ENTER, _COVERED_TO_STAY = 4, 2
"""A lone satellite's correction goes into its own clock, and changes nothing."""
_SBAS_ADVANTAGE, _PRODUCT_ADVANTAGE = 1.2, 1.6
"""Such a mode may have so much more error than the broadcast, and still count as equal. SBAS
brings protection levels. A product brings PPP, whose gain the code position's error does not show.
"""
_SWITCH_MARGIN, _HASTY_SWITCH_MARGIN = 1.1, 2.0
"""Another mode must be so much better to take over. The second is for one that was just left."""
_LONG_WAIT_NS, _SHORT_WAIT_NS = 300 * SECOND_NS, 30 * SECOND_NS
"""For how long. The short wait is for a mode that served steadily, until it had no fix."""
_EPOCHS_PER_REVIEW = 10
"""A sound mode is compared with the lesser ones only this often, to save time."""


class ModeChoice:
    def __init__(self, estimator: CodePosition, corrections: str) -> None:
        self._estimator = estimator
        self._forced_mode = MODES.index(corrections) if corrections in MODES else None
        self._mode = BROADCAST_MODE if self._forced_mode is None else self._forced_mode
        self._since_ns = 0
        self._waits = [range(0)] * len(MODES)
        """By mode: the times at which a return to it would be hasty."""

    def solve(self, observed: Observed) -> Solution:
        """Without a fix, the solution is that of the best mode that was tried."""
        if self._forced_mode is not None:
            return self._estimator.solve(self._forced_mode, observed)
        modes = self._offered(observed)
        if len(modes) == 1:
            return self._take([self._estimator.solve(BROADCAST_MODE, observed)], observed)
        solutions = []
        for mode in modes:
            solutions.append(solution := self._estimator.solve(mode, observed))
            is_due = observed.number % _EPOCHS_PER_REVIEW == 0 or solution.doubt or solution.faults
            if mode == self._mode and self._is_usable(solution) and not is_due:
                break
        return self._take(solutions, observed)

    def solve_on_clock(self, observed: Observed, clock: Ref[KnownClock]) -> Solution:
        """As the latest fix was made, with a predicted clock in place of a fourth satellite."""
        return self._estimator.solve(self._mode, observed, clock)

    def _offered(self, observed: Observed) -> list[int]:
        """The best kind first."""
        modes = [observed.product_mode] if HAS_PRODUCT[observed.product_mode] else []
        modes += [SBAS_MODE] if observed.sbas else []
        covering = [
            mode for mode in modes if self._estimator.covered(mode, observed) >= self._needed(mode)
        ]
        return [*covering, BROADCAST_MODE]

    def _needed(self, mode: int) -> int:
        return _COVERED_TO_STAY if mode == self._mode else _COVERED_TO_ENTER

    def _is_usable(self, solution: Solution) -> bool:
        is_covered = solution.mode == BROADCAST_MODE or solution.covered >= self._needed(
            solution.mode
        )
        return solution.has_position and is_covered

    def _error_m(self, solution: Solution, observed: Observed) -> float:
        """The expected error, with the preferences as factors on it."""
        if not self._is_usable(solution):
            return math.inf
        error_m = solution.sigma_m / _advantage(solution.mode)
        if solution.mode == self._mode:
            return error_m
        is_hasty = observed.time_ns in self._waits[solution.mode]
        return error_m * (_HASTY_SWITCH_MARGIN if is_hasty else _SWITCH_MARGIN)

    def _take(self, solutions: list[Solution], observed: Observed) -> Solution:
        best = solutions[0]
        if len(solutions) > 1:
            best = min(solutions, key=lambda each: self._error_m(each, observed))
        if best.has_position and best.mode != self._mode:
            has_lost = any(each.mode == self._mode and self._is_usable(each) for each in solutions)
            was_brief = observed.time_ns - self._since_ns < _LONG_WAIT_NS
            wait_ns = _LONG_WAIT_NS if has_lost or was_brief else _SHORT_WAIT_NS
            self._waits[self._mode] = range(observed.time_ns, observed.time_ns + wait_ns)
            self._mode, self._since_ns = best.mode, observed.time_ns
        return best


def _advantage(mode: int) -> float:
    if HAS_PRODUCT[mode]:
        return _PRODUCT_ADVANTAGE
    return _SBAS_ADVANTAGE if mode == SBAS_MODE else 1.0
