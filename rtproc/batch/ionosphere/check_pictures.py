"""The pictures of `compare` and `audit`."""

from typing import Any

import numpy as np

from rtproc.batch.drawing import label_columns, literal, new_figure, png
from rtproc.batch.ionosphere.audit import DelayAudit
from rtproc.batch.ionosphere.compare import BiasDifferences
from rtproc.batch.ionosphere.compare_maps import grid_axes_deg
from rtproc.batch.ionosphere.pictures import map_panel
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.products import IonosphereMaps
from rtproc.monitor.charts import BLUE, GREY, INK, ORANGE

_MOST_ROWS = 48


def draw_comparison(
    maps: list[tuple[str, IonosphereMaps]], biases: list[tuple[str, BiasDifferences]]
) -> bytes:
    """A row for each titled difference of maps, and of a signal pair's biases."""
    heights = ([4.2] * len(maps) + [2.4] * len(biases))[:_MOST_ROWS]
    cut = f" (the first {_MOST_ROWS})" if len(maps) + len(biases) > _MOST_ROWS else ""
    figure = new_figure(f"Differences{cut}", 14.0, sum(heights))
    rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    titled: list[tuple[str, IonosphereMaps | BiasDifferences]] = [*maps, *biases]
    for row, (title, differences) in zip(rows, titled, strict=False):
        row.suptitle(literal(title), fontsize=10)
        if isinstance(differences, IonosphereMaps):
            _map_row(row, differences)
        else:
            _bias_row(row, differences)
    return png(figure)


def _map_row(row: Any, differences: IonosphereMaps) -> None:
    values = np.ma.masked_invalid(differences.delays_m / TEC_UNIT_M)
    means, deviations = values.mean(axis=0), values.std(axis=0)
    top = max(float(np.abs(means).max()), 0.1)
    layers: tuple[tuple[str, Any, dict[str, Any]], ...] = (
        ("Mean", means, {"cmap": "RdBu_r", "vmin": -top, "vmax": top}),
        ("Standard deviation", deviations, {"cmap": "BuPu", "vmin": 0.0}),
    )
    for axes, (name, layer, colours) in zip(row.subplots(1, 2), layers, strict=True):
        mesh = map_panel(axes, grid_axes_deg(differences), layer, **colours)
        axes.set_title(f"{name} over the epochs", fontsize=10)
        row.colorbar(mesh, ax=axes, label="TECU", pad=0.01)


def _bias_row(row: Any, result: BiasDifferences) -> None:
    receivers_m = dict(sorted(result.receivers_m.items(), key=lambda each: each[1]))
    parts = (
        ("satellites", result.satellites_m, result.satellite_rms_m, BLUE),
        ("receivers", receivers_m, result.receiver_rms_m, ORANGE),
    )
    for axes, (kind, values_m, rms_m, colour) in zip(row.subplots(1, 2), parts, strict=True):
        if not values_m:
            axes.set_axis_off()
            continue
        axes.bar(range(len(values_m)), list(values_m.values()), color=colour)
        title = f"{result.system} {result.pair}, {kind}: {rms_m:.3f} m RMS"
        label_columns(axes, list(values_m), title)
        axes.set_ylabel("m")


def draw_audit(audits: list[tuple[str, DelayAudit]], limit_m: float) -> bytes:
    """A row for each delay and named estimate: both values on the left, the error on the right."""
    cut = f" (the first {_MOST_ROWS})" if len(audits) > _MOST_ROWS else ""
    audits = audits[:_MOST_ROWS]
    figure = new_figure(f"Broadcast group delays, mean removed{cut}", 14.0, 2.4 * len(audits))
    panels = figure.subplots(len(audits), 2, squeeze=False)
    for (left, right), (source, audit) in zip(panels, audits, strict=True):
        names, satellites = list(audit.satellites), list(audit.satellites.values())
        places = range(len(names))
        left.plot([each.broadcast_m for each in satellites], "x", color=INK, label="broadcast")
        left.errorbar(
            places,
            [each.estimate_m for each in satellites],
            [abs(each.sigma_m or 0.0) for each in satellites],
            fmt=".",
            color=BLUE,
            label="estimate",
        )
        left.legend(fontsize=8, loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False)
        left.set_ylabel(f"{audit.pair}, m")
        label_columns(left, names, f"{audit.system} {audit.delay} and {source[-50:]}")
        colours = [ORANGE if each.bad else BLUE for each in satellites]
        right.bar(places, [each.error_m for each in satellites], color=colours)
        for level_m in (-limit_m, limit_m):
            right.axhline(level_m, color=GREY, linestyle="--", linewidth=1)
        right.set_ylabel("Error, m")
        label_columns(right, names, f"{audit.rms_m:.3f} m RMS; bad (orange): {len(audit.bad)}")
    return png(figure)
