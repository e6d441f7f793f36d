"""The main terms of the range model, seen from the origin.

    range = |satellite - origin| + Sagnac + troposphere - satellite clock

The troposphere is the seasonal model of DO-229. The ionosphere is kept apart, since it depends on
the signal. Tides, antennas and the like are in `small_terms.py`.
"""

import math

from rtproc.atmosphere import ionosphere, troposphere
from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables, LineOfSight
from rtproc.gnss.geodesy import local_axes
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import dot, load, norm, store, subtract

# Shares of the modelled delay. Much of the model's error is common to all satellites, and goes
# into the clock; these are for the rest.
_BROADCAST_KLOBUCHAR_ERROR = 0.25
_AVERAGE_KLOBUCHAR_ERROR = 0.33
_STRONG_SIGNAL_DBHZ = 42.0
"""Below it, tracking noise grows as one over the square root of C/N0."""
_LARGEST_NOISE_SCALE = 6.0


@kernel
def model_sights(klobuchar: Array, is_broadcast: bool, epoch: EpochTables) -> None:
    """An origin of NaN leaves them missing."""
    origin_m, place = load(epoch.origin.position_m), load(epoch.origin.geodetic)
    latitude_rad, longitude_rad, height_m = place
    east, north, up = local_axes(latitude_rad, longitude_rad)
    klobuchar_error = _BROADCAST_KLOBUCHAR_ERROR if is_broadcast else _AVERAGE_KLOBUCHAR_ERROR
    activity = 1.0 if is_broadcast else ionosphere.solar_activity(epoch.time_ns)
    zenith_m = math.nan
    if not math.isnan(latitude_rad):
        zenith_m = troposphere.zenith_delay_m(latitude_rad, height_m, epoch.time_ns)

    for sat in range(epoch.satellite_count):
        sight, orbit = epoch.sights[sat], epoch.orbits[sat]
        _clear(sight)
        sight.noise_scale = _noise_of_strength(
            strength_dbhz(epoch, sat, epoch.satellites[sat].first_row)
        )
        if math.isnan(orbit.clock_m):
            continue
        direction, distance_m = _geometry(origin_m, load(orbit.position_m))
        store(sight.direction, direction)
        sine = min(max(dot(direction, up), -1.0), 1.0)
        elevation_rad = math.asin(sine)
        azimuth_rad = math.atan2(dot(direction, east), dot(direction, north))
        sight.azimuth_rad = azimuth_rad + math.tau if azimuth_rad < 0.0 else azimuth_rad
        mapping = troposphere.mapping(elevation_rad, sine)
        sight.troposphere_m = zenith_m * mapping
        sight.troposphere_variance_m2 = (troposphere.ZENITH_ERROR_M * mapping) ** 2
        sight.range_m = distance_m + sight.troposphere_m - orbit.clock_m
        if math.isnan(sight.range_m):
            continue
        sight.elevation_rad = elevation_rad
        sight.elevation_tangent = math.tan(elevation_rad)
        sight.obliquity = ionosphere.obliquity(sine)
        sight.klobuchar_m = activity * ionosphere.klobuchar_delay_m(
            klobuchar, place, elevation_rad, sight.azimuth_rad, epoch.time_ns
        )
        sight.klobuchar_variance_m2 = (klobuchar_error * sight.klobuchar_m) ** 2
        noise_of_elevation = min(0.5 + 0.5 * mapping, _LARGEST_NOISE_SCALE)
        sight.noise_scale = max(sight.noise_scale, noise_of_elevation)


@kernel
def modelled_ionosphere_m(epoch: EpochTables, sat: int) -> float:
    """The slant delay at GPS L1: by the grid, or else by Klobuchar's model."""
    grid_m = epoch.grid[sat].delay_m
    return epoch.sights[sat].klobuchar_m if math.isnan(grid_m) else grid_m


@kernel
def strength_dbhz(epoch: EpochTables, sat: int, obs: int) -> float:
    """NaN where the source gives none. Some write zero for that."""
    cn0_dbhz = epoch.observations[obs].cn0_dbhz
    is_in_dbhz = not math.isnan(epoch.satellites[sat].strongest_dbhz)
    return cn0_dbhz if is_in_dbhz and cn0_dbhz > 0.0 else math.nan


@kernel
def obliquity_or_middling(sight: LineOfSight) -> float:
    """Without an orbit, that of a satellite 25 degrees up."""
    return 2.0 if math.isnan(sight.obliquity) else sight.obliquity


@kernel
def _clear(sight: LineOfSight) -> None:
    store(sight.direction, (0.0, 0.0, 0.0))
    sight.elevation_rad = sight.elevation_tangent = sight.azimuth_rad = sight.obliquity = math.nan
    sight.troposphere_m = sight.range_m = sight.klobuchar_m = math.nan
    sight.troposphere_variance_m2 = sight.klobuchar_variance_m2 = 0.0


@kernel
def _geometry(origin_m: Vector, satellite_m: Vector) -> tuple[Vector, float]:
    """The direction, and the distance with the Earth's turn during the signal's flight."""
    line_m = subtract(satellite_m, origin_m)
    distance_m = norm(line_m)
    direction = (line_m[0] / distance_m, line_m[1] / distance_m, line_m[2] / distance_m)
    swept_m2 = satellite_m[0] * origin_m[1] - satellite_m[1] * origin_m[0]
    return direction, distance_m + EARTH_RATE_RAD_S * swept_m2 / LIGHT_SPEED_M_S


@kernel
def _noise_of_strength(cn0_dbhz: float) -> float:
    if not cn0_dbhz < _STRONG_SIGNAL_DBHZ:
        return 1.0
    return min(10.0 ** ((_STRONG_SIGNAL_DBHZ - cn0_dbhz) / 20.0), _LARGEST_NOISE_SCALE)
