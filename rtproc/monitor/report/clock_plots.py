"""The plots of the receiver's clock. A laboratory's clock gets more of them than a quartz."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtproc.monitor.charts import BLUE, GREY, ORANGE
from rtproc.monitor.clock_wording import scale_name
from rtproc.monitor.report.clock import phase_less_line
from rtproc.monitor.report.coverage import Coverage
from rtproc.monitor.report.drawing import new_figure, robust_series, series, time_axis
from rtproc.monitor.report.folder import SYSTEM_OFFSETS, Run
from rtproc.monitor.report.signal_plots import NO_SUMMARY
from rtproc.monitor.stability_figures import STATISTICS, figure_of
from rtproc.numerics.arrays import Array

_LEAST_CLOCK_SHARE = 0.1
"""Of the fixes."""
_PREFIXES = (("m", 1e-3), ("µ", 1e-6), ("n", 1e-9), ("p", 1e-12))
_COLOURS = (BLUE, ORANGE, "#009e73")
_TOO_LITTLE_PHASE = "Too little of the clock's phase was measured."


def draw_figures(run: Run, coverage: Coverage) -> dict[str, Figure | str]:
    figures = {"Receiver clock": _clock(run, coverage)}
    if not run.is_laboratory:
        return figures | {"Clock stability": _stability(run, ("ADEV",), ("TDEV",))}
    return figures | {
        "Clock phase": _phase(run, coverage),
        "Clock stability": _stability(run, ("ADEV", "MDEV", "HDEV")),
        "Time deviation and MTIE": _stability(run, ("TDEV", "MTIE")),
        "Offsets between systems": _between_systems(run, coverage),
    }


def _prefix(values: Array | float, prefixes: Sequence[tuple[str, float]]) -> tuple[str, float]:
    size = np.nanmedian(np.abs(values))
    return next((each for each in prefixes if size >= each[1]), prefixes[-1])


def _clock(run: Run, coverage: Coverage) -> Figure | str:
    least = _LEAST_CLOCK_SHARE * len(run.positions_m)
    names = [
        name
        for name in ("offset_s", "frequency_offset")
        if np.isfinite(run.clock[name]).sum() > least
    ]
    if not names:
        return "Too few epochs give its offset or its frequency; both need a position."
    scale_text = scale_name(run.summary.get("clock", {}).get("time_scale", ""))
    figure, panels = new_figure(len(names), sharex=True, squeeze=False)
    for axes, name in zip(panels[:, 0], names, strict=True):
        label, unit = (f"From {scale_text}", "s") if name == "offset_s" else ("Frequency", "s/s")
        median = np.nanmedian(run.clock[name])
        prefixes = _PREFIXES[:-1] if name == "offset_s" else _PREFIXES  # Code tells no picoseconds.
        prefix, scale = _prefix(median, prefixes)
        title = f"{label}, less its median of {median / scale:.6g} {prefix}{unit}"
        axes.set_title(title, parse_math=False)
        prefix, scale = _prefix(10 * (values := run.clock[name] - median), prefixes)
        robust_series(axes, run, run.clock["time"], values / scale, f"{prefix}{unit}")
    time_axis(panels[-1, 0], run, coverage)
    if "offset_s" not in names:
        figure.supxlabel("Too few epochs give the offset from GPS time", size="small")
    return figure


def _phase(run: Run, coverage: Coverage) -> Figure | str:
    if not (phase := phase_less_line(run)):
        return _TOO_LITTLE_PHASE
    figure, axes = new_figure()
    series(axes, run, run.clock["time"], phase.rests_s * 1e9, "ns")
    levels = f"\nEach of its {phase.arcs} unbroken stretches is centred on zero" * (phase.arcs > 1)
    axes.set_title(f"Less a line: a frequency offset of {phase.frequency:+.3e}{levels}")
    time_axis(axes, run, coverage)
    return figure


def _between_systems(run: Run, coverage: Coverage) -> Figure | str:
    differences_ns = {}
    for name, column in SYSTEM_OFFSETS.items():
        values_s = run.clock["offset_gps_s"] - run.clock[column]
        if name != "GPS" and np.isfinite(values_s).any():
            differences_ns[name] = values_s * 1e9
    if not differences_ns:
        return "They need GPS and another system in use, and a run folder of format 4."
    height_in = max(3.4, 1.1 * len(differences_ns))
    figure, panels = new_figure(len(differences_ns), height_in, sharex=True, squeeze=False)
    for axes, (name, values_ns) in zip(panels[:, 0], differences_ns.items(), strict=True):
        robust_series(axes, run, run.clock["time"], values_ns, f"{name} (ns)")
    panels[0, 0].set_title("Less GPS time, with any delays that are not stated")
    time_axis(panels[-1, 0], run, coverage)
    return figure


def _stability(run: Run, *groups: tuple[str, ...]) -> Figure | str:
    """A panel for each group of statistics."""
    rows = run.summary.get("clock", {}).get("stability", [])
    known = [[name for name in names if len(_measured(rows, name)) > 1] for names in groups]
    if not (known := [names for names in known if names]):
        return _TOO_LITTLE_PHASE if run.summary else NO_SUMMARY
    figure, panels = new_figure(len(known), sharex=True, squeeze=False)
    for axes, names in zip(panels[:, 0], known, strict=True):
        curves = [_curve(axes, rows, name, _COLOURS[at]) for at, name in enumerate(names)]
        if "ADEV" in names and len(names) > 1:
            floors = [row["floor"] for row in rows]
            axes.plot([row["tau_s"] for row in rows], floors, ":", color=GREY, label="floor")
        decades = np.log10(np.concatenate(curves))
        limits = 10 ** (np.floor(decades.min()) - 0.15), 10 ** (np.ceil(decades.max()) + 0.15)
        unit = "s" if STATISTICS[names[0]].endswith("_s") else "s/s"
        label = unit if names[1:] else f"{names[0]} ({unit})"
        axes.set(xscale="log", yscale="log", ylabel=label, ylim=limits)
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        if names[1:]:
            axes.legend()
    if "limited_by" in rows[0]:
        panels[0, 0].set_title("Bars: 68% intervals. Hollow: limited by the measurement")
    taus_s = [row["tau_s"] for row in rows]
    axes.set_xticks(taus_s, [f"{each:.7g}" for each in taus_s], rotation=90 * (len(taus_s) > 8))
    axes.set_xticks([], minor=True)
    axes.set_xlabel("Averaging time (s)")
    return figure


def _measured(rows: list[dict[str, Any]], name: str) -> list[dict[str, Any]]:
    return [row for row in rows if figure_of(row, name)[0]]


def _curve(axes: Any, rows: list[dict[str, Any]], name: str, colour: str) -> Array:
    """Returns the figures that it has drawn."""
    rows = _measured(rows, name)
    taus_s = [row["tau_s"] for row in rows]
    values, lows, highs = np.array([figure_of(row, name) for row in rows], float).T
    faces = ["white" if row.get("limited_by") == "measurement" else colour for row in rows]
    axes.plot(taus_s, values, color=colour, linewidth=1.0, label=name)
    if np.isfinite(lows).all():
        axes.vlines(taus_s, lows, highs, color=colour, linewidth=0.8)
    axes.scatter(taus_s, values, 14, faces, edgecolors=colour, linewidths=0.8, zorder=3)
    return values
