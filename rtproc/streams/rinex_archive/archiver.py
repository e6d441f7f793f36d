"""Connects an engine to the archive's folder. A live run never waits for its disk."""

from collections import deque
from collections.abc import Callable
from pathlib import Path

from rtproc.engine.originals import Measured, Original, Originals
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.streams.rinex_archive.folder import RinexFolder, Written
from rtproc.streams.rinex_archive.options import RinexOptions
from rtproc.streams.session import Session
from rtproc.streams.tasks import from_any_thread, in_own_thread
from rtproc.streams.write_queue import WriteQueue

_BATCH_BYTES, _MOST_LISTED = 2**19, 10_000
_OBJECT_BYTES = 2048
"""About what an item takes in memory, beside its table."""


class Archiver:
    """Make it inside the event loop."""

    def __init__(
        self,
        path: Path,
        options: RinexOptions,
        session: Session,
        report: Callable[[Event], None],
        queue_bytes: int,
    ) -> None:
        """A replay has no queue. It writes at once, and trouble with the disk ends it."""
        names, engine, is_live = tuple(map(str, session.addresses)), session.engine, session.is_live
        self.folder = RinexFolder(path, options, names, is_live, from_any_thread(report))
        self.originals = Originals(
            engine.settings, options.interval_ns, options.systems, is_live, self._put
        )
        engine.keep_originals(self.originals, only=options.is_conversion)
        self._queue = None
        if is_live:
            self._queue = WriteQueue(self.folder, "The RINEX archive", queue_bytes, report)
        self._unflushed_bytes = 0
        self.written: deque[Written] = deque(maxlen=_MOST_LISTED)
        """The latest files that have been finished."""

    def _put(self, original: Original) -> None:
        is_measured = isinstance(original, Measured)
        rows = original.rows if isinstance(original, Measured) else None
        size_bytes = _OBJECT_BYTES + (rows.table.nbytes if rows else 0)
        if self._queue:
            self._queue.put(original, size_bytes, "epochs" if is_measured else "navigation records")
            return
        self.folder.add(original)
        self._unflushed_bytes += size_bytes
        if self._unflushed_bytes >= _BATCH_BYTES:
            self._unflushed_bytes = 0
            self.folder.flush()

    async def finish_ended(self) -> None:
        """Call it now and then."""
        try:
            await in_own_thread(lambda: self.written.extend(self.folder.finish_ended()))
        except RtprocError as error:
            if not self._queue:
                raise
            self._queue.note_failure(error)

    async def close(self, *, leaves_open: bool = False) -> None:
        """With `leaves_open`, the last files stay as they are for the next run to go on with."""
        self.originals.finish()
        if self._queue is None:
            self.folder.end()
        elif not await self._queue.close():
            return
        if not leaves_open:
            await self.finish_ended()
