"""`rtproc run`: sources, engine, publishers and the run folder, wired together."""

import asyncio
import contextlib
import gc
import math
import signal
from collections.abc import Callable
from pathlib import Path

from rtproc.app import verdict
from rtproc.app.configuration import Configuration
from rtproc.app.reporting import Reporter
from rtproc.app.warm_up import warm_up
from rtproc.engine.settings import Settings
from rtproc.engine.totals import Totals
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.sky import NO_EPHEMERIS
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.publishers import Publishers
from rtproc.streams.run_folder import RunFolder
from rtproc.streams.session import Session
from rtproc.streams.targets import ReaderGoneError


def open_session(configuration: Configuration, *, once: bool) -> Session:
    ntrip = NtripOptions(
        configuration.ntrip_user,
        configuration.ntrip_password,
        configuration.ntrip_version,
        configuration.ca_file,
        configuration.gga,
    )
    return Session(configuration.sources, configuration, ntrip, once=once)


def on_stop_signal(action: Callable[[], object]) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, action)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))


def applied_text(settings: Settings) -> str:
    """What can really be in the published observations, for the RINEX header."""
    active = {
        "calibration": settings.bias_filter,
        "smoothing": settings.smoothing,
        "corrections": settings.corrections != "broadcast",
    }
    names = [name for name, is_on in active.items() if is_on and name in settings.apply]
    return ", ".join(names).replace("corrections", "corrections if any") or "none"


def run_chain(configuration: Configuration) -> None:
    run = _Run(configuration)
    warm_up(load=run.session.is_live, quiet=configuration.quiet)
    gc.freeze()  # The compiler leaves objects that would take 50 ms to sweep, in mid-epoch.
    try:
        asyncio.run(run.execute())
    except ReaderGoneError:
        return
    run.conclude()


class _Run:
    def __init__(self, configuration: Configuration) -> None:
        self._configuration = configuration
        self.session = session = open_session(configuration, once=configuration.once)
        self._totals = Totals(session.engine)
        self._publishers = Publishers(
            configuration.publish, configuration, session.addresses, session.is_live, self._announce
        )
        self._reporter = Reporter(self._totals, configuration.quiet)
        self._folder = None
        if configuration.out is not None:
            self._folder = RunFolder(
                Path(configuration.out).expanduser(), applied_text(configuration), session.may_pause
            )

    async def execute(self) -> None:
        if not any(wish.endswith("=-") for wish in self._configuration.publish):
            self._reporter.open_view(self.session)
        opening = asyncio.create_task(self._publishers.open())

        def stop() -> None:
            self.session.stop()
            opening.cancel()

        on_stop_signal(stop)
        redrawing = asyncio.create_task(self._reporter.keep_fresh())
        try:
            with contextlib.suppress(asyncio.CancelledError):
                await opening
            await self._pump()
        finally:
            redrawing.cancel()
            self._reporter.close()
            await self._publishers.close()
            if self._folder:
                self._folder.close(self._totals.summary())

    async def _pump(self) -> None:
        publishers, folder = self._publishers, self._folder
        paced = bool(publishers.formats) and not self.session.is_live
        async with contextlib.aclosing(self.session.results()) as results:
            async for result in results:
                if isinstance(result, Epoch):
                    publishers.send_epoch(result)
                    if folder:
                        folder.write_epoch(result)
                    self._totals.add_epoch(result)
                    if paced:
                        await publishers.catch_up()
                else:
                    self._announce(result)

    def _announce(self, event: Event) -> None:
        self._totals.add_event(event)
        self._reporter.tell(event)
        event.time_ns = event.time_ns or self.session.engine.chain.time_ns
        self._publishers.send_event(event)
        if self._folder:
            self._folder.write_event(event)

    def conclude(self) -> None:
        """Say how it went. Raises if a run that ended by itself gave no result."""
        engine, totals, say = self.session.engine, self._totals, self._reporter.say
        for inlet in engine.inlets:
            tally = inlet.decoder.tally
            if damaged := tally.damaged_frames + tally.damaged_messages:
                say(f"Warning: {inlet.name}: Damaged frames or records were skipped: {damaged}.")
        if outcome := verdict.sbas_outcome(engine, totals):
            say(outcome)
        if position_m := totals.mean_position_m:
            latitude_rad, longitude_rad, height_m = geodetic(
                (position_m[0], position_m[1], position_m[2])
            )
            say(
                f"{totals.fixes} fixes in {totals.epochs} epochs, "
                f"{totals.events['slip']} slips; mean position "
                f"{math.degrees(latitude_rad):.8f}, {math.degrees(longitude_rad):.8f}, "
                f"{height_m:.2f} m."
            )
            return
        complaint = verdict.why_no_epochs(engine)
        if totals.epochs:
            complaint = (
                f"No position in {totals.epochs} epochs. {verdict.why_no_fixes(engine, totals)}"
            )
        if not (self.session.stopped or self._observations_were_the_aim()):
            raise RtprocError(complaint)
        say(f"Warning: {complaint}")

    def _observations_were_the_aim(self) -> bool:
        """They were kept, and nothing was supplied or asked for that only a position needs."""
        epoch, inlets = self._totals.latest, self.session.engine.inlets
        kept = self._folder is not None or bool(self._publishers.formats - {"nmea"})
        navigation_file = any("RINEX navigation" in inlet.decoder.tally.layers for inlet in inlets)
        if (
            epoch is None
            or not kept
            or navigation_file
            or self._configuration.corrections == "sbas"
        ):
            return False
        return bool((epoch.satellites["orbit_status"] == NO_EPHEMERIS).any())
