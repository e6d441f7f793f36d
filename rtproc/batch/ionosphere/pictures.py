"""PNG pictures of code biases and ionosphere maps."""

from typing import Any

import numpy as np

from rtproc.batch.drawing import MOST_LABELS, label_columns, new_figure, png
from rtproc.batch.ionosphere.bias_pairs import pair_name
from rtproc.batch.ionosphere.compare_maps import grid_axes_deg
from rtproc.batch.ionosphere.land import land_cells
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.products import CodeBias, CodeBiases, IonosphereMaps
from rtproc.gnss.satellites import PER_SYSTEM, SYSTEM_NAMES, satellite_name
from rtproc.gnss.time import iso_text
from rtproc.monitor.charts import BLUE, INK, ORANGE
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Table

_MOST_HOURS = 4


def draw_biases(biases: CodeBiases, title: str) -> bytes:
    """A row for each signal pair: satellites on the left, receivers by value on the right."""
    tables = [biases.rows, *biases.stations.values()]
    pairs = sorted(
        {
            (int(row.satellite) // PER_SYSTEM, row.signal, row.other_signal)
            for rows in tables
            for row in rows
        }
    )
    figure = new_figure(title, 14.0, 2.3 * max(len(pairs), 1))
    panels = figure.subplots(max(len(pairs), 1), 2, squeeze=False)
    for (left, right), pair in zip(panels, pairs, strict=False):
        system, signal, other_signal = pair
        name = f"{SYSTEM_NAMES[system]} {pair_name(system, signal, other_signal)}"
        rows = _of_pair(biases.rows, pair)
        satellites = {
            satellite_name(each): rows[rows["satellite"] == each]
            for each in np.unique(rows["satellite"])
        }
        owned = [(station, _of_pair(own, pair)) for station, own in biases.stations.items()]
        receivers = sorted(
            (each for each in owned if len(each[1])), key=lambda each: each[1]["bias_m"].mean()
        )
        _bias_panel(left, satellites, f"{name}, satellites: {len(satellites)}", BLUE)
        _bias_panel(right, dict(receivers), f"{name}, receivers: {len(receivers)}", ORANGE)
    return png(figure)


def _of_pair(rows: Table[CodeBias], pair: tuple[int, int, int]) -> Table[CodeBias]:
    system, signal, other_signal = pair
    return rows[
        (rows["satellite"] // PER_SYSTEM == system)
        & (rows["signal"] == signal)
        & (rows["other_signal"] == other_signal)
        & np.isfinite(rows["bias_m"])
    ]


def _bias_panel(axes: Any, owners: dict[str, Array], title: str, colour: str) -> None:
    label_columns(axes, list(owners), title)
    if not owners:
        axes.set_axis_off()
        return
    rows = np.concatenate(list(owners.values()))
    places = np.repeat(np.arange(len(owners)), [len(own) for own in owners.values()])
    few = len(owners) <= MOST_LABELS
    axes.errorbar(
        places,
        rows["bias_m"],
        np.abs(np.nan_to_num(rows["sigma_m"], posinf=0.0)),
        fmt="o",
        color=colour,
        ecolor=INK,
        markersize=3.5 if few else 2,
        capsize=2.5 if few else 0,
        elinewidth=0.8,
    )
    axes.set_ylabel("Bias and 1 sigma, m", fontsize=9)


def map_panel(axes: Any, nodes_deg: tuple[Array, Array], values: Array, **colours: Any) -> Any:
    """Values by latitude and longitude under the coastlines. NaN stays blank."""
    latitudes_deg, longitudes_deg = nodes_deg
    mesh = axes.pcolormesh(longitudes_deg, latitudes_deg, values, shading="nearest", **colours)
    limits = {"xlim": axes.get_xlim(), "ylim": sorted(axes.get_ylim())}
    land = np.tile(land_cells(), 2).astype(float)  # Twice round, for grids that pass 180 east.
    axes.contour(
        np.arange(720) - 179.5, 89.5 - np.arange(180), land, [0.5], colors=INK, linewidths=0.5
    )
    axes.set(**limits)
    axes.tick_params(labelsize=7.5)
    return mesh


def draw_maps(maps: IonosphereMaps, stations_deg: list[tuple[float, float]], title: str) -> bytes:
    """TEC, and RMS beside it, at up to four times. A station is its latitude and longitude."""
    layers = [("Vertical TEC", maps.delays_m, "YlOrRd")]
    if maps.rms_m is not None:
        layers.append(("RMS", maps.rms_m, "BuPu"))
    filled = np.flatnonzero(np.isfinite(maps.delays_m).any(axis=(1, 2)))
    chosen = (
        filled[:: -(-(len(filled) - 1) // _MOST_HOURS) or 1][:_MOST_HOURS] if len(filled) else [0]
    )
    figure = new_figure(title, 6.5 * len(layers), 3.0 * len(chosen) + 0.6)
    panels = figure.subplots(len(chosen), len(layers), squeeze=False)
    nodes_deg, places_deg = grid_axes_deg(maps), np.reshape(stations_deg, (-1, 2))
    west_deg = min(nodes_deg[1])
    for column, (name, values_m, colours) in zip(panels.T, layers, strict=True):
        shown = values_m[chosen] / TEC_UNIT_M
        top = shown[np.isfinite(shown)].max(initial=0.1)
        for axes, index, values in zip(column, chosen, shown, strict=True):
            mesh = map_panel(axes, nodes_deg, values, cmap=colours, vmin=0.0, vmax=top)
            axes.plot(
                (places_deg[:, 1] - west_deg) % 360.0 + west_deg,
                places_deg[:, 0],
                "^",
                color=BLUE,
                markeredgecolor="white",
                markeredgewidth=0.4,
                markersize=7 if len(places_deg) < 40 else 4,
            )
            time = iso_text(int(maps.times_ns[index]))[:16].replace("T", " ")
            axes.set_title(f"{name}, {time}", fontsize=10)
        figure.colorbar(mesh, ax=column, location="bottom", label="TECU", aspect=40, pad=0.01)
    return png(figure)
