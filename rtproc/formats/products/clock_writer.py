"""Writes RINEX clock 3.00."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from rtproc.formats.products.lines import comment_lines, plain_text
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.time import to_datetime
from rtproc.gnss.version import __version__
from rtproc.numerics.arrays import Array, Vector

_NAMES_PER_LINE = 15
_OWN_AGENCY = "RTP"

Stations = dict[str, tuple[Vector, Array]]
"""By name: the marker, and the clocks in metres at the series' times."""


class StationSeries(NamedTuple):
    name: str
    number: str
    marker_m: Vector
    times_ns: Array
    clocks_s: Array


def clock_rinex(
    series: SatelliteSeries, created: datetime, stations: Stations, comments: list[str]
) -> bytes:
    """In GPS time. A clock that is NaN is left out. Stations' names are cut to four characters."""
    clocks = [(f"AR {_short(name)}", values_m) for name, (_, values_m) in stations.items()]
    stations = {name: each for name, each in stations.items() if np.isfinite(each[1]).any()}
    present = np.isfinite(series.clocks_m).any(0)
    names = [satellite_name(each) for each in series.satellites[present]]
    clocks += zip((f"AS {name} " for name in names), series.clocks_m.T[present], strict=True)
    if not names:
        raise RtprocError("There is no satellite clock to write.")
    lines = _header_lines(_header(series, created, stations, names, comments))
    table_s = np.array([values_m for _, values_m in clocks]).T / LIGHT_SPEED_M_S
    for time_ns, row_s in zip(series.times_ns, table_s, strict=True):
        epoch = _epoch(time_ns)
        lines += [
            _record(name, epoch, clock_s)
            for (name, _), clock_s in zip(clocks, row_s.tolist(), strict=True)
            if math.isfinite(clock_s)
        ]
    return "\n".join([*lines, ""]).encode()


def station_clock_rinex(clock: StationSeries, created: datetime, comments: list[str]) -> bytes:
    """One station's `AR` records, in GPS time."""
    header = [
        *_opening("G", _OWN_AGENCY, created, comments),
        ("     1    AR", "# / TYPES OF DATA"),
        (f"{_OWN_AGENCY}  rtproc", "ANALYSIS CENTER"),
        ("     1    That of the orbits", "# OF SOLN STA / TRF"),
        _station_line(clock.name, clock.number, clock.marker_m),
        ("", "END OF HEADER"),
    ]
    name, rows = f"AR {_short(clock.name)}", zip(clock.times_ns, clock.clocks_s, strict=True)
    records = [_record(name, _epoch(time_ns), clock_s) for time_ns, clock_s in rows]
    return "\n".join([*_header_lines(header), *records, ""]).encode()


def _epoch(time_ns: int) -> str:
    moment = to_datetime(time_ns)
    return f"{moment:%Y %m %d %H %M}{moment.second + moment.microsecond * 1e-6:10.6f}"


def _record(name: str, epoch: str, clock_s: float) -> str:
    return f"{name} {epoch}  1   {clock_s:19.12E}"


def _header_lines(header: Iterable[tuple[str, str]]) -> list[str]:
    return [f"{text:60.60}{label:20}" for text, label in header]


def _opening(
    system: str, agency: str, created: datetime, comments: list[str]
) -> Iterator[tuple[str, str]]:
    yield f"{'3.00':>9}{'':11}{'CLOCK DATA':20}{system}", "RINEX VERSION / TYPE"
    yield (
        f"{'rtproc ' + __version__:20.20}{agency:20.20}{created:%Y%m%d %H%M%S} UTC",
        "PGM / RUN BY / DATE",
    )
    yield from ((line, "COMMENT") for line in comment_lines(comments, 60))
    yield "   GPS", "TIME SYSTEM ID"


def _station_line(name: str, number: str, marker_m: Vector) -> tuple[str, str]:
    position = " ".join(f"{each * 1e3:11.0f}" for each in marker_m)
    return f"{_short(name)} {plain_text(number):20.20}{position}", "SOLN STA NAME / NUM"


def _short(station: str) -> str:
    return f"{plain_text(station).replace(' ', '_'):4.4}"


def _header(
    series: SatelliteSeries,
    created: datetime,
    stations: Stations,
    names: list[str],
    comments: list[str],
) -> Iterator[tuple[str, str]]:
    letters = sorted({name[0] for name in names})
    system, agency = (
        letters[0] if len(letters) == 1 else "M",
        plain_text(series.agency or _OWN_AGENCY),
    )
    yield from _opening(system, agency, created, comments)
    for letter in letters if series.antenna_model else ():
        yield f"{letter} {'rtproc':17} {plain_text(series.antenna_model)}", "SYS / PCVS APPLIED"
    yield "     2    AR    AS" if stations else "     1    AS", "# / TYPES OF DATA"
    yield f"{agency:3.3}", "ANALYSIS CENTER"
    if stations:
        yield f"{len(stations):6d}    {plain_text(series.frame)}", "# OF SOLN STA / TRF"
    for name, (marker_m, _) in stations.items():
        yield _station_line(name, "", marker_m)
    yield f"{len(names):6d}", "# OF SOLN SATS"
    for first in range(0, len(names), _NAMES_PER_LINE):
        yield " ".join(names[first : first + _NAMES_PER_LINE]), "PRN LIST"
    yield "", "END OF HEADER"
