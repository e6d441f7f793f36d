"""What the product parsers and writers share."""

import contextlib
import re
import textwrap
from collections.abc import Iterator
from datetime import datetime

from rtproc.gnss.time import DAY_NS, SECOND_NS, from_datetime

NEVER_NS = 2**62
_LINE = re.compile(rb".*\n|.+")


class OtherContentError(Exception):
    """The file is sound, and holds something else. Its text says what."""


class Lines:
    """A file's text, with a count of the lines that could not be read."""

    def __init__(self, data: bytes) -> None:
        self.data = data.rstrip(b"\0\x1a").lstrip(b"\r\n")
        self.damaged, self.cut = 0, False
        self.unused: list[tuple[str, str, bool]] = []
        """What is left out, why, and whether that is routine."""

    def __iter__(self) -> Iterator[str]:
        return (line[0].decode("latin-1").rstrip() for line in _LINE.finditer(self.data))

    def expect_end(self, mark: bytes) -> None:
        """Without the closing mark, the last line may end inside a number."""
        if mark not in self.data[-2000:]:
            self.drop_last_line()

    def drop_last_line(self) -> None:
        self.data, self.cut = self.data[: self.data.rfind(b"\n") + 1], True

    @contextlib.contextmanager
    def forgiving(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, IndexError):
            self.damaged += 1


def calendar_ns(text: str) -> int:
    """Year, month, day, hour, minute and second, apart."""
    *whole, second = text.split()[:6]
    year, month, day, hour, minute = map(int, whole)
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    if year > 2094 or not 0 <= float(second) <= 61:
        raise ValueError("not a time")
    return (
        from_datetime(datetime(year, month, day))
        + round((3600 * hour + 60 * minute + float(second)) * 1e6) * 1000
    )


def sinex_ns(text: str, default_ns: int) -> int:
    """Year, day of year and second, with colons; zeros mean open."""
    year, day, second = map(int, text.split(":"))
    if not day or year > 2094:
        return default_ns
    return calendar_ns(f"{year} 1 1 0 0 0") + (day - 1) * DAY_NS + second * SECOND_NS


def plain_text(text: str) -> str:
    """Printable ASCII, so that a name can neither shift the columns nor start a line."""
    return re.sub(r"[^ -~]", "?", text)


def comment_lines(comments: list[str], width: int) -> list[str]:
    return [line for text in comments for line in textwrap.wrap(plain_text(text), width)]
