"""Readers on sockets and serial ports. One that stops reading is dropped."""

import asyncio
import contextlib
import ssl
from collections.abc import Callable

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.streams.addresses import Caster, Serial, Target, Tcp
from rtproc.streams.links import Backoff, Link, LinkError, open_serial, open_socket, reason
from rtproc.streams.listener import Listener, set_deadline
from rtproc.streams.outlets.base import MOST_QUEUED_BYTES, PATIENCE_S, Context, Outlet

MOST_CLIENTS = 2000


def chunk(data: bytes) -> bytes:
    return b"%x\r\n%b\r\n" % (len(data), data)


async def discard_input(reader: asyncio.StreamReader) -> None:
    with contextlib.suppress(OSError):
        while await reader.read(4096):
            pass


async def listen(
    target: Tcp | Caster,
    welcome: Callable[[asyncio.StreamReader, asyncio.StreamWriter], None],
    report: Callable[[Event], None],
    tls: ssl.SSLContext | None = None,
) -> Listener:
    listener = Listener(
        lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), welcome), report, tls=tls
    )
    try:
        await listener.open(target.host, target.port)
    except OSError as error:
        raise RtprocError(f"Cannot open {target} ({reason(error)}); choose another port.") from None
    return listener


class PeerOutlet(Outlet):
    def __init__(self, target: Target, context: Context) -> None:
        super().__init__(target, context)
        self._peers: dict[asyncio.StreamWriter, bool] = {}
        """With whether each takes HTTP chunks."""
        self._half_closed: set[asyncio.StreamWriter] = set()
        self._joined = asyncio.Event()

    @property
    def readers(self) -> int:
        return len(self._peers)

    def has_room(self) -> bool:
        """A client that has closed its half may read on, or be gone; it gives way."""
        if len(self._peers) >= MOST_CLIENTS:
            for writer in tuple(self._half_closed):
                self._remove(writer)
        return len(self._peers) < MOST_CLIENTS

    def admit(self, link: Link, *, chunked: bool = False) -> asyncio.Task[None]:
        """The task ends when the peer has no more to say."""
        self._peers[link[1]] = chunked
        set_deadline(link[1].transport, None)
        if greeting := self._context.greeting():
            link[1].write(chunk(greeting) if chunked else greeting)
        self._joined.set()
        return self._tasks.start(self._listen(link))

    def write(self, data: bytes) -> None:
        forms = (data, chunk(data) if any(self._peers.values()) else b"")
        for writer, chunked in tuple(self._peers.items()):
            if writer.transport.is_closing():
                self._remove(writer)
            elif writer.transport.get_write_buffer_size() > MOST_QUEUED_BYTES:
                self._drop(writer)
            elif data:  # An empty write makes a serial transport spin, and ends the chunks.
                writer.write(forms[chunked])

    async def catch_up(self) -> None:
        await super().catch_up()
        for writer in tuple(self._peers):
            try:
                async with asyncio.timeout(PATIENCE_S):
                    await writer.drain()
            except OSError:
                self._drop(writer)

    async def close(self) -> None:
        for writer, chunked in self._peers.items():
            if chunked and not writer.transport.is_closing():
                writer.write(chunk(b""))
            writer.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(1.0 if self._context.live else PATIENCE_S):
                await asyncio.gather(
                    *(each.wait_closed() for each in self._peers), return_exceptions=True
                )
        for writer in tuple(self._peers):
            self._remove(writer)
        await self._tasks.close()

    async def await_reader(self) -> None:
        """A replay is over in seconds, so it starts only once someone is there."""
        if not self._context.live:
            self._tell("waiting", "The replay starts when a client connects.")
            await self._joined.wait()

    async def _listen(self, link: Link) -> None:
        await discard_input(link[0])
        if link[1].transport.is_closing():
            self._remove(link[1])
        elif link[1] in self._peers:
            self._half_closed.add(link[1])

    def _remove(self, writer: asyncio.StreamWriter) -> None:
        self._peers.pop(writer, None)
        self._half_closed.discard(writer)
        if writer.transport.get_write_buffer_size() or not writer.transport.is_closing():
            writer.transport.abort()

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        self._remove(writer)
        self._tell("peer_dropped", "A reader has stopped reading, and is dropped.")


class ListeningOutlet(PeerOutlet):
    def __init__(self, target: Tcp, context: Context) -> None:
        super().__init__(target, context)
        self._target = target
        self._server: Listener | None = None

    async def open(self) -> None:
        self._server = await listen(self._target, self._welcome, self.report)
        await self.await_reader()

    async def close(self) -> None:
        if self._server:
            self._server.close()
        await super().close()

    def _welcome(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self.has_room():
            self.admit((reader, writer))
        else:
            writer.transport.abort()


class DiallingOutlet(PeerOutlet):
    def __init__(self, target: Serial | Tcp, context: Context) -> None:
        super().__init__(target, context)
        self._target = target
        self._first: tuple[Link, asyncio.Task[None]] | None = None
        """The link that `open` made, with the task that listens to it."""

    async def open(self) -> None:
        try:
            link = await self._dial()
            self._first = link, self.admit(link)
        except LinkError as error:
            if not self._context.live:
                raise RtprocError(f"{self._target}: {error}") from None
        self._tasks.keep_running(self._stay_connected)

    async def _dial(self) -> Link:
        if isinstance(self._target, Serial):
            return await open_serial(self._target)
        return await open_socket(self._target.host, self._target.port)

    async def _stay_connected(self) -> None:
        backoff = Backoff()
        (link, listening), self._first = self._first or (None, None), None
        while True:
            try:
                link = link or await self._dial()
                if self._context.live:
                    self._tell("connected", "Connected.")
                await asyncio.wait([listening or self.admit(link)])
                with contextlib.suppress(OSError):
                    await link[1].wait_closed()  # A peer may close its own half and read on.
                backoff.reset()
                cause = "The connection was closed."
            except LinkError as error:
                cause = str(error)
            link = listening = None
            await self._wait_to_retry(cause, backoff.next_delay_s())
