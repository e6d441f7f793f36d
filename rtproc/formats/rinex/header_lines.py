"""The lines of a header that is being written, and those that all kinds of file share."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TypeAlias

from rtproc.gnss.version import __version__

HeaderRecord: TypeAlias = tuple[str, str]
"""A line's label and its text. A byte of the text is a letter, as `decode_text` gives it."""

LINE_BYTES = 81
PROGRAM_LABEL = "PGM / RUN BY / DATE"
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
    subjects = set(map(_subject, old))
    return [*old, *(record for record in new if _subject(record) not in subjects)]


def _subject(record: HeaderRecord) -> tuple[str, str]:
    label, text = record
    if label in ("COMMENT", PROGRAM_LABEL):
        return record
    # Lines such as `IONOSPHERIC CORR` come once for each model that they name.
    return label, text[:4] if label.endswith(" CORR") else ""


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
