"""Global ionosphere maps, with the satellite biases that come with them."""

import re

import numpy as np

from rtproc.formats.products.biases import as_record, old_style_row
from rtproc.formats.products.lines import Lines, calendar_ns
from rtproc.gnss.constants import L1_FREQUENCY_HZ
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.records import Record
from rtproc.numerics.arrays import Array

_TEC_UNIT_M = 40.31e16 / L1_FREQUENCY_HZ**2
_MISSING = 9999


def read_ionex(lines: Lines) -> list[Record]:
    lines.expect_end(b"END OF FILE")
    header, _, body = lines.data.decode("latin-1").partition("END OF HEADER")
    fields = {line[60:].strip(): line[:60] for line in header.splitlines()}
    latitudes, longitudes, heights = (
        [float(fields[label][at : at + 6]) for at in (2, 8, 14)]
        for label in ("LAT1 / LAT2 / DLAT", "LON1 / LON2 / DLON", "HGT1 / HGT2 / DHGT")
    )
    if not (latitudes[2] and longitudes[2]):
        raise ValueError("no grid")
    shape = tuple(round((last - first) / step) + 1 for first, last, step in (latitudes, longitudes))
    maps = {}
    for text in re.findall(r"(?s)START OF TEC MAP[^\n]*\n(.*?\n)[^\n]*END OF TEC MAP", body):
        with lines.forgiving():
            maps[calendar_ns(text)] = _values(text, int(fields.get("EXPONENT", "-1"))).reshape(
                shape
            )
    if len(maps) < 2:
        return []
    times_ns = sorted(maps)
    rows = []
    for line in header.splitlines():
        if "PRN / BIAS / RMS" in line and line[3] in " GR":
            with lines.forgiving():
                name = (line[3].strip() or "G") + line[4:6]
                rows.append(
                    old_style_row(name, "P1", "P2", float(line[6:16]), (times_ns[0], times_ns[-1]))
                )
    delays_m = np.array([maps[time_ns] for time_ns in times_ns])
    grid = (latitudes[0], longitudes[0]), (latitudes[2], longitudes[2])
    return [
        IonosphereMaps(0, np.array(times_ns), delays_m, *grid, 1e3 * heights[0]),
        *as_record(rows),
    ]


def _values(text: str, exponent: int) -> Array:
    if own := re.search(r"(-?\d+) +EXPONENT", text):
        exponent = int(own[1])
    digits = "".join(line.rstrip() for line in text.splitlines() if not re.search("[A-Z]", line))
    counts = np.frombuffer(digits.encode(), "S5").astype(float)
    return np.where(counts == _MISSING, np.nan, counts * 10.0**exponent * _TEC_UNIT_M)
