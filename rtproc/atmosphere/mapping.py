"""Niell's mapping functions (1996), for work at the centimetre."""

import math

from rtproc.atmosphere.troposphere import season
from rtproc.numerics.arrays import Array, Vector, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, subtract

# The three coefficients at latitudes 15, 30, 45, 60 and 75 degrees.
_DRY_MEANS = constant(
    [
        [1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3],
        [2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3],
        [62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3],
    ]
)
_DRY_SWINGS = constant(
    [
        [0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5],
        [0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5],
        [0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5],
    ]
)
_WET = constant(
    [
        [5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4],
        [1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3],
        [4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2],
    ]
)
_PER_KILOMETRE = (2.53e-5, 5.49e-3, 1.14e-3)


@kernel
def _at_latitude(table: Array, latitude_rad: float) -> Vector:
    place = min(max(abs(math.degrees(latitude_rad)) / 15.0 - 1.0, 0.0), 4.0)
    low = min(int(place), 3)
    below, above = (
        (table[0, low], table[1, low], table[2, low]),
        (table[0, low + 1], table[1, low + 1], table[2, low + 1]),
    )
    return add_scaled(below, place - low, subtract(above, below))


@kernel
def coefficients(latitude_rad: float, time_ns: int) -> tuple[Vector, Vector]:
    """Dry and wet."""
    swings = _at_latitude(_DRY_SWINGS, latitude_rad)
    return add_scaled(
        _at_latitude(_DRY_MEANS, latitude_rad), -season(latitude_rad, time_ns), swings
    ), _at_latitude(_WET, latitude_rad)


@kernel
def fraction(terms: Vector, sine: float) -> float:
    first, second, third = terms
    return (1.0 + first / (1.0 + second / (1.0 + third))) / (
        sine + first / (sine + second / (sine + third))
    )


@kernel
def dry_mapping(terms: Vector, sine: float, height_m: float) -> float:
    return fraction(terms, sine) + (1.0 / sine - fraction(_PER_KILOMETRE, sine)) * height_m * 1e-3
