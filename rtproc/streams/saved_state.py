"""The checkpoint and the survey that a live run leaves for the next."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from rtproc.engine.intake import MARKER
from rtproc.formats import recording
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.recording import Entry
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event, warning
from rtproc.streams.documents import replace_file
from rtproc.streams.links import reason

CHECKPOINT_NAME, SURVEY_NAME = "checkpoint.bin", "survey-in.json"
_SURVEY_VERSION = 1


class _Survey(msgspec.Struct):
    format_version: int
    x_m: float
    y_m: float
    z_m: float


def load(folder: Path, *, checkpoint: bool, survey: bool) -> Iterator[Entry | Event]:
    """What cannot be read is set aside, with a warning."""
    for draft in folder.glob(".*.tmp"):  # Left by a kill.
        if draft.name.startswith((f".{CHECKPOINT_NAME}.", f".{SURVEY_NAME}.", ".summary.json.")):
            with contextlib.suppress(OSError):
                draft.unlink()
    readers = {CHECKPOINT_NAME: (checkpoint, _checkpoint), SURVEY_NAME: (survey, _survey)}
    for name, (wanted, read) in readers.items():
        try:
            if wanted:
                with (folder / name).open("rb") as file:
                    yield read(file.read(recording.LARGEST_PAYLOAD))
        except FileNotFoundError:
            pass
        except (OSError, RtprocError) as error:
            with contextlib.suppress(OSError):
                (folder / name).replace(folder / f"{name}.damaged")
            cause = reason(error) if isinstance(error, OSError) else error
            text = (
                f"{name} is set aside as {name}.damaged ({cause}), and the run starts without it."
            )
            yield warning(0, "state_damaged", text)


def save_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    replace_file(folder / CHECKPOINT_NAME, checkpoint.encode())


def save_survey(folder: Path, facts: dict[str, Any]) -> None:
    text = msgspec.json.encode({"format_version": _SURVEY_VERSION} | facts)
    replace_file(folder / SURVEY_NAME, msgspec.json.format(text) + b"\n")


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
