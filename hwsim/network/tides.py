"""The Sun and Moon (Meeus's leading terms) and the tides that they raise (IERS 2010, 7.1)."""

import numpy as np

from hwsim.earth import RADIUS_M, Array, turned, upward
from rtproc.gnss.time import DAY_NS, tabulated_leap_seconds

_SUN_MASS, _MOON_MASS = 332_946.0482, 0.0123000371
# Multiples of the elongation, the Sun's and Moon's anomalies and the argument of latitude.
_MOON_LONGITUDE_DEG_AND_DISTANCE_KM = np.array(
    [
        (0, 0, 1, 0, 6.288774, -20905.355),
        (2, 0, -1, 0, 1.274027, -3699.111),
        (2, 0, 0, 0, 0.658314, -2955.968),
        (0, 0, 2, 0, 0.213618, -569.925),
        (0, 1, 0, 0, -0.185116, 48.888),
        (0, 0, 0, 2, -0.114332, -3.149),
        (2, 0, -2, 0, 0.058793, 246.158),
        (2, -1, -1, 0, 0.057066, -152.138),
        (2, 0, 1, 0, 0.053322, -170.733),
        (2, -1, 0, 0, 0.045758, -204.586),
        (0, 1, -1, 0, -0.040923, -129.620),
        (1, 0, 0, 0, -0.034720, 108.743),
        (0, 1, 1, 0, -0.030383, 104.755),
    ]
)
_MOON_LATITUDE_DEG = np.array(
    [
        (0, 0, 0, 1, 5.128122),
        (0, 0, 1, 1, 0.280602),
        (0, 0, 1, -1, 0.277693),
        (2, 0, 0, -1, 0.173237),
        (2, 0, -1, 1, 0.055413),
        (2, 0, -1, -1, 0.046271),
        (2, 0, 0, 1, 0.032573),
    ]
)


class Heavens:
    """Earth-fixed, by epoch."""

    def __init__(self, times_ns: Array, poles: list[tuple[int, float, float]]) -> None:
        days = times_ns / DAY_NS - 7300.5
        universal_days = days - tabulated_leap_seconds(int(times_ns[0])) / 86_400
        self._sidereal_rad = np.radians(280.46061837 + 360.98564736629 * universal_days)
        self._tilt_rad = np.radians(23.439291 - 3.563e-7 * days[0])
        angles_rad = np.radians(
            np.array([297.8501921, 357.5291092, 134.9633964, 93.2720950, 218.3164477])
            + np.outer(days, (12.19074912, 0.98560028, 13.06499295, 13.22935024, 13.17639648))
        )
        elongation, anomaly, _, from_node, moon = angles_rad.T
        sun = moon - elongation
        self.sun_m = self._fixed_m(
            sun + np.radians(1.9146 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly)),
            np.zeros(len(days)),
            1.495978707e11 * (1.00014 - 0.01671 * np.cos(anomaly)),
        )
        along, across = _MOON_LONGITUDE_DEG_AND_DISTANCE_KM.T, _MOON_LATITUDE_DEG.T
        self.moon_m = self._fixed_m(
            moon + np.radians(np.sin(angles_rad[:, :4] @ along[:4]) @ along[4]),
            np.radians(np.sin(angles_rad[:, :4] @ across[:4]) @ across[4]),
            1e3 * (385_000.56 + np.cos(angles_rad[:, :4] @ along[:4]) @ along[5]),
        )
        # The daily tides K1, its nodal companion, P1, O1 and psi1, near the core's resonance.
        self._daily = (
            (0.01200, 0.0 * sun),
            (0.00173, from_node - moon),
            (-0.00123, -2.0 * sun),
            (-0.00051, -2.0 * moon),
            (-0.00050, anomaly),
        )
        self._wobble_arcsec = np.zeros(2)
        if poles:
            _, x, y = min(poles, key=lambda row: abs(row[0] - times_ns[len(times_ns) // 2]))
            years = days[0] / 365.25
            self._wobble_arcsec[:] = x - 0.055 - 0.001677 * years, 0.3205 + 0.00346 * years - y

    def _fixed_m(self, longitude_rad: Array, latitude_rad: Array, distance_m: Array) -> Array:
        x, y, z = upward(latitude_rad, longitude_rad).T * distance_m
        tipped = (y + 1j * z) * np.exp(1j * self._tilt_rad)
        return turned(np.stack([x, tipped.real, tipped.imag], -1), -self._sidereal_rad)

    def tide_m(self, marker_m: Array, axes: Array) -> Array:
        """With the permanent part, as the ITRF presumes. `axes` are east, north and up."""
        up = marker_m / np.linalg.norm(marker_m)
        latitude_rad, longitude_rad = np.arcsin(up[2]), np.arctan2(up[1], up[0])
        zonal = 1.5 * up[2] ** 2 - 0.5
        love, shida = 0.6078 - 0.0006 * zonal, 0.0847 + 0.0002 * zonal
        total_m = np.zeros_like(self.sun_m)
        for body_m, mass in ((self.sun_m, _SUN_MASS), (self.moon_m, _MOON_MASS)):
            distance_m = np.linalg.norm(body_m, axis=1, keepdims=True)
            cosine = body_m @ up[:, None] / distance_m
            level, nearness = body_m / distance_m - cosine * up, RADIUS_M / distance_m
            second = love * (1.5 * cosine**2 - 0.5) * up + 3.0 * shida * cosine * level
            third = 0.292 * (2.5 * cosine**3 - 1.5 * cosine) * up
            third += 0.015 * (7.5 * cosine**2 - 1.5) * level
            total_m += mass * RADIUS_M * nearness**3 * (second + nearness * third)
        for size_m, angle_rad in self._daily:
            wave = np.sin(self._sidereal_rad + np.pi + angle_rad + longitude_rad)
            total_m += np.outer(size_m * np.sin(2.0 * latitude_rad) * wave, up)
        wobble = complex(*self._wobble_arcsec) * np.exp(-1j * longitude_rad)
        pole_m = [
            -0.009 * np.sin(latitude_rad) * wobble.imag,
            -0.009 * np.cos(2.0 * latitude_rad) * wobble.real,
            -0.033 * np.sin(2.0 * latitude_rad) * wobble.real,
        ]
        return total_m + np.array(pole_m) @ axes
