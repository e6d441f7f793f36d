"""The checkpoint and the survey that a live run leaves for the next."""

import contextlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from rtproc.engine.intake import MARKER
from rtproc.formats import recording
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.recording import Entry
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event, warning
from rtproc.streams import file_ages
from rtproc.streams.data_files import OUR_NAME
from rtproc.streams.documents import replace_file
from rtproc.streams.links import reason

CHECKPOINT_NAME, SURVEY_NAME = "checkpoint.bin", "survey-in.json"
_SURVEY_VERSION = 1
_REPLACED_FILES = (CHECKPOINT_NAME, SURVEY_NAME, file_ages.NAME, "summary.json")


class _Survey(msgspec.Struct):
    format_version: int
    x_m: float
    y_m: float
    z_m: float


def remove_drafts(folder: Path) -> None:
    """Those that a kill has left. The caller holds the folder's lock."""
    with contextlib.suppress(OSError):
        for draft in folder.glob(".*.tmp"):
            name = draft.name[1:].removesuffix(".tmp")
            if name.startswith(_REPLACED_FILES) or OUR_NAME.fullmatch(name):
                draft.unlink()


def load_checkpoint(folder: Path) -> list[Entry | Event]:
    return _load(folder / CHECKPOINT_NAME, _checkpoint)


def save_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    replace_file(folder / CHECKPOINT_NAME, checkpoint.encode())


class SurveyFile:
    """A survey takes a day, so its result is written again if the file goes during a run."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / SURVEY_NAME
        self._text = self._stored_text = b""
        self._saving = threading.Lock()

    def load(self) -> list[Entry | Event]:
        return _load(self._path, self._read)

    def replace(self, facts: dict[str, Any]) -> None:
        """For the next `save`."""
        text = msgspec.json.encode({"format_version": _SURVEY_VERSION} | facts)
        self._text = msgspec.json.format(text) + b"\n"

    def save(self) -> None:
        with self._saving:
            text = self._text
            if text and (text != self._stored_text or not os.path.exists(self._path)):  # noqa: PTH110
                replace_file(self._path, text)
                self._stored_text = text

    def _read(self, data: bytes) -> Entry:
        entry = _survey(data)
        self._text = self._stored_text = data
        return entry


def _load(path: Path, read: Callable[[bytes], Entry]) -> list[Entry | Event]:
    """What cannot be read is set aside, with a warning."""
    try:
        with path.open("rb") as file:
            return [read(file.read(recording.LARGEST_PAYLOAD))]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except (OSError, RtprocError) as error:
        cause = reason(error) if isinstance(error, OSError) else error
        try:
            path.replace(f"{path}.damaged")
            outcome = f"is set aside as {path.name}.damaged"
        except OSError:
            outcome = "cannot be used"
        text = f"{path.name} {outcome} ({cause}), and the run starts without it."
        return [warning(0, "state_damaged", text)]


def _checkpoint(data: bytes) -> Entry:
    return Entry(0, recording.CHECKPOINT, 0, data, Checkpoint.decode(data))


def _survey(data: bytes) -> Entry:
    try:
        survey = msgspec.json.decode(data, type=_Survey)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise RtprocError("it is damaged") from None
    marker_m = (survey.x_m, survey.y_m, survey.z_m)
    if survey.format_version > _SURVEY_VERSION:
        raise RtprocError("it is of a later release")
    return Entry(0, recording.SURVEY, 0, MARKER.pack(*marker_m))
