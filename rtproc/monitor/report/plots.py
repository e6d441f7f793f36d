"""The report's plots, as inline SVG. Each returns nothing where the run lacks its data."""

import io
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from rtproc.frontend.quality import AZIMUTH_STEP_DEG, ELEVATION_STEP_DEG
from rtproc.monitor.charts import BLUE, GREY, ORANGE
from rtproc.monitor.report.folder import Run
from rtproc.numerics.arrays import Array

_BUCKETS, _MOST_POINTS = 700, 2000
_STYLE: Any = {
    "svg.fonttype": "none",
    "date.converter": "concise",
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}


def draw_all(run: Run) -> Iterator[tuple[str, str]]:
    """Titles and pictures."""
    plots: dict[str, Callable[[Run], Figure | None]] = {
        "Availability": _availability,
        f"Position against the {run.reference}": _errors,
        "Horizontal scatter, and the distribution of errors": _scatter,
        "Stanford diagrams": _stanford,
        "Multipath and slips by satellite": _by_satellite,
        "Multipath and slips by direction": _by_direction,
        "Receiver clock": _clock,
        "Clock stability": _stability,
        "GLONASS code biases": _biases,
        "The ionosphere, by the satellites above 30°": _ionosphere,
    }
    with matplotlib.rc_context(_STYLE):
        for title, plot in plots.items():
            if figure := plot(run):
                figure.savefig(
                    text := io.StringIO(),
                    format="svg",
                    metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")),
                )
                yield title, "<svg" + text.getvalue().partition("<svg")[2]


def _figure(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((8.0, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def _series(axes: Any, run: Run, times: Array, values: Array, label: str) -> None:
    """Long series keep each stretch's least and greatest value. Lines break at gaps."""
    size = max(len(times) // _BUCKETS, 1)
    starts = np.arange(0, len(times), size)
    if size > 1:
        values = np.column_stack(
            [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        ).ravel()
        times = times[starts].repeat(2)
    gaps = np.flatnonzero(np.diff(times) / np.timedelta64(1, "s") > 3 * size * run.interval_s) + 1
    marker = "." if len(times) < 30 else ""
    axes.plot(
        np.insert(times, gaps, times[gaps]),
        np.insert(values, gaps, np.nan),
        color=BLUE,
        linewidth=0.8,
        marker=marker,
    )
    axes.set_ylabel(label)


def _time_axis(axes: Any, run: Run) -> None:
    margin = np.timedelta64(1, "s")
    axes.set(xlabel="GPS time", xlim=(run.epoch_times[0] - margin, run.epoch_times[-1] + margin))
    axes.xaxis.get_major_formatter().show_offset = False


def _availability(run: Run) -> Figure:
    figure, (top, middle, bottom) = _figure(4.2, 3, sharex=True)
    times, step = run.epoch_times, np.timedelta64(round(1e3 * run.interval_s), "ms")
    width = max(int((times[-1] - times[0]) / step) // 200, 1) * step
    edges = np.arange(times[0] - step / 2, times[-1] + width, width)
    for own, colour, label in (
        (times, ORANGE, "data only"),
        (run.positions["time"], BLUE, "position"),
    ):
        expected = np.diff(np.minimum(edges, times[-1] + step / 2)) / step
        share = np.minimum(
            100 * np.diff(np.searchsorted(own, edges)) / np.maximum(expected, 0.5), 100
        )
        top.stairs(share, edges, fill=True, color=colour, label=label)
    top.set(ylabel="Epochs (%)", ylim=(0, 105))
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    _series(middle, run, run.positions["time"], run.positions["satellites"], "Satellites used")
    _series(bottom, run, run.positions["time"], run.positions["pdop"], "PDOP")
    _time_axis(bottom, run)
    return figure


def _errors(run: Run) -> Figure | None:
    if not len(run.errors_m):
        return None
    figure, panels = _figure(4.2, 3, sharex=True)
    for axes, errors_m, name in zip(panels, run.errors_m.T, ("East", "North", "Up"), strict=True):
        _series(axes, run, run.positions["time"], errors_m, f"{name} (m)")
    _time_axis(panels[-1], run)
    return figure


def _scatter(run: Run) -> Figure | None:
    if not len(run.errors_m):
        return None
    figure, (left, right) = _figure(3.4, 1, 2)
    east_m, north_m, up_m = run.errors_m.T
    step, reach_m = (
        len(up_m) // _MOST_POINTS + 1,
        1.1 * np.nanmax(np.abs(run.errors_m[:, :2])) + 0.001,
    )
    left.plot(east_m[::step], north_m[::step], ".", color=BLUE, markersize=2)
    left.set(
        xlabel="East (m)",
        ylabel="North (m)",
        aspect="equal",
        xlim=(-reach_m, reach_m),
        ylim=(-reach_m, reach_m),
    )
    left.locator_params(nbins=5)
    shares = np.linspace(0, 99.9, 200)
    right.plot(
        np.nanpercentile(np.hypot(east_m, north_m), shares), shares, color=BLUE, label="horizontal"
    )
    right.plot(np.nanpercentile(np.abs(up_m), shares), shares, "--", color=ORANGE, label="vertical")
    right.set(xlabel="Distance (m)", ylabel="Fixes within it (%)", xlim=(0, None), ylim=(0, 101))
    right.legend(loc="lower right")
    return figure


def _stanford(run: Run) -> Figure | None:
    if not np.isfinite(run.positions["hpl_m"]).any():
        return None
    figure, panels = _figure(3.6, 1, 2)
    distances_m = (np.hypot(*run.errors_m[:, :2].T), np.abs(run.errors_m[:, 2]))
    for axes, errors_m, name, column in zip(
        panels, distances_m, ("Horizontal", "Vertical"), ("hpl_m", "vpl_m"), strict=True
    ):
        levels_m = run.positions[column]
        kept = np.isfinite(levels_m + errors_m)
        if not kept.any():
            axes.set_visible(False)
            continue
        reach_m = 1.1 * max(np.percentile(levels_m[kept], 99), errors_m[kept].max(), 1.0)
        edges_m = np.linspace(0, reach_m, 81)
        counts = np.histogram2d(np.minimum(levels_m[kept], reach_m), errors_m[kept], edges_m)[0]
        picture = axes.imshow(
            np.ma.masked_equal(counts, 0),
            origin="lower",
            extent=(0, reach_m) * 2,
            interpolation="none",
            norm=LogNorm(1, max(counts.max(), 10)),
        )
        axes.plot((0, reach_m), (0, reach_m), color=GREY)
        axes.text(
            0.97,
            0.05,
            f"Not bounded: {(errors_m > levels_m).sum()}",
            transform=axes.transAxes,
            ha="right",
        )
        axes.set(xlabel=f"From the {run.reference} (m)", ylabel=f"{name} protection level (m)")
        figure.colorbar(picture, label="Fixes", shrink=0.7)
    return figure


def _by_satellite(run: Run) -> Figure | None:
    firsts = {each["satellite"]: each for each in reversed(run.summary.get("signals", []))}
    systems = [sorted(name for name in firsts if name[0] == letter) for letter in "GRECJI"]
    if not (systems := [names for names in systems if names]):
        return None
    figure, panels = _figure(0.4 + 1.4 * len(systems), len(systems), 2, squeeze=False)
    slips = run.count("slip", "satellite")
    for (left, right), names in zip(panels, systems, strict=True):
        places, counts = range(len(names)), [slips[name] for name in names]
        left.bar(places, [firsts[name]["multipath_m"] or 0 for name in names], color=BLUE)
        right.bar(places, counts, color=ORANGE)
        left.set_ylabel("Multipath (m)")
        right.set(ylabel="Slips", ylim=(0, 1.05 * max(5, *counts)))
        for axes in (left, right):
            size = min(8, 220 / len(names))
            axes.set_xticks(places, names, rotation=90, fontsize=size, parse_math=False)
            axes.set_xlim(-1, len(names))
            axes.grid(visible=False, axis="x")
    panels[0, 0].set_title("First signal, above the mask", size=9)
    panels[0, 1].set_title("Any signal and elevation", size=9)
    return figure


def _by_direction(run: Run) -> Figure | None:
    if not (cells := run.summary.get("directions")):
        return None
    figure, panels = _figure(3.4, 1, 2, subplot_kw={"projection": "polar"})
    values = np.full((2, 90 // ELEVATION_STEP_DEG, 360 // AZIMUTH_STEP_DEG), np.nan)
    for cell in cells:
        place = (
            cell["elevation_deg"] // ELEVATION_STEP_DEG,
            cell["azimuth_deg"] // AZIMUTH_STEP_DEG,
        )
        values[:, *place] = (
            cell["multipath_m"] or np.nan,
            1000 * cell["slips"] / cell["observations"],
        )
    azimuths_rad, zeniths_deg = (
        np.radians(np.arange(0, 361, AZIMUTH_STEP_DEG)),
        np.arange(90, -1, -ELEVATION_STEP_DEG),
    )
    for axes, own, label in zip(
        panels, values, ("Multipath (m)", "Slips in 1000 observations"), strict=True
    ):
        axes.set(theta_zero_location="N", theta_direction=-1, axisbelow=False)
        most = np.nanmax(own, initial=0.1)
        figure.colorbar(
            axes.pcolormesh(azimuths_rad, zeniths_deg, own, vmin=0, vmax=most, cmap="YlGnBu"),
            label=label,
            shrink=0.8,
        )
        axes.set_xticks(np.radians([0, 90, 180, 270]), "NESW")
        axes.set_yticks([30, 60], ["60°", "30°"])
    return figure


def _clock(run: Run) -> Figure | None:
    if not np.isfinite(run.clock["offset_s"]).any():
        return None
    figure, (top, bottom) = _figure(3.2, 2, sharex=True)
    _series(top, run, run.clock["time"], 1e9 * run.clock["offset_s"], "Offset (ns)")
    _series(
        bottom, run, run.clock["time"], 1e12 * run.clock["frequency_offset"], "Frequency (ps/s)"
    )
    _time_axis(bottom, run)
    return figure


def _ionosphere(run: Run) -> Figure | None:
    high = run.tec["elevation_deg"] > 30.0
    if not high.any():
        return None
    figure, panels = _figure(3.6, 2, sharex=True)
    labels = {"vertical_tec_tecu": "Vertical TEC (TECU)", "roti_tecu_min": "ROTI (TECU/min)"}
    times, starts = np.unique(run.tec["time"][high], return_index=True)
    size = max(len(times) // _BUCKETS, 1)
    times, starts = times[::size], starts[::size]
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        least, most = (each.reduceat(run.tec[name][high], starts) for each in (np.fmin, np.fmax))
        axes.vlines(times, least, most, color=BLUE, linewidth=0.8, capstyle="round")
        axes.set(ylabel=label, ylim=(0.0, 1.05 * np.nanmax(most, initial=0.5)))
    panels[0].set_title("Least to greatest", loc="left", fontsize="medium", color=GREY)
    _time_axis(panels[1], run)
    return figure


def _stability(run: Run) -> Figure | None:
    if not (
        rows := [
            each
            for each in run.summary.get("clock", {}).get("stability", [])
            if each["allan_deviation"]
        ]
    ):
        return None
    figure, (left, right) = _figure(2.8, 1, 2)
    for axes, name, label in (
        (left, "allan_deviation", "Allan deviation"),
        (right, "time_deviation_s", "Time deviation (s)"),
    ):
        points = [(each["tau_s"], each[name]) for each in rows if each[name]]
        axes.set_visible(bool(points))
        if points:
            axes.loglog(*zip(*points, strict=True), "o-", color=BLUE, markersize=3)
            axes.set(xlabel="Averaging time (s)", ylabel=label)
            axes.tick_params(axis="x", which="minor", labelbottom=False)
    return figure


def biases_of(run: Run) -> list[dict[str, Any]]:
    """A calibration's, or else the live estimates under the corrections most used."""
    modes = run.summary.get("fixes_by_mode", {})
    live = [
        each
        for each in run.summary.get("glonass_biases", [])
        if modes[each["mode"]] == max(modes.values())
    ]
    return run.summary.get("calibration", {}).get("biases") or live


def _biases(run: Run) -> Figure | None:
    by_signal = defaultdict(list)
    for each in biases_of(run):
        by_signal[each["signal"]].append((each["channel"], each["bias_m"], each["sigma_m"]))
    if not by_signal:
        return None
    figure, axes = _figure(3.0)
    for number, (signal, points) in enumerate(sorted(by_signal.items())):
        channels, biases_m, sigmas_m = np.array(points).T
        shift = 0.1 * (number - (len(by_signal) - 1) / 2)
        axes.errorbar(
            channels + shift,
            biases_m,
            sigmas_m,
            fmt="os^vDP*X"[number % 8],
            markersize=4,
            label=signal,
        )
    axes.set(xlabel="Frequency channel", ylabel="Bias and its sigma (m)", xticks=range(-7, 7))
    figure.legend(loc="outside right upper")
    return figure
