"""Global ionosphere maps, with the code biases that come with them."""

import dataclasses
import re

import numpy as np

from rtproc.formats.products.biases import as_record, old_style_row
from rtproc.formats.products.lines import Lines, calendar_ns
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.products import CodeBiases, IonosphereMaps
from rtproc.gnss.records import Record
from rtproc.numerics.arrays import Array

MISSING = 9999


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
    maps: dict[int, Array] = {}
    errors: dict[int, Array] = {}
    for kind, found in (("TEC", maps), ("RMS", errors)):
        for text in re.findall(
            rf"(?s)START OF {kind} MAP[^\n]*\n(.*?\n)[^\n]*END OF {kind} MAP", body
        ):
            with lines.forgiving():
                values_m = _values(text, int(fields.get("EXPONENT", "-1")))
                found[calendar_ns(text)] = values_m.reshape(shape)
    if len(maps) < 2:
        return []
    times_ns = sorted(maps)
    delays_m = np.array([maps[time_ns] for time_ns in times_ns])
    unknown = np.full(shape, np.nan)
    rms_m = np.array([errors.get(time_ns, unknown) for time_ns in times_ns]) if errors else None
    return [
        IonosphereMaps(
            time_ns=0,
            times_ns=np.array(times_ns),
            delays_m=delays_m,
            first_deg=(latitudes[0], longitudes[0]),
            step_deg=(latitudes[2], longitudes[2]),
            height_m=1e3 * heights[0],
            rms_m=rms_m,
        ),
        *_biases(lines, header, (times_ns[0], times_ns[-1])),
    ]


def _biases(lines: Lines, header: str, span_ns: tuple[int, int]) -> list[CodeBiases]:
    rows = []
    for line in header.splitlines():
        if "PRN / BIAS / RMS" in line and line[3] in " GR":
            name, station, values = line[4:6], "", f"{line[6:16]} {line[16:26]}"
        elif "STATION / BIAS / RMS" in line and line[3] in " GR" and line[6:10].strip():
            name, station, values = "", line[6:10], line[20:60]
        else:
            continue
        with lines.forgiving():
            name = (line[3].strip() or "G") + name
            rows.append((station, old_style_row(name, ("P1", "P2"), values, span_ns)))
    return [dataclasses.replace(record, from_maps=True) for record in as_record(rows)]


def _values(text: str, exponent: int) -> Array:
    if own := re.search(r"(-?\d+) +EXPONENT", text):
        exponent = int(own[1])
    digits = "".join(line.rstrip() for line in text.splitlines() if not re.search("[A-Z]", line))
    counts = np.frombuffer(digits.encode(), "S5").astype(float)
    return np.where(counts == MISSING, np.nan, counts * 10.0**exponent * TEC_UNIT_M)
