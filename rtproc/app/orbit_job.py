"""What `rtproc orbit compare`, `align` and `combine` share."""

import re
from datetime import UTC, datetime
from pathlib import Path

from rtproc.app.configuration import Configuration
from rtproc.formats.products.clock_writer import clock_rinex
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss import time
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import SYSTEM_LETTERS
from rtproc.streams.documents import replace_file


def chosen_systems(configuration: Configuration) -> list[int]:
    return sorted({SYSTEM_LETTERS.index(letter) for letter in configuration.systems})


def chosen_span_ns(configuration: Configuration) -> tuple[int, int]:
    start, end = configuration.start, configuration.end
    return time.from_datetime(start) if start else 0, time.from_datetime(end) if end else 2**62


def cell(value: float | None, digits: int, factor: float = 1.0) -> str:
    return "-" if value is None else f"{value * factor:z.{digits}f}"


def write_product(folder: Path, label: str, series: SatelliteSeries, comments: list[str]) -> Path:
    """As SP3 if it has orbits, and else as clock RINEX."""
    start = time.to_datetime(series.times_ns[0])
    stem = f"{re.sub(r'[^A-Za-z0-9]+', '_', label)}_{start:%Y%j%H%M}"
    if series.positions_m is None:
        path, data = folder / f"{stem}.clk", clock_rinex(series, datetime.now(UTC), {}, comments)
    else:
        path, data = folder / f"{stem}.sp3", sp3(series, comments)
    replace_file(path, data)
    return path
