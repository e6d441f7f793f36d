"""`rtproc orbit combine`."""

from dataclasses import replace
from typing import Any

from rtproc.app import network_job
from rtproc.app.configuration import Configuration
from rtproc.app.console.tables import cell, table
from rtproc.app.orbit.align import fit_lines, unaligned_text
from rtproc.batch.orbits import centres
from rtproc.batch.orbits.aligned_product import aligned
from rtproc.batch.orbits.broadcast_product import Broadcast
from rtproc.batch.orbits.combination import between_epochs
from rtproc.batch.orbits.combined_product import combine_centres
from rtproc.gnss.products import SatelliteSeries


def combine(configuration: Configuration) -> None:
    folder = network_job.begin(configuration)
    warnings: list[str] = []
    with network_job.telling(configuration, warnings):
        contents = centres.read_files(
            configuration.sources, warnings, network_job.chosen_date_ns(configuration)
        )
        products = centres.sort_products(
            contents, network_job.chosen_systems(configuration), warnings
        )
        broadcast = products.broadcast and Broadcast(products.broadcast.ephemerides)
        results, account = combine_centres(
            products.centres, broadcast, network_job.chosen_span_ns(configuration), warnings
        )
        results, fits = (
            _on_broadcast_scale(results, broadcast, warnings) if broadcast else (results, [])
        )
    names = list(dict.fromkeys(each["centre"] for each in account.weights))
    comments = [f"Weighted mean of {' '.join(names)}"]
    written = [
        network_job.write_product(configuration, folder, "combined", each, comments)
        for each in results
    ]
    summary = {
        "centres": {each.name: each.paths for each in products.centres if each.name in names},
        "weights": account.weights,
        "helmert": account.helmert,
        "alignment": fits,
        "warnings": list(dict.fromkeys(warnings)),
    }
    network_job.write_summary(folder, "orbit combine", summary, written)
    network_job.report(configuration, [*_weight_lines(account.weights), *fit_lines(fits)], written)


def _on_broadcast_scale(
    results: list[SatelliteSeries], broadcast: Broadcast, warnings: list[str]
) -> tuple[list[SatelliteSeries], list[dict[str, Any]]]:
    """The clock file moves as the SP3 does, so that the two still agree."""
    first, fits, left = aligned(results[0], broadcast)
    warnings += [unaligned_text("The combination", *each) for each in left]
    moved = [first]
    for dense in results[1:]:
        shifts_m = between_epochs(
            first.clocks_m - results[0].clocks_m, first.times_ns, dense.times_ns
        )
        moved.append(replace(dense, clocks_m=dense.clocks_m + shifts_m))
    kind = "clock" if first.positions_m is None else "SP3"
    return moved, [{"product": "combined", "kind": kind} | fit for fit in fits]


def _weight_lines(weights: list[dict[str, Any]]) -> list[str]:
    rows = [
        [
            *(each[key] for key in ("date", "kind", "system", "centre")),
            cell(each["weight"], 1, 100.0),
            cell(each["rms_m"], 1, 100.0),
            str(each["outliers"]),
            _some([name for name, share in each["satellites"].items() if not share]),
        ]
        for each in weights
    ]
    headings = ["Date", "Kind", "System", "Centre", "Weight, %", "RMS, cm", "Outliers", "Rejected"]
    return table([headings, *rows], 4)


def _some(names: list[str]) -> str:
    return " ".join(names) if len(names) < 6 else f"{len(names)} satellites"
