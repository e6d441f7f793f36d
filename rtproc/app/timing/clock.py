"""`rtproc time clock`: the receiver's clock by PPP over the whole span."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from rtproc.app.configuration import Configuration
from rtproc.app.console import verdict
from rtproc.app.console.terminal import say, show
from rtproc.app.station import wiring
from rtproc.app.station.job import Hooks, Job
from rtproc.app.timing import clock_text
from rtproc.batch.timing.clock.result import PppClockResult
from rtproc.batch.timing.clock.session import SAMPLING_NS, ClockSession
from rtproc.formats.products.clock_writer import StationSeries, station_clock_rinex
from rtproc.formats.rinex.long_names import station_and_source
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.time import to_datetime
from rtproc.streams import troposphere_files
from rtproc.streams.documents import replace_file, user_path
from rtproc.streams.run_folder import RunFolder

_LEFT_OUT = ("clock", "observations", "tec", *troposphere_files.KINDS)
"""Of the run folder's files. The clock's is written afterwards."""


def write_clock(configuration: Configuration) -> None:
    if not configuration.out:
        raise ConfigurationError("--out is missing; name the folder for the clock's files.")
    job = Job(msgspec.structs.replace(configuration, solution="code", apply=()))
    job.session.engine.sample_clock_every(SAMPLING_NS)
    work = _Clock(job, user_path(configuration.out))
    job.execute(
        Hooks(work.session.add, summary=work.summary, on_end=work.finish, left_out=_LEFT_OUT)
    )
    if work.result is None:
        if not job.session.stopped:
            raise RtprocError(work.complaint())
        say(f"Warning: {work.complaint()}")
        return
    path = work.write(work.result)
    if not configuration.quiet:
        show([*clock_text.lines(work.summary()["clock"]), f"Wrote {path}"])


class _Clock:
    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._folder, self._status = job, folder, job.session.engine.status
        self.session = ClockSession(self._status, job.configuration.delays())
        self.result: PppClockResult | None = None
        self._figures: dict[str, Any] = {}

    def finish(self) -> None:
        self.result, followed = self.session.finish(), self._status.clock()
        if self.result:
            self._figures = followed | self.result.describe(followed["step_sigma_m"])
            shortcomings = self._status.product_shortcomings
            self._figures["caveats"] = clock_text.caveats(self._figures, shortcomings)

    def summary(self) -> dict[str, Any]:
        return {"clock": self._figures} if self._figures else {}

    def complaint(self) -> str:
        engine, totals, status = self._job.session.engine, self._job.totals, self._status
        if not totals.epochs:
            return verdict.why_no_epochs(engine)
        if unused := verdict.unused_products(engine, totals):
            return unused
        if not (status.has_precise_orbits or status.has_ssr):
            return (
                "The clock by PPP needs precise orbits and clocks; add SP3 and clock files or an "
                "SSR stream. With broadcast orbits alone, use `rtproc run` or `rtproc time cggtts`."
            )
        if self._job.configuration.frequencies == "single":
            return "The clock by PPP needs two frequencies; leave out --frequencies single."
        if not totals.fixes:
            return f"There is no position. {verdict.why_no_fixes(engine, totals)}"
        return (
            "The clock by PPP needs a few minutes of code and phase on two frequencies from four "
            "corrected satellites, with an epoch at least every 10 minutes."
        )

    def write(self, result: PppClockResult) -> Path:
        """Returns the path of the clock RINEX."""
        totals = self._job.totals
        assert totals.latest
        period_ns = wiring.archive_options(self._job.configuration, False, 1).period_ns
        RunFolder(self._folder, period_ns=period_ns).write_clocks(result.clocks())
        station = totals.latest.station
        name = _short_name(
            station.marker, [inlet.name for inlet in self._job.session.engine.inlets]
        )
        clock = StationSeries(
            name=name,
            number=station.marker_number,
            marker_m=result.marker_m,
            times_ns=result.times_ns,
            clocks_s=result.offsets_s,
        )
        comments = clock_text.comments(self._figures)
        path = self._folder / f"{name}_{to_datetime(result.times_ns[0]):%Y%m%d_%H%M%S}.clk"
        replace_file(path, station_clock_rinex(clock, datetime.now(UTC), comments))
        return path


def _short_name(marker: str, source_names: list[str]) -> str:
    """The marker's first four letters. Without a marker, those of a source's long name."""
    return station_and_source(marker, source_names)[0][:4]
