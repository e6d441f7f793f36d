"""The stations that one configuration describes, and the check of them that starts nothing."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from rtproc.app import configuration as configurations
from rtproc.app.configuration import Configuration
from rtproc.gnss.errors import ConfigurationError
from rtproc.streams import addresses
from rtproc.streams.addresses import NAME, parse_publication, parse_source, secret

MOST_STATIONS = 2000


@dataclass(frozen=True)
class Site:
    common: Configuration
    """Its sources are shared, if there are named stations."""
    stations: dict[str, Configuration]
    """Without a table of stations there is one, with an empty name."""

    @property
    def is_single(self) -> bool:
        return "" in self.stations


def load_site(path: str | None, options: dict[str, Any]) -> Site:
    values = configurations.read(path)
    tables, given = values.pop("stations", None), configurations.given(options)
    common = configurations.convert(Configuration, configurations.joined(values, given), path)
    if tables is None:
        return Site(common, {"": common})
    if not (isinstance(tables, dict) and 0 < len(tables) <= MOST_STATIONS):
        raise ConfigurationError(
            f"Describe 1 to {MOST_STATIONS} stations, each under [stations.NAME]."
        )
    if len({name.lower() for name in tables}) < len(tables):
        raise ConfigurationError("Two stations' names differ only in case; rename one.")
    stations = {}
    for name, table in tables.items():
        if not (NAME.fullmatch(name) and isinstance(table, dict)):
            raise ConfigurationError(
                f"{name[:40]!r} cannot be a station; write [stations.NAME], with letters, digits, "
                "_, - and . for a name."
            )
        with _blamed_on(name):
            stations[name] = _station(name, values, table, given, common)
    _refuse_clashes(stations)
    return Site(common, stations)


@contextlib.contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except ConfigurationError as error:
        raise ConfigurationError(f"Station {name}: {error}") from None


def _station(
    name: str,
    values: dict[str, Any],
    table: dict[str, Any],
    given: dict[str, Any],
    common: Configuration,
) -> Configuration:
    """Sources and targets add to the common ones; other keys replace them."""
    table, lists = configurations.with_plain_keys(table), {"sources": (), "publish": ()}
    given = {key: value for key, value in given.items() if key not in (*lists, "out")}
    if "base" in table:  # The common position is another base's.
        table = {"base_position": None} | table
    layers = configurations.joined(values, lists, table, given)
    own = configurations.convert(Configuration, layers, "It")
    if not own.sources:
        raise ConfigurationError("It has no sources of its own; name its receiver.")
    inherited = None if common.out is None else str(Path(common.out, name))
    return msgspec.structs.replace(
        own,
        sources=own.sources + common.sources,
        publish=tuple(wish.replace("{name}", name) for wish in common.publish + own.publish),
        out=own.out if "out" in table else inherited,
    )


def _refuse_clashes(stations: dict[str, Configuration]) -> None:
    claims: Counter[str] = Counter()
    for name, station in stations.items():
        with _blamed_on(name):
            targets = {parse_publication(wish)[1] for wish in station.publish}
        claims.update({str(each) for each in targets if not isinstance(each, addresses.Mqtt)})
        claims.update([os.path.realpath(station.out)] if station.out else [])
    for claim, count in claims.most_common(1):
        if count > 1:
            raise ConfigurationError(
                f"Several stations write to {claim}; put {{name}} in it, or give each its own."
            )


def fingerprint(station: Configuration) -> object:
    """It changes with the passwords and files that the configuration points to, too."""
    stamps = []
    for name in (station.calibration, station.tls_certificate, station.tls_key, station.ca_file):
        with contextlib.suppress(OSError):
            stamps.append(name and Path(name).stat().st_mtime_ns)
    passwords = (
        station.ntrip_password,
        *(login.partition(":")[2] for login in station.caster_login),
    )
    sources = map(parse_source, station.sources + station.base)
    places = (*sources, *map(parse_publication, station.publish))
    return station, stamps, places, [*map(secret, passwords)]
