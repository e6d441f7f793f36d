"""`rtproc dump`: files one after another, and then pipes and live sources side by side."""

import asyncio
import contextlib
import time
from collections.abc import Coroutine, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from rtproc.app.configuration import Configuration
from rtproc.app.console.terminal import say
from rtproc.app.receiver.dump_output import Output, OutputError
from rtproc.app.station.job import on_signal
from rtproc.app.station.wiring import link_options
from rtproc.app.warm_up import warm_up
from rtproc.formats import recording
from rtproc.formats.dating import TimeHints
from rtproc.formats.dump.fields import Message
from rtproc.formats.dump.listing import Listing
from rtproc.formats.nmea_writer import caster_gga, stated_place
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.records import Event
from rtproc.gnss.time import from_unix, tabulated_leap_seconds
from rtproc.streams import bundles
from rtproc.streams.addresses import File, LiveAddress, Serial, Tcp, parse_source
from rtproc.streams.files import Recording
from rtproc.streams.live import LiveSource
from rtproc.streams.replay import is_recording

_LONGEST_INTERVAL_S = 300.0
_ENTRY_TITLES = {
    recording.INTERRUPT: ("break", "The connection broke"),
    recording.CHECKPOINT: ("checkpoint", "The state from which the run began"),
    recording.SURVEY: ("survey", "The result of an earlier survey-in"),
    recording.PRODUCT: ("product", "Orbits or clocks from a watched folder"),
}


def dump_sources(
    configuration: Configuration, types: tuple[str, ...], out: str | None, seconds: float | None
) -> None:
    addresses = list(dict.fromkeys(map(parse_source, configuration.sources)))
    if not addresses:
        raise ConfigurationError("No source is given; name a file, a serial port or an address.")
    live = [each for each in addresses if not isinstance(each, File)]
    files = [pair for each in addresses if isinstance(each, File) for pair in _files_of(each)]
    pipes = [file for file, _ in files if file.is_pipe]
    warm_up(load=False, quiet=configuration.quiet)
    output = Output(types, out, names_sources=len(files) + len(live) > 1)
    dump = _Dump(configuration, output)
    try:
        for file, is_named in files:
            if not file.is_pipe:
                dump.read(file, is_named)
        output.flush()
        if live or pipes:
            asyncio.run(dump.follow(live, pipes, seconds))
        output.conclude()
    except OutputError as error:
        if not isinstance(error.__cause__, BrokenPipeError):  # As after `| head`.
            raise RtprocError(str(error)) from None
    finally:
        output.close()


def _files_of(address: File) -> Iterator[tuple[Recording, bool]]:
    """Each with whether the user has named it, and not just its folder or archive."""
    if address.path == "-":
        yield Recording(address), True
        return
    listing = bundles.list_files(address.path)
    for name, reason in listing.remarks:
        say(f"Warning: {name}: {reason}")
    for name in listing.folders:
        say(f"Warning: {name}: Folders inside a folder are not searched.")
    for name in listing.files:
        yield Recording(File(name)), name == address.path


class _Dump:
    def __init__(self, configuration: Configuration, output: Output) -> None:
        self._configuration, self._output = configuration, output
        self._hints = TimeHints.stated(configuration.date, configuration.leap_seconds)

    def read(self, file: Recording, is_named: bool) -> None:
        try:
            if file.can_reread and is_recording(File(file.name)):
                self._read_recording(file.name)
            else:
                listing = self._listing(file.name, live=False)
                while data := file.read():
                    listing.put(data)
                listing.end()
        except RtprocError as error:
            if is_named:
                raise RtprocError(f"{file.name}: {error}") from None
            say(f"Warning: {file.name}: {error}")

    async def follow(
        self, addresses: list[LiveAddress], pipes: list[Recording], seconds: float | None
    ) -> None:
        configuration = self._configuration
        options = link_options(configuration)
        gga = stated_place(configuration.gga, configuration.position)
        receivers = [each for each in addresses if isinstance(each, Serial | Tcp)][:1]
        work: list[Coroutine[Any, Any, None]] = []
        listeners = []
        for address in addresses:
            listing = self._listing(str(address), live=True)
            listeners.append(_Listener(str(address), listing, self._output, gga))
            own = options if address in receivers else replace(options, setup=())
            work.append(LiveSource(address, listeners[-1], own).run())
        work += [self._follow_pipe(pipe) for pipe in pipes]
        everything = asyncio.gather(*work)
        on_signal(everything.cancel)
        if seconds is not None:
            asyncio.get_running_loop().call_later(seconds, everything.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await everything
            for listener in listeners:
                await listener.interrupt()

    async def _follow_pipe(self, pipe: Recording) -> None:
        listing, pieces = self._listing(pipe.name, live=False), pipe.follow()
        try:
            while data := await pieces.get():
                listing.put(data)
                self._output.flush()
            listing.end()
        except RtprocError as error:
            raise RtprocError(f"{pipe.name}: {error}") from None

    def _listing(self, name: str, *, live: bool) -> Listing:
        """Sources may be years apart, so none takes its date from another."""
        return Listing(replace(self._hints), partial(self._output.show, name), live=live)

    def _read_recording(self, path: str) -> None:
        reader, complaints = recording.RecordingReader(), list[str]()
        listings: dict[int, Listing] = {}
        with bundles.open_file(path) as file:
            for data in bundles.decompressed(file, complaints):
                for entry in reader.feed(data):
                    source = (reader.sources or [])[entry.source]
                    self._output.names_sources = True
                    if entry.source not in listings:
                        listings[entry.source] = self._listing(source.name, live=True)
                    self._list_entry(entry, source.name, listings[entry.source])
        self._output.arrival_ns = 0
        for listing in listings.values():
            listing.break_off()
        if complaints or not reader.is_whole:
            text = "The recording is cut short or damaged; what comes before is shown."
            self._output.show(path, Message("rtproc", "warning", text))

    def _list_entry(self, entry: recording.Entry, name: str, listing: Listing) -> None:
        self._output.arrival_ns = entry.host_ns
        if entry.kind == recording.DATA:
            listing.put(entry.payload)
        elif entry.kind == recording.END:
            listing.end()
        elif entry.kind == recording.INTERRUPT:
            listing.break_off()
        if title := _ENTRY_TITLES.get(entry.kind):
            self._output.show(name, Message("Recording", *title))


class _Listener:
    """What a live source reports to."""

    def __init__(
        self, name: str, listing: Listing, output: Output, place: tuple[float, float, float] | None
    ) -> None:
        self._name, self._listing, self._output, self._place = name, listing, output, place
        self._interval_s = 0.0

    async def receive(self, data: bytes) -> None:
        calendar = self._listing.calendar
        before_ns = calendar.epoch_ns
        self._output.arrival_ns = calendar.hints.host_ns = self.now_ns()
        self._listing.put(data)
        self._output.flush()
        if 0 < before_ns < calendar.epoch_ns:
            step_s = (calendar.epoch_ns - before_ns) * 1e-9
            self._interval_s = min(self._interval_s or _LONGEST_INTERVAL_S, step_s)

    async def report(self, event: Event) -> None:
        say(f"{self._name}: {event.message}")

    async def interrupt(self) -> None:
        self._listing.break_off()
        self._output.flush()

    def valid_messages(self) -> int:
        return self._listing.tally.messages.total()

    def interval_s(self) -> float:
        return self._interval_s

    def gga(self) -> bytes:
        now_ns = self.now_ns()
        return (
            caster_gga(self._place, now_ns, tabulated_leap_seconds(now_ns)) if self._place else b""
        )

    def now_ns(self) -> int:
        return from_unix(time.time_ns())
