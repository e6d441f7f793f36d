"""Where the text of `rtproc dump` goes, and which messages get there."""

import contextlib
import fnmatch
import itertools
import os
import sys
from collections.abc import Iterator
from typing import TextIO

from rtproc.app.console.terminal import printable, say
from rtproc.engine.setting_values import split_list
from rtproc.formats.dump.fields import Message
from rtproc.formats.dump.titles import title_of
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import iso_text
from rtproc.streams.documents import user_path
from rtproc.streams.links import reason

_WARNING = ("rtproc", "warning")


class OutputError(Exception):
    """It is no RtprocError, so that it is not taken for a fault of the source being read."""


class Output:
    def __init__(self, types: tuple[str, ...], folder: str | None, *, names_sources: bool) -> None:
        self._patterns = split_list(",".join(types))
        self._folder = None if folder is None else user_path(folder)
        self._file: TextIO | None = None
        self._source = ""
        self._verdicts: dict[tuple[str, str], bool] = {}
        self.names_sources = names_sources
        self.arrival_ns = 0
        """When the bytes at hand came; zero for those of a file."""

    def show(self, source: str, message: Message) -> None:
        kind = message.protocol, message.kind
        if kind not in self._verdicts:
            self._verdicts[kind] = self._is_wanted(*kind)
        if not self._verdicts[kind]:
            if kind == _WARNING:
                say(f"Warning: {source}: {message.heading}")
            return
        if self.arrival_ns:
            heading = f"{message.heading}; arrived {iso_text(self.arrival_ns)} GPS"
            message = message._replace(heading=heading)
        lines = message.lines()
        if self.names_sources and source != self._source:
            self._source, lines = source, itertools.chain([f"Source: {source}"], lines)
        with self._explained():
            self._file = self._file or self._open()
            self._file.writelines(
                f"{line if line.isprintable() else printable(line)}\n" for line in lines
            )

    def flush(self) -> None:
        if self._file:
            with self._explained():
                self._file.flush()

    def conclude(self) -> None:
        """After all has been shown."""
        self.flush()
        if not self._verdicts.keys() - {_WARNING}:
            raise RtprocError("No GNSS message was found; `rtproc probe` may tell why.")
        if self._file is None:
            found = ", ".join(sorted({kind for _, kind in self._verdicts}))
            say(f"No message is of the type {' or '.join(self._patterns)}; there are {found}.")
        elif self._folder:
            say(f"Wrote {self._file.name}")

    def close(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # A flush has told of it.
                self._file.close()

    def _is_wanted(self, protocol: str, kind: str) -> bool:
        """GREIS alone tells its types by their case. A number stands for its name, too."""
        fold = str if protocol == "GREIS" else str.lower
        return not self._patterns or any(
            pattern.lower() == protocol.lower()
            or fnmatch.fnmatchcase(fold(kind), fold(pattern))
            or title_of(protocol, pattern.upper()).name == kind != pattern.upper()
            or kind.startswith(f"{pattern}_")
            for pattern in self._patterns
        )

    def _open(self) -> TextIO:
        """Standard output gets a buffer of its own, so that none is left to fail at the exit."""
        if self._folder is None:
            encoding = sys.stdout.encoding if sys.stdout else None
            return open(1, "w", encoding=encoding, errors="backslashreplace", closefd=False)
        self._folder.mkdir(parents=True, exist_ok=True)
        paths = (
            self._folder / ("dump.txt" if number == 1 else f"dump_{number}.txt")
            for number in itertools.count(1)
        )
        return next(path for path in paths if not os.path.lexists(path)).open("x", encoding="utf-8")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            place = self._folder or "standard output"
            raise OutputError(f"Cannot write to {place} ({reason(error)}).") from error
