"""Small files that are read whole, and replaced in one step."""

import codecs
import contextlib
import os
import re
from pathlib import Path

from rtproc.gnss.errors import RtprocError


def read_text(path: Path, largest_mib: int, option: str) -> str:
    """UTF-8 or UTF-16, with any line ends. `option` is the one that named the file."""
    try:
        with path.open("rb") as file:
            data = file.read((largest_mib << 20) + 1)
    except OSError as error:
        raise RtprocError(f"Cannot read {path} ({error.strerror}); check {option}.") from None
    if len(data) > largest_mib << 20:
        raise RtprocError(f"{path} is over {largest_mib} MiB, too large for {option}.")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r\n?", "\n", data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeError:
        raise RtprocError(f"{path} is not UTF-8 text; check {option}, or save it so.") from None


def replace_file(path: Path, data: bytes) -> None:
    """Whenever power fails, the file is whole: the old one or the new."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".rtproc.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise RtprocError(
            f"Cannot write {path} ({error.strerror}); check the place and its free space."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
