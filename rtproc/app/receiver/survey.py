"""`rtproc survey`: the marker's coordinates by static PPP, or by static RTK against a base."""

import math
from dataclasses import replace
from typing import Any

import msgspec

from rtproc.app.configuration import Configuration
from rtproc.app.console import verdict
from rtproc.app.console.terminal import say, show
from rtproc.app.station import wiring
from rtproc.app.station.job import Hooks, Job
from rtproc.batch.survey import result
from rtproc.batch.survey.passes import Passes
from rtproc.engine.diagnosis import distance_text
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.modes import RTK
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch, Fix, Troposphere
from rtproc.gnss.time import HOUR_NS, iso_text, span_text
from rtproc.monitor.progress import Progress
from rtproc.streams import troposphere_files
from rtproc.streams.documents import user_path
from rtproc.streams.run_folder import RunFolder

_BASE_CAVEATS = (
    "base_antennas",
    "base_far",
    "base_moved",
    "base_position_approximate",
    "base_position_differs",
    "base_position_doubted",
)


def survey(configuration: Configuration) -> None:
    job = Job(msgspec.structs.replace(configuration, solution="phase", static=True, apply=()))
    work = _Survey(job)
    job.execute(
        Hooks(
            work.add,
            summary=work.summary,
            on_event=work.note,
            progress=work.so_far,
            on_end=work.finish,
            left_out=troposphere_files.KINDS,
        )
    )
    if complaint := work.complaint():
        if not job.session.stopped:
            raise RtprocError(complaint)
        say(f"Warning: {complaint}")
        return
    caveats = work.summary()["caveats"]
    lines = [*work.labelled().items(), *(("Caveat", text) for text in caveats)]
    show([f"{label:<11}{text}" for label, text in lines])
    work.write_troposphere()


class _Survey:
    """While it runs, its marker is the engine's. `finish` replaces that by the two passes' own."""

    def __init__(self, job: Job) -> None:
        self._job, self._status = job, job.session.engine.status
        self._target_hours = job.configuration.hours or math.inf
        self._fix: Fix | None = None
        self._passes: Passes | None = None
        self._troposphere: list[Troposphere] = []
        self._base_m: list[float] | None = None
        self._base_warnings: dict[str, str] = {}
        self._moved_ns = self._first_ns = 0

    @property
    def _hours(self) -> float:
        return (self._fix.time_ns - self._first_ns) / HOUR_NS if self._fix else 0.0

    @property
    def _is_rtk(self) -> bool:
        return self._fix is not None and self._fix.mode == RTK

    def add(self, epoch: Epoch) -> None:
        """PPP and each base have their own frames, so a base's first use starts the survey anew."""
        fix, measured = epoch.fix, self._status.phase_measurements
        if not (fix and fix.ambiguities) or measured is None or (self._is_rtk and fix.mode != RTK):
            return
        differences = self._status.differences if fix.mode == RTK else None
        base_m = None if differences is None else differences[0].base_antenna_m.tolist()
        if self._base_m and base_m != self._base_m:
            self._base_warnings["base_changed"] = (
                f"The base changed at {iso_text(fix.time_ns)[:19]}, so earlier data is left out; "
                "--end surveys that instead."
            )
        if self._passes is None or base_m != self._base_m:
            self._passes = Passes(fixes_ambiguities=self._job.configuration.ambiguities != "float")
            self._first_ns, self._base_m = fix.time_ns, base_m
        self._passes.add(measured)
        self._fix = fix
        if self._hours >= self._target_hours:
            self._job.session.stop()

    def note(self, event: Event) -> None:
        cause = event.details.get("cause")
        if cause == "antenna_moved":
            self._moved_ns = self._moved_ns or event.time_ns
        elif cause in _BASE_CAVEATS:
            self._base_warnings[cause] = event.message

    def finish(self) -> None:
        if self._passes and self._fix:
            self._fix = self._passes.finish(self._fix)
            self._troposphere = [] if self._is_rtk else self._passes.troposphere

    def write_troposphere(self) -> None:
        configuration, totals = self._job.configuration, self._job.totals
        if configuration.out is None or totals.latest is None:
            return
        folder = RunFolder(
            user_path(configuration.out),
            kinds=troposphere_files.KINDS,
            period_ns=wiring.archive_options(configuration, live=False, stations=1).period_ns,
        )
        # The run's first epoch gives the files the same names as the others.
        epoch = replace(totals.latest, time_ns=totals.first_ns, fix=self._fix, troposphere=None)
        for estimate in self._troposphere:
            if estimate.time_ns != epoch.time_ns:
                folder.write_epoch(epoch)
            epoch = replace(epoch, time_ns=estimate.time_ns, troposphere=estimate)
        folder.write_epoch(epoch)
        folder.close(None)

    def so_far(self) -> Progress:
        needs, has_base = [], bool(self._job.configuration.base)
        is_fixed = self._fix is not None and self._fix.ambiguities == "fixed"
        lacking_hours = result.SHORTEST_FLOAT_HOURS - self._hours
        if has_base and not (self._is_rtk and is_fixed):
            needs.append("An RTK position with fixed ambiguities.")
        if not has_base and self._fix is None:
            needs.append("A first PPP position, from precise orbits and two frequencies.")
        if not (has_base or is_fixed) and lacking_hours > 0.0:
            minutes = math.ceil(60 * lacking_hours)
            needs.append(f"{minutes} min more of data, for a marker good to centimetres.")
        return Progress(
            job="survey",
            hours=round(self._hours, 3),
            target_hours=self._target_hours,
            obstacle=self.complaint() if self._job.totals.fixes else "",
            waiting_for=needs,
            result=self.labelled(),
        )

    def complaint(self) -> str:
        engine, totals, status = self._job.session.engine, self._job.totals, self._status
        if self._moved_ns:
            return (
                f"The antenna has moved shortly before {iso_text(self._moved_ns)[:19]}; "
                "survey a span in which it stood, with --start and --end."
            )
        if self._fix:
            return ""
        if not totals.epochs:
            return verdict.why_no_epochs(engine)
        if status.base() and totals.fixes:
            return self._why_no_rtk()
        if unused := verdict.unused_products(engine, totals):
            return unused
        if not (status.has_precise_orbits or status.has_ssr or status.base()):
            return (
                "A survey needs precise orbits and clocks, or a base; "
                "add SP3 files or an SSR stream, or give --base."
            )
        if not totals.fixes:
            return verdict.why_no_fixes(engine, totals)
        return "A survey needs code and phase on two frequencies from four corrected satellites."

    def _why_no_rtk(self) -> str:
        reason = (self._status.base() or {}).get("reason")
        return reason or "The base and the rover have no four satellites with phase in common."

    def summary(self) -> dict[str, Any]:
        if self._fix is None or self.complaint():
            return {}
        shortcomings = self._base_warnings if self._is_rtk else self._status.product_shortcomings
        if self._status.base() and not self._is_rtk:
            shortcomings["base"] = f"{self._why_no_rtk()} The marker is therefore by PPP."
        return result.describe(self._fix, self._hours, shortcomings)

    def labelled(self) -> dict[str, str]:
        if not (self._fix and (found := self.summary())):
            return {}
        frame = f"the {self._fix.mode} orbits"
        if self._is_rtk:
            frame = f"the base, {distance_text(self._fix.base_distance_m)} away"
        forms = {
            "Marker": "{x_m:.4f},{y_m:.4f},{z_m:.4f}",
            "Geodetic": "{latitude_deg:.9f}°, {longitude_deg:.9f}°, {height_m:.4f} m",
            "Sigma": "east {sigma_east_m:.3f}, north {sigma_north_m:.3f}, up {sigma_up_m:.3f} m",
        }
        return {label: form.format(**found) for label, form in forms.items()} | {
            "Solution": self._fix.phase_state,
            "Data": f"{span_text(self._fix.time_ns - self._first_ns)}, in the frame of {frame}",
        }
