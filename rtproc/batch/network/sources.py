"""Sorts a job's files into stations and products, without reading the observations."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from rtproc.formats.dating import TimeHints
from rtproc.formats.rinex.header import label_of
from rtproc.formats.source import SourceDecoder
from rtproc.gnss import records
from rtproc.gnss.ephemeris import EPHEMERIS
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import SatelliteSeries, StationCoordinates
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, Vector
from rtproc.streams.addresses import File
from rtproc.streams.files import Recording

MAXIMUM_STATIONS = 2000
MAXIMUM_FILE_BYTES = 2**30
_EARTH_RADII_M = (6.34e6, 6.39e6)
_Kind = TypeVar("_Kind")


class ObservationFile(NamedTuple):
    path: str
    station: str
    first_ns: int
    header_position_m: Vector | None


class Skipped(NamedTuple):
    name: str
    """Of a file, a station or a satellite."""
    reason: str


@dataclass
class Sources:
    files: list[ObservationFile] = field(default_factory=list)
    products: list[records.Record] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    digests: set[str] = field(default_factory=set)
    """Of the files that hold no observations."""

    def of_kind(self, kind: type[_Kind]) -> list[_Kind]:
        return [record for record in self.products if isinstance(record, kind)]

    def orbits(self) -> list[SatelliteSeries]:
        found = (each for each in self.of_kind(SatelliteSeries) if each.positions_m is not None)
        return sorted(found, key=lambda each: (each.agency, each.times_ns[0], len(each.satellites)))

    def markers_m(self) -> dict[str, Vector]:
        found = self.of_kind(StationCoordinates)
        return {name: marker_m for each in found for name, marker_m in each.markers_m.items()}

    def place_only_station(self, marker_m: Vector) -> None:
        if len(names := self.stations()) > 1:
            raise ConfigurationError("--position is for one station; give the others' in SINEX.")
        self.products.append(StationCoordinates(0, dict.fromkeys(names, marker_m)))

    def complaints(self) -> list[str]:
        left_out = (f"Skipped {name}: {reason}" for name, reason in self.skipped)
        return [*(f"Warning: {text}" for text in self.warnings), *left_out]

    def ephemerides(self) -> Array:
        """Each once, whatever the order of the files."""
        tables = [each.rows for each in self.of_kind(records.Ephemerides)]
        table = np.frombuffer(b"".join(each.tobytes() for each in tables), EPHEMERIS)
        keys = ("satellite", "free_navigation", "orbit_time_ns", "issue")
        order = ("clock_bias_s", "x_m", "health", "sent_ns", *keys[::-1])
        table = table[np.lexsort([table[name] for name in order])]
        _, firsts = np.unique(np.column_stack([table[name] for name in keys]), True, axis=0)
        return table[firsts]

    def stations(self) -> dict[str, list[ObservationFile]]:
        found: dict[str, list[ObservationFile]] = {}
        for file in sorted(self.files, key=lambda file: (file.station, file.first_ns, file.path)):
            found.setdefault(file.station, []).append(file)
        if len(found) > MAXIMUM_STATIONS:
            raise RtprocError(f"These are {len(found)} stations; give {MAXIMUM_STATIONS} at most.")
        return found

    def usual_day_ns(self) -> int:
        """The day on which most stations' files start; of equals, one that has orbits."""
        starts = {(file.station, (file.first_ns + MINUTE_NS) // DAY_NS) for file in self.files}
        counts = Counter(day for _, day in starts)
        times_ns = [each.times_ns[len(each.times_ns) // 2] for each in self.orbits()]
        times_ns += [each.time_ns + HOUR_NS for each in self.of_kind(records.Ephemerides)]
        cover = Counter(int(time_ns) // DAY_NS for time_ns in times_ns)
        return max(counts, key=lambda day: (counts[day], cover[day], -day)) * DAY_NS


def glonass_channels(ephemerides: Array) -> dict[int, int]:
    """By a vote, since some receivers write a wrong one."""
    own = ephemerides[ephemerides["satellite"] // PER_SYSTEM == GLONASS]
    return dict(
        pair for pair, _ in Counter(own[["satellite", "channel"]].tolist()).most_common()[::-1]
    )


def gather(paths: Iterable[str], date_ns: int | None = None) -> Sources:
    """A folder stands for the files in it. A file that cannot be decoded is skipped."""
    sources, seen = Sources(), set()
    for path in expanded(paths):
        recording = Recording(File(path))
        if not recording.can_reread:
            raise RtprocError(f"{recording.name} is not a file; this job reads files only.")
        try:
            if (real := Path(path).resolve()) in seen:
                raise RtprocError("It is a duplicate: the same file is named twice.")
            seen.add(real)
            if recording.size > MAXIMUM_FILE_BYTES:
                raise RtprocError("It is larger than 1 GiB; compress it, or thin it to 30 s.")
            _sort(recording, TimeHints(stated_ns=date_ns), sources)
        except RtprocError as error:
            sources.skipped.append(Skipped(path, str(error)))
    return sources


def expanded(paths: Iterable[str]) -> Iterator[str]:
    for path in paths:
        if Path(path).is_dir():
            inside = sorted(Path(path).iterdir())
            yield from (str(each) for each in inside if each.is_file() and each.name[0] != ".")
        else:
            yield path


def _sort(recording: Recording, hints: TimeHints, sources: Sources) -> None:
    """RINEX observations are read to their first epoch; anything else to its end."""
    decoder, data = SourceDecoder(hints, keeps_text=True), b"start"
    marker, first_ns, position_m, digest = "", 0, None, hashlib.sha256()
    products: list[records.Record] = []
    while data and not (first_ns and decoder.rinex_version):
        digest.update(data := recording.read())
        for record in decoder.feed(data) if data else decoder.finish():
            match record:
                case records.Observations():
                    first_ns = first_ns or record.time_ns
                case records.StationFacts():
                    marker = marker or record.fields.get("marker", "")
                case records.RinexText(is_epoch=False):
                    position_m = position_m or _header_position_m(record.lines)
                case records.Event(kind="warning") if not decoder.rinex_version:
                    sources.warnings.append(f"{recording.name}: {record.message}")
                case _ if not decoder.rinex_version:
                    products.append(record)
    if first_ns:
        name = station_name(marker) or station_name(Path(recording.name).name[:4]) or "SITE"
        sources.files.append(ObservationFile(recording.name, name, first_ns, position_m))
    elif decoder.rinex_version or decoder.undated_observations:
        raise RtprocError("It has no whole epoch with a date.")
    else:
        sources.digests.add(digest.hexdigest())
    sources.products += products


def station_name(marker: str) -> str:
    """An IGS code's four letters, or the first nine letters and digits of another name."""
    marker = marker.strip().upper()
    if code := re.match(r"([A-Z0-9]{4})(\d\d[A-Z]{3}$| +\d{5}[MS]\d{3})", marker):
        return code[1]
    return "" if marker == "UNKNOWN" else re.sub("[^A-Z0-9]", "", marker)[:9]


def _header_position_m(lines: list[bytes]) -> Vector | None:
    for line in (each.decode("latin-1") for each in lines):
        if label_of(line) == "APPROX POSITION XYZ":
            try:
                x_m, y_m, z_m = (float(line[at : at + 14]) for at in (0, 14, 28))
            except ValueError:
                return None
            if _EARTH_RADII_M[0] < np.linalg.norm((x_m, y_m, z_m)) < _EARTH_RADII_M[1]:
                return x_m, y_m, z_m
    return None
