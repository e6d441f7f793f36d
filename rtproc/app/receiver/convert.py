"""`rtproc convert`: any sources to RINEX, with nothing applied."""

import asyncio
import contextlib
from pathlib import Path

from rtproc.app.configuration import Configuration
from rtproc.app.console import verdict
from rtproc.app.console.log import Log, logging_for_a_run
from rtproc.app.console.terminal import show
from rtproc.app.station import wiring
from rtproc.app.station.job import on_signal, prepare_process
from rtproc.engine.engine import Engine
from rtproc.engine.merger import OTHER_STATION
from rtproc.engine.originals import EVERY_SYSTEM
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.records import Event, warning
from rtproc.streams.archive import QUEUE_BYTES
from rtproc.streams.data_files import write_failure
from rtproc.streams.documents import user_path
from rtproc.streams.folder_lock import FolderLock
from rtproc.streams.rinex_archive.archiver import Archiver
from rtproc.streams.rinex_archive.folder import Written
from rtproc.streams.tasks import Tasks

_FINISHING_INTERVAL_S = 10.0


def convert(configuration: Configuration) -> None:
    if not configuration.out:
        raise ConfigurationError("--out is missing; name the folder for the RINEX files.")
    conversion = _Conversion(configuration, user_path(configuration.out))
    is_live = conversion.session.is_live
    prepare_process(live=False, quiet=configuration.quiet)
    with logging_for_a_run(configuration.log_format == "json", is_live):
        written = asyncio.run(conversion.run())
    conversion.judge(written)
    if not configuration.quiet:
        show([f"Wrote {path} ({_count_text(path, count)})" for path, count in written])


class _Conversion:
    def __init__(self, configuration: Configuration, folder: Path) -> None:
        self._configuration, self._folder = configuration, folder
        self.session = wiring.open_session(configuration)
        self._log = Log(configuration.log_format == "json")
        self._options = wiring.rinex_options(configuration, is_conversion=True)
        self._has_epochs_off_grid = False

    async def run(self) -> list[Written]:
        session, options = self.session, self._options
        on_signal(session.stop)
        async with contextlib.AsyncExitStack() as closing:
            self._claim_folder(closing)
            archiver = Archiver(self._folder, options, session, self._tell, QUEUE_BYTES)
            closing.push_async_callback(archiver.close)  # Also after an error, for what it has.
            closing.push_async_callback((chores := Tasks()).close)
            if session.is_live:
                chores.start(_keep_finishing(archiver))
            async with contextlib.aclosing(session.results()) as results:
                async for result in results:
                    if isinstance(result, Event):
                        self._take_event(result)
        self._has_epochs_off_grid = archiver.originals.epochs_off_grid > 0
        return list(archiver.written)

    def _take_event(self, event: Event) -> None:
        if event.details.get("cause") == OTHER_STATION:
            stations = event.message.removesuffix(", and stands by.")
            raise RtprocError(f"{stations}; convert each station by itself.")
        if not _is_copied_though_unused(event, self.session.engine):
            self._tell(event)

    def judge(self, written: list[Written]) -> None:
        """Says what is missing. Raises RtprocError if that is everything."""
        engine = self.session.engine
        for inlet in engine.inlets:
            if text := verdict.damage_text(inlet):
                self._warn(text)
            if any(protocol == "Product" for protocol, _ in inlet.decoder.tally.messages):
                self._warn(f"{inlet.name}: A product has no place in RINEX, and is left out.")
        has_observations = any(map(_is_of_observations, (path for path, _ in written)))
        if not has_observations and self._has_epochs_off_grid:
            raise RtprocError(
                "No epoch lies on a multiple of --interval; give one that fits the data, or none."
            )
        has_epochs = any(inlet.decoder.calendar.epoch_ns for inlet in engine.inlets)
        has_chosen_systems = self._options.systems != EVERY_SYSTEM
        if has_epochs and has_chosen_systems and not (written or engine.status.epochs_outside_span):
            raise RtprocError("The sources have nothing of the systems that --systems names.")
        is_for_ephemerides = written and not engine.status.epochs_outside_span
        if not (has_observations or is_for_ephemerides or self.session.stopped):
            raise RtprocError(verdict.why_no_epochs(engine))
        if written and not has_observations:
            self._tell(
                Event(0, "note", "There are no observations, so only navigation is written.")
            )
        elif written and all(_is_of_observations(path) for path, _ in written):
            self._tell(
                Event(0, "note", "There are no ephemerides, so no navigation file is written.")
            )

    def _claim_folder(self, closing: contextlib.AsyncExitStack) -> None:
        """Only a live conversion goes on with earlier files, so only it needs the folder alone."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            if self.session.is_live:
                (lock := FolderLock(self._folder)).take()
                closing.callback(lock.release)
        except OSError as error:
            raise write_failure(self._folder, error) from None

    def _warn(self, text: str) -> None:
        self._tell(warning(0, "unused", text))

    def _tell(self, event: Event) -> None:
        if not self._configuration.quiet:
            self._log.tell(event) if self.session.is_live else self._log.write(event)


async def _keep_finishing(archiver: Archiver) -> None:
    while True:
        await asyncio.sleep(_FINISHING_INTERVAL_S)
        await archiver.finish_ended()


def _is_copied_though_unused(event: Event, engine: Engine) -> bool:
    """Whether it names something that a run would not use, and that is copied here all the same."""
    if event.details.get("cause") != "unused":
        return False
    decoders = [inlet.decoder for inlet in engine.inlets if inlet.name == event.place]
    return any(
        each.rinex_version >= 3 or "RINEX navigation" in each.tally.layers for each in decoders
    )


def _is_of_observations(path: Path) -> bool:
    return "_MO." in path.name


def _count_text(path: Path, count: int) -> str:
    if _is_of_observations(path):
        return f"{count} epoch{'s' * (count != 1)}"
    return f"{count} ephemeri{'des' if count != 1 else 's'}"
