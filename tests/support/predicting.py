"""Real orbits to predict from, and the errors of a prediction."""

from dataclasses import replace

import numpy as np

from rtproc.batch.inputs import read_records
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.satellites import PER_SYSTEM
from tests.support.data import real_files


def products(*patterns):
    return [record for path in real_files(*patterns) for record in read_records(str(path))]


def part(series, rows=slice(None), satellites=range(2 * PER_SYSTEM)):
    """GPS and GLONASS, unless told."""
    columns = np.isin(series.satellites, satellites)
    tables = {
        name: getattr(series, name)[rows][:, columns].copy()
        for name in ("positions_m", "clocks_m", "predicted")
    }
    return replace(
        series,
        times_ns=series.times_ns[rows],
        satellites=series.satellites[columns],
        accuracies_m=series.accuracies_m[columns],
        **tables,
    )


def errors(series, truth, system):
    """For each satellite in both: orbit RMS in 1D (m), clock RMS (ns) and stated accuracy (m).

    Each epoch's median over the system is taken off the clocks.
    """
    _, rows, true_rows = np.intersect1d(series.times_ns, truth.times_ns, return_indices=True)
    own = np.intersect1d(series.satellites, truth.satellites)
    own = own[own // PER_SYSTEM == system]
    ours, theirs = part(series, rows, own), part(truth, true_rows, own)
    orbits_m = np.ma.masked_invalid(ours.positions_m - theirs.positions_m)
    clocks_ns = np.ma.masked_invalid(ours.clocks_m - theirs.clocks_m) / NANOSECOND_M
    clocks_ns -= np.ma.median(clocks_ns, axis=1)[:, None]
    squares = (orbits_m**2).mean(axis=(0, 2)), (clocks_ns**2).mean(axis=0)
    return np.array([*(np.sqrt(each.filled(np.nan)) for each in squares), ours.accuracies_m])
