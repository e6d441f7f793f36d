"""Drives the engine from any mix of sources."""

import asyncio
import math
import os
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterable
from functools import partial
from typing import Any

from rtproc.engine.engine import Engine, Inlet
from rtproc.engine.settings import Settings
from rtproc.formats.nmea_writer import caster_gga
from rtproc.gnss.calibration import Calibration
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.time import from_unix, tabulated_leap_seconds
from rtproc.streams.addresses import File, parse_source
from rtproc.streams.files import Recording
from rtproc.streams.live import LiveSource
from rtproc.streams.ntrip import NtripOptions

EPOCH_TIMEOUT_S = 1.5
"""For the rest of an epoch's messages. A 9600 baud line needs most of a second."""
_DATE_PATIENCE_S = 10.0
_QUEUED_PIECES = 64

_Action = Callable[[], Event | None]


class _Feed:
    """Passes what one source's task has to say to the session's loop."""

    def __init__(self, inlet: Inlet, actions: asyncio.Queue[_Action]) -> None:
        self._inlet, self._actions = inlet, actions

    async def receive(self, data: bytes) -> None:
        await self._actions.put(partial(self._inlet.put, data))

    async def report(self, event: Event) -> None:
        event.details["source"] = self._inlet.name
        await self._actions.put(lambda: event)

    async def interrupt(self) -> None:
        await self._actions.put(self._inlet.interrupt)

    def valid_messages(self) -> int:
        return self._inlet.decoder.tally.messages.total()

    async def run(self, source: Coroutine[Any, Any, None]) -> None:
        try:
            await source
        except Exception as error:
            await self._actions.put(partial(_raise, error))
        else:
            await self._actions.put(self._inlet.end)

    async def follow(self, recording: Recording) -> None:
        pieces = recording.follow()
        while data := await pieces.get():
            await self.receive(data)


def _raise(error: Exception) -> None:
    raise error


class Session:
    def __init__(
        self,
        sources: Iterable[str],
        settings: Settings,
        ntrip: NtripOptions | None = None,
        *,
        once: bool = False,
        calibration: Calibration | None = None,
    ) -> None:
        self.engine, self._ntrip = Engine(settings, calibration), ntrip or NtripOptions()
        self.addresses = list(dict.fromkeys(map(parse_source, sources)))
        if not self.addresses:
            raise ConfigurationError(
                "No source is given; name a file, a serial port or an address."
            )
        self.is_live = not all(isinstance(address, File) for address in self.addresses)
        self.stopped = False
        self.files: dict[Inlet, Recording] = {}
        self._actions: asyncio.Queue[_Action] = asyncio.Queue(_QUEUED_PIECES)
        self._starters: list[tuple[_Feed, Callable[[], Coroutine[Any, Any, None]]]] = []
        self._fix: Fix | None = None
        self._held = (0, 0.0)
        self._undated_since_s: dict[Inlet, float] = {}
        for address in self.addresses:
            if not isinstance(address, File):
                feed = _Feed(self.engine.add_inlet(str(address), live=True), self._actions)
                self._starters.append(
                    (
                        feed,
                        partial(LiveSource(address, feed, self._ntrip, self._gga).run, once=once),
                    )
                )
            elif (recording := Recording(address)).is_pipe:
                feed = _Feed(
                    self.engine.add_inlet(recording.name, live=self.is_live), self._actions
                )
                self._starters.append((feed, partial(feed.follow, recording)))
            else:
                self.files[self.engine.add_inlet(recording.name)] = recording

    @property
    def may_pause(self) -> bool:
        """Whether the run may have to wait for data, so that its outputs must be flushed."""
        return bool(self._starters)

    def stop(self) -> None:
        """End the run, after what has been received."""
        self.stopped = True
        if self._actions.empty():
            self._actions.put_nowait(lambda: None)

    async def results(self) -> AsyncGenerator[Epoch | Event]:
        engine = self.engine
        tasks = [asyncio.create_task(feed.run(start())) for feed, start in self._starters]
        try:
            while not (
                self.stopped
                or engine.chain.past_end
                or all(inlet.exhausted for inlet in engine.inlets)
            ):
                if event := await self._advance():
                    yield event
                for result in engine.expire() if self._is_overdue() else engine.drain():
                    if isinstance(result, Epoch):
                        self._fix = result.fix or self._fix
                    yield result
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        if self.stopped and self.may_pause:
            while not self._actions.empty():
                self._actions.get_nowait()()
            for result in engine.expire():
                yield result

    async def _advance(self) -> Event | None:
        """Give the engine one more piece of input, or let it know that none has come."""
        if inlet := self.engine.hungry(self.files):
            data = self.files[inlet].read()
            inlet.put(data) if data else inlet.end()
            await asyncio.sleep(0)  # Signals and clients get their turn.
            return None
        wait_s = self._patience_s()
        try:
            async with asyncio.timeout(wait_s):
                action = await self._actions.get()
        except TimeoutError:
            return None
        self.engine.hints.host_ns = from_unix(time.time_ns())
        return action() or self._date_warning()

    def _patience_s(self) -> float | None:
        """How much longer an unfinished epoch may wait; None if there is none."""
        if (waiting_ns := self.engine.waiting_ns) != self._held[0]:
            self._held = (waiting_ns, time.monotonic())
        return self._held[1] + EPOCH_TIMEOUT_S - time.monotonic() if waiting_ns else None

    def _is_overdue(self) -> bool:
        patience_s = self._patience_s() if self.is_live else None
        return patience_s is not None and patience_s <= 0.0 and self._actions.empty()

    def _date_warning(self) -> Event | None:
        for inlet in self.engine.inlets:
            if inlet.decoder.undated_observations:
                since_s = self._undated_since_s.setdefault(inlet, time.monotonic())
                if time.monotonic() - since_s > _DATE_PATIENCE_S:
                    self._undated_since_s[inlet] = math.inf
                    text = (
                        f"The observations of {inlet.name} carry no week and do not match this "
                        "computer's clock, so they wait for an ephemeris; "
                        "--date YYYY-MM-DD dates them."
                    )
                    return warning(0, "no_date", text)
        return None

    def _gga(self) -> bytes:
        """Where we are, as well as is known; or nothing."""
        place: tuple[float, ...] | None = self._ntrip.gga
        if position_m := self.engine.settings.position:
            latitude_rad, longitude_rad, height_m = geodetic(position_m)
            place = place or (math.degrees(latitude_rad), math.degrees(longitude_rad), height_m)
        elif fix := self._fix or self.engine.chain.receiver_fix:
            place = (fix.latitude_deg, fix.longitude_deg, fix.height_m)
        if place is None:
            return b""
        time_ns = self.engine.chain.time_ns or max(from_unix(time.time_ns()), 10**12)
        return caster_gga(
            (place[0], place[1], (*place, 0.0)[2]), time_ns, tabulated_leap_seconds(time_ns)
        )


async def epochs(
    *sources: str | os.PathLike[str],
    settings: Settings | None = None,
    calibration: Calibration | None = None,
    on_event: Callable[[Event], None] | None = None,
) -> AsyncGenerator[Epoch]:
    """The processed epochs of one or more sources. With a live source it never ends by itself."""
    results = Session(
        [os.fspath(source) for source in sources], settings or Settings(), calibration=calibration
    ).results()
    try:
        async for result in results:
            if isinstance(result, Epoch):
                yield result
            elif on_event:
                on_event(result)
    finally:
        await results.aclose()
