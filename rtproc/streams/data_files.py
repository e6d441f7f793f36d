"""The run folder's data files: their names, and appending that leaves whole rows only."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path

from rtproc.gnss.time import to_datetime
from rtproc.streams.documents import append_whole

ENDINGS = {
    "positions": ".csv",
    "clock": ".csv",
    "tec": ".csv",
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
    + r")(\d{8}_\d{6})_\d+.*"
)
_BUFFER_BYTES = 2**18


def fresh_paths(folder: Path, time_ns: int, kinds: Iterable[str]) -> dict[str, Path]:
    """Their names sort by time, and are never those of earlier files."""
    for count in itertools.count(1):
        stamp = f"{to_datetime(time_ns):%Y%m%d_%H%M%S}_{count:03d}"
        paths = {kind: folder / f"{kind}_{stamp}{ENDINGS[kind]}" for kind in kinds}
        if not any(path.exists() or Path(f"{path}.gz").exists() for path in paths.values()):
            break
    return paths


class DataFile:
    """It is created at the first flush. A flush is one write, so a kill cuts no row."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._pending = bytearray()

    def write(self, data: bytes) -> None:
        self._pending += data
        if len(self._pending) > _BUFFER_BYTES:
            self.flush()

    def replace_start(self, data: bytes) -> None:
        if self._descriptor is None:
            self._pending[: len(data)] = data
        else:
            os.lseek(self._descriptor, 0, os.SEEK_SET)
            os.write(self._descriptor, data)
            os.lseek(self._descriptor, 0, os.SEEK_END)

    def flush(self) -> None:
        data, self._pending = self._pending, bytearray()
        if self._descriptor is not None:
            if data:
                append_whole(self._descriptor, data)
            return
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        descriptor = os.open(self.path, flags, 0o666)
        try:
            append_whole(descriptor, data)
        except OSError:
            os.close(descriptor)
            self.path.unlink()
            raise
        self._descriptor = descriptor

    def close(self) -> None:
        """What has not been flushed is given up."""
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(self._descriptor)
