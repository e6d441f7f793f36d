"""A product's clocks on the broadcast time scale, and clocks that only copy the broadcast ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtproc.batch.orbits import tables
from rtproc.batch.orbits.alignment import fit_time_scale
from rtproc.batch.orbits.broadcast_product import Broadcast
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GALILEO, GLONASS, SYSTEM_NAMES, by_system
from rtproc.gnss.time import MINUTE_NS, iso_text
from rtproc.numerics.arrays import Array
from rtproc.numerics.statistics import MEDIAN_TO_SIGMA

_FIT_STEP_NS = 5 * MINUTE_NS
_LEAST_SATELLITES = 2
_COPY_STEP_NS = 15 * MINUTE_NS
_SAME_STEP_M = 0.0025 * NANOSECOND_M
"""What rounding to SP3's picoseconds may leave of two equal steps."""
_REPEATED_SHARE, _LEAST_STEPS = 0.35, 40
_COPY_SCATTER_M = by_system({GLONASS: 0.4, GALILEO: 0.02}, 0.05)
"""By system: well below the error of broadcast clocks, so that no estimate comes as near."""


def aligned(
    series: SatelliteSeries, broadcast: Broadcast
) -> tuple[SatelliteSeries, list[dict[str, Any]], list[tuple[str, str]]]:
    """Each system and day by itself. Also gives the fits, and each (system, date) left alone."""
    clocks_m, fits, left = series.clocks_m.copy(), [], []
    for date, rows in tables.days_of(series.times_ns):
        # The broadcast clocks change too slowly for denser samples to add anything.
        fitted = rows[:: max(_FIT_STEP_NS // tables.interval_ns(series.times_ns), 1)]
        times_ns = series.times_ns[fitted]
        reference_m = broadcast.at(times_ns, series.satellites).clocks_m
        for system, columns in tables.systems_of(series.satellites):
            own_m, other_m = series.clocks_m[np.ix_(fitted, columns)], reference_m[:, columns]
            if not (present := np.isfinite(own_m).any(1)).any():
                continue
            covered = np.isfinite(own_m - other_m).sum(1) >= _LEAST_SATELLITES
            # A drift from a short piece of the day would be carried far beyond it.
            if not covered.any() or 2 * np.ptp(times_ns[covered]) < np.ptp(times_ns[present]):
                left.append((SYSTEM_NAMES[system], date))
                continue
            fit = fit_time_scale(times_ns, own_m, other_m)
            clocks_m[np.ix_(rows, columns)] -= fit.at(series.times_ns[rows])[:, None]
            fits.append(
                {
                    "system": SYSTEM_NAMES[system],
                    "start": iso_text(fit.start_ns)[:19],
                    "offset_ns": round(fit.offset_m / NANOSECOND_M, 4),
                    "drift_ns_per_day": round(fit.drift_m_s * 86_400 / NANOSECOND_M, 4),
                    "scatter_ns": round(fit.scatter_m / NANOSECOND_M, 4),
                    "used": fit.used,
                    "outliers": fit.outliers,
                }
            )
    return replace(series, clocks_m=clocks_m), fits, left


def copies_broadcast(
    system: int, times_ns: Array, clocks_m: Array, broadcast_m: Array | None
) -> bool:
    """Of one system's observed clocks.

    A real clock wanders, so its steps never repeat to the picosecond. Those of a broadcast one do:
    it is a chain of lines with coarsely rounded coefficients. That shows without a navigation file.
    """
    steps_m = np.diff(clocks_m[(times_ns - times_ns[0]) % _COPY_STEP_NS == 0], axis=0)
    changes_m = np.fmin(np.abs(steps_m[2:] - steps_m[1:-1]), np.abs(steps_m[2:] - steps_m[:-2]))
    count = np.isfinite(changes_m).sum()
    if count >= _LEAST_STEPS and (changes_m < _SAME_STEP_M).sum() > _REPEATED_SHARE * count:
        return True
    if broadcast_m is None:
        return False
    differences_m = clocks_m - broadcast_m
    differences_m = differences_m[np.isfinite(differences_m).sum(1) >= 4]
    if np.isfinite(differences_m).sum() < _LEAST_STEPS:
        return False
    rest_m = differences_m - tables.epoch_datum_m(differences_m)[:, None]
    return bool(MEDIAN_TO_SIGMA * tables.median(np.abs(rest_m)) < _COPY_SCATTER_M[system])
