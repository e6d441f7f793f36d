"""An archive's addresses, with fields for the station and the hour."""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.time import DAY_NS, HOUR_NS, to_datetime
from rtproc.streams.hourly.names import parse_name

_FIELD = re.compile(r"\{([^{}]*)\}")
_SAMPLE_NS = 2000 * 7 * DAY_NS


def _fields(station: str, time_ns: int) -> dict[str, str]:
    moment = to_datetime(time_ns)
    return {
        "station": station,
        "site": station[:4].lower(),
        "year": f"{moment:%Y}",
        "yy": f"{moment:%y}",
        "doy": f"{moment:%j}",
        "hour": f"{moment:%H}",
        "letter": chr(ord("a") + moment.hour),
        "week": f"{time_ns // (7 * DAY_NS):04}",
    }


@dataclass(frozen=True)
class Template:
    """Of a file, or of a directory listing if it ends in a slash."""

    text: str
    stations: tuple[str, ...]

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.text)
            is_sound = parts.scheme == "https" and parts.hostname and parts.port != 0
        except ValueError:
            is_sound = False
        if "@" in self.text.partition("://")[2].partition("/")[0]:
            raise ConfigurationError("An archive's address holds a login; give it with --login.")
        if not is_sound or re.search(r"[\s?#]", self.text) or "{" in parts.netloc:
            raise ConfigurationError(
                "An archive's address must be https://host/path, without a query or spaces."
            )
        known, used = _fields("", _SAMPLE_NS), set(_FIELD.findall(self.text))
        if unknown := sorted(used - known.keys()):
            raise ConfigurationError(
                f"{self.text} has the unknown field {{{unknown[0]}}}; use {', '.join(known)}."
            )
        if used & {"station", "site"} and not self.stations:
            raise ConfigurationError(f"{self.text} needs stations; list them with --names.")
        for address in self.addresses(_SAMPLE_NS, _SAMPLE_NS + HOUR_NS):
            if not (address.endswith("/") or parse_name(address.rpartition("/")[2])):
                raise ConfigurationError(
                    f"{address} is no standard RINEX name; check the fields and --names, or "
                    "end the address with / to read a directory listing."
                )

    def addresses(self, start_ns: int, end_ns: int) -> dict[str, int]:
        """Each with the end of the last hour that it stands for."""
        return {
            self._filled(_fields(station, hour_ns)): hour_ns + HOUR_NS
            for hour_ns in range(start_ns, end_ns, HOUR_NS)
            for station in self.stations or ("",)
        }

    def _filled(self, fields: dict[str, str]) -> str:
        return _FIELD.sub(lambda match: fields[match[1]], self.text)
