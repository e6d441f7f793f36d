"""A link as a PNG: the difference, what a line leaves of it, and its stability."""

import math
from typing import Any

import numpy as np

from rtproc.batch.drawing import literal, new_figure, png
from rtproc.batch.timing.link.analysis import LINK, Link
from rtproc.numerics.arrays import Array

_MAIN, _OTHER, _OUTLIER, _NOISE = "tab:blue", "tab:orange", "tab:red", "0.45"
_MOST_MARKED_STEPS = 50
_TAU_MARGIN = 1.4
_ABOVE = {"fontsize": 8, "loc": "lower right", "bbox_to_anchor": (1.0, 1.0), "frameon": False}
"""Of a legend, which would hide points within its axes."""


def link_picture(title: str, main: Link, other: Link | None) -> bytes:
    """`other` is the same signal by the other method."""
    figure = new_figure(title, 10.0, 8.5)
    axes = figure.subplot_mosaic([["whole", "whole"], ["rest", "rest"], ["time", "allan"]])
    mjd = main.difference.mjd(main.series.times_ns)
    day = math.floor(mjd[0])
    _draw_difference(axes["whole"], main, other, day)
    _dots(axes["rest"], mjd - day, main.line.residuals_ns, _MAIN)
    axes["rest"].sharex(axes["whole"])
    scale = "UTC" if main.difference.is_of_tracks else "GPS time"
    axes["rest"].set(
        xlabel=f"MJD - {day} ({scale})",
        ylabel=f"Less the line{' and the steps' * bool(main.steps)} (ns)",
    )
    _draw_stability(axes["time"], axes["allan"], main.stability)
    for each in axes.values():
        each.grid(alpha=0.3)
    return png(figure)


def _dots(axes: Any, days: Array, values_ns: Array, colour: str, **style: Any) -> None:
    axes.plot(days, values_ns, ".", color=colour, markersize=5 if len(days) < 400 else 2, **style)
    axes.ticklabel_format(useOffset=False)


def _draw_difference(axes: Any, main: Link, other: Link | None, day: int) -> None:
    def days(times_ns: Array) -> Array:
        return main.difference.mjd(times_ns) - day

    for link, colour, layer in ((main, _MAIN, 3), (other, _OTHER, 2)):
        if link:
            label, series = literal(link.difference.method), link.series
            _dots(axes, days(series.times_ns), series.values_ns, colour, label=label, zorder=layer)
    fitted_ns = main.series.values_ns - main.line.residuals_ns
    axes.plot(days(main.series.times_ns), fitted_ns, color="black", linewidth=0.8, label="line")
    step_times_ns = np.array([each.time_ns for each in main.steps[:_MOST_MARKED_STEPS]], int)
    for number, step_day in enumerate(days(step_times_ns)):
        axes.axvline(step_day, color=_NOISE, linestyle=":", label=None if number else "step")
    if len(main.outliers.times_ns):
        low_ns, high_ns = axes.get_ylim()  # One far out is drawn at the edge.
        values_ns = main.outliers.values_ns.clip(low_ns, high_ns)
        style = {"color": _OUTLIER, "label": "outlier", "clip_on": False}
        axes.plot(days(main.outliers.times_ns), values_ns, "x", **style)
        axes.set_ylim(low_ns, high_ns)
    axes.set_ylabel("A less B (ns)")
    axes.legend(ncols=5, **_ABOVE)


def _draw_stability(time_axes: Any, allan_axes: Any, rows: list[dict[str, Any]]) -> None:
    for axes, name, unit, factor, label in (
        (time_axes, "time_deviation", "_s", 1e9, "Time deviation (ns)"),
        (allan_axes, "allan_deviation", "", 1.0, "Allan deviation"),
    ):
        axes.set(xlabel="Averaging time (s)", ylabel=label)
        if not (known := [row for row in rows if row[name + unit]]):
            axes.text(0.5, 0.5, "No figure", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
            continue
        taus_s = np.array([row["tau_s"] for row in known])
        values, lows, highs = (
            factor * np.array([row[name + end + unit] for row in known])
            for end in ("", "_low", "_high")
        )
        # The automatic limits of a single point are too close to draw between.
        axes.set_xlim(taus_s[0] / _TAU_MARGIN, taus_s[-1] * _TAU_MARGIN)
        axes.loglog(taus_s, values, color=_MAIN, linewidth=0.8)
        axes.vlines(taus_s, lows, highs, color=_MAIN, linewidth=1.0)
        by_link = np.array([row["limited_by"] == LINK for row in known])
        for chosen, face, text in (
            (by_link, "white", "the link"),
            (~by_link, _MAIN, "clocks or delays"),
        ):
            if chosen.any():
                style = {"color": _MAIN, "markerfacecolor": face, "label": f"limited by {text}"}
                axes.plot(taus_s[chosen], values[chosen], "o", **style)
    if noise := [(row["tau_s"], 1e9 * row["link_noise_s"]) for row in rows if row["link_noise_s"]]:
        time_axes.plot(*zip(*noise, strict=True), "--", color=_NOISE, label="the link's noise")
    if time_axes.get_legend_handles_labels()[0]:
        time_axes.legend(ncols=2, **_ABOVE)
