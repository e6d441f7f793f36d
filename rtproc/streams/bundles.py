"""Folders, zip files and tar files, each of which stands for the files in it.

A file in an archive goes by the archive's path and its own, as in `day.zip/obs.rnx`. Sources are
read side by side and some twice, so an archive is unpacked once, into a temporary file without a
name, of which not even a killed process leaves anything behind.
"""

import functools
import io
import itertools
import lzma
import os
import tarfile
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from rtproc.formats import wrappings
from rtproc.gnss.errors import RtprocError
from rtproc.streams.links import reason

MOST_MEMBERS = 10_000
_PIECE_BYTES = 2**18
_TAR_MARK = slice(257, 262)
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, ValueError)


class Remark(NamedTuple):
    """On something in a folder or an archive that is not read, or not all of it."""

    name: str
    reason: str


@dataclass
class Listing:
    files: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    """Inside a folder. They are not searched, since results are often kept there."""


def list_files(path: str) -> Listing:
    """The files that a path stands for. An ordinary file, or one that is absent, is itself."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises where it may not look.
        return _list_folder(Path(path))
    if (archive := _archive_at(Path(path))) is None:
        return Listing([path])
    if not archive.members:
        causes = "".join(f" {each.name}: {each.reason}" for each in archive.remarks[:1])
        raise RtprocError(f"{path} holds no file that can be read.{causes}")
    return Listing(
        [f"{path}/{name}" for name in sorted(archive.members)],
        [Remark(f"{path}/{name}".removesuffix("/"), text) for name, text in archive.remarks],
    )


def open_file(path: str) -> IO[bytes]:
    """A file on the disk or in an archive, as it is stored. Raises OSError."""
    try:
        return Path(path).open("rb", buffering=0)
    except NotADirectoryError:
        if (member := find_member(path)) is None:
            raise
        return member.open()


def find_member(path: str) -> "Member | None":
    for parent in Path(path).parents:
        if archive := _archive_at(parent):
            return archive.members.get(Path(path).relative_to(parent).as_posix())
    return None


def decompressed(file: IO[bytes], complaints: list[str] | None = None) -> Iterator[bytes]:
    """Its pieces without any compression. What is wrong with that is added to `complaints`."""
    pieces: Iterator[bytes] = iter(functools.partial(file.read, _PIECE_BYTES), b"")
    layers = []
    for _ in range(wrappings.MAXIMUM_DEPTH):
        first = next(pieces, b"")
        pieces = itertools.chain([first], pieces)
        if (layer := wrappings.compression_of(first)) is None:
            break
        layers.append(layer)
        pieces = itertools.chain.from_iterable(map(layer.unwrap, pieces))
    yield from pieces
    if complaints is not None:
        complaints += [
            f"The {each.name} data {each.complaint}" for each in layers if each.complaint
        ]


def _list_folder(folder: Path) -> Listing:
    listing = Listing()
    try:
        paths = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    except OSError as error:
        raise RtprocError(
            f"Cannot read {folder} ({reason(error)}); check its permissions."
        ) from None
    for path in paths:
        try:
            if os.path.isdir(path):  # noqa: PTH112
                listing.folders.append(str(path))
                continue
            if not os.path.isfile(path):  # noqa: PTH113
                raise RtprocError("It is no ordinary file, or a link that leads nowhere.")
            inside = list_files(str(path))
        except RtprocError as error:
            listing.remarks.append(Remark(str(path), str(error).removeprefix(f"{path}: ")))
        else:
            listing.files += inside.files
            listing.remarks += inside.remarks
    if not listing.files:
        causes = "".join(f" {each.name}: {each.reason}" for each in listing.remarks[:1])
        causes += " Folders inside it are not searched; name them." * bool(listing.folders)
        raise RtprocError(f"The folder {folder} holds no file that can be read.{causes}")
    return listing


class _Spool:
    """All that this process has unpacked."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the process.
        self._guard = threading.RLock()

    def append(self, pieces: Iterable[bytes]) -> "Member":
        with self._guard:
            start = end = self._file.seek(0, os.SEEK_END)
            for piece in pieces:  # Their source may be a member too, which moves the position.
                self._file.seek(end)
                end += self._file.write(piece)
        return Member(self, start, end - start)

    def read(self, start: int, size: int) -> bytes:
        with self._guard:
            self._file.seek(start)
            return self._file.read(size)


class Member(NamedTuple):
    spool: _Spool
    start: int
    size: int

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_MemberFile(self))


class _MemberFile(io.RawIOBase):
    def __init__(self, member: Member) -> None:
        self._member, self._position = member, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._member.size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        size = max(min(len(buffer), self._member.size - self._position), 0)
        buffer[:size] = self._member.spool.read(self._member.start + self._position, size)
        self._position += size
        return size


class _Stream(io.RawIOBase):
    """Pieces as a file that can only be read through."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest and (piece := next(self._pieces, None)) is not None:
            self._rest = memoryview(piece)
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


@functools.cache
def _spool() -> _Spool:
    return _Spool()


def _kind_of(file: IO[bytes]) -> str:
    """`zip`, `tar`, or nothing."""
    start = file.read(4)
    file.seek(0)
    if start in (b"PK\x03\x04", b"PK\x05\x06"):
        return "zip"
    is_tar = next(decompressed(file), b"")[_TAR_MARK] == b"ustar"
    file.seek(0)
    return "tar" if is_tar else ""


class _Archive:
    """The limit on expansion holds for all of it together, with what is packed inside it."""

    def __init__(self, size_bytes: int) -> None:
        self.members: dict[str, Member] = {}
        self.remarks: list[Remark] = []
        self._most_bytes = wrappings.most_unpacked_bytes(size_bytes)
        self._unpacked_bytes = self._entries = 0

    def unpack(self, file: IO[bytes], kind: str, prefix: str = "", depth: int = 1) -> None:
        if depth > wrappings.MAXIMUM_DEPTH:
            raise RtprocError(wrappings.TOO_DEEP)
        try:
            for name, pieces in (self._zip_files if kind == "zip" else self._tar_files)(
                file, prefix
            ):
                self._add(name, pieces, depth)
        except _DAMAGE:
            text = "It is cut short or damaged; get it again for what is missing."
            self.remarks.append(Remark(prefix.removesuffix("/"), text))

    def _zip_files(self, file: IO[bytes], prefix: str) -> Iterator[tuple[str, Iterator[bytes]]]:
        with zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                if not (name := self._name(prefix, entry.filename, not entry.is_dir())):
                    continue
                try:
                    content = archive.open(entry)
                except (RuntimeError, *_DAMAGE):
                    text = "It is encrypted, damaged or packed by an unusual method."
                    self.remarks.append(Remark(name, text))
                    continue
                yield name, self._counted(self._pieces(name, content))

    def _tar_files(self, file: IO[bytes], prefix: str) -> Iterator[tuple[str, Iterator[bytes]]]:
        complaints: list[str] = []
        stream = io.BufferedReader(_Stream(self._counted(decompressed(file, complaints))))
        with tarfile.open(fileobj=stream, mode="r|", errors="replace") as archive:
            for entry in archive:
                name = self._name(
                    prefix, entry.name, entry.isfile() or entry.islnk() or entry.issym()
                )
                if name and not entry.isfile():
                    self.remarks.append(Remark(name, "It is a link."))
                elif name and (content := archive.extractfile(entry)):
                    pieces = self._pieces(name, content)
                    yield name, self._counted(pieces) if entry.issparse() else pieces
        while stream.read(_PIECE_BYTES):  # The compression's checksum comes last.
            pass
        if complaints:
            raise EOFError

    def _name(self, prefix: str, stored: str, is_file: bool) -> str:
        """One that no other member has. Empty for a folder, and for a hidden file."""
        self._entries += 1
        if self._entries > MOST_MEMBERS:
            raise RtprocError(f"It holds over {MOST_MEMBERS} files; unpack it, and name fewer.")
        parts = [
            each for each in PurePosixPath(stored.replace("\\", "/")).parts if each.strip("./")
        ]
        if not (is_file and parts) or parts[-1].startswith(".") or "__MACOSX" in parts:
            return ""
        name = prefix + "/".join(parts).replace("\0", "")
        return f"{name} ({self._entries})" if name in self.members else name

    def _pieces(self, name: str, content: IO[bytes]) -> Iterator[bytes]:
        try:
            yield from iter(functools.partial(content.read, _PIECE_BYTES), b"")
        except (OSError, *_DAMAGE):
            self.remarks.append(Remark(name, "It is cut short or damaged."))

    def _add(self, name: str, pieces: Iterator[bytes], depth: int) -> None:
        member = _spool().append(pieces)
        if self.remarks and self.remarks[-1].name == name:
            return  # A wrong checksum does not tell which part can be trusted.
        if kind := _kind_of(member.open()):
            self.unpack(member.open(), kind, f"{name}/", depth + 1)
            return
        if wrappings.compression_of(member.open().read(16)):
            for _ in self._counted(decompressed(member.open())):
                pass
        self.members[name] = member

    def _counted(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            self._unpacked_bytes += len(piece)
            if self._unpacked_bytes > self._most_bytes:
                raise RtprocError(wrappings.TOO_LARGE)
            yield piece


_ARCHIVES: dict[tuple[int, ...], _Archive] = {}
"""By the identity and version of the file."""


def _archive_at(path: Path) -> _Archive | None:
    """None for anything else. A file that cannot be read is left to its reader to complain of."""
    try:
        if not path.is_file():
            return None
        status = path.stat()
        file = path.open("rb")
    except OSError:
        return None
    key = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)
    try:
        with file:
            if key not in _ARCHIVES and (kind := _kind_of(file)):
                archive = _Archive(status.st_size)
                archive.unpack(file, kind)
                _ARCHIVES[key] = archive
    except RtprocError as error:
        raise RtprocError(f"{path}: {error}") from None
    except OSError as error:
        raise RtprocError(
            f"{path}: Cannot unpack it ({reason(error)}); check it, and the room in TMPDIR."
        ) from None
    return _ARCHIVES.get(key)
