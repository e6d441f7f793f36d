"""What each method expects of a station's ionosphere before its data is seen."""

import math

import numpy as np
from scipy import linalg

from rtproc.atmosphere.maps import vertical_delays_m
from rtproc.batch.ionosphere import harmonics, local_model
from rtproc.batch.ionosphere.local_model import NODES, TERMS, Footprint
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array

_MAP_RESOLVES = 2.0


class Background:
    """That of `local`: nothing. Coefficients are `offset` plus `design` times the unknowns."""

    size = 0
    """Unknowns for each node."""

    def offset(self, axes: Array) -> Array:
        return np.zeros((NODES, TERMS))

    def design(self, axes: Array) -> Array:
        return np.zeros((NODES, TERMS, 0))

    def covariance(self, activity_tecu: float, axes: Array) -> Array:
        """Of what is left to the station's own surface."""
        return local_model.expected_covariance(activity_tecu)

    def add_prior(self, normal: Array) -> None:
        """To the normal matrix of the unknowns."""


class GivenMap(Background):
    """Where the map has no value, the station is left to itself."""

    def __init__(self, maps: list[IonosphereMaps], footprint: Footprint, start_ns: int) -> None:
        self._maps, self._footprint, self._start_ns = maps, footprint, start_ns

    def covers(self, axes: Array) -> Array:
        """By node."""
        return ~np.isnan(self._coefficients(axes)[:, 0])

    def offset(self, axes: Array) -> Array:
        return np.nan_to_num(self._coefficients(axes))

    def covariance(self, activity_tecu: float, axes: Array) -> Array:
        lacking = np.repeat(~self.covers(axes), TERMS)
        alone = local_model.expected_covariance(activity_tecu) * np.outer(lacking, lacking)
        return local_model.expected_covariance(activity_tecu, _MAP_RESOLVES) + alone

    def _coefficients(self, axes: Array) -> Array:
        x, y, z = self._footprint.points(axes).T
        places_deg = np.degrees(np.arcsin(z)), np.degrees(np.arctan2(y, x))
        found = np.full((NODES, len(x)), np.nan)
        for node in range(NODES):
            for maps in self._maps:
                own_m = vertical_delays_m(maps, self._start_ns + node * HOUR_NS, *places_deg)
                found[node] = np.where(np.isnan(found[node]), own_m / TEC_UNIT_M, found[node])
        return found @ self._footprint.projection.T


class Harmonics(Background):
    """A set of spherical harmonics for each hour, fixed to the Sun."""

    def __init__(
        self, frame: harmonics.Frame, degree: int, footprint: Footprint, level_tecu: float
    ) -> None:
        self.frame, self.degree, self.size = frame, degree, (degree + 1) ** 2
        self._footprint, self._level_tecu = footprint, level_tecu
        self.resolved_degree = 0.5 + degree / 6.0

    def design(self, axes: Array) -> Array:
        points = self._footprint.points(axes)
        turned = np.concatenate([self.frame.turned(points, node) for node in range(NODES)])
        values = harmonics.evaluate(turned, self.degree).reshape(NODES, len(points), self.size)
        return self._footprint.projection @ values

    def covariance(self, activity_tecu: float, axes: Array) -> Array:
        return local_model.expected_covariance(activity_tecu, self.resolved_degree)

    def add_prior(self, normal: Array) -> None:
        """Its parts share the modes of one correlation in time, so each mode inverts alone."""
        spatial = harmonics.expected_covariances(self.degree, self.frame.declination_rad)
        temporal = [local_model.hourly_correlation(hours) for hours in harmonics.MEMORIES_HOURS]
        _, modes = linalg.eigh(temporal[1])
        powers = np.array([np.diag(modes.T @ each @ modes) for each in temporal])
        inverses = np.array([linalg.inv(np.tensordot(each, spatial, 1)) for each in powers.T])
        inverses /= math.pow(self._level_tecu, 2)
        for node in range(NODES):
            blocks = np.tensordot(modes[node] * modes, inverses, 1)
            rows = slice(node * self.size, (node + 1) * self.size)
            normal[rows, : NODES * self.size] += np.concatenate(blocks, axis=1)
