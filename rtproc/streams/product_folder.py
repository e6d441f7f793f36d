"""Watches a folder for orbit and clock files, and reads them away from the live epochs."""

import asyncio
import contextlib
import re
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from rtproc.formats.dating import TimeHints
from rtproc.formats.products.packed import pack_series
from rtproc.formats.recording import LARGEST_PAYLOAD
from rtproc.formats.source import SourceDecoder
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.records import Event, warning
from rtproc.streams.addresses import File
from rtproc.streams.documents import user_path
from rtproc.streams.files import Recording
from rtproc.streams.links import reason
from rtproc.streams.tasks import in_own_thread

POLL_S = 1.0
_NEWEST_OF_A_KIND = 6
_NAME = re.compile(r"[^.].*\.(sp3|eph|clk)(_\d\ds)?(\.gz|\.z|\.bz2|\.xz)?", re.IGNORECASE)
_LONG_NAME = re.compile(r"\w{7}([A-Z]{3})_(\d{11})_")


def read_series(path: Path) -> SatelliteSeries:
    """Of an SP3 or clock file that is whole and undamaged."""
    file, decoder = Recording(File(str(path))), SourceDecoder(TimeHints())
    records = [record for _, found in file.decoded(decoder) for record in found]
    causes = [each.details.get("cause") for each in records if isinstance(each, Event)]
    if "cut_short" in causes or decoder.tally.damaged_messages:
        raise RtprocError("It is cut short or damaged.")
    for record in records:
        if isinstance(record, SatelliteSeries) and record.times_ns[0] > 0:
            return record
    raise RtprocError("It holds no orbits or clocks.")


class Version(NamedTuple):
    """Of a file. They sort by the time in a long name, or else by that of the last change."""

    stamp: str
    changed_ns: int
    size: int
    name: str


class ProductFolder:
    """The stations of a process share one, so that each file is read once."""

    def __init__(self, path: str) -> None:
        self.path = user_path(path)
        if not path or (self.path.exists() and not self.path.is_dir()):
            raise ConfigurationError(f"{path!r} is no folder; --products takes the one to watch.")
        self._read: dict[Version, bytes | str] = {}
        self._listed: set[Version] | None = None
        self._looked_s, self._lock = -POLL_S, asyncio.Lock()

    async def look(self, live: bool) -> dict[Version, bytes | str]:
        """Each file's packed content, or what is wrong with it. Live, only the newest count."""
        async with self._lock:
            if not live or time.monotonic() - self._looked_s > POLL_S / 2:
                self._read = await in_own_thread(lambda: self._look(live))
                self._looked_s = time.monotonic()
            return self._read

    def complaint(self, version: Version, cause: str) -> Event:
        text = f"{self.path / version.name} is not used. {cause} The run goes on without it."
        return warning(0, "product_unusable", text.encode(errors="replace").decode())

    def _look(self, live: bool) -> dict[Version, bytes | str]:
        try:
            listed = sorted(self._versions())
        except OSError as error:
            return {Version("", 0, 0, ""): f"The folder cannot be read ({reason(error)})."}
        # What has changed since the last look may still be growing.
        settled = [each for each in listed if self._listed is None or each in self._listed]
        self._listed = set(listed)
        orbits = [each for each in settled if ".clk" not in each.name.lower()]
        clocks = [each for each in settled if each not in orbits and not _is_early(each, orbits)]
        first = -_NEWEST_OF_A_KIND if live else 0
        chosen = sorted(clocks[first:] + orbits[first:])
        return {each: self._read.get(each) or self._packed(each.name) for each in chosen}

    def _versions(self) -> Iterator[Version]:
        for path in self.path.iterdir():
            with contextlib.suppress(OSError, ValueError, OverflowError):
                if _NAME.fullmatch(path.name) and path.is_file():
                    status, long_name = path.stat(), _LONG_NAME.match(path.name)
                    changed = datetime.fromtimestamp(status.st_mtime, UTC)
                    stamp = long_name[2] if long_name else f"{changed:%Y%j%H%M}"
                    yield Version(stamp, status.st_mtime_ns, status.st_size, path.name)

    def _packed(self, name: str) -> bytes | str:
        try:
            data = pack_series(name, read_series(self.path / name))
        except RtprocError as error:
            return str(error)
        return data if len(data) <= LARGEST_PAYLOAD else "It is too large; thin it to 30 s."


def _is_early(clocks: Version, orbits: list[Version]) -> bool:
    """An ultra-rapid product is complete only once its orbits are there."""
    match = _LONG_NAME.match(clocks.name)
    return bool(
        match and match[1] == "ULT" and not any(each.name.startswith(match[0]) for each in orbits)
    )
