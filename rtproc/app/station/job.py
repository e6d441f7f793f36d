"""Sources, engine, publishers and the run folder, wired together for any command."""

import asyncio
import contextlib
import gc
import random
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from rtproc.app.configuration import Configuration
from rtproc.app.console import verdict
from rtproc.app.console.log import Log, logging_for_a_run
from rtproc.app.console.reporting import Reporter
from rtproc.app.station import wiring
from rtproc.app.station.monitoring import monitoring
from rtproc.app.station.watching import Watching
from rtproc.app.warm_up import load_track_kernels, warm_up
from rtproc.engine.totals import Totals
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import from_unix
from rtproc.monitor.progress import Progress
from rtproc.monitor.watch import HEALTHY_S
from rtproc.streams.addresses import Source
from rtproc.streams.archive import Archive
from rtproc.streams.documents import user_path
from rtproc.streams.folder_lock import refuse_if_in_use
from rtproc.streams.outlets.caster import Casters
from rtproc.streams.product_folder import ProductFolder
from rtproc.streams.publishers import OutletOptions, Publishers
from rtproc.streams.run_folder import RunFolder
from rtproc.streams.sharing import SharedSource
from rtproc.streams.tasks import Tasks

if TYPE_CHECKING:
    from rtproc.app.console.status import Body
    from rtproc.streams.cggtts_folder import CggttsWriter

SAVE_INTERVAL_S, FIRST_SAVE_S = 60.0, 3.0


def on_signal(action: Callable[[], object], *numbers: int) -> None:
    loop = asyncio.get_running_loop()
    for number in numbers or (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, action)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))


def prepare_process(live: bool, quiet: bool, has_base: bool = False) -> None:
    warm_up(load=live, quiet=quiet, has_base=has_base)
    gc.freeze()  # The compiler leaves objects that would take 50 ms to sweep, in mid-epoch.


@dataclass
class Commons:
    """What the stations of one process share."""

    casters: Casters = field(default_factory=Casters)
    sources: dict[Source, SharedSource] = field(default_factory=dict)
    folders: dict[str, ProductFolder] = field(default_factory=dict)
    station_count: int = 1


@dataclass
class Hooks:
    """How a command follows the run, fills the view and adds to the summary."""

    on_epoch: Callable[[Epoch], None] | None = None
    view: "Body | None" = None
    summary: Callable[[], dict[str, Any]] = dict
    on_event: Callable[[Event], None] | None = None
    progress: Callable[[], Progress] | None = None
    """With it, a job that runs alone can be watched on the monitor."""
    on_end: Callable[[], None] = lambda: None
    """After the last epoch, and before the summary is written."""
    left_out: tuple[str, ...] = ()
    """The kinds of the run folder's files that the job has no use for, or writes better itself."""


class Job:
    """Making one checks the configuration, and starts and writes nothing."""

    def __init__(
        self, configuration: Configuration, name: str = "", commons: Commons | None = None
    ) -> None:
        self.configuration, self._name, is_station = configuration, name, commons is not None
        self._commons = commons = commons or Commons()
        self.session = session = wiring.open_session(
            configuration, commons.sources, commons.folders
        )
        self.totals = Totals(session.engine)
        client = session.options.login
        options = OutletOptions(
            session.is_live,
            client,
            wiring.caster_options(configuration),
            commons.casters,
            lambda: session.time_samples(configuration.alarms.interference),
        )
        self._publishers = Publishers(
            configuration.publish, configuration, session.addresses, options, self._announce
        )
        session.engine.add_variants(self._publishers.variants)
        log = Log(configuration.log_format == "json", name)
        self.reporter = Reporter(self.totals, configuration.quiet, log, session.is_live)
        self.opened = asyncio.Event()
        self._hooks = Hooks()
        self._archive: Archive | None = None
        self._cggtts: CggttsWriter | None = None
        self._opening: asyncio.Task[None] | None = None
        self._save_s = 0.0
        self._watching = Watching(configuration, name, session.engine, self.totals, self._announce)
        self.watch, self._is_watched = self._watching.watch, is_station or session.is_live
        self.watch.consumers = self._publishers.describe

    @property
    def keeps_observations(self) -> bool:
        return self.configuration.out is not None or bool(
            self._publishers.formats & {"rtcm", "json"}
        )

    def execute(self, hooks: Hooks) -> None:
        """Run to the end, as the only job of the process."""

        async def run_alone() -> None:
            on_signal(self.stop)
            await (self._run_watched(hooks) if has_monitor else self.run(hooks))

        has_monitor = bool(hooks.progress and wiring.monitor_address(self.configuration))
        self.check_folder()
        prepare_process(
            self.session.is_live, self.configuration.quiet, bool(self.configuration.base)
        )
        with logging_for_a_run(self.configuration.log_format == "json", self.session.is_live):
            asyncio.run(run_alone())

    async def _run_watched(self, hooks: Hooks) -> None:
        self._is_watched, self.watch.progress = True, hooks.progress
        async with monitoring(self.configuration, lambda: {"": self.watch}) as server:
            await self.run(hooks)
            self.watch.has_ended = True
            if server:
                await server.let_pages_catch_up()

    def check_folder(self) -> None:
        """Raises now what would end the run, so that the error need not wait for the compiler."""
        if (out := self.configuration.out) is None:
            return
        if self.session.is_live:
            refuse_if_in_use(user_path(out))
        else:
            folder = RunFolder(user_path(out))
            folder.claim()
            folder.release()

    def stop(self) -> None:
        self.session.stop()
        if self._opening:
            self._opening.cancel()

    async def run(self, hooks: Hooks) -> None:
        self._hooks = hooks
        async with contextlib.AsyncExitStack() as closing:  # Each is closed, whichever fails.
            closing.callback(self.reporter.close)
            closing.push_async_callback(self._watching.close)
            closing.push_async_callback(self._publishers.close)
            closing.push_async_callback(self._close_folder)
            closing.push_async_callback((chores := Tasks()).close)
            await self._open_folder()
            if not (self._name or self._publishers.uses_standard_output):
                self.reporter.open_view(self.session, hooks.view)
            self._opening = asyncio.create_task(self._publishers.open())
            if self.session.stopped:
                self._opening.cancel()
            chores.keep_running(self.reporter.keep_fresh)
            if self.session.is_live:
                self.watch.start()
                chores.keep_running(self._watching.keep_checking)
                chores.keep_running(self._watching.keep_checking_disk)
                chores.keep_running(self._keep_saving_in_silence)
            with contextlib.suppress(asyncio.CancelledError):
                await self._opening
            self.opened.set()
            await self._pump()
            hooks.on_end()
            self._publishers.warn_if_unplaced()
        for inlet in self.session.engine.inlets:
            if text := verdict.damage_text(inlet):
                self.reporter.say(f"Warning: {text}")

    async def _open_folder(self) -> None:
        if (out := self.configuration.out) is not None:
            live, stations = self.session.is_live, self._commons.station_count
            options = wiring.archive_options(self.configuration, live, stations)
            options = replace(options, left_out=self._hooks.left_out)
            self._archive = Archive(user_path(out), options, self.session, self._announce)
            await self._archive.open()
            if self.configuration.cggtts:
                from rtproc.streams.cggtts_folder import FOLDER, CggttsWriter

                load_track_kernels()
                path, facts = user_path(out) / FOLDER, self.configuration.cggtts_header
                self._cggtts = CggttsWriter(path, facts, self.session, self._announce)
                self.watch.tracks = self._cggtts.describe
                await self._cggtts.open()

    async def _close_folder(self) -> None:
        try:
            if self._cggtts:
                await self._cggtts.close()
        finally:
            if self._archive:
                await self._archive.close(self.summary())

    async def _pump(self) -> None:
        publishers, archive, session = self._publishers, self._archive, self.session
        may_pause, is_published = session.may_pause, bool(publishers.formats)
        paced = is_published and not session.is_live
        if archive:
            archive.resume()
        # Stations that start together must not all save at once.
        self._save_s = (
            time.monotonic() + FIRST_SAVE_S + bool(self._name) * random.random() * SAVE_INTERVAL_S
        )
        async with contextlib.aclosing(session.results()) as results:
            async for result in results:
                if not isinstance(result, Epoch):
                    self._announce(result)
                    continue
                if is_published:
                    publishers.send_epoch(result)
                if archive:
                    archive.write(result)
                self.totals.add_epoch(result)
                if self._hooks.on_epoch:
                    self._hooks.on_epoch(result)
                for alarm in self.watch.add_epoch(result) if self._is_watched else ():
                    self._announce(alarm)
                if may_pause and time.monotonic() > self._save_s:
                    self._save(result)  # Now the next epoch is furthest away.
                if paced:
                    await publishers.catch_up()

    def summary(self) -> dict[str, Any]:
        has_base = self.session.engine.status.base() is not None
        settings = {"settings": wiring.shown_settings(self.configuration, has_base)}
        host_ns = from_unix(time.time_ns()) if self.session.is_live else 0
        return self.totals.summary(host_ns) | self._hooks.summary() | settings

    async def _keep_saving_in_silence(self) -> None:
        """Epochs prompt the other saves. The summary must also tell how long none has come."""
        while self._archive:
            await asyncio.sleep(SAVE_INTERVAL_S)
            if self.totals.epochs and self.watch.data_age_s > HEALTHY_S:
                self._archive.save(self.summary())

    def _save(self, epoch: Epoch) -> None:
        self._save_s, summary = time.monotonic() + SAVE_INTERVAL_S, self.summary()
        quality = {name: summary[name] for name in ("clock", "signals")}
        self._publishers.send_quality(epoch.time_ns, quality)
        if self._archive:
            self._archive.save(summary)

    def _announce(self, event: Event) -> None:
        self.totals.add_event(event)
        self.reporter.tell(event)
        if not event.time_ns:
            is_live = self.session.is_live
            event.time_ns = self.watch.now_ns if is_live else self.session.engine.status.time_ns
        self._publishers.send_event(event)
        if self._is_watched:
            self._watching.add_event(event)
        if self._hooks.on_event:
            self._hooks.on_event(event)
        if self._archive:
            self._archive.write(event)
