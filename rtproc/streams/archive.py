"""All that a run keeps in its folder. A full disk ends a replay, but not a live run."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtproc.engine.resumption import take_checkpoint
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.recording import Entry
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import DAY_NS
from rtproc.streams import saved_state
from rtproc.streams.recorder import Recorder
from rtproc.streams.retention import Retention, our_files
from rtproc.streams.run_folder import RunFolder
from rtproc.streams.session import Session

RETRY_S = 2.0
_BATCH = 64


@dataclass(frozen=True)
class ArchiveOptions:
    applied: str
    period_ns: int = DAY_NS
    record: bool = False
    checkpoint: bool = False
    retention: Retention = field(default_factory=Retention)


class Archive:
    def __init__(
        self, path: Path, options: ArchiveOptions, session: Session, report: Callable[[Event], None]
    ) -> None:
        self._options, self._session, self._report = options, session, report
        self._folder = RunFolder(
            path, options.applied, session.may_pause, period_ns=options.period_ns
        )
        self._recorder = Recorder(path, options.period_ns, session.engine)
        self._times_ns: deque[int] = deque(maxlen=10)
        """Of the latest epochs. Ages go by the earliest, so that one wild date deletes nothing."""
        self._batch: list[Epoch | Event] = []
        self._failed_s: float | None = None
        self._saving: asyncio.Task[None] | None = None
        self._survey: dict[str, Any] | None = None
        """A result that has yet to be saved."""
        if options.record:
            session.on_entry = self._record

    def resume(self) -> None:
        session = self._session
        surveys = session.engine.chain.survey is not None
        checkpoint = self._options.checkpoint
        for item in saved_state.load(self._folder.path, checkpoint=checkpoint, survey=surveys):
            self._report(item) if isinstance(item, Event) else session.take(item)

    def write(self, result: Epoch | Event) -> None:
        """A replay writes in batches, which keeps the code of each stage in the cache."""
        self._batch.append(result)
        if self._session.may_pause or len(self._batch) >= _BATCH:
            self._write_batch()

    def _write_batch(self) -> None:
        batch, self._batch = self._batch, []
        for result in batch:
            self._write_epoch(result) if isinstance(result, Epoch) else self._write_event(result)

    def _write_epoch(self, epoch: Epoch) -> None:
        self._times_ns.append(epoch.time_ns)
        self._attempt(self._folder.write_epoch, epoch)
        if self._failed_s is not None and time.monotonic() > self._failed_s + 3 * RETRY_S:
            self._failed_s = None
            self._report(Event(0, "writing_again", "The run folder is being written again."))

    def _write_event(self, event: Event) -> None:
        """While writing is paused, the folder holds events back."""
        self._attempt(self._folder.write_event, event, even_now=True)
        if event.kind == "surveyed":
            self._survey = event.details
            self._attempt(self._save_survey, even_now=True)

    def save(self, summary: dict[str, Any]) -> None:
        """Compressing and syncing take long, so a thread does them on copies."""
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._save(summary))

    async def close(self, summary: dict[str, Any]) -> None:
        if self._saving:
            await self._saving
        self._attempt(self._recorder.close, even_now=True)
        self._write_batch()
        self._attempt(self._folder.close, None, even_now=True)
        if not self._folder.keeps_summary(had_epochs=self._session.engine.chain.time_ns > 0):
            await self._save(summary)

    async def _save(self, summary: dict[str, Any]) -> None:
        engine, checkpoint = self._session.engine, None
        if self._options.checkpoint and engine.chain.time_ns:
            checkpoint = take_checkpoint(
                engine.chain, [inlet.name for inlet in engine.inlets if inlet.lane.live]
            )
        files = our_files(self._folder.path) if self._options.retention else []
        busy = {*self._folder.open_paths, *self._recorder.open_paths}
        expiry_ns = min(self._times_ns, default=0) - self._options.period_ns
        try:
            await asyncio.to_thread(self._write, summary, checkpoint, files, busy, expiry_ns)
        except RtprocError as error:
            self._fail(error)

    def _write(
        self,
        summary: dict[str, Any],
        checkpoint: Checkpoint | None,
        files: list[tuple[str, Path]],
        busy: set[Path],
        expiry_ns: int,
    ) -> None:
        self._options.retention.apply(files, busy, expiry_ns)
        self._save_survey()
        if checkpoint:
            saved_state.save_checkpoint(self._folder.path, checkpoint)
        self._folder.write_summary(summary)

    def _save_survey(self) -> None:
        if self._survey:
            saved_state.save_survey(self._folder.path, self._survey)
            self._survey = None

    def _record(self, entry: Entry) -> None:
        self._attempt(self._recorder.write, entry)

    def _attempt(
        self, action: Callable[..., None], *arguments: Any, even_now: bool = False
    ) -> None:
        try:
            if even_now or self._failed_s is None or time.monotonic() > self._failed_s + RETRY_S:
                action(*arguments)
        except RtprocError as error:
            self._fail(error)

    def _fail(self, error: RtprocError) -> None:
        if not self._session.is_live:
            raise error
        is_news, self._failed_s = self._failed_s is None, time.monotonic()
        if is_news:
            self._report(warning(0, "cannot_write", f"{error} The live outputs go on."))
