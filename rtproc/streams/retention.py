"""Compresses and deletes a run folder's finished data files, and touches no others."""

import contextlib
import gzip
import os
import shutil
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from rtproc.gnss.time import to_datetime
from rtproc.streams.data_files import OUR_NAME


def our_files(folder: Path) -> list[tuple[str, Path]]:
    """With their time stamps, oldest first."""
    with contextlib.suppress(OSError):
        named = ((OUR_NAME.fullmatch(path.name), path) for path in folder.iterdir())
        return sorted((match[1], path) for match, path in named if match and not path.is_symlink())
    return []


@dataclass(frozen=True)
class Retention:
    compress: bool = False
    days: float | None = None
    megabytes: float | None = None

    def __bool__(self) -> bool:
        return self.compress or self.days is not None or self.megabytes is not None

    def apply(self, files: list[tuple[str, Path]], busy: set[Path], expiry_ns: int) -> None:
        """Ages count back from `expiry_ns`, in the data's time. Deleting goes first, for room."""
        oldest = ""
        if self.days is not None and expiry_ns > 0:
            oldest = f"{to_datetime(expiry_ns) - timedelta(days=self.days):%Y%m%d_%H%M%S}"
        sizes = {path: _size(path) for _, path in files}
        excess = sum(sizes.values()) - (self.megabytes or float("inf")) * 1e6
        finished = []
        for stamp, path in files:
            if path not in busy and (stamp < oldest or excess > 0):
                with contextlib.suppress(OSError):
                    path.unlink()
                    excess -= sizes[path]
            elif path not in busy and self.compress and path.suffix != ".gz":
                finished.append(path)
        for path in finished:
            _compress(path)


def _size(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.stat().st_size
    return 0


def _compress(path: Path) -> None:
    """The original goes only once its copy is safe. Without room, it is tried again later."""
    draft = path.with_name(f".{path.name}.gz.tmp")
    with contextlib.suppress(OSError):
        try:
            with path.open("rb") as source, draft.open("wb") as file:
                with gzip.GzipFile(path.name, "wb", 6, file) as packed:
                    shutil.copyfileobj(source, packed)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(f"{path}.gz")
            path.unlink()
        finally:
            draft.unlink(missing_ok=True)
