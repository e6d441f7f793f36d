"""The run folder: results, events and observations by day or hour, and a summary."""

import contextlib
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from rtproc.formats import positions_csv
from rtproc.formats.json_lines import encode_event
from rtproc.formats.rinex.writer import MOST_SPARE_LINES, SPARE_LINES, RinexWriter
from rtproc.gnss.records import Event
from rtproc.gnss.results import Clock, Epoch
from rtproc.gnss.sampling import is_due
from rtproc.gnss.time import DAY_NS, iso_text
from rtproc.streams import pulse_file, tec_file, troposphere_files
from rtproc.streams.data_files import (
    DataFile,
    flush_together,
    fresh_paths,
    lacks_room,
    write_failure,
)
from rtproc.streams.documents import replace_file
from rtproc.streams.file_allowance import FileAllowance
from rtproc.streams.folder_lock import FolderInUseError, FolderLock

FORMAT_VERSION = 4
BATCH = 64
"""A replay writes this many results at a time, which keeps the code of each stage in the cache."""
KINDS = ("positions", "clock", "tec", "events", "observations")
"""Each set has a file of these, and may have those of the troposphere and the time pulses."""
_OPTIONAL_KINDS = (*troposphere_files.KINDS, "pulses")
ALL_KINDS = KINDS + _OPTIONAL_KINDS
_HEADERS = {
    "positions": positions_csv.HEADER,
    "clock": positions_csv.CLOCK_HEADER,
    "tec": tec_file.HEADER,
}
_MOST_EARLY_EVENTS = 1000


class _FileSet:
    """The files of one day or hour."""

    def __init__(self, paths: dict[str, Path], period: int, rinex: RinexWriter) -> None:
        self.period, self._rinex = period, rinex
        self.files = {
            kind: DataFile(path) for kind, path in paths.items() if kind not in _OPTIONAL_KINDS
        }
        self._pulses = DataFile(paths["pulses"]) if "pulses" in paths else None
        self._troposphere = (
            troposphere_files.TroposphereFiles(paths) if "troposphere" in paths else None
        )
        self.all_files = [
            *self.files.values(),
            *(self._troposphere.files if self._troposphere else ()),
            *filter(None, [self._pulses]),
        ]
        for kind, header in _HEADERS.items():
            self.write(kind, header)
        self._header_bytes = 0
        self._epochs: list[Epoch] = []
        """Their positions and clocks are encoded together, at the next flush."""
        self._times_gps: list[str] = []
        self.is_outgrown = False
        """The RINEX header no longer fits its place."""

    @property
    def exists(self) -> bool:
        return all(file.exists for file in self.files.values())

    def write(self, kind: str, data: bytes) -> None:
        if file := self.files.get(kind):
            file.write(data)

    def write_epoch(self, epoch: Epoch, previous_ns: int) -> None:
        """Nothing is written if the header turns out to be outgrown."""
        if file := self.files.get("observations"):
            text = self._rinex.encode(epoch)
            if self._rinex.header_changed:
                header = self._rinex.header()
                if self._header_bytes not in (0, len(header)):
                    self.is_outgrown = True
                    return
                self._header_bytes = len(header)
                file.replace_start(header)
            file.write(text)
        if is_due(previous_ns, epoch.time_ns, tec_file.INTERVAL_NS):
            self.write("tec", tec_file.encode_rows(epoch))
        if epoch.troposphere and self._troposphere:
            self._troposphere.add(epoch, previous_ns)
        self._epochs.append(epoch)
        self._times_gps.append(iso_text(epoch.time_ns))

    def flush(self) -> None:
        epochs, times_gps, self._epochs, self._times_gps = self._epochs, self._times_gps, [], []
        if epochs:
            fixes, clocks = [epoch.fix for epoch in epochs], [epoch.clock for epoch in epochs]
            self.write("positions", positions_csv.encode_positions(times_gps, fixes))
            self.write("clock", positions_csv.encode_clocks(times_gps, clocks))
        delays = self._troposphere.prepare_flush() if self._troposphere else []
        pulses = pulse_file.prepare_flush(self._pulses, epochs) if self._pulses else []
        flush_together([*self.files.values(), *delays, *pulses])


class RunFolder:
    """An epoch is stored in all of its files or in none, so a failed flush can be repeated."""

    def __init__(
        self,
        path: Path,
        applied: str = "none",
        *,
        kinds: Iterable[str] = ALL_KINDS,
        period_ns: int = DAY_NS,
        live: bool = False,
        report: Callable[[Event], None] | None = None,
    ) -> None:
        self.path, self.period_ns = path, period_ns
        self._applied, self._kinds = applied, kinds
        self._report = report or self.add
        self._lock, self._allowance = FolderLock(path), FileAllowance(live)
        self._open: _FileSet | None = None
        self._time_ns = 0
        """Of the latest epoch that is stored."""
        self._waiting: list[Epoch | Event] = []
        self._early: deque[Event] = deque(maxlen=_MOST_EARLY_EVENTS)
        """Events of a period that has no files yet."""

    @property
    def open_paths(self) -> list[Path]:
        """Each is listed before its file is created."""
        files = self._open
        return [file.path for file in files.all_files] if files else []

    def claim(self) -> None:
        """Make the folder and lock it, or check that it is still ours."""
        with self._explained():
            self._lock.take()

    def add(self, result: Epoch | Event, /) -> None:
        self._waiting.append(result)
        if isinstance(result, Epoch):
            self._allowance.earn(result.time_ns)

    def write_epoch(self, epoch: Epoch) -> None:
        self.add(epoch)
        if len(self._waiting) >= BATCH:
            self.flush()

    def flush(self) -> None:
        """If it fails, what is not stored waits for the next."""
        results, self._waiting = self._waiting, []
        while results:
            try:
                del results[: self._store_in_one_set(results)]
            except OSError as error:
                self._waiting[:0] = results
                if not (self._open and self._open.exists and lacks_room(error)):
                    self.end_files()
                raise write_failure(self.path, error) from None
            except FolderInUseError:
                self._waiting[:0] = results
                raise

    def end_files(self) -> None:
        """What has not been flushed stays waiting."""
        files, self._open = self._open, None
        for file in files.all_files if files else ():
            file.close()

    def close(self, summary: dict[str, Any] | None) -> None:
        try:
            self.flush()
            self.flush_early_events()
            self.end_files()
            if summary is not None and not self.keeps_summary(had_epochs=self._time_ns > 0):
                self.write_summary(summary)
        finally:
            self.release()

    def flush_early_events(self) -> None:
        """At the end, when no epoch will bring the files that they wait for."""
        if self._open and self._early:
            with self._explained():
                self._write_events(self._open, self._early, self._time_ns)
                self._open.flush()
            self._early.clear()

    def release(self) -> None:
        self._lock.release()

    def write_all_events(self, time_ns: int, events: Iterable[Event]) -> None:
        self._write_whole("events", time_ns, map(encode_event, events))

    def write_observations(self, time_ns: int, pieces: Iterable[bytes]) -> Path:
        return self._write_whole("observations", time_ns, pieces)

    def write_clocks(self, clocks: Iterable[Clock]) -> None:
        """A file for each period, under the name that a run would have given it."""
        for _, period in itertools.groupby(clocks, lambda clock: clock.time_ns // self.period_ns):
            own = list(period)
            rows = positions_csv.encode_clocks([clock.time_gps for clock in own], own)
            self._write_whole("clock", own[0].time_ns, [positions_csv.CLOCK_HEADER, rows])

    def keeps_summary(self, *, had_epochs: bool) -> bool:
        """A run without epochs leaves the summary of an earlier one alone."""
        return not had_epochs and os.path.exists(self.path / "summary.json")  # noqa: PTH110

    def write_summary(self, summary: dict[str, Any]) -> None:
        text = msgspec.json.encode({"format_version": FORMAT_VERSION} | summary)
        replace_file(self.path / "summary.json", msgspec.json.format(text) + b"\n")

    def extend_summary(self, more: dict[str, Any]) -> None:
        with self._explained():
            self.write_summary(
                msgspec.json.decode((self.path / "summary.json").read_bytes()) | more
            )

    def _write_whole(self, kind: str, time_ns: int, pieces: Iterable[bytes]) -> Path:
        """It gets its name only once it is complete."""
        path = fresh_paths(self.path, time_ns, [kind])[kind]
        draft = path.with_name(f".{path.name}.tmp")
        with self._explained():
            try:
                with draft.open("wb") as file:
                    file.writelines(pieces)
                return draft.rename(path)
            finally:
                draft.unlink(missing_ok=True)

    def _store_in_one_set(self, results: list[Epoch | Event]) -> int:
        """Store results from the first on, until one needs other files. Returns their count."""
        time_ns, early, count = self._time_ns, self._early.copy(), 0
        has_rows = False
        for result in results:
            if isinstance(result, Event):
                early.append(result)
                if self._open and result.time_ns // self.period_ns <= self._open.period:
                    self._write_events(self._open, early, time_ns)
                    early.clear()
                    has_rows = True
            else:
                files = self._open
                if files is None or self._needs_new_files(files, result.time_ns, time_ns):
                    if has_rows:
                        break
                    files = self._begin(result.time_ns)
                files.write_epoch(result, time_ns)
                if files.is_outgrown:
                    break
                time_ns, has_rows = result.time_ns, True
                if early:
                    self._write_events(files, early, time_ns)
                    early.clear()
            count += 1
        if self._open and has_rows:
            is_new = not self._open.exists
            self._open.flush()
            if is_new:
                self._allowance.spend()
        self._time_ns, self._early = time_ns, early
        return count

    def _needs_new_files(self, files: _FileSet, time_ns: int, previous_ns: int) -> bool:
        if files.is_outgrown:
            return True
        if files.period == time_ns // self.period_ns and time_ns >= previous_ns:
            return False
        if not files.exists or self._allowance.allows_one:
            return True
        for event in self._allowance.refusal("set of files"):
            self._report(event)
        return False

    def _write_events(self, files: _FileSet, events: Iterable[Event], time_ns: int) -> None:
        for event in events:
            event.time_ns = event.time_ns or time_ns
            files.write("events", encode_event(event))

    def _begin(self, time_ns: int) -> _FileSet:
        is_outgrown = self._open is not None and self._open.is_outgrown
        self.end_files()
        self._lock.take()
        lines = MOST_SPARE_LINES if is_outgrown else SPARE_LINES
        self._open = _FileSet(
            fresh_paths(self.path, time_ns, self._kinds),
            time_ns // self.period_ns,
            RinexWriter(self._applied, datetime.now(UTC), lines),
        )
        return self._open

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise write_failure(self.path, error) from None
