"""Keeps two processes from writing into one run folder."""

import contextlib
import errno
import os
import sys
import threading
from pathlib import Path

from rtproc.gnss.errors import RtprocError


class FolderInUseError(RtprocError):
    """Another process writes there."""


class FolderLock:
    """The system locks the folder itself, so a killed process leaves nothing behind."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None
        self._guard = threading.Lock()

    def take(self) -> None:
        """Makes the folder if need be, also after it has been removed. Raises OSError."""
        with self._guard:
            if self._descriptor is None or not is_still_at(self._path, self._descriptor):
                self.release()
                self._path.mkdir(parents=True, exist_ok=True)
                self._descriptor = _lock(self._path)
            if not os.access(self._path, os.W_OK | os.X_OK):
                raise OSError(
                    errno.EROFS if _is_mounted_read_only(self._path) else errno.EACCES, ""
                )

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def __del__(self) -> None:
        self.release()


def refuse_if_in_use(path: Path) -> None:
    """For jobs that would replace the summary of a run in progress."""
    with contextlib.suppress(OSError):
        if (descriptor := _lock(path, shared=True)) is not None:
            os.close(descriptor)


def is_still_at(path: Path, descriptor: int) -> bool:
    """Whether the name still leads to what is open. Writes to a removed file succeed, unseen."""
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except (FileNotFoundError, NotADirectoryError):
        return False


def _is_mounted_read_only(path: Path) -> bool:
    return sys.platform != "win32" and bool(os.statvfs(path).f_flag & os.ST_RDONLY)


def _lock(path: Path, *, shared: bool = False) -> int | None:
    if sys.platform == "win32":  # It has no such lock, but lets nobody remove an open file.
        return None
    import fcntl

    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise FolderInUseError(
            f"Another rtproc is writing in {path}; stop it, or give another --out."
        ) from None
    except OSError:  # Some network file systems cannot lock a folder.
        pass
    return descriptor
