"""Tries the ways to a position from best to worst, and takes the first that is sound."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rtproc.filters.channel_bias import ChannelBiasFilter
from rtproc.gnss.results import Fix
from rtproc.gnss.sky import FULL_BOUND, NO_SOLUTION, UNBOUNDED, USED
from rtproc.numerics.arrays import Array, Vector
from rtproc.positioning.ranges import GRID, IONOSPHERE_NAMES, KLOBUCHAR, MEASURED, PLAN, form_ranges
from rtproc.positioning.solution import FIELD_COUNT, solve_position

LARGEST_PDOP = 30.0
_SOUND_PDOP = 6.0
_LEAST_COVERAGE = 0.7
"""A plan that drops more of the corrected satellites than this leaves gives way to the next."""


class _Plan(NamedTuple):
    sbas: bool
    ionosphere: int
    row: Array


class Solution(NamedTuple):
    fix: Fix | None
    faults: int


class Positioner:
    def __init__(
        self,
        corrections: str,
        frequencies: str,
        systems: Iterable[int],
        mask_deg: float,
        biases: ChannelBiasFilter,
    ) -> None:
        self._biases = biases
        self._fields = np.empty(FIELD_COUNT)
        system_bits = sum(1 << system for system in set(systems))

        def plan(sbas: bool, ionosphere: int, integrity: int = UNBOUNDED) -> _Plan:
            pairs_only = ionosphere == MEASURED and (sbas or frequencies == "dual")
            values = (sbas, ionosphere, pairs_only, integrity, system_bits, math.radians(mask_deg))
            return _Plan(sbas, ionosphere, np.array([values], PLAN))

        bounded = {"auto": (GRID, MEASURED), "single": (GRID,), "dual": (MEASURED,)}[frequencies]
        self._sbas_plans = [
            plan(True, way, level) for level in (FULL_BOUND, UNBOUNDED) for way in bounded
        ]
        if frequencies != "dual":
            self._sbas_plans.append(plan(True, KLOBUCHAR))
        self._broadcast_plan = plan(False, KLOBUCHAR if frequencies == "single" else MEASURED)
        self._corrections = corrections

    def solve(
        self,
        origin_m: Array,
        antenna_offset_m: Vector,
        has_sbas: bool,
        rows: Array,
        sky: Array,
        carriers: Array,
    ) -> Solution:
        """Each satellite's status and residual are left as under the plan that was taken."""
        inputs = (origin_m, antenna_offset_m, rows, sky, carriers)
        if self._corrections == "sbas" or (has_sbas and self._corrections == "auto"):
            corrected, _ = form_ranges(
                self._sbas_plans[-1].row, self._biases.table(True), rows, sky, carriers
            )
            for plan in self._sbas_plans if corrected > 4 else ():
                if (solution := self._attempt(plan, _LEAST_COVERAGE * corrected, *inputs)).fix:
                    return solution
        for plan in self._sbas_plans if self._corrections == "sbas" else (self._broadcast_plan,):
            if (solution := self._attempt(plan, None, *inputs)).fix:
                return solution
        statuses = sky["status"]
        statuses[statuses == USED] = NO_SOLUTION
        return solution

    def _attempt(
        self,
        plan: _Plan,
        sound_count: float | None,
        origin_m: Array,
        antenna_offset_m: Vector,
        rows: Array,
        sky: Array,
        carriers: Array,
    ) -> Solution:
        """With a `sound_count`, only a solution that is checked and of good geometry will do."""
        usable, pairs = form_ranges(plan.row, self._biases.table(plan.sbas), rows, sky, carriers)
        if usable < max(sound_count or 0, 4):
            return Solution(None, 0)
        redundancy, pdop, faults = solve_position(origin_m, antenna_offset_m, sky, self._fields)
        if not pdop <= LARGEST_PDOP or (sound_count and (redundancy < 1 or pdop > _SOUND_PDOP)):
            return Solution(None, 0)
        mostly_single = plan.ionosphere == MEASURED and 2 * pairs < usable
        fields: list[Any] = self._fields.tolist()
        fields[7], fields[18] = int(fields[7]), int(fields[18])
        fields += (
            "sbas" if plan.sbas else "broadcast",
            IONOSPHERE_NAMES[KLOBUCHAR if mostly_single else plan.ionosphere],
            None,
            False,
        )
        return Solution(Fix._make(fields), faults)
