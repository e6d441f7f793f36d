"""The height of the geoid above the WGS 84 ellipsoid, by EGM96.

The model is by NASA's Goddard Space Flight Center and the National Imagery and Mapping Agency, and
is in the public domain: Lemoine and others, NASA/TP-1998-206861.

`geoid.xz` holds its heights every half degree, in decimetres: 361 rows from the south pole, of 720
columns from 180 degrees west. They are little-endian 16-bit differences along both axes.
"""

import functools
import lzma
import math
from importlib import resources

import numpy as np

from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

_STEP_DEG, _UNIT_M, _ROWS, _COLUMNS = 0.5, 0.1, 361, 720


def undulation_m(latitude_deg: float, longitude_deg: float) -> float:
    """The ellipsoidal height less this is the height above mean sea level."""
    return _interpolate_m(_heights(), latitude_deg, longitude_deg)


@functools.cache
def _heights() -> Array:
    packed = resources.files(__package__).joinpath("geoid.xz").read_bytes()
    differences = np.frombuffer(lzma.decompress(packed), "<i2").reshape(_ROWS, _COLUMNS)
    return differences.cumsum(0, np.int16).cumsum(1, np.int16)


@kernel
def _weight(distance: float) -> float:
    """Cubic convolution, at a distance in steps of the grid."""
    if distance < 1.0:
        return (1.5 * distance - 2.5) * distance**2 + 1.0
    return ((-0.5 * distance + 2.5) * distance - 4.0) * distance + 2.0


@kernel
def _interpolate_m(heights: Array, latitude_deg: float, longitude_deg: float) -> float:
    north, east = (latitude_deg + 90.0) / _STEP_DEG, (longitude_deg + 180.0) / _STEP_DEG
    total = 0.0
    for row in range(math.floor(north) - 1, math.floor(north) + 3):
        for column in range(math.floor(east) - 1, math.floor(east) + 3):
            height = heights[min(max(row, 0), _ROWS - 1), column % _COLUMNS]
            total += _weight(abs(north - row)) * _weight(abs(east - column)) * height
    return _UNIT_M * total
