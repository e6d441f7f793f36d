"""The second format had one table, `stability`, for the clock's monitor and for its report.

The numbers here are those of the formats, whatever later releases make of them.
"""

import numpy as np

from rtproc.formats.checkpoint_parts import Column, NamedRows
from rtproc.numerics.arrays import Array

_OCTAVES, _RING, _MONITORS_RING = 13, 16384, 8193
_MONITORS = ("first_ns", "interval_s", "latest", "series_start", "recent_counts", "recent_m2")
_REPORTED = ("ring_m", "counts", "squares_m2", "window_counts", "window_squares_m2")


def migrate(tables: dict[str, NamedRows]) -> None:
    """Raises ValueError, LookupError or TypeError if the table is damaged."""
    table = tables.pop("stability", None)
    if table is None or not table.keys:
        return
    old = {name: column.values(1)[0] for name, column in table.columns.items()}
    count, interval_s = int(old["latest"]) + 1, float(old["interval_s"])
    start = min(int(old["series_start"]), count)
    samples = np.arange(count - _RING, count)
    phases_m = np.where(samples >= start, old["ring_m"][samples % _RING], np.nan)

    ring_m, kept = np.zeros(_MONITORS_RING), samples[-_MONITORS_RING:]
    ring_m[kept % _MONITORS_RING] = old["ring_m"][kept % _RING]
    tables["clock_variances"] = _row({name: old[name] for name in _MONITORS} | {"ring_m": ring_m})
    windows_m = [_last_second_differences_m(phases_m, 2**octave) for octave in range(_OCTAVES)]
    added = {
        "count": count,
        "start": start,
        "windows_m": [each_m.sum() for each_m in windows_m],
        "window_terms": [len(each_m) for each_m in windows_m],
    }
    tables["stability"] = _row({name: old[name] for name in _REPORTED} | added)
    sampled_ns = int(old["first_ns"]) + round((count - 1) * interval_s * 1e9)
    tables["stability_sampling"] = _row(
        {
            "interval_s": interval_s,
            "sampled_ns": np.int64(sampled_ns),
            "epoch_ns": np.int64(sampled_ns),
            "step_s": interval_s,
            "repeats": 0,
        }
    )


def _last_second_differences_m(phases_m: Array, span: int) -> Array:
    differences_m = np.diff(phases_m[-3 * span :].reshape(3, span), 2, axis=0)
    return differences_m[~np.isnan(differences_m)]


def _row(values: dict[str, object]) -> NamedRows:
    columns = {name: Column.of(np.array([value])) for name, value in values.items()}
    return NamedRows(keys=["all"], columns=columns)
