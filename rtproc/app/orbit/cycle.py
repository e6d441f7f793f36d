"""`rtproc orbit cycle`: every six hours, collect a day of files, estimate, and publish."""

import asyncio
import contextlib
import os
import re
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from rtproc.app import network_job
from rtproc.app.console.log import Log
from rtproc.app.orbit.cycle_configuration import STEP_NS, CycleConfiguration
from rtproc.app.station import systemd
from rtproc.app.station.job import on_signal
from rtproc.batch.cycle import publishing
from rtproc.batch.cycle.child import run_child
from rtproc.batch.cycle.workplace import Workplace, window_text
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event, warning
from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS, from_datetime, from_unix
from rtproc.streams.documents import user_path
from rtproc.streams.hourly.https import HttpsArchive
from rtproc.streams.hourly.names import RinexName, Wanted, files_under

ESTIMATE = (sys.executable, "-m", "rtproc", "orbit", "estimate")
_SETTLING_S = 2.0
_Files = dict[RinexName, Path]


def cycle(configuration: CycleConfiguration) -> None:
    if os.name != "posix":
        raise RtprocError("The cycle needs Linux or macOS; schedule `orbit estimate` instead.")
    work = Cycle(configuration, ESTIMATE)
    network_job.begin(configuration)
    for number in (signal.SIGINT, signal.SIGTERM):  # Unlike a single job, a service may be stopped.
        signal.signal(number, lambda *_: sys.exit(0))

    async def run() -> None:
        task = asyncio.create_task(work.run())
        on_signal(lambda: task.cancelling() or task.cancel())
        with contextlib.suppress(asyncio.CancelledError):
            await task

    with work.place.held():
        asyncio.run(run())


def _now_ns() -> int:
    return from_unix(time.time_ns())


class Cycle:
    """Making one checks the configuration, and writes nothing. A window goes by its end."""

    def __init__(self, configuration: CycleConfiguration, estimate: Sequence[str]) -> None:
        self._configuration, self._estimate = configuration, estimate
        self.place = Workplace(user_path(configuration.out or ""))
        self._folders, self._passed_on, templates = configuration.sorted_sources()
        access = configuration.access()
        self._archives = [HttpsArchive(each, access, self.place.downloads) for each in templates]
        self._log = Log(configuration.log_format == "json")

    async def run(self) -> None:
        configuration = self._configuration
        if not self.place.load_state():
            self._tell(warning(0, "state_damaged", "The cycle's state is damaged; it starts anew."))
        systemd.notify("READY=1")
        named = configuration.window
        end_ns = from_datetime(named) if named else _now_ns() // STEP_NS * STEP_NS
        if configuration.once:
            await self._run_once(end_ns)
            return
        while True:
            await self._see_through(end_ns)
            end_ns = max(end_ns + STEP_NS, 0 if named else _now_ns() // STEP_NS * STEP_NS)

    async def _run_once(self, end_ns: int) -> None:
        """A window that is named is tried at once; otherwise cron must not hurry a retry."""
        if publishing.is_published(self.place.out, end_ns - DAY_NS):
            self._say(end_ns, "It is published already.")
        elif self._configuration.window or self._pause_s(end_ns) <= 0.0:
            await self._attempt(end_ns)
        elif failure := self.place.failure_of(end_ns):
            raise RtprocError(
                f"{failure.reason} The next try is due in {self._pause_s(end_ns) / 60:.0f} "
                f"minutes; --window {failure.window} tries now."
            )

    async def _see_through(self, end_ns: int) -> None:
        """Until it is published, or has failed and the next window is due before a retry."""
        place = self.place
        while not (
            window_text(end_ns) in place.state.published
            or publishing.is_published(place.out, end_ns - DAY_NS)
        ):
            if (pause_s := self._pause_s(end_ns)) > 0.0:
                if _now_ns() + pause_s * 1e9 >= end_ns + STEP_NS:
                    return
                self._say(end_ns, f"The next try is in {pause_s / 60:.0f} minutes.")
                await asyncio.sleep(pause_s)
            try:
                await self._attempt(end_ns)
            except RtprocError as error:
                self._log.write(Event(0, "error", str(error), {"window": window_text(end_ns)}))
                if _now_ns() >= end_ns + STEP_NS:
                    return

    def _pause_s(self, end_ns: int) -> float:
        failure = self.place.failure_of(end_ns)
        return failure.retry_unix_s - time.time() if failure else 0.0

    async def _attempt(self, end_ns: int) -> None:
        configuration, place, start_ns = self._configuration, self.place, end_ns - DAY_NS
        place.prune_downloads(start_ns)
        try:
            files = await self._gather(Wanted(start_ns, end_ns, configuration.sites()))
            count = len({name.site for name in files if not name.is_navigation})
            if count < configuration.least_stations:
                raise RtprocError(
                    f"Files of {count} stations have come, and --least-stations is "
                    f"{configuration.least_stations}; check the sources and the files' names."
                )
            self._say(end_ns, f"Estimating from {len(files)} files of {count} stations.")
            place.stage(files.values())
            limit_s = 60.0 * configuration.limit_minutes
            await run_child(self._command(end_ns), place.log, place.lock, limit_s)
            product = publishing.publish(place.staging, place.out, start_ns)
        except RtprocError as error:
            text = f"The window to {window_text(end_ns)} has no product. {error}"
            place.note_failure(end_ns, text)
            systemd.notify(f"STATUS=The window to {window_text(end_ns)} has failed.")
            raise RtprocError(text) from None
        place.note_success(end_ns)
        publishing.prune(place.out, start_ns - round((configuration.keep_days or 7.0) * DAY_NS))
        self._say(end_ns, f"Published {product}", "published")

    async def _gather(self, wanted: Wanted) -> _Files:
        """Until enough stations are whole, or the deadline has passed."""
        configuration, end_ns, told = self._configuration, wanted.end_ns, -1
        if _now_ns() < end_ns:
            self._say(end_ns, "Waiting for it to end.")
        while (left_ns := end_ns - _now_ns()) > 0:  # In steps, since the clock may be set.
            await asyncio.sleep(min(left_ns * 1e-9, configuration.poll))
        deadline_ns = end_ns + round(configuration.wait_minutes * MINUTE_NS)
        while True:
            is_late = _now_ns() >= deadline_ns
            files = await self._collect(wanted)
            whole, enough = len(wanted.whole_sites(files)), configuration.enough_stations()
            has_orbits = any(
                name.is_navigation and name.end_ns > end_ns - 2 * HOUR_NS for name in files
            )
            if is_late or (whole >= enough and has_orbits):
                return files
            if whole != told:
                lack = "" if has_orbits else ", and no recent navigation file has come"
                self._say(end_ns, f"{whole} of {enough} stations are whole{lack}.")
            told = whole
            await asyncio.sleep(min(configuration.poll, max(deadline_ns - _now_ns(), 0) * 1e-9))

    async def _collect(self, wanted: Wanted) -> _Files:
        for archive in self._archives:
            if failures := await archive.collect(wanted, self._find(wanted)):
                more = f" {len(failures) - 1} more requests failed." * (len(failures) > 1)
                self._tell(warning(0, "download_failed", failures[0] + more))
        files = self._find(wanted)
        stamps = {name: _stamp(path) for name, path in files.items()}
        others = (
            stamps[name] for name, path in files.items() if path.parent != self.place.downloads
        )
        if any(each and abs(time.time() - each[0]) < _SETTLING_S for each in others):
            await asyncio.sleep(_SETTLING_S)  # A file that grows meanwhile has not arrived.
        return {
            name: path
            for name, path in files.items()
            if stamps[name] and stamps[name] == _stamp(path)
        }

    def _find(self, wanted: Wanted) -> _Files:
        folders = (self.place.downloads, *self._folders)
        found = {
            name: path
            for each in folders
            for name, path in files_under(each)
            if wanted.covers(name)
        }
        return {name: found[name] for name in wanted.choose(found)}

    def _command(self, end_ns: int) -> list[str]:
        configuration, place = self._configuration, self.place
        options = {
            "start": window_text(end_ns - DAY_NS) + ":00",
            "end": window_text(end_ns) + ":00",
            "hours": 24,
            "out": place.staging.absolute(),
            "workers": configuration.workers,
            "scheduler": configuration.scheduler,
            "systems": ",".join(configuration.systems),
        }
        words = [str(path.absolute()) for path in (place.input, *self._passed_on)]
        for key, value in options.items():
            words += [f"--{key}", str(value)] if value else []
        return [*self._estimate, *words]

    def _say(self, end_ns: int, text: str, kind: str = "note") -> None:
        window = window_text(end_ns)
        systemd.notify(re.sub(r"[^ -~]", "?", f"STATUS=Window to {window}: {text}"))
        if not self._configuration.quiet:
            self._log.write(Event(0, kind, f"Window to {window}: {text}", {"window": window}))

    def _tell(self, event: Event) -> None:
        if not self._configuration.quiet:
            self._log.tell(event)


def _stamp(path: Path) -> tuple[float, int] | None:
    """None for a file that is empty or has gone."""
    with contextlib.suppress(OSError):
        status = path.stat()
        return (status.st_mtime, status.st_size) if status.st_size else None
    return None
