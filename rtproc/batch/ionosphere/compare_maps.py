"""Two ionosphere maps against each other, node by node as their files give them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtproc.atmosphere.ionosphere import klobuchar_delay_m
from rtproc.batch.ionosphere.land import is_land
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.records import Klobuchar
from rtproc.numerics.arrays import Array


@dataclass(slots=True)
class Spread:
    values: int
    mean_tecu: float
    standard_deviation_tecu: float


def grid_axes_deg(maps: IonosphereMaps) -> tuple[Array, Array]:
    """The nodes' latitudes and longitudes."""
    latitudes_deg, longitudes_deg = (
        maps.first_deg[axis] + maps.step_deg[axis] * np.arange(maps.delays_m.shape[1 + axis])
        for axis in (0, 1)
    )
    return latitudes_deg, longitudes_deg


def difference_maps(first: IonosphereMaps, second: IonosphereMaps) -> IonosphereMaps | None:
    """The first less the second, at the common epochs and on the coarser grid.

    None if they share no value.
    """
    times_ns = np.intersect1d(first.times_ns, second.times_ns)
    grid = max(first, second, key=lambda maps: abs(math.prod(maps.step_deg)))
    nodes_deg = grid_axes_deg(grid)
    differences_m = _sample_m(first, times_ns, nodes_deg) - _sample_m(second, times_ns, nodes_deg)
    if not np.isfinite(differences_m).any():
        return None
    return replace(grid, times_ns=times_ns, delays_m=differences_m, rms_m=None)


def spreads(differences: IonosphereMaps) -> dict[str, Spread]:
    """Every node counts alike, though those near the poles stand for less area."""
    land = is_land(*np.meshgrid(*grid_axes_deg(differences), indexing="ij"))
    found = {}
    for region, nodes in (("land", land), ("ocean", ~land), ("globe", land | ~land)):
        values = differences.delays_m[:, nodes] / TEC_UNIT_M
        if len(values := values[np.isfinite(values)]):
            found[region] = Spread(len(values), float(values.mean()), float(values.std()))
    return found


def klobuchar_maps(
    models: list[Klobuchar], like: IonosphereMaps, times_ns: Array
) -> IonosphereMaps:
    """The zenith delay at another map's nodes, by the coefficients last received."""
    latitudes_rad, longitudes_rad = (np.radians(each).tolist() for each in grid_axes_deg(like))
    delays_m = []
    for time_ns in times_ns.tolist():
        model = [models[0], *(each for each in models if each.time_ns <= time_ns)][-1]
        terms = np.array(model.coefficients)
        delays_m += [
            klobuchar_delay_m(terms, (latitude, longitude, 0.0), math.pi / 2, 0.0, time_ns)
            for latitude in latitudes_rad
            for longitude in longitudes_rad
        ]
    shape = (len(times_ns), *like.delays_m.shape[1:])
    return replace(like, times_ns=times_ns, delays_m=np.reshape(delays_m, shape), rms_m=None)


def _sample_m(maps: IonosphereMaps, times_ns: Array, nodes_deg: tuple[Array, Array]) -> Array:
    """Bilinear between the map's own nodes, and NaN beyond them."""
    values_m = maps.delays_m[np.searchsorted(maps.times_ns, times_ns)]
    rows, columns = (
        np.round((nodes_deg[axis] - maps.first_deg[axis]) / maps.step_deg[axis], 6)
        for axis in (0, 1)
    )
    turn = round(360.0 / abs(maps.step_deg[1]), 6)
    if values_m.shape[2] == turn:  # A global grid that does not repeat its first column.
        values_m = np.concatenate([values_m, values_m[:, :, :1]], axis=2)
    columns = np.where((columns < 0) | (columns > values_m.shape[2] - 1), columns % turn, columns)
    return _between(_between(values_m, columns).swapaxes(1, 2), rows).swapaxes(1, 2)


def _between(values: Array, places: Array) -> Array:
    """Along the last axis. A place on a node does not need that node's neighbour."""
    inside = places.clip(0, values.shape[-1] - 1)
    low, high = values[..., np.floor(inside).astype(int)], values[..., np.ceil(inside).astype(int)]
    return np.where(inside == places, low + inside % 1.0 * (high - low), np.nan)
