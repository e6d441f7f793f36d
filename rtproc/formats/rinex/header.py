"""Header records of RINEX files."""

import contextlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from rtproc.formats.text import readable
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.satellites import (
    GLONASS,
    HIGHEST_CHANNEL,
    LOWEST_CHANNEL,
    PER_SYSTEM,
    SYSTEM_LETTERS,
    parse_satellite,
)

MAXIMUM_TYPES = 128
NAVIGATION_TYPES = frozenset("NGHELJI")
"""The letters with which the first line may name a navigation file."""
CALIBRATED_COMMENT = "rtproc: GLONASS channel biases removed"

_POSITION_NUMBER = re.compile(r"-?\d*\.\d*|-?\d+")
_UNUSED_LABELS = """
CRINEX VERS / TYPE; CRINEX PROG / DATE; PGM / RUN BY / DATE; MARKER TYPE;
ANTENNA: DELTA X/Y/Z; ANTENNA: PHASECENTER;
ANTENNA: B.SIGHT XYZ; ANTENNA: ZERODIR AZI; ANTENNA: ZERODIR XYZ; CENTER OF MASS: XYZ; DOI;
LICENSE OF USE; STATION INFORMATION; SIGNAL STRENGTH UNIT; INTERVAL; TIME OF LAST OBS;
RCV CLOCK OFFS APPL; SYS / DCBS APPLIED; SYS / PCVS APPLIED; SYS / PHASE SHIFT; LEAP SECONDS;
GLONASS COD/PHS/BIS; # OF SATELLITES; PRN / # OF OBS; WAVELENGTH FACT L1/2; END OF HEADER
"""
_READERS = {
    "RINEX VERSION / TYPE": "_version",
    "COMMENT": "_comment",
    "MARKER NAME": "_marker",
    "MARKER NUMBER": "_marker_number",
    "OBSERVER / AGENCY": "_observer",
    "APPROX POSITION XYZ": "_position",
    "REC # / TYPE / VERS": "_receiver",
    "ANT # / TYPE": "_antenna",
    "ANTENNA: DELTA H/E/N": "_antenna_offset",
    "SYS / # / OBS TYPES": "_types",
    "# / TYPES OF OBSERV": "_types",
    "SYS / SCALE FACTOR": "_scale_factor",
    "OBS SCALE FACTOR": "_old_scale_factor",
    "GLONASS SLOT / FRQ #": "_channels",
    "TIME OF FIRST OBS": "_time_system",
}
_LABELS = (*_READERS, *(label.strip() for label in _UNUSED_LABELS.split(";")))


def label_of(line: str) -> str:
    """A header line's label. It is completed if cut short, and found if text has shifted it."""
    label = " ".join(line[60:].upper().split()).replace("SHIFTS", "SHIFT")  # As in RINEX 3.01.
    if label in _LABELS:
        return label
    matches = [known for known in _LABELS if known.startswith(label) and len(label) >= 6]
    matches = matches or [known for known in _LABELS if line.rstrip().upper().endswith(known)]
    return matches[0] if len(matches) == 1 else label


def _by_columns(line: str) -> str:
    """Editors pad UTF-8 by its letters, and most programs by its bytes. The label shows which."""
    with contextlib.suppress(UnicodeError):
        if (
            not line.isascii()
            and (letters := line.encode("latin-1").decode())[60:].rstrip() in _LABELS
        ):
            return letters
    return line


def header_record(line: str) -> tuple[str, str]:
    """A line's label, and its text with a byte to each column."""
    line = _by_columns(line)
    label = label_of(line)
    text = line[:60] if len(line.rstrip()) > 60 else line.removesuffix(label)
    return label, text.encode("latin-1", "replace").decode("latin-1").rstrip()


def version_2_letter(first_line: str) -> str:
    """The system of a RINEX 2 navigation file, which its type stands for."""
    return {"N": "G", "G": "R", "E": "E", "L": "E", "J": "J"}.get(first_line[20:21].upper(), "S")


def joined_files_error(first: str, second: str) -> str:
    return (
        f"It holds {first} and then {second}, and one source is one kind of data; give each file "
        "as a source of its own, as in `rtproc run A B` or `rtproc.epochs(A, B)`."
    )


def read_version(line: str) -> float:
    try:
        version = float(line[:9])
    except ValueError:
        version = 0.0
    if not 2.0 <= version < 5.0:
        raise RtprocError(
            f"RINEX version {line[:9].strip()!r} is not supported; convert it to version 2, 3 or 4."
        )
    return version


@dataclass
class ObservationHeader:
    """What the header says so far. Event records in the body may change it."""

    version: float = 0.0
    time_system: str = "GPS"
    types: dict[str, list[str]] = field(default_factory=dict)
    """By system letter; RINEX 2 has one list, under a blank."""
    scale_factors: dict[tuple[str, str], float] = field(default_factory=dict)
    """By system letter and type; an empty type stands for all."""
    channels: dict[int, int] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    _announced: dict[str, tuple[int, int]] = field(default_factory=dict)
    _open_system: str = " "
    _open_factor: float = 1.0
    _line_number: int = 0

    def read(self, line: str, line_number: int) -> str | None:
        """Take one line, and return a complaint if it had to be skipped."""
        line = _by_columns(line)
        label, self._line_number = label_of(line), line_number
        if label not in _LABELS and line.strip():
            return f"Line {line_number} has the unknown header label {label!r} and is skipped."
        try:
            if label in _READERS:
                getattr(self, _READERS[label])(line[:60].ljust(60))
        except ValueError:
            return f"Line {line_number} ({label}) cannot be read and is skipped."
        return None

    def check(self) -> None:
        if not self.types:
            raise RtprocError("The RINEX header lists no observation types; restore the header.")
        for system, (count, line_number) in self._announced.items():
            if count != len(self.types[system]) or count > MAXIMUM_TYPES:
                raise RtprocError(
                    f"Line {line_number} announces {count} observation types but "
                    f"{len(self.types[system])} are listed (at most {MAXIMUM_TYPES} are read); "
                    "correct the count."
                )

    def _version(self, line: str) -> None:
        self.version = read_version(line)
        self.time_system = {"R": "GLO", "C": "BDT"}.get(line[40].upper(), "GPS")

    def _time_system(self, line: str) -> None:
        self.time_system = line[48:51].strip().upper() or self.time_system

    def _comment(self, line: str) -> None:
        if line.startswith(CALIBRATED_COMMENT):
            self.facts["calibrated"] = True

    def _marker(self, line: str) -> None:
        self.facts["marker"] = readable(line)

    def _marker_number(self, line: str) -> None:
        self.facts["marker_number"] = readable(line)

    def _observer(self, line: str) -> None:
        self.facts |= {"observer": readable(line[:20]), "agency": readable(line[20:])}

    def _position(self, line: str) -> None:
        """No result depends on it, so one that cannot be read is just not known."""
        self.facts["approximate_position_m"] = None
        with contextlib.suppress(ValueError):
            x_m, y_m, z_m = map(float, _POSITION_NUMBER.findall(line[:45]))
            if 0.0 < math.hypot(x_m, y_m, z_m) < 1e8:
                self.facts["approximate_position_m"] = (x_m, y_m, z_m)

    def _receiver(self, line: str) -> None:
        texts = (readable(line[start : start + 20]) for start in (0, 20, 40))
        self.facts |= dict(zip(("receiver_serial", "receiver", "firmware"), texts, strict=True))

    def _antenna(self, line: str) -> None:
        self.facts |= {"antenna_serial": readable(line[:20]), "antenna": readable(line[20:40])}

    def _antenna_offset(self, line: str) -> None:
        up_m, east_m, north_m = (float(line[n : n + 14].strip() or 0) for n in (0, 14, 28))
        if not all(abs(value_m) < 1000.0 for value_m in (up_m, east_m, north_m)):
            raise ValueError("not an antenna offset")
        self.facts["antenna_offset_m"] = (east_m, north_m, up_m)

    def _types(self, line: str) -> None:
        if line[:6].strip():
            self._open_system = line[0].upper() if self.version >= 3 else " "
            self._announced[self._open_system] = (int(line[1:6]), self._line_number)
            self.types[self._open_system] = []
        if self._open_system not in self.types:
            raise ValueError("a continuation with nothing to continue")
        self.types[self._open_system] += line[6:].upper().split()

    def _scale_factor(self, line: str) -> None:
        if line[0] in SYSTEM_LETTERS:
            self._open_system, self._open_factor = line[0], max(int(line[1:6]), 1)
        for name in line[10:].split() or [""]:
            self.scale_factors[self._open_system, name] = self._open_factor

    def _old_scale_factor(self, line: str) -> None:
        """RINEX 2.20, for all systems."""
        if line[:6].strip():
            self._open_factor = max(int(line[:6]), 1)
        for name in line[12:].upper().split() or [""]:
            self.scale_factors[" ", name] = self._open_factor

    def _channels(self, line: str) -> None:
        for start in range(4, 60, 7):
            if line[start : start + 3].strip():
                satellite = parse_satellite(line[start : start + 3])
                channel = int(line[start + 3 : start + 6])
                if (
                    satellite // PER_SYSTEM == GLONASS
                    and LOWEST_CHANNEL <= channel <= HIGHEST_CHANNEL
                ):
                    self.channels[satellite] = channel


def header_of(records: Iterable[tuple[str, str]]) -> ObservationHeader:
    """From the labels and texts of its lines. Raises RtprocError for a version that is not read."""
    header = ObservationHeader()
    for label, text in records:
        header.read(f"{text:60}{label}", 0)
    return header
