"""Forms each satellite's corrected range, its expected variance, and a bound on its error."""

import math

import numpy as np

from rtproc.filters.channel_bias import set_bias
from rtproc.gnss import sky as status
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, POSITIONING_SYSTEM_COUNT
from rtproc.gnss.signals import BANDS, ionosphere_factor
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.positioning.codes import choose_codes, second_bands

KLOBUCHAR, GRID, MEASURED = range(3)
IONOSPHERE_NAMES = ("klobuchar", "grid", "measured")

PLAN = row_type(
    sbas="?",
    ionosphere="i8",
    pairs_only="?",  # Else a satellite without a second code joins on Klobuchar's model.
    least_integrity="i8",
    systems="i8",  # A bit for each.
    mask_rad="f8",
)

_EXPECTED_SHARE = 0.1
"""Of an SBAS variance, which bounds the error at about three times its usual size."""
_CODE_BOUND_FACTOR = 4.0
_RECEIVER_DELAY_VARIANCE_M2 = 5.0**2
"""A single code among pairs does not share their receiver delay."""
_PAIR_DELAY_VARIANCE_M2 = 0.5**2
"""What the broadcast group delay leaves of the satellite's bias between two civil codes."""


@kernel
def form_ranges(
    plans: Array, biases: Array, rows: Array, sky: Array, carriers: Array
) -> tuple[int, int]:
    """Give every satellite a status under a plan. Returns the counts of usable ones and pairs."""
    plan = plans[0]
    for view in sky:
        view.status = _admission(plan, view)
        view.misclosure_m = view.bias_m = view.residual_m = math.nan
    bands = np.zeros(POSITIONING_SYSTEM_COUNT, np.int64)
    if plan.ionosphere == MEASURED:
        bands = second_bands(rows, sky, plan.pairs_only)
    usable = pairs = 0
    for view in sky:
        if view.status == status.USED:
            second_band = bands[view.satellite // PER_SYSTEM]
            choose_codes(view, second_band, plan.sbas, rows)
            if view.primary_row < 0:
                unknown_channel = math.isnan(rows[view.first_row].frequency_hz)
                view.status = status.NO_CHANNEL if unknown_channel else status.NO_CODE
            elif view.secondary_row < 0 and plan.pairs_only:
                view.status = status.NO_SECOND_FREQUENCY
            else:
                _form_range(plan, biases, view, rows, carriers)
                view.variance_m2 += _RECEIVER_DELAY_VARIANCE_M2 * (
                    second_band > 0 > view.secondary_row
                )
                usable += 1
                pairs += view.secondary_row >= 0
    return usable, pairs


@kernel
def _admission(plan: Row, view: Row) -> int:
    if not plan.systems >> (view.satellite // PER_SYSTEM) & 1:
        return status.SYSTEM_NOT_USED
    if view.orbit_status != status.USED:
        return view.orbit_status
    if math.isnan(view.modelled_range_m):
        return status.NO_SOLUTION
    if view.elevation_rad < plan.mask_rad:
        return status.BELOW_MASK
    if plan.sbas and view.sbas_status != status.USED:
        return view.sbas_status
    if plan.ionosphere == GRID and math.isnan(view.grid_delay_m):
        return status.NO_GRID
    return status.NO_ERROR_BOUND if view.sbas_integrity < plan.least_integrity else status.USED


@kernel
def pair_weight(view: Row, rows: Array) -> float:
    """The second code's weight in the ionosphere-free sum; the first's is one less this."""
    if view.secondary_row < 0:
        return 0.0
    return 1.0 / (
        1.0 - (rows[view.primary_row].frequency_hz / rows[view.secondary_row].frequency_hz) ** 2
    )


@kernel
def _code_m(view: Row, index: int, rows: Array, carriers: Array) -> float:
    band = BANDS[view.satellite // PER_SYSTEM, rows[index].signal]
    return carriers[index].smoothed_m - view.modelled_range_m - view.group_delay_m[band]


@kernel
def _form_range(plan: Row, biases: Array, view: Row, rows: Array, carriers: Array) -> None:
    weight = pair_weight(view, rows)
    misclosure_m = (1.0 - weight) * _code_m(view, view.primary_row, rows, carriers)
    code_m2 = (1.0 - weight) ** 2 * carriers[view.primary_row].smoothed_variance_m2
    view.integrity = view.sbas_integrity if plan.sbas else status.UNBOUNDED
    factor = ionosphere_factor(rows[view.primary_row].frequency_hz)
    if view.secondary_row >= 0:
        misclosure_m += weight * _code_m(view, view.secondary_row, rows, carriers)
        code_m2 += weight**2 * carriers[view.secondary_row].smoothed_variance_m2
        delay_m2, delay_bound_m2 = (
            _PAIR_DELAY_VARIANCE_M2,
            _CODE_BOUND_FACTOR * _PAIR_DELAY_VARIANCE_M2,
        )
    elif plan.ionosphere == GRID:
        misclosure_m -= factor * view.grid_delay_m
        delay_bound_m2 = factor**2 * view.grid_variance_m2
        delay_m2 = _EXPECTED_SHARE * delay_bound_m2
    else:
        misclosure_m -= factor * view.klobuchar_m
        delay_m2, delay_bound_m2, view.integrity = (
            factor**2 * view.klobuchar_variance_m2,
            0.0,
            status.UNBOUNDED,
        )
    view.bias_variance_m2 = 0.0
    if view.satellite // PER_SYSTEM == GLONASS:
        set_bias(biases, view, rows)
    view.misclosure_m = misclosure_m - (0.0 if math.isnan(view.bias_m) else view.bias_m)
    receiver_m2 = code_m2 + view.bias_variance_m2
    view.variance_m2 = receiver_m2 + delay_m2 + view.troposphere_variance_m2
    if not plan.sbas:
        view.variance_m2 += view.orbit_variance_m2
        return
    view.misclosure_m += view.sbas_correction_m
    view.variance_m2 += _EXPECTED_SHARE * view.sbas_variance_m2
    standard_m2 = _airborne_variance_m2(view.elevation_rad) * ((1.0 - weight) ** 2 + weight**2)
    view.bound_variance_m2 = view.sbas_variance_m2 + delay_bound_m2 + view.troposphere_variance_m2
    view.bound_variance_m2 += max(standard_m2, _CODE_BOUND_FACTOR * receiver_m2)


@kernel
def _airborne_variance_m2(elevation_rad: float) -> float:
    """DO-229's noise and multipath, which serve as the least bound here."""
    return 0.36**2 + (0.13 + 0.53 * math.exp(-math.degrees(elevation_rad) / 10.0)) ** 2
