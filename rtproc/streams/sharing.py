"""One connection to a correction stream, for all the stations of a process."""

import asyncio
import copy
import dataclasses

from rtproc.gnss.records import Event
from rtproc.streams.addresses import LiveAddress
from rtproc.streams.live import LinkOptions, Listener, LiveSource


class SharedSource:
    """It is connected while anyone listens. The first listener speaks for all."""

    def __init__(self, address: LiveAddress, options: LinkOptions) -> None:
        self.options = options
        options = dataclasses.replace(options, once=False, is_service=True, setup=())
        self._source = LiveSource(address, self, options)
        self._listeners: list[Listener] = []
        self._task: asyncio.Task[None] | None = None

    async def follow(self, listener: Listener) -> None:
        self._listeners.append(listener)
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._source.run())
        try:
            await asyncio.shield(self._task)
        finally:
            self._listeners.remove(listener)
            if not self._listeners and self._task:
                self._task.cancel()
                self._task = None

    async def receive(self, data: bytes) -> None:
        for listener in tuple(self._listeners):
            await listener.receive(data)

    async def report(self, event: Event) -> None:
        for listener in tuple(self._listeners):
            await listener.report(copy.deepcopy(event))

    async def interrupt(self) -> None:
        for listener in tuple(self._listeners):
            await listener.interrupt()

    def valid_messages(self) -> int:
        return self._listeners[0].valid_messages()

    def interval_s(self) -> float:
        return self._listeners[0].interval_s()

    def gga(self) -> bytes:
        return self._listeners[0].gga()

    def now_ns(self) -> int:
        return self._listeners[0].now_ns()
