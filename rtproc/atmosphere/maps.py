"""Slant delays from global ionosphere maps."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.atmosphere.ionosphere import MAP_BASE_RADIUS_M, pierce_point_in
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.time import DAY_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel

_BOUND_M, _BOUND_SHARE = 0.6, 0.2
"""About three times a map's usual error, as an SBAS grid states its own."""
_SHELL_BOUND_M, _SHELL_BOUND_SHARE = 0.15, 0.05
"""The same for what a map's own RMS leaves out: the thin shell, and what its grid misses."""
_POLAR_CAP_DEG = 85.0


class _Grid(NamedTuple):
    first_latitude_deg: float
    first_longitude_deg: float
    latitude_step_deg: float
    longitude_step_deg: float


class MapArrays(NamedTuple):
    """One file's maps, as kernels take them."""

    times_ns: Array
    delays_m: Array
    rms_m: Array
    """Empty if the file has none."""
    grid: _Grid
    shell_ratio: float


def covers(maps: IonosphereMaps, time_ns: int) -> bool:
    return bool(maps.times_ns[0] - MINUTE_NS <= time_ns <= maps.times_ns[-1])


def arrays_of(maps: IonosphereMaps) -> MapArrays:
    first_latitude_deg, first_longitude_deg = maps.first_deg
    latitude_step_deg, longitude_step_deg = maps.step_deg
    return MapArrays(
        times_ns=maps.times_ns,
        delays_m=maps.delays_m,
        rms_m=maps.delays_m[:0] if maps.rms_m is None else maps.rms_m,
        grid=_Grid(first_latitude_deg, first_longitude_deg, latitude_step_deg, longitude_step_deg),
        shell_ratio=MAP_BASE_RADIUS_M / (MAP_BASE_RADIUS_M + maps.height_m),
    )


def vertical_delays_m(
    maps: IonosphereMaps, time_ns: int, latitudes_deg: Array, longitudes_deg: Array
) -> Array:
    """NaN where and when the maps have no value."""
    if not maps.times_ns[0] <= time_ns <= maps.times_ns[-1]:
        return np.full(len(latitudes_deg), np.nan)
    grid = arrays_of(maps).grid
    points_deg = zip(latitudes_deg.tolist(), longitudes_deg.tolist(), strict=True)
    return np.array(
        [
            _between_maps(maps.times_ns, maps.delays_m, grid, time_ns, point_deg)
            for point_deg in points_deg
        ]
    )


@kernel
def _in_map(delays_m: Array, grid: _Grid, latitude_deg: float, longitude_deg: float) -> float:
    """NaN outside the grid or beside a hole. A global map's last row serves up to the pole."""
    row = (latitude_deg - grid.first_latitude_deg) / grid.latitude_step_deg
    inside = min(max(row, 0.0), len(delays_m) - 1.000001)
    if (
        abs(row - inside) > 1e-3
        and abs(grid.first_latitude_deg + inside * grid.latitude_step_deg) < _POLAR_CAP_DEG
    ):
        return math.nan
    column = (
        (longitude_deg - grid.first_longitude_deg)
        / grid.longitude_step_deg
        % (360.0 / abs(grid.longitude_step_deg))
    )
    top, left, width = int(inside), int(column), delays_m.shape[1]
    right = (left + 1) % width if width * abs(grid.longitude_step_deg) >= 360.0 else left + 1
    if max(left, right) >= width or len(delays_m) < 2:
        return math.nan
    upper_m = delays_m[top, left] + (column - left) * (delays_m[top, right] - delays_m[top, left])
    lower_m = delays_m[top + 1, left] + (column - left) * (
        delays_m[top + 1, right] - delays_m[top + 1, left]
    )
    return upper_m + (inside - top) * (lower_m - upper_m)


@kernel
def _between_maps(
    times_ns: Array, maps_m: Array, grid: _Grid, time_ns: int, point_deg: tuple[float, float]
) -> float:
    """Each is turned with the Sun, unless that leads out of a regional grid."""
    before = min(max(int(np.searchsorted(times_ns, time_ns)) - 1, 0), len(times_ns) - 2)
    share = (time_ns - times_ns[before]) / (times_ns[before + 1] - times_ns[before])
    value_m = math.nan
    for turn_deg in (360.0, 0.0):
        if math.isnan(value_m):
            value_m = 0.0
            for index, weight in ((before, 1.0 - share), (before + 1, share)):
                turned_deg = point_deg[1] + turn_deg * (time_ns - times_ns[index]) / DAY_NS
                value_m += weight * _in_map(maps_m[index], grid, point_deg[0], turned_deg)
    return value_m


@kernel
def slant_delay(
    maps: MapArrays, time_ns: int, place: Vector, elevation_rad: float, azimuth_rad: float
) -> tuple[float, float]:
    """At GPS L1, and the variance that bounds its error. NaN where the maps have no value."""
    point_deg = pierce_point_in(maps.shell_ratio, place, elevation_rad, azimuth_rad)
    vertical_m = _between_maps(maps.times_ns, maps.delays_m, maps.grid, time_ns, point_deg)
    if math.isnan(vertical_m):
        return math.nan, math.nan
    rms_m = 0.0
    if len(maps.rms_m):
        rms_m = _between_maps(maps.times_ns, maps.rms_m, maps.grid, time_ns, point_deg)
    bound_m = _BOUND_M + _BOUND_SHARE * vertical_m
    if rms_m > 0.0:
        bound_m = math.hypot(3.0 * rms_m, _SHELL_BOUND_M + _SHELL_BOUND_SHARE * vertical_m)
    slant = 1.0 / math.sqrt(1.0 - (maps.shell_ratio * math.cos(elevation_rad)) ** 2)
    return slant * vertical_m, (slant * bound_m) ** 2
