"""Satellites between the epochs of precise products."""

import numpy as np

from hwsim.earth import Array
from rtproc.gnss.products import SatelliteSeries

NODES = 10
"""Of the polynomial through an orbit's positions."""


def columns_of(series: SatelliteSeries, values: Array, satellites: Array) -> Array:
    """NaN for a satellite that the series lacks."""
    places = np.searchsorted(series.satellites, satellites).clip(0, len(series.satellites) - 1)
    columns = values[:, places]
    columns[:, series.satellites[places] != satellites] = np.nan
    return columns


def lagrange_weights(offsets_s: Array) -> Array:
    """By time and node, from how long after each time its nodes lie."""
    weights = np.empty(offsets_s.shape)
    for node in range(NODES):
        others_s = np.delete(offsets_s, node, 1)
        weights[:, node] = (others_s / (others_s - offsets_s[:, [node]])).prod(1)
    return weights


def nominal_axes(positions_m: Array, sunward: Array) -> Array:
    """As the IGS has them, in rows: x on the sunny side, y along the panels, z to the Earth."""
    down = -positions_m / np.linalg.norm(positions_m, axis=-1, keepdims=True)
    panels = np.cross(down, sunward)
    panels /= np.linalg.norm(panels, axis=-1, keepdims=True)
    return np.stack([np.cross(panels, down), panels, down], -2)
