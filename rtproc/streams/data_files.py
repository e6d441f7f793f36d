"""The run folder's data files: their names, and appending that leaves whole rows only."""

import contextlib
import errno
import itertools
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from rtproc.formats.rinex.long_names import LongName
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import to_datetime
from rtproc.streams.documents import append_whole
from rtproc.streams.folder_lock import is_still_at
from rtproc.streams.links import reason

ARCHIVE_FOLDER = "archive"
ENDINGS = {
    "positions": ".csv",
    "clock": ".csv",
    "tec": ".csv",
    "troposphere": ".csv",
    "sinex_tro": ".tro",
    "pulses": ".csv",
    "events": ".jsonl",
    "observations": "_MO.rnx",
    "recording": ".raw",
}
OUR_NAME = re.compile(
    "(?:"
    + "|".join(
        rf"{kind}_(?=\d{{8}}_\d{{6}}_\d+{re.escape(ending)}(?:\.gz)?$)"
        for kind, ending in ENDINGS.items()
    )
    + r")(\d{8}_\d{6})_(\d+).*"
)


def fresh_paths(folder: Path, time_ns: int, kinds: Iterable[str]) -> dict[str, Path]:
    """Their names sort by time, and are never those of earlier files."""
    for count in itertools.count(1):
        stamp = f"{to_datetime(time_ns):%Y%m%d_%H%M%S}_{count:03d}"
        paths = {kind: folder / f"{kind}_{stamp}{ENDINGS[kind]}" for kind in kinds}
        if not any(path.exists() or Path(f"{path}.gz").exists() for path in paths.values()):
            break
    return paths


def archive_files(folder: Path) -> list[tuple[LongName, Path]]:
    """Those with RINEX's long names, by the time in their names."""
    with contextlib.suppress(OSError):
        named = ((LongName.of(path.name), path) for path in folder.iterdir())
        found = [(name, path) for name, path in named if name and not path.is_symlink()]
        return sorted(found, key=lambda each: each[0].start_ns)
    return []


def write_failure(folder: Path, error: OSError) -> RtprocError:
    return RtprocError(
        f"Cannot write in {folder} ({reason(error)}); check --out and the free space."
    )


def lacks_room(error: OSError) -> bool:
    """After such a failure the open files are sound, and new ones would fare no better."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


class DataFile:
    """It is created at the first flush. A flush is one write, so a kill cuts no row."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._pending: list[bytes] = []
        self._new_start = b""
        self._size = 0
        self._kept_size: int | None = None
        """To which `take_back` returns. None for no file at all."""

    @property
    def exists(self) -> bool:
        return self._kept_size is not None

    def write(self, data: bytes) -> None:
        self._pending.append(data)

    def replace_start(self, data: bytes) -> None:
        if self._descriptor is None:
            self._pending = [data, b"".join(self._pending)[len(data) :]]
        else:
            self._new_start = data

    def flush(self) -> None:
        """Follow it with `keep`, or on any failure with `take_back`."""
        if self._descriptor is None:
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self.path, flags, 0o666)
        elif not is_still_at(self.path, self._descriptor):
            raise OSError(f"{self.path.name} has been moved or removed")
        if self._new_start:
            os.lseek(self._descriptor, 0, os.SEEK_SET)
            try:
                rest = memoryview(self._new_start)
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]
            finally:
                os.lseek(self._descriptor, 0, os.SEEK_END)
            self._new_start = b""
        data, self._pending = b"".join(self._pending), []
        append_whole(self._descriptor, data)
        self._size += len(data)

    def keep(self) -> None:
        self._kept_size = self._size

    def take_back(self) -> None:
        """Undo all since the last `keep`, so that it can be written again without repeats."""
        self._pending = []
        if self._descriptor is None:
            return
        with contextlib.suppress(OSError):
            if self._kept_size is None:
                self.close()
                self.path.unlink()
            elif self._size != self._kept_size:
                os.ftruncate(self._descriptor, os.lseek(self._descriptor, self._kept_size, 0))
        self._size = self._kept_size or 0

    def close(self) -> None:
        """What has not been flushed is given up."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)


def flush_together(files: Collection[DataFile]) -> None:
    """All of them take what was written to them, or none does. Raises OSError."""
    try:
        for file in files:
            file.flush()
    except OSError:
        for file in files:
            file.take_back()
        raise
    for file in files:
        file.keep()
