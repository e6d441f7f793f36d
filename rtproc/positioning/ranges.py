"""Forms each satellite's corrected range, its expected variance, and a bound on its error."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.filters.channel_bias import set_bias
from rtproc.filters.stored_bias import set_stored_bias
from rtproc.gnss import sky as status
from rtproc.gnss.results import BROADCAST, SBAS_CORRECTED, STATE_SPACE
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM, POSITIONING_SYSTEM_COUNT
from rtproc.gnss.signals import BANDS, ionosphere_factor
from rtproc.numerics.arrays import Array, Row, Vector, row_type
from rtproc.numerics.jit import kernel
from rtproc.positioning.codes import GPS_P1, choose_codes, second_bands

KLOBUCHAR, GRID, MEASURED = range(3)
IONOSPHERE_NAMES = ("klobuchar", "grid", "measured")

PLAN = row_type(
    mode="i8",
    calibrated="?",  # A stored calibration, which has the satellites' own delays in it, applies.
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
_PRODUCT_DELAY_VARIANCE_M2 = 0.3**2
_OFF_GRID_FACTOR = 4.0
"""Among satellites on a map, the clock takes up none of the error of Klobuchar's model."""


class Observed(NamedTuple):
    """An epoch that is ready for a position."""

    origin_m: Array
    antenna_offset_m: Vector
    rows: Array
    sky: Array
    carriers: Array


@kernel
def form_ranges(
    plans: Array, biases: Array, stored: Array, rows: Array, sky: Array, carriers: Array
) -> tuple[int, int]:
    """Give every satellite a status under a plan. Returns the count of usable ones, and of those
    with the ionosphere that the plan asks for; the rest have Klobuchar's.
    """
    plan = plans[0]
    for view in sky:
        view.status = _admission(plan, view)
        view.misclosure_m = view.bias_m = view.residual_m = math.nan
    bands = np.zeros(POSITIONING_SYSTEM_COUNT, np.int64)
    if plan.ionosphere == MEASURED:
        bands = second_bands(rows, sky, plan.pairs_only)
    usable = as_planned = 0
    for view in sky:
        if view.status == status.USED:
            second_band = bands[view.satellite // PER_SYSTEM]
            choose_codes(view, second_band, plan.mode == SBAS_CORRECTED, rows)
            if view.primary_row < 0:
                unknown_channel = math.isnan(rows[view.first_row].frequency_hz)
                view.status = status.NO_CHANNEL if unknown_channel else status.NO_CODE
            elif view.secondary_row < 0 and plan.pairs_only:
                view.status = status.NO_SECOND_FREQUENCY
            else:
                view.bias_variance_m2 = 0.0
                if view.satellite // PER_SYSTEM == GLONASS:
                    set_stored_bias(stored, view, rows) if plan.calibrated else set_bias(
                        biases, view, rows
                    )
                _form_range(plan, view, rows, carriers)
                view.variance_m2 += _RECEIVER_DELAY_VARIANCE_M2 * (
                    second_band > 0 > view.secondary_row
                )
                usable += 1
                on_grid = plan.ionosphere == GRID and not math.isnan(view.grid_delay_m)
                as_planned += on_grid or view.secondary_row >= 0
    return usable, as_planned


@kernel
def availability(mode: int, mask_rad: float, view: Row) -> int:
    """USED if a satellite is above the mask and has orbit and clock in this mode."""
    if view.orbit_status != status.USED:
        return view.product_status if mode > STATE_SPACE else view.orbit_status
    if math.isnan(view.modelled_range_m):
        return status.NO_SOLUTION
    if view.elevation_rad < mask_rad:
        return status.BELOW_MASK
    if mode == BROADCAST:
        return status.USED
    return view.sbas_status if mode == SBAS_CORRECTED else view.product_status


@kernel
def _admission(plan: Row, view: Row) -> int:
    if not plan.systems >> (view.satellite // PER_SYSTEM) & 1:
        return status.SYSTEM_NOT_USED
    reason = availability(plan.mode, plan.mask_rad, view)
    if reason != status.USED:
        return reason
    if plan.ionosphere == GRID and plan.mode == SBAS_CORRECTED and math.isnan(view.grid_delay_m):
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
def expected_range_m(mode: int, view: Row, carrier: Row) -> float:
    """Of one signal, without the ionosphere, the receiver's clock or any code delay."""
    range_m = view.modelled_range_m + view.troposphere_change_m
    if mode == BROADCAST:
        return range_m
    range_m += view.refinement_m + carrier.receiver_antenna_m
    if mode == SBAS_CORRECTED:
        return range_m - view.sbas_correction_m
    return range_m + carrier.satellite_antenna_m - view.correction_m


@kernel
def model_variance_m2(mode: int, view: Row) -> float:
    """Of the orbit, the clock and the troposphere."""
    if mode == BROADCAST:
        return view.orbit_variance_m2 + view.troposphere_variance_m2
    own_m2 = (
        _EXPECTED_SHARE * view.sbas_variance_m2
        if mode == SBAS_CORRECTED
        else view.product_variance_m2
    )
    return own_m2 + _EXPECTED_SHARE * view.troposphere_variance_m2


@kernel
def _code_m(plan: Row, view: Row, index: int, rows: Array, carriers: Array) -> float:
    system = view.satellite // PER_SYSTEM
    misclosure_m = carriers[index].smoothed_m - expected_range_m(plan.mode, view, carriers[index])
    if system == GLONASS and plan.calibrated:
        return misclosure_m
    if plan.mode >= STATE_SPACE:
        return misclosure_m - carriers[index].code_delay_m
    if plan.mode == BROADCAST:  # SBAS corrections are made for the broadcast values.
        misclosure_m -= carriers[index].group_delay_change_m
    return misclosure_m - view.group_delay_m[BANDS[system, rows[index].signal]]


@kernel
def _civil_delay_m(view: Row, rows: Array, carriers: Array) -> float:
    """C/A less P code. SBAS clocks hold this delay, which GPS's second band does not share."""
    for index in range(view.first_row, view.end_row):
        delay_m = carriers[view.primary_row].smoothed_m - carriers[index].smoothed_m
        if rows[index].signal == GPS_P1 and not math.isnan(delay_m):
            return delay_m
    return view.civil_delay_m


@kernel
def _form_range(plan: Row, view: Row, rows: Array, carriers: Array) -> None:
    weight = pair_weight(view, rows)
    misclosure_m = (1.0 - weight) * _code_m(plan, view, view.primary_row, rows, carriers)
    code_m2 = (1.0 - weight) ** 2 * carriers[view.primary_row].smoothed_variance_m2
    view.integrity = view.sbas_integrity if plan.mode == SBAS_CORRECTED else status.UNBOUNDED
    factor = ionosphere_factor(rows[view.primary_row].frequency_hz)
    if view.secondary_row >= 0:
        misclosure_m += weight * _code_m(plan, view, view.secondary_row, rows, carriers)
        if plan.mode == SBAS_CORRECTED and view.satellite // PER_SYSTEM == GPS:
            misclosure_m += weight * _civil_delay_m(view, rows, carriers)
        code_m2 += weight**2 * carriers[view.secondary_row].smoothed_variance_m2
        delay_m2 = _PAIR_DELAY_VARIANCE_M2
        if view.satellite // PER_SYSTEM == GLONASS:
            delay_m2 = 0.0  # It is part of the channel bias.
        elif plan.mode >= STATE_SPACE:
            delay_m2 = _PRODUCT_DELAY_VARIANCE_M2
        delay_bound_m2 = _CODE_BOUND_FACTOR * _PAIR_DELAY_VARIANCE_M2
    elif plan.ionosphere == GRID and not math.isnan(view.grid_delay_m):
        misclosure_m -= factor * view.grid_delay_m
        delay_bound_m2 = factor**2 * view.grid_variance_m2
        delay_m2 = _EXPECTED_SHARE * delay_bound_m2
    else:
        misclosure_m -= factor * view.klobuchar_m
        delay_m2, delay_bound_m2 = factor**2 * view.klobuchar_variance_m2, 0.0
        delay_m2 *= _OFF_GRID_FACTOR if plan.ionosphere == GRID else 1.0
        view.integrity = status.UNBOUNDED
    view.misclosure_m = misclosure_m - (0.0 if math.isnan(view.bias_m) else view.bias_m)
    receiver_m2 = code_m2 + view.bias_variance_m2
    view.variance_m2 = receiver_m2 + delay_m2 + model_variance_m2(plan.mode, view)
    if plan.mode == SBAS_CORRECTED:
        standard_m2 = _airborne_variance_m2(view.elevation_rad) * ((1.0 - weight) ** 2 + weight**2)
        view.bound_variance_m2 = (
            view.sbas_variance_m2 + delay_bound_m2 + view.troposphere_variance_m2
        )
        view.bound_variance_m2 += max(standard_m2, _CODE_BOUND_FACTOR * receiver_m2)


@kernel
def _airborne_variance_m2(elevation_rad: float) -> float:
    """DO-229's noise and multipath, which serve as the least bound here."""
    return 0.36**2 + (0.13 + 0.53 * math.exp(-math.degrees(elevation_rad) / 10.0)) ** 2
