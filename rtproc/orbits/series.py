"""Orbits over a whole span, as tables by time and satellite."""

from dataclasses import replace

import numpy as np

from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, by_system
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.interpolation import lagrange_weights
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table
from rtproc.numerics.vectors import store
from rtproc.orbits import broadcast

_NODES = 10
_REACH_S = constant(by_system({GLONASS: 1800.0}, 7260.0))
"""How far from its reference time an ephemeris serves, by system."""


def broadcast_series(
    ephemerides: Table[Ephemeris], times_ns: Array, rough: bool = False
) -> SatelliteSeries:
    """By the nearest ephemeris; clocks are its polynomial, as broadcast.

    `rough` also takes unhealthy and stale ones, which are good enough for a direction.
    """
    satellites = np.unique(ephemerides["satellite"]).astype(np.int64)
    positions_m = np.full((len(times_ns), len(satellites), 3), np.nan)
    clocks_m = np.full(positions_m.shape[:2], np.nan)
    for column, satellite in enumerate(satellites):
        own = ephemerides[ephemerides["satellite"] == satellite]
        _evaluate(own, times_ns, rough, column, positions_m, clocks_m)
    return SatelliteSeries(
        time_ns=0,
        agency="broadcast",
        times_ns=times_ns,
        satellites=satellites,
        clocks_m=clocks_m,
        positions_m=positions_m,
    )


@kernel
def _evaluate(
    own: Table[Ephemeris],
    times_ns: Array,
    rough: bool,
    column: int,
    positions_m: Array,
    clocks_m: Array,
) -> None:
    for row in range(len(times_ns)):
        best, least_s = -1, _REACH_S[own[0].satellite // PER_SYSTEM] * (6.0 if rough else 1.0)
        for index in range(len(own)):
            age_s = abs(times_ns[row] - own[index].orbit_time_ns) * 1e-9
            if age_s <= least_s and broadcast.is_plausible(own[index]):
                best, least_s = index, age_s
        if best >= 0 and (rough or broadcast.is_healthy(own[best])):
            position_m, _ = broadcast.broadcast_state(own[best], times_ns[row], 0.0)
            store(positions_m[row, column], position_m)
            clock_s = broadcast.clock_polynomial_s(own[best], times_ns[row], 0.0)
            clocks_m[row, column] = clock_s * LIGHT_SPEED_M_S


def turned_about_pole(vectors: Array, angles_rad: Array) -> Array:
    """Vectors by time and satellite, each time's turned eastward by its angle."""
    plane = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * angles_rad)[:, None]
    return np.stack([plane.real, plane.imag, vectors[..., 2]], -1)


def interpolated(series: SatelliteSeries, times_ns: Array) -> Array:
    """Earth-fixed positions; NaN near a gap, and more than one step outside the series."""
    assert series.positions_m is not None
    nodes_s, wanted_s = ((each - series.times_ns[0]) * 1e-9 for each in (series.times_ns, times_ns))
    positions_m = np.full((len(times_ns), len(series.satellites), 3), np.nan)
    if len(nodes_s) >= _NODES:
        inertial_m = turned_about_pole(series.positions_m, EARTH_RATE_RAD_S * nodes_s)
        step_s = np.median(np.diff(nodes_s))
        firsts = np.clip(nodes_s.searchsorted(wanted_s) - _NODES // 2, 0, len(nodes_s) - _NODES)
        for row, first in enumerate(firsts):
            offsets_s = nodes_s[first : first + _NODES] - wanted_s[row]
            if np.ptp(offsets_s) <= (_NODES + 1) * step_s and np.abs(offsets_s).min() <= step_s:
                weights = lagrange_weights(offsets_s)[0]
                positions_m[row] = np.tensordot(weights, inertial_m[first : first + _NODES], 1)
    return turned_about_pole(positions_m, -EARTH_RATE_RAD_S * wanted_s)


def joined(files: list[SatelliteSeries]) -> SatelliteSeries:
    """One centre's files end to end, described as the last is, with the worst stated accuracies.

    Where they overlap, observed beats predicted, and then the file that starts later wins. A record
    is taken whole, so that a clock stays with its orbit, and with the datum of its file.
    """
    files = sorted(files, key=lambda each: each.times_ns[0])
    times_ns = np.unique(np.concatenate([each.times_ns for each in files]))
    satellites = np.unique(np.concatenate([each.satellites for each in files]))
    orbits = any(each.positions_m is not None for each in files)
    values = np.full((len(times_ns), len(satellites), 4 if orbits else 1), np.nan)
    ranks = np.zeros(values.shape[:2], np.int8)  # Absent, predicted, observed.
    accuracies_m = np.full(len(satellites), np.nan)
    for each in files:
        columns = satellites.searchsorted(each.satellites)
        block = np.ix_(times_ns.searchsorted(each.times_ns), columns)
        own = np.full_like(values[block], np.nan)
        own[..., -1] = each.clocks_m
        if each.positions_m is not None:
            own[..., :3] = each.positions_m
        rank = np.isfinite(own).any(-1) * (2 if each.predicted is None else 2 - each.predicted)
        better = rank >= np.maximum(ranks[block], 1)
        values[block] = np.where(better[..., None], own, values[block])
        ranks[block] = np.maximum(ranks[block], rank)
        if each.accuracies_m is not None:
            accuracies_m[columns] = np.fmax(accuracies_m[columns], each.accuracies_m)
    return replace(
        files[-1],
        times_ns=times_ns,
        satellites=satellites,
        clocks_m=values[..., -1].copy(),
        positions_m=values[..., :3].copy() if orbits else None,
        accuracies_m=accuracies_m,
        predicted=ranks == 1,
    )
