"""The files that each side of a link stands for, told apart by their content."""

import codecs
import glob
import os
import re
from dataclasses import dataclass, field
from typing import Any

from rtproc.formats.cggtts import reader
from rtproc.formats.products import station_clocks
from rtproc.formats.text import WholeText, decode_text
from rtproc.gnss.errors import RtprocError
from rtproc.streams import bundles
from rtproc.streams.documents import user_path
from rtproc.streams.links import reason

CLOCK_RINEX, RUN, CGGTTS = "clock RINEX", "run folder", "CGGTTS"
POSITIONS = "positions"
"""A run's, which have the count of satellites."""
KINDS = (CLOCK_RINEX, RUN, CGGTTS)
"""In order of preference, for a folder that holds several."""
_MARKS = {
    CGGTTS: reader.MARK,
    CLOCK_RINEX: station_clocks.MARK,
    RUN: re.compile(r"\A\W*time_gps\W+offset_s"),
    POSITIONS: re.compile(r"\A\W*time_gps\W+x_m"),
}
_USUAL_NAME = re.compile(r"(?i)(\d\d\.\d{3}|\.clk|clock_[\d_]+\.csv)(\.gz)?$")
_START_BYTES = 8192
_TRACKS_FOLDER = "cggtts"
_MOST_NAMED = 3


@dataclass
class Side:
    letter: str
    source: str
    warnings: list[str]
    """Shared by both sides."""
    files: dict[str, list[str]] = field(default_factory=dict)
    """By kind."""
    kind: str = ""
    """That which the link uses."""
    name: str = ""
    """Of its laboratory or station."""
    facts: dict[str, Any] = field(default_factory=dict)
    """For the summary."""

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.letter}: {text}")

    def fail(self, text: str) -> RtprocError:
        return RtprocError(f"{self.letter} ({self.source}) {text}")

    def text_of(self, path: str) -> str:
        """Unpacked, with a character for each byte, and plain line ends."""
        whole = WholeText("text", "split it")
        complaints: list[str] = []
        try:
            with bundles.open_file(path) as file:
                for piece in bundles.decompressed(file, complaints):
                    whole.add(piece)
        except OSError as error:
            raise _unreadable(path, error) from None
        for complaint in complaints:
            self.warn(f"{path}: {complaint}")
        return _decoded(whole.take())


def find_side(letter: str, source: str, warnings: list[str]) -> Side:
    """`source` is a file, an archive, a folder, or a pattern for any of these."""
    side, path = Side(letter, source, warnings), str(user_path(source))
    paths = [path]
    if glob.has_magic(path) and not os.path.exists(path):  # noqa: PTH110
        paths = sorted(glob.glob(path))  # noqa: PTH207
        if not paths:
            raise side.fail("matches no file; check the pattern.")
    others = [name for each in paths for name in _sort_files(side, each)]
    if not side.files.keys() & KINDS:
        raise side.fail(
            "has no CGGTTS, clock RINEX or clock_*.csv; make them with `rtproc time cggtts`, "
            "`rtproc time clock` or `rtproc run`."
        )
    if others:
        side.warn(f"Left out, as neither CGGTTS nor clocks: {some(others)}.")
    return side


def some(names: list[Any]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return ", ".join(map(str, names[:_MOST_NAMED])) + more


def _sort_files(side: Side, path: str) -> list[str]:
    """Returns the path if it is a file of another kind. A folder is expected to hold others."""
    tracks = os.path.join(path, _TRACKS_FOLDER)  # noqa: PTH118
    folders = [tracks] * bool(glob.glob(f"{glob.escape(tracks)}/*"))  # noqa: PTH207
    for listing in map(bundles.list_files, [path, *folders]):
        for name, text in listing.remarks:
            side.warn(f"{name} is left out. {text}")
        for name in listing.files:
            if kind := _kind_of(name):
                side.files.setdefault(kind, []).append(name)
            elif name == path:
                return [path]
            elif _USUAL_NAME.search(name):
                side.warn(f"{name} lacks the header that its name promises, and is left out.")
    return []


def _kind_of(path: str) -> str:
    start = b""
    try:
        with bundles.open_file(path) as file:
            for piece in bundles.decompressed(file):
                if len(start := start + piece) >= _START_BYTES:
                    break
    except OSError as error:
        raise _unreadable(path, error) from None
    except RtprocError as error:
        raise RtprocError(f"{path}: {error}") from None
    text = _decoded(start[:_START_BYTES])
    return next((kind for kind, mark in _MARKS.items() if mark.search(text)), "")


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).replace("\N{NO-BREAK SPACE}".encode(), b" ")
    return re.sub(r"\r+\n?", "\n", decode_text(data))


def _unreadable(path: str, error: OSError) -> RtprocError:
    return RtprocError(f"Cannot read {path} ({reason(error)}); check its name and permissions.")
