"""The stations' clocks of clock RINEX 2.00 to 3.04, which are its AR records."""

import re
from typing import NamedTuple

import numpy as np

from rtproc.formats.products.centres import agency_name, product_line
from rtproc.formats.products.lines import calendar_ns
from rtproc.formats.products.series import shift_to_gps_ns
from rtproc.formats.text import readable
from rtproc.gnss.errors import RtprocError
from rtproc.numerics.arrays import Array

MARK = re.compile(r"(?m)^ *\d\.\d+ +C.*RINEX VERSION")

_NAME = re.compile(r"\nAR +(\S+) ")
_RECORD = re.compile(r"((?: +\d+){5} +[\d.]+) +\d *([-+]?\d*\.\d+[EeDd][-+]\d\d)(?!\d)")
_LARGEST_CLOCK_S = 1.0


class StationClock(NamedTuple):
    times_ns: Array
    clocks_s: Array
    damaged: int
    """The count of its records that cannot be read."""


class StationClockFile:
    def __init__(self, text: str) -> None:
        header, end, body = text.partition("END OF HEADER")
        if not end:
            raise RtprocError("It is cut short or damaged: its header has no end.")
        self._body = body = body.rstrip("\0\x1a")
        last = body[body.rfind("\n") + 1 :].strip()
        self.is_cut = bool(last) and not re.search(r"[EeDd][-+]\d\d\Z", last)
        self.names = sorted(set(_NAME.findall(body)))
        self.comments = [readable(each) for each in re.findall(r"(?m)^(.*)COMMENT", header)]
        centre = re.search(r"(?m)^(\w{3}).*ANALYSIS CENTER", header)
        self.agency = agency_name(centre[1] if centre else "")
        self.product_line = product_line(self.comments)
        scale = re.search(r"(?m)^ *(\w{3}) +TIME SYSTEM ID", header)
        self._scale = scale[1] if scale else "GPS"

    def clock(self, name: str) -> StationClock:
        """In GPS time, and in the order of the file."""
        times_ns, clocks_s = [], []
        lines = re.findall(rf"\nAR +{re.escape(name)}( .*)", self._body)
        for record in filter(None, map(_RECORD.match, lines)):
            clock_s = float(record[2].upper().replace("D", "E"))
            try:
                time_ns = calendar_ns(record[1])
            except (ValueError, OverflowError):
                continue
            if time_ns > 0 and abs(clock_s) <= _LARGEST_CLOCK_S:
                times_ns.append(time_ns + shift_to_gps_ns(self._scale, time_ns))
                clocks_s.append(clock_s)
        return StationClock(np.array(times_ns, int), np.array(clocks_s), len(lines) - len(clocks_s))
