"""The figures of a comparison, as its summary holds them."""

import math
from typing import Any

import numpy as np

from rtproc.batch.orbits import tables
from rtproc.batch.orbits.comparison import Differences
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.satellites import satellite_name
from rtproc.numerics.arrays import Array

_AGE_FIGURES = ("radial_m", "along_m", "cross_m", "rms_1d_m", "rms_3d_m", "clock_rms_ns", "range_m")


def _columns(samples: Array) -> dict[str, Array]:
    """Each figure is the RMS of one of these."""
    columns: dict[str, Array] = {}
    for prefix, field in (("", "orbit_m"), ("helmert_", "transformed_m")):
        radial_m, along_m, cross_m, length_m = np.moveaxis(samples[field], -1, 0)
        columns |= {
            f"{prefix}radial_m": radial_m,
            f"{prefix}along_m": along_m,
            f"{prefix}cross_m": cross_m,
            f"{prefix}rms_1d_m": length_m / math.sqrt(3.0),
            f"{prefix}rms_3d_m": length_m,
        }
    return columns | {
        "clock_rms_ns": samples["clock_m"] / NANOSECOND_M,
        "clock_deviation_ns": samples["clock_variation_m"] / NANOSECOND_M,
        "range_m": samples["range_m"],
        "orbit_range_m": samples["orbit_range_m"],
    }


def _number(value: Any) -> float | None:
    return round(float(value), 5) if math.isfinite(value) else None


def _overall(columns: dict[str, Array]) -> dict[str, Any]:
    return {
        "median": {
            key: _number(tables.median(tables.rms(each, 0))) for key, each in columns.items()
        },
        "pooled": {key: _number(tables.rms(each)) for key, each in columns.items()},
    }


def _by_satellite(values: dict[str, Array], satellites: Array) -> dict[str, dict[str, Any]]:
    return {
        satellite_name(satellite): {key: _number(each[column]) for key, each in values.items()}
        for column, satellite in enumerate(satellites)
    }


def figures(differences: Differences, by_age: bool) -> dict[str, Any]:
    columns = _columns(differences.samples)
    values = {key: tables.rms(each, 0) for key, each in columns.items()}
    values["radial_mean_m"] = tables.mean(columns["radial_m"], 0)
    values["clock_mean_ns"] = tables.mean(columns["clock_rms_ns"], 0)
    satellites = _by_satellite(values, differences.satellites)
    counts = (np.isfinite(columns["rms_3d_m"]) | np.isfinite(columns["clock_rms_ns"])).sum(0)
    for each, count in zip(satellites.values(), counts.tolist(), strict=True):
        each["epochs"] = count
    found = _overall(columns) | {"satellites": satellites, "helmert": differences.helmert}
    return found | ({"by_age": _by_age(differences, columns)} if by_age else {})


def _by_age(differences: Differences, columns: dict[str, Array]) -> list[dict[str, Any]]:
    """For each hour of the prediction, and for all of it up to that hour's end."""
    hours, found = np.floor(differences.ages_h).astype(int) + 1, []
    for hour in np.unique(hours).tolist():
        within, so_far = (
            {key: columns[key][rows] for key in _AGE_FIGURES}
            for rows in (hours == hour, hours <= hour)
        )
        values = {key: tables.rms(each, 0) for key, each in within.items()}
        found.append(
            {"hour": hour, **_overall(within), "so_far": _overall(so_far)}
            | {"satellites": _by_satellite(values, differences.satellites)}
        )
    return found
