"""Files, pipes and standard output."""

import contextlib
import errno
import os
import stat
import threading
from pathlib import Path
from queue import SimpleQueue

from rtproc.formats.track_writer import TRACK_LAYOUTS
from rtproc.gnss.errors import RtprocError
from rtproc.streams.addresses import File
from rtproc.streams.documents import append_whole
from rtproc.streams.folder_lock import is_still_at
from rtproc.streams.links import reason
from rtproc.streams.outlets.base import MOST_QUEUED_BYTES, Context, Outlet
from rtproc.streams.outlets.track_file import TrackFile
from rtproc.streams.tasks import in_own_thread
from rtproc.streams.write_queue import WriteQueue

_MOST_QUEUED_FILE_BYTES = 4 * 2**20
_PASSING_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EIO)


class ReaderGoneError(RtprocError):
    """The program that read a pipe has ended, as `head` does."""


def file_outlet(target: File, context: Context) -> Outlet:
    if not context.live:
        return FileOutlet(target, context)
    try:
        mode = (os.fstat(1) if target.path == "-" else Path(target.path).stat()).st_mode
    except OSError:
        mode = stat.S_IFREG
    is_on_disk = stat.S_ISREG(mode) or stat.S_ISDIR(mode) or context.formats[0] in TRACK_LAYOUTS
    return (LiveFileOutlet if is_on_disk else PipeOutlet)(target, context)


class _CannotWriteError(RtprocError):
    def __init__(self, path: Path | None, error: OSError) -> None:
        name = path or "standard output"
        super().__init__(
            f"Cannot write {name} ({reason(error)}); check the place and its free space."
        )
        self.may_pass = error.errno in _PASSING_ERRORS


class _Buffer:
    """Keeps what is added until it has been written."""

    def __init__(self, target: File, context: Context) -> None:
        self._path = None if target.path == "-" else Path(target.path)
        layout = TRACK_LAYOUTS.get(context.formats[0])
        self._file = TrackFile(Path(target.path), layout) if layout else _AppendedFile(self._path)
        self._waiting = bytearray()

    def add(self, data: bytes, /) -> None:
        self._waiting += data

    def flush(self) -> None:
        try:
            self._file.write(self._waiting)
        except BrokenPipeError:
            raise ReaderGoneError from None
        except OSError as error:
            raise _CannotWriteError(self._path, error) from None
        self._waiting = bytearray()

    def close(self) -> None:
        self._file.close()


class _AppendedFile:
    """It is made anew if it is removed, and leaves no empty file of its own behind."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._descriptor = None if path else 1
        self._is_ours_and_empty = False

    def write(self, data: bytearray) -> None:
        append_whole(self._open(), data)
        self._is_ours_and_empty &= not data

    def close(self) -> None:
        if self._path and self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            with contextlib.suppress(OSError):
                os.close(descriptor)
                if self._is_ours_and_empty:
                    self._path.unlink()

    def _open(self) -> int:
        path, descriptor = self._path, self._descriptor
        if descriptor is not None and (path is None or is_still_at(path, descriptor)):
            return descriptor
        assert path is not None
        self._is_ours_and_empty = False
        self.close()
        is_new = not path.exists()
        path.parent.mkdir(parents=True, exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        self._descriptor, self._is_ours_and_empty = os.open(path, flags, 0o666), is_new
        return self._descriptor


class FileOutlet(Outlet):
    """A replay waits for its file, and ends if that cannot be written."""

    def __init__(self, target: File, context: Context) -> None:
        super().__init__(target, context)
        self._file = _Buffer(target, context)

    async def open(self) -> None:
        self._file.flush()

    def write(self, data: bytes) -> None:
        self._file.add(data)
        self._file.flush()

    async def close(self) -> None:
        self._file.close()


class LiveFileOutlet(Outlet):
    """A thread waits for the disk, so that a live run does not."""

    def __init__(self, target: File, context: Context) -> None:
        super().__init__(target, context)
        self._file = _Buffer(target, context)
        self._queue: WriteQueue[bytes] | None = None

    async def open(self) -> None:
        """A wrong name is an error. A disk that is full or read-only is waited for."""
        trouble = None
        try:
            await in_own_thread(self._file.flush)
        except _CannotWriteError as error:
            if not error.may_pass:
                raise
            trouble = error
        self._queue = WriteQueue(self._file, "The file", _MOST_QUEUED_FILE_BYTES, self.report)
        if trouble:
            self._queue.note_failure(trouble)

    def write(self, data: bytes) -> None:
        if data and self._queue:
            self._queue.put(data, len(data), "epochs or events")

    async def close(self) -> None:
        if self._queue:
            await self._queue.close()


class PipeOutlet(Outlet):
    """A thread waits for the reader, so that a live run does not."""

    def __init__(self, target: File, context: Context) -> None:
        super().__init__(target, context)
        self._path = target.path
        self._pieces: SimpleQueue[bytes] = SimpleQueue()
        self._thread = threading.Thread(target=self._pump, daemon=True)
        self._given_bytes = self._written_bytes = 0
        self._behind = False

    async def open(self) -> None:
        self._thread.start()

    def write(self, data: bytes) -> None:
        if not self._thread.is_alive():
            raise ReaderGoneError
        was_behind, queued_bytes = self._behind, self._given_bytes - self._written_bytes
        self._behind = queued_bytes > (0 if was_behind else MOST_QUEUED_BYTES)
        if data and not self._behind:
            self._given_bytes += len(data)
            self._pieces.put(data)
        elif self._behind and not was_behind:
            self._tell("peer_dropped", "The reader has stopped, and misses data until it reads on.")

    async def close(self) -> None:
        self._pieces.put(b"")
        if self._thread.is_alive():
            await in_own_thread(lambda: self._thread.join(1.0))

    def _pump(self) -> None:
        with contextlib.suppress(OSError):
            descriptor = 1 if self._path == "-" else os.open(self._path, os.O_WRONLY)
            while data := self._pieces.get():
                append_whole(descriptor, data)
                self._written_bytes += len(data)
            if descriptor != 1:
                os.close(descriptor)
