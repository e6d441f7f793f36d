"""A GPX or KML file that is a whole document after every write."""

import contextlib
import os
import stat
from pathlib import Path

from rtproc.formats.track_writer import TrackLayout
from rtproc.gnss.errors import ConfigurationError
from rtproc.streams.documents import append_whole
from rtproc.streams.folder_lock import is_still_at

_SEARCHED_BYTES = 2**16


class TrackFile:
    """Points go in before the closing tags. Those of earlier runs stay."""

    def __init__(self, path: Path, layout: TrackLayout) -> None:
        self._path, self._layout = path, layout
        self._descriptor: int | None = None
        self._end = 0
        """Of the last point, where the tail begins."""
        self._separator = b""

    def write(self, points: bytes | bytearray) -> None:
        """Raises OSError, and then leaves the file as it was."""
        descriptor = self._open()
        if points:
            self._replace_tail(descriptor, self._separator + points)
            self._separator = b""

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)

    def _replace_tail(self, descriptor: int, text: bytes) -> None:
        """Blanks may follow a document, so they claim the room first: a full disk fails there."""
        size = os.lseek(descriptor, 0, os.SEEK_END)
        whole = text + self._layout.tail
        append_whole(descriptor, b" " * (self._end + len(whole) - size))
        os.lseek(descriptor, self._end, os.SEEK_SET)
        os.write(descriptor, whole)
        self._end += len(text)

    def _open(self) -> int:
        """It is made anew if it is removed or emptied."""
        if (descriptor := self._descriptor) is not None:
            if is_still_at(self._path, descriptor) and os.fstat(descriptor).st_size > self._end:
                return descriptor
            self.close()
        self._path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
        try:
            self._take_over(descriptor)
        except BaseException:
            os.close(descriptor)
            raise
        self._descriptor = descriptor
        return descriptor

    def _take_over(self, descriptor: int) -> None:
        """A power cut may have left it unfinished, so it is closed again after its last point."""
        layout, status = self._layout, os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode) or not self._is_ours(descriptor, status.st_size):
            raise ConfigurationError(
                f"{self._path} is not a {layout.name} file of rtproc's; publish to another file."
            )
        if end := self._end_of_points(descriptor, status.st_size):
            self._end, self._separator = end, layout.new_part
            self._replace_tail(descriptor, b"")
        else:
            os.ftruncate(descriptor, os.lseek(descriptor, 0, os.SEEK_SET))
            append_whole(descriptor, layout.head + layout.tail)
            self._end, self._separator = len(layout.head), b""
        os.ftruncate(descriptor, self._end + len(layout.tail))

    def _is_ours(self, descriptor: int, size: int) -> bool:
        """A new file may also be empty after a power cut, or hold zeros in place of its text."""
        head, start = self._layout.head, os.read(descriptor, _SEARCHED_BYTES)
        return start.startswith(head) or (
            size == len(start) and head.startswith(start.rstrip(b"\0"))
        )

    def _end_of_points(self, descriptor: int, size: int) -> int:
        """Zero if there is no whole point."""
        point_end = self._layout.point_end
        for start in reversed(range(0, size, _SEARCHED_BYTES)):
            os.lseek(descriptor, start, os.SEEK_SET)
            found = os.read(descriptor, _SEARCHED_BYTES + len(point_end)).rfind(point_end)
            if found >= 0:
                return start + found + len(point_end)
        return 0
