"""An account of what a run folder has held, kept without the product's help."""

import contextlib
import gzip
import re
import zlib
from typing import NamedTuple

_DATA_FILE = re.compile(r"([a-z]+)_(\d{8}_\d{6}_\d+)(\.csv|\.jsonl|_MO\.rnx|\.raw)(\.gz)?")
_RINEX_EPOCH = re.compile(rb"^> \d{4} .{23} 0", re.MULTILINE)


class _Seen(NamedTuple):
    status: tuple[int, int]
    """The size on the disk and the time of change, by which it is known to be as it was."""
    length: int
    checksum: int
    written_ns: int


def _body(name, data):
    """A RINEX header is written again when a new signal appears."""
    return data.partition(b"END OF HEADER")[2] if name.endswith(".rnx") else data


class Ledger:
    """Each audit holds every file to what it had in the one before."""

    def __init__(self, folder):
        self._folder = folder
        self._present = {}
        self.times = {}
        """By clock file, the time of each row."""
        self.rinex_epochs = {}
        self.vanished = []
        self.file_count = self.largest_bytes = 0

    def audit(self):
        """Returns when the files that have gone were last written."""
        names = self._names()
        gone = [name for name in self._present if name not in names]
        gone = [name for name in gone if not self._exists(name)]  # It may just have been packed.
        gone_ns = [self._present.pop(name).written_ns for name in gone]
        self.vanished += gone
        for name in names:
            self._check(name)
        return gone_ns

    def weigh(self):
        with contextlib.suppress(FileNotFoundError):  # One has just been packed or deleted.
            sizes = [path.stat().st_size for path in self._folder.glob("[a-z]*_*_*")]
            self.largest_bytes = max(self.largest_bytes, sum(sizes))

    def oldest_ns(self):
        return min(seen.written_ns for seen in self._present.values())

    def forget_files(self):
        """The soak itself has removed them."""
        self._present.clear()

    def has_stored(self, time_text):
        for name in self._names():
            if name.startswith("clock") and self._check(name) and time_text in self.times[name]:
                return True
        return False

    def _names(self):
        paths = self._folder.glob("*_*_*")
        return {path.name.removesuffix(".gz") for path in paths if _DATA_FILE.fullmatch(path.name)}

    def _exists(self, name):
        return (self._folder / name).exists() or (self._folder / f"{name}.gz").exists()

    def _check(self, name):
        """False if the file has just gone, which the next audit will tell."""
        for path in (self._folder / name, self._folder / f"{name}.gz"):
            try:
                status = path.stat()
                before = self._present.get(name)
                if not before or before.status != (status.st_size, status.st_mtime_ns):
                    data = path.read_bytes()
                    self._take(
                        name, gzip.decompress(data) if path.suffix == ".gz" else data, status
                    )
                return True
            except FileNotFoundError:
                continue
        return False

    def _take(self, name, data, status):
        body = _body(name, data)
        if before := self._present.get(name):
            assert zlib.crc32(body[: before.length]) == before.checksum, f"{name} has changed"
        self.file_count += before is None
        self._present[name] = _Seen(
            (status.st_size, status.st_mtime_ns), len(body), zlib.crc32(body), status.st_mtime_ns
        )
        if name.startswith("clock"):
            self.times[name] = [line[:19] for line in data.decode().splitlines()[1:]]
        elif name.endswith(".rnx"):
            self.rinex_epochs[name] = len(_RINEX_EPOCH.findall(body))
