"""Small files that are read whole, and replaced in one step."""

import codecs
import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from rtproc.gnss.errors import ConfigurationError, RtprocError

_UTF_16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_COMMENT = re.compile(rb"""(?m)^((?:[^#"'\r\n]|"(?:[^"\\\r\n]|\\.)*+"|'[^'\r\n]*+')*+)#[^\r\n]*""")


def user_path(text: str | os.PathLike[str]) -> Path:
    """With the home folder in place of a leading `~`."""
    try:
        return Path(text).expanduser()
    except RuntimeError:
        raise ConfigurationError(
            f"{os.fspath(text)} names a home folder that does not exist; give the whole path."
        ) from None


def read_text(path: Path, largest_mib: int, option: str, *, old_comments: bool = False) -> str:
    """UTF-8 or UTF-16, with any line ends. `option` is the one that named the file.

    With `old_comments`, what follows a # may be in any code page, since it does not count.
    """
    try:
        with path.open("rb") as file:
            data = file.read((largest_mib << 20) + 1)
    except OSError as error:
        raise RtprocError(f"Cannot read {path} ({error.strerror}); check {option}.") from None
    if len(data) > largest_mib << 20:
        raise RtprocError(f"{path} is over {largest_mib} MiB, too large for {option}.")
    if old_comments and not data.startswith(_UTF_16_MARKS):
        try:
            data.decode()
        except UnicodeError:
            data = _COMMENT.sub(lambda match: match[1], data)
    try:
        return decode_document(data)
    except UnicodeError:
        raise RtprocError(f"{path} is not UTF-8 text; check {option}, or save it so.") from None


def decode_document(data: bytes) -> str:
    """Raises UnicodeError."""
    text = data.decode("utf-16" if data.startswith(_UTF_16_MARKS) else "utf-8-sig")
    return re.sub(r"\r\n?", "\n", text)


@contextlib.contextmanager
def replacement(path: Path, tag: str = "") -> Iterator[BinaryIO]:
    """What is written gets the name only once it is whole, and safe on the disk.

    `tag` goes into the draft's name, where several processes may write the same file.
    """
    draft = path.with_name(f".{path.name}{tag}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def replace_file(path: Path, data: bytes) -> None:
    """Whenever power fails, the file is whole: the old one or the new."""
    try:
        with replacement(Path(os.path.realpath(path)), f".{os.getpid()}") as file:
            file.write(data)
    except OSError as error:
        raise RtprocError(
            f"Cannot write {path} ({error.strerror}); check the place and its free space."
        ) from None


def append_whole(descriptor: int, data: bytes | bytearray) -> None:
    """If the disk fills, no part of it stays in the file."""
    written = 0
    try:
        while written < len(data):
            written += os.write(descriptor, memoryview(data)[written:])
    except OSError:
        with contextlib.suppress(OSError):  # A pipe cannot take it back.
            os.ftruncate(descriptor, os.lseek(descriptor, -written, os.SEEK_END))
        raise


def sync_names(folder: Path) -> None:
    """Or a power cut could keep the removal of an original, and lose the name of its copy."""
    with contextlib.suppress(OSError):  # Not every system can.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
