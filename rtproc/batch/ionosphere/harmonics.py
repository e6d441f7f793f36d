"""Spherical harmonics in a Sun-fixed frame, and how the ionosphere is expected to fill them."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.batch.ionosphere.local_model import sunflower
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

HIGHEST_DEGREE = 15
MEMORIES_HOURS = (1000.0, 8.0, 2.0)
"""The pattern that stays under the Sun, and what changes slowly and fast beneath it."""
_SHARES = (0.4, 0.3, 0.1)
_STEEPNESS = (2.4, 2.4, 1.8)
_ODD_SHARE = (0.4, 1.0, 1.0)
_SPECTRUM_DEGREE = 18
_YEAR_NS = 365.2422 * DAY_NS


class Frame(NamedTuple):
    """Its pole is the Earth's or the dipole's; its zero meridian runs under the mean Sun."""

    pole: Array
    declination_rad: float

    @classmethod
    def of(cls, name: str, start_ns: int) -> "Frame":
        years = start_ns / _YEAR_NS + 1980.014
        # A line through the IGRF's dipoles of 2000 and 2020.
        latitude_rad = math.radians(
            79.55 + 0.052 * (years - 2000.0) if name == "geomagnetic" else 90
        )
        longitude_rad = math.radians(-71.6 - 0.055 * (years - 2000.0))
        declination_rad = math.radians(23.44) * math.sin(math.tau * (years - 0.216))
        return cls(unit_vectors(np.array(latitude_rad), np.array(longitude_rad)), declination_rad)

    def turned(self, points: Array, hours: float) -> Array:
        """Earth-fixed unit vectors in the frame, so many hours after midnight."""
        sun = unit_vectors(np.zeros(()), np.array(math.pi - math.tau * hours / 24.0))
        evening = np.cross(self.pole, sun)
        evening /= np.linalg.norm(evening)
        return points @ np.column_stack([np.cross(evening, self.pole), evening, self.pole])

    def usual_levels(self, zenith: Array) -> list[float]:
        """Over a station, hour by hour, where the mean TEC is one."""
        turned = (self.turned(zenith[None], hour) for hour in range(24))
        return [float(_climate(point, self.declination_rad)[0]) for point in turned]


def unit_vectors(latitudes_rad: Array, longitudes_rad: Array) -> Array:
    level = np.cos(latitudes_rad)
    parts = level * np.cos(longitudes_rad), level * np.sin(longitudes_rad), np.sin(latitudes_rad)
    return np.stack(np.broadcast_arrays(*parts), -1)


def supported_degree(zeniths: Array) -> int:
    """By the number of sites that lie 500 km or more apart."""
    apart = zeniths[:1]
    for zenith in zeniths:
        if (apart @ zenith).max() < math.cos(500.0 / 6371.0):
            apart = np.vstack([apart, zenith])
    return min(round(2.0 + 2.0 * math.sqrt(len(apart))), HIGHEST_DEGREE)


def evaluate(points: Array, degree: int) -> Array:
    """Fully normalised. Degree n and order m are in column n^2 + n + m; sines have m below 0."""
    values = np.empty((len(points), (degree + 1) ** 2))
    _evaluate(np.ascontiguousarray(points), degree, values)
    return values


@kernel
def _evaluate(points: Array, degree: int, values: Array) -> None:
    for index in range(len(points)):
        sectoral, z = 1.0 + 0.0j, points[index, 2]
        for order in range(degree + 1):
            if order:
                growth = math.sqrt((2 * order + 1) / (2 * order) * (2 if order == 1 else 1))
                sectoral *= growth * complex(points[index, 0], points[index, 1])
            value, before, last_factor = sectoral, 0.0j, 1.0
            for n in range(order, degree + 1):
                if n > order:
                    factor = math.sqrt((4 * n * n - 1) / (n * n - order * order))
                    value, before = factor * (z * value - before / last_factor), value
                    last_factor = factor
                values[index, n * n + n - order] = value.imag
                values[index, n * n + n + order] = value.real


def _climate(points: Array, declination_rad: float) -> Array:
    afternoon = np.cos(np.arctan2(points[:, 1], points[:, 0]) - math.radians(35.0))
    daylight = (0.5 + 0.5 * afternoon) ** 1.5
    tropics = np.cos(np.arcsin(points[:, 2]) - 0.3 * declination_rad) ** 4
    return 0.35 + 0.15 * daylight + tropics * (0.35 + 1.6 * daylight)


def expected_covariances(degree: int, declination_rad: float) -> Array:
    """Of the coefficients, for each of MEMORIES_HOURS, where the mean TEC is one.

    A field with a falling spectrum is scaled by a rough climate: large in the tropics' afternoon,
    small at night. Empty regions are so filled from the hours before and after at the same local
    time, and from the other hemisphere, each with the weight that it deserves.
    """
    areas, longitudes_rad = sunflower(4000)
    points = unit_vectors(np.arcsin(2.0 * areas - 1.0), longitudes_rad)
    values, climate = evaluate(points, _SPECTRUM_DEGREE), _climate(points, declination_rad)
    scaled = (values[:, : (degree + 1) ** 2].T * climate) @ values / len(values)
    degrees = np.sqrt(np.arange(values.shape[1])).astype(int)
    orders = np.abs(np.arange(values.shape[1]) - degrees**2 - degrees)
    covariances = []
    for share, steepness, odd_share in zip(_SHARES, _STEEPNESS, _ODD_SHARE, strict=True):
        powers = (2.0 + degrees + orders) ** -steepness / (1.0 + degrees)
        powers *= np.where((degrees + orders) % 2, odd_share, 1.0)
        covariances.append((scaled * (share**2 * powers / powers.sum())) @ scaled.T)
    covariances[0][0, 0] += _SHARES[0] ** 2
    covariances[0] += np.outer(scaled[:, 0], scaled[:, 0])  # The climate itself, at any strength.
    return np.array(covariances)
