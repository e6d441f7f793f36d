"""Recordings: files, which are read as needed, and pipes, which a thread waits on."""

import asyncio
import contextlib
import os
import stat
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path

from rtproc.formats.source import SourceDecoder
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Record
from rtproc.streams import bundles
from rtproc.streams.addresses import File, refuse_address
from rtproc.streams.links import reason

READ_BYTES = 32_768
_LONG_READ_BYTES = 262_144
"""Once a file's turn has come. Each stage then works on many epochs while it is in the cache."""


def read_whole(path: str) -> bytes:
    """As it is stored, on the disk or in an archive."""
    return b"".join(iter(Recording(File(path)).read, b""))


class Recording:
    def __init__(self, address: File) -> None:
        self.name = "standard input" if address.path == "-" else address.path
        self._path = None if address.path == "-" else Path(address.path)
        try:
            status = self._path.stat() if self._path else os.fstat(0)
            if stat.S_ISDIR(status.st_mode):
                raise RtprocError(f"{self.name} is a folder; name one file here.")
            self.is_pipe = not stat.S_ISREG(status.st_mode)
            self.size = 0 if self.is_pipe else status.st_size
        except OSError as error:
            if (member := bundles.find_member(address.path)) is None:
                refuse_address(address.path, is_target=False)
                raise self._failure(error) from None
            self.is_pipe, self.size = False, member.size
        self.can_reread = self._path is not None and not self.is_pipe
        self._position = 0

    def read(self) -> bytes:
        """The next piece of a file. It is open only meanwhile, so a run may name thousands."""
        try:
            if self._path is None:
                return os.read(0, READ_BYTES)
            with bundles.open_file(self.name) as file:
                file.seek(self._position)
                data = file.read(_LONG_READ_BYTES if self._position else READ_BYTES)
        except OSError as error:
            raise self._failure(error) from None
        self._position += len(data)
        return data

    def decoded(self, decoder: SourceDecoder) -> Iterator[tuple[bytes, list[Record]]]:
        """Each piece of a file with its records, and then those that its end gives."""
        while data := self.read():
            yield data, decoder.feed(data)
        yield b"", decoder.finish()

    def follow(self) -> asyncio.Queue[bytes]:
        """The pieces of a pipe, and then an empty one."""
        queue: asyncio.Queue[bytes] = asyncio.Queue(maxsize=2)
        loop = asyncio.get_running_loop()

        def hand_over(data: bytes) -> None:
            asyncio.run_coroutine_threadsafe(queue.put(data), loop).result()

        def pump() -> None:
            with contextlib.suppress(RuntimeError, CancelledError):  # The run has ended.
                with contextlib.suppress(OSError):
                    descriptor = os.open(self._path, os.O_RDONLY) if self._path else 0
                    while data := os.read(descriptor, READ_BYTES):
                        hand_over(data)
                hand_over(b"")

        threading.Thread(target=pump, daemon=True).start()
        return queue

    def _failure(self, error: OSError) -> RtprocError:
        return RtprocError(
            f"Cannot read {self.name} ({reason(error)}); check its name and permissions."
        )
