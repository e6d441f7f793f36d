"""Deals navigation data to the files of its day or hour. Each has all that was on the air then."""

import contextlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rtproc.engine.originals import Heard
from rtproc.formats.rinex.navigation_entries import NavigationEntry
from rtproc.formats.rinex.navigation_header import parameter_entries
from rtproc.formats.rinex.navigation_text import NavigationText
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import MINUTE_NS
from rtproc.streams.rinex_archive.navigation_file import NavigationFile
from rtproc.streams.rinex_archive.options import RinexOptions

_STRAY_SHARE = 0.2
"""A period with fewer records than this share of the fullest one's is not a source file's own."""
_SILENCE_NS = 10 * MINUTE_NS
"""Observations keep the time, unless they have stopped for this long."""


class _Filed(NamedTuple):
    """A record of a source file, with the period in which it takes its turn."""

    period: int
    entry: NavigationEntry
    source: NavigationText


class NavigationSeries:
    def __init__(
        self,
        folder: Path,
        options: RinexOptions,
        earlier_file: Callable[[int], Path | None],
        on_end: Callable[[NavigationFile], None],
    ) -> None:
        """`earlier_file` finds an earlier run's file for a time."""
        self._folder, self._options = folder, options
        self._earlier_file, self._on_end = earlier_file, on_end
        self.present: NavigationFile | None = None
        self._version = options.version_for(0.0)
        self._filed: list[_Filed] = []
        """The next one is the last."""
        self._early: list[Heard] = []
        self._on_air: dict[tuple[str, ...], NavigationEntry] = {}
        self._epoch_ns = 0

    def add_file(self, source: NavigationText) -> None:
        self._version = max(self._version, self._options.version_for(source.version))
        filed = [*reversed(self._filed), *_schedule(source, self._options.period_ns)]
        self._filed = sorted(filed, key=lambda each: each.period)[::-1]

    def hear(self, heard: Heard) -> None:
        """A stream of ephemerides alone is dated by the newest of them, so its first ones wait."""
        if self.present is None:
            self._early.append(heard)
            return
        if heard.time_ns > self._epoch_ns + _SILENCE_NS:
            self._advance(heard.time_ns)
        for entry in heard.entries:
            self._add(entry, None)

    def follow_epoch(self, time_ns: int) -> None:
        previous_ns, self._epoch_ns = self._epoch_ns, time_ns
        if previous_ns // self._options.period_ns != time_ns // self._options.period_ns:
            self._advance(time_ns, may_go_back=True)
            self.settle()

    def settle(self) -> None:
        """Before a flush: nothing waits any longer, and a file that has vanished is begun anew."""
        early, self._early = self._early, []
        if early and self.present is None:
            self._advance(max(heard.time_ns for heard in early))
        for heard in early:
            for entry in heard.entries:
                self._add(entry, None)
        if self.present and self.present.file.is_gone:
            self._begin(self.present.start_ns)

    def end(self) -> None:
        self.settle()
        if self._filed:
            self._release_filed(self._filed[0].period)
        self._end_present()

    def _advance(self, time_ns: int, *, may_go_back: bool = False) -> None:
        self._release_filed(time_ns // self._options.period_ns)
        self._enter(time_ns, may_go_back=may_go_back)

    def _release_filed(self, last_period: int) -> None:
        while self._filed and self._filed[-1].period <= last_period:
            period, entry, source = self._filed.pop()
            self._enter(period * self._options.period_ns)
            self._add(entry, source)

    def _enter(self, time_ns: int, *, may_go_back: bool = False) -> None:
        period_ns, span_ns = self._options.period_ns, self._options.span_ns
        period = time_ns // period_ns
        present = self.present.start_ns // period_ns if self.present else -1
        if period > span_ns.stop // period_ns:
            self._end_present()
        elif period >= span_ns.start // period_ns:  # noqa: SIM102
            if period > present or (period < present and may_go_back):
                self._begin(time_ns)

    def _begin(self, time_ns: int) -> None:
        """A decoder gives out an ephemeris only when it changes, so the latest ones carry over."""
        is_first = self.present is None
        self._end_present()
        self.present = file = NavigationFile(self._folder, self._version, time_ns)
        if is_first and (path := self._earlier_file(time_ns)):
            with contextlib.suppress(OSError, RtprocError):
                self._on_air |= {entry.subject: entry for entry in file.resume(path)}
        for entry in self._on_air.values():
            if entry.holds_at(time_ns - time_ns % self._options.period_ns):
                file.add(entry)

    def _add(self, entry: NavigationEntry, source: NavigationText | None) -> None:
        former = self._on_air.get(entry.subject)
        if not (source and former and entry.time_ns < former.time_ns):  # Files have any order.
            self._on_air[entry.subject] = entry
        if self.present:
            self.present.add(entry, source)

    def _end_present(self) -> None:
        if self.present:
            self._on_end(self.present)
        self.present = None


def _schedule(source: NavigationText, period_ns: int) -> list[_Filed]:
    """A file also holds a few records from before and after its day, and those stay with it."""
    if not source.entries:
        return []
    ephemerides = [entry for entry in source.entries if entry.kind == "EPH"] or source.entries
    counts = Counter(entry.time_ns // period_ns for entry in ephemerides)
    least_count = _STRAY_SHARE * max(counts.values())
    own = [period for period, count in counts.items() if count >= least_count]
    first, last = min(own), max(own)
    filed = [
        _Filed(first, entry, source)
        for entry in parameter_entries(source.header, first * period_ns)
    ]
    for entry in source.entries:
        filed.append(_Filed(min(max(entry.on_air_ns // period_ns, first), last), entry, source))
    return filed
