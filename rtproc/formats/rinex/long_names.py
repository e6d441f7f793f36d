"""RINEX's long file names, such as `ESBC00DNK_R_20201770000_01D_30S_MO.rnx`."""

import itertools
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from rtproc.formats.rinex.header_writer import UNKNOWN_MARKER
from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, from_datetime, to_datetime

UNKNOWN_STATION = "UNKN00XXX"
FROM_RECEIVER, FROM_STREAM = "R", "S"
ENDINGS = (".rnx", ".crx", ".rnx.gz", ".crx.gz")
_STATION = r"[A-Z0-9]{4}\d\d[A-Z]{3}"
_NAME = re.compile(
    rf"({_STATION})_([RSU])_(\d{{11}})_01([DH])(?:_(\d\d[CZSMHDU]))?_M([ON])\.(?:rnx|crx)(?:\.gz)?"
)
_SOURCE_NAME = re.compile(rf"(?:.*[/\\])?({_STATION})(?:_([RSU])_)?[^/\\]*", re.DOTALL)
_UNITS_NS = {"D": DAY_NS, "H": HOUR_NS, "M": MINUTE_NS, "S": SECOND_NS}


class LongName(NamedTuple):
    station: str
    source: str
    start_ns: int
    period_ns: int
    interval: str
    """Such as `30S`. A navigation file has none."""

    @classmethod
    def of(cls, file_name: str) -> "LongName | None":
        """None unless it is a name that rtproc could have given."""
        if not (parts := _NAME.fullmatch(file_name)) or bool(parts[5]) != (parts[6] == "O"):
            return None
        try:
            start_ns = from_datetime(datetime.strptime(parts[3], "%Y%j%H%M"))
        except ValueError:
            return None
        return cls(parts[1], parts[2], start_ns, _UNITS_NS[parts[4]], parts[5] or "")

    @property
    def period(self) -> int:
        return self.start_ns // self.period_ns

    def stems(self) -> Iterator[str]:
        """Without their ending: with the start of its period, and then with each later minute."""
        span = "01D" if self.period_ns == DAY_NS else "01H"
        kind = f"{self.interval}_MO" if self.interval else "MN"
        later_ns = itertools.count(self.start_ns, MINUTE_NS)
        for start_ns in itertools.chain([self.period * self.period_ns], later_ns):
            yield f"{self.station}_{self.source}_{to_datetime(start_ns):%Y%j%H%M}_{span}_{kind}"


def station_and_source(marker: str, source_names: Iterable[str]) -> tuple[str, str]:
    """The nine letters for a marker, and the letter for the kind of source if a name has one.

    A marker of another length may be completed by the name of a source file or of a mount point.
    """
    letters = re.sub(r"[^A-Z0-9]", "", marker.upper()) if marker != UNKNOWN_MARKER else ""
    is_whole = bool(re.fullmatch(_STATION, letters))
    # A number is an RTCM station's id, which says nothing against any name.
    start = letters if is_whole else "" if letters.isdecimal() else letters[:4]
    for parts in filter(None, map(_SOURCE_NAME.fullmatch, source_names)):
        if parts[1].startswith(start):
            return parts[1], parts[2] or ""
    if not letters:
        return UNKNOWN_STATION, ""
    return letters if is_whole else letters[:4].ljust(4, "X") + "00XXX", ""


def interval_code(interval_ns: int | None) -> str:
    if interval_ns and interval_ns < SECOND_NS:
        rate_hz = round(SECOND_NS / interval_ns)
        return f"{rate_hz:02d}Z" if rate_hz < 100 else f"{min(rate_hz // 100, 99):02d}C"
    for unit, unit_ns in _UNITS_NS.items():
        if interval_ns and interval_ns % unit_ns == 0 and interval_ns < 100 * unit_ns:
            return f"{interval_ns // unit_ns:02d}{unit}"
    return "00U"
