"""`rtproc orbit align`."""

from typing import Any

from rtproc.app import network_job
from rtproc.app.configuration import Configuration
from rtproc.app.console.tables import cell, table
from rtproc.batch.orbits import centres, tables
from rtproc.batch.orbits.aligned_product import aligned
from rtproc.batch.orbits.broadcast_product import Broadcast
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.orbits.series import joined

_NUMBERS = {
    "offset_ns": "Offset, ns",
    "drift_ns_per_day": "Drift, ns/day",
    "scatter_ns": "Scatter, ns",
}
_COMMENT = "Clocks aligned to broadcast time, by system and day"


def align(configuration: Configuration) -> None:
    folder = network_job.begin(configuration)
    warnings: list[str] = []
    with network_job.telling(configuration, warnings):
        results, fits = _aligned(configuration, warnings)
    written = [
        network_job.write_product(configuration, folder, f"{name}_aligned", each, [_COMMENT])
        for name, each in results
    ]
    summary = {"fits": fits, "warnings": list(dict.fromkeys(warnings))}
    network_job.write_summary(folder, "orbit align", summary, written)
    network_job.report(configuration, fit_lines(fits), written)


def _aligned(
    configuration: Configuration, warnings: list[str]
) -> tuple[list[tuple[str, SatelliteSeries]], list[dict[str, Any]]]:
    contents = centres.read_files(
        configuration.sources, warnings, network_job.chosen_date_ns(configuration)
    )
    contents = centres.within(contents, network_job.chosen_span_ns(configuration))
    products = centres.sort_products(contents, network_job.chosen_systems(configuration), warnings)
    if not products.centres:
        raise RtprocError(
            "There is nothing to align; add an SP3 or clock file, and check --start and --end."
        )
    if not products.broadcast:
        raise RtprocError("There are no broadcast clocks to align to; add a navigation file.")
    broadcast, results, fits = Broadcast(products.broadcast.ephemerides), [], []
    for centre in products.centres:
        warnings += centres.convention_warnings([centre])
        for kind, files in (("SP3", centre.orbits), ("clock", centre.clocks)):
            # Each file by itself, since its 24:00 has the datum of the day that it closes.
            done = [
                aligned(each, broadcast)
                for each in sorted(files, key=lambda each: each.times_ns[0])
            ]
            warnings += [unaligned_text(centre.name, *each) for _, _, left in done for each in left]
            if own := [
                {"product": centre.name, "kind": kind} | fit for _, each, _ in done for fit in each
            ]:
                whole = joined([series for series, _, _ in done])
                results.append(
                    (centre.name, tables.on_product_grid(whole) if kind == "SP3" else whole)
                )
                fits += own
        if centre.clocks:
            warnings.append("Stations' clocks are not carried over from clock files.")
    if not results:
        spans = [each.span_text() for each in products.centres]
        raise RtprocError(
            f"No clock can be aligned: {', '.join(spans)}, and "
            f"{centres.span_text('the broadcast', *broadcast.span_ns())}. "
            "Give navigation files of the same days and systems."
        )
    return results, fits


def unaligned_text(name: str, system: str, date: str) -> str:
    return f"{name}: {system} clocks of {date} are not aligned; add that day's navigation file."


def fit_lines(fits: list[dict[str, Any]]) -> list[str]:
    rows = [
        [
            *(fit[key] for key in ("product", "kind", "system", "start")),
            *(cell(fit[key], 3) for key in _NUMBERS),
            str(fit["used"]),
            str(fit["outliers"]),
        ]
        for fit in fits
    ]
    headings = ["Product", "Kind", "System", "From", *_NUMBERS.values(), "Used", "Outliers"]
    return ["Clocks less broadcast, now removed:", *table([headings, *rows], 4)] if fits else []
