"""Splits a navigation file of any version into its header and its records, and keeps their text."""

import re
from dataclasses import dataclass, field
from datetime import datetime

from rtproc.formats.rinex.header import header_record, read_version, version_2_letter
from rtproc.formats.rinex.header_lines import HeaderRecord
from rtproc.formats.rinex.navigation_entries import (
    INDENT,
    NUMBER_WIDTH,
    UNKNOWN_DELAY_S,
    UNKNOWN_GLONASS_ACCURACY,
    NavigationEntry,
    beidou_message,
    date_text,
    fortran_number,
)
from rtproc.formats.rinex.navigation_header import modern_record
from rtproc.gnss.time import LAST_WEEK, SECOND_NS, WEEK_NS, from_datetime

_TITLE = re.compile(r"> ([A-Z]{3}) ([GRECJSI][ \d]{2}) ([ -~]+)")
_SATELLITE = re.compile(r"([GRECJSI]?)( \d|\d\d) ")
_LEGACY_MESSAGES = {"G": "LNAV", "R": "FDMA", "J": "LNAV", "S": "SBAS", "I": "LNAV"}
_FNAV_SOURCE = 2
_UNKNOWN_GLONASS_LINE = f"{'':23}{UNKNOWN_DELAY_S:19.12E}{UNKNOWN_GLONASS_ACCURACY:19.12E}"
"""RINEX 3.05 added this line to the record."""


@dataclass
class NavigationText:
    version: float
    header: list[HeaderRecord] = field(default_factory=list)
    """As RINEX 3 has them."""
    entries: list[NavigationEntry] = field(default_factory=list)
    """Without those that are damaged."""


def read_navigation(text: str) -> NavigationText:
    lines = iter(line.rstrip() for line in text.lstrip("\r\n").split("\n"))
    first_line = next(lines)
    file = NavigationText(read_version(first_line))
    for line in lines:
        if (record := header_record(line))[0] == "END OF HEADER":
            break
        file.header += [modern_record(record)] if record[0] else []
    old_letter = version_2_letter(first_line) if file.version < 3 else ""
    groups: list[list[str]] = []
    for line in lines:
        starts = line.startswith(">") if file.version >= 4 else line[:2].strip()
        if starts:
            groups.append([line])
        elif groups and (line or file.version >= 4):
            groups[-1].append(line)
    for group in groups:
        try:
            entry = _titled(group) if file.version >= 4 else _untitled(group, old_letter)
            file.entries.append(_checked(entry))
        except (ValueError, IndexError, OverflowError):
            continue  # The reader that decodes the file tells of its damage.
    return file


def _titled(group: list[str]) -> NavigationEntry:
    title, *lines = "\n".join(group).rstrip().split("\n")
    if not (parts := _TITLE.fullmatch(title.upper())):
        raise ValueError("no title")
    time_ns = _time_ns(lines[0][INDENT : INDENT + NUMBER_WIDTH])
    return NavigationEntry(parts[1], parts[2], parts[3], time_ns, tuple(lines))


def _untitled(lines: list[str], old_letter: str) -> NavigationEntry:
    """RINEX 2 mostly has no letter before the number, and is then indented by one column less."""
    if not (name := _SATELLITE.match(lines[0].upper())) or not (letter := name[1] or old_letter):
        raise ValueError("no satellite")
    if not name[1]:
        lines = [" " + line for line in lines]
    satellite, first_value = f"{letter}{int(name[2]):02d}", INDENT + NUMBER_WIDTH
    time_ns = _time_ns(lines[0][3:first_value])
    lines[0] = f"{satellite} {date_text(time_ns)}{lines[0][first_value:]}"
    lines += [_UNKNOWN_GLONASS_LINE] if letter == "R" and len(lines) == 4 else []
    entry = NavigationEntry("EPH", satellite, "", time_ns, tuple(lines))
    if letter == "E":
        message = "FNAV" if int(entry.number(5, 1)) & _FNAV_SOURCE else "INAV"
    else:
        message = _LEGACY_MESSAGES.get(letter) or beidou_message(entry.number(4, 0))
    return NavigationEntry("EPH", satellite, message, time_ns, entry.lines)


def _time_ns(text: str) -> int:
    *calendar, seconds = text.split()
    year, month, day, hour, minute = map(int, calendar)
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    minute_ns = from_datetime(datetime(year, month, day, hour, minute))
    time_ns = minute_ns + round(float(seconds)) * SECOND_NS
    if not 0 <= time_ns < LAST_WEEK * WEEK_NS:
        raise ValueError("no time")
    return time_ns


def _checked(entry: NavigationEntry) -> NavigationEntry:
    if entry.kind == "EPH" and len(entry.lines) < (4 if entry.satellite[0] in "RS" else 8):
        raise ValueError("the record is cut short")
    for line in range(entry.kind == "STO", len(entry.lines)):  # Its first line holds names.
        for place in range(line == 0, 4):
            fortran_number(entry.field(line, place))
    return entry
