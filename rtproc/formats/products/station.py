"""Station coordinates (SINEX), polar motion (ERP) and weather (meteorological RINEX)."""

import math
import re
from collections import defaultdict

from rtproc.formats.products.lines import Lines, calendar_ns, sinex_ns
from rtproc.gnss.products import PolarMotion, StationCoordinates, Weather
from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, MINUTE_NS, tabulated_leap_seconds

_TAI_LESS_GPS_S = 19
_ESTIMATES = re.compile(rb"(?s)\+SOLUTION/ESTIMATE(.*?)-SOLUTION/ESTIMATE")


def read_sinex(lines: Lines) -> list[StationCoordinates]:
    block = b"".join(_ESTIMATES.findall(lines.data)).decode("latin-1")
    values: defaultdict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    epochs_ns = [0]
    for line in block.splitlines():
        if re.fullmatch("(STA|VEL)[XYZ]", line[7:11]):
            with lines.forgiving():
                values[line[7:10], line[14:18].upper()][line[10]] = float(line[47:68])
                epochs_ns.append(sinex_ns(line[27:39], 0))
    markers_m, velocities_m_year = (
        {
            code: (found["X"], found["Y"], found["Z"])
            for (own, code), found in values.items()
            if own == kind and len(found) == 3
        }
        for kind in ("STA", "VEL")
    )
    epoch_ns = sorted(epochs_ns)[len(epochs_ns) // 2]
    lines.cut = not markers_m and b"%ENDSNX" not in lines.data[-2000:]
    return [StationCoordinates(0, markers_m, epoch_ns, velocities_m_year)] if markers_m else []


def read_erp(lines: Lines) -> list[PolarMotion]:
    record = PolarMotion(0, [])
    heading = re.search(rb"(?im)^ *MJD .*", lines.data)
    titles = heading[0].upper() if heading else b""
    for line in lines:
        if fields := re.match(r" *([4-7]\d{4}\.\d*) +(-?\d+) +(-?\d+) ", line):
            time_ns = round((float(fields[1]) - GPS_EPOCH_MJD) * DAY_NS)
            record.rows.append((time_ns, 1e-6 * int(fields[2]), 1e-6 * int(fields[3])))
            record.spins.append(_spin(line.split(), titles, time_ns))
    return [record] if record.rows else []


def _spin(words: list[str], titles: bytes, time_ns: int) -> tuple[float, float, float, float]:
    lead, excess, x_rate, y_rate = (
        int(word) if re.fullmatch(r"-?\d{1,10}", word) else math.nan
        for word in ("".join(words[place : place + 1]) for place in (3, 4, 12, 13))
    )
    lead_s = 1e-7 * lead
    if b"TAI" in titles:
        lead_s += _TAI_LESS_GPS_S + tabulated_leap_seconds(time_ns + MINUTE_NS)
    if b"UT1R" in titles or not abs(lead_s) < 1.0:  # UT1R and LODR lack the tides.
        lead_s = math.nan
    if b"LODR" in titles:
        excess = math.nan
    if not re.search(rb"X-?(RT|DOT)", titles):
        x_rate = y_rate = math.nan
    return lead_s, 1e-7 * excess, 1e-6 * x_rate, 1e-6 * y_rate


def read_weather(lines: Lines) -> list[Weather]:
    types: list[str] = []
    records, in_body = [], False
    for line in lines:
        if "TYPES OF OBSERV" in line:
            types += line[6:60].split()
        elif in_body and (stamp := re.match(r" ?(\d\d)?[ \d]\d( [ \d]\d){5}", line)):
            with lines.forgiving():
                texts = [line[stamp.end() + 7 * place :][:7] for place in range(8)]
                values = {
                    name: float(text)
                    for name, text in zip(types, texts, strict=False)
                    if len(text) == 7 and text.strip()
                }
                records.append(
                    Weather(
                        calendar_ns(stamp[0]),
                        pressure_hpa=values.get("PR", math.nan),
                        temperature_c=values.get("TD", math.nan),
                        humidity_percent=values.get("HR", math.nan),
                    )
                )
        in_body |= "END OF HEADER" in line
    return sorted(records, key=lambda record: record.time_ns)
