"""The archive's folder: which files are open, what they are called, and when they are finished."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rtproc.engine.originals import Heard, Measured, Original
from rtproc.formats.rinex import long_names
from rtproc.formats.rinex.header_writer import marker_name
from rtproc.formats.rinex.long_names import UNKNOWN_STATION, LongName
from rtproc.formats.rinex.navigation_text import NavigationText
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event, RinexText
from rtproc.gnss.time import tabulated_leap_seconds
from rtproc.streams.data_files import archive_files, write_failure
from rtproc.streams.rinex_archive.finishing import finish
from rtproc.streams.rinex_archive.growing_file import FEW_SPARE_LINES, SPARE_LINES, GrowingFile
from rtproc.streams.rinex_archive.navigation_file import NavigationFile
from rtproc.streams.rinex_archive.navigation_series import NavigationSeries
from rtproc.streams.rinex_archive.observation_file import ObservationFile
from rtproc.streams.rinex_archive.options import RinexOptions

_File: TypeAlias = ObservationFile | NavigationFile


class Written(NamedTuple):
    path: Path
    records: int
    """The number of its epochs or ephemerides."""


class RinexFolder:
    """A sink for `WriteQueue`. Another thread may call `finish_ended` meanwhile."""

    def __init__(
        self,
        path: Path,
        options: RinexOptions,
        source_names: Sequence[str],
        resumes: bool,
        report: Callable[[Event], None],
    ) -> None:
        """If it `resumes`, its first files may be those of an earlier run."""
        self.path, self._options, self._report = path, options, report
        self._source_names, self._resumes = source_names, resumes
        self._waiting: deque[Original] = deque()
        self._observations: ObservationFile | None = None
        self._navigation = NavigationSeries(
            path, options, partial(self._earlier_file, has_interval=False), self._end_navigation
        )
        self._events: list[RinexText] = []
        """They go into the file of the next epoch."""
        self._ending: deque[tuple[_File, LongName]] = deque()
        """Files that have yet to be flushed for the last time."""
        self._ended: deque[Written] = deque()
        self._finishing = threading.Lock()
        self._station, self._leap_seconds, self._is_from_rtcm = options.station, 0, False
        self._told_left_out: set[str] = set()
        self._may_have_leftovers = resumes

    @property
    def open_paths(self) -> list[Path]:
        files = (self._observations, self._navigation.present)
        return [path for each in files if each and (path := each.file.path)]

    def add(self, original: Original, /) -> None:
        self._waiting.append(original)

    def flush(self) -> None:
        """Raises RtprocError on failure, and then keeps what is not stored for another try."""
        if self._observations and self._observations.file.is_gone:
            self._end_observations()
        while self._waiting:
            match original := self._waiting.popleft():
                case Measured():
                    self._add_epoch(original)
                case RinexText():
                    self._events.append(original)
                case Heard():
                    self._navigation.hear(original)
                case NavigationText():
                    self._navigation.add_file(original)
        self._navigation.settle()
        if self._observations:
            self._observations.update_header(is_last=False)
        if self._navigation.present:
            self._update_navigation(self._navigation.present)
        self._store()

    def end(self) -> None:
        """The data has ended. Raises RtprocError."""
        self.flush()
        if self._observations:
            self._add_events(self._observations, None)
        self._navigation.end()
        self._end_observations()
        self._store()

    def close(self) -> None:
        """For a live run, whose queue has told of any trouble already."""
        with contextlib.suppress(RtprocError):
            self.end()

    def finish_ended(self) -> list[Written]:
        """Raises RtprocError on failure. The next call then tries that file again."""
        finished = []
        with self._finishing:
            self._find_leftovers()
            while self._ended:
                path, count = self._ended[0]
                try:
                    finished.append(Written(finish(path, self._options), count))
                except OSError as error:
                    if path.exists():  # Or else retention, or the user, has been quicker.
                        raise write_failure(self.path, error) from None
                self._ended.popleft()
        return finished

    def _find_leftovers(self) -> None:
        """The open files of earlier runs, once the present period is known."""
        if self._may_have_leftovers and (present := self._navigation.present):
            self._may_have_leftovers = False
            self._ended += (
                Written(path, 0)
                for name, path in archive_files(self.path)
                if path.suffix == ".rnx" and name.period != present.start_ns // name.period_ns
                if path not in self.open_paths
            )

    def _add_epoch(self, epoch: Measured) -> None:
        period_ns, file = self._options.period_ns, self._observations
        if file is None:  # Navigation files of earlier periods end now, and need a name.
            self._station = epoch.station
            self._is_from_rtcm |= epoch.is_from_rtcm
        is_in_period = file is not None and file.start_ns // period_ns == epoch.time_ns // period_ns
        if not (file and is_in_period and file.can_take(epoch)):
            self._navigation.follow_epoch(epoch.time_ns)  # Its old file keeps its station's name.
            file = self._begin_observations(epoch)
        self._add_events(file, epoch)
        file.add(epoch)
        self._station, self._leap_seconds = file.station, epoch.leap_seconds
        self._is_from_rtcm |= epoch.is_from_rtcm
        self._navigation.follow_epoch(file.latest_ns)

    def _add_events(self, file: ObservationFile, next_epoch: Measured | None) -> None:
        while self._events:
            file.add_event(self._events.pop(0), next_epoch)

    def _begin_observations(self, epoch: Measured) -> ObservationFile:
        is_first = self._observations is None
        self._end_observations()
        growing = GrowingFile(self.path, SPARE_LINES if self._resumes else FEW_SPARE_LINES)
        source_version = epoch.layout.version if epoch.layout else 0.0
        file = ObservationFile(growing, self._options.version_for(source_version), epoch)
        if is_first and (path := self._earlier_file(epoch.time_ns, has_interval=True)):
            with contextlib.suppress(OSError, ValueError, RtprocError):  # It has been edited.
                file.resume(path)
        self._observations = file
        return file

    def _end_observations(self) -> None:
        if file := self._observations:
            file.update_header(is_last=True)
            self._ending.append((file, self._name_of(file)))
        self._observations = None

    def _end_navigation(self, file: NavigationFile) -> None:
        self._update_navigation(file)
        self._ending.append((file, self._name_of(file)))

    def _update_navigation(self, file: NavigationFile) -> None:
        leap_seconds = self._leap_seconds or tabulated_leap_seconds(file.start_ns)
        file.update_header(self._station.agency, leap_seconds)
        if kinds := file.left_out - self._told_left_out:
            self._told_left_out |= kinds
            text = (
                f"RINEX 3.05 has no navigation records of the kinds {', '.join(sorted(kinds))}; "
                "--rinex-version 4.02 keeps them."
            )
            self._report(Event(0, "note", text, {"cause": "not_in_rinex_3"}))

    def _store(self) -> None:
        try:
            while self._ending:
                ending, name = self._ending[0]
                ending.file.flush(name)
                if ending.file.path:
                    self._ended.append(Written(ending.file.path, ending.count))
                self._ending.popleft()
            for each in (self._observations, self._navigation.present):
                if each:
                    each.file.flush(self._name_of(each))
        except OSError as error:
            raise write_failure(self.path, error) from None

    def _name_of(self, file: _File) -> LongName:
        station, source = self._station_and_source()
        interval = ""
        if isinstance(file, ObservationFile):
            interval = long_names.interval_code(file.interval_ns or self._options.interval_ns)
        return LongName(station, source, file.start_ns, self._options.period_ns, interval)

    def _station_and_source(self) -> tuple[str, str]:
        marker = marker_name(self._station)
        station, source = long_names.station_and_source(marker, self._source_names)
        default = long_names.FROM_STREAM if self._is_from_rtcm else long_names.FROM_RECEIVER
        return station, source or default

    def _earlier_file(self, time_ns: int, *, has_interval: bool) -> Path | None:
        """A stream may name its station only later, so an unknown one matches any."""
        station, period_ns = self._station_and_source()[0], self._options.period_ns
        paths = [
            path
            for name, path in (archive_files(self.path) if self._resumes else ())
            if (name.period, name.period_ns) == (time_ns // period_ns, period_ns)
            and bool(name.interval) == has_interval
            and len({name.station, station} - {UNKNOWN_STATION}) < 2
            and path.suffix == ".rnx"
        ]
        return paths[-1] if paths else None
