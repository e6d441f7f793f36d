"""A serial, TCP, NTRIP or SISNeT source that keeps itself connected."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Protocol

from rtproc.gnss.records import Event, warning
from rtproc.streams import ntrip, sisnet
from rtproc.streams.addresses import LiveAddress, Ntrip, Serial, Sisnet
from rtproc.streams.links import (
    READ_BYTES,
    Backoff,
    Link,
    LinkError,
    open_serial,
    open_socket,
    reason,
    with_next_try,
)
from rtproc.streams.receiver_setup import ReceiverSetup, Step
from rtproc.streams.tasks import Tasks

SILENCE_LIMIT_S = 25.0
PORT_PATIENCE_S = 40.0
"""For a serial port that is missing at the start, outside a service: the name may be mistyped."""
_PORT_RETRY_S = 4.0
FIRST_DATA_S = 10.0
GGA_INTERVAL_S = 10.0
_STEADY_S = 30.0
_WATCH_INTERVAL_S = 0.5


class Listener(Protocol):
    """What a source reports to."""

    async def receive(self, data: bytes) -> None: ...

    async def report(self, event: Event) -> None: ...

    async def interrupt(self) -> None: ...

    def valid_messages(self) -> int: ...

    def interval_s(self) -> float:
        """Between its epochs; zero if that is not known."""

    def gga(self) -> bytes: ...

    def now_ns(self) -> int:
        """GPS time, roughly."""


@dataclass(frozen=True)
class LinkOptions:
    login: ntrip.NtripOptions = field(default_factory=ntrip.NtripOptions)
    once: bool = False
    """The link's end is the source's, and a failure raises."""
    is_service: bool = False
    timeout_s: float | None = None
    setup: tuple[Step, ...] = ()
    """For the receiver, which is the first serial or TCP source."""


class LiveSource:
    def __init__(self, address: LiveAddress, listener: Listener, options: LinkOptions) -> None:
        self._address, self._listener, self._options = address, listener, options
        is_secure = isinstance(address, Ntrip) and address.tls
        self._tls = options.login.tls_context() if is_secure else None
        self._backoff = Backoff(_PORT_RETRY_S) if isinstance(address, Serial) else Backoff()
        self._may_give_up = isinstance(address, Serial) and not options.is_service

    async def run(self) -> None:
        clock, once = asyncio.get_running_loop().time, self._options.once
        deadline_s = clock() + PORT_PATIENCE_S
        while True:
            try:
                await self._serve()
                error = LinkError("The connection was closed.")
                if once:
                    return
            except LinkError as caught:
                error = caught
                if once or (self._may_give_up and clock() > deadline_s):
                    raise LinkError(f"{self._address}: {error}") from None
            await self._listener.interrupt()
            delay_s = self._backoff.next_delay_s(refused=error.refused)
            text = with_next_try(str(error), delay_s)
            await self._listener.report(Event(0, "disconnected", text, {"retry_s": delay_s}))
            await asyncio.sleep(delay_s)

    async def _serve(self) -> None:
        reader, writer = await self._open()
        flowing = False
        try:
            pieces = await self._start(reader, writer)
            self._may_give_up, flowing = False, True
            await self._listener.report(Event(0, "connected", "Connected."))
            watch = Tasks(reader.set_exception)  # Its failure becomes the source's.
            setup = ReceiverSetup(self._options.setup)
            watch.start(self._watch(reader, writer, setup))
            try:
                async for piece in pieces:
                    setup.hear(piece)
                    await self._listener.receive(piece)
            finally:
                watch.cancel()
        except OSError as error:
            if not flowing:
                raise LinkError(
                    f"The connection broke ({reason(error)}); check the address."
                ) from None
        finally:
            writer.transport.abort()

    async def _open(self) -> Link:
        if isinstance(self._address, Serial):
            return await open_serial(self._address)
        return await open_socket(self._address.host, self._address.port, self._tls)

    async def _start(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> AsyncIterator[bytes]:
        if isinstance(self._address, Sisnet):
            await sisnet.log_in((reader, writer), self._address)
            return sisnet.messages((reader, writer), self._address, self._listener.now_ns)
        if not isinstance(self._address, Ntrip):
            return _pieces(reader)
        writer.write(ntrip.request(self._address, self._options.login))
        reply = ntrip.Reply(reader, self._address.path)
        await reply.accept()
        return reply.body()

    async def _watch(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, setup: ReceiverSetup
    ) -> None:
        """Send set-up and GGA, and break a link on which nothing valid has come for too long."""
        async for event in setup.run(writer):
            await self._listener.report(event)
        clock = asyncio.get_running_loop().time
        opened_s = heard_s = clock()
        gga_s, count, hinted = -GGA_INTERVAL_S, self._listener.valid_messages(), False
        while clock() - heard_s < (limit_s := self._silence_limit_s()):
            if (
                isinstance(self._address, Ntrip)
                and clock() - gga_s >= GGA_INTERVAL_S
                and (gga := self._listener.gga())
            ):
                gga_s = clock()
                with contextlib.suppress(OSError):
                    writer.write(gga)
            await asyncio.sleep(_WATCH_INTERVAL_S)
            if count != (count := self._listener.valid_messages()):
                heard_s, hinted = clock(), True
                if heard_s - opened_s > _STEADY_S:
                    self._backoff.reset()
            elif not hinted and clock() - opened_s > FIRST_DATA_S:
                hinted = True
                await self._listener.report(
                    warning(0, "no_data", self._silence_hint(gga_sent=gga_s > 0))
                )
        reader.set_exception(LinkError(f"No valid message has come for {limit_s:.0f} s."))

    def _silence_limit_s(self) -> float:
        """A slow stream may miss two epochs."""
        return self._options.timeout_s or max(SILENCE_LIMIT_S, 2.4 * self._listener.interval_s())

    def _silence_hint(self, gga_sent: bool) -> str:
        if isinstance(self._address, Serial):
            return "No valid message has come; check the baud rate and the receiver's outputs."
        if isinstance(self._address, Ntrip) and not gga_sent:
            return (
                "No data has come; if the mountpoint needs a GGA position, "
                "give --gga LAT,LON or --position."
            )
        if gga_sent:
            return "No data has come; check that the mountpoint covers the position sent as GGA."
        return "No valid message has come; check that the sender is running."


async def _pieces(reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
    while data := await reader.read(READ_BYTES):
        yield data
