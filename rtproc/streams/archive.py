"""All that a run keeps in its folder. Trouble with the disk ends a replay, but not a live run."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.recording import Entry
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import DAY_NS
from rtproc.streams import saved_state
from rtproc.streams.data_files import ARCHIVE_FOLDER
from rtproc.streams.folder_lock import FolderInUseError
from rtproc.streams.recorder import InputDating, RecordedInput, Recorder
from rtproc.streams.retention import Housekeeper, Retention
from rtproc.streams.rinex_archive.archiver import Archiver
from rtproc.streams.rinex_archive.options import RinexOptions
from rtproc.streams.run_folder import ALL_KINDS, BATCH, RunFolder
from rtproc.streams.session import Session
from rtproc.streams.tasks import Tasks, from_any_thread, in_own_thread, log_internal_error
from rtproc.streams.write_queue import WriteQueue

QUEUE_BYTES, LEAST_QUEUE_BYTES = 32 * 2**20, 2**19
"""For the stations of a process together, and for each at the least."""
_OPENING_PATIENCE_S = 10.0
_OBJECT_BYTES = 1024
"""About what an epoch or an event takes in memory, beside its tables."""

_Item = Epoch | Event | RecordedInput


@dataclass(frozen=True)
class ArchiveOptions:
    applied: str
    period_ns: int = DAY_NS
    record: bool = False
    checkpoint: bool = False
    retention: Retention = field(default_factory=Retention)
    queue_bytes: int = QUEUE_BYTES
    rinex: RinexOptions | None = None
    """For an archive of untouched RINEX in a folder of its own."""
    left_out: tuple[str, ...] = ()
    """Kinds of files that are not written."""


class _DataFiles:
    """The sink for all that is appended. In a live run only the queue's thread writes to it."""

    def __init__(self, folder: RunFolder, recorder: Recorder) -> None:
        self._folder, self._recorder = folder, recorder

    def open_paths(self) -> list[Path]:
        return self._folder.open_paths + self._recorder.open_paths

    def add(self, item: _Item, /) -> None:
        if isinstance(item, RecordedInput):
            self._recorder.add(item)
        else:
            self._folder.add(item)

    def flush(self) -> None:
        self._recorder.flush()
        self._folder.flush()

    def close(self) -> None:
        with contextlib.suppress(RtprocError):  # The flush before it has told of the trouble.
            self._folder.flush_early_events()
        self._folder.end_files()
        self._recorder.close()


class Archive:
    """Make it inside the event loop, and then call `open`."""

    def __init__(
        self, path: Path, options: ArchiveOptions, session: Session, report: Callable[[Event], None]
    ) -> None:
        self._options, self._session, self._report = options, session, report
        live, tell = session.is_live, from_any_thread(report)
        kinds = [kind for kind in ALL_KINDS if kind not in options.left_out]
        self._folder = folder = RunFolder(
            path, options.applied, kinds=kinds, period_ns=options.period_ns, live=live, report=tell
        )
        self._files = _DataFiles(folder, Recorder(folder, session.engine, live, tell))
        self._dating = InputDating(session.engine)
        self._housekeeper = Housekeeper(path, options.retention, tell)
        self._queue: WriteQueue[_Item] | None = None
        self._unflushed: list[_Item] = []
        """Of a replay. Nothing is done with them until there is a batch."""
        self._batch = 1 if session.may_pause else BATCH
        self._is_open = False
        self._times_ns: deque[int] = deque(maxlen=10)
        """Of the latest epochs. The data's date is taken from the earliest."""
        self._saved: list[Entry | Event] = []
        self._tasks = Tasks(self._fail)
        self._saving: asyncio.Task[None] | None = None
        self._failure: Exception | None = None
        """Of a replay's saving, which its next write raises."""
        self._survey = saved_state.SurveyFile(path)
        self._archiver: Archiver | None = None

    async def open(self) -> None:
        """Lock the folder and read the saved state. A live run goes on if it cannot."""
        session, trouble = self._session, None
        patience_s = _OPENING_PATIENCE_S if session.is_live else None
        try:
            await asyncio.wait_for(in_own_thread(self._claim_and_load), patience_s)
        except TimeoutError:
            trouble = RtprocError(f"The disk under {self._folder.path} does not answer.")
        except RtprocError as error:
            if isinstance(error, FolderInUseError) or not session.is_live:
                self._folder.release()
                raise
            trouble = error
        self._is_open = True
        if session.is_live:
            most_bytes = self._options.queue_bytes
            self._queue = WriteQueue(self._files, "The run folder", most_bytes, self._report)
        if trouble:
            self._fail(trouble)
        if rinex := self._options.rinex:
            path, most_bytes = self._folder.path / ARCHIVE_FOLDER, self._options.queue_bytes
            self._archiver = Archiver(path, rinex, session, self._report, most_bytes)
        if self._options.record:
            session.on_entry = self._record

    def resume(self) -> None:
        saved, self._saved = self._saved, []
        for item in saved:
            self._report(item) if isinstance(item, Event) else self._session.take(item)

    def write(self, result: Epoch | Event) -> None:
        if isinstance(result, Epoch):
            self._times_ns.append(result.time_ns)
            self._put(result, result.observations.nbytes + result.satellites.nbytes, "epochs")
            return
        self._put(result, 0, "events")
        if result.kind == "surveyed":
            self._survey.replace(result.details)
            self._tasks.start(in_own_thread(self._save_survey))
        elif result.kind == "writing_again" and self._is_open:
            self._tasks.start(in_own_thread(self._restore_survey))

    def save(self, summary: dict[str, Any]) -> None:
        """Compressing and syncing take long, so a thread does them on copies."""
        if self._saving is None or self._saving.done():
            self._saving = self._tasks.start(self._save(summary, is_last=False))

    async def close(self, summary: dict[str, Any]) -> None:
        if not self._is_open:
            return
        try:
            if self._archiver:
                await self._archiver.close(leaves_open=self._session.is_live)
            if await self._close_files():
                if self._saving:
                    await asyncio.wait([self._saving])
                await self._save(summary, is_last=True)
        except RtprocError as error:
            if not self._queue:
                raise
            self._fail(error)
        finally:
            await self._tasks.close()
            self._folder.release()

    def _claim_and_load(self) -> None:
        """A folder that cannot be written may still be read."""
        try:
            self._folder.claim()
        except FolderInUseError:
            raise
        except RtprocError:
            self._load()
            raise
        self._load()

    def _load(self) -> None:
        saved_state.remove_drafts(self._folder.path)
        if self._options.checkpoint:
            self._saved += saved_state.load_checkpoint(self._folder.path)
        if self._session.engine.status.has_survey_in:
            self._saved += self._survey.load()

    def _record(self, entry: Entry) -> None:
        if piece := self._dating.add(entry):
            self._put(piece, len(piece.data), "pieces of recorded input")

    def _put(self, item: _Item, size_bytes: int, noun: str) -> None:
        if not self._is_open:
            return
        if self._queue:
            self._queue.put(item, size_bytes + _OBJECT_BYTES, noun)
            return
        self._unflushed.append(item)
        # An event may come from a callback, in which a failure could not end the run.
        if len(self._unflushed) >= self._batch and noun != "events":
            self._flush_replay()

    def _flush_replay(self) -> None:
        if self._failure:
            raise self._failure
        items, self._unflushed = self._unflushed, []
        for item in items:
            self._files.add(item)
        self._files.flush()

    async def _close_files(self) -> bool:
        """False if the disk hangs."""
        if piece := self._dating.finish():
            self._put(piece, len(piece.data), "pieces of recorded input")
        await asyncio.sleep(0)  # Events from other threads arrive.
        self._is_open = False
        if self._queue:
            return await self._queue.close()
        try:
            self._flush_replay()
        finally:
            self._files.close()
        return True

    async def _save(self, summary: dict[str, Any], *, is_last: bool) -> None:
        engine, checkpoint = self._session.engine, None
        if self._options.checkpoint and engine.status.time_ns:
            checkpoint = engine.checkpoint()
        expiry_ns = min(self._times_ns, default=0) - self._options.period_ns
        await in_own_thread(partial(self._write_state, summary, checkpoint, expiry_ns, is_last))
        if self._archiver and not is_last:
            await self._archiver.finish_ended()

    def _open_paths(self) -> list[Path]:
        archived = self._archiver.folder.open_paths if self._archiver else []
        return self._files.open_paths() + archived

    def _write_state(
        self, summary: dict[str, Any], checkpoint: Checkpoint | None, expiry_ns: int, is_last: bool
    ) -> None:
        folder = self._folder
        if folder.keeps_summary(had_epochs=bool(self._times_ns)):
            return
        folder.claim()
        self._housekeeper.tidy(self._open_paths, expiry_ns)
        self._survey.save()
        if checkpoint:
            saved_state.save_checkpoint(folder.path, checkpoint)
        folder.write_summary(summary)
        self._housekeeper.save_ages(is_last=is_last)

    def _save_survey(self) -> None:
        self._folder.claim()
        self._survey.save()

    def _restore_survey(self) -> None:
        """It may have gone with the folder, and a kill may come before the next save."""
        with contextlib.suppress(RtprocError):  # That save tries again, and tells of the trouble.
            self._save_survey()

    def _fail(self, error: Exception) -> None:
        if not self._queue:
            self._failure = error
        elif isinstance(error, RtprocError):
            self._queue.note_failure(error)
        else:
            log_internal_error(error)
