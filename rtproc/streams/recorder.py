"""Writes a live run's input into the run folder."""

from pathlib import Path

from rtproc.engine.engine import Engine
from rtproc.formats import recording
from rtproc.formats.recording import Entry, RecordedSource
from rtproc.streams.data_files import DataFile, fresh_paths
from rtproc.streams.run_folder import write_failure

_MOST_UNDATED_BYTES = 32 * 2**20


class Recorder:
    """Files are named by GNSS time, so entries wait until a source has told it."""

    def __init__(self, folder: Path, period_ns: int, engine: Engine) -> None:
        self._folder, self._period_ns, self._engine = folder, period_ns, engine
        self._file: DataFile | None = None
        self._number = self._latest_ns = 0
        self._undated = bytearray()

    @property
    def open_paths(self) -> list[Path]:
        return [self._file.path] if self._file else []

    def write(self, entry: Entry) -> None:
        inlets, data = self._engine.inlets, recording.encode_entry(entry)
        time_ns = self._engine.chain.time_ns or max(
            (each.decoder.calendar.now_ns for each in inlets if each.lane.live), default=0
        )
        self._latest_ns = time_ns or entry.host_ns or self._latest_ns
        if self._file is None and not time_ns and len(self._undated) < _MOST_UNDATED_BYTES:
            self._undated += data
        else:
            self._store(data)

    def close(self) -> None:
        """Input that nothing has dated goes under the computer's date, rather than be lost."""
        if self._undated and any(
            each.lane.live and each.decoder.tally.bytes for each in self._engine.inlets
        ):
            self._store(b"")
        self._end_file()

    def _store(self, data: bytes) -> None:
        time_ns = max(self._latest_ns, 0)
        try:
            if self._file is None or self._number != time_ns // self._period_ns:
                self._end_file()
                self._number = time_ns // self._period_ns
                self._file = DataFile(
                    fresh_paths(self._folder, time_ns, ["recording"])["recording"]
                )
                sources = [
                    RecordedSource(each.name, each.lane.live) for each in self._engine.inlets
                ]
                data = recording.encode_preface(sources) + self._undated + data
                self._undated = bytearray()
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            self._end_file()
            raise write_failure(self._folder, error) from None

    def _end_file(self) -> None:
        if self._file:
            self._file.close()
        self._file = None
