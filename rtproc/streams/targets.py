"""Where published bytes go: files, standard output, serial ports and TCP peers."""

import asyncio
import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.streams.addresses import File, Serial, Target, Tcp
from rtproc.streams.links import Backoff, Link, LinkError, open_serial, open_socket, reason

MOST_QUEUED_BYTES = 4 * 2**20
MOST_CLIENTS = 256
_PATIENCE_S = 10.0


class ReaderGoneError(RtprocError):
    """The program that read a pipe has ended, as `head` does."""


class Outlet(Protocol):
    async def open(self) -> None: ...

    def write(self, data: bytes) -> None: ...

    async def catch_up(self) -> None:
        """Wait for the readers; a replay must, and a live run must not."""

    async def close(self) -> None: ...


def make_outlet(target: Target, live: bool, report: Callable[[Event], None]) -> Outlet:
    return FileOutlet(target) if isinstance(target, File) else PeerOutlet(target, live, report)


class FileOutlet:
    """Appends, and leaves no empty file of its own behind."""

    def __init__(self, target: File) -> None:
        self._path = None if target.path == "-" else Path(target.path)
        self._descriptor, self._created = 1, False

    async def open(self) -> None:
        if self._path is None:
            return
        try:
            self._created = not self._path.exists()
            self._path.parent.mkdir(parents=True, exist_ok=True)
            flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self._path, flags, 0o666)
        except OSError as error:
            raise self._failure(error) from None

    def write(self, data: bytes) -> None:
        self._created = False
        try:
            while data:
                data = data[os.write(self._descriptor, data) :]
        except BrokenPipeError:
            raise ReaderGoneError from None
        except OSError as error:
            raise self._failure(error) from None

    async def catch_up(self) -> None:
        """Writing has waited already."""

    async def close(self) -> None:
        if self._path is not None and self._descriptor != 1:
            os.close(self._descriptor)
            if self._created:
                self._path.unlink(missing_ok=True)

    def _failure(self, error: OSError) -> RtprocError:
        name = self._path or "standard output"
        return RtprocError(
            f"Cannot write {name} ({reason(error)}); check the place and its free space."
        )


class PeerOutlet:
    """A listener's clients, or one peer that is dialled. A peer that stops reading is dropped."""

    def __init__(self, target: Serial | Tcp, live: bool, report: Callable[[Event], None]) -> None:
        self._target, self._live, self._report = target, live, report
        self._writers: set[asyncio.StreamWriter] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._server: asyncio.Server | None = None
        self._joined = asyncio.Event()

    async def open(self) -> None:
        """A replay is over in seconds, so it starts only once someone is there."""
        target = self._target
        if isinstance(target, Tcp) and target.listen:
            try:
                self._server = await asyncio.start_server(self._welcome, target.host, target.port)
            except OSError as error:
                raise RtprocError(
                    f"Cannot open {target} ({reason(error)}); choose another port."
                ) from None
            if not self._live:
                self._tell("waiting", "The replay starts when a client connects.")
                await self._joined.wait()
            return
        try:
            link: Link | None = await self._dial()
        except LinkError as error:
            if isinstance(target, Serial) or not self._live:
                raise RtprocError(f"{target}: {error}") from None
            link = None
        if link:
            self._writers.add(link[1])
        self._tasks.add(asyncio.create_task(self._stay_connected(link)))

    def write(self, data: bytes) -> None:
        for writer in tuple(self._writers):
            if writer.transport.is_closing():
                self._writers.discard(writer)
            elif writer.transport.get_write_buffer_size() > MOST_QUEUED_BYTES:
                self._drop(writer)
            elif data:  # An empty write makes a serial transport spin.
                writer.write(data)

    async def catch_up(self) -> None:
        for writer in tuple(self._writers):
            try:
                async with asyncio.timeout(_PATIENCE_S):
                    await writer.drain()
            except OSError:
                self._drop(writer)

    async def close(self) -> None:
        if self._server:
            self._server.close()
        for writer in tuple(self._writers):
            with contextlib.suppress(OSError):
                async with asyncio.timeout(1.0 if self._live else _PATIENCE_S):
                    writer.close()
                    await writer.wait_closed()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        self._writers.discard(writer)
        writer.transport.abort()
        self._tell("peer_dropped", "A reader has stopped reading, and is dropped.")

    def _tell(self, kind: str, text: str) -> None:
        self._report(Event(0, kind, text, {"target": str(self._target)}))

    async def _dial(self) -> Link:
        target = self._target
        return await (
            open_serial(target)
            if isinstance(target, Serial)
            else open_socket(target.host, target.port)
        )

    def _welcome(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._writers) >= MOST_CLIENTS:
            writer.transport.abort()
            return
        self._writers.add(writer)
        self._joined.set()
        task = asyncio.create_task(_discard_input(reader))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _stay_connected(self, link: Link | None) -> None:
        backoff = Backoff()
        while True:
            try:
                reader, writer = link or await self._dial()
                self._writers.add(writer)
                await _discard_input(reader)
                with contextlib.suppress(OSError):
                    await writer.wait_closed()  # A peer may close its own half and read on.
                backoff.reset()
                cause = "The connection was closed."
            except LinkError as error:
                cause = str(error)
            link, delay_s = None, backoff.next_delay_s()
            self._tell("disconnected", f"{cause} The next try is in {delay_s:.0f} s.")
            await asyncio.sleep(delay_s)


async def _discard_input(reader: asyncio.StreamReader) -> None:
    with contextlib.suppress(OSError):
        while await reader.read(4096):
            pass
