"""Lines for standard error, and results for standard output."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from queue import SimpleQueue

_MOST_WAITING_LINES = 20_000
_CLOSING_PATIENCE_S = 5.0


class _Background:
    """Standard error may be a pipe that nobody reads, or a file on a disk that hangs."""

    current: "_Background | None" = None

    def __init__(self, descriptor: int, loss_line: Callable[[int], str]) -> None:
        self._descriptor, self._loss_line = descriptor, loss_line
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._lost = 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, line: str) -> None:
        if self._lines.qsize() >= _MOST_WAITING_LINES:
            self._lost += 1
            return
        lost, self._lost = self._lost, 0
        if lost:
            self._lines.put(self._loss_line(lost))
        self._lines.put(line)

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(_CLOSING_PATIENCE_S)

    def _run(self) -> None:
        while (line := self._lines.get()) is not None:
            data = f"{line}\n".encode(sys.stderr.encoding, "backslashreplace")
            with contextlib.suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]


@contextlib.contextmanager
def without_waiting(loss_line: Callable[[int], str]) -> Iterator[None]:
    """A thread writes the lines meanwhile. `loss_line` says how many had no room in its queue."""
    with contextlib.suppress(OSError, AttributeError):  # Then there is no descriptor to wait for.
        if not sys.stderr.isatty():
            _Background.current = _Background(sys.stderr.fileno(), loss_line)
    try:
        yield
    finally:
        background, _Background.current = _Background.current, None
        if background:
            background.close()


def write_line(line: str) -> None:
    if background := _Background.current:
        background.put(line)
        return
    with contextlib.suppress(OSError, UnicodeError):  # A log that has gone must not end the run.
        print(line, file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Names come from streams and files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def say(text: str) -> None:
    write_line(printable(text))


def show(lines: list[str]) -> None:
    text, encoding = "\n".join(map(printable, lines)), sys.stdout.encoding
    with contextlib.suppress(OSError):  # The files are written, whoever reads this.
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
