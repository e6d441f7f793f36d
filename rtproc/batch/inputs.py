"""Reads whole files for the jobs that need no live chain."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from rtproc.formats.dating import TimeHints
from rtproc.formats.source import SourceDecoder
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event, Observations, Record, RinexText
from rtproc.numerics.arrays import Array
from rtproc.streams.addresses import File
from rtproc.streams.bundles import list_files
from rtproc.streams.files import Recording

MAXIMUM_FILE_BYTES = 2**30

_Kind = TypeVar("_Kind")


class Skipped(NamedTuple):
    name: str
    """Of a file, a station or a satellite."""
    reason: str

    def __str__(self) -> str:
        return f"{self.name} is left out. {self.reason}"


@dataclass
class InputFile:
    """RINEX observations are read only to their first epoch, and anything else to its end."""

    recording: Recording
    decoder: SourceDecoder
    records: list[Record] = field(default_factory=list)
    """Without observations and events."""
    first_epoch: Observations | None = None
    warnings: list[str] = field(default_factory=list)
    pieces: list[bytes] = field(default_factory=list)
    """What was read, as it is stored."""

    @property
    def path(self) -> str:
        return self.recording.name


def of_kind(records: Iterable[Record], kind: type[_Kind]) -> list[_Kind]:
    return [record for record in records if isinstance(record, kind)]


def joined_rows(tables: Iterable[Array], kind: np.dtype) -> Array:
    """Joined as bytes, since numpy would compare the fields of every table. Read-only."""
    return np.frombuffer(b"".join(table.tobytes() for table in tables), kind)


def expanded(paths: Iterable[str], skipped: list[Skipped] | None = None) -> Iterator[str]:
    """A folder or an archive stands for the files in it."""
    for path in paths:
        listing = list_files(path)
        if skipped is not None:
            skipped += [Skipped(*remark) for remark in listing.remarks]
        yield from listing.files


def read_records(path: str) -> Iterator[Record]:
    """All records of a file, or of those that it stands for. An error names the file."""
    for recording in (Recording(File(each)) for each in expanded([path])):
        try:
            for _, records in recording.decoded(SourceDecoder(TimeHints())):
                yield from records
        except RtprocError as error:
            raise RtprocError(f"{recording.name}: {error}") from None


def each_file(
    paths: Iterable[str], skipped: list[Skipped], date_ns: int | None = None
) -> Iterator[InputFile]:
    """One that cannot be decoded is skipped; one that is not there is an error."""
    seen = set()
    for path in expanded(paths, skipped):
        recording = Recording(File(path))
        try:
            if (real := Path(path).resolve()) in seen:
                raise RtprocError("It is a duplicate: the same file is named twice.")
            seen.add(real)
            if recording.size > MAXIMUM_FILE_BYTES:
                raise RtprocError("It is larger than 1 GiB; compress it, or thin it to 30 s.")
            file = _read(recording, date_ns)
        except RtprocError as error:
            skipped.append(Skipped(recording.name, str(error)))
        else:
            yield file


def _read(recording: Recording, date_ns: int | None) -> InputFile:
    decoder = SourceDecoder(TimeHints(stated_ns=date_ns), keeps_text=True)
    file = InputFile(recording, decoder)
    for data, records in recording.decoded(decoder):
        file.pieces.append(data)
        for record in records:
            match record:
                case Observations():
                    file.first_epoch = file.first_epoch or record
                case Event():
                    file.warnings += [f"{file.path}: {record.message}"] * (record.kind == "warning")
                case RinexText(is_epoch=True) | RinexText(is_navigation=True):
                    pass
                case _:
                    file.records.append(record)
        if file.first_epoch and decoder.rinex_version:
            break
    if decoder.rinex_version:  # Whoever reads the rest tells of its damage.
        file.warnings.clear()
    elif (damaged := decoder.tally.damaged_messages) and not file.warnings:
        file.warnings.append(f"{file.path}: damaged lines or messages are skipped: {damaged}.")
    return file
