"""GPS, Galileo and BeiDou broadcast orbits (IS-GPS-200 table 20-IV and its counterparts)."""

import math

from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.satellites import BEIDOU, GPS, PER_SYSTEM
from rtproc.gnss.time import BEIDOU_LAG_NS, WEEK_NS
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel

_GPS_GRAVITY_M3_S2 = 3.986005e14
_GRAVITY_M3_S2 = 3.986004418e14
_BEIDOU_EARTH_RATE_RAD_S = 7.292115e-5
_GEOSTATIONARY_TILT_RAD = math.radians(-5.0)


@kernel
def kepler_state(ephemeris: Ephemeris, age_s: float) -> tuple[Vector, float]:
    """Position, and the relativistic clock term in seconds, `age_s` after the reference time."""
    system, number = divmod(ephemeris.satellite, PER_SYSTEM)
    gravity = _GPS_GRAVITY_M3_S2 if system == GPS else _GRAVITY_M3_S2
    axis_m, eccentricity = ephemeris.root_semi_major_axis**2, ephemeris.eccentricity
    motion_rad_s = math.sqrt(gravity / axis_m**3) + ephemeris.mean_motion_offset_rad_s
    sine, cosine = _eccentric_anomaly(
        ephemeris.mean_anomaly_rad + motion_rad_s * age_s, eccentricity
    )

    latitude_rad = ephemeris.perigee_rad + math.atan2(
        math.sqrt(1.0 - eccentricity**2) * sine, cosine - eccentricity
    )
    sin_twice, cos_twice = math.sin(2.0 * latitude_rad), math.cos(2.0 * latitude_rad)
    latitude_rad += ephemeris.cus_rad * sin_twice + ephemeris.cuc_rad * cos_twice
    radius_m = axis_m * (1.0 - eccentricity * cosine)
    radius_m += ephemeris.crs_m * sin_twice + ephemeris.crc_m * cos_twice
    inclination_rad = ephemeris.inclination_rad + ephemeris.inclination_rate_rad_s * age_s
    inclination_rad += ephemeris.cis_rad * sin_twice + ephemeris.cic_rad * cos_twice

    earth_rate_rad_s = _BEIDOU_EARTH_RATE_RAD_S if system == BEIDOU else EARTH_RATE_RAD_S
    of_week_s = (ephemeris.orbit_time_ns - BEIDOU_LAG_NS * (system == BEIDOU)) % WEEK_NS * 1e-9
    node_rad = ephemeris.node_rad + ephemeris.node_rate_rad_s * age_s - earth_rate_rad_s * of_week_s
    if system == BEIDOU and (number <= 5 or number >= 59):
        tilted_m = _from_plane(radius_m, latitude_rad, inclination_rad, node_rad)
        position_m = _untilt(tilted_m, earth_rate_rad_s * age_s)
    else:
        node_rad -= earth_rate_rad_s * age_s
        position_m = _from_plane(radius_m, latitude_rad, inclination_rad, node_rad)
    return position_m, -2.0 * math.sqrt(gravity * axis_m) * eccentricity * sine / LIGHT_SPEED_M_S**2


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
    radius_m: float, latitude_rad: float, inclination_rad: float, node_rad: float
) -> Vector:
    along_node_m, across_m = radius_m * math.cos(latitude_rad), radius_m * math.sin(latitude_rad)
    equatorial_m = across_m * math.cos(inclination_rad)
    sine, cosine = math.sin(node_rad), math.cos(node_rad)
    return (
        along_node_m * cosine - equatorial_m * sine,
        along_node_m * sine + equatorial_m * cosine,
        across_m * math.sin(inclination_rad),
    )


@kernel
def _untilt(position_m: Vector, turn_rad: float) -> Vector:
    """BeiDou's geostationary elements refer to a tilted frame that does not turn with the Earth."""
    x_m, y_m, z_m = position_m
    sine, cosine = math.sin(_GEOSTATIONARY_TILT_RAD), math.cos(_GEOSTATIONARY_TILT_RAD)
    y_m, z_m = y_m * cosine + z_m * sine, z_m * cosine - y_m * sine
    sine, cosine = math.sin(turn_rad), math.cos(turn_rad)
    return x_m * cosine + y_m * sine, y_m * cosine - x_m * sine, z_m
