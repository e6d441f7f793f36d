"""Gives a file that no longer grows its final form: no spare lines, and compressed if wanted."""

import contextlib
import gzip
import os
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

from rtproc.formats.rinex.compact_writer import compact_body, compact_opening
from rtproc.formats.rinex.header_lines import END, HeaderRecord, header_bytes
from rtproc.formats.rinex.header_writer import TYPES_LABEL
from rtproc.gnss.satellites import SYSTEM_LETTERS
from rtproc.streams.documents import replacement, sync_names
from rtproc.streams.rinex_archive.growing_file import FEW_SPARE_LINES, read_own_header
from rtproc.streams.rinex_archive.options import RinexOptions

_PIECE_BYTES = 2**18
_GZIP_LEVEL = 6
_LARGE_BYTES = 2**26
"""A larger file is not worth copying only to drop a few blank comments."""


def finish(path: Path, options: RinexOptions) -> Path:
    """Returns its new path. The old file goes only once the new one is safe. Raises OSError."""
    with path.open("rb") as old:
        header = read_own_header(old)
        if header is None or not header.spare_lines:
            return path
        is_compact = options.hatanaka and path.name.endswith("O.rnx")
        plain = path.with_suffix(".crx") if is_compact else path
        final = plain.with_name(plain.name + ".gz" * options.gzip)
        is_large = os.fstat(old.fileno()).st_size > _LARGE_BYTES
        if final == path and is_large and header.spare_lines <= FEW_SPARE_LINES:
            return path
        with replacement(final) as file, contextlib.ExitStack() as closing:
            sink: BinaryIO | gzip.GzipFile = file
            if options.gzip:
                sink = closing.enter_context(gzip.GzipFile(plain.name, "wb", _GZIP_LEVEL, file))
            body = iter(partial(old.read, _PIECE_BYTES), b"")
            sink.writelines(_pieces(header.records, body, is_compact))
    if final != path:
        sync_names(path.parent)
        path.unlink()
    return final


def _pieces(
    records: list[HeaderRecord], body: Iterable[bytes], is_compact: bool
) -> Iterator[bytes]:
    if is_compact:
        counts = {text[0]: text[1:6] for label, text in records if label == TYPES_LABEL}
        body = compact_body(body, [int(counts.get(letter, 0)) for letter in SYSTEM_LETTERS])
        yield compact_opening(datetime.now(UTC))
    yield header_bytes([*records, END])
    yield from body
