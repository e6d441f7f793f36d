"""A serial, TCP or NTRIP source that keeps itself connected."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Protocol

from rtproc.gnss.records import Event, warning
from rtproc.streams import ntrip
from rtproc.streams.addresses import Ntrip, Serial, Tcp
from rtproc.streams.links import Backoff, Link, LinkError, open_serial, open_socket, reason

SILENCE_LIMIT_S = 70.0
"""Two missed epochs of a 30 s stream."""
FIRST_DATA_S = 10.0
GGA_INTERVAL_S = 10.0
_STEADY_S = 30.0
_WATCH_INTERVAL_S = 0.5
_READ_BYTES = 65_536


class Listener(Protocol):
    """What a source reports to."""

    async def receive(self, data: bytes) -> None: ...

    async def report(self, event: Event) -> None: ...

    async def interrupt(self) -> None: ...

    def valid_messages(self) -> int: ...


class LiveSource:
    def __init__(
        self,
        address: Serial | Tcp | Ntrip,
        listener: Listener,
        options: ntrip.NtripOptions,
        gga: Callable[[], bytes],
    ) -> None:
        self._address, self._listener, self._options, self._gga = address, listener, options, gga
        self._tls = options.tls_context() if isinstance(address, Ntrip) and address.tls else None
        self._backoff = Backoff()
        self._ever_connected = False

    async def run(self, *, once: bool) -> None:
        """Never returns, unless `once`: then the link's end is the source's, and failure raises."""
        while True:
            try:
                await self._serve()
                error = LinkError("The connection was closed.")
                if once:
                    return
            except LinkError as caught:
                error = caught
                if once or (isinstance(self._address, Serial) and not self._ever_connected):
                    raise LinkError(f"{self._address}: {error}") from None
            await self._listener.interrupt()
            delay_s = self._backoff.next_delay_s(refused=error.refused)
            text = f"{error} The next try is in {delay_s:.0f} s."
            await self._listener.report(Event(0, "disconnected", text, {"retry_s": delay_s}))
            await asyncio.sleep(delay_s)

    async def _serve(self) -> None:
        reader, writer = await self._open()
        flowing = False
        try:
            pieces = await self._start(reader, writer)
            self._ever_connected = flowing = True
            await self._listener.report(Event(0, "connected", "Connected."))
            watch = asyncio.create_task(self._watch(reader, writer))
            try:
                async for piece in pieces:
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
        if not isinstance(self._address, Ntrip):
            return _pieces(reader)
        writer.write(ntrip.request(self._address, self._options))
        reply = ntrip.Reply(reader, self._address.mountpoint)
        await reply.accept()
        return reply.body()

    async def _watch(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Send GGA, and break a link on which no valid message has come for too long."""
        clock = asyncio.get_running_loop().time
        opened_s = heard_s = clock()
        gga_s, count, hinted = -GGA_INTERVAL_S, self._listener.valid_messages(), False
        while clock() - heard_s < SILENCE_LIMIT_S:
            if (
                isinstance(self._address, Ntrip)
                and clock() - gga_s >= GGA_INTERVAL_S
                and (gga := self._gga())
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
        reader.set_exception(LinkError(f"No valid message has come for {SILENCE_LIMIT_S:.0f} s."))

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
    while data := await reader.read(_READ_BYTES):
        yield data
