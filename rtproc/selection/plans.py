"""Chooses the plan of the code position: its orbits and clocks, and its ionosphere.

Each plan that is tried gives a solution of its own, and the first with a sound fix is taken. The
preferences are stated here and nowhere else.
"""

from rtproc.estimators.code_position.estimator import CodePosition, Plan
from rtproc.estimators.code_position.least_squares import KnownClock
from rtproc.estimators.code_position.ranges import GRID, KLOBUCHAR, MEASURED
from rtproc.estimators.position import Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.modes import BROADCAST_MODE, HAS_PRODUCT, MODES, REPLACES_BROADCAST, SBAS_MODE
from rtproc.gnss.status import FULL_BOUND, UNBOUNDED
from rtproc.numerics.rows import Ref

_LARGEST_PDOP = 30.0
"""When there is nothing to fall back on. Beyond it, a metre of range error is tens in the fix."""
_TOLERABLE_PDOP = 12.0
"""Of a corrected fix that goes before a broadcast one: twice the limit of a sound geometry."""
_SOUND_PDOP, _SOUND_COVERAGE, _LEAST_SOUND_SATELLITES = 6.0, 0.7, 5
"""Of an SBAS fix that gives up satellites for its protection levels or its ionosphere. PDOP 6 is
the customary mask, five satellites are the fewest for RAIM, and the share is empirical."""
_LEAST_COVERAGE = 0.5
"""The share of the corrected satellites that a better ionosphere than Klobuchar's must serve."""
_IONOSPHERES = {"auto": (MEASURED, GRID), "single": (GRID,), "dual": (MEASURED,)}
"""By `--frequencies`, best first."""


class PlanChoice:
    def __init__(self, estimator: CodePosition, corrections: str, frequencies: str) -> None:
        self._estimator, self._frequencies = estimator, frequencies
        self._forced_mode = MODES.index(corrections) if corrections in MODES else None
        self._latest_plan = self._plan(BROADCAST_MODE, MEASURED)
        self._plain_broadcast = self._plan(
            BROADCAST_MODE, KLOBUCHAR if frequencies == "single" else MEASURED
        )

    def solve(self, observed: Observed) -> Solution:
        """Without a fix, the solution is that of the last plan that was tried."""
        if self._forced_mode is not None:
            return self._in_mode(self._forced_mode, observed, _LARGEST_PDOP)
        if REPLACES_BROADCAST[observed.product_mode]:
            return self._in_mode(observed.product_mode, observed, _LARGEST_PDOP)
        corrected_modes = [observed.product_mode] if HAS_PRODUCT[observed.product_mode] else []
        corrected_modes += [SBAS_MODE] if observed.sbas else []
        for mode in corrected_modes:
            if (solution := self._in_mode(mode, observed, _TOLERABLE_PDOP)).has_position:
                return solution
        return self._in_mode(BROADCAST_MODE, observed, _LARGEST_PDOP)

    def solve_on_clock(self, observed: Observed, clock: Ref[KnownClock]) -> Solution:
        """As the latest fix was made, with a predicted clock in place of a fourth satellite."""
        return self._estimator.solve(
            self._latest_plan, observed, _LARGEST_PDOP, least_satellites=3, known_clock=clock
        )

    def _plan(self, mode: int, ionosphere: int, least_integrity: int = UNBOUNDED) -> Plan:
        """Beside corrected pairs, a single code with Klobuchar's error would only do harm."""
        must_pair = ionosphere == MEASURED and (
            mode != BROADCAST_MODE or self._frequencies == "dual"
        )
        return Plan(
            mode=mode, ionosphere=ionosphere, must_pair=must_pair, least_integrity=least_integrity
        )

    def _in_mode(self, mode: int, observed: Observed, largest_pdop: float) -> Solution:
        """A modelled ionosphere is metres off, so it serves only where no better one can."""
        if mode == BROADCAST_MODE and not observed.has_maps:
            return self._attempt(self._plain_broadcast, observed, largest_pdop)
        plain = self._plan(mode, MEASURED if self._frequencies == "dual" else KLOBUCHAR)
        corrected = self._estimator.ranges(plain, observed).usable
        ionospheres = _IONOSPHERES[self._frequencies]
        if mode == SBAS_MODE:
            ionospheres = ionospheres[::-1]  # Its corrections are made for its own grid.
            if solution := self._sound_sbas(ionospheres, corrected, observed):
                return solution
        plans = [self._plan(mode, ionosphere) for ionosphere in ionospheres]
        covering = [plan for plan in plans if self._covers(plan, corrected, observed)]
        for plan in covering or [plain]:
            if (solution := self._attempt(plan, observed, largest_pdop)).has_position:
                break
        assert solution is not None
        return solution

    def _sound_sbas(
        self, ionospheres: tuple[int, ...], corrected: int, observed: Observed
    ) -> Solution | None:
        """With both protection levels if enough satellites support them."""
        if corrected < _LEAST_SOUND_SATELLITES:
            return None
        least_satellites = max(_SOUND_COVERAGE * corrected, _LEAST_SOUND_SATELLITES)
        for integrity in (FULL_BOUND, UNBOUNDED):
            for ionosphere in ionospheres:
                plan = self._plan(SBAS_MODE, ionosphere, integrity)
                if (
                    solution := self._attempt(plan, observed, _SOUND_PDOP, least_satellites)
                ).has_position:
                    return solution
        return None

    def _covers(self, plan: Plan, corrected: int, observed: Observed) -> bool:
        served = self._estimator.ranges(plan, observed).as_planned
        if plan.ionosphere == GRID and observed.has_maps and plan.mode != SBAS_MODE:
            return served > 0  # The satellites that a map misses join on Klobuchar's model.
        return served >= _LEAST_COVERAGE * corrected

    def _attempt(
        self, plan: Plan, observed: Observed, largest_pdop: float, least_satellites: float = 4
    ) -> Solution:
        solution = self._estimator.solve(plan, observed, largest_pdop, least_satellites)
        if solution.has_position:
            self._latest_plan = plan
        return solution
