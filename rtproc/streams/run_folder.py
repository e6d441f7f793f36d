"""The run folder: positions, events and observations by day, and a summary."""

import itertools
import os
import tempfile
from collections import deque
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
_BUFFER_BYTES = 2**18
_MOST_EARLY_EVENTS = 1000


class _Day:
    """The files of one day. Their names sort by time, and are never those of earlier files."""

    def __init__(self, folder: Path, time_ns: int, applied: str) -> None:
        self.number = time_ns // DAY_NS
        for count in itertools.count(1):
            stamp = f"{to_datetime(time_ns):%Y%m%d_%H%M%S}_{count:03d}"
            names = (
                f"positions_{stamp}.csv",
                f"events_{stamp}.jsonl",
                f"observations_{stamp}_MO.rnx",
            )
            if not any((folder / name).exists() for name in names):
                break
        self.files: list[BinaryIO] = [
            (folder / name).open("xb", buffering=_BUFFER_BYTES) for name in names
        ]
        self.positions, self.events, self._observations = self.files
        self.positions.write(positions_csv.HEADER)
        self._rinex = RinexWriter(applied, datetime.now(UTC))
        self._header_bytes = 0

    def write_observations(self, epoch: Epoch) -> bool:
        """False, with nothing written, if the header has outgrown its place."""
        text, file = self._rinex.encode(epoch), self._observations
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
    def __init__(self, folder: Path, applied: str, flush_always: bool) -> None:
        self._folder, self._applied, self._flush_always = folder, applied, flush_always
        self._day: _Day | None = None
        self._time_ns = 0
        self._held: deque[Event] = deque(maxlen=_MOST_EARLY_EVENTS)
        """Events of a day that has no epoch yet."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise self._failure(error) from None

    def write_epoch(self, epoch: Epoch) -> None:
        try:
            day = self._day
            if (
                day is None
                or day.number != epoch.time_ns // DAY_NS
                or epoch.time_ns < self._time_ns
            ):
                day = self._begin(epoch.time_ns)
            while not day.write_observations(epoch):
                day = self._begin(epoch.time_ns)
            self._time_ns = epoch.time_ns
            if epoch.fix:
                day.positions.write(positions_csv.encode_position(epoch.time_ns, epoch.fix))
            while self._held:
                self._write_event(day, self._held.popleft())
            self._flush(day)
        except OSError as error:
            raise self._failure(error) from None

    def write_event(self, event: Event) -> None:
        if self._day is None or event.time_ns // DAY_NS > self._day.number:
            self._held.append(event)
            return
        try:
            self._write_event(self._day, event)
            self._flush(self._day)
        except OSError as error:
            raise self._failure(error) from None

    def close(self, summary: dict[str, Any]) -> None:
        """A run without epochs leaves the summary of an earlier one alone."""
        text = (
            msgspec.json.format(msgspec.json.encode({"format_version": FORMAT_VERSION} | summary))
            + b"\n"
        )
        path = self._folder / "summary.json"
        try:
            if self._day is None and path.exists():
                return
            while self._day and self._held:
                self._write_event(self._day, self._held.popleft())
            self._end_day()
        except OSError as error:
            raise self._failure(error) from None
        replace_file(path, text)

    def _write_event(self, day: _Day, event: Event) -> None:
        event.time_ns = event.time_ns or self._time_ns
        day.events.write(encode_event(event))

    def _flush(self, day: _Day) -> None:
        if self._flush_always:
            for file in day.files:
                file.flush()

    def _begin(self, time_ns: int) -> _Day:
        self._end_day()
        self._day = _Day(self._folder, time_ns, self._applied)
        return self._day

    def _end_day(self) -> None:
        day, self._day = self._day, None
        for file in day.files if day else ():
            file.close()

    def _failure(self, error: OSError) -> RtprocError:
        return RtprocError(
            f"Cannot write in {self._folder} ({reason(error)}); check --out and the free space."
        )
