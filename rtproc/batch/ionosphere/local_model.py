"""The ionosphere over one station: a quartic surface on its part of the shell, for each hour.

All three methods see a station through these coefficients. They differ in what they expect of
them beforehand: nothing much, a given map, or the network's harmonics.
"""

import math

import numpy as np

from rtproc.atmosphere.ionosphere import TEC_SHELL_RATIO
from rtproc.numerics.arrays import Array

NODES = 25
NODE_STEP_S = 3600.0
_POWERS = np.array([(east, total - east) for total in range(5) for east in range(total + 1)])
TERMS = len(_POWERS)
COEFFICIENTS = NODES * TERMS

# What the surface is expected to do, relative to the station's activity.
_FALL_PER_DEGREE = 0.5
_EAST_WEST_SHARE = 0.7
_LEVEL_RATIO = 3.0
_MEMORY_HOURS = 3.0
_LASTING_SHARE = 0.5


def slant_factor(elevation_rad: Array) -> Array:
    return 1.0 / np.sqrt(1.0 - (TEC_SHELL_RATIO * np.cos(elevation_rad)) ** 2)


def pierce_angle_rad(elevation_rad: Array | float) -> Array:
    """At the Earth's centre, between the station and the pierce point."""
    return math.pi / 2 - elevation_rad - np.arcsin(TEC_SHELL_RATIO * np.cos(elevation_rad))


def hourly_correlation(memory_hours: float) -> Array:
    """Matérn's of order 3/2, between the nodes."""
    lags = math.sqrt(3.0) * np.abs(np.subtract.outer(*[np.arange(NODES)] * 2)) / memory_hours
    return (1.0 + lags) * np.exp(-lags)


def sunflower(count: int) -> tuple[Array, Array]:
    """Even shares of the area from 0 to 1, and angles, that cover a disc or a sphere evenly."""
    steps = np.arange(count) + 0.5
    return steps / count, steps * math.pi * (3.0 - math.sqrt(5.0))


class Footprint:
    """The disc of the shell above the mask. Its terms are orthonormal over it."""

    def __init__(self, mask_deg: float) -> None:
        self.radius_rad = float(pierce_angle_rad(math.radians(mask_deg)))
        areas, self._azimuths_rad = sunflower(64)
        self._angles_rad = self.radius_rad * np.sqrt(areas)
        plain = self._monomials(self._angles_rad, self._azimuths_rad)
        self._mixing = np.linalg.inv(np.linalg.cholesky(plain.T @ plain / len(plain))).T
        self.projection = (plain @ self._mixing).T / len(plain)
        """From values at `points` to coefficients."""

    def terms(self, angles_rad: Array, azimuths_rad: Array) -> Array:
        return self._monomials(angles_rad, azimuths_rad) @ self._mixing

    def points(self, axes: Array) -> Array:
        """Earth-fixed unit vectors spread over the disc of a station with these local axes."""
        level, azimuths_rad = np.sin(self._angles_rad), self._azimuths_rad
        local = (
            level * np.sin(azimuths_rad),
            level * np.cos(azimuths_rad),
            np.cos(self._angles_rad),
        )
        return np.column_stack(local) @ axes

    def _monomials(self, angles_rad: Array, azimuths_rad: Array) -> Array:
        reach = angles_rad / self.radius_rad
        east, north = (np.vander(reach * f(azimuths_rad), 5, True) for f in (np.sin, np.cos))
        return east[:, _POWERS[:, 0]] * north[:, _POWERS[:, 1]]


def expected_covariance(activity_tecu: float, resolved_degree: float = 0.0) -> Array:
    """Of the coefficients, about a background that has the terms below `resolved_degree`."""
    degrees = np.maximum(_POWERS.sum(1), resolved_degree)
    sigmas_tecu = activity_tecu * _FALL_PER_DEGREE**degrees * _EAST_WEST_SHARE ** _POWERS[:, 0]
    if resolved_degree:
        return np.kron(hourly_correlation(_MEMORY_HOURS), np.diag(sigmas_tecu**2))
    sigmas_tecu[0] *= _LEVEL_RATIO
    covariance = np.kron(
        hourly_correlation(_MEMORY_HOURS) + _LASTING_SHARE, np.diag(sigmas_tecu**2)
    )
    covariance[::TERMS, ::TERMS] += 100.0**2  # Nothing is presumed of the day's mean.
    return covariance
