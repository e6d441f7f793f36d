"""Puts into the published observations what `apply` asks for."""

import math

from rtproc.filters.stored_bias import stored_code_bias_m
from rtproc.gnss.results import STATE_SPACE
from rtproc.gnss.sky import USED
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import dot, load, subtract
from rtproc.positioning.ranges import pair_weight


@kernel
def apply_to_codes(
    wishes: tuple[bool, bool, bool],
    mode: int,
    stored: Array,
    rows: Array,
    sky: Array,
    carriers: Array,
) -> bool:
    """Smoothing, calibration and corrections. Returns whether a channel bias was taken off.

    Phase is left as measured: corrections come in steps, which would read as slips.
    """
    smoothing, calibration, corrections = wishes
    calibrated = False
    for view in sky:
        has_own = False
        for index in range(view.first_row, view.end_row):
            if smoothing:
                rows[index].code_m = carriers[index].smoothed_m
            correction_m = _correction_m(mode, view, carriers[index])
            if corrections and not math.isnan(correction_m):
                rows[index].code_m += correction_m
            bias_m = stored_code_bias_m(stored, rows[index])
            if calibration and not math.isnan(bias_m):
                rows[index].code_m -= bias_m
                has_own = calibrated = True
        if calibration and not has_own and not math.isnan(view.bias_m):
            # How a pair's bias divides is not known, so move its codes as little as can be.
            weight = pair_weight(view, rows)
            share_m = view.bias_m / ((1.0 - weight) ** 2 + weight**2)
            rows[view.primary_row].code_m -= (1.0 - weight) * share_m
            if view.secondary_row >= 0:
                rows[view.secondary_row].code_m -= weight * share_m
            calibrated = True
    return calibrated


@kernel
def _correction_m(mode: int, view: Row, carrier: Row) -> float:
    """What makes the range fit the broadcast orbit and clock; NaN if there is none."""
    if mode < STATE_SPACE:
        return view.sbas_correction_m
    if view.product_status != USED:
        return math.nan
    correction_m = view.correction_m - carrier.satellite_antenna_m
    if mode == STATE_SPACE:
        return correction_m
    shift_m = subtract(load(view.position_m), load(view.broadcast_position_m))
    return correction_m + view.clock_m - view.broadcast_clock_m - dot(load(view.direction), shift_m)
