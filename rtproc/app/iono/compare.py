"""`rtproc iono compare`."""

from dataclasses import dataclass, field
from itertools import combinations, groupby
from typing import Any

import numpy as np

from rtproc.app import network_job
from rtproc.app.console.tables import cell, table
from rtproc.app.iono.check import CheckConfiguration, save
from rtproc.batch.inputs import expanded
from rtproc.batch.ionosphere.check_pictures import draw_comparison
from rtproc.batch.ionosphere.compare import BiasDifferences, compare_biases
from rtproc.batch.ionosphere.compare_maps import Spread, difference_maps, klobuchar_maps, spreads
from rtproc.batch.ionosphere.product_files import ProductFile
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.time import DAY_NS, HOUR_NS, iso_text

_MOST_RECEIVERS = 20
_MODEL_MARGIN_NS = 3 * HOUR_NS
_QUIET_DAYS = 30


@dataclass
class _Found:
    lines: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=lambda: {"maps": [], "biases": []})
    maps: list[tuple[str, IonosphereMaps]] = field(default_factory=list)
    biases: list[tuple[str, BiasDifferences]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, first: ProductFile, second: ProductFile, excluded: frozenset[int]) -> None:
        names, title = (
            {"first": first.name, "second": second.name},
            f"{first.name} less {second.name}",
        )
        if first.biases and second.biases:
            results = compare_biases(first.biases, second.biases, excluded)
            self.warnings += _bias_warnings(first, second, results)
            self.lines += _bias_lines(title, results)
            self.summary["biases"] += [names | {"pairs": results}] if results else []
            self.biases += [(title, result) for result in results]
        if maps := _differences(first, second, self.warnings):
            regions, epochs = spreads(maps), int(np.isfinite(maps.delays_m).any(axis=(1, 2)).sum())
            self.lines += _map_lines(title, maps, epochs, regions)
            self.summary["maps"].append(names | {"epochs": epochs, **regions})
            self.maps.append((title, maps))


def compare(configuration: CheckConfiguration) -> None:
    if len(set(expanded(configuration.sources))) < 2:
        raise ConfigurationError("Give at least two different files to compare.")
    folder, found = network_job.begin_check(configuration), _Found()
    with network_job.telling(configuration, found.warnings):
        files = _comparable(configuration.read(found.warnings), found.warnings)
        for first, second in combinations(files, 2):
            found.add(first, second, configuration.excluded())
        if not found.lines:
            raise RtprocError(
                "No two sources can be compared. Give two maps of one day, a map and a navigation "
                "file, or two sets of biases that share a signal pair and two satellites."
            )
    network_job.report(configuration, found.lines[:-1], [])
    picture = draw_comparison(found.maps, found.biases)
    save(configuration, folder, "compare", picture, found.summary | {"warnings": found.warnings})


def _comparable(files: list[ProductFile], warnings: list[str]) -> list[ProductFile]:
    """A day's navigation files carry the same model, which counts once."""
    kept, models = [], set()
    for file in files:
        model = tuple(each.coefficients for each in file.klobuchar)
        if file.maps or file.biases or (model and model not in models):
            kept.append(file)
        elif not model:
            warnings.append(f"{file.name} holds no map, biases or Klobuchar model; it is left out.")
        models.add(model)
    return kept


def _differences(
    first: ProductFile, second: ProductFile, warnings: list[str]
) -> IonosphereMaps | None:
    like = first.maps or second.maps
    if like is None:
        return None
    own, other = (file.maps or _model_maps(file, like, warnings) for file in (first, second))
    if own is None or other is None:
        return None
    differences = difference_maps(own, other)
    if differences is None:
        warnings.append(
            f"The maps of {first.name} ({_span(own)}) and {second.name} ({_span(other)}) "
            "share no epoch or no place."
        )
    return differences


def _model_maps(
    file: ProductFile, like: IonosphereMaps, warnings: list[str]
) -> IonosphereMaps | None:
    if not file.klobuchar:
        return None
    times_ns = like.times_ns
    if len(file.ephemerides):
        start_ns, end_ns = np.percentile(file.ephemerides["orbit_time_ns"], (2, 98))
        outside_ns = np.maximum(start_ns - times_ns, times_ns - end_ns)
        covered = outside_ns <= _MODEL_MARGIN_NS
        if covered.any():
            times_ns = times_ns[covered]
        else:
            day = iso_text(int(start_ns + end_ns) // 2)[:10]
            warnings.append(
                f"The Klobuchar model of {file.name} is for {day}, and the map for {_span(like)}; "
                "give the navigation file of the map's day."
            )
    return klobuchar_maps(file.klobuchar, like, times_ns)


def _span(maps: IonosphereMaps) -> str:
    return " to ".join(iso_text(int(time_ns))[:16] for time_ns in maps.times_ns[[0, -1]])


def _map_lines(
    title: str, maps: IonosphereMaps, epochs: int, regions: dict[str, Spread]
) -> list[str]:
    rows = [
        [name, str(each.values), f"{each.mean_tecu:z.3f}", f"{each.standard_deviation_tecu:.3f}"]
        for name, each in regions.items()
    ]
    return [
        f"Maps: {title}",
        f"Common epochs: {epochs}, {_span(maps)}. Grid values, not weighted by area.",
        *table([["Region", "Values", "Mean, TECU", "Standard deviation, TECU"], *rows]),
        "",
    ]


def _bias_warnings(
    first: ProductFile, second: ProductFile, results: list[BiasDifferences]
) -> list[str]:
    both = f"The biases of {first.name} and {second.name}"
    if not results:
        return [f"{both} share no signal pair on two satellites."]
    if first.bias_span_ns and second.bias_span_ns:
        starts_ns, ends_ns = zip(first.bias_span_ns, second.bias_span_ns, strict=True)
        if (days := (max(starts_ns) - min(ends_ns)) // DAY_NS) > _QUIET_DAYS:
            return [f"{both} are {days} days apart; --exclude satellites whose vehicle changed."]
    return []


def _bias_lines(title: str, results: list[BiasDifferences]) -> list[str]:
    if not results:
        return []
    lines = [f"Biases, m: {title}", "Zero mean over the common satellites; receivers to match.", ""]
    for system, group in groupby(results, lambda result: result.system):
        own = list(group)
        lines += _by_name(system, {each.pair: each.satellites_m for each in own}, 64)
        lines += _by_name(
            "Receiver", {each.pair: each.receivers_m for each in own}, _MOST_RECEIVERS
        )
    rows = [
        [
            each.system,
            each.pair + " *" * each.derived,
            cell(each.datum_m),
            str(len(each.satellites_m)),
            cell(each.satellite_rms_m),
            str(len(each.receivers_m)),
            cell(each.receiver_mean_m),
            cell(each.receiver_rms_m),
        ]
        for each in results
    ]
    header = ["System", "Pair", "Datum", "Satellites", "RMS", "Receivers", "Mean", "RMS"]
    note = ["* Derived through other pairs."] if any(each.derived for each in results) else []
    return [*lines, *table([header, *rows], 2), *note, ""]


def _by_name(heading: str, columns: dict[str, dict[str, float]], most: int) -> list[str]:
    columns = {pair: values_m for pair, values_m in columns.items() if values_m}
    names = sorted({name for values_m in columns.values() for name in values_m})
    if not names:
        return []
    names.sort(key=lambda name: -max(abs(each.get(name, 0.0)) for each in columns.values()))
    rows = [
        [name, *(cell(each.get(name)) for each in columns.values())]
        for name in sorted(names[:most])
    ]
    note = f"These {most} of {len(names)} differ most; --out writes all into the summary."
    return [*table([[heading, *columns], *rows]), *[note] * (len(names) > most), ""]
