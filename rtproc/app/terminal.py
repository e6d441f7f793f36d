"""Lines for standard error."""

import contextlib
import sys


def printable(text: str) -> str:
    """Names come from streams and files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # A log that has gone must not end the run.
        print(printable(text), file=sys.stderr, flush=True)
