"""PNG pictures of a comparison."""

from typing import Any

import numpy as np

from rtproc.batch.drawing import label_columns, new_figure, png
from rtproc.batch.orbits.comparison import Differences
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.time import HOUR_NS, iso_text
from rtproc.monitor.charts import BLUE, GREY, INK, ORANGE

_MOST_ROWS = 1500
_BARS = (
    ("Orbit RMS, m", {"radial_m": "Radial", "along_m": "Along-track", "cross_m": "Cross-track"}),
    ("Clock, ns", {"clock_rms_ns": "RMS", "clock_deviation_ns": "Standard deviation"}),
    ("Range error, m", {"range_m": "Orbit and clock", "orbit_range_m": "Orbit alone"}),
)
_CURVES = {
    "radial_m": "Radial, m",
    "along_m": "Along-track, m",
    "cross_m": "Cross-track, m",
    "clock_rms_ns": "Clock, ns",
    "range_m": "Range error, m",
}

Figures = dict[str, dict[str, Any]]
"""By the title of a row of panels."""


def _values(figures: list[dict[str, Any]], key: str) -> Any:
    return np.array([each[key] for each in figures], float)


def draw_satellites(rows: Figures, title: str) -> bytes:
    orbits = any(each["pooled"]["rms_3d_m"] is not None for each in rows.values())
    kinds = _BARS if orbits else _BARS[1:2]
    figure = new_figure(title, 16.0, 2.7 * len(rows))
    for panels, (name, figures) in zip(
        figure.subplots(len(rows), len(kinds), squeeze=False), rows.items(), strict=True
    ):
        satellites = figures["satellites"]
        for axes, (what, bars) in zip(panels, kinds, strict=True):
            heights = np.array([_values(list(satellites.values()), key) for key in bars])
            width = 0.8 / len(bars)
            for place, (label, colour) in enumerate(
                zip(bars.values(), (BLUE, ORANGE, GREY), strict=False)
            ):
                places = np.arange(len(satellites)) - 0.4 + (place + 0.5) * width
                axes.bar(places, heights[place], width, color=colour, label=label)
            label_columns(axes, list(satellites), f"{name}: {what}")
            if len(known := heights[heights > 0.0]):
                if known.max() > 30.0 * np.median(
                    known
                ):  # One bad satellite must not hide the rest.
                    axes.set_yscale("log")
                axes.margins(y=0.2)
                axes.legend(fontsize=7.5, ncols=3, loc="upper left")
    return png(figure)


def draw_ages(rows: Figures, title: str) -> bytes:
    figure = new_figure(f"{title}: RMS in each hour of prediction", 16.0, 3.0 * len(rows))
    grid = figure.subplots(len(rows), len(_CURVES), squeeze=False)
    for panels, (name, figures) in zip(grid, rows.items(), strict=True):
        hours = figures["by_age"]
        ages_h = _values(hours, "hour") - 0.5
        for axes, (key, what) in zip(panels, _CURVES.items(), strict=True):
            each_one = np.array([_values(list(each["satellites"].values()), key) for each in hours])
            axes.plot(ages_h, each_one, color=GREY, linewidth=0.5, alpha=0.6)[0].set_label(
                "Satellites"
            )
            for kind, colour in (("median", BLUE), ("pooled", ORANGE)):
                values = _values([each[kind] for each in hours], key)
                axes.plot(ages_h, values, ".-", color=colour, label=kind.title())
            axes.set(xlabel="Age, h", ylim=(0.0, None))
            axes.set_title(f"{name}: {what}", fontsize=10)
            axes.grid(alpha=0.3)
        panels[0].legend(fontsize=8)
    return png(figure)


def draw_times(rows: dict[str, Differences], title: str) -> bytes:
    figure = new_figure(title, 16.0, 2.5 * len(rows))
    start_ns = min(int(each.times_ns.min()) for each in rows.values())
    orbits = any(np.isfinite(each.samples["orbit_m"]).any() for each in rows.values())
    shown = slice(0 if orbits else 3, 4)
    titles = list(_CURVES.values())[shown]
    grid = figure.subplots(len(rows), len(titles), squeeze=False, sharex=True)
    for panels, (name, differences) in zip(grid, rows.items(), strict=True):
        thinned = slice(None, None, 1 + len(differences.times_ns) // _MOST_ROWS)
        samples, hours = (
            differences.samples[thinned],
            (differences.times_ns[thinned] - start_ns) / HOUR_NS,
        )
        curves = [*np.moveaxis(samples["orbit_m"], -1, 0)[:3], samples["clock_m"] / NANOSECOND_M]
        breaks = np.flatnonzero(np.diff(hours) <= 0.0) + 1  # Where another file begins.
        for axes, values, what in zip(panels, curves[shown], titles, strict=True):
            axes.plot(
                np.insert(hours, breaks, np.nan),
                np.insert(values, breaks, np.nan, 0),
                linewidth=0.6,
            )
            axes.axhline(0.0, color=INK, linewidth=0.5)
            axes.set_title(f"{name}: {what}", fontsize=10)
    figure.supxlabel(
        f"Hours from {iso_text(start_ns)[:16]}, GPS time; a line for each satellite", fontsize=10
    )
    return png(figure)
