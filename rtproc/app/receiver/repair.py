"""`rtproc repair`: two passes over recorded data, and clean RINEX."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from rtproc.app.configuration import Configuration
from rtproc.app.console import verdict
from rtproc.app.console.terminal import show
from rtproc.app.station.job import Hooks, Job
from rtproc.batch.repair.record import PhaseRecord
from rtproc.batch.repair.second_pass import Outcome, second_pass
from rtproc.engine.engine import Inlet
from rtproc.formats.dating import TimeHints
from rtproc.formats.rinex.editor import RinexEditor
from rtproc.formats.source import SourceDecoder
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.records import Event, RinexText
from rtproc.gnss.results import Epoch
from rtproc.gnss.version import __version__
from rtproc.streams.addresses import File
from rtproc.streams.documents import user_path
from rtproc.streams.files import Recording
from rtproc.streams.run_folder import RunFolder

_PHASE_EVENTS = ("slip", "bridged", "outlier")


def repair(configuration: Configuration) -> None:
    if not configuration.out:
        raise ConfigurationError("--out is missing; name the folder for the repaired files.")
    job = Job(msgspec.structs.replace(configuration, out=None, apply=(), publish=()))
    if job.session.is_live:
        raise ConfigurationError("Repair needs recordings; `rtproc run` repairs a live source.")
    folder = RunFolder(user_path(configuration.out), kinds=("positions", "clock"))
    folder.claim()
    job.session.engine.withhold_noisy_phases()
    with tempfile.TemporaryDirectory(prefix=".draft", dir=folder.path) as scratch:
        first = _FirstPass(job, folder, Path(scratch))
        job.execute(Hooks(first.add_epoch, on_event=first.add_event))
        folder.flush()
        if job.session.stopped:
            return
        if not job.totals.epochs:
            raise RtprocError(verdict.why_no_epochs(job.session.engine))
        outcome = second_pass(first.record, configuration.fill_gaps, configuration.smooth_bursts)
        written = _write(first, outcome, folder)
    events = sorted(first.events + outcome.events, key=lambda event: event.time_ns)
    folder.write_all_events(first.record.times_ns[0], events)
    totals = _totals(outcome.events)
    kinds = Counter(event.kind for event in events)
    folder.close(job.summary() | {"events": dict(kinds), "repair": totals})
    if noisy_count := job.session.engine.status.noisy_phase_count:
        job.reporter.say(
            f"Not used: {noisy_count} phases that the receiver calls noisy; they cannot be "
            "checked for slips. `rtproc run` publishes them."
        )
    if not job.totals.fixes:
        job.reporter.say(
            "Warning: Without orbits and a position, slips are flagged but not repaired. "
            + verdict.why_no_fixes(job.session.engine, job.totals)
        )
    if not configuration.quiet:
        lines = [
            f"{name.replace('_', ' ').capitalize():18}{count:7}" for name, count in totals.items()
        ]
        show([*lines, *(f"Wrote {path}" for path in written)])


class _FirstPass:
    """Data that is not RINEX 3 or 4 in a file is first written so, as it was measured."""

    def __init__(self, job: Job, folder: RunFolder, scratch: Path) -> None:
        self._job, self._folder, self._scratch = job, folder, scratch
        self.record = PhaseRecord()
        self.events: list[Event] = []
        self._draft: RunFolder | None = None

    def add_epoch(self, epoch: Epoch) -> None:
        times_ns = self.record.times_ns
        if times_ns and epoch.time_ns < times_ns[-1]:
            raise RtprocError("Time runs back in the data; repair its parts one by one.")
        if not times_ns and not all(map(self._can_edit, self._observing())):
            self._draft = RunFolder(self._scratch, "repair", kinds=("observations",))
        self.record.add(epoch, self._job.session.engine.status.tables)
        for folder in filter(None, (self._folder, self._draft)):
            folder.write_epoch(epoch)

    def add_event(self, event: Event) -> None:
        self.events += [event] * (event.kind not in _PHASE_EVENTS)

    def _observing(self) -> list[Inlet]:
        inlets = [
            each for each in self._job.session.engine.inlets if each.decoder.calendar.epoch_ns
        ]
        return sorted(inlets, key=lambda inlet: inlet.decoder.calendar.epoch_ns)

    def _can_edit(self, inlet: Inlet) -> bool:
        recording = self._job.session.files.get(inlet)
        return bool(recording and recording.can_reread and inlet.decoder.rinex_version >= 3)

    def originals(self) -> list[str]:
        """The files to edit."""
        if self._draft is None:
            return [each.name for each in self._observing() if each in self._job.session.files]
        self._draft.close(None)
        return [str(path) for path in sorted(self._scratch.iterdir())]

    def texts(self, name: str) -> Iterator[RinexText]:
        leap_seconds = self._job.session.engine.settings.leap_seconds
        decoder = SourceDecoder(TimeHints(stated_leap_seconds=leap_seconds), keeps_text=True)
        for _, records in Recording(File(name)).decoded(decoder):
            yield from (record for record in records if isinstance(record, RinexText))


def _write(first: _FirstPass, outcome: Outcome, folder: RunFolder) -> list[Path]:
    times_ns = first.record.times_ns
    comments = [f"Applied: repair, by rtproc {__version__}"]
    if any(event.details.get("synthetic") for event in outcome.events):
        comments.append("Phases of signal strength 1 may be synthetic: see the events")
    editor = RinexEditor(outcome.edits, comments, range(times_ns[0] - 100, times_ns[-1] + 101))
    names = first.originals()

    def pieces(name: str) -> Iterator[bytes]:
        editor.start_file()
        for text in first.texts(name):
            yield from editor.rewrite(text)

    starts_ns = [
        next((each.time_ns for each in first.texts(name) if each.is_epoch), 0) for name in names
    ]
    return [
        folder.write_observations(max(start_ns, times_ns[0]), pieces(name))
        for start_ns, name in sorted(zip(starts_ns, names, strict=True))
        if start_ns <= times_ns[-1]
    ]


def _totals(events: list[Event]) -> dict[str, Any]:
    counts = Counter(event.details.get("action", event.kind) for event in events)
    return {
        "slips_repaired": counts["repaired"],
        "slips_flagged": counts["reset"],
        "breaks_bridged": counts["bridged"],
        "outliers_removed": counts["outlier"],
        "gaps_filled": counts["filled"],
        "bursts_smoothed": counts["smoothed"],
    }
