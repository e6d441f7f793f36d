"""Fields as `name=value`, in text that can neither break a line nor steer a terminal."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

_LINE_COLUMNS = 110
_LINE_BYTES = 48
_BARE_WORD = re.compile(r"[\w.:+/-]+", re.ASCII)
_TEXT = re.compile(rb"[\t\r\n -~]{4}[\0\t\r\n -~]*")


class Message(NamedTuple):
    protocol: str
    kind: str
    heading: str
    details: Iterable[str] = ()
    """A line each. They are worked out only as they are read."""

    def lines(self) -> Iterator[str]:
        """Each names the type, so that grep finds a message whole."""
        yield f"{self.protocol} {self.kind}: {self.heading}"
        start = f"{self.kind} "
        for line in self.details:
            yield f"  {start}{line.removeprefix(start)}"


def value_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.13g}"
    if isinstance(value, list | tuple):
        return ",".join(map(value_text, value))
    text = str(value)
    return text if _BARE_WORD.fullmatch(text) else repr(text)


def pairs(fields: Mapping[str, object]) -> list[str]:
    """What is missing is left out."""
    return [
        f"{name}={value_text(value)}"
        for name, value in fields.items()
        if not (value is None or (isinstance(value, float) and math.isnan(value)))
    ]


def row(label: str, fields: Mapping[str, object]) -> str:
    return " ".join([label, *pairs(fields)]).lstrip()


def wrapped_rows(start: str, fields: Mapping[str, object]) -> Iterator[str]:
    """For many fields. Every line begins with `start`."""
    line = start
    for pair in pairs(fields):
        if line != start and len(line) + len(pair) >= _LINE_COLUMNS:
            yield line.lstrip()
            line = start
        line += f" {pair}"
    yield line.lstrip()


def hex_rows(name: str, data: bytes) -> Iterator[str]:
    for start in range(0, len(data), _LINE_BYTES):
        yield f"{name}={data[start : start + _LINE_BYTES].hex()}"


def text_or_hex_rows(name: str, data: bytes) -> Iterator[str]:
    """Texts may be padded with zeros."""
    if _TEXT.fullmatch(data):
        return (f"text={line!r}" for line in re.findall(r"[^\0\r\n]+", data.decode()))
    return hex_rows(name, data)
