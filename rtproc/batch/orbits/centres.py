"""Reads orbit, clock and navigation files, and sorts them by who made them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rtproc.batch.inputs import Skipped, each_file, of_kind
from rtproc.batch.network.sources import distinct_ephemerides
from rtproc.batch.orbits import tables
from rtproc.batch.orbits.broadcast_product import Broadcast
from rtproc.gnss import records
from rtproc.gnss.products import Antennas, SatelliteSeries
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.time import iso_text
from rtproc.numerics.arrays import Array
from rtproc.orbits.series import joined


@dataclass
class Centre:
    """One product, in as many files as it comes in."""

    name: str
    paths: list[str] = field(default_factory=list)
    orbits: list[SatelliteSeries] = field(default_factory=list)
    clocks: list[SatelliteSeries] = field(default_factory=list)

    @property
    def files(self) -> list[SatelliteSeries]:
        return self.orbits + self.clocks

    def whole(self) -> SatelliteSeries:
        """Its orbits with the clocks of its clock files, where it has both."""
        return self.with_clocks(joined(self.orbits)) if self.orbits else joined(self.clocks)

    def with_clocks(self, orbits: SatelliteSeries) -> SatelliteSeries:
        """At an epoch, all of a system's clocks come from one file, since the datums may differ."""
        if not self.clocks:
            return orbits
        clocks_m = tables.picked(joined(self.clocks), orbits.times_ns, orbits.satellites).clocks_m
        for _, columns in tables.systems_of(orbits.satellites):
            lacking = np.ix_(np.isnan(clocks_m[:, columns]).all(1), columns)
            clocks_m[lacking] = orbits.clocks_m[lacking]
        return replace(orbits, clocks_m=clocks_m)

    def file_names(self) -> str:
        return Path(self.paths[0]).name + f" and {len(self.paths) - 1} more" * (len(self.paths) > 1)

    def span_text(self) -> str:
        times_ns = np.concatenate([each.times_ns for each in self.files])
        return span_text(self.name, times_ns.min(), times_ns.max())


def span_text(name: str, first_ns: int, last_ns: int) -> str:
    return f"{name} covers {iso_text(int(first_ns))[:16]} to {iso_text(int(last_ns))[:16]}"


@dataclass
class Products:
    centres: list[Centre]
    broadcast: Broadcast | None


Contents = dict[str, list[records.Record]]
"""By path."""
_Useful = SatelliteSeries | records.Ephemerides | Antennas


def read_files(paths: Iterable[str], warnings: list[str], date_ns: int | None = None) -> Contents:
    """A folder stands for the files in it. Those of no use here are named and left out."""
    contents, skipped = {}, list[Skipped]()
    for file in each_file(paths, skipped, date_ns):
        if found := [each for each in file.records if isinstance(each, _Useful)]:
            contents[file.path] = list[records.Record](found)
            warnings += file.warnings
        else:
            skipped.append(Skipped(file.path, "It holds no orbits, clocks or antennas."))
    warnings += map(str, skipped)
    return contents


def within(contents: Contents, span_ns: tuple[int, int]) -> Contents:
    """With each table cut to the span; one that lies outside is dropped."""
    kept: Contents = {path: [] for path in contents}
    for path, found in contents.items():
        for each in found:
            if not isinstance(each, SatelliteSeries):
                kept[path].append(each)
            elif (rows := (span_ns[0] <= each.times_ns) & (each.times_ns < span_ns[1])).any():
                kept[path].append(tables.picked(each, each.times_ns[rows], each.satellites))
    return kept


def is_one_product(contents: Contents, systems: Sequence[int]) -> bool:
    found = sort_products(contents, systems, [])
    return len(found.centres) + bool(found.broadcast) == 1


def sort_products(contents: Contents, systems: Sequence[int], warnings: list[str]) -> Products:
    """Files of one agency are one product, unless they tell of the same satellites and times."""
    files = [
        (path, each)
        for path, found in contents.items()
        for each in found
        if isinstance(each, SatelliteSeries)
    ]
    centres: list[Centre] = []
    for path, series in sorted(files, key=lambda file: file[1].positions_m is None):
        satellites = series.satellites[np.isin(series.satellites // PER_SYSTEM, systems)]
        if not len(satellites):
            warnings.append(f"{path} has no satellite of the chosen systems; it is left out.")
            continue
        own = tables.picked(series, series.times_ns, satellites)
        if not (centre := next((each for each in centres if _continues(each, own)), None)):
            centres.append(centre := Centre(own.agency))
        centre.paths.append(path)
        (centre.clocks if own.positions_m is None else centre.orbits).append(own)
    _tell_apart(centres)
    everything = [each for found in contents.values() for each in found]
    ephemerides = distinct_ephemerides(everything)
    ephemerides = ephemerides[np.isin(ephemerides["satellite"] // PER_SYSTEM, systems)]
    antennas = [antenna for each in of_kind(everything, Antennas) for antenna in each.antennas]
    return Products(centres, Broadcast(ephemerides, antennas) if len(ephemerides) else None)


def _tell_apart(centres: list[Centre]) -> None:
    """Each goes by its agency, or where that does not tell, by its file's name or path."""
    for rename in (Centre.file_names, lambda centre: centre.paths[0]):
        names = [each.name for each in centres]
        for centre in centres:
            if not centre.name or names.count(centre.name) > 1:
                centre.name = rename(centre)


def _predicts(series: SatelliteSeries) -> bool:
    return series.predicted is not None and bool(series.predicted.any())


def _continues(centre: Centre, series: SatelliteSeries) -> bool:
    if centre.files[0].agency != series.agency:
        return False
    if series.positions_m is None:
        return not any(_overlap(each, series) for each in centre.clocks)
    if _predicts(series):  # Successive ultra-rapid files always overlap.
        return _predicts(centre.orbits[0])
    return not any(_predicts(each) or _overlap(each, series) for each in centre.orbits)


def _overlap(first: SatelliteSeries, second: SatelliteSeries) -> bool:
    """By more than half of the shorter: a shared midnight or a margin of hours is none."""
    starts_ns, ends_ns = (np.array([first.times_ns[at], second.times_ns[at]]) for at in (0, -1))
    shared = 2 * (ends_ns.min() - starts_ns.max()) > (ends_ns - starts_ns).min()
    return bool(shared and np.isin(first.satellites, second.satellites).any())


def convention_warnings(centres: list[Centre]) -> list[str]:
    """IGS14, IGb14 and ITRF2014 count as one frame, and a model's weekly releases as one model."""
    found = []
    for label, what, effect in (
        ("frame", "frames", "The Helmert transformation takes up the difference."),
        ("antenna_model", "antenna models", "Each satellite's clock may have an offset."),
    ):
        stated = dict.fromkeys(
            (centre.name, text, year[1])
            for centre in centres
            for text in (getattr(each, label) for each in centre.orbits)
            if (year := re.match(r"\D+(?:19|20(?=\d\d))?(\d\d)", text))
        )
        if len({year for _, _, year in stated}) > 1:
            listed = ", ".join(f"{name} {text}" for name, text, _ in stated)
            found.append(f"The files state different {what}: {listed}. {effect}")
    return found


def all_satellites(files: Iterable[SatelliteSeries]) -> Array:
    return np.unique(np.concatenate([each.satellites for each in files]))
