"""Sources, engine, publishers and the run folder, wired together for any command."""

import asyncio
import contextlib
import gc
import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtproc.app.configuration import Configuration
from rtproc.app.reporting import Reporter
from rtproc.app.warm_up import warm_up
from rtproc.engine.settings import Settings
from rtproc.engine.totals import Totals
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.streams.calibrations import load_calibration
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.publishers import Publishers
from rtproc.streams.run_folder import RunFolder
from rtproc.streams.session import Session

if TYPE_CHECKING:
    from rtproc.app.status import Body

TOTALS_INTERVAL_S = 60.0


def open_session(configuration: Configuration, *, once: bool) -> Session:
    ntrip = NtripOptions(
        configuration.ntrip_user,
        configuration.ntrip_password,
        configuration.ntrip_version,
        configuration.ca_file,
        configuration.gga,
    )
    calibration = load_calibration(configuration.calibration) if configuration.calibration else None
    return Session(configuration.sources, configuration, ntrip, once=once, calibration=calibration)


def on_stop_signal(action: Callable[[], object]) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, action)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))


def applied_text(settings: Settings, has_calibration: bool = False) -> str:
    """What can really be in the published observations, for the RINEX header."""
    active = {
        "repair": True,
        "calibration": settings.bias_filter or has_calibration,
        "smoothing": settings.smoothing,
        "corrections": settings.corrections != "broadcast",
    }
    names = [name for name, is_on in active.items() if is_on and name in settings.apply]
    return ", ".join(names).replace("corrections", "corrections if any") or "none"


class Job:
    def __init__(self, configuration: Configuration) -> None:
        self._configuration = configuration
        self.session = session = open_session(configuration, once=configuration.once)
        self.totals = Totals(session.engine)
        self._publishers = Publishers(
            configuration.publish, configuration, session.addresses, session.is_live, self._announce
        )
        self.reporter = Reporter(self.totals, configuration.quiet)
        self._summary: Callable[[], dict[str, Any]] = dict
        self._on_event: Callable[[Event], None] | None = None
        self._folder = None
        if configuration.out is not None:
            applied = applied_text(configuration, bool(configuration.calibration))
            self._folder = RunFolder(
                Path(configuration.out).expanduser(), applied, session.may_pause
            )

    @property
    def keeps_observations(self) -> bool:
        return self._folder is not None or bool(self._publishers.formats - {"nmea"})

    def execute(
        self,
        on_epoch: Callable[[Epoch], None] | None = None,
        view: "Body | None" = None,
        summary: Callable[[], dict[str, Any]] = dict,
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        """Run to the end. A command can follow the run, fill the view and add to the summary."""
        self._summary, self._on_event = summary, on_event
        warm_up(load=self.session.is_live, quiet=self._configuration.quiet)
        gc.freeze()  # The compiler leaves objects that would take 50 ms to sweep, in mid-epoch.
        if not any(wish.endswith("=-") for wish in self._configuration.publish):
            self.reporter.open_view(self.session, view)
        try:
            asyncio.run(self._execute(on_epoch))
        finally:
            self.reporter.close()
            if self._folder:
                self._folder.close(summary() | self.totals.summary())
        for inlet in self.session.engine.inlets:
            tally = inlet.decoder.tally
            if damaged := tally.damaged_frames + tally.damaged_messages:
                self.reporter.say(
                    f"Warning: {inlet.name}: Damaged frames or records were skipped: {damaged}."
                )

    async def _execute(self, on_epoch: Callable[[Epoch], None] | None) -> None:
        opening = asyncio.create_task(self._publishers.open())

        def stop() -> None:
            self.session.stop()
            opening.cancel()

        on_stop_signal(stop)
        chores = [self.reporter.keep_fresh(), self._keep_totals_fresh()]
        tasks = [asyncio.create_task(chore) for chore in chores]
        try:
            with contextlib.suppress(asyncio.CancelledError):
                await opening
            await self._pump(on_epoch)
        finally:
            for task in tasks:
                task.cancel()
            await self._publishers.close()

    async def _pump(self, on_epoch: Callable[[Epoch], None] | None) -> None:
        publishers, folder = self._publishers, self._folder
        paced = bool(publishers.formats) and not self.session.is_live
        async with contextlib.aclosing(self.session.results()) as results:
            async for result in results:
                if not isinstance(result, Epoch):
                    self._announce(result)
                    continue
                publishers.send_epoch(result)
                if folder:
                    folder.write_epoch(result)
                self.totals.add_epoch(result)
                if on_epoch:
                    on_epoch(result)
                if paced:
                    await publishers.catch_up()

    async def _keep_totals_fresh(self) -> None:
        while self.session.may_pause:
            await asyncio.sleep(TOTALS_INTERVAL_S)
            if epoch := self.totals.latest:
                summary = self._summary() | self.totals.summary()
                self._publishers.send_quality(
                    epoch.time_ns, {name: summary[name] for name in ("clock", "signals")}
                )
                if self._folder:
                    self._folder.write_summary(summary)

    def _announce(self, event: Event) -> None:
        self.totals.add_event(event)
        self.reporter.tell(event)
        event.time_ns = event.time_ns or self.session.engine.chain.time_ns
        self._publishers.send_event(event)
        if self._on_event:
            self._on_event(event)
        if self._folder:
            self._folder.write_event(event)
