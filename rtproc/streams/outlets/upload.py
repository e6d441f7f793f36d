"""Pushes a stream to a caster. Casters ban empty uploads, so it connects only while data flows."""

import asyncio
import dataclasses
import time
from collections import deque

from rtproc.gnss.errors import RtprocError
from rtproc.streams import ntrip
from rtproc.streams.addresses import Ntrip
from rtproc.streams.links import Backoff, Link, LinkError, open_socket, reason
from rtproc.streams.outlets.base import Context
from rtproc.streams.outlets.peers import PeerOutlet

IDLE_S = 70.0
_FRESH_S, _STEADY_S = 3.0, 30.0


class UploadOutlet(PeerOutlet):
    def __init__(self, target: Ntrip, context: Context) -> None:
        super().__init__(target, context)
        self._target = target
        self._options = dataclasses.replace(context.options, user="", password="")
        self._tls = self._options.tls_context() if target.tls else None
        self._early: deque[tuple[float, bytes]] = deque(maxlen=100)
        """Written while it was not connected."""
        self._written_s, self._has_data = 0.0, asyncio.Event()
        self._is_chunked = False
        """By the caster's latest answer: version 1 may accept a POST, but takes no chunks."""

    async def open(self) -> None:
        if self._context.live:
            self._tasks.keep_running(self._stay_connected)
            return
        try:
            self.admit(await self._dial(), chunked=self._is_chunked)
        except LinkError as error:
            raise RtprocError(f"{self._target}: {error}") from None

    def write(self, data: bytes) -> None:
        if data:
            self._written_s = time.monotonic()
            self._has_data.set()
            if not self._peers:
                self._early.append((self._written_s, data))
            super().write(data)

    async def _dial(self) -> Link:
        """Casters that know only version 1 refuse a POST in many ways, so it is tried next."""
        try:
            return await self._ask(self._options)
        except _RefusedError as error:
            if self._options.version == 1:
                raise
            older = dataclasses.replace(self._options, version=1)
            try:
                link = await self._ask(older)
            except LinkError:
                raise error from None
            self._options = older
            return link

    async def _ask(self, options: ntrip.NtripOptions) -> Link:
        reader, writer = await open_socket(self._target.host, self._target.port, self._tls)
        try:
            writer.write(ntrip.request(self._target, options, upload=True))
            reply = ntrip.Reply(reader, self._target.path)
            await reply.accept()
            self._is_chunked = options.version == 2 and reply.is_http
        except BaseException as error:
            writer.transport.abort()
            if isinstance(error, OSError):
                raise _RefusedError(f"The connection broke ({reason(error)}).") from None
            if isinstance(error, LinkError):
                raise _RefusedError(str(error), refused=error.refused) from None
            raise
        return reader, writer

    async def _stay_connected(self) -> None:
        backoff = Backoff()
        while True:
            self._has_data.clear()
            if time.monotonic() - self._written_s > _FRESH_S:
                await self._has_data.wait()
            try:
                link, began_s = await self._dial(), time.monotonic()
                error = await self._upload(link)
                if time.monotonic() - began_s > _STEADY_S:
                    backoff.reset()
            except LinkError as caught:
                error = caught
            await self._wait_to_retry(str(error), backoff.next_delay_s(refused=error.refused))

    async def _upload(self, link: Link) -> LinkError:
        listening = self.admit(link, chunked=self._is_chunked)
        super().write(
            b"".join(data for at_s, data in self._early if time.monotonic() - at_s < _FRESH_S)
        )
        self._early.clear()
        self._tell("connected", "Connected.")
        while not listening.done() and (left_s := self._written_s + IDLE_S - time.monotonic()) > 0:
            await asyncio.wait([listening], timeout=left_s)
        was_closed = listening.done()
        self._remove(link[1])
        return LinkError(
            "The connection was closed." if was_closed else "There is nothing to send."
        )


class _RefusedError(LinkError):
    """The caster was reached."""
