"""The sets of files in a run folder, and which of them make up one report.

The summary describes the latest run, so that run's sets are always taken. Another run's are added
if they carry on the same station's record, as after a restart.
"""

import csv
import gzip
import itertools
import zlib
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rtproc.estimators.clock.monitor import STATES
from rtproc.monitor.report.wording import counted, when
from rtproc.numerics.arrays import Array
from rtproc.streams.data_files import OUR_NAME
from rtproc.streams.retention import our_files

MOST_EPOCHS = 700_000
XYZ = ("x_m", "y_m", "z_m")
_EDGE_ROWS = 30
_SAME_PLACE_M = 30.0
"""More than a standing receiver's fixes differ by between runs."""
_SHORT_PAUSE = np.timedelta64(1, "h")
_LONGEST_LINE = 1000
_NUMBERS_OF_WORDS = {"": "nan", "float": "0", "fixed": "1"} | {
    state: str(number) for number, state in enumerate(STATES)
}

Table = dict[str, Array]
"""Columns, with `time` among them."""


def read_lines(path: Path | None, notes: list[str]) -> Iterator[str]:
    """Whole lines only: the file may be being written, or its run may have been killed."""
    if path is None:
        return
    try:
        with (gzip.open if path.suffix == ".gz" else open)(
            path, "rt", encoding="utf-8-sig", errors="replace"
        ) as file:
            yield from (line for line in file if line.endswith("\n") and "\0" not in line)
    except (OSError, EOFError, zlib.error):
        notes.append(f"{path.name} cannot be read to its end.")


def parse_table(lines: Iterable[str], names: tuple[str, ...]) -> tuple[Table, int]:
    """Also the count of damaged rows. A column that an older format lacks is NaN."""
    stamps, rows, damaged = [], [], 0
    for row in csv.DictReader(line[:_LONGEST_LINE] for line in lines):
        try:
            stamp = np.datetime64(row["time_gps"], "ms")
            texts = [row.get(name) or "" for name in names]
            values = [float(_NUMBERS_OF_WORDS.get(text, text)) for text in texts]
        except (KeyError, ValueError):
            stamp = np.datetime64("NaT")
        if np.isnat(stamp):
            damaged += 1
        else:
            stamps.append(stamp)
            rows.append(values)
    columns = np.reshape(rows, (len(rows), len(names))).T
    return {"time": np.array(stamps, "M8[ms]"), **dict(zip(names, columns, strict=True))}, damaged


def _edges(path: Path | None, names: tuple[str, ...]) -> tuple[Table, Table, int]:
    """The first rows, the last rows, and the count of all, without parsing those between."""
    lines = read_lines(path, [])
    header, head = next(lines, ""), list(itertools.islice(lines, _EDGE_ROWS))
    tail = deque(enumerate(itertools.chain(head, lines), 1), _EDGE_ROWS)
    first, _ = parse_table([header, *head], names)
    last, _ = parse_table([header, *(line for _, line in tail)], names)
    return first, last, tail[-1][0] if tail else 0


@dataclass(eq=False)
class FileSet:
    """What one run wrote in one day or hour."""

    paths: dict[str, Path]
    number: int
    """Of sets that begin in the same second, the one written last has the highest."""
    first: np.datetime64
    last: np.datetime64
    epochs: int

    @cached_property
    def edge_fixes_m(self) -> tuple[Array, ...]:
        edges = _edges(self.paths.get("positions"), XYZ)[:2]
        return tuple(np.column_stack([edge[name] for name in XYZ]) for edge in edges)


def find_sets(folder: Path) -> list[FileSet]:
    """Those with an epoch, in order of time."""
    grouped: defaultdict[tuple[str, int], dict[str, Path]] = defaultdict(dict)
    for stamp, path in our_files(folder):  # A plain file sorts before its unfinished .gz.
        if match := OUR_NAME.fullmatch(path.name):
            grouped[stamp, int(match[2])].setdefault(path.name.partition("_")[0], path)
    sets = []
    for (_, number), paths in sorted(grouped.items()):
        for kind in ("clock", "positions"):
            head, tail, count = _edges(paths.get(kind), ())
            if len(times := np.concatenate([head["time"], tail["time"]])):
                sets.append(FileSet(paths, number, times[0], times[-1], count))
                break
    return sets


def choose_sets(sets: list[FileSet], summary: dict[str, Any], notes: list[str]) -> list[FileSet]:
    """In order of time. `notes` is told what is left out, and why."""
    chosen = _of_latest_run(sets, summary)
    left_out: defaultdict[str, list[FileSet]] = defaultdict(list)
    others = [each for each in sets if each not in chosen]
    start = chosen[0].first
    # Nearest first, and of two that begin together the one written last.
    for other in sorted(others, key=lambda each: (abs(each.first - start), -each.number)):
        if other.last < start and sum(each.epochs for each in chosen) > MOST_EPOCHS:
            reason = f"the report ends at {MOST_EPOCHS} epochs"
        else:
            reason = _why_apart(other, chosen)
        if reason:
            left_out[reason].append(other)
        else:
            chosen = sorted([*chosen, other], key=lambda each: each.first)
    while sum(each.epochs for each in chosen[1:]) > MOST_EPOCHS:
        left_out[f"the report ends at {MOST_EPOCHS} epochs"].append(chosen.pop(0))
    for reason, own in left_out.items():
        first, last = min(each.first for each in own), max(each.last for each in own)
        notes.append(
            f"Left out, because {reason}: {counted(len(own), 'set')} of files, "
            f"from {when(first)} to {when(last)}."
        )
    return chosen


def _of_latest_run(sets: list[FileSet], summary: dict[str, Any]) -> list[FileSet]:
    first, last = (
        np.datetime64(summary.get(name) or "NaT", "ms")
        for name in ("first_time_gps", "last_time_gps")
    )
    own: list[FileSet] = []
    for each in sorted(sets, key=lambda each: (each.first, -each.number)):
        follows = not own or each.first > own[-1].last
        if follows and (first <= each.first <= last or each.first == first):
            own.append(each)
    if not any(each.first <= last <= each.last for each in own):  # Its time has stepped back.
        own += [each for each in sets if each.first <= last <= each.last][-1:]
    return sorted(own, key=lambda each: each.first) or sets[-1:]


def _why_apart(other: FileSet, chosen: list[FileSet]) -> str:
    """Nothing if it carries on the record of the chosen sets."""
    first, last = chosen[0].first, max(each.last for each in chosen)
    if other.first <= last and other.last >= first:
        return "another run covers the same time"
    earlier, later = (other, chosen[0]) if other.last < first else (chosen[-1], other)
    covered = (last - first) + (other.last - other.first)
    if later.first - earlier.last > max(covered, _SHORT_PAUSE):
        return "the data is of another time"
    before_m, after_m = earlier.edge_fixes_m[1], later.edge_fixes_m[0]
    if len(before_m) and len(after_m):
        apart_m = np.linalg.norm(np.median(before_m, axis=0) - np.median(after_m, axis=0))
        travel_m = sum(_travel_m(each) for each in (before_m, after_m))
        if apart_m > _SAME_PLACE_M + travel_m:
            return "the data is of another place"
    return ""


def _travel_m(fixes_m: Array) -> float:
    """By the median step, which the jumps of the first fixes do not affect."""
    steps_m = np.linalg.norm(np.diff(fixes_m, axis=0), axis=1)
    return float(np.median(steps_m)) * _EDGE_ROWS if len(steps_m) else 0.0
