"""WGS 84 coordinates and the local horizon."""

import math

from rtproc.gnss.constants import EARTH_FLATTENING, EARTH_RADIUS_M
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel

_ECCENTRICITY_SQUARED = EARTH_FLATTENING * (2.0 - EARTH_FLATTENING)


@kernel
def geodetic(position_m: Vector) -> Vector:
    """Latitude and longitude in radians, and ellipsoidal height in metres."""
    x_m, y_m, z_m = position_m
    axis_distance_m = math.hypot(x_m, y_m)
    if axis_distance_m + abs(z_m) < 1.0:
        return 0.0, 0.0, -EARTH_RADIUS_M
    lifted_z_m, normal_m = z_m, EARTH_RADIUS_M
    for _ in range(6):  # Each pass gains a factor of 150.
        sine = lifted_z_m / math.sqrt(axis_distance_m**2 + lifted_z_m**2)
        normal_m = EARTH_RADIUS_M / math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sine * sine)
        lifted_z_m = z_m + normal_m * _ECCENTRICITY_SQUARED * sine
    height_m = math.hypot(axis_distance_m, lifted_z_m) - normal_m
    return math.atan2(lifted_z_m, axis_distance_m), math.atan2(y_m, x_m), height_m


@kernel
def local_axes(latitude_rad: float, longitude_rad: float) -> tuple[Vector, Vector, Vector]:
    """East, north and up as Earth-fixed unit vectors."""
    sin_latitude, cos_latitude = math.sin(latitude_rad), math.cos(latitude_rad)
    sin_longitude, cos_longitude = math.sin(longitude_rad), math.cos(longitude_rad)
    return (
        (-sin_longitude, cos_longitude, 0.0),
        (-sin_latitude * cos_longitude, -sin_latitude * sin_longitude, cos_latitude),
        (cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude),
    )


@kernel
def displaced(position_m: Vector, offset_m: Vector) -> Vector:
    """A position moved by an east, north, up offset."""
    latitude_rad, longitude_rad, _ = geodetic(position_m)
    east, north, up = local_axes(latitude_rad, longitude_rad)
    east_m, north_m, up_m = offset_m
    return (
        position_m[0] + east_m * east[0] + north_m * north[0] + up_m * up[0],
        position_m[1] + east_m * east[1] + north_m * north[1] + up_m * up[1],
        position_m[2] + east_m * east[2] + north_m * north[2] + up_m * up[2],
    )
