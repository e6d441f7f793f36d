"""Slant delays from global ionosphere maps."""

import math

import numpy as np

from rtproc.atmosphere.ionosphere import pierce_point_in
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.time import DAY_NS, MINUTE_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import load

_BASE_RADIUS_M = 6_371_000.0
_BOUND_M, _BOUND_SHARE = 0.6, 0.2
"""About three times a map's usual error, as an SBAS grid states its own."""


class Maps:
    def __init__(self) -> None:
        self.files: list[IonosphereMaps] = []

    def fill(self, time_ns: int, origin_m: Array, sky: Array) -> None:
        """Set the sky's grid delays, if a file covers the time."""
        for maps in self.files:
            if maps.times_ns[0] - MINUTE_NS <= time_ns <= maps.times_ns[-1]:
                ratio = _BASE_RADIUS_M / (_BASE_RADIUS_M + maps.height_m)
                _fill(
                    maps.times_ns,
                    maps.delays_m,
                    (*maps.first_deg, *maps.step_deg),
                    ratio,
                    time_ns,
                    origin_m,
                    sky,
                )
                return


@kernel
def _in_map(
    delays_m: Array,
    grid: tuple[float, float, float, float],
    latitude_deg: float,
    longitude_deg: float,
) -> float:
    row = min(max((latitude_deg - grid[0]) / grid[2], 0.0), len(delays_m) - 1.000001)
    column = (longitude_deg - grid[1]) / grid[3] % (360.0 / abs(grid[3]))
    top, left = int(row), int(column)
    if left + 1 >= delays_m.shape[1]:
        return math.nan
    upper_m = delays_m[top, left] + (column - left) * (
        delays_m[top, left + 1] - delays_m[top, left]
    )
    lower_m = delays_m[top + 1, left] + (column - left) * (
        delays_m[top + 1, left + 1] - delays_m[top + 1, left]
    )
    return upper_m + (row - top) * (lower_m - upper_m)


@kernel
def _fill(
    times_ns: Array,
    delays_m: Array,
    grid: tuple[float, float, float, float],
    ratio: float,
    time_ns: int,
    origin_m: Array,
    sky: Array,
) -> None:
    """Between two maps, each turned with the Sun."""
    place = geodetic(load(origin_m))
    before = min(max(int(np.searchsorted(times_ns, time_ns)) - 1, 0), len(times_ns) - 2)
    share = (time_ns - times_ns[before]) / (times_ns[before + 1] - times_ns[before])
    for view in sky:
        if not view.elevation_rad > 0.0:
            continue
        latitude_deg, longitude_deg = pierce_point_in(
            ratio, place, view.elevation_rad, view.azimuth_rad
        )
        vertical_m = 0.0
        for index, weight in ((before, 1.0 - share), (before + 1, share)):
            turned_deg = longitude_deg + 360.0 * (time_ns - times_ns[index]) / DAY_NS
            vertical_m += weight * _in_map(delays_m[index], grid, latitude_deg, turned_deg)
        slant = 1.0 / math.sqrt(1.0 - (ratio * math.cos(view.elevation_rad)) ** 2)
        view.grid_delay_m = slant * vertical_m
        view.grid_variance_m2 = (slant * (_BOUND_M + _BOUND_SHARE * vertical_m)) ** 2
