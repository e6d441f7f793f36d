"""The records of a navigation file as text, in the form of RINEX 4, whatever their source."""

from collections.abc import Iterable
from dataclasses import dataclass

from rtproc.gnss.ephemeris import ON_AIR_BEFORE_NS, VALID_AFTER_NS
from rtproc.gnss.satellites import SYSTEM_LETTERS
from rtproc.gnss.time import MINUTE_NS, to_datetime

INDENT, NUMBER_WIDTH = 4, 19
UNKNOWN_DELAY_S, UNKNOWN_TIME_S, UNKNOWN_GLONASS_ACCURACY = 0.999999999999e9, 0.9999e9, 15
"""The marks that RINEX prescribes."""
VERSION_3_MESSAGES = frozenset({"LNAV", "FDMA", "INAV", "FNAV", "D1", "D2", "SBAS"})
"""Ephemerides of any other message need RINEX 4."""
PARAMETER_MESSAGES = {
    "G": "LNAV",
    "R": "FDMA",
    "E": "IFNV",
    "C": "D1D2",
    "J": "LNAV",
    "S": "SBAS",
    "I": "LNAV",
}
"""By system: the legacy message that carries its ionosphere and time terms."""
_GEOSTATIONARY_INCLINATION_RAD = 0.5
"""BeiDou's geostationary orbits are broadcast with some 5 degrees, and all others with 55."""
_SBAS_LIFE_NS = 10 * MINUTE_NS


@dataclass(frozen=True, slots=True)
class NavigationEntry:
    kind: str
    """EPH, ION, STO or EOP."""
    satellite: str
    """Three columns. An entry that is no ephemeris may have the system's letter alone."""
    message: str
    time_ns: int
    """The date in its first line, on its system's own scale."""
    lines: tuple[str, ...]

    @property
    def title(self) -> str:
        return f"> {self.kind} {self.satellite} {self.message}"

    @property
    def subject(self) -> tuple[str, ...]:
        """What a later entry must share with it to replace it."""
        if self.kind == "EPH":
            return (self.title,)
        return self.kind, self.satellite[0], self.message, self.field(0, 1) * (self.kind == "STO")

    @property
    def identity(self) -> tuple[str, ...]:
        """What stays the same each time that a satellite repeats it."""
        if self.kind != "EPH":
            first_line = self.lines[0][INDENT + NUMBER_WIDTH :]
            later = self.lines[1:] if self.kind == "ION" else (self.field(1, 1), self.field(1, 2))
            return (*self.subject, first_line, *later)
        if self.satellite[0] in "RS":
            return self.title, self.field(0, 0), self.field(1, 3)  # Time and health.
        iode, orbit_time, health = self.field(1, 0), self.field(3, 0), self.field(6, 1)
        return self.title, self.field(0, 0), iode, orbit_time, health

    @property
    def on_air_ns(self) -> int:
        system = SYSTEM_LETTERS.index(self.satellite[0])
        return self.time_ns - (int(ON_AIR_BEFORE_NS[system]) if self.kind == "EPH" else 0)

    def holds_at(self, time_ns: int) -> bool:
        life_ns = int(VALID_AFTER_NS[SYSTEM_LETTERS.index(self.satellite[0])]) or _SBAS_LIFE_NS
        return self.kind != "EPH" or time_ns <= self.time_ns + life_ns

    def field(self, line: int, place: int) -> str:
        start = INDENT + NUMBER_WIDTH * place
        return self.lines[line][start : start + NUMBER_WIDTH] if line < len(self.lines) else ""

    def number(self, line: int, place: int) -> float:
        return fortran_number(self.field(line, place))

    def text(self, version: float) -> str:
        """Empty where the version has no such record."""
        if version >= 4:
            return "\n".join([self.title, *self.lines, ""])
        is_legacy = self.kind == "EPH" and self.message in VERSION_3_MESSAGES
        return "\n".join([*self.lines, ""]) if is_legacy else ""


def new_entry(
    kind: str,
    satellite: str,
    message: str,
    time_ns: int,
    rows: Iterable[Iterable[float | str | None]],
) -> NavigationEntry:
    """`rows` has the values of each line; those of the first follow the date. None is a blank."""
    first, *others = ("".join(map(_field_text, row)) for row in rows)
    start = f"{satellite if kind == 'EPH' else '':3} {date_text(time_ns)}"
    lines = (start + first, *(" " * INDENT + line for line in others))
    return NavigationEntry(kind, satellite, message, time_ns, tuple(map(str.rstrip, lines)))


def date_text(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y %m %d %H %M %S}"


def beidou_message(inclination_rad: float) -> str:
    return "D2" if abs(inclination_rad) < _GEOSTATIONARY_INCLINATION_RAD else "D1"


def fortran_number(text: str) -> float:
    """Zero for a blank. Raises ValueError for any other text that is no number."""
    return float(text.upper().replace("D", "E").strip() or 0.0)


def _field_text(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return f" {value or '':{NUMBER_WIDTH - 1}}"
    return f"{value + 0.0:{NUMBER_WIDTH}.12E}"  # Adding zero drops the sign of minus zero.
