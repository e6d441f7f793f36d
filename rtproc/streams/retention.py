"""Compresses and deletes a run folder's finished data files, and touches no others."""

import contextlib
import gzip
import os
import shutil
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rtproc.formats.rinex.long_names import LongName
from rtproc.gnss.records import Event, warning
from rtproc.gnss.time import DAY_NS, to_datetime
from rtproc.streams.data_files import ARCHIVE_FOLDER, OUR_NAME, archive_files
from rtproc.streams.documents import sync_names
from rtproc.streams.file_ages import FileAges
from rtproc.streams.links import reason

_DAY_S = 86_400.0
_STARTED_UNIX_S, _STARTED_MONOTONIC_S = time.time(), time.monotonic()


def our_files(folder: Path) -> list[tuple[str, Path]]:
    """With the time stamps in their names, by which they are sorted."""
    with contextlib.suppress(OSError):
        named = ((OUR_NAME.fullmatch(path.name), path) for path in folder.iterdir())
        return sorted((match[1], path) for match, path in named if match and not path.is_symlink())
    return []


@dataclass(frozen=True)
class Retention:
    compress: bool = False
    days: float | None = None
    megabytes: float | None = None
    has_archive: bool = False
    """Whether the files of the RINEX archive count too."""

    @property
    def deletes(self) -> bool:
        return self.days is not None or self.megabytes is not None


class _Stored(NamedTuple):
    changed_unix_s: float
    stamp: str
    path: Path
    size_bytes: int


class Housekeeper:
    """The caller holds the folder's lock."""

    def __init__(self, folder: Path, rules: Retention, report: Callable[[Event], None]) -> None:
        self._folder, self._rules, self._report = folder, rules, report
        self._ages = FileAges(folder)
        self._has_warned = False

    def tidy(self, open_paths: Callable[[], Collection[Path]], expiry_ns: int) -> None:
        """Ages in the data's time count back from `expiry_ns`. Deleting goes first, for room."""
        if not (self._rules.deletes or self._rules.compress):
            return
        files = self._listing()
        busy = set(open_paths())  # Asked after the listing, so that no open file is missed.
        if self._rules.deletes:
            files = self._delete_old(files, busy, expiry_ns)
        for file in files if self._rules.compress else ():
            is_in_archive = file.path.parent != self._folder  # It compresses its own.
            if file.path not in busy and file.path.suffix != ".gz" and not is_in_archive:
                _compress(file.path)

    def save_ages(self, *, is_last: bool) -> None:
        self._ages.save(is_last=is_last)

    def _listing(self) -> list[_Stored]:
        files, named = [], our_files(self._folder)
        if self._rules.has_archive:
            archived = archive_files(self._folder / ARCHIVE_FOLDER)
            named += [(_stamp(name.start_ns), path) for name, path in archived]
        for stamp, path in named:
            with contextlib.suppress(OSError):
                status = path.stat()
                files.append(_Stored(status.st_mtime, stamp, path, status.st_size))
        return sorted(files)

    def _delete_old(self, files: list[_Stored], busy: set[Path], expiry_ns: int) -> list[_Stored]:
        """Returns those that are left."""
        rules, keys = self._rules, {file.path: _set_of(file.path) for file in files}
        ages_s = self._ages.update(keys.values(), set(map(_set_of, busy)))
        ranks = {key: rank for rank, key in enumerate(ages_s)}
        excess_bytes = sum(file.size_bytes for file in files) - (rules.megabytes or 1e30) * 1e6
        left = []
        for file in sorted(files, key=lambda file: ranks[keys[file.path]]):
            is_expired = self._is_expired(file, ages_s[keys[file.path]], expiry_ns)
            is_due = file.path not in busy and (is_expired or excess_bytes > 0)
            if is_due and self._delete(file, "keep_days" if is_expired else "keep_mb"):
                excess_bytes -= file.size_bytes
            else:
                left.append(file)
        return left

    def _is_expired(self, file: _Stored, counted_age_s: float, expiry_ns: int) -> bool:
        """By the age that was counted, or else by the receiver's date and the computer's alike."""
        if (days := self._rules.days) is None:
            return False
        if counted_age_s > days * _DAY_S:
            return True
        if expiry_ns <= 0 or _host_unix_s() - file.changed_unix_s <= days * _DAY_S:
            return False
        return file.stamp < _stamp(expiry_ns - round(days * DAY_NS))

    def _delete(self, file: _Stored, rule: str) -> bool:
        name = file.path.name
        try:
            file.path.unlink()
        except FileNotFoundError:
            return True
        except OSError as error:
            if not self._has_warned:
                text = (
                    f"Cannot delete {name} ({reason(error)}), so the folder may outgrow its limit."
                )
                self._report(warning(0, "cannot_delete", text))
            self._has_warned = True
            return False
        cause = f"it is older than --keep-days {self._rules.days or 0:g}"
        if rule == "keep_mb":
            cause = (
                f"it was written longest ago, and --keep-mb {self._rules.megabytes:g} is reached"
            )
        details = {"file": name, "bytes": file.size_bytes, "rule": rule}
        self._report(Event(0, "deleted", f"Deleted {name}: {cause}.", details))
        return True


def _set_of(path: Path) -> str:
    """The key that the files of one set share. A recording is a set of its own."""
    if name := LongName.of(path.name):
        return f"{ARCHIVE_FOLDER}_{_stamp(name.start_ns)}"
    match = OUR_NAME.fullmatch(path.name)
    assert match is not None
    return f"{'recording_' * path.name.startswith('recording')}{match[1]}_{match[2]}"


def _stamp(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y%m%d_%H%M%S}"


def _host_unix_s() -> float:
    """The computer's clock without its steps forward: it may be set from the same receiver."""
    return min(time.time(), _STARTED_UNIX_S + time.monotonic() - _STARTED_MONOTONIC_S)


def _compress(path: Path) -> None:
    """The original goes only once its copy is safe. Without room, it is tried again later."""
    draft = path.with_name(f".{path.name}.gz.tmp")
    with contextlib.suppress(OSError):
        try:
            with path.open("rb") as source, draft.open("wb") as file:
                status = os.fstat(source.fileno())
                with gzip.GzipFile(path.name, "wb", 6, file) as packed:
                    shutil.copyfileobj(source, packed)
                file.flush()
                os.fsync(file.fileno())
            os.utime(draft, ns=(status.st_atime_ns, status.st_mtime_ns))  # It keeps its age.
            draft.replace(f"{path}.gz")
            sync_names(path.parent)
            path.unlink()
        finally:
            draft.unlink(missing_ok=True)
