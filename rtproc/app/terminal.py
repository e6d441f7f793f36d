"""Lines for standard error, and results for standard output."""

import contextlib
import sys


def printable(text: str) -> str:
    """Names come from streams and files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # A log that has gone must not end the run.
        print(printable(text), file=sys.stderr, flush=True)


def show(lines: list[str]) -> None:
    text, encoding = "\n".join(map(printable, lines)), sys.stdout.encoding
    with contextlib.suppress(OSError):  # The files are written, whoever reads this.
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
