"""Publishes each epoch and event as one MQTT message, with QoS 1."""

import asyncio
import contextlib
import importlib.util
import logging
import secrets
import socket
from collections import deque

from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.streams.addresses import Mqtt
from rtproc.streams.links import Backoff
from rtproc.streams.outlets.base import PATIENCE_S, Context, Outlet

MOST_QUEUED_BYTES = 4 * 2**20
_LONGEST_DELAY_S, _MOST_IN_FLIGHT = 30.0, 8


class MqttOutlet(Outlet):
    """What is written while the broker is away is sent on its return, the oldest giving way."""

    def __init__(self, target: Mqtt, context: Context) -> None:
        super().__init__(target, context)
        if importlib.util.find_spec("aiomqtt") is None:
            raise ConfigurationError("MQTT needs an extra; run pip install 'rtproc[mqtt]'.")
        self._target = target
        self._identifier = f"rtproc{secrets.token_hex(8)}"
        """A broker must take 1 to 23 letters and digits, and may refuse an empty one."""
        self._tls = context.options.tls_context() if target.tls else None
        self._queue: deque[bytes] = deque()
        self._sending: list[bytes] = []
        self._queued_bytes, self._overflowing = 0, False
        self._has_work, self._is_idle = asyncio.Event(), asyncio.Event()

    async def open(self) -> None:
        self._tasks.keep_running(self._stay_connected)
        if not self._context.live:
            await self.catch_up()

    def write(self, data: bytes) -> None:
        if not data:
            return
        data = data.removesuffix(b"\n") if self._context.formats == ("json",) else data
        self._queue.append(data)
        self._queued_bytes += len(data)
        self._is_idle.clear()
        self._has_work.set()
        while self._queued_bytes > MOST_QUEUED_BYTES:
            self._queued_bytes -= len(self._queue.popleft())
            if not self._overflowing:
                self._overflowing = True
                self._tell("peer_dropped", "The broker is behind, so the oldest messages are lost.")

    async def catch_up(self) -> None:
        if not self._failure:
            await self._is_idle.wait()
        await super().catch_up()

    async def close(self) -> None:
        if self._queue or self._sending:
            with contextlib.suppress(TimeoutError, RtprocError):
                await asyncio.wait_for(self.catch_up(), 1.0 if self._context.live else PATIENCE_S)
        await self._tasks.close()

    def _fail(self, error: Exception) -> None:
        super()._fail(error)
        if self._failure:
            self._is_idle.set()

    async def _stay_connected(self) -> None:
        import aiomqtt

        backoff = Backoff(_LONGEST_DELAY_S)
        while True:
            try:
                await self._publish(backoff)
            except (aiomqtt.MqttError, ValueError) as error:
                cause = f"The broker cannot be reached or refuses ({error}); check the address."
            if not self._context.live:
                self._failure = RtprocError(f"{self._target}: {cause}")
                self._is_idle.set()
                return
            await self._wait_to_retry(cause, backoff.next_delay_s())

    async def _publish(self, backoff: Backoff) -> None:
        import aiomqtt

        target = self._target
        async with aiomqtt.Client(
            target.host,
            target.port,
            identifier=self._identifier,
            # MQTT allows a password only after a user name, which may be empty.
            username=target.user if target.user or target.password else None,
            password=target.password or None,
            tls_context=self._tls,
            timeout=PATIENCE_S / 2,
            logger=logging.Logger("mqtt", logging.CRITICAL),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        ) as client:
            self._tell("connected", "Connected.")
            while True:
                while self._queue and len(self._sending) < _MOST_IN_FLIGHT:
                    self._sending.append(self._queue.popleft())
                    self._queued_bytes -= len(self._sending[-1])
                await asyncio.gather(
                    *(client.publish(target.path, each, 1) for each in self._sending)
                )
                if self._sending:
                    backoff.reset()
                self._sending = []
                if not self._queue:
                    self._overflowing = False
                    self._has_work.clear()
                    self._is_idle.set()
                    await self._has_work.wait()
