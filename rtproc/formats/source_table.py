"""An NTRIP caster's list of its mountpoints."""

import re
from typing import NamedTuple

from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, PER_SYSTEM, QZSS, SBAS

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
_FORMATS = {"rtcm": "RTCM 3.3", "nmea": "NMEA", "json": "JSON"}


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


def stream_line(name: str, published: str, epoch: Epoch | None, needs_login: bool) -> bytes:
    """The place is given to a kilometre, as the table has it."""
    systems = ""
    latitude_deg = longitude_deg = 0.0
    if epoch:
        numbers = sorted(set((epoch.satellites["satellite"] // PER_SYSTEM).tolist()))
        systems = "+".join(_SYSTEMS[number] for number in numbers)
        if epoch.fix:
            latitude_deg, longitude_deg = epoch.fix.latitude_deg, epoch.fix.longitude_deg
    is_rtcm = published == "rtcm"
    fields = {
        "type": "STR",
        "mountpoint": name,
        "identifier": name,
        "format": _FORMATS[published],
        "format_details": "MSM7" if is_rtcm else "",
        "carrier": "2" if is_rtcm else "0",
        "systems": systems,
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
