"""A RINEX file that is being written, and is whole and readable after every flush.

Its header has blank comments to spare, and is rewritten in place as the data reveals more.
"""

import contextlib
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rtproc.formats.rinex.header_lines import END, LINE_BYTES, PADDING, HeaderRecord, padded
from rtproc.formats.rinex.long_names import ENDINGS, LongName
from rtproc.formats.text import decode_text
from rtproc.streams.documents import append_whole, replacement

SPARE_LINES, FEW_SPARE_LINES = 40, 6
"""To outgrow them costs a copy of the file, which a live station should be spared."""
_MOST_HEADER_LINES = 20_000


class GrowingFile:
    """All that touches the disk raises OSError, and can then be tried again."""

    def __init__(self, folder: Path, spare_lines: int) -> None:
        self._folder, self._spare_lines = folder, spare_lines
        self.path: Path | None = None
        """None until it has been created."""
        self._name: LongName | None = None
        self._header_lines = 0
        self._header: Sequence[HeaderRecord] = ()
        self._is_header_stored = True
        self._pending: list[bytes] = []

    @property
    def is_gone(self) -> bool:
        """Someone has moved or deleted it."""
        return self.path is not None and not os.path.exists(self.path)  # noqa: PTH110

    def take_over(self, path: Path, header_bytes: int) -> None:
        """Go on with the file of an earlier run."""
        self.path, self._header_lines = path, header_bytes // LINE_BYTES

    def set_header(self, records: Sequence[HeaderRecord]) -> None:
        self._header, self._is_header_stored = records, False

    def write(self, data: bytes) -> None:
        self._pending.append(data)

    def flush(self, name: LongName) -> None:
        """A file changes its name when the marker or the interval becomes known."""
        if self.path is None or self.is_gone:
            if self._pending:
                self._create(name)
            return
        if name != self._name:
            self.path, self._name = self.path.rename(self._free_path(name)), name
        if not self._is_header_stored and len(self._header) + 2 > self._header_lines:
            self._enlarge_header(self.path)
        if self._pending or not self._is_header_stored:
            with self.path.open("r+b", buffering=0) as file:
                if not self._is_header_stored:
                    file.write(padded(self._header, self._header_lines))
                    self._is_header_stored = True
                file.seek(0, os.SEEK_END)
                append_whole(file.fileno(), b"".join(self._pending))
            self._pending = []

    def _free_path(self, name: LongName) -> Path:
        paths = ([self._folder / (stem + ending) for ending in ENDINGS] for stem in name.stems())
        return next(
            forms[0] for forms in paths if forms[0] == self.path or not any(map(Path.exists, forms))
        )

    def _create(self, name: LongName) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        path, header_lines = self._free_path(name), len(self._header) + 1 + self._spare_lines
        data = b"".join([padded(self._header, header_lines), *self._pending])
        with path.open("xb", buffering=0) as file:
            try:
                append_whole(file.fileno(), data)
            except OSError:
                with contextlib.suppress(OSError):
                    path.unlink()
                raise
        self.path, self._name, self._header_lines = path, name, header_lines
        self._pending, self._is_header_stored = [], True

    def _enlarge_header(self, path: Path) -> None:
        header_lines = len(self._header) + 1 + self._spare_lines
        with path.open("rb") as old, replacement(path) as new:
            new.write(padded(self._header, header_lines))
            old.seek(self._header_lines * LINE_BYTES)
            shutil.copyfileobj(old, new)
        self._header_lines, self._is_header_stored = header_lines, True


class OwnHeader(NamedTuple):
    records: list[HeaderRecord]
    """Without the spare lines and the last one."""
    size_bytes: int
    spare_lines: int

    @property
    def after_opening(self) -> list[HeaderRecord]:
        """Without the lines of the version and the program, which are always written anew."""
        return self.records[2:]


def read_own_header(file: BinaryIO) -> OwnHeader | None:
    """None for a file that rtproc has not written. The file is left at the start of its body."""
    records: list[HeaderRecord] = []
    while (
        len(records) < _MOST_HEADER_LINES and len(line := file.readline(LINE_BYTES)) == LINE_BYTES
    ):
        text = decode_text(line)
        if (record := (text[60:].rstrip(), text[:60].rstrip())) == END:
            line_count = len(records)
            while records[-1:] == [PADDING]:
                records.pop()
            is_ours = len(records) > 2 and records[1][1].startswith("rtproc ")
            return OwnHeader(records, file.tell(), line_count - len(records)) if is_ours else None
        records.append(record)
    return None
