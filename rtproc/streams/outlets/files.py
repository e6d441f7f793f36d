"""Files, pipes and standard output."""

import asyncio
import contextlib
import os
import stat
import threading
from pathlib import Path
from queue import SimpleQueue

from rtproc.gnss.errors import RtprocError
from rtproc.streams.addresses import File
from rtproc.streams.documents import append_whole
from rtproc.streams.links import reason
from rtproc.streams.outlets.base import MOST_QUEUED_BYTES, Context, Outlet


class ReaderGoneError(RtprocError):
    """The program that read a pipe has ended, as `head` does."""


def file_outlet(target: File, context: Context) -> Outlet:
    try:
        mode = (os.fstat(1) if target.path == "-" else Path(target.path).stat()).st_mode
    except OSError:
        mode = stat.S_IFREG
    may_block = context.live and not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
    return (PipeOutlet if may_block else FileOutlet)(target, context)


class FileOutlet(Outlet):
    """Appends, and leaves no empty file of its own behind."""

    def __init__(self, target: File, context: Context) -> None:
        super().__init__(target, context)
        self._path = None if target.path == "-" else Path(target.path)
        self._descriptor, self._created, self._failing = 1, False, False

    async def open(self) -> None:
        if self._path is None:
            return
        try:
            self._created = not self._path.exists()
            self._path.parent.mkdir(parents=True, exist_ok=True)
            flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self._path, flags, 0o666)
        except OSError as error:
            raise RtprocError(self._complaint(error)) from None

    def write(self, data: bytes) -> None:
        try:
            append_whole(self._descriptor, data)
            self._created = self._failing = False
        except BrokenPipeError:
            raise ReaderGoneError from None
        except OSError as error:
            if not self._context.live:
                raise RtprocError(self._complaint(error)) from None
            if not self._failing:
                self._failing = True  # The warning may be published here too.
                self._tell("warning", self._complaint(error), cause="cannot_write")

    async def close(self) -> None:
        if self._path is not None and self._descriptor != 1:
            os.close(self._descriptor)
            if self._created:
                self._path.unlink(missing_ok=True)

    def _complaint(self, error: OSError) -> str:
        name = self._path or "standard output"
        return f"Cannot write {name} ({reason(error)}); check the place and its free space."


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
            await asyncio.to_thread(self._thread.join, 1.0)

    def _pump(self) -> None:
        with contextlib.suppress(OSError):
            descriptor = 1 if self._path == "-" else os.open(self._path, os.O_WRONLY)
            while data := self._pieces.get():
                append_whole(descriptor, data)
                self._written_bytes += len(data)
            if descriptor != 1:
                os.close(descriptor)
