"""Satellite code biases from Bias-SINEX and CODE's DCB files. Stations' own are left out."""

import re

import numpy as np

from rtproc.formats.products.lines import NEVER_NS, Lines, sinex_ns
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.products import CODE_BIAS, CodeBiases
from rtproc.gnss.satellites import GPS, PER_SYSTEM, POSITIONING_SATELLITE_COUNT, parse_satellite
from rtproc.gnss.signals import signal_index

BiasRow = tuple[int, int, int, float, int, int]

_NANOSECOND_M = LIGHT_SPEED_M_S * 1e-9
_OLD_NAMES = {"P1": ("1W", "1P"), "P2": ("2W", "2P"), "C1": ("1C", "1C"), "C2": ("2L", "2C")}
"""For GPS and for GLONASS."""


def as_record(rows: list[BiasRow]) -> list[CodeBiases]:
    table = np.array(rows, CODE_BIAS)
    usable = (
        (table["satellite"] < POSITIONING_SATELLITE_COUNT)
        & (table["signal"] >= 0)
        & (np.abs(table["bias_m"]) < 1e3)
    )
    return [CodeBiases(0, table[usable])] if usable.any() else []


def old_style_row(
    name: str, first: str, second: str, bias_ns: float, span_ns: tuple[int, int]
) -> BiasRow:
    satellite = parse_satellite(name)
    system = satellite // PER_SYSTEM
    signals = [signal_index(system, _OLD_NAMES[code][system != GPS]) for code in (first, second)]
    return (satellite, signals[0], signals[1], bias_ns * _NANOSECOND_M, *span_ns)


def read_dcb(lines: Lines) -> list[CodeBiases]:
    """They are monthly, but serve for any date: a bias changes little until the vehicle does."""
    rows, codes = [], ("", "")
    for line in lines:
        if title := re.search(r"DIFFERENTIAL \((\w\d)-(\w\d)\)", line):
            codes = (title[1], title[2])
        elif re.match(r"[GR]\d\d {20}", line):
            with lines.forgiving():
                bias_ns, _ = map(float, line[23:].split()[:2])
                rows.append(old_style_row(line[:3], *codes, bias_ns, (0, NEVER_NS)))
    return as_record(rows)


def read_bias_sinex(lines: Lines) -> list[CodeBiases]:
    lines.expect_end(b"%=ENDBIA")
    rows = []
    for line in lines:
        if re.match(r" (DSB|OSB|DCB)  .{4} [GREC]\d\d {11}C", line):
            with lines.forgiving():
                satellite = parse_satellite(line[11:14])
                signal, other = (
                    signal_index(satellite // PER_SYSTEM, line[at : at + 2]) for at in (26, 31)
                )
                start, end, unit, value = line[35:].split()[:4]
                if unit == "ns" and (other >= 0 or line[1] == "O"):
                    rows.append(
                        (
                            satellite,
                            signal,
                            other,
                            float(value) * _NANOSECOND_M,
                            sinex_ns(start, 0),
                            sinex_ns(end, NEVER_NS),
                        )
                    )
    return as_record(rows)
