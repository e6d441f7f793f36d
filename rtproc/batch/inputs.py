"""Reads whole files for the jobs that need no live chain."""

from collections.abc import Iterator

from rtproc.formats.dating import TimeHints
from rtproc.formats.source import SourceDecoder
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Record
from rtproc.streams.addresses import File
from rtproc.streams.files import Recording


def read_records(path: str, hints: TimeHints | None = None) -> Iterator[Record]:
    """A file's records, in whatever format and compression. An error names the file."""
    recording, decoder = Recording(File(path)), SourceDecoder(hints or TimeHints())
    while True:
        data = recording.read()
        try:
            yield from decoder.feed(data) if data else decoder.finish()
        except RtprocError as error:
            raise RtprocError(f"{recording.name}: {error}") from None
        if not data:
            return
