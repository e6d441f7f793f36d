"""Keplerian broadcast orbits (IS-GPS-200 tables 20-IV and 30-II, and their counterparts)."""

import math
from typing import TypeAlias

from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.satellites import BEIDOU, GALILEO, PER_SYSTEM
from rtproc.gnss.time import BEIDOU_LAG_NS, WEEK_NS
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import cross, subtract

_GPS_GRAVITY_M3_S2 = 3.986005e14
_GRAVITY_M3_S2 = 3.986004418e14
_BEIDOU_EARTH_RATE_RAD_S = 7.292115e-5
_GEOSTATIONARY_TILT_RAD = math.radians(-5.0)
_LEAST_SYNCHRONOUS_AXIS_M = 4e7
_LARGEST_GEOSTATIONARY_INCLINATION_RAD = math.radians(20.0)
"""BeiDou's are within 10 degrees of their tilted frame, and its inclined orbits are near 55."""

_WithRate: TypeAlias = tuple[float, float]
"""A value, and its change in a second."""


@kernel
def is_geostationary(ephemeris: Ephemeris) -> bool:
    is_high = ephemeris.root_semi_major_axis**2 > _LEAST_SYNCHRONOUS_AXIS_M
    return is_high and abs(ephemeris.inclination_rad) < _LARGEST_GEOSTATIONARY_INCLINATION_RAD


@kernel
def kepler_state(ephemeris: Ephemeris, age_s: float) -> tuple[Vector, Vector, float, float]:
    """Position, velocity, and the relativistic clock term in seconds with its rate.

    They are for `age_s` after the reference time. The rates are the analytic derivatives.
    """
    system = ephemeris.satellite // PER_SYSTEM
    gravity = _GRAVITY_M3_S2 if system in (GALILEO, BEIDOU) else _GPS_GRAVITY_M3_S2
    axis_m, eccentricity = ephemeris.root_semi_major_axis**2, ephemeris.eccentricity
    motion_rad_s = math.sqrt(gravity / axis_m**3) + ephemeris.mean_motion_offset_rad_s
    speed_up_rad_s = ephemeris.mean_motion_rate_rad_s2 * age_s
    sine, cosine = _eccentric_anomaly(
        ephemeris.mean_anomaly_rad + (motion_rad_s + 0.5 * speed_up_rad_s) * age_s, eccentricity
    )
    axis_m += ephemeris.axis_rate_m_s * age_s
    nearness, roundness = 1.0 / (1.0 - eccentricity * cosine), math.sqrt(1.0 - eccentricity**2)
    anomaly_rate_rad_s = (motion_rad_s + speed_up_rad_s) * nearness

    latitude_rad = ephemeris.perigee_rad + math.atan2(roundness * sine, cosine - eccentricity)
    latitude_rate_rad_s = anomaly_rate_rad_s * roundness * nearness
    twice = (math.sin(2.0 * latitude_rad), math.cos(2.0 * latitude_rad), 2.0 * latitude_rate_rad_s)
    latitude = _perturbed(
        latitude_rad, latitude_rate_rad_s, ephemeris.cus_rad, ephemeris.cuc_rad, twice
    )
    radius = _perturbed(
        axis_m * (1.0 - eccentricity * cosine),
        axis_m * eccentricity * sine * anomaly_rate_rad_s + ephemeris.axis_rate_m_s / nearness,
        ephemeris.crs_m,
        ephemeris.crc_m,
        twice,
    )
    inclination = _perturbed(
        ephemeris.inclination_rad + ephemeris.inclination_rate_rad_s * age_s,
        ephemeris.inclination_rate_rad_s,
        ephemeris.cis_rad,
        ephemeris.cic_rad,
        twice,
    )

    earth_rate_rad_s = _BEIDOU_EARTH_RATE_RAD_S if system == BEIDOU else EARTH_RATE_RAD_S
    of_week_s = (ephemeris.orbit_time_ns - BEIDOU_LAG_NS * (system == BEIDOU)) % WEEK_NS * 1e-9
    node_rad = ephemeris.node_rad + ephemeris.node_rate_rad_s * age_s - earth_rate_rad_s * of_week_s
    if system == BEIDOU and is_geostationary(ephemeris):
        node = (node_rad, ephemeris.node_rate_rad_s)
        tilted_m, tilted_m_s = _from_plane(radius, latitude, inclination, node)
        position_m = _untilt(tilted_m, earth_rate_rad_s * age_s)
        spin_m_s = cross((0.0, 0.0, earth_rate_rad_s), position_m)
        velocity_m_s = subtract(_untilt(tilted_m_s, earth_rate_rad_s * age_s), spin_m_s)
    else:
        node = (node_rad - earth_rate_rad_s * age_s, ephemeris.node_rate_rad_s - earth_rate_rad_s)
        position_m, velocity_m_s = _from_plane(radius, latitude, inclination, node)
    amplitude_s = -2.0 * math.sqrt(gravity * axis_m) * eccentricity / LIGHT_SPEED_M_S**2
    return position_m, velocity_m_s, amplitude_s * sine, amplitude_s * cosine * anomaly_rate_rad_s


@kernel
def _perturbed(
    value: float, rate: float, of_sine: float, of_cosine: float, twice: Vector
) -> _WithRate:
    """`twice` has the sine and cosine of twice the argument of latitude, and that angle's rate."""
    sine, cosine, angle_rate_rad_s = twice
    return (
        value + (of_sine * sine + of_cosine * cosine),
        rate + (of_sine * cosine - of_cosine * sine) * angle_rate_rad_s,
    )


@kernel
def _eccentric_anomaly(mean_anomaly_rad: float, eccentricity: float) -> tuple[float, float]:
    """Its sine and cosine, by Newton's method."""
    anomaly_rad, sine, cosine, step_rad = mean_anomaly_rad, 0.0, 1.0, 0.0
    for _ in range(20):
        sine, cosine = math.sin(anomaly_rad), math.cos(anomaly_rad)
        step_rad = (mean_anomaly_rad - anomaly_rad + eccentricity * sine) / (
            1.0 - eccentricity * cosine
        )
        anomaly_rad += step_rad
        if abs(step_rad) < 1e-6:  # What is left goes with its square.
            break
    return sine + cosine * step_rad, cosine - sine * step_rad


@kernel
def _from_plane(
    radius: _WithRate, latitude: _WithRate, inclination: _WithRate, node: _WithRate
) -> tuple[Vector, Vector]:
    """Position and velocity from the radius, the argument of latitude and the plane's angles."""
    (radius_m, radius_m_s), (latitude_rad, latitude_rad_s) = radius, latitude
    (inclination_rad, inclination_rad_s), (node_rad, node_rad_s) = inclination, node
    sine, cosine = math.sin(latitude_rad), math.cos(latitude_rad)
    along_node_m, across_m = radius_m * cosine, radius_m * sine
    along_node_m_s = radius_m_s * cosine - across_m * latitude_rad_s
    across_m_s = radius_m_s * sine + along_node_m * latitude_rad_s

    sine, cosine = math.sin(inclination_rad), math.cos(inclination_rad)
    equatorial_m, z_m = across_m * cosine, across_m * sine
    equatorial_m_s = across_m_s * cosine - z_m * inclination_rad_s
    z_m_s = across_m_s * sine + equatorial_m * inclination_rad_s

    sine, cosine = math.sin(node_rad), math.cos(node_rad)
    x_m = along_node_m * cosine - equatorial_m * sine
    y_m = along_node_m * sine + equatorial_m * cosine
    x_m_s = along_node_m_s * cosine - equatorial_m_s * sine - y_m * node_rad_s
    y_m_s = along_node_m_s * sine + equatorial_m_s * cosine + x_m * node_rad_s
    return (x_m, y_m, z_m), (x_m_s, y_m_s, z_m_s)


@kernel
def _untilt(position_m: Vector, turn_rad: float) -> Vector:
    """BeiDou's geostationary elements refer to a tilted frame that does not turn with the Earth."""
    x_m, y_m, z_m = position_m
    sine, cosine = math.sin(_GEOSTATIONARY_TILT_RAD), math.cos(_GEOSTATIONARY_TILT_RAD)
    y_m, z_m = y_m * cosine + z_m * sine, z_m * cosine - y_m * sine
    sine, cosine = math.sin(turn_rad), math.cos(turn_rad)
    return x_m * cosine + y_m * sine, y_m * cosine - x_m * sine, z_m
