"""The run folder: positions, clock, events and observations by day, and a summary."""

import contextlib
import itertools
import os
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from rtproc.formats import positions_csv
from rtproc.formats.json_lines import encode_event
from rtproc.formats.rinex.writer import RinexWriter
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import DAY_NS, to_datetime
from rtproc.streams.documents import replace_file
from rtproc.streams.links import reason

FORMAT_VERSION = 1
_ENDINGS = {"positions": ".csv", "clock": ".csv", "events": ".jsonl", "observations": "_MO.rnx"}
_HEADERS = {"positions": positions_csv.HEADER, "clock": positions_csv.CLOCK_HEADER}
_BUFFER_BYTES = 2**18
_MOST_EARLY_EVENTS = 1000


def _fresh_paths(folder: Path, time_ns: int, kinds: Iterable[str]) -> dict[str, Path]:
    """Their names sort by time, and are never those of earlier files."""
    for count in itertools.count(1):
        stamp = f"{to_datetime(time_ns):%Y%m%d_%H%M%S}_{count:03d}"
        paths = {kind: folder / f"{kind}_{stamp}{_ENDINGS[kind]}" for kind in kinds}
        if not any(path.exists() for path in paths.values()):
            break
    return paths


class _Day:
    def __init__(self, folder: Path, time_ns: int, applied: str, kinds: Iterable[str]) -> None:
        self.number = time_ns // DAY_NS
        self.files: dict[str, BinaryIO] = {
            kind: path.open("xb", buffering=_BUFFER_BYTES)
            for kind, path in _fresh_paths(folder, time_ns, kinds).items()
        }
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
            file.seek(0)
            file.write(header)
            file.seek(0, os.SEEK_END)
        file.write(text)
        return True


class RunFolder:
    def __init__(
        self,
        path: Path,
        applied: str = "none",
        flush_always: bool = False,
        kinds: Iterable[str] = tuple(_ENDINGS),
    ) -> None:
        self.path, self._applied, self._flush_always, self._kinds = (
            path,
            applied,
            flush_always,
            kinds,
        )
        self._day: _Day | None = None
        self._time_ns = 0
        self._held: deque[Event] = deque(maxlen=_MOST_EARLY_EVENTS)
        """Events of a day that has no epoch yet."""
        with self._explained():
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()

    def write_epoch(self, epoch: Epoch) -> None:
        try:
            day, time_ns = self._day, epoch.time_ns
            if day is None or day.number != time_ns // DAY_NS or time_ns < self._time_ns:
                day = self._begin(time_ns)
            while not day.write_observations(epoch):
                day = self._begin(time_ns)
            self._time_ns = time_ns
            if epoch.fix:
                day.write("positions", positions_csv.encode_position(time_ns, epoch.fix))
            day.write("clock", positions_csv.encode_clock(time_ns, epoch.clock))
            while self._held:
                self._write_event(day, self._held.popleft())
            self._flush(day)
        except OSError as error:
            raise self._failure(error) from None

    def write_event(self, event: Event) -> None:
        if self._day is None or event.time_ns // DAY_NS > self._day.number:
            self._held.append(event)
            return
        with self._explained():
            self._write_event(self._day, event)
            self._flush(self._day)

    def write_all_events(self, time_ns: int, events: Iterable[Event]) -> None:
        self._write_whole("events", time_ns, map(encode_event, events))

    def write_observations(self, time_ns: int, pieces: Iterable[bytes]) -> Path:
        return self._write_whole("observations", time_ns, pieces)

    def close(self, summary: dict[str, Any] | None) -> None:
        """A run without epochs leaves the summary of an earlier one alone."""
        path = self.path / "summary.json"
        with self._explained():
            if self._day is None and path.exists():
                return
            while self._day and self._held:
                self._write_event(self._day, self._held.popleft())
            self._end_day()
        if summary is not None:
            self.write_summary(summary)

    def write_summary(self, summary: dict[str, Any]) -> None:
        text = msgspec.json.encode({"format_version": FORMAT_VERSION} | summary)
        replace_file(self.path / "summary.json", msgspec.json.format(text) + b"\n")

    def _write_whole(self, kind: str, time_ns: int, pieces: Iterable[bytes]) -> Path:
        """It gets its name only once it is complete."""
        path = _fresh_paths(self.path, time_ns, [kind])[kind]
        draft = path.with_name(f".{path.name}.tmp")
        with self._explained():
            try:
                with draft.open("wb") as file:
                    file.writelines(pieces)
                return draft.rename(path)
            finally:
                draft.unlink(missing_ok=True)

    def _write_event(self, day: _Day, event: Event) -> None:
        event.time_ns = event.time_ns or self._time_ns
        day.write("events", encode_event(event))

    def _flush(self, day: _Day) -> None:
        if self._flush_always:
            for file in day.files.values():
                file.flush()

    def _begin(self, time_ns: int) -> _Day:
        self._end_day()
        self._day = _Day(self.path, time_ns, self._applied, self._kinds)
        return self._day

    def _end_day(self) -> None:
        day, self._day = self._day, None
        for file in day.files.values() if day else ():
            file.close()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> RtprocError:
        return RtprocError(
            f"Cannot write in {self.path} ({reason(error)}); check --out and the free space."
        )
