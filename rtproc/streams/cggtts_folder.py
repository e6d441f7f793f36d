"""The folder of CGGTTS files. A run goes on with the files of an earlier one, where it may."""

import asyncio
import contextlib
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rtproc.engine.cggtts.header_facts import HeaderFacts
from rtproc.estimators.cggtts.samples import Sample
from rtproc.formats.cggtts.day_file import DayFile
from rtproc.formats.cggtts.writer import UNCALIBRATED, Tracks, file_name, header_lines, track_lines
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import GLOBAL_SYSTEMS, SYSTEM_LETTERS, SYSTEM_NAMES
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import dtype_of
from rtproc.streams.data_files import write_failure
from rtproc.streams.documents import append_whole, replace_file
from rtproc.streams.session import Session
from rtproc.streams.tasks import from_any_thread, in_own_thread
from rtproc.streams.write_queue import WriteQueue

FOLDER, EARLIER_FOLDER = "cggtts", "earlier"
_PATIENCE_S = 10.0
_SAMPLES_NAME = ".open_track.npy"
_TRACKS_BYTES, _QUEUE_BYTES = 16_384, 2**22
"""About what one system's tracks of one start take in memory; and room for half a day of them."""
_BATCH = 400
"""A replay writes about once for each day of data."""


class CggttsFolder:
    def __init__(self, path: Path, report: Callable[[Event], None]) -> None:
        self.path, self._report = path, report
        self._waiting: list[Tracks] = []
        self.written: Counter[Path] = Counter()
        """The number of tracks that this run has given each file."""

    def add(self, tracks: Tracks, /) -> None:
        self._waiting.append(tracks)

    def flush(self) -> None:
        """If it fails, what is not stored waits for the next."""
        while self._waiting:
            key = _key(self._waiting[0])
            self._store([each for each in self._waiting if _key(each) == key])
            self._waiting = [each for each in self._waiting if _key(each) != key]

    def close(self) -> None:
        """No file stays open."""

    @property
    def has_batch(self) -> bool:
        return len(self._waiting) >= _BATCH

    def _store(self, starts: list[Tracks]) -> None:
        """They have one header and one day."""
        header, mjd = starts[0].header, starts[0].start.mjd
        path, lines = self.path / file_name(header, mjd), header_lines(header, mjd)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            stored = _read(path)
            day = DayFile.parse(stored)
            if stored and (difference := day.difference(lines)):
                self._set_aside(path, difference)
                stored = b""
            if not stored:  # REV DATE is the day since which the header has been the same.
                previous = DayFile.parse(_read(self.path / file_name(header, mjd - 1)))
                day = DayFile(lines if previous.difference(lines) else previous.header)
            for each in starts:
                day.put(track_lines(each))
            _update(path, stored, day.encode())
        except OSError as error:
            raise write_failure(self.path, error) from None
        self.written[path] += sum(len(each.tracks) for each in starts)

    def _set_aside(self, path: Path, difference: str) -> None:
        """It keeps its name, by which other programs know it."""
        places = (
            self.path / EARLIER_FOLDER / str(count) / path.name for count in itertools.count(1)
        )
        place = next(each for each in places if not os.path.lexists(each))
        place.parent.mkdir(parents=True, exist_ok=True)
        path.rename(place)
        self.written[place] = self.written.pop(path, 0)
        text = (
            f"The header of {path.name} has changed in {difference}, so its earlier tracks are now "
            f"in {place}."
        )
        self._report(warning(0, "cggtts_header_changed", text))

    def codes_in_use(self, file_code: str) -> dict[int, str]:
        """By system, as the file that was written last names them."""
        found = {}
        for system in GLOBAL_SYSTEMS:
            with contextlib.suppress(OSError, ValueError):
                paths = self.path.glob(f"{SYSTEM_LETTERS[system]}[MZ]{file_code}??.???")
                latest = max(paths, key=lambda path: path.stat().st_mtime_ns)
                comments = DayFile.parse(latest.read_bytes()).comments()
                if named := re.search(r" (C\d[A-Z](\+C\d[A-Z])?)(;|$)", comments):
                    found[system] = named[1]
        return found

    def save_samples(self, rows: Array) -> None:
        if len(rows):
            with contextlib.suppress(OSError, RtprocError):  # It costs one track at the most.
                self.path.mkdir(parents=True, exist_ok=True)
                np.save(buffer := io.BytesIO(), rows)
                replace_file(self.path / _SAMPLES_NAME, buffer.getvalue())

    def take_samples(self) -> Array | None:
        path = self.path / _SAMPLES_NAME
        with contextlib.suppress(OSError, ValueError, EOFError):
            data = path.read_bytes()
            path.unlink()
            rows = np.load(io.BytesIO(data))
            if rows.ndim == 1 and rows.dtype.names == dtype_of(Sample).names:
                return rows.astype(dtype_of(Sample))
        return None


def _key(tracks: Tracks) -> object:
    return tracks.header, tracks.start.mjd


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _update(path: Path, stored: bytes, data: bytes) -> None:
    """New tracks are appended, so that a reader may follow the file."""
    if not (stored and data.startswith(stored)):
        replace_file(path, data)
        return
    with path.open("ab", buffering=0) as file:
        append_whole(file.fileno(), data[len(stored) :])


def _summary(tracks: Tracks) -> dict[str, Any]:
    refsys_ns = np.array([track.refsys.value_ns for track in tracks.tracks])
    return {
        "system": SYSTEM_NAMES[tracks.header.system],
        "code": tracks.frc,
        "mjd": tracks.start.mjd,
        "start_utc": tracks.start.utc_text,
        "satellites": len(refsys_ns),
        "refsys_ns": round(float(refsys_ns.mean()), 2),
        "scatter_ns": round(float(refsys_ns.std()), 2),
        "is_calibrated": not tracks.header.comments.startswith(UNCALIBRATED),
    }


class CggttsWriter:
    """Connects an engine to the folder. Make it inside the event loop, and then call `open`."""

    def __init__(
        self,
        path: Path,
        facts: HeaderFacts,
        session: Session,
        report: Callable[[Event], None],
        *,
        only: bool = False,
    ) -> None:
        """A replay has no queue. Trouble with the disk ends it, but not a live run."""
        self._facts, self._report, self._may_pause = facts, report, session.may_pause
        self.folder = CggttsFolder(path, from_any_thread(report))
        self.tracker = session.engine.keep_tracks(facts, self._put, only=only)
        self._latest: dict[int, dict[str, Any]] = {}
        self._queue = None
        if session.is_live:
            self._queue = WriteQueue(self.folder, "The CGGTTS folder", _QUEUE_BYTES, report)

    async def open(self) -> None:
        """A live run takes over the last one's codes, and the track that it left unfinished."""
        if self._queue:
            folder, file_code = self.folder, self._facts.code.upper()
            reading = in_own_thread(lambda: (folder.codes_in_use(file_code), folder.take_samples()))
            with contextlib.suppress(TimeoutError):
                found = await asyncio.wait_for(reading, _PATIENCE_S)
                self.tracker.codes_in_use, self.tracker.earlier_samples = found

    def describe(self) -> list[dict[str, Any]]:
        """Each system's latest tracks, for the monitor."""
        return [self._latest[system] for system in sorted(self._latest)]

    def _put(self, tracks: Tracks) -> None:
        count = self._latest.get(tracks.header.system, {}).get("tracks", 0)
        self._latest[tracks.header.system] = _summary(tracks) | {"tracks": count + 1}
        if self._queue:
            self._queue.put(tracks, _TRACKS_BYTES, "sets of tracks")
            return
        self.folder.add(tracks)
        if self._may_pause or self.folder.has_batch:
            self.folder.flush()

    async def close(self) -> None:
        events, samples = self.tracker.finish()
        for event in events:
            self._report(event)
        if self._queue is None:
            self.folder.flush()
            await asyncio.sleep(0)  # Its reports are delivered.
        elif await self._queue.close():
            await in_own_thread(lambda: self.folder.save_samples(samples))
