"""What a RINEX file's standard name says, and which files a span of time needs."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS, from_datetime

NAVIGATION_LEAD_NS = 2 * HOUR_NS
"""An ephemeris that serves a span's first epoch was heard up to this long before."""
_PACKED = r"(?:\.gz|\.Z)?"
_LONG = re.compile(
    r"([A-Z0-9]{4})\d\d[A-Z]{3}_[RSU]_(\d{11})_(\d\d)([MHD])(?:_(\d\d[A-Z]))?_([A-Z][ON])"
    rf"\.(?:rnx|crx){_PACKED}",
    re.ASCII | re.IGNORECASE,
)
_SHORT = re.compile(
    rf"([A-Z0-9]{{4}})(\d{{3}})([A-X0])\.(\d\d)([ODNGLP]){_PACKED}", re.ASCII | re.IGNORECASE
)
_UNITS_NS = {"M": MINUTE_NS, "H": HOUR_NS, "D": DAY_NS}
_MERGED_SITES = frozenset({"BRDC", "BRDM", "HOUR", "AUTO"})
_WHOLE_SHARE = 0.75


class RinexName(NamedTuple):
    text: str
    site: str
    content: str
    """As in a long name: MO, GN, RN and so on."""
    start_ns: int
    end_ns: int
    is_usual: bool
    """A long name, and no rate but 30 s. Of files that hold the same, such a one is taken."""

    @property
    def is_navigation(self) -> bool:
        return self.content.endswith("N")

    @property
    def subject(self) -> tuple[str, str, int, int]:
        return self.site, self.content, self.start_ns, self.end_ns


def parse_name(text: str) -> RinexName | None:
    """None for any other name, so what passes is safe as a name in a folder."""
    try:
        if match := _LONG.fullmatch(text):
            site, stamp, count, unit, rate, content = map(str.upper, match.groups("30S"))
            start_ns = from_datetime(datetime.strptime(stamp, "%Y%j%H%M"))
            end_ns = start_ns + int(count) * _UNITS_NS[unit]
            return RinexName(text, site, content, start_ns, end_ns, rate == "30S")
        if match := _SHORT.fullmatch(text):
            site, day, session, year, kind = map(str.upper, match.groups())
            start_ns = from_datetime(datetime.strptime(year + day, "%y%j"))
            start_ns += max(ord(session) - ord("A"), 0) * HOUR_NS
            end_ns = start_ns + (DAY_NS if session == "0" else HOUR_NS)
            content = {"N": "GN", "G": "RN", "L": "EN", "P": "MN"}.get(kind, "MO")
            return RinexName(text, site, content, start_ns, end_ns, False)
    except ValueError:
        pass
    return None


@dataclass(frozen=True)
class Wanted:
    start_ns: int
    end_ns: int
    sites: frozenset[str] = frozenset()
    """Empty for all."""

    def covers(self, name: RinexName) -> bool:
        start_ns = self.start_ns - name.is_navigation * NAVIGATION_LEAD_NS
        is_merged = name.is_navigation and name.site in _MERGED_SITES
        is_chosen = not self.sites or name.site in self.sites or is_merged
        return is_chosen and name.start_ns < self.end_ns and name.end_ns > start_ns

    def choose(self, names: Iterable[RinexName]) -> list[RinexName]:
        """One file for each subject."""
        ranked = sorted(filter(self.covers, names), key=lambda name: (name.is_usual, name.text))
        return sorted({name.subject: name for name in ranked}.values())

    def whole_sites(self, names: Iterable[RinexName]) -> set[str]:
        """Those whose last file has come, and most of the others."""
        quarters: dict[str, set[int]] = {}
        step_ns = 15 * MINUTE_NS
        for name in (each for each in names if not each.is_navigation):
            span = max(name.start_ns, self.start_ns), min(name.end_ns, self.end_ns)
            quarters.setdefault(name.site, set()).update(range(*span, step_ns))
        least = _WHOLE_SHARE * (self.end_ns - self.start_ns) / step_ns
        last_ns = self.end_ns - step_ns
        return {site for site, held in quarters.items() if last_ns in held and len(held) >= least}


def files_under(folder: Path) -> Iterator[tuple[RinexName, Path]]:
    """At any depth, but not in hidden folders."""
    for place, folders, files in os.walk(folder):
        folders[:] = sorted(each for each in folders if not each.startswith("."))
        for name in filter(None, map(parse_name, files)):
            yield name, Path(place, name.text)
