"""In which order a run folder's files were written, and how long ago at the least.

Neither of the dates at hand can be trusted with that. A file's name has the receiver's date, and
its time of change has that of a computer which may have started in 1970. So the ages are counted
on the monotonic clock while a run goes on, and are kept in the folder for the next run.
"""

import time
from collections.abc import Collection, Iterable
from pathlib import Path

import msgspec

from rtproc.gnss.errors import RtprocError
from rtproc.streams.documents import read_text, replace_file

NAME = "retention.json"
FORMAT_VERSION = 1
_LARGEST_MIB = 64
_SAVE_INTERVAL_S = 3600.0


class _Saved(msgspec.Struct):
    format_version: int
    ages_s: dict[str, int] = {}
    """By set of files, the oldest first."""


class FileAges:
    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        self._written_s: dict[str, float] | None = None
        """By set of files, the oldest first: when it was last open, on the monotonic clock."""
        self._saved_keys: list[str] = []
        self._saved_s = time.monotonic()

    def update(self, keys: Iterable[str], open_keys: Collection[str]) -> dict[str, float]:
        """The ages in seconds, the oldest first.

        `keys` name all that the folder holds. Those that are new here keep their given order.
        """
        now_s, present = time.monotonic(), dict.fromkeys(keys)
        known = self._load() if self._written_s is None else self._written_s
        written_s = {
            key: at_s for key, at_s in known.items() if key in present and key not in open_keys
        }
        for key in sorted(present, key=lambda key: key in open_keys):
            written_s.setdefault(key, now_s)
        self._written_s = written_s
        return {key: now_s - at_s for key, at_s in written_s.items()}

    def save(self, *, is_last: bool) -> None:
        """Seldom, to spare a flash card. A kill then only makes the files seem younger."""
        now_s, written_s = time.monotonic(), self._written_s or {}
        is_due = is_last or now_s > self._saved_s + _SAVE_INTERVAL_S
        if written_s and (is_due or list(written_s) != self._saved_keys):
            ages_s = {key: int(now_s - at_s) for key, at_s in written_s.items()}
            replace_file(self._path, msgspec.json.encode(_Saved(FORMAT_VERSION, ages_s)) + b"\n")
            self._saved_keys, self._saved_s = list(written_s), now_s

    def _load(self) -> dict[str, float]:
        """Without a readable file, the count starts at zero, which deletes nothing early."""
        try:
            saved = msgspec.json.decode(read_text(self._path, _LARGEST_MIB, NAME), type=_Saved)
        except (RtprocError, msgspec.DecodeError, RecursionError):
            return {}
        ages_s = saved.ages_s if saved.format_version <= FORMAT_VERSION else {}
        return {key: time.monotonic() - min(max(age_s, 0), 10**10) for key, age_s in ages_s.items()}
