"""Tries the ways to a position from best to worst, and takes the first that is sound."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtproc.filters.channel_bias import ChannelBiasFilter
from rtproc.filters.stored_bias import StoredBiases
from rtproc.gnss.results import BROADCAST, MODES, PRECISE, SBAS_CORRECTED, STATE_SPACE, Fix
from rtproc.gnss.sky import FULL_BOUND, UNBOUNDED
from rtproc.numerics.arrays import Array
from rtproc.positioning.ranges import (
    GRID,
    IONOSPHERE_NAMES,
    KLOBUCHAR,
    MEASURED,
    PLAN,
    Observed,
    form_ranges,
)
from rtproc.positioning.solution import FIELD_COUNT, NO_CLOCK, ClockTie, solve_position

LARGEST_PDOP = 30.0
_SOUND_PDOP, _TOLERABLE_PDOP = 6.0, 12.0
_SOUND_COVERAGE, _LEAST_COVERAGE = 0.7, 0.5
"""Shares of the satellites that a plan must keep."""


class _Plan(NamedTuple):
    mode: int
    ionosphere: int
    integrity: int = UNBOUNDED


class Solution(NamedTuple):
    fix: Fix | None
    faults: int
    tie: ClockTie = ClockTie(0, math.nan, (0.0, 0.0, 0.0))


_NONE = Solution(None, 0)


class Positioner:
    def __init__(
        self,
        corrections: str,
        frequencies: str,
        system_bits: int,
        mask_deg: float,
        biases: ChannelBiasFilter,
        stored: StoredBiases,
    ) -> None:
        self._forced = MODES.index(corrections) if corrections in MODES else None
        self._frequencies, self._system_bits, self._mask_rad = (
            frequencies,
            system_bits,
            math.radians(mask_deg),
        )
        self._biases, self._stored = biases, stored
        self._fields = np.empty(FIELD_COUNT)
        self._latest_plan = _Plan(BROADCAST, MEASURED)
        self._rows: dict[tuple[_Plan, bool], Array] = {}

    def solve(self, epoch: Observed, product: int, has_sbas: bool, has_maps: bool) -> Solution:
        """Each satellite's status and residual are left as under the last plan that was tried."""
        if self._forced is not None or product == PRECISE:
            mode = PRECISE if self._forced is None else self._forced
            solution = self._in_mode(mode, epoch, has_maps, LARGEST_PDOP)
        else:
            solution = _NONE
            for mode in [STATE_SPACE] * (product == STATE_SPACE) + [SBAS_CORRECTED] * has_sbas:
                solution = (
                    solution
                    if solution.fix
                    else self._in_mode(mode, epoch, has_maps, _TOLERABLE_PDOP)
                )
            solution = (
                solution
                if solution.fix
                else self._in_mode(BROADCAST, epoch, has_maps, LARGEST_PDOP)
            )
        return solution

    def solve_on_clock(self, epoch: Observed, clock: tuple[int, float, float]) -> Solution:
        """As the latest fix was made, with a predicted clock in place of a fourth satellite."""
        return self._attempt(self._latest_plan, epoch, 0, LARGEST_PDOP, clock)

    def _in_mode(self, mode: int, epoch: Observed, has_maps: bool, largest_pdop: float) -> Solution:
        """A modelled ionosphere is metres off, so it serves only where no better one can."""
        ways = {"auto": (MEASURED, GRID), "single": (GRID,), "dual": (MEASURED,)}[self._frequencies]
        if mode == BROADCAST and not has_maps:
            return self._attempt(
                _Plan(mode, KLOBUCHAR if self._frequencies == "single" else MEASURED),
                epoch,
                0,
                largest_pdop,
            )
        plain = _Plan(mode, MEASURED if self._frequencies == "dual" else KLOBUCHAR)
        corrected = self._form(plain, epoch)[0]
        if mode == SBAS_CORRECTED:
            ways = ways[::-1]
            for plan in [
                _Plan(mode, way, level)
                for level in (FULL_BOUND, UNBOUNDED)
                for way in ways
                if corrected > 4
            ]:
                if (
                    solution := self._attempt(
                        plan, epoch, max(_SOUND_COVERAGE * corrected, 5), _SOUND_PDOP
                    )
                ).fix:
                    return solution
        least = dict.fromkeys(ways, _LEAST_COVERAGE * corrected)
        if GRID in ways and has_maps and mode != SBAS_CORRECTED:
            least[GRID] = 1  # The satellites that a map misses join on Klobuchar's model.
        plans = [_Plan(mode, way) for way in ways]
        covering = [plan for plan in plans if self._form(plan, epoch)[1] >= least[plan.ionosphere]]
        for plan in covering or [plain]:
            if (solution := self._attempt(plan, epoch, 0, largest_pdop)).fix:
                break
        return solution

    def _form(self, plan: _Plan, epoch: Observed) -> tuple[int, int]:
        calibrated = self._stored.holds_for(plan.mode)
        if (row := self._rows.get((plan, calibrated))) is None:
            pairs_only = plan.ionosphere == MEASURED and (
                plan.mode != BROADCAST or self._frequencies == "dual"
            )
            values = (
                plan.mode,
                calibrated,
                plan.ionosphere,
                pairs_only,
                plan.integrity,
                self._system_bits,
                self._mask_rad,
            )
            row = self._rows[plan, calibrated] = np.array([values], PLAN)
        return form_ranges(
            row,
            self._biases.table(plan.mode),
            self._stored.table,
            epoch.rows,
            epoch.sky,
            epoch.carriers,
        )

    def _attempt(
        self,
        plan: _Plan,
        epoch: Observed,
        least_count: float,
        largest_pdop: float,
        clock: tuple[int, float, float] = NO_CLOCK,
    ) -> Solution:
        usable, as_planned = self._form(plan, epoch)
        on_clock = clock is not NO_CLOCK
        if usable < max(least_count, 4 - on_clock):
            return _NONE
        pdop, faults, tie = solve_position(
            epoch.origin_m, epoch.antenna_offset_m, clock, epoch.sky, self._fields
        )
        if not pdop <= largest_pdop:
            return _NONE
        mostly_modelled = 2 * as_planned < usable
        fields: list[Any] = self._fields.tolist()
        fields[7], fields[18] = int(fields[7]), int(fields[18])
        fields += (
            MODES[plan.mode],
            IONOSPHERE_NAMES[KLOBUCHAR if mostly_modelled else plan.ionosphere],
            None,
            False,
            "code",
            on_clock,
        )
        self._latest_plan = plan
        return Solution(Fix._make(fields), faults, ClockTie._make(tie))
