"""Reads CGGTTS 2E, and the versions 01 and 02 before it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rtproc.formats.cggtts.checksum import checksum, header_checksum
from rtproc.formats.cggtts.schedule import TRACK_S
from rtproc.formats.text import readable
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM, SYSTEM_LETTERS
from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, LAST_WEEK, SECOND_NS, tabulated_leap_seconds
from rtproc.numerics.arrays import Array

MARK = re.compile(r"(?m)^.{0,8}GGTTS.{0,40}DATA FORMAT VERSION *= *(\w*)")
TRACK = np.dtype(
    [
        ("time_ns", "i8"),  # GPS time of the middle of a whole track, to which REFSYS refers.
        ("satellite", "i2"),
        ("code", "U3"),
        ("length_s", "f8"),
        ("elevation_deg", "f8"),
        ("refsys_ns", "f8"),
        ("dsg_ns", "f8"),
    ]
)

_VERSIONS = ("2E", "02", "01")
_TITLES = re.compile(r"\s*(?:SAT|PRN)\S* +CL +MJD +STTIME +TRKL +ELV +AZTH")
_DELAY = re.compile(r"([-+]?\d+\.?\d*) *ns(?: *\( *([A-Za-z]+) *([^)]*)\))?")
_DELAY_SYSTEMS = {"GPS": "G", "GLO": "R", "GAL": "E", "BDS": "C", "BEI": "C", "QZS": "J"}
_UNKNOWN_DELAY_NS = 9999.9
_GLONASS_FROM = 100
"""Version 02 adds it to a GLONASS slot."""


class _UnavailableError(Exception):
    """A field holds the format's mark for no value."""


@dataclass
class CggttsFile:
    version: str
    facts: dict[str, str] = field(default_factory=dict)
    """By the header's label. The values of a repeated label are joined."""
    is_header_sound: bool = True
    tracks: Array = field(default_factory=lambda: np.empty(0, TRACK))
    failed_lines: list[int] = field(default_factory=list)
    """The numbers of those whose checksum fails."""
    unreadable_lines: list[int] = field(default_factory=list)
    unavailable: int = 0
    """Tracks with nines or asterisks in place of REFSYS, ELV or DSG."""
    is_cut: bool = False

    def signal_delays_ns(self, letter: str) -> dict[str, float]:
        """A system's delays by the header's names, such as `P1`. Version 01's has no name."""
        text = " ".join(self.facts.get(f"{kind} DLY", "") for kind in ("INT", "SYS", "TOT"))
        return {
            signal.strip(): 0.0 if float(value) == _UNKNOWN_DELAY_NS else float(value)
            for value, system, signal in _DELAY.findall(text)
            if _DELAY_SYSTEMS.get(system[:3].upper(), letter) == letter
        }


def read_cggtts(text: str) -> Iterator[CggttsFile]:
    """One for each header, since days are often joined end to end. A character is a byte."""
    marks = list(MARK.finditer(text))
    if not marks:
        raise RtprocError("It is not CGGTTS: no line states a DATA FORMAT VERSION.")
    number = 1 + text.count("\n", 0, marks[0].start())
    for mark, end in zip(marks, [*(each.start() for each in marks[1:]), len(text)], strict=True):
        if (version := mark[1].upper()) not in _VERSIONS:
            raise RtprocError(f"Its CGGTTS version {version[:8]!r} is not read; give 2E, 02 or 01.")
        lines = text[mark.start() : end].rstrip("\0\x1a").split("\n")
        yield _read(CggttsFile(version), lines, number)
        number += len(lines) - 1


def _read(file: CggttsFile, lines: list[str], first_number: int) -> CggttsFile:
    title = next((place for place, line in enumerate(lines) if _TITLES.match(line)), None)
    if title is None:
        raise RtprocError("It is cut short or damaged: the titles of the columns are missing.")
    _read_header(file, lines[:title])
    titles, rows = lines[title].split(), []
    for place, line in enumerate(lines[title + 1 :], title + 1):
        if not line.strip() or "hhmmss" in line:
            continue
        if (fields := _checked_fields(line, len(titles))) is None:
            file.is_cut = place == len(lines) - 1 and len(line.split()) <= len(titles)
            file.failed_lines += [first_number + place] * (not file.is_cut)
            continue
        try:
            rows.append(_track(line[:3], fields, "FRC" in titles))
        except _UnavailableError:
            file.unavailable += 1
        except (ValueError, IndexError, OverflowError):
            file.unreadable_lines.append(first_number + place)
    file.tracks = np.array(rows, TRACK)
    return file


def _read_header(file: CggttsFile, lines: list[str]) -> None:
    file.is_header_sound = False
    for place, line in enumerate(lines[1:], 1):
        label, _, value = (part.strip() for part in line.partition("="))
        if label == "CKSUM":
            file.is_header_sound = value.upper() == header_checksum(lines[:place])
        elif label:
            file.facts[label] = f"{file.facts.get(label, '')} {readable(value)}".strip()


def _checked_fields(line: str, columns: int) -> list[str] | None:
    """Those between the satellite and the checksum. A comment may follow that."""
    fields = line[3:].split(maxsplit=columns - 1)
    comment = fields.pop() if len(fields) == columns else ""
    line = line.removesuffix(comment).rstrip()
    return fields[:-1] if line[-2:].upper() == checksum(line[:-2]) else None


def _track(name: str, fields: list[str], has_code: bool) -> tuple[object, ...]:
    _, mjd, start, length, elevation, _, _, _, refsys, _, dsg = fields[:11]
    day, (hour, minute, second) = int(mjd) - GPS_EPOCH_MJD, _clock_time(start)
    if not 0 <= day < 7 * LAST_WEEK:
        raise ValueError("not a day")
    utc_ns = day * DAY_NS + (3600 * hour + 60 * minute + second + TRACK_S // 2) * SECOND_NS
    # Some programs write REFSYS from zero to a second.
    refsys_ns = (_tenths(refsys, 10) + 5e8) % 1e9 - 5e8
    return (
        utc_ns + tabulated_leap_seconds(utc_ns) * SECOND_NS,
        _satellite(name),
        fields[-1] if has_code else "L1C",
        int(length),
        _tenths(elevation, 3),
        round(refsys_ns, 1),
        _tenths(dsg, 4),
    )


def _clock_time(text: str) -> tuple[int, int, int]:
    hour, minute, second = int(text[:-4] or 0), int(text[-4:-2] or 0), int(text[-2:])
    if not (text.isdecimal() and hour < 24 and minute < 60 and second < 60):
        raise ValueError("not a time of day")
    return hour, minute, second


def _tenths(text: str, width: int) -> float:
    """Nines mean no value only if they fill the field: a REFSYS of 9999 is 999.9 ns."""
    if "*" in text or text.lstrip("+-").startswith("9" * width):
        raise _UnavailableError
    return int(text) / 10.0


def _satellite(name: str) -> int:
    if name[0].isalpha():
        system, number = SYSTEM_LETTERS.index(name[0]), int(name[1:])
    else:
        system, number = divmod(int(name), _GLONASS_FROM)
        if system not in (GPS, GLONASS):
            raise ValueError("not a satellite")
    if not 0 < number < PER_SYSTEM:
        raise ValueError("not a satellite")
    return system * PER_SYSTEM + number
