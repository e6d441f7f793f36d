"""The keys of `rtproc orbit cycle`, and their checks."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

from rtproc.app import configuration as configurations
from rtproc.app.network_job import NetworkConfiguration
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.time import HOUR_NS, from_datetime
from rtproc.streams.addresses import secret
from rtproc.streams.documents import user_path
from rtproc.streams.hourly.https import ArchiveAccess
from rtproc.streams.hourly.templates import Template
from rtproc.streams.ntrip import NtripOptions

STEP_NS = 6 * HOUR_NS
_USUAL_STATIONS = 50
_RANGES = {
    "stations": (1, 2000),
    "least_stations": (1, 2000),
    "wait_minutes": (0, 300),
    "limit_minutes": (0.001, 10_000),
    "poll": (0.01, 3600),
    "retries": (0, 8),
    "largest_mb": (0.001, 1000),
}
_WINDOW = "window must be a GPS time at 00, 06, 12 or 18 h, such as 2016-01-05T18:00."


class CycleConfiguration(
    NetworkConfiguration, frozen=True, kw_only=True, forbid_unknown_fields=True
):
    systems: tuple[str, ...] = ("G", "R")
    window: datetime | None = None
    names: tuple[str, ...] = ()
    stations: int | None = None
    least_stations: int = 4
    wait_minutes: float = 90.0
    limit_minutes: float = 240.0
    poll: float = 60.0
    login: str = ""
    retries: int = 2
    largest_mb: float = 50.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise ConfigurationError(f"{name} must be from {low} to {high}.")
        if (window := self.window) and (
            window.tzinfo or not 1981 <= window.year < 2200 or from_datetime(window) % STEP_NS
        ):
            raise ConfigurationError(_WINDOW)
        if self.start or self.end or self.date or self.hours:
            raise ConfigurationError("The cycle sets its own spans; name the first with window.")
        for name in self.names:
            if not re.fullmatch(r"[A-Za-z0-9]{4}([0-9]{2}[A-Za-z]{3})?", name):
                raise ConfigurationError(f"{name[:40]!r} is no station such as WTZR or WTZR00DEU.")
        if self.login and ":" not in self.login:
            raise ConfigurationError("login takes USER:PASSWORD.")

    def sites(self) -> frozenset[str]:
        return frozenset(name[:4].upper() for name in self.names)

    def enough_stations(self) -> int:
        return max(self.stations or len(self.sites()) or _USUAL_STATIONS, self.least_stations)

    def sorted_sources(self) -> tuple[list[Path], list[Path], list[Template]]:
        """Folders to collect from, files for every estimate, and archives."""
        templates = [Template(each, self.names) for each in self.sources if "://" in each]
        paths = [user_path(each) for each in self.sources if "://" not in each]
        folders = [path for path in paths if path.is_dir()]
        for path in paths:
            if not (path in folders or path.is_file()):
                raise ConfigurationError(f"{path} is neither a file nor a folder; check its name.")
        if not (folders or templates):
            raise ConfigurationError(
                "Nothing supplies hourly files; name a folder or an https:// address."
            )
        return folders, [path for path in paths if path not in folders], templates

    def access(self) -> ArchiveAccess:
        user, colon, password = self.login.partition(":")
        return ArchiveAccess(
            tls=NtripOptions(ca_file=self.ca_file).tls_context(),
            login=user + colon + secret(password),
            timeout_s=self.timeout or 30.0,
            retries=self.retries,
            largest_bytes=round(self.largest_mb * 1e6),
        )


def load_cycle(path: str | None, options: dict[str, Any]) -> CycleConfiguration:
    values = configurations.read(path) | configurations.given(options)
    if "window" in values:
        try:
            values["window"] = datetime.fromisoformat(str(values["window"]).strip())
        except ValueError:
            raise ConfigurationError(_WINDOW) from None
    return configurations.convert(CycleConfiguration, values, path)
