"""`rtproc time cggtts`: any sources to CGGTTS files, without the stages that tracks do not need."""

import asyncio
import contextlib
from collections import Counter
from pathlib import Path

import msgspec

from rtproc.app.configuration import Configuration
from rtproc.app.console import verdict
from rtproc.app.console.log import Log, logging_for_a_run
from rtproc.app.console.terminal import show
from rtproc.app.station import wiring
from rtproc.app.station.job import on_signal, prepare_process
from rtproc.engine.cggtts import tracker
from rtproc.estimators.cggtts import screening
from rtproc.estimators.cggtts.fitting import LEAST_LENGTH_S
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import SYSTEM_NAMES
from rtproc.streams.cggtts_folder import CggttsWriter
from rtproc.streams.data_files import write_failure
from rtproc.streams.documents import user_path
from rtproc.streams.folder_lock import FolderLock

_TOLD_KINDS = ("warning", "connected", "disconnected", "survey_progress", "surveyed")
_WHY_NO_TRACKS = {
    tracker.NO_POSITION: (
        "There is no position, and CGGTTS needs the antenna's; give a surveyed --position."
    ),
    tracker.WRONG_POSITION: "The position is wrong, so there are no tracks; correct --position.",
    tracker.TOO_SLOW: "The epochs are too far apart for CGGTTS; give data of 30 s or faster.",
    screening.NO_EPHEMERIS: (
        "There are no broadcast ephemerides for these observations, and CGGTTS rests on them; "
        "add a navigation file."
    ),
}


def write_cggtts(configuration: Configuration, idle_options: list[str]) -> None:
    """`idle_options` were on the command line, and concern only `run`."""
    if not configuration.out:
        raise ConfigurationError("--out is missing; name the folder for the CGGTTS files.")
    job = _Job(configuration, user_path(configuration.out))
    if idle_options:
        names = ", ".join("--" + name.replace("_", "-") for name in idle_options)
        job.tell(warning(0, "unused", f"These options change nothing in CGGTTS tracks: {names}."))
    prepare_process(live=False, quiet=configuration.quiet)
    with logging_for_a_run(configuration.log_format == "json", job.session.is_live):
        writer = asyncio.run(job.run())
    job.judge(writer)
    if not configuration.quiet:
        written = sorted((+writer.folder.written).items())
        show([f"Wrote {path} ({count} tracks)" for path, count in written] + _losses(writer))


class _Job:
    def __init__(self, configuration: Configuration, folder: Path) -> None:
        # Only a survey-in needs positions, and with them the other corrections.
        self._needs_fixes = configuration.survey_in is not None and not configuration.position
        if not self._needs_fixes:
            configuration = msgspec.structs.replace(configuration, products=None)
        self._configuration, self._folder = configuration, folder
        self.session = wiring.open_session(configuration)
        self._log = Log(configuration.log_format == "json")

    async def run(self) -> CggttsWriter:
        session, facts = self.session, self._configuration.cggtts_header
        on_signal(session.stop)
        async with contextlib.AsyncExitStack() as closing:
            try:
                (lock := FolderLock(self._folder)).take()
            except OSError as error:
                raise write_failure(self._folder, error) from None
            closing.callback(lock.release)
            writer = CggttsWriter(
                self._folder, facts, session, self.tell, only=not self._needs_fixes
            )
            closing.push_async_callback(writer.close)  # Also after an error, for what it has.
            await writer.open()
            async with contextlib.aclosing(session.results()) as results:
                async for result in results:
                    if isinstance(result, Event) and result.kind in _TOLD_KINDS:
                        self.tell(result)
        return writer

    def judge(self, writer: CggttsWriter) -> None:
        """Raises RtprocError if a run that ended by itself has written nothing."""
        engine = self.session.engine
        for inlet in engine.inlets:
            if text := verdict.damage_text(inlet):
                self.tell(warning(0, "unused", text))
        if writer.folder.written.total() or self.session.stopped:
            return
        if not engine.status.time_ns:
            raise RtprocError(verdict.why_no_epochs(engine))
        raise RtprocError(self._why_no_tracks(writer))

    def _why_no_tracks(self, writer: CggttsWriter) -> str:
        reasons = sum(writer.tracker.left_out.values(), writer.tracker.lost_starts)
        del reasons[tracker.TOO_SHORT]
        if self._needs_fixes and self.session.engine.status.known_marker_m is None:
            return "There is no position, since the survey-in has not ended; give --position."
        if not writer.tracker.has_position:
            return _WHY_NO_TRACKS[tracker.NO_POSITION]
        if reasons:
            reason = reasons.most_common(1)[0][0]
            return _WHY_NO_TRACKS.get(reason, f"No track is sound: {_counted(reasons)}.")
        if writer.tracker.left_out:
            return "No satellite is above --mask during a track; lower it."
        return (
            f"The data covers no track. One needs {LEAST_LENGTH_S // 60} of its 13 minutes in the "
            "BIPM's schedule, with an epoch every 30 s or faster, and codes of GPS, GLONASS, "
            "Galileo or BeiDou that --systems and --frequencies allow."
        )

    def tell(self, event: Event) -> None:
        if not self._configuration.quiet:
            self._log.tell(event) if self.session.is_live else self._log.write(event)


def _losses(writer: CggttsWriter) -> list[str]:
    lines = [
        f"{SYSTEM_NAMES[system]} tracks left out: {_counted(reasons)}."
        for system, reasons in sorted(writer.tracker.left_out.items())
        if reasons
    ]
    if reasons := writer.tracker.lost_starts:
        lines.append(f"Scheduled starts left out: {_counted(reasons)}.")
    return lines


def _counted(reasons: Counter[str]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())
