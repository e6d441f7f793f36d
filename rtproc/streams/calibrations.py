"""Calibration files on disk."""

import os
import re
from pathlib import Path

from rtproc.formats.calibration_file import decode_calibration
from rtproc.gnss.calibration import Calibration
from rtproc.gnss.errors import RtprocError
from rtproc.streams.documents import read_text, user_path

_LARGEST_MIB = 16


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Raises RtprocError if the file is missing, damaged or from a newer release."""
    text = read_text(user_path(path), _LARGEST_MIB, "--calibration")
    try:
        return decode_calibration(text)
    except RtprocError as error:
        raise RtprocError(f"{os.fspath(path)} {error}") from None


def is_json(path: Path) -> bool:
    """Whether a source is a calibration to combine, rather than data."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(64)
    except OSError:
        return False
    return bool(re.match(rb'[\xef\xbb\xbf\xfe\xff\s\0]*\{[\s\0]*"', start))
