"""The seven-parameter transformation between two sets of orbits, with the signs of the IERS."""

import math

import numpy as np

from rtproc.numerics.arrays import Array

_RADIUS_M = 26.56e6
"""Rotation and scale are solved for as lengths at this distance, like the translation."""
_MILLIARCSECONDS = math.degrees(3.6e6) / _RADIUS_M
_LEAST_SATELLITES = 3


def _design(positions_m: Array) -> Array:
    scaled = positions_m / _RADIUS_M
    shifts = [np.broadcast_to(axis, scaled.shape) for axis in np.eye(3)]
    return np.stack([*shifts, *(np.cross(axis, scaled) for axis in np.eye(3)), scaled], -1)


def fit_helmert(positions_m: Array, differences_m: Array, weights: Array) -> Array | None:
    """The parameters that best explain the differences; None if the satellites are too few.

    The weights are by satellite, or by time and satellite.
    """
    weights = np.broadcast_to(weights, positions_m.shape[:2])
    used = np.isfinite(differences_m + positions_m).all(-1) & (weights > 0)
    if used.any(0).sum() < _LEAST_SATELLITES:
        return None
    roots = np.sqrt(weights[used].astype(float))[:, None]
    design = (_design(positions_m[used]) * roots[..., None]).reshape(-1, 7)
    return np.asarray(np.linalg.lstsq(design, (differences_m[used] * roots).ravel(), rcond=1e-6)[0])


def displacements_m(parameters: Array, positions_m: Array) -> Array:
    scaled = positions_m / _RADIUS_M
    return np.asarray(parameters[:3] + np.cross(parameters[3:6], scaled) + parameters[6] * scaled)


def described(parameters: Array) -> dict[str, float]:
    names = ("x_mm", "y_mm", "z_mm", "rx_mas", "ry_mas", "rz_mas", "scale_ppb")
    factors = np.repeat([1e3, _MILLIARCSECONDS, 1e9 / _RADIUS_M], [3, 3, 1])
    return dict(zip(names, (parameters * factors).round(4).tolist(), strict=True))
