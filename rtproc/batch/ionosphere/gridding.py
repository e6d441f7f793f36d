"""The estimated ionosphere on IONEX's usual grid, with its errors."""

import numpy as np

from rtproc.atmosphere.ionosphere import TEC_SHELL_HEIGHT_M
from rtproc.batch.ionosphere import harmonics
from rtproc.batch.ionosphere.adjustment import Solution, Station
from rtproc.batch.ionosphere.backgrounds import Harmonics
from rtproc.batch.ionosphere.local_model import NODE_STEP_S, NODES, Footprint
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array

_LATITUDES_DEG, _LONGITUDES_DEG = np.linspace(87.5, -87.5, 71), np.linspace(-180.0, 180.0, 73)
_LEAST_ERROR_TECU, _SHELL_ERROR = 0.4, 0.04
"""The thin shell's own error, which no fit shows."""
_CUT_OFF_SHARE = 0.8
"""Over the degree: the share of the TEC that lies in higher degrees."""


def _points() -> Array:
    places_rad = np.radians(_LATITUDES_DEG)[:, None], np.radians(_LONGITUDES_DEG)
    return harmonics.unit_vectors(*places_rad).reshape(-1, 3)


def unseen_share(stations: list[Station]) -> float:
    """Of the Earth's area: what lies over 3000 km from every station."""
    points = _points()
    nearness = (points @ np.array([station.axes[2] for station in stations]).T).max(1)
    return float(np.average(nearness < np.cos(3000.0 / 6371.0), weights=np.hypot(*points.T[:2])))


def global_map(
    stations: list[Station], solution: Solution, model: Harmonics
) -> tuple[Array, Array]:
    """TEC and its variance, by node and point."""
    points, tecu, variances = _points(), [], []
    activity_tecu = float(np.median([station.activity_tecu for station in stations]))
    unresolved = model.covariance(activity_tecu, np.eye(3))[0, 0]
    for node in range(NODES):
        values = harmonics.evaluate(model.frame.turned(points, node), model.degree)
        tecu.append(values @ solution.unknowns[node])
        variances.append(np.sum(values @ solution.covariances[node] * values, 1) + unresolved)
    return np.array(tecu), variances + (_CUT_OFF_SHARE / model.degree * np.array(tecu)) ** 2


def regional_map(
    stations: list[Station], solution: Solution, footprint: Footprint
) -> tuple[Array, Array]:
    """The stations' surfaces, blended where they overlap; NaN where none sees."""
    points = _points()
    sums, weights, best = np.zeros((3, NODES, len(points)))
    for station, estimate in zip(stations, solution.stations, strict=True):
        east, north, up = station.axes @ points.T
        angles_rad = np.arccos(np.minimum(up, 1.0))
        inside = angles_rad < footprint.radius_rad
        terms = footprint.terms(angles_rad[inside], np.arctan2(east, north)[inside])
        own = 1.0 / np.einsum("pa,nab,pb->np", terms, estimate.covariances, terms)
        own *= _observed_nodes(station.span_s)[:, None]
        sums[:, inside] += own * (estimate.coefficients @ terms.T)
        weights[:, inside] += own
        best[:, inside] = np.maximum(best[:, inside], own)  # Neighbours share their errors.
    unseen = weights == 0.0
    weights[unseen] = best[unseen] = np.nan
    return sums / weights, 1.0 / best


def as_maps(
    stations: list[Station], tecu: Array, variances: Array, start_ns: int
) -> IonosphereMaps:
    """Of the observed hours. TEC cannot be negative, so zero is always nearer the truth."""
    nodes = np.flatnonzero(np.any([_observed_nodes(each.span_s) for each in stations], 0))
    nodes, tecu = np.arange(nodes[0], nodes[-1] + 1), np.maximum(tecu, 0.0)
    errors_tecu = np.sqrt(variances + _LEAST_ERROR_TECU**2 + (_SHELL_ERROR * tecu) ** 2)
    shape = len(nodes), len(_LATITUDES_DEG), len(_LONGITUDES_DEG)
    return IonosphereMaps(
        time_ns=0,
        times_ns=start_ns + nodes * HOUR_NS,
        delays_m=TEC_UNIT_M * tecu[nodes].reshape(shape),
        first_deg=(87.5, -180.0),
        step_deg=(-2.5, 5.0),
        height_m=TEC_SHELL_HEIGHT_M,
        rms_m=TEC_UNIT_M * errors_tecu[nodes].reshape(shape),
    )


def _observed_nodes(span_s: Array) -> Array:
    first, last = span_s / NODE_STEP_S
    return (np.arange(NODES) >= np.floor(first + 1e-3)) & (np.arange(NODES) <= np.ceil(last - 1e-3))
