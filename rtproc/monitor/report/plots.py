"""The report's plots as inline SVG, and those of the ionosphere."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from rtproc.monitor.charts import BLUE
from rtproc.monitor.report import clock_plots, drawing, phase_plots, position_plots, signal_plots
from rtproc.monitor.report.coverage import Coverage
from rtproc.monitor.report.drawing import BUCKETS, new_figure, time_axis
from rtproc.monitor.report.folder import Run

_HIGH_DEG = 30.0
_LEAST_TEC_ROWS = 5
"""A satellite has one a minute. Fewer would leave a plot all but blank."""


class Plots(NamedTuple):
    pictures: dict[str, str]
    """By title."""
    left_out: dict[str, list[str]]
    """The titles, by the reason."""


def draw_all(run: Run, coverage: Coverage) -> Plots:
    plots = Plots({}, defaultdict(list))
    with drawing.style():
        for title, outcome in draw_figures(run, coverage).items():
            if isinstance(outcome, str):
                plots.left_out[outcome].append(title)
            else:
                plots.pictures[title] = drawing.as_svg(outcome)
    return plots


def draw_figures(run: Run, coverage: Coverage) -> dict[str, Figure | str]:
    """By title. Where the run lacks a plot's data, the reason stands in its place."""
    clock = clock_plots.draw_figures(run, coverage)
    if run.is_about_clock:  # Its positions are only rough ones, by code.
        return clock | {
            "Availability": position_plots.availability(run, coverage),
            "Satellites and PDOP": position_plots.geometry(run, coverage),
        }
    return {
        "Availability": position_plots.availability(run, coverage),
        "Satellites and PDOP": position_plots.geometry(run, coverage),
        f"Position against the {run.reference}": position_plots.errors(run, coverage),
        "Track" if run.has_moved else "Horizontal scatter": position_plots.scatter(run),
        **phase_plots.draw_figures(run, coverage),
        "Distribution of errors": position_plots.distribution(run),
        "Horizontal Stanford diagram": position_plots.horizontal_stanford(run),
        "Vertical Stanford diagram": position_plots.vertical_stanford(run),
        "GLONASS code biases": signal_plots.biases(run),
        "Multipath by satellite": signal_plots.multipath_by_satellite(run),
        "Slips by satellite": signal_plots.slips_by_satellite(run),
        "Multipath by direction": signal_plots.multipath_by_direction(run),
        "Slips by direction": signal_plots.slips_by_direction(run),
        **clock,
        "Vertical TEC": _ionosphere(run, coverage, "vertical_tec_tecu", "TECU")
        or "TEC needs two bands for some minutes, and a bias file, a map or a longer run.",
        "Rate-of-TEC index": _ionosphere(run, coverage, "roti_tecu_min", "ROTI (TECU/min)")
        or f"ROTI needs some minutes of phase on two bands, above {_HIGH_DEG:.0f}°.",
    }


def _ionosphere(run: Run, coverage: Coverage, name: str, label: str) -> Figure | None:
    kept = (run.tec["elevation_deg"] > _HIGH_DEG) & np.isfinite(run.tec[name])
    times, starts = np.unique(run.tec["time"][kept], return_index=True)
    if len(times) < _LEAST_TEC_ROWS:
        return None
    figure, axes = new_figure()
    size = max(len(times) // BUCKETS, 1)
    times, starts = times[::size], starts[::size]
    least, most = (each.reduceat(run.tec[name][kept], starts) for each in (np.fmin, np.fmax))
    width = np.clip(150 / len(times), 0.8, 4.0)
    axes.vlines(times, least, most, color=BLUE, linewidth=width)
    if (is_point := least == most).any():
        axes.plot(times[is_point], most[is_point], "s", color=BLUE, markersize=width)
    axes.set(ylabel=label, ylim=(min(least.min(), 0.0), 1.05 * max(most.max(), 0.5)))
    axes.set_title(f"Least to greatest of the satellites above {_HIGH_DEG:.0f}°")
    time_axis(axes, run, coverage)
    return figure
