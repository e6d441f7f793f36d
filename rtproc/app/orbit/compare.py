"""`rtproc orbit compare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rtproc.app import network_job
from rtproc.app.configuration import Configuration
from rtproc.app.console.tables import cell, table
from rtproc.batch.orbits import centres, comparison_pictures
from rtproc.batch.orbits.broadcast_product import Broadcast
from rtproc.batch.orbits.centres import Centre, Contents
from rtproc.batch.orbits.comparison import Differences, Side, differences, satellites_of
from rtproc.batch.orbits.comparison_figures import figures
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import Antennas
from rtproc.gnss.satellites import satellite_name
from rtproc.streams.documents import replace_file

_ORBIT = {
    "radial_m": "Radial",
    "along_m": "Along",
    "cross_m": "Cross",
    "rms_1d_m": "1D",
    "rms_3d_m": "3D",
}
_HEADINGS = _ORBIT | {
    "helmert_rms_1d_m": "1D Helmert",
    "clock_rms_ns": "Clock RMS",
    "clock_deviation_ns": "Clock SD",
    "range_m": "Range",
}
_AGE_HEADINGS = _ORBIT | {"clock_rms_ns": "Clock RMS", "range_m": "Range"}
_HELMERT_HEADINGS = ("X, mm", "Y, mm", "Z, mm", "RX, mas", "RY, mas", "RZ, mas", "Scale, ppb")


class CompareConfiguration(Configuration, frozen=True, kw_only=True, forbid_unknown_fields=True):
    reference: tuple[str, ...] | str = ()


def compare(configuration: CompareConfiguration) -> None:
    folder = network_job.begin_check(configuration)
    warnings: list[str] = []
    with network_job.telling(configuration, warnings):
        tests, reference = _sides(configuration, warnings)
        found = _compared(tests, reference, network_job.chosen_span_ns(configuration), warnings)
    products, written = [], []
    for number, (test, parts) in enumerate(found, 1):
        product: dict[str, Any] = {"name": _name(test)}
        for (part, system), each in parts.items():
            product.setdefault(part, {})[system] = figures(each, part == "predicted")
        products.append(product)
        title = f"{_name(test)} less {_name(reference)}"
        network_job.report(configuration, list(_lines(title, product)), [])
        if folder:
            prefix = folder / ("compare" + f"-{number}" * (len(found) > 1))
            written += _draw(prefix, title, product, parts)
    if folder:
        summary = {
            "reference": _name(reference),
            "products": products,
            "warnings": list(dict.fromkeys(warnings)),
        }
        path = network_job.write_summary(folder, "orbit compare", summary, written, is_check=True)
        network_job.report(configuration, [], [*written, path])


def _name(side: Side) -> str:
    return "broadcast" if isinstance(side, Broadcast) else side.name


def _split(configuration: CompareConfiguration, warnings: list[str]) -> tuple[Contents, Contents]:
    """The tests' files and the reference's. ANTEX files may stand anywhere, and serve both."""
    given = configuration.reference
    named = [given] if isinstance(given, str) else list(given)
    date_ns = network_job.chosen_date_ns(configuration)
    sources = [centres.read_files([path], warnings, date_ns) for path in configuration.sources]
    references = [centres.read_files(named, warnings, date_ns)] if named else []
    antennas = {
        path: found
        for each in sources + references
        for path, found in each.items()
        if isinstance(found[0], Antennas)
    }
    sources = [each for each in sources if not each or each.keys() - antennas.keys()]
    if len(sources) + len(references) < 2:
        raise ConfigurationError("Give the files to test, and then the reference or --reference.")
    reference, systems = (
        references[0] if references else sources.pop(),
        network_job.chosen_systems(configuration),
    )
    # The last source brings the rest of its product: other days, or its clocks.
    while not named and reference and len(sources) > 1 and sources[-1].keys() - reference.keys():
        if not centres.is_one_product(sources[-1] | reference, systems):
            break
        reference = sources.pop() | reference
    return {
        path: found for each in sources for path, found in each.items()
    } | antennas, reference | antennas


def _sides(configuration: CompareConfiguration, warnings: list[str]) -> tuple[list[Side], Side]:
    tested, given = (
        centres.sort_products(each, network_job.chosen_systems(configuration), warnings)
        for each in _split(configuration, warnings)
    )
    tests: list[Side] = [*tested.centres, *filter(None, [tested.broadcast])]
    if not tests or not (given.centres or given.broadcast):
        raise RtprocError(
            f"The {'reference holds' if tests else 'files to test hold'} no orbit or clock of the "
            "chosen systems; give SP3, clock or navigation files."
        )
    if given.centres and given.broadcast:
        raise RtprocError("The reference mixes precise and broadcast files; give one kind.")
    if len(given.centres) > 1:
        warnings.append(
            f"The reference is several products ({', '.join(map(_name, given.centres))}); "
            "where they overlap, the later file is taken."
        )
    if {each.name for each in tested.centres} & {each.name for each in given.centres}:
        for centre in tested.centres + given.centres:
            centre.name = centre.file_names()
    warnings += centres.convention_warnings(tested.centres + given.centres)
    return tests, given.broadcast or Centre(
        " and ".join(map(_name, given.centres)),
        orbits=[each for centre in given.centres for each in centre.orbits],
        clocks=[each for centre in given.centres for each in centre.clocks],
    )


def _compared(
    tests: list[Side], reference: Side, span_ns: tuple[int, int], warnings: list[str]
) -> list[tuple[Side, dict[tuple[str, str], Differences]]]:
    found, apart = [], []
    for test in tests:
        if parts := differences(test, reference, span_ns, warnings):
            found.append((test, parts))
            warnings += _missing(test, reference, parts)
        else:
            apart.append(
                f"{_name(test)} and the reference have no satellite and time in common: "
                f"{_span_text(test)}, and the reference {_span_text(reference)}. "
                "Check the files, --start, --end and --systems."
            )
    if not found:
        raise RtprocError(" ".join(apart))
    warnings += apart
    sides = [*(test for test, _ in found), reference]
    if any(isinstance(side, Centre) and side.orbits for side in sides):
        for side in sides:
            warnings += _antenna_warnings(side) if isinstance(side, Broadcast) else []
    return found


def _span_text(side: Side) -> str:
    return (
        side.span_text()
        if isinstance(side, Centre)
        else centres.span_text("broadcast", *side.span_ns())
    )


def _missing(test: Side, reference: Side, parts: dict[tuple[str, str], Differences]) -> list[str]:
    """Of the systems that were compared."""
    compared = {satellite_name(number) for each in parts.values() for number in each.satellites}
    letters = {name[0] for name in compared}
    left = (satellites_of(test) | satellites_of(reference)) - compared
    names = " ".join(sorted(name for name in left if name[0] in letters))
    return [f"{_name(test)}: on one side only, or unhealthy, and so not compared: {names}."] * bool(
        names
    )


def _antenna_warnings(broadcast: Broadcast) -> list[str]:
    if not broadcast.antennas:
        return [
            "Broadcast orbits are of the antenna, and SP3 orbits of the centre of mass, so a "
            "radial offset of up to 2.5 m remains; add an ANTEX file to remove it."
        ]
    names = " ".join(sorted(broadcast.uncalibrated))
    return [f"The radial offset remains for satellites in no ANTEX file: {names}."] * bool(names)


def _cells(values: dict[str, Any], headings: dict[str, str]) -> list[str]:
    return [
        cell(values[key], 3) if key.endswith("_ns") else cell(values[key], 1, 100.0)
        for key in headings
    ]


def _lines(title: str, product: dict[str, Any]) -> Iterator[str]:
    for part in ("observed", "predicted"):
        for system, found in product.get(part, {}).items():
            rows = [
                [name, str(values.get("epochs", "")), *_cells(values, _HEADINGS)]
                for name, values in (
                    found["satellites"] | {"Median": found["median"], "Pooled": found["pooled"]}
                ).items()
            ]
            yield f"{title}: {system}, {part}. RMS in cm; clocks in ns, without each epoch's datum."
            yield from table([["Satellite", "Epochs", *_HEADINGS.values()], *rows])
            yield from _helmert_lines(found["helmert"])
            yield from _age_lines(found.get("by_age", []))
            yield ""


def _helmert_lines(fits: list[dict[str, Any]]) -> list[str]:
    rows = [
        [
            fit["start"],
            *(
                cell(value, 1 if key.endswith("_mm") else 3)
                for key, value in fit.items()
                if isinstance(value, float)
            ),
            " ".join(fit["left_out"]),
        ]
        for fit in fits
    ]
    return ["", *table([["Helmert, from", *_HELMERT_HEADINGS, "Left out"], *rows])] if rows else []


def _age_lines(hours: list[dict[str, Any]]) -> list[str]:
    rows = [
        [
            f"{each['hour'] - 1}-{each['hour']}",
            *_cells(each["median"], _AGE_HEADINGS),
            *_cells(each["so_far"]["median"], {"rms_1d_m": "", "clock_rms_ns": ""}),
            *_cells(each["so_far"]["pooled"], {"rms_1d_m": "", "rms_3d_m": ""}),
        ]
        for each in hours
    ]
    headings = ["Age, h", *_AGE_HEADINGS.values(), "1D*", "Clock*", "Pooled 1D*", "Pooled 3D*"]
    note = "Medians over the satellites, unless pooled. * From the start of the prediction."
    return ["", *table([headings, *rows]), note] if rows else []


def _draw(
    prefix: Path, title: str, product: dict[str, Any], parts: dict[tuple[str, str], Differences]
) -> list[Path]:
    rows = {f"{system}, {part}": product[part][system] for part, system in parts}
    pictures = {
        "satellites": comparison_pictures.draw_satellites(rows, title),
        "times": comparison_pictures.draw_times(
            dict(zip(rows, parts.values(), strict=True)), title
        ),
    }
    if "predicted" in product:
        pictures["ages"] = comparison_pictures.draw_ages(product["predicted"], title)
    paths = [Path(f"{prefix}-{name}.png") for name in pictures]
    for path, data in zip(paths, pictures.values(), strict=True):
        replace_file(path, data)
    return paths
