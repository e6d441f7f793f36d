"""The real products from which corrections and networks are made."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hwsim.earth import Array
from rtproc.formats.dating import TimeHints
from rtproc.formats.source import SourceDecoder
from rtproc.gnss import products, records
from rtproc.gnss.errors import RtprocError
from rtproc.streams.addresses import File
from rtproc.streams.bundles import list_files
from rtproc.streams.files import Recording


@dataclass
class Sources:
    ephemerides: list[Array] = field(default_factory=list)
    orbits: list[products.SatelliteSeries] = field(default_factory=list)
    clocks: list[products.SatelliteSeries] = field(default_factory=list)
    antennas: list[products.Antenna] = field(default_factory=list)
    biases: Array = field(default_factory=lambda: np.empty(0, products.CODE_BIAS))
    maps: list[products.IonosphereMaps] = field(default_factory=list)
    markers_m: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    poles: list[tuple[int, float, float]] = field(default_factory=list)

    def antenna(self, satellite: int, time_ns: int) -> products.Antenna | None:
        """That of the newest vehicle, by the orbits' own model if there is a choice."""
        model = self.orbits[0].antenna_model[:5]
        return max(
            (
                each
                for each in self.antennas
                if each.satellite == satellite
                and each.valid_from_ns <= time_ns <= each.valid_until_ns
            ),
            key=lambda each: (each.valid_from_ns // 10**15, each.model[:5] == model, each.model),
            default=None,
        )


def read_sources(paths: Iterable[Path], warn: Callable[[str], None]) -> Sources:
    sources = read_files(paths, warn)
    if not sources.ephemerides:
        raise RtprocError("There are no broadcast ephemerides; add the day's navigation files.")
    return sources


def read_files(paths: Iterable[Path], warn: Callable[[str], None]) -> Sources:
    sources = Sources()
    for path in map(str, paths):
        listing = list_files(path)
        for name, reason in listing.remarks:
            warn(f"{name} is left out. {reason}")
        for name in listing.files:
            _read_file(name, sources, warn)
    if not sources.orbits:
        raise RtprocError("There are no precise orbits; add the day's SP3 file.")
    _keep_one_centre(sources)
    return sources


def _read_file(name: str, sources: Sources, warn: Callable[[str], None]) -> None:
    recording = Recording(File(name))
    try:
        for _, found in recording.decoded(SourceDecoder(TimeHints())):
            for record in found:
                if isinstance(record, records.Event) and record.kind == "warning":
                    warn(f"{name}: {record.message}")
                _keep(sources, record)
    except RtprocError as error:
        raise RtprocError(f"{name}: {error}") from None


def _keep(sources: Sources, record: records.Record) -> None:
    match record:
        case records.Ephemerides():
            sources.ephemerides.append(record.rows)
        case products.SatelliteSeries():
            (sources.clocks if record.positions_m is None else sources.orbits).append(record)
        case products.Antennas():
            sources.antennas += record.antennas
        case products.CodeBiases():
            sources.biases = np.concatenate([sources.biases, record.rows])
        case products.IonosphereMaps():
            sources.maps.append(record)
        case products.StationCoordinates():
            sources.markers_m |= record.markers_m
        case products.PolarMotion():
            sources.poles += record.rows


def _keep_one_centre(sources: Sources) -> None:
    """Clocks hold only with the orbits that they were made with."""
    with_clocks = {each.agency for each in sources.clocks}
    best = max(sources.orbits, key=lambda each: (each.agency in with_clocks, len(each.satellites)))
    sources.orbits, sources.clocks = (
        sorted((each for each in files if each.agency == best.agency), key=lambda f: f.times_ns[0])
        for files in (sources.orbits, sources.clocks)
    )
