"""Drives the engine from any mix of sources."""

import asyncio
import glob
import itertools
import math
import os
import time
from collections.abc import (
    AsyncGenerator,
    Callable,
    Collection,
    Coroutine,
    Iterable,
    Iterator,
    Mapping,
)
from dataclasses import replace
from functools import partial
from typing import Any

from rtproc.engine import intake
from rtproc.engine.engine import Engine, Inlet
from rtproc.engine.settings import Settings
from rtproc.formats import recording
from rtproc.formats.nmea_writer import caster_gga, stated_place
from rtproc.formats.recording import Entry
from rtproc.gnss.calibration import Calibration
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.time import HOUR_NS, from_unix, tabulated_leap_seconds
from rtproc.streams.addresses import File, Serial, Source, Tcp, parse_source
from rtproc.streams.arrivals import Arrivals, steady_ns
from rtproc.streams.bundles import Remark, list_files, open_file
from rtproc.streams.files import Recording
from rtproc.streams.links import reason
from rtproc.streams.live import LinkOptions, LiveSource
from rtproc.streams.product_folder import POLL_S, ProductFolder, Version
from rtproc.streams.replay import Replay, is_recording, recorded_bases
from rtproc.streams.sharing import SharedSource
from rtproc.streams.time_samples import TimeSamples

EPOCH_TIMEOUT_S = 1.5
"""For the rest of an epoch's messages. A 9600 baud line needs most of a second."""
_DATE_PATIENCE_S = 10.0
_QUEUED_PIECES = 64
_LONGEST_INTERVAL_S = 300.0

_Action = Entry | Event | Exception | None


class _Feed:
    """Passes what one source's task has to say to the session's loop."""

    def __init__(self, session: "Session", name: str, live: bool, base: bool) -> None:
        self._session, self._number = session, len(session.engine.inlets)
        self._inlet = session.engine.add_inlet(name, live=live, base=base)
        self._epoch_ns, self._interval_s = 0, 0.0

    async def receive(self, data: bytes) -> None:
        if step_ns := self._inlet.decoder.calendar.epoch_ns - self._epoch_ns:
            if self._epoch_ns and step_ns > 0:
                self._interval_s = min(self._interval_s or _LONGEST_INTERVAL_S, step_ns * 1e-9)
            self._epoch_ns += step_ns
        await self._put(recording.DATA, data)

    async def report(self, event: Event) -> None:
        event.details["source"] = self._inlet.name
        await self._session.post(event)

    async def interrupt(self) -> None:
        await self._put(recording.INTERRUPT)

    def valid_messages(self) -> int:
        return self._inlet.decoder.tally.messages.total()

    def interval_s(self) -> float:
        return self._interval_s

    def gga(self) -> bytes:
        return self._session.gga()

    def now_ns(self) -> int:
        return self._session.engine.status.time_ns or from_unix(time.time_ns())

    async def run(self, source: Coroutine[Any, Any, None]) -> None:
        try:
            await source
        except Exception as error:
            await self._session.post(error)
        else:
            await self._put(recording.END)

    async def follow(self, pipe: Recording) -> None:
        pieces = pipe.follow()
        while data := await pieces.get():
            await self.receive(data)

    async def _put(self, kind: int, data: bytes = b"") -> None:
        await self._session.post(Entry(from_unix(time.time_ns()), kind, self._number, data))


class Session:
    def __init__(
        self,
        sources: Iterable[str],
        settings: Settings,
        options: LinkOptions | None = None,
        *,
        base: Iterable[str] = (),
        calibration: Calibration | None = None,
        shared: Mapping[Source, SharedSource] | None = None,
        products: ProductFolder | None = None,
    ) -> None:
        self.engine, self.options = Engine(settings, calibration), options or LinkOptions()
        self._named = list(dict.fromkeys(map(parse_source, sources)))
        self._remarks: list[Remark] = []
        named_bases = list(dict.fromkeys(map(parse_source, with_wildcards_expanded(base))))
        self.base_addresses = list(dict.fromkeys(self._with_contents(named_bases)))
        self.rover_addresses = self._rover_among(self._with_contents(self._named))
        self._named += named_bases
        self.addresses = self.rover_addresses + self.base_addresses
        if not self.rover_addresses:
            raise ConfigurationError(
                "No source is given; name a file, a serial port or an address."
            )
        self.is_live = not all(isinstance(address, File) for address in self.addresses)
        self.stopped = self._ended = False
        self.files: dict[Inlet, Recording] = {}
        self.on_entry: Callable[[Entry], None] | None = None
        """Sees all input, in the order in which the engine takes it."""
        self._actions: asyncio.Queue[_Action] = asyncio.Queue(_QUEUED_PIECES)
        self._starters: list[tuple[_Feed, Callable[[], Coroutine[Any, Any, None]]]] = []
        self._fix: Fix | None = None
        self._arrivals: Arrivals | None = None
        self._held_ns, self._has_waited = 0, False
        self._timer: asyncio.TimerHandle | None = None
        self._products, self._picked_up = products, set[Version]()
        self._undated_since_s: dict[Inlet, float] = {}
        recorded = [str(address) for address in self.rover_addresses if is_recording(address)]
        if settings.base_position and not (self.base_addresses or recorded):
            raise ConfigurationError("base_position needs a base; give --base too.")
        if recorded and self.is_live:
            raise ConfigurationError(
                f"{recorded[0]} is a recording; replay it without live sources."
            )
        self._replay = Replay(recorded, self.engine) if recorded else None
        self._recorded = self._replay.entries() if self._replay else None
        unrecorded = [each for each in self.rover_addresses if str(each) not in recorded]
        self._open(unrecorded, shared or {}, base=False)
        self._open(self.base_addresses, shared or {}, base=True)

    def _rover_among(self, addresses: Iterable[Source]) -> list[Source]:
        """A folder among the sources may also hold the base's files."""
        bases = {_identity(address) for address in self.base_addresses}
        for address in self._named:
            is_file = isinstance(address, File) and address.path != "-"
            if not is_file and address in bases:
                raise ConfigurationError(
                    f"{address} is both the rover and the base; give --base another receiver."
                )
        return [
            address
            for address in dict.fromkeys(addresses)
            if address in self._named or _identity(address) not in bases
        ]

    def _with_contents(self, addresses: list[Source]) -> Iterator[Source]:
        """A folder or an archive stands for its files."""
        for address in addresses:
            if isinstance(address, File) and address.path != "-":
                listing = list_files(address.path)
                self._remarks += listing.remarks
                self._remarks += [
                    Remark(name, "Folders inside a folder are not searched.")
                    for name in listing.folders
                ]
                yield from map(File, listing.files)
            else:
                yield address

    def _open(
        self, addresses: list[Source], shared: Mapping[Source, SharedSource], *, base: bool
    ) -> None:
        ports = [
            each
            for each in addresses
            if isinstance(each, Serial | Tcp) and each not in shared and not base
        ]
        for address in addresses:
            if address in shared:
                feed = _Feed(self, str(address), live=True, base=base)
                self._starters.append((feed, partial(shared[address].follow, feed)))
            elif not isinstance(address, File):
                feed, options = _Feed(self, str(address), live=True, base=base), self.options
                options = options if address in ports[:1] else replace(options, setup=())
                self._starters.append((feed, LiveSource(address, feed, options).run))
            elif (file := self._readable(address)) is None:
                continue
            elif file.is_pipe:
                feed = _Feed(self, file.name, live=self.is_live, base=base)
                self._starters.append((feed, partial(feed.follow, file)))
            else:
                optional = address not in self._named
                for each in recorded_bases(address) if base and is_recording(address) else [file]:
                    self.files[self.engine.add_inlet(each.name, optional=optional, base=base)] = (
                        each
                    )

    def _readable(self, address: File) -> Recording | None:
        """One file of a folder that may not be read does not stop the others."""
        if address not in self._named:
            try:
                open_file(address.path).close()
            except OSError as error:
                self._remarks.append(Remark(address.path, f"It cannot be read ({reason(error)})."))
                return None
        return Recording(address)

    @property
    def may_pause(self) -> bool:
        """Whether the run may have to wait for data, so that its outputs must be flushed."""
        return bool(self._starters)

    def time_samples(self, heeded: Collection[str]) -> TimeSamples:
        """Call it before the run. `heeded` names the alarms of interference that stop them."""
        arrivals = Arrivals()
        if self.is_live:
            self._arrivals = arrivals
            self.engine.vouch_for_time(heeded)
        return TimeSamples(self.engine.status, arrivals)

    def stop(self) -> None:
        """End the run after what has been received; a replay of files, after this epoch."""
        self.stopped = True
        self._wake()

    async def post(self, action: _Action) -> None:
        if not self._ended:  # Or a shared source would wait for ever.
            await self._actions.put(action)

    def take(self, entry: Entry, inlets: list[Inlet] | None = None) -> Iterator[Epoch | Event]:
        """Give the engine one entry at once. Its results must be read before the next."""
        if self.on_entry:
            self.on_entry(entry)
        intake.take(self.engine, inlets or self.engine.inlets, entry)
        if self._arrivals and entry.kind == recording.DATA:
            self._note_arrival(self._arrivals, entry)
        return self.engine.expire() if entry.kind == recording.EXPIRE else self.engine.drain()

    def _note_arrival(self, arrivals: Arrivals, entry: Entry) -> None:
        """The entry was stamped when it was read, before it waited in the queue."""
        inlet = self.engine.inlets[entry.source]
        if inlet.lane.live and not inlet.is_base:
            piece_ns = steady_ns() - (from_unix(time.time_ns()) - entry.host_ns)
            messages, epoch_ns = inlet.decoder.tally.messages, inlet.decoder.calendar.epoch_ns
            arrivals.note(entry.source, piece_ns, messages.total(), epoch_ns)

    async def results(self) -> AsyncGenerator[Epoch | Event]:
        engine = self.engine
        for name, text in self._remarks:
            event = warning(0, "unused", f"Not used, or not all of it. {text}")
            event.details["source"] = name.encode(errors="replace").decode()
            yield event
        for found in await self._new_products():
            for result in [found] if isinstance(found, Event) else self.take(found):
                yield result
        tasks = [asyncio.create_task(feed.run(start())) for feed, start in self._starters]
        if self._products and self.may_pause:
            tasks.append(asyncio.create_task(self._watch_products()))
        reviewed_hour = 0
        try:
            while not (self.stopped or engine.status.is_past_end or self._is_exhausted()):
                for result in await self._advance():
                    if isinstance(result, Epoch):
                        self._fix = result.fix or self._fix
                    yield result
                    if self.is_live and engine.status.time_ns // HOUR_NS != reviewed_hour:
                        reviewed_hour = engine.status.time_ns // HOUR_NS
                        for event in engine.name_unused(goes_on=True):
                            yield event
                    if self.stopped and not self.may_pause and isinstance(result, Epoch):
                        break  # One piece of a file can hold hours.
        finally:
            self._ended, rest = True, []
            self._hold(0)
            while not self._actions.empty():
                rest.append(self._actions.get_nowait())
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        if self.stopped and self.may_pause:
            for action in (*rest, Entry(0, recording.EXPIRE)):
                for result in self.take(action) if isinstance(action, Entry) else ():
                    yield result
        for event in engine.name_unused(goes_on=self.stopped and not self.is_live):
            yield event

    async def _new_products(self) -> list[Entry | Event]:
        if not (folder := self._products):
            return []
        files = await folder.look(self.is_live)
        fresh = {key: each for key, each in files.items() if key not in self._picked_up}
        self._picked_up, host_ns = set(files), from_unix(time.time_ns()) * self.is_live
        return [
            Entry(host_ns, recording.PRODUCT, 0, content)
            if isinstance(content, bytes)
            else folder.complaint(version, content)
            for version, content in fresh.items()
        ]

    async def _watch_products(self) -> None:
        try:
            while True:
                await asyncio.sleep(POLL_S)
                for found in await self._new_products():
                    await self.post(found)
        except Exception as error:
            await self.post(error)

    def _is_exhausted(self) -> bool:
        return self._recorded is None and self.engine.has_ended

    async def _advance(self) -> Iterable[Epoch | Event]:
        """Give the engine one more piece of input, or let it know that none has come."""
        if inlet := self.engine.hungry(self.files):
            await asyncio.sleep(0)  # Signals and clients get their turn.
            data, number = self.files[inlet].read(), self.engine.inlets.index(inlet)
            return self.take(Entry(0, recording.DATA if data else recording.END, number, data))
        if self._replay and self._recorded:
            await asyncio.sleep(0)
            if (step := next(self._recorded, None)) is None:
                self._recorded = None
                return self.engine.drain()
            return [step] if isinstance(step, Event) else self.take(step, self._replay.inlets)
        if self.is_live and self.engine.waiting_ns != self._held_ns:
            self._hold(self.engine.waiting_ns)
        if self._has_waited and self._actions.empty():
            self._has_waited, self._held_ns = False, 0
            return self.take(Entry(0, recording.EXPIRE))
        action = await self._actions.get()
        if isinstance(action, Exception):
            raise action
        if isinstance(action, Entry):
            return itertools.chain(self.take(action), self._date_warnings())
        return [action] if action else ()

    def _hold(self, waiting_ns: int) -> None:
        """Time an epoch that waits for more messages; zero if none does."""
        if self._timer:
            self._timer.cancel()
        self._held_ns, self._has_waited = waiting_ns, False
        if waiting_ns:
            self._timer = asyncio.get_running_loop().call_later(EPOCH_TIMEOUT_S, self._give_up)

    def _give_up(self) -> None:
        self._has_waited = True
        self._wake()

    def _wake(self) -> None:
        if self._actions.empty():
            self._actions.put_nowait(None)

    def _date_warnings(self) -> Iterator[Event]:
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
                    yield warning(0, "no_date", text)

    def gga(self) -> bytes:
        """Where we are, as well as is known; or nothing."""
        position_m = self.engine.settings.position
        place = stated_place(self.options.login.gga, position_m)
        if not position_m and (fix := self._fix or self.engine.status.receiver_fix):
            place = (fix.latitude_deg, fix.longitude_deg, fix.height_m)
        if place is None:
            return b""
        time_ns = self.engine.status.time_ns or max(from_unix(time.time_ns()), 10**12)
        return caster_gga(place, time_ns, tabulated_leap_seconds(time_ns))


def with_wildcards_expanded(names: Iterable[str]) -> Iterator[str]:
    """For names that no shell has expanded: those from Python, and an option's."""
    for name in names:
        is_pattern = "://" not in name and not os.path.lexists(name)
        found = glob.glob(os.path.expanduser(name)) if is_pattern else []  # noqa: PTH111, PTH207
        yield from sorted(found) or [name]


def _identity(address: Source) -> Source:
    is_path = isinstance(address, File) and address.path != "-"
    return File(os.path.realpath(str(address))) if is_path else address


async def epochs(
    *sources: str | os.PathLike[str],
    base: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    settings: Settings | None = None,
    calibration: Calibration | None = None,
    on_event: Callable[[Event], None] | None = None,
) -> AsyncGenerator[Epoch]:
    """The processed epochs of one or more sources. With a live source it never ends by itself."""
    bases = [base] if isinstance(base, str | os.PathLike) else base
    results = Session(
        [os.fspath(source) for source in sources],
        settings or Settings(),
        base=[os.fspath(source) for source in bases],
        calibration=calibration,
    ).results()
    try:
        async for result in results:
            if isinstance(result, Epoch):
                yield result
            elif on_event:
                on_event(result)
    finally:
        await results.aclose()
