"""The cycle's own folder inside the product folder: lock, state, downloads and staging."""

import contextlib
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import DAY_NS, iso_text
from rtproc.streams.documents import replace_file
from rtproc.streams.hourly.names import files_under
from rtproc.streams.links import reason

FORMAT_VERSION = 1
LOCK_PATIENCE_S = 5.0
"""Longer than the child of a killed cycle can last."""
FIRST_RETRY_S = 900.0
_REMEMBERED_WINDOWS = 1500


class Failure(msgspec.Struct):
    window: str
    attempts: int
    retry_unix_s: float
    reason: str


class State(msgspec.Struct):
    format_version: int
    published: list[str] = []
    """Windows, by their ends."""
    failure: Failure | None = None


class _Versioned(msgspec.Struct):
    format_version: int


def window_text(end_ns: int) -> str:
    return iso_text(end_ns)[:16]


class Workplace:
    def __init__(self, out: Path) -> None:
        self.out, self._folder = out, out / ".cycle"
        self.downloads, self.input, self.staging = (
            self._folder / name for name in ("downloads", "input", "staging")
        )
        self.log, self._state_path = self._folder / "estimate.log", self._folder / "state.json"
        self.state, self.lock = State(FORMAT_VERSION), -1

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._writing():
            for folder in (self.downloads, self.input, self.staging):
                folder.mkdir(parents=True, exist_ok=True)
            self.lock = os.open(self._folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            with self._writing():
                self._take_lock()
                for folder in (self._folder, self.downloads, self.staging):
                    _remove(folder.glob(".*.tmp"))
            yield
        finally:
            os.close(self.lock)

    def _take_lock(self) -> None:
        import fcntl

        limit_s = time.monotonic() + LOCK_PATIENCE_S
        while time.monotonic() < limit_s:
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(self.lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            time.sleep(0.05)
        raise RtprocError(f"Another cycle works in {self.out}; stop it, or choose another --out.")

    def load_state(self) -> bool:
        """False if it was damaged. The products themselves then tell what is done."""
        try:
            data = self._state_path.read_bytes()
            if msgspec.json.decode(data, type=_Versioned).format_version > FORMAT_VERSION:
                raise RtprocError(f"{self._state_path} is of a later release; upgrade rtproc.")
            self.state = msgspec.json.decode(data, type=State)
        except (OSError, msgspec.DecodeError, UnicodeError, RecursionError) as error:
            return isinstance(error, FileNotFoundError)
        return True

    def failure_of(self, end_ns: int) -> Failure | None:
        failure = self.state.failure
        return failure if failure and failure.window == window_text(end_ns) else None

    def note_failure(self, end_ns: int, cause: str) -> None:
        """Each pause is twice the one before."""
        earlier = self.failure_of(end_ns)
        attempts = earlier.attempts + 1 if earlier else 1
        retry_s = time.time() + FIRST_RETRY_S * 2 ** min(max(attempts - 1, 0), 4)
        cause = cause.encode(errors="replace").decode()
        self.state.failure = Failure(window_text(end_ns), attempts, retry_s, cause)
        self._save()

    def note_success(self, end_ns: int) -> None:
        self.state.published = [*self.state.published, window_text(end_ns)][-_REMEMBERED_WINDOWS:]
        self.state.failure = None
        self._save()

    def _save(self) -> None:
        with contextlib.suppress(RtprocError):  # On a full disk the pauses still hold in memory.
            replace_file(self._state_path, msgspec.json.format(msgspec.json.encode(self.state)))

    def stage(self, files: Iterable[Path]) -> None:
        """Link the input, and clear earlier results. Folders stay: they hold finished stations."""
        with self._writing():
            for folder in (self.downloads, self.input, self.staging):
                folder.mkdir(parents=True, exist_ok=True)
            for path in [*self.input.iterdir(), *self.staging.iterdir()]:
                if not path.is_dir():
                    path.unlink()
            for path in files:
                try:
                    (self.input / path.name).symlink_to(path.absolute())
                except OSError:  # Some file systems have no links.
                    shutil.copyfile(path, self.input / path.name)

    def prune_downloads(self, start_ns: int) -> None:
        found = files_under(self.downloads)
        _remove(path for name, path in found if name.end_ns < start_ns - DAY_NS // 4)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RtprocError(
                f"Cannot write in {self._folder} ({reason(error)}); check --out and its free space."
            ) from None


def _remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        with contextlib.suppress(OSError):
            path.unlink()
