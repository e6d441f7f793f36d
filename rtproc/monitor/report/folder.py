"""Reads a run folder, also one that is being written or whose run was killed."""

import csv
import gzip
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.numerics.arrays import Array
from rtproc.streams.documents import read_text
from rtproc.streams.retention import our_files

MOST_ROWS = 700_000
_POSITION_COLUMNS = ("x_m", "y_m", "z_m", "satellites", "pdop", "hpl_m", "vpl_m")
_CLOCK_COLUMNS = ("offset_s", "frequency_offset")
_TEC_COLUMNS = ("elevation_deg", "vertical_tec_tecu", "roti_tecu_min")
Table = dict[str, Array]
"""Columns, with `time` among them."""


@dataclass
class Run:
    name: str
    summary: dict[str, Any] = field(default_factory=dict)
    positions: Table = field(default_factory=dict)
    clock: Table = field(default_factory=dict)
    tec: Table = field(default_factory=dict)
    """A time has a row for each satellite."""
    events: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What is missing or left out."""
    errors_m: Array = field(default_factory=lambda: np.empty((0, 3)))
    """East, north and up from the reference."""
    reference: str = "mean position"

    @property
    def is_known(self) -> bool:
        return self.reference == "known position"

    @property
    def epoch_times(self) -> Array:
        return max(self.clock["time"], self.positions["time"], key=len)

    @property
    def interval_s(self) -> float:
        steps_s = np.diff(self.epoch_times) / np.timedelta64(1, "s")
        return max(float(np.median(steps_s)), 0.001) if len(steps_s) else 1.0

    def count(self, kind: str, key: str) -> Counter[str]:
        return Counter(str(event.get(key)) for event in self.events if event["kind"] == kind)


def read_run(folder: Path) -> Run:
    if not folder.is_dir():
        raise RtprocError(f"{folder} is not a folder; name the one that was given as --out.")
    run, paths = Run(folder.resolve().name), [path for _, path in our_files(folder)]
    paths = [path for path in paths if path.suffix != ".gz" or path.with_suffix("") not in paths]
    run.positions = _table(run, paths, "positions", _POSITION_COLUMNS)
    run.clock = _table(run, paths, "clock", _CLOCK_COLUMNS)
    run.tec = _table(run, paths, "tec", _TEC_COLUMNS)
    if not len(run.epoch_times):
        raise RtprocError(
            f"{folder} has no positions_*.csv or clock_*.csv with a row in it; name the --out "
            "folder of a run that has had an epoch."
        )
    try:
        run.summary = msgspec.json.decode(read_text(folder / "summary.json", 64, "it"), type=dict)
    except (RtprocError, msgspec.DecodeError, RecursionError):
        run.notes.append(
            "summary.json is missing or damaged, so quality, biases and settings are not shown."
        )
    first = str(run.epoch_times[0])[:19]
    for path in (each for each in paths if each.name.startswith("events")):
        run.events += [each for each in _events(run, path) if each["time_gps"] >= first]
    if (run.summary.get("first_time_gps") or "")[:19] > first:
        run.notes.append(
            "The folder holds several runs. Quality, biases and settings are of the latest."
        )
    _refer(run)
    return run


def _lines(run: Run, path: Path) -> Iterator[str]:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(
            path, "rt", encoding="utf-8-sig", errors="replace"
        ) as file:
            yield from (line for line in file if line.endswith("\n") and "\0" not in line)
    except (OSError, EOFError, zlib.error):
        run.notes.append(f"{path.name} cannot be read to its end.")


def _events(run: Run, path: Path) -> Iterator[dict[str, Any]]:
    for line in _lines(run, path):
        try:
            event = msgspec.json.decode(line, type=dict)
        except (msgspec.DecodeError, RecursionError):
            continue
        if all(isinstance(event.get(key), str) for key in ("time_gps", "kind", "message")):
            yield event


def _table(run: Run, paths: list[Path], kind: str, names: tuple[str, ...]) -> Table:
    """The newest files, up to the limit."""
    times, blocks, count = [np.empty(0, "M8[ms]")], [np.empty((0, len(names)))], 0
    for path in reversed([each for each in paths if each.name.startswith(kind)]):
        if count > MOST_ROWS:
            run.notes.append(f"Only the latest {count} rows of the {kind} files are used.")
            break
        stamps, rows, damaged = [], [], 0
        for row in csv.DictReader(line[:1000] for line in _lines(run, path)):
            try:
                stamp, values = (
                    np.datetime64(row["time_gps"], "ms"),
                    [float(row[name] or "nan") for name in names],
                )
            except (KeyError, ValueError):
                stamp = np.datetime64("NaT")
            if np.isnat(stamp):
                damaged += 1
            else:
                stamps.append(stamp)
                rows.append(values)
        run.notes += [f"{damaged} rows of {path.name} cannot be read."] * (damaged > 0)
        times.append(np.array(stamps, "M8[ms]"))
        blocks.append(np.reshape(rows, (-1, len(names))))
        count += len(rows)
    time = np.concatenate(times)
    kept = np.argsort(time) if kind == "tec" else np.unique(time, return_index=True)[1]
    return {"time": time[kept], **dict(zip(names, np.concatenate(blocks)[kept].T, strict=True))}


def _refer(run: Run) -> None:
    positions_m = np.column_stack([run.positions[name] for name in _POSITION_COLUMNS[:3]])
    if not np.isfinite(positions_m).any():
        return
    reference_m = np.nanmean(positions_m, axis=0).tolist()
    if "x_m" in run.summary:
        run.reference, reference_m = (
            "surveyed position",
            [run.summary[name] for name in _POSITION_COLUMNS[:3]],
        )
    elif known_m := run.summary.get("known_position_m"):
        run.reference, reference_m = "known position", known_m
    x_m, y_m, z_m = map(float, reference_m)
    axes = np.array(local_axes(*geodetic((x_m, y_m, z_m))[:2]))
    run.errors_m = (positions_m - (x_m, y_m, z_m)) @ axes.T
