"""The run folder: positions, clock, TEC, events and observations by day or hour, and a summary."""

import contextlib
import errno
import os
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from rtproc.formats import positions_csv
from rtproc.formats.json_lines import encode_event
from rtproc.formats.rinex.writer import RinexWriter
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import DAY_NS
from rtproc.streams import tec_file
from rtproc.streams.data_files import DataFile, fresh_paths
from rtproc.streams.documents import replace_file
from rtproc.streams.links import reason

FORMAT_VERSION = 1
_KINDS = ("positions", "clock", "tec", "events", "observations")
_HEADERS = {
    "positions": positions_csv.HEADER,
    "clock": positions_csv.CLOCK_HEADER,
    "tec": tec_file.HEADER,
}
_MOST_EARLY_EVENTS = 1000


class _Period:
    """The files of one day or hour."""

    def __init__(self, paths: dict[str, Path], number: int, applied: str) -> None:
        self.number, self.files = number, {kind: DataFile(path) for kind, path in paths.items()}
        for kind, header in _HEADERS.items():
            self.write(kind, header)
        self._rinex = RinexWriter(applied, datetime.now(UTC))
        self._header_bytes = 0

    def write(self, kind: str, data: bytes) -> None:
        if file := self.files.get(kind):
            file.write(data)

    def write_observations(self, epoch: Epoch) -> bool:
        """False, with nothing written, if the header has outgrown its place."""
        if (file := self.files.get("observations")) is None:
            return True
        text = self._rinex.encode(epoch)
        if self._rinex.header_changed:
            header = self._rinex.header()
            if self._header_bytes not in (0, len(header)):
                return False
            self._header_bytes = len(header)
            file.replace_start(header)
        file.write(text)
        return True

    def flush(self) -> None:
        for file in self.files.values():
            file.flush()


class RunFolder:
    """After a failure it goes on in new files."""

    def __init__(
        self,
        path: Path,
        applied: str = "none",
        flush_always: bool = False,
        kinds: Iterable[str] = _KINDS,
        period_ns: int = DAY_NS,
    ) -> None:
        self.path, self.period_ns = path, period_ns
        self._applied, self._flush_always, self._kinds = applied, flush_always, kinds
        self._period: _Period | None = None
        self._time_ns = 0
        self._held: deque[Event] = deque(maxlen=_MOST_EARLY_EVENTS)
        """Events of a period that has no files yet."""
        with self._explained():
            path.mkdir(parents=True, exist_ok=True)
            if not os.access(path, os.W_OK | os.X_OK):
                raise OSError(errno.EACCES, "")

    @property
    def open_paths(self) -> list[Path]:
        return [file.path for file in self._period.files.values()] if self._period else []

    def write_epoch(self, epoch: Epoch) -> None:
        try:
            period, time_ns = self._period, epoch.time_ns
            if not period or period.number != time_ns // self.period_ns or time_ns < self._time_ns:
                period = self._begin(time_ns)
            while not period.write_observations(epoch):
                period = self._begin(time_ns)
            if tec_file.is_due(self._time_ns, time_ns):
                period.write("tec", tec_file.encode_rows(epoch))
            self._time_ns = time_ns
            if epoch.fix:
                period.write("positions", positions_csv.encode_position(time_ns, epoch.fix))
            period.write("clock", positions_csv.encode_clock(time_ns, epoch.clock))
            if self._flush_always:
                period.flush()
            if self._held:
                self._write_held(period)
        except OSError as error:
            raise self._failure(error) from None

    def write_event(self, event: Event) -> None:
        self._held.append(event)
        if self._period and event.time_ns // self.period_ns <= self._period.number:
            with self._explained():
                self._write_held(self._period)

    def write_all_events(self, time_ns: int, events: Iterable[Event]) -> None:
        self._write_whole("events", time_ns, map(encode_event, events))

    def write_observations(self, time_ns: int, pieces: Iterable[bytes]) -> Path:
        return self._write_whole("observations", time_ns, pieces)

    def keeps_summary(self, *, had_epochs: bool) -> bool:
        """A run without epochs leaves the summary of an earlier one alone."""
        return not had_epochs and (self.path / "summary.json").exists()

    def close(self, summary: dict[str, Any] | None) -> None:
        with self._explained():
            if self.keeps_summary(had_epochs=self._time_ns > 0):
                return
            if self._period:
                self._write_held(self._period)
            self._end_period()
        if summary is not None:
            self.write_summary(summary)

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

    def _write_held(self, period: _Period) -> None:
        for event in self._held:
            event.time_ns = event.time_ns or self._time_ns
            period.write("events", encode_event(event))
        if self._flush_always:
            period.flush()
        self._held.clear()

    def _begin(self, time_ns: int) -> _Period:
        self._end_period()
        self.path.mkdir(parents=True, exist_ok=True)
        paths = fresh_paths(self.path, time_ns, self._kinds)
        self._period = _Period(paths, time_ns // self.period_ns, self._applied)
        return self._period

    def _end_period(self, *, keep: bool = True) -> None:
        if period := self._period:
            if keep:
                period.flush()
            self._period = None
            for file in period.files.values():
                file.close()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> RtprocError:
        self._end_period(keep=False)
        return write_failure(self.path, error)


def write_failure(folder: Path, error: OSError) -> RtprocError:
    return RtprocError(
        f"Cannot write in {folder} ({reason(error)}); check --out and the free space."
    )
