"""The header of a navigation file.

RINEX 2 and 3 keep the ionosphere and time terms in it, and RINEX 4 has records for them instead.
"""

import contextlib
from collections.abc import Iterable, Sequence
from datetime import datetime

from rtproc.formats.rinex.header_lines import HeaderRecord, inherited, joined_records, opening
from rtproc.formats.rinex.navigation_entries import (
    PARAMETER_MESSAGES,
    UNKNOWN_TIME_S,
    NavigationEntry,
    fortran_number,
    new_entry,
)
from rtproc.gnss.time import BEIDOU_FIRST_WEEK, SECOND_NS, WEEK_NS, nearest

_IONOSPHERE, TIME_OFFSET_LABEL = "IONOSPHERIC CORR", "TIME SYSTEM CORR"
_MODEL_NAMES = {"G": "GPS", "E": "GAL", "C": "BDS", "J": "QZS", "I": "IRN"}
_TIME_SCALE_LETTERS = {"GP": "G", "GL": "R", "GA": "E", "BD": "C", "QZ": "J", "SB": "S", "IR": "I"}
_ONLY_IN_VERSION_4 = ("MERGED FILE", "REC # / TYPE / VERS")


def navigation_header(
    version: float,
    agency: str,
    created: datetime,
    source: Sequence[HeaderRecord],
    parameters: Iterable[NavigationEntry],
    leap_seconds: int,
) -> list[HeaderRecord]:
    """`source` has the lines of the files that the records came from, which go before all else."""
    records = inherited(source, version)
    if version >= 4:
        comments = (_IONOSPHERE, TIME_OFFSET_LABEL)  # Records of the same values are in the body.
    else:
        comments = _ONLY_IN_VERSION_4
        for entry in parameters:
            records = joined_records(records, _records_of(entry))
    records = [("COMMENT" if label in comments else label, text) for label, text in records]
    if all(label != "LEAP SECONDS" for label, _ in records):
        records.append(("LEAP SECONDS", f"{leap_seconds:6d}"))
    return opening(version, "N: GNSS NAV DATA", agency, created) + records


def modern_record(record: HeaderRecord) -> HeaderRecord:
    """A line of RINEX 2 as RINEX 3 has it, or else as a comment. Any other is left alone."""
    label, text = record
    if label in ("ION ALPHA", "ION BETA"):
        return _IONOSPHERE, f"GPS{label[4]} {text[2:50]}"
    with contextlib.suppress(ValueError):
        if label.startswith("DELTA-UTC"):
            offset_s, rate = fortran_number(text[3:22]), fortran_number(text[22:41])
            return _time_offset_record("GPUT", offset_s, rate, int(text[41:50]), int(text[50:59]))
        if label == "CORR TO SYSTEM TIME":
            return _time_offset_record("GLUT", fortran_number(text[21:40]), 0.0, 0, 0)
    return ("COMMENT", text) if label.startswith(("D-UTC", "DELTA-UTC", "CORR TO")) else record


def parameter_entries(header: Sequence[HeaderRecord], time_ns: int) -> list[NavigationEntry]:
    """The header's ionosphere and time terms. `time_ns` is the file's, since they have none."""
    entries = []
    models = {text[:4].strip(): text for label, text in reversed(header) if label == _IONOSPHERE}
    for letter, name in _MODEL_NAMES.items():
        with contextlib.suppress(KeyError, ValueError):
            if letter == "E":
                rows = [_model_terms(models[name])[:3], [0.0]]
            else:
                terms = _model_terms(models[name + "A"]) + _model_terms(models[name + "B"])
                rows = [terms[:3], terms[3:7], terms[7:]]
            entries.append(
                new_entry("ION", f"{letter}  ", PARAMETER_MESSAGES[letter], time_ns, rows)
            )
    for label, text in header:
        with contextlib.suppress(KeyError, ValueError):
            entries += [_time_offset_entry(text, time_ns)] if label == TIME_OFFSET_LABEL else []
    return entries


def _model_terms(text: str) -> list[float]:
    return [fortran_number(text[start : start + 12]) for start in range(5, 53, 12)]


def _time_offset_entry(text: str, time_ns: int) -> NavigationEntry:
    letter = _TIME_SCALE_LETTERS[text[:2]]
    second, week = int(text[38:45].strip() or 0), int(text[45:50].strip() or 0)
    if week or second:  # Writers disagree on the week's origin, but it is the file's or the next.
        time_ns = nearest(second * SECOND_NS, WEEK_NS, time_ns)
    terms = [UNKNOWN_TIME_S, fortran_number(text[5:22]), fortran_number(text[22:38]), 0.0]
    return new_entry("STO", f"{letter}  ", PARAMETER_MESSAGES[letter], time_ns, [[text[:4]], terms])


def _records_of(entry: NavigationEntry) -> list[HeaderRecord]:
    letter = entry.satellite[0]
    if entry.message != PARAMETER_MESSAGES[letter] and not entry.message.startswith("LNAV"):
        return []
    if entry.kind == "STO":
        week, of_week_ns = divmod(entry.time_ns, WEEK_NS)
        week -= BEIDOU_FIRST_WEEK if letter == "C" else 0
        name, offset_s, rate = entry.field(0, 1).strip(), entry.number(1, 1), entry.number(1, 2)
        return [_time_offset_record(name, offset_s, rate, of_week_ns // SECOND_NS, week)]
    if entry.kind != "ION" or letter not in _MODEL_NAMES:
        return []
    terms = [entry.number(*divmod(place, 4)) for place in range(1, 9)]
    halves = {" ": [*terms[:3], 0.0]} if letter == "E" else {"A": terms[:4], "B": terms[4:]}
    return [
        (_IONOSPHERE, f"{_MODEL_NAMES[letter]}{half} " + "".join(f"{term:12.4E}" for term in own))
        for half, own in halves.items()
    ]


def _time_offset_record(
    name: str, offset_s: float, rate: float, second: int, week: int
) -> HeaderRecord:
    return TIME_OFFSET_LABEL, f"{name:4.4} {offset_s:17.10E}{rate:16.9E}{second:7d}{week:5d}"
