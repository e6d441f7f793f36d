"""An NTRIP caster's list of its mountpoints."""

import re
from typing import NamedTuple

from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS

END = b"ENDSOURCETABLE"
_SYSTEMS = {
    GPS: "GPS",
    GLONASS: "GLO",
    GALILEO: "GAL",
    BEIDOU: "BDS",
    QZSS: "QZS",
    SBAS: "SBAS",
    NAVIC: "IRS",
}
_FORMATS = {"rtcm": "RTCM 3.3", "nmea": "NMEA", "json": "JSON", "pos": "RTKLIB POS"}


class StreamContents(NamedTuple):
    intervals_ns: dict[int, int]
    """By message number; zero where it is not known yet."""
    carriers: int
    """As the table has it: 0 without phase, 1 with one band, and 2 with more."""
    systems: set[int]


class Mountpoint(NamedTuple):
    name: str
    place: str
    format: str
    systems: str
    needs_gga: bool


def read_mountpoints(table: bytes) -> list[Mountpoint]:
    found = []
    for line in re.findall(rb"(?m)^STR;([!-:<-~]{1,100};[^\r\n]*)", table):
        fields = line.decode(errors="replace").split(";") + [""] * 11
        found.append(
            Mountpoint(
                name=fields[0],
                place=fields[1],
                format=fields[2],
                systems=fields[5],
                needs_gga=fields[10] == "1",
            )
        )
    return found


def stream_line(
    name: str,
    published: str,
    contents: StreamContents,
    place_deg: tuple[float, float],
    needs_login: bool,
) -> bytes:
    """The place is given to a kilometre, as the table has it."""
    messages = (
        f"{message}({interval_ns * 1e-9:g})" if interval_ns else str(message)
        for message, interval_ns in sorted(contents.intervals_ns.items())
    )
    latitude_deg, longitude_deg = place_deg
    fields = {
        "type": "STR",
        "mountpoint": name,
        "identifier": name,
        "format": _FORMATS[published],
        "format_details": ",".join(messages),
        "carrier": str(contents.carriers),
        "systems": "+".join(_SYSTEMS[system] for system in sorted(contents.systems)),
        "network": "",
        "country": "",
        "latitude": f"{latitude_deg:.2f}",
        "longitude": f"{longitude_deg:.2f}",
        "needs_gga": "0",
        "is_network_solution": "0",
        "generator": "rtproc",
        "compression": "none",
        "authentication": "B" if needs_login else "N",
        "fee": "N",
        "bit_rate": "0",
        "remarks": "",
    }
    return ";".join(fields.values()).encode() + b"\r\n"
