"""Writes Bias-SINEX 1.00."""

import math
from datetime import datetime

import numpy as np

from rtproc.formats.products.lines import NEVER_NS, comment_lines, plain_text
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.products import CodeBias, CodeBiases
from rtproc.gnss.satellites import PER_SYSTEM, satellite_name
from rtproc.gnss.signals import signal_name
from rtproc.gnss.time import to_datetime
from rtproc.gnss.version import __version__

_OPEN = "0000:000:00000"
_COLUMNS = (
    "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT "
    "__ESTIMATED_VALUE____ _STD_DEV___"
)


def bias_sinex(biases: CodeBiases, created: datetime, comments: list[str]) -> bytes:
    """Satellites first, then stations by name. A bias that is NaN is left out."""
    rows = [
        (station, row)
        for station, table in [("", biases.rows), *sorted(biases.stations.items())]
        for row in table[
            np.lexsort(
                (
                    table["satellite"],
                    table["other_signal"],
                    table["signal"],
                    table["satellite"] // PER_SYSTEM,
                )
            )
        ]
        if math.isfinite(row.bias_m)
    ]
    span = (
        _time(min((row.start_ns for _, row in rows), default=0)),
        _time(max((row.end_ns for _, row in rows), default=0)),
    )
    reference = {
        "DESCRIPTION": "Code biases, estimated with the ionosphere",
        "OUTPUT": "Satellites' and receivers' code biases",
    }
    solution = [_row_line(station, row) for station, row in rows]
    return sinex_file(created, span, reference, comments, "IONOSPHERE_ANALYSIS", solution)


def sinex_file(
    created: datetime,
    span: tuple[str, str],
    reference: dict[str, str],
    comments: list[str],
    method: str,
    solution: list[str],
) -> bytes:
    mode = "ABSOLUTE" if all(line.startswith(" OSB") for line in solution) else "RELATIVE"
    remarks = [f" {line}" for line in comment_lines(comments, 79)]
    lines = [
        f"%=BIA 1.00 RTP {sinex_time(created)} RTP {' '.join(span)} {mode[0]} {len(solution):08d}",
        "+FILE/REFERENCE",
        *(f" {key:18} {text}" for key, text in reference.items()),
        f" {'SOFTWARE':18} rtproc {__version__}",
        "-FILE/REFERENCE",
        *(["+FILE/COMMENT", *remarks, "-FILE/COMMENT"] if remarks else []),
        "+BIAS/DESCRIPTION",
        f" {'DETERMINATION_METHOD':39} {method}",
        f" {'BIAS_MODE':39} {mode}",
        f" {'TIME_SYSTEM':39} G",
        "-BIAS/DESCRIPTION",
        "+BIAS/SOLUTION",
        _COLUMNS,
        *solution,
        "-BIAS/SOLUTION",
        "%=ENDBIA",
    ]
    return "\n".join([*lines, ""]).encode()


def solution_line(
    name: str,
    station: str,
    codes: tuple[str, str],
    span: tuple[str, str],
    bias_m: float,
    sigma_m: float,
) -> str:
    """`name` is a satellite's or a system's letter. Vehicle numbers are not known here."""
    sigma = f"{min(sigma_m / NANOSECOND_M, 99_999.0):11.4f}" if sigma_m >= 0.0 else ""
    return (
        f" {'DSB' if codes[1] else 'OSB'}  {name[0]:4} {name:3} {plain_text(station):9.9} "
        f"{codes[0]:4} {codes[1]:4} {' '.join(span)} ns   {bias_m / NANOSECOND_M:21.4f} {sigma:11}"
    )


def sinex_time(moment: datetime) -> str:
    return f"{moment:%Y:%j}:{3600 * moment.hour + 60 * moment.minute + moment.second:05d}"


def _time(time_ns: int) -> str:
    return sinex_time(to_datetime(time_ns)) if 0 < time_ns < NEVER_NS else _OPEN


def _row_line(station: str, row: CodeBias) -> str:
    satellite = int(row.satellite)
    name = satellite_name(satellite)[: 3 if satellite % PER_SYSTEM else 1]
    first, second = (
        f"C{signal_name(satellite, signal)}" if signal >= 0 else ""
        for signal in (row.signal, row.other_signal)
    )
    span = _time(row.start_ns), _time(row.end_ns)
    return solution_line(name, station, (first, second), span, row.bias_m, row.sigma_m)
