"""The text of CGGTTS 2E: file names, headers and track lines."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from rtproc.formats.cggtts.checksum import HEADER_LABEL, checksum, header_checksum
from rtproc.formats.cggtts.schedule import Start
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, SYSTEM_LETTERS, satellite_name
from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, to_datetime

LINE_WIDTH = 128
UNCALIBRATED = "UNCALIBRATED"
"""The comments begin with it if a delay was not given."""
_SYSTEM_NAMES = {GPS: "GPS", GLONASS: "GLO", GALILEO: "GAL", BEIDOU: "BDS"}
_TITLES = (
    "SAT CL  MJD  STTIME TRKL ELV AZTH   REFSV      SRSV     REFSYS    SRSYS  DSG IOE "
    "MDTR SMDT MDIO SMDI {}FR HC FRC CK"
)
_UNITS = (
    "             hhmmss  s  .1dg .1dg    .1ns     .1ps/s     .1ns    .1ps/s .1ns     "
    ".1ns.1ps/s.1ns.1ps/s{}"
)


@dataclass(frozen=True, kw_only=True)
class Header:
    system: int
    is_dual_frequency: bool
    file_code: str
    """Two characters for the laboratory, and two for the receiver."""
    receiver: str
    laboratory: str
    antenna_m: tuple[float, float, float]
    """The phase centre."""
    frame: str
    comments: str
    internal_delays_ns: tuple[tuple[str, float], ...]
    """Each with the name of its code, such as P1."""
    calibration_id: str
    cable_delay_ns: float
    reference_delay_ns: float
    reference: str


class Fit(NamedTuple):
    """A straight line through a track's samples."""

    value_ns: float
    """At the middle of the track."""
    slope_ns_s: float
    rms_ns: float


class Track(NamedTuple):
    satellite: int
    length_s: int
    elevation_deg: float
    azimuth_deg: float
    refsv: Fit
    refsys: Fit
    ioe: int
    troposphere: Fit
    ionosphere: Fit
    """On the first frequency: measured if there are two, and otherwise modelled."""
    channel: int
    """GLONASS's. Zero for the other systems."""


class Tracks(NamedTuple):
    """Those of one system and one start."""

    header: Header
    start: Start
    frc: str
    tracks: list[Track]


def file_name(header: Header, mjd: int) -> str:
    kind = "Z" if header.is_dual_frequency else "M"
    day = f"{mjd // 1000:02d}.{mjd % 1000:03d}"
    return f"{SYSTEM_LETTERS[header.system]}{kind}{header.file_code}{day}"


def header_lines(header: Header, revised_mjd: int) -> list[str]:
    """Down to the units of the columns."""
    system, is_dual = _SYSTEM_NAMES[header.system], header.is_dual_frequency
    internal = ", ".join(
        f"{delay_ns:6.1f} ns ({system} {code})" for code, delay_ns in header.internal_delays_ns
    )
    lines = [
        "CGGTTS     GENERIC DATA FORMAT VERSION = 2E",
        f"REV DATE = {to_datetime((revised_mjd - GPS_EPOCH_MJD) * DAY_NS):%Y-%m-%d}",
        f"RCVR = {header.receiver}",
        "CH = 99",
        f"IMS = {header.receiver if is_dual else 99999}",
        f"LAB = {header.laboratory}",
        *(f"{axis} = {each:+.2f} m" for axis, each in zip("XYZ", header.antenna_m, strict=True)),
        f"FRAME = {header.frame}",
        f"COMMENTS = {header.comments}",
        f"INT DLY = {internal}     CAL_ID = {header.calibration_id}",
        f"CAB DLY = {header.cable_delay_ns:6.1f} ns",
        f"REF DLY = {header.reference_delay_ns:6.1f} ns",
        f"REF = {header.reference}",
    ]
    lines = [_plain(line) for line in lines]
    return [
        *lines,
        HEADER_LABEL + header_checksum(lines),
        "",
        _TITLES.format("MSIO SMSI ISG " * is_dual),
        _UNITS.format(".1ns.1ps/s.1ns" * is_dual),
    ]


def track_lines(tracks: Tracks) -> list[str]:
    return [_track_line(track, tracks) for track in tracks.tracks]


def _track_line(track: Track, tracks: Tracks) -> str:
    ionosphere = _line_fields(track.ionosphere, 4, 4)
    fields = [
        satellite_name(track.satellite),
        "FF",
        _field(tracks.start.mjd, 5),
        tracks.start.utc_text.replace(":", ""),
        _field(track.length_s, 4),
        _field(10.0 * track.elevation_deg, 3),
        _field(round(10.0 * track.azimuth_deg) % 3600, 4),
        _line_fields(track.refsv, 11, 6, sign="+"),
        _line_fields(track.refsys, 11, 6, sign="+"),
        _field(10.0 * track.refsys.rms_ns, 4),
        _field(track.ioe, 3),
        _line_fields(track.troposphere, 4, 4),
        ionosphere,
    ]
    if tracks.header.is_dual_frequency:
        fields += [ionosphere, _field(10.0 * track.ionosphere.rms_ns, 3)]
    # Some readers refuse a sign here, so channels -7 to -1 are 25 to 31, as in GLONASS's almanac.
    fields += [_field(track.channel % 32, 2), " 0", f"{tracks.frc:>3}", ""]
    text = " ".join(fields)
    return text + checksum(text)


def _line_fields(fit: Fit, value_width: int, slope_width: int, sign: str = "") -> str:
    """In 0.1 ns and 0.1 ps/s."""
    value = _field(10.0 * fit.value_ns, value_width, sign)
    return f"{value} {_field(1e4 * fit.slope_ns_s, slope_width, '+')}"


def _field(value: float, width: int, sign: str = "") -> str:
    """What does not fit is all nines, as the format marks a missing value."""
    if math.isfinite(value) and len(text := f"{round(value):{sign}{width}d}") == width:
        return text
    return ("-" if value < 0.0 else sign).ljust(width, "9")


def _plain(line: str) -> str:
    """A receiver may name itself in any bytes."""
    return "".join(each if " " <= each <= "~" else "?" for each in line[:LINE_WIDTH]).rstrip()
