"""`rtproc survey`: the marker's coordinates by static precise point positioning."""

import math
from typing import Any

import msgspec

from rtproc.app.configuration import Configuration
from rtproc.app.console import verdict
from rtproc.app.console.terminal import say, show
from rtproc.app.station.job import Hooks, Job
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.time import iso_text
from rtproc.monitor.progress import Progress

_UNMODELLED_M = (0.005, 0.005, 0.015)
"""East, north and up: loading, antenna patterns and the products' frame, which no span removes."""
_SHORTEST_SOUND_HOURS = 2.0
_WIDENED_RATIO = 1.5


def survey(configuration: Configuration) -> None:
    job = Job(msgspec.structs.replace(configuration, solution="phase", static=True, apply=()))
    progress = _Progress(job, configuration.hours or math.inf)
    job.execute(
        Hooks(
            progress.add, summary=progress.summary, on_event=progress.note, progress=progress.so_far
        )
    )
    if complaint := progress.complaint():
        if not job.session.stopped:
            raise RtprocError(complaint)
        say(f"Warning: {complaint}")
        return
    found = progress.summary()
    lines = [*_labelled(found).items(), *(("Caveat", text) for text in found["caveats"])]
    show([f"{label:<11}{text}" for label, text in lines])


def _labelled(found: dict[str, Any]) -> dict[str, str]:
    forms = {
        "Marker": "{x_m:.4f},{y_m:.4f},{z_m:.4f}",
        "Geodetic": "{latitude_deg:.9f}°, {longitude_deg:.9f}°, {height_m:.4f} m",
        "Sigma": "east {sigma_east_m:.3f}, north {sigma_north_m:.3f}, up {sigma_up_m:.3f} m",
        "Data": "{hours:.1f} h, in the frame of the {mode} orbits",
    }
    return {label: form.format(**found) for label, form in forms.items()}


class _Progress:
    def __init__(self, job: Job, target_hours: float) -> None:
        self._job, self._target_hours = job, target_hours
        self._fix: Fix | None = None
        self._moved_ns = 0
        self._first_ns, self._hours = 0, 0.0

    def add(self, epoch: Epoch) -> None:
        if epoch.fix is None or epoch.fix.solution != "phase":
            return
        # A fix soon after a loss of lock has its sigmas widened, until the place is confirmed.
        if not (self._fix and epoch.fix.sigma_up_m > _WIDENED_RATIO * self._fix.sigma_up_m):
            self._fix = epoch.fix
        self._first_ns = self._first_ns or epoch.time_ns
        self._hours = (epoch.time_ns - self._first_ns) / 3.6e12
        if self._hours >= self._target_hours:
            self._job.session.stop()

    def note(self, event: Event) -> None:
        if event.details.get("cause") == "antenna_moved":
            self._moved_ns = self._moved_ns or event.time_ns

    def so_far(self) -> Progress:
        found, needs = self.summary(), []
        if self._fix is None:
            needs.append("A first PPP position, from precise orbits and two frequencies.")
        if (lacking_hours := _SHORTEST_SOUND_HOURS - self._hours) > 0.0:
            minutes = math.ceil(60 * lacking_hours)
            needs.append(f"{minutes} min more of data, for a marker good to centimetres.")
        return Progress(
            job="survey",
            hours=round(self._hours, 3),
            target_hours=self._target_hours,
            obstacle=self.complaint() if self._job.totals.fixes else "",
            waiting_for=needs,
            result=_labelled(found) if found else {},
        )

    def complaint(self) -> str:
        engine, totals = self._job.session.engine, self._job.totals
        if self._moved_ns:
            return (
                f"The antenna has moved shortly before {iso_text(self._moved_ns)[:19]}; "
                "survey a span in which it stood, with --start and --end."
            )
        if self._fix:
            return ""
        if not totals.epochs:
            return verdict.why_no_epochs(engine)
        if unused := verdict.unused_products(engine, totals):
            return unused
        if not (engine.status.has_precise_orbits or engine.status.has_ssr):
            return "A survey needs precise orbits and clocks; add SP3 files or an SSR stream."
        if not totals.fixes:
            return verdict.why_no_fixes(engine, totals)
        return "A survey needs code and phase on two frequencies from four corrected satellites."

    def summary(self) -> dict[str, Any]:
        if (fix := self._fix) is None or self.complaint():
            return {}
        caveats = list(self._job.session.engine.status.product_shortcomings.values())
        if self._hours < _SHORTEST_SOUND_HOURS:
            caveats.append("Under two hours of data leave decimetres of error.")
        names = ("sigma_east_m", "sigma_north_m", "sigma_up_m")
        return {
            **{name: round(getattr(fix, name), 4) for name in ("x_m", "y_m", "z_m", "height_m")},
            **{name: round(getattr(fix, name), 9) for name in ("latitude_deg", "longitude_deg")},
            **{
                name: round(math.hypot(getattr(fix, name), floor_m), 4)
                for name, floor_m in zip(names, _UNMODELLED_M, strict=True)
            },
            "hours": round(self._hours, 3),
            "mode": fix.mode,
            "caveats": caveats,
        }
