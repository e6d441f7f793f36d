"""Satellites' and receivers' code biases from Bias-SINEX and CODE's DCB files."""

import math
import re
from datetime import date

from rtproc.formats.products.lines import NEVER_NS, Lines, sinex_ns
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.products import CodeBias, CodeBiases
from rtproc.gnss.records import Record, warning
from rtproc.gnss.satellites import GPS, PER_SYSTEM, SYSTEM_LETTERS, parse_satellite
from rtproc.gnss.signals import signal_index
from rtproc.gnss.system_names import POSITIONING_LETTERS
from rtproc.gnss.time import DAY_NS, from_date
from rtproc.numerics.rows import new_table, table_of

BiasRow = dict[str, float]
"""The fields of a `CodeBias`."""

_OLD_GPS_NAMES = {"P1": "1W", "P2": "2W", "C1": "1C", "C2": "2L"}
_OLD_GLONASS_NAMES = {"P1": "1P", "P2": "2P", "C1": "1C", "C2": "2C"}
_SINEX_LINE = re.compile(
    r" (DSB|OSB|DCB)  .{4} [" + POSITIONING_LETTERS + r"](\d\d {10}|(\d\d|  ) \S.{8}) C"
)


def as_record(rows: list[tuple[str, BiasRow]]) -> list[CodeBiases]:
    """Each row comes with its station's name, which is empty for a satellite's own."""
    owned: dict[str, list[BiasRow]] = {}
    for station, row in rows:
        if row["signal"] >= 0 and abs(row["bias_m"]) < 1e3:
            owned.setdefault(station.strip().upper(), []).append(row)
    tables = {station: table_of(CodeBias, own) for station, own in owned.items()}
    return [CodeBiases(0, tables.pop("", new_table(CodeBias, 0)), tables)] if owned else []


def old_style_row(
    name: str, codes: tuple[str, str], values_ns: str, span_ns: tuple[int, int]
) -> BiasRow:
    satellite = _satellite_or_system(name)
    system = satellite // PER_SYSTEM
    names = _OLD_GPS_NAMES if system == GPS else _OLD_GLONASS_NAMES
    signal, other_signal = (signal_index(system, names[code]) for code in codes)
    bias_m, sigma_m = _bias_and_sigma_m(values_ns.split())
    start_ns, end_ns = span_ns
    return {
        "satellite": satellite,
        "signal": signal,
        "other_signal": other_signal,
        "bias_m": bias_m,
        "start_ns": start_ns,
        "end_ns": end_ns,
        "sigma_m": sigma_m,
    }


def read_dcb(lines: Lines) -> list[Record]:
    """They are monthly, but serve for any date: a bias changes little until the vehicle does."""
    rows, codes = [], ("", "")
    for line in lines:
        if title := re.search(r"DIFFERENTIAL \((\w\d)-(\w\d)\)", line):
            codes = (title[1], title[2])
        elif re.match(r"[GR](\d\d {20}| {5}\S)", line):
            with lines.forgiving():
                bias_ns, sigma_ns = line[23:].split()[:2]  # A line without both is cut short.
                row = old_style_row(line[:3], codes, f"{bias_ns} {sigma_ns}", (0, NEVER_NS))
                rows.append((line[6:10], row))
    return _with_notice(as_record(rows))


def dcb_span_ns(data: bytes) -> tuple[int, int] | None:
    """The days that a DCB file's title names: a month, or 30 days that end on a day of the year."""
    title = data[:200].decode("latin-1")
    if found := re.search(r"YEAR (19[89]\d|20[0-8]\d), MONTH (0[1-9]|1[0-2])", title):
        year, month = int(found[1]), int(found[2])
        return from_date(date(year, month, 1)), from_date(
            date(year + month // 12, month % 12 + 1, 1)
        )
    if found := re.search(r"ENDING DAY (\d{1,3}), (19[89]\d|20[0-8]\d)", title):
        end_ns = from_date(date(int(found[2]), 1, 1)) + int(found[1]) * DAY_NS
        return end_ns - 30 * DAY_NS, end_ns
    return None


def read_bias_sinex(lines: Lines) -> list[Record]:
    lines.expect_end(b"%=ENDBIA")
    rows = []
    for line in lines:
        if _SINEX_LINE.match(line):
            with lines.forgiving():
                satellite = _satellite_or_system(line[11:14])
                signal, other = (
                    signal_index(satellite // PER_SYSTEM, line[at : at + 2]) for at in (26, 31)
                )
                start, end, unit, *values_ns = line[35:].split()
                bias_m, sigma_m = _bias_and_sigma_m(values_ns)
                if unit == "ns" and (other >= 0 or line[1] == "O"):
                    row = {
                        "satellite": satellite,
                        "signal": signal,
                        "other_signal": other,
                        "bias_m": bias_m,
                        "start_ns": sinex_ns(start, 0),
                        "end_ns": sinex_ns(end, NEVER_NS),
                        "sigma_m": sigma_m,
                    }
                    rows.append((line[15:24], row))
    return _with_notice(as_record(rows))


def _satellite_or_system(name: str) -> int:
    return parse_satellite(name) if name[1:].strip() else SYSTEM_LETTERS.index(name[0]) * PER_SYSTEM


def _bias_and_sigma_m(values_ns: list[str]) -> tuple[float, float]:
    try:
        sigma_ns = float(values_ns[1])
    except (ValueError, IndexError):  # It is optional, and overflows into asterisks.
        sigma_ns = math.nan
    return float(values_ns[0]) * NANOSECOND_M, sigma_ns * NANOSECOND_M


def _with_notice(found: list[CodeBiases]) -> list[Record]:
    if not found or len(found[0].rows):
        return [*found]
    text = (
        "A bias file holds receivers' biases only, which do not correct positions. "
        "For that, give a calibration's JSON file with --calibration."
    )
    return [*found, warning(0, "receiver_biases_only", text)]
