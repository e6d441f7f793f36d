"""Reads a run folder, also one that is being written or whose run was killed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtproc.estimators.clock.monitor import ATOMIC
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.gnss.satellites import POSITIONING_SYSTEMS, SYSTEM_NAMES
from rtproc.monitor.clock_wording import is_laboratory
from rtproc.monitor.report.file_sets import (
    XYZ,
    FileSet,
    Table,
    choose_sets,
    find_sets,
    parse_table,
    read_lines,
)
from rtproc.numerics.arrays import Array
from rtproc.streams.documents import read_text

SECOND = np.timedelta64(1, "s")
SIGMAS = ("sigma_east_m", "sigma_north_m", "sigma_up_m")
_VELOCITY = ("velocity_east_m_s", "velocity_north_m_s")
_PHASE = ("ambiguities", "base_age_s", "base_distance_m")
SYSTEM_OFFSETS = {
    SYSTEM_NAMES[each]: f"offset_{SYSTEM_NAMES[each].lower()}_s" for each in POSITIONING_SYSTEMS
}
"""The clock's columns, by the system's name."""
_COLUMNS = {
    "positions": (*XYZ, "satellites", "pdop", "hpl_m", "vpl_m", *SIGMAS, *_VELOCITY, *_PHASE),
    "clock": (
        "offset_s",
        "phase_s",
        "frequency_offset",
        "state",
        "offset_utc_s",
        *SYSTEM_OFFSETS.values(),
    ),
    "tec": ("elevation_deg", "vertical_tec_tecu", "roti_tecu_min"),
    "troposphere": ("zenith_delay_m", "gradient_east_m", "gradient_north_m"),
}
_MOVING_M_S, _MOVED_M = 0.2, 5.0
"""A slow walk, and a way that the noise of a standing receiver's velocity does not add up to."""


@dataclass
class Run:
    name: str
    summary: dict[str, Any]
    positions: Table
    clock: Table
    tec: Table
    """A time has a row for each satellite."""
    troposphere: Table
    events: list[dict[str, Any]]
    sets: list[FileSet]
    notes: list[str]
    """What is missing or left out."""

    @cached_property
    def epoch_times(self) -> Array:
        return np.union1d(self.clock["time"], self.positions["time"])

    @cached_property
    def intervals_s(self) -> Array:
        """The nominal interval at each epoch. Runs into one folder may differ in it."""
        times = self.epoch_times
        steps_s = np.diff(times) / SECOND
        intervals_s = np.full(len(times), _usual_s(steps_s) if len(steps_s) else 1.0)
        for each in self.sets:
            start, end = np.searchsorted(times, np.array([each.first, each.last]))
            if end - start > 2:
                intervals_s[start : end + 1] = _usual_s(steps_s[start:end])
        return intervals_s

    @cached_property
    def positions_m(self) -> Array:
        return np.column_stack([self.positions[name] for name in XYZ])

    @cached_property
    def is_fixed(self) -> Array:
        """For each position, whether its ambiguities are."""
        return np.equal(self.positions["ambiguities"], 1.0)

    @cached_property
    def best(self) -> Array:
        """The fixed positions, or else all. The others would pull a mean off by decimetres."""
        return self.is_fixed if self.is_fixed.any() else ~self.is_fixed

    @cached_property
    def has_moved(self) -> bool:
        """By the velocity, since the fixes of a standing antenna wander too."""
        times = self.positions["time"]
        velocities_m_s = np.column_stack([self.positions[name] for name in _VELOCITY])
        steps_m = velocities_m_s * self.intervals_s[self.epoch_times.searchsorted(times), None]
        way_m = np.cumsum(steps_m[np.hypot(*velocities_m_s.T) > _MOVING_M_S], axis=0)
        return bool(np.abs(way_m).max(initial=0.0) > _MOVED_M)

    @property
    def is_about_clock(self) -> bool:
        """Whether `rtproc time clock` wrote it."""
        return "mean_offset_s" in self.summary.get("clock", {})

    @property
    def is_laboratory(self) -> bool:
        has_been_atomic = bool((self.clock["state"] == ATOMIC).any())
        clock = self.summary.get("clock", {})
        return bool(clock) and (self.is_about_clock or is_laboratory(clock, has_been_atomic))

    @property
    def is_known(self) -> bool:
        return self.reference == "known position"

    @property
    def reference(self) -> str:
        if "x_m" in self.summary:
            return "surveyed position"
        if self.summary.get("known_position_m"):
            return "known position"
        return "mean fixed position" if self.is_fixed.any() else "mean position"

    @cached_property
    def errors_m(self) -> Array:
        """East, north and up from the reference."""
        if not len(self.positions_m):
            return np.empty((0, 3))
        if "x_m" in self.summary:
            return self.offsets_m([self.summary[name] for name in XYZ])
        known_m = self.summary.get("known_position_m")
        return self.offsets_m(known_m or self.positions_m[self.best].mean(0))

    def offsets_m(self, origin_m: Sequence[float] | Array) -> Array:
        """The fixes' east, north and up from a place."""
        x_m, y_m, z_m = map(float, origin_m)
        axes = np.array(local_axes(*geodetic((x_m, y_m, z_m))[:2]))
        return (self.positions_m - (x_m, y_m, z_m)) @ axes.T

    def of_kind(self, kind: str) -> list[dict[str, Any]]:
        return [event for event in self.events if event["kind"] == kind]

    def count(self, kind: str, key: str) -> Counter[str]:
        return Counter(str(event.get(key)) for event in self.of_kind(kind))


def _usual_s(steps_s: Array) -> float:
    """The median, taken from among the steps so that a gap cannot be averaged into it."""
    return max(float(np.percentile(steps_s, 50, method="lower")), 0.001)


def read_run(folder: Path) -> Run:
    if not folder.is_dir():
        raise RtprocError(f"{folder} is not a folder; name the one that was given as --out.")
    if not (sets := find_sets(folder)):
        raise RtprocError(
            f"{folder} has no positions_*.csv or clock_*.csv with a row in it; name the --out "
            "folder of a run that has had an epoch."
        )
    notes: list[str] = []
    summary = _summary(folder, notes)
    sets = choose_sets(sets, summary, notes)
    if np.datetime64(summary.get("first_time_gps") or "NaT") > sets[0].first:
        notes.append(
            "The report joins several runs. Multipath, the slips of each signal, clock stability, "
            "biases and settings are those of the latest."
        )
    if not all("events" in each.paths for each in sets):
        notes.append("An events file is missing, so slips and alarms may be missing too.")
    positions, clock, tec, troposphere = (_table(sets, kind, notes) for kind in _COLUMNS)
    is_whole = np.isfinite(sum(positions[name] for name in XYZ))
    return Run(
        name=folder.resolve().name,
        summary=summary,
        positions={name: column[is_whole] for name, column in positions.items()},
        clock=clock,
        tec=tec,
        troposphere=troposphere,
        events=[event for each in sets for event in _events(each, notes)],
        sets=sets,
        notes=notes,
    )


def _summary(folder: Path, notes: list[str]) -> dict[str, Any]:
    try:
        return msgspec.json.decode(read_text(folder / "summary.json", 64, "it"), type=dict)
    except (RtprocError, msgspec.DecodeError, RecursionError):
        notes.append(
            "summary.json is missing or damaged, so quality, biases and settings are not shown."
        )
        return {}


def _events(files: FileSet, notes: list[str]) -> Iterator[dict[str, Any]]:
    """Each has its `time_gps` once more, parsed, as `time`."""
    for line in read_lines(files.paths.get("events"), notes):
        try:
            event = msgspec.json.decode(line, type=dict)
            if all(isinstance(event.get(key), str) for key in ("time_gps", "kind", "message")):
                yield event | {"time": np.datetime64(event["time_gps"], "ms")}
        except (msgspec.DecodeError, RecursionError, ValueError):
            continue


def _table(sets: list[FileSet], kind: str, notes: list[str]) -> Table:
    tables = []
    for path in (each.paths.get(kind) for each in sets):
        table, damaged = parse_table(read_lines(path, notes), _COLUMNS[kind])
        if path and damaged:
            notes.append(f"{damaged} rows of {path.name} cannot be read.")
        tables.append(table)
    joined = {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
    time = joined["time"]
    kept = np.argsort(time) if kind == "tec" else np.unique(time, return_index=True)[1]
    return {name: column[kept] for name, column in joined.items()}
