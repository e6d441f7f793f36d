"""How a satellite is turned, and the phase wind-up that follows."""

import math

from rtproc.gnss.constants import EARTH_RADIUS_M
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, cross, dot, norm, subtract, unit

_ORBIT_RATE_RAD_S = 1.5e-4
_SLOWEST_YAW_LIMIT_RAD_S = math.radians(0.1)
_TURN_ANGLE_RAD = math.radians(10.0)
_LEAST_SYNCHRONOUS_RADIUS_M, _EQUATORIAL_COSINE = 4e7, math.cos(math.radians(10.0))
"""The inclined geosynchronous orbits are at 29 degrees and more."""


@kernel
def body_axes(position_m: Vector, sun_m: Vector) -> tuple[Vector, Vector, Vector]:
    """Nominal yaw steering, in the IGS's axes: z to the Earth, and x on the sunlit side."""
    down = unit(subtract((0.0, 0.0, 0.0), position_m))
    panels = unit(cross(down, subtract(sun_m, position_m)))
    return cross(panels, down), panels, down


@kernel
def is_geostationary(position_m: Vector, orbit_normal: Vector) -> bool:
    return norm(position_m) > _LEAST_SYNCHRONOUS_RADIUS_M and orbit_normal[2] > _EQUATORIAL_COSINE


@kernel
def orbit_normal_axes(position_m: Vector, orbit_normal: Vector) -> tuple[Vector, Vector, Vector]:
    """Geostationary satellites do not yaw: z to the Earth, and x along the track."""
    down = unit(subtract((0.0, 0.0, 0.0), position_m))
    panels = subtract((0.0, 0.0, 0.0), orbit_normal)
    return cross(panels, down), panels, down


@kernel
def may_lag(position_m: Vector, orbit_normal: Vector, sun_m: Vector) -> bool:
    """In the Earth's shadow, or in a noon turn too quick to follow, the real yaw is not nominal."""
    sunward, outward = unit(sun_m), unit(position_m)
    aside = norm(cross(sunward, outward))
    if dot(sunward, outward) < 0.0:
        return aside * norm(position_m) < EARTH_RADIUS_M
    quick = abs(dot(orbit_normal, sunward)) < _ORBIT_RATE_RAD_S / _SLOWEST_YAW_LIMIT_RAD_S
    return quick and aside < _TURN_ANGLE_RAD


@kernel
def wind_up_cycles(
    sight: Vector, body: tuple[Vector, Vector, Vector], east: Vector, north: Vector, previous: float
) -> float:
    """Wu and others, 1993, for an antenna that faces north. `sight` points at the satellite."""
    sending = add_scaled(
        add_scaled(body[0], -dot(sight, body[0]), sight), 1.0, cross(sight, body[1])
    )
    receiving = add_scaled(add_scaled(north, -dot(sight, north), sight), 1.0, cross(sight, east))
    cycles = math.atan2(-dot(sight, cross(sending, receiving)), dot(sending, receiving)) / math.tau
    return cycles + round(previous - cycles) if math.isfinite(cycles) else previous
