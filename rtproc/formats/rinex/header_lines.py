"""The lines of a header that is being written, and those that all kinds of file share."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import TypeAlias

from rtproc.gnss.version import __version__

HeaderRecord: TypeAlias = tuple[str, str]
"""A line's label and its text. A byte of the text is a letter, as `decode_text` gives it."""

LINE_BYTES = 81
PROGRAM_LABEL = "PGM / RUN BY / DATE"
PHASE_SHIFT_LABEL, BIASES_LABEL = "SYS / PHASE SHIFT", "GLONASS COD/PHS/BIS"
PADDING: HeaderRecord = ("COMMENT", "")
END: HeaderRecord = ("END OF HEADER", "")


def opening(version: float, kind: str, agency: str, created: datetime) -> list[HeaderRecord]:
    """The first two lines. `created` is in UTC."""
    program = f"rtproc {__version__}"
    return [
        ("RINEX VERSION / TYPE", f"{version:9.2f}{'':11}{kind:20}M"),
        (
            PROGRAM_LABEL,
            f"{program:20.20}{agency:20.20}{created:%Y%m%d %H%M%S} UTC",
        ),
    ]


def inherited(records: Iterable[HeaderRecord], version: float) -> list[HeaderRecord]:
    """Of a source's header. Only RINEX 4 may name several programs, and first of all lines."""
    if version >= 4:
        return sorted(records, key=lambda record: record[0] != PROGRAM_LABEL)
    only_in_version_4 = (PROGRAM_LABEL, "DOI", "LICENSE OF USE", "STATION INFORMATION")
    return [("COMMENT" if label in only_in_version_4 else label, text) for label, text in records]


def joined_records(old: Sequence[HeaderRecord], new: Sequence[HeaderRecord]) -> list[HeaderRecord]:
    """A later file's header adds its comments, and what the earlier ones have not said."""
    subjects = {subject for subject, _ in _with_subjects(old)}
    return [*old, *(record for subject, record in _with_subjects(new) if subject not in subjects)]


def alignment_records(records: Iterable[HeaderRecord]) -> dict[tuple[str, str], list[HeaderRecord]]:
    """The lines that say how phases and codes are aligned, by what each speaks of."""
    found: dict[tuple[str, str], list[HeaderRecord]] = {}
    for subject, (label, text) in _with_subjects(records):
        if label in (PHASE_SHIFT_LABEL, BIASES_LABEL):
            found.setdefault(subject, []).append((label, text.rstrip()))
    return found


def _with_subjects(
    records: Iterable[HeaderRecord],
) -> Iterator[tuple[tuple[str, str], HeaderRecord]]:
    system = ""
    for record in records:
        label, text = record
        if label in ("COMMENT", PROGRAM_LABEL):
            yield record, record
        elif label.startswith("SYS / "):  # A line without a letter continues the one before it.
            system = text[:1].strip() or system
            yield (label, system), record
        else:  # Lines such as `IONOSPHERIC CORR` come once for each model that they name.
            yield (label, text[:4] if label.endswith(" CORR") else ""), record


def wrapped(label: str, start: str, items: Sequence[str], per_line: int) -> list[HeaderRecord]:
    return [
        (label, (" " * len(start) if first else start) + "".join(items[first : first + per_line]))
        for first in range(0, len(items), per_line)
    ]


def header_bytes(records: Iterable[HeaderRecord]) -> bytes:
    text = "".join(f"{text:60.60}{label:20.20}\n" for label, text in records)
    return text.encode("latin-1", "replace")


def padded(records: Sequence[HeaderRecord], line_count: int) -> bytes:
    """With blank comments up to that many lines, so that it can be rewritten in place."""
    return header_bytes([*records, *[PADDING] * (line_count - len(records) - 1), END])
