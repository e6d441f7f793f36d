"""Puts into the published observations what `apply` asks for."""

import math

from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.positioning.ranges import pair_weight


@kernel
def apply_to_codes(
    smoothing: bool, calibration: bool, corrections: bool, rows: Array, sky: Array, carriers: Array
) -> None:
    """Phase is left as measured: corrections come in steps, which would read as slips."""
    for view in sky:
        correction_m = view.sbas_correction_m
        for index in range(view.first_row, view.end_row):
            if smoothing:
                rows[index].code_m = carriers[index].smoothed_m
            if corrections and not math.isnan(correction_m):
                rows[index].code_m += correction_m
        if calibration and not math.isnan(view.bias_m):
            # How a pair's bias divides is not known, so move its codes as little as can be.
            weight = pair_weight(view, rows)
            share_m = view.bias_m / ((1.0 - weight) ** 2 + weight**2)
            rows[view.primary_row].code_m -= (1.0 - weight) * share_m
            if view.secondary_row >= 0:
                rows[view.secondary_row].code_m -= weight * share_m
