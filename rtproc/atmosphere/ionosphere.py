"""The thin-shell ionosphere, and the Klobuchar model of IS-GPS-200, 20.3.3.5.2.5."""

import math

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel

AVERAGE_KLOBUCHAR = (1.6e-8, 0.0, -1e-7, 0.0, 1e5, 0.0, 0.0, 0.0)
"""A middling solar activity, for streams that carry no coefficients, as RTCM does not."""
_CYCLE_YEARS, _QUIETEST_YEAR, _GPS_EPOCH_YEAR = 11.0, 2019.3, 1980.01
_LEAST_ACTIVITY, _GREATEST_ACTIVITY = 0.55, 1.5
"""Maps from 2005 to 2024 have about these multiples of that model's delay at middle latitudes."""

_SHELL_RATIO = 6378.1363 / (6378.1363 + 350.0)
MAP_BASE_RADIUS_M = 6_371_000.0
TEC_SHELL_HEIGHT_M = 450e3
"""The shell of the published TEC, which is that of the IGS maps."""
TEC_SHELL_RATIO = MAP_BASE_RADIUS_M / (MAP_BASE_RADIUS_M + TEC_SHELL_HEIGHT_M)


@kernel
def solar_activity(time_ns: int) -> float:
    """The factor on the delays of AVERAGE_KLOBUCHAR, by the date's place in the solar cycle."""
    year = _GPS_EPOCH_YEAR + time_ns / (365.25 * DAY_NS)
    rise = math.sin(math.pi * (year - _QUIETEST_YEAR) / _CYCLE_YEARS) ** 4  # Quiet years are more.
    return _LEAST_ACTIVITY + (_GREATEST_ACTIVITY - _LEAST_ACTIVITY) * rise


@kernel
def obliquity(elevation_sine: float) -> float:
    """Slant over vertical delay in the SBAS shell, 350 km up."""
    return 1.0 / math.sqrt(1.0 - _SHELL_RATIO**2 * (1.0 - elevation_sine**2))


@kernel
def pierce_point(place: Vector, elevation_rad: float, azimuth_rad: float) -> tuple[float, float]:
    """In the SBAS shell."""
    return pierce_point_in(_SHELL_RATIO, place, elevation_rad, azimuth_rad)


@kernel
def pierce_point_in(
    ratio: float, place: Vector, elevation_rad: float, azimuth_rad: float
) -> tuple[float, float]:
    """Latitude, and longitude in [-180, 180), in degrees. It holds across the poles.

    `ratio` is the Earth's radius over the shell's.
    """
    angle_rad = math.pi / 2 - elevation_rad - math.asin(ratio * math.cos(elevation_rad))
    up, level = math.cos(angle_rad), math.sin(angle_rad)
    north, east = level * math.cos(azimuth_rad), level * math.sin(azimuth_rad)
    sine, cosine = math.sin(place[0]), math.cos(place[0])
    polar, outward = up * sine + north * cosine, up * cosine - north * sine
    longitude_deg = math.degrees(place[1] + math.atan2(east, outward))
    latitude_deg = math.degrees(math.atan2(polar, math.hypot(east, outward)))
    return latitude_deg, (longitude_deg + 540.0) % 360.0 - 180.0


@kernel
def klobuchar_delay_m(
    coefficients: Array, place: Vector, elevation_rad: float, azimuth_rad: float, time_ns: int
) -> float:
    """At L1. Angles inside are in semicircles."""
    elevation = max(elevation_rad, 0.0) / math.pi
    angle = 0.0137 / (elevation + 0.11) - 0.022
    latitude = min(max(place[0] / math.pi + angle * math.cos(azimuth_rad), -0.416), 0.416)
    longitude = place[1] / math.pi + angle * math.sin(azimuth_rad) / math.cos(latitude * math.pi)
    magnetic = latitude + 0.064 * math.cos((longitude - 1.617) * math.pi)
    amplitude_s = period_s = 0.0
    for order in range(3, -1, -1):
        amplitude_s = amplitude_s * magnetic + coefficients[order]
        period_s = period_s * magnetic + coefficients[4 + order]
    local_time_s = (43_200.0 * longitude + time_ns % DAY_NS * 1e-9) % 86_400.0
    phase = 2.0 * math.pi * (local_time_s - 50_400.0) / max(period_s, 72_000.0)
    delay_s = 5e-9
    if abs(phase) < 1.57:
        delay_s += max(amplitude_s, 0.0) * (1.0 - phase**2 / 2.0 + phase**4 / 24.0)
    return LIGHT_SPEED_M_S * delay_s * (1.0 + 16.0 * (0.53 - elevation) ** 3)
