"""One side's clock from the `clock_*.csv` of a run folder, of any format version.

`phase_s` is smooth, and starts anywhere. So the PPP clock is `phase_s`, moved over each unbroken
piece to the level at which `offset_ppp_s` has settled, or else to the mean of `offset_s`.
"""

import csv
import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from rtproc.batch.timing.link.series import Series, robust_sigma, usual_step_ns
from rtproc.batch.timing.link.sides import POSITIONS, RUN, Side
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import LAST_WEEK, WEEK_NS
from rtproc.numerics.arrays import Array
from rtproc.streams.documents import read_text

_GPS_EPOCH = np.datetime64("1980-01-06", "ms")
_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,3})?")
_CLOCK = np.dtype(
    [(name, "f8") for name in ("offset_s", "phase_s", "offset_ppp_s")]
    + [("time_scale", "U16"), ("estimator", "U8")]
)
_FIX = np.dtype([("satellites", "f8"), ("mode", "U16")])
_INTERNAL_DELAYS = ("antenna_delay", "receiver_delay", "signal_delays")
_PARTED_NS = 1000.0
"""A change of code less phase that no noise makes: one of them has taken a millisecond jump."""
_SHORTEST_PIECE = 10
"""In epochs. The codes of fewer give no level."""
_LEVEL_SIGMAS = 5.0


class RunClocks(NamedTuple):
    by_code: Series
    by_ppp: Series | None
    """None unless PPP gave most of the epochs. Older runs' phase drifts, and never counts."""


class _Table(NamedTuple):
    times_ns: Array
    rows: Array
    files: Array
    """For each row, the number of its file."""


def read_run(side: Side) -> RunClocks:
    table = _joined(side, side.files[RUN], _CLOCK)
    times_ns, rows = table.times_ns, table.rows
    if not len(rows):
        raise side.fail("has no row as a run writes it, with an ISO 8601 time and plain numbers.")
    is_used = np.abs(rows["offset_s"]) < 1.0
    if not is_used.any():
        raise side.fail("has no offset_s in its clock files, so its run had no fix.")
    fixes = fixes_at(side, times_ns)
    satellites = fixes["satellites"]
    # Older folders name only the kind of product.
    scales = np.where(rows["time_scale"] == "", fixes["mode"], rows["time_scale"])
    ((scale, count),) = Counter(scales[is_used].tolist()).most_common(1)
    if others := int(is_used.sum()) - count:
        side.warn(f"Epochs left out, as not on its usual time scale ({scale}): {others}.")
    is_used &= scales == scale
    side.name = Path(side.files[RUN][0]).resolve().parent.name
    side.facts |= {"time_scale": scale, "calibrated": _is_calibrated(side)}
    code = Series(times_ns, rows["offset_s"] * 1e9, satellites)
    is_ppp = is_used & (rows["estimator"] == "ppp") & (np.abs(rows["phase_s"]) < 1e3)
    if 2 * is_ppp.sum() < is_used.sum():
        return RunClocks(code.rows(is_used), None)
    ppp = Series(times_ns, _levelled_ns(table, is_ppp), satellites)
    ppp = ppp.rows(np.isfinite(ppp.values_ns))
    return RunClocks(code.rows(is_used), ppp if len(ppp.times_ns) else None)


def fixes_at(side: Side, times_ns: Array) -> Array:
    """From the side's positions files. A time without a fix has NaN and no mode."""
    table = _joined(side, side.files.get(POSITIONS, []), _FIX, is_quiet=True)
    fixes = np.full(len(times_ns), np.array((np.nan, ""), _FIX))
    _, own, other = np.intersect1d(times_ns, table.times_ns, return_indices=True)
    fixes[own] = table.rows[other]
    return fixes


def _levelled_ns(table: _Table, is_ppp: Array) -> Array:
    phases_ns = table.rows["phase_s"] * 1e9
    is_late = np.diff(table.times_ns) > 1.5 * usual_step_ns(table.times_ns)
    is_new_run = np.append(True, is_late & (np.diff(table.files) != 0))
    starts = np.cumsum(is_new_run | np.isnan(phases_ns) | (phases_ns == 0.0))
    chosen = np.flatnonzero(is_ppp)
    apart_ns = table.rows["offset_s"][chosen] * 1e9 - phases_ns[chosen]
    is_break = (np.diff(starts[chosen]) > 0) | (np.abs(np.diff(apart_ns)) > _PARTED_NS)
    levelled_ns = np.full(len(phases_ns), np.nan)
    for piece in np.split(chosen, np.flatnonzero(is_break) + 1):
        if len(piece) >= _SHORTEST_PIECE:
            levelled_ns[piece] = phases_ns[piece] + _level_ns(table.rows[piece])
    return levelled_ns


def _level_ns(rows: Array) -> float:
    """PPP's own has the troposphere right, where that of the codes has only its model."""
    later = rows[len(rows) // 2 :]
    if len(settled := later[np.abs(later["offset_ppp_s"]) < 1.0]):
        return float(np.median(settled["offset_ppp_s"] - settled["phase_s"])) * 1e9
    apart_ns = (rows["offset_s"] - rows["phase_s"]) * 1e9
    deviations_ns = np.abs(apart_ns - np.median(apart_ns))
    return float(apart_ns[deviations_ns <= _LEVEL_SIGMAS * robust_sigma(deviations_ns)].mean())


def _joined(side: Side, paths: list[str], kind: np.dtype, *, is_quiet: bool = False) -> _Table:
    """Where runs into one folder overlap, the file whose name sorts last wins."""
    tables = [_read(side, path, kind, is_quiet) for path in sorted(paths, reverse=True)]
    times_ns = np.concatenate([np.empty(0, int), *(times_ns for times_ns, _ in tables)])
    rows = np.concatenate([np.empty(0, kind), *(rows for _, rows in tables)])
    files = np.repeat(np.arange(len(tables)), [len(rows) for _, rows in tables])
    unique_ns, firsts = np.unique(times_ns, return_index=True)
    if (repeats := len(times_ns) - len(firsts)) and not is_quiet:
        side.warn(
            f"Its clock files have duplicates of {repeats} epochs; the later file's are used."
        )
    return _Table(unique_ns, rows[firsts], files[firsts])


def _read(side: Side, path: str, kind: np.dtype, is_quiet: bool) -> tuple[Array, Array]:
    """The last line is whole only if it is ended, since the file may be being written."""
    *lines, unended = side.text_of(path).split("\n")
    titles = [each.strip(' "') for each in "".join(lines[:1]).split(",")]
    if lines and titles[0] != "time_gps":
        raise RtprocError(f"{path} is not as the run wrote it, with commas between its columns.")
    columns = [(name, kind[name].kind == "f") for name in kind.names or ()]
    stamps, rows = [], []
    lines = [line for line in lines[1:] if line.strip(", ")]
    for line in lines:
        try:
            (cells,) = csv.reader([line]) if '"' in line else [line.split(",")]
            row = dict(zip(titles, cells, strict=True))
            values = tuple(
                float(row.get(name) or math.nan) if is_number else row.get(name, "").strip()
                for name, is_number in columns
            )
            stamp = np.datetime64(cells[0], "ms") if _TIME.fullmatch(cells[0]) else _GPS_EPOCH
        except (ValueError, csv.Error):
            continue
        if 0 < (time_ns := (stamp - _GPS_EPOCH).astype(int).item() * 10**6) < LAST_WEEK * WEEK_NS:
            stamps.append(time_ns)
            rows.append(values)
    if not is_quiet and len(rows) < len(lines):
        side.warn(f"{path} has rows that cannot be read: {len(lines) - len(rows)}.")
    if not is_quiet and unended.strip():
        side.warn(f"{path} is cut short; its whole rows are used.")
    return np.array(stamps, int), np.array(rows, kind)


def _is_calibrated(side: Side) -> bool:
    try:
        summary = read_text(Path(side.files[RUN][0]).with_name("summary.json"), 64, "it")
        facts = msgspec.json.decode(summary)
        if delays := facts.get("clock", {}).get("delays"):  # `offset_s` is by GPS's codes.
            return bool(delays["stated"]) and not any(name[:1] == "G" for name in delays["missing"])
        return any(facts["settings"].get(name) for name in _INTERNAL_DELAYS)
    except (RtprocError, msgspec.DecodeError, RecursionError, KeyError, TypeError, AttributeError):
        return False
