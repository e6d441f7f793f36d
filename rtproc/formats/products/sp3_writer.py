"""Writes SP3-c, and SP3-d where the satellites are too many for it."""

import math
from collections.abc import Iterator

import numpy as np

from rtproc.formats.products.lines import comment_lines, plain_text
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, WEEK_NS, to_datetime
from rtproc.numerics.arrays import Array

_PER_LINE, _LEAST_LINES, _COMMENT_LINES = 17, 5, 4
_NO_CLOCK_US = 999_999.999999
_WIDEST = 999_999.0
"""Of a value in kilometres or microseconds that keeps to its columns."""
_FIXED_LINES = (
    "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
    "%f  1.2500000  1.025000000  0.00000000000  0.000000000000000",
    "%f  0.0000000  0.000000000  0.00000000000  0.000000000000000",
    "%i    0    0    0    0      0      0      0      0         0",
    "%i    0    0    0    0      0      0      0      0         0",
)


def sp3(series: SatelliteSeries, comments: list[str]) -> bytes:
    """In GPS time; the times should be evenly spaced.

    SP3-c has four comment lines of 57 characters, of which the antenna model takes one. What does
    not fit is dropped.
    """
    if series.positions_m is None or not series.clocks_m.size:
        raise RtprocError("There is no orbit to write.")
    names = [satellite_name(each) for each in series.satellites]
    version = "c" if len(names) <= _PER_LINE * _LEAST_LINES else "d"
    letters = {name[0] for name in names}
    lines = [
        *_opening(series, version),
        *_satellite_lines(series, names),
        f"%c {letters.pop() if len(letters) == 1 else 'M'}  cc GPS{_FIXED_LINES[0][12:]}",
        *_FIXED_LINES,
        *_comments(series.antenna_model, comments, version),
        *_records(series, series.positions_m, names),
        "EOF",
    ]
    return "\n".join([*lines, ""]).encode()


def _epoch(time_ns: int) -> str:
    moment = to_datetime(time_ns)
    parts = "".join(f"{part:3d}" for part in moment.timetuple()[1:5])
    return f"{moment.year:4d}{parts}{moment.second + moment.microsecond * 1e-6:12.8f}"


def _opening(series: SatelliteSeries, version: str) -> list[str]:
    first_ns, count = int(series.times_ns[0]), len(series.times_ns)
    step_s = np.diff(series.times_ns).min() * 1e-9 if count > 1 else 900.0
    kind = "EXT" if series.predicted is not None and series.predicted.any() else "FIT"
    frame, agency = plain_text(series.frame or "UNDEF"), plain_text(series.agency or "RTP")
    return [
        f"#{version}P{_epoch(first_ns)} {count:7d} ORBIT {frame:5.5} {kind} {agency:>4.4}",
        f"## {first_ns // WEEK_NS:4d} {first_ns % WEEK_NS * 1e-9:15.8f} {step_s:14.8f} "
        f"{GPS_EPOCH_MJD + first_ns // DAY_NS:5d} {first_ns % DAY_NS / DAY_NS:15.13f}",
    ]


def _satellite_lines(series: SatelliteSeries, names: list[str]) -> Iterator[str]:
    accuracies_m = np.zeros(0) if series.accuracies_m is None else series.accuracies_m
    codes = [f"{_accuracy_code(each):3d}" for each in accuracies_m]
    count = max(_LEAST_LINES, math.ceil(len(names) / _PER_LINE))
    for first, mark, fields in ((f"+  {len(names):3d}", "+", names), ("++", "++", codes)):
        padded = fields + ["  0"] * (count * _PER_LINE)
        for line in range(count):
            yield f"{mark if line else first:9}" + "".join(padded[line * _PER_LINE :][:_PER_LINE])


def _accuracy_code(accuracy_m: float) -> int:
    """The power of two, in millimetres, that is no smaller. Zero is kept for unknown."""
    if math.isnan(accuracy_m):
        return 0
    return math.ceil(min(math.log2(max(accuracy_m * 1e3, 2.0)), 99.0) - 1e-9)


def _comments(antenna_model: str, comments: list[str], version: str) -> list[str]:
    model = [f"PCV:{plain_text(antenna_model):.53}"] if antenna_model else []
    # Readers take the first "PCV:" for the model.
    lines = comment_lines([text.replace("PCV:", "PCV ") for text in comments], 57)
    room = _COMMENT_LINES - len(model)
    lines += [""] * (room - len(lines))
    return [f"/* {line:57}" for line in (lines[:room] if version == "c" else lines) + model]


def _records(series: SatelliteSeries, positions_m: Array, names: list[str]) -> Iterator[str]:
    positions_km, clocks_us = positions_m * 1e-3, series.clocks_m * (1e6 / LIGHT_SPEED_M_S)
    placed, timed = (np.abs(positions_km) < _WIDEST).all(-1), np.abs(clocks_us) < _WIDEST
    positions_km[~placed], clocks_us[~timed] = 0.0, _NO_CLOCK_US
    predicted = np.zeros_like(placed) if series.predicted is None else series.predicted
    flags = np.where(predicted, f"{'P':>16}{'P':>4}", "")
    for row, time_ns in enumerate(series.times_ns):
        yield f"*  {_epoch(time_ns)}"
        for name, (x_km, y_km, z_km), clock_us, flag in zip(
            names, positions_km[row].tolist(), clocks_us[row].tolist(), flags[row], strict=True
        ):
            yield f"P{name}{x_km:14.6f}{y_km:14.6f}{z_km:14.6f}{clock_us:14.6f}{flag}"
