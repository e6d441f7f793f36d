"""An NTRIP caster's list of its mountpoints."""

import re
from typing import NamedTuple

from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import PER_SYSTEM

END = b"ENDSOURCETABLE"
_SYSTEMS = ("GPS", "GLO", "GAL", "BDS", "QZS", "SBAS", "IRS")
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
        found.append(Mountpoint(fields[0], fields[1], fields[2], fields[5], fields[10] == "1"))
    return found


def stream_line(name: str, published: str, epoch: Epoch | None, needs_login: bool) -> bytes:
    """The place is given to a kilometre, as the table has it."""
    systems, place = "", ("", "")
    if epoch:
        numbers = sorted(set((epoch.satellites["satellite"] // PER_SYSTEM).tolist()))
        systems = "+".join(_SYSTEMS[number] for number in numbers)
        if epoch.fix:
            place = (f"{epoch.fix.latitude_deg:.2f}", f"{epoch.fix.longitude_deg:.2f}")
    is_rtcm = published == "rtcm"
    fields = (
        *("STR", name, name, _FORMATS[published], "MSM7" * is_rtcm, 2 * is_rtcm, systems, "", ""),
        *(place[0] or "0.00", place[1] or "0.00", 0, 0, "rtproc", "none"),
        *("B" if needs_login else "N", "N", 0, ""),
    )
    return ";".join(map(str, fields)).encode() + b"\r\n"
