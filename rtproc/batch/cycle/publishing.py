"""Checks an estimate's files, and gives them IGS long names in the product folder."""

import contextlib
import re
from pathlib import Path

import msgspec
import numpy as np

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, to_datetime
from rtproc.streams.documents import replace_file
from rtproc.streams.links import reason
from rtproc.streams.product_folder import read_series

_PREFIX = "RTP0OPSULT_"
_OURS = re.compile(
    rf"(\.)?{_PREFIX}(\d{{11}})_\d\d[A-Z]_\d\d[A-Z]_(ORB\.sp3|CLK\.clk|ERP\.erp|SUM\.json)"
    r"(?(1)\.\d+\.tmp)"
)


class _Summary(msgspec.Struct):
    files: list[str]


def _stamp(start_ns: int) -> str:
    return f"{to_datetime(start_ns):%Y%j%H%M}"


def is_published(out: Path, start_ns: int) -> bool:
    return any(out.glob(f"{_PREFIX}{_stamp(start_ns)}_*_ORB.sp3"))


def publish(staging: Path, out: Path, start_ns: int) -> Path:
    """Each file appears whole, and the SP3 last: where it is, the product is complete."""
    try:
        text = (staging / "summary.json").read_bytes()
        listed = [
            staging / Path(name).name for name in msgspec.json.decode(text, type=_Summary).files
        ]
        orbits, clocks = (_only(listed, suffix) for suffix in (".sp3", ".clk"))
        poles = [path for path in listed if path.suffix.lower() == ".erp"]
        parts = {"01D_01D_ERP.erp": poles[0]} if poles else {}
        parts[f"{_extent(read_series(clocks))}_CLK.clk"] = clocks
        parts[f"{_extent(_predicting(read_series(orbits), start_ns))}_ORB.sp3"] = orbits
        stem = f"{_PREFIX}{_stamp(start_ns)}"
        files = {f"{stem}_{tail}": path.read_bytes() for tail, path in parts.items()}
    except (OSError, msgspec.DecodeError, RtprocError) as error:
        cause = reason(error) if isinstance(error, OSError) else str(error).rstrip(".")
        raise RtprocError(f"The estimate left no whole product in {staging} ({cause}).") from None
    summary = msgspec.json.encode(msgspec.json.decode(text) | {"files": list(files)})
    files = {f"{stem}_02D_02D_SUM.json": msgspec.json.format(summary) + b"\n"} | files
    for name, data in files.items():
        replace_file(out / name, data)
    return out / list(files)[-1]


def _only(paths: list[Path], suffix: str) -> Path:
    if len(found := [path for path in paths if path.suffix.lower() == suffix]) != 1:
        raise RtprocError(f"it lists {len(found)} {suffix} files")
    return found[0]


def _predicting(series: SatelliteSeries, start_ns: int) -> SatelliteSeries:
    ahead = series.times_ns > start_ns + DAY_NS
    if series.positions_m is None or not np.isfinite(series.positions_m[ahead]).any():
        raise RtprocError("its orbits do not reach beyond the window")
    return series


def _extent(series: SatelliteSeries) -> str:
    """The period, to whole days, and the sampling."""
    step_ns = int(np.diff(series.times_ns).min(initial=DAY_NS))
    days = max(round((series.times_ns[-1] - series.times_ns[0]) / DAY_NS), 1)
    units = ((HOUR_NS, "H"), (MINUTE_NS, "M"), (SECOND_NS, "S"))
    unit_ns, letter = next((each for each in units if step_ns >= each[0]), units[-1])
    return f"{days:02}D_{step_ns // unit_ns:02}{letter}"


def prune(out: Path, oldest_ns: int) -> None:
    """Our products that start earlier, each one's SP3 first, and drafts that a kill has left."""
    oldest = _stamp(max(oldest_ns, 0))
    with contextlib.suppress(OSError):
        for path in sorted(out.iterdir(), key=lambda path: path.suffix != ".sp3"):
            if (match := _OURS.fullmatch(path.name)) and (match[1] or match[2] < oldest):
                path.unlink()
